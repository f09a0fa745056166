"""Development at drifting rates on a credibility-weighted volume."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import special

from bayesres.arrays import Draws, Floats
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.modelling.blocks import Block
from bayesres.models.triangles.credibility.development import Development, volumes
from bayesres.models.triangles.credibility.panel import Panel, panel, volume
from bayesres.models.triangles.credibility.payout import pay, payout_block
from bayesres.options import NonNegative, Probability
from bayesres.predictive.reserves import Reserves

_DECAY = {"paid": 0.7, "incurred": 0.35}
# Shocks are shifted lognormals with these sds of the log: surprises are mostly upward.
_CELL_SKEW, _DRIFT_SKEW = 0.55, 0.4
# The sd of the log of a factor on all future noise, since the past may understate it.
_NOISE_DOUBT = 0.25
# Errors in the rates of different ages are given this share of the drift's correlation.
_RATE_CORRELATION = 1 / 3


class _Future(NamedTuple):
    """What one path holds fixed while its cells are drawn."""

    rate: Floats
    noise: Floats
    drift: Floats
    constant: Floats
    surprises: Floats


@dataclass(frozen=True, kw_only=True)
class Credibility(Model[Triangle]):
    """Between chain ladder and Bornhuetter-Ferguson, with drifting rates and systemic risk.

    For origin i and age j after the first, with cumulative amounts C::

        mean of increment[i, j]     = rate[i, j] * volume[i, j]
        variance of increment[i, j] = noise[j] ** 2 * volume[i, j]
        volume[i, j]                = z[j] * C[i, j-1] + (1 - z[j]) * neighbours[i, j-1]
        rate[i, j]                  = rate[i-1, j] + noise[j] * sqrt(drift) * shock

    ``neighbours`` is the origin's exposure at the loss ratio of this and older origins, and
    ``z = maturity / (maturity + credibility_constant)``. Like Mack's, the model states two moments
    and no density, so zeros and negatives are ordinary data, and it is compared on held-out
    diagonals. It is fitted by the normal quasi-likelihood, with no MCMC. Future shocks are skewed.

    Parameters
    ----------
    source
        ``"incurred"`` develops incurred, and pays a share of the open case reserves at each age.
    decay
        The prior yearly ratio of one age's rate to the last: 0.7 for paid, 0.35 for incurred.
    systemic
        The yearly sd of surprises, such as inflation, that move all origins and ages together.
    correlation
        The correlation between ages of the future drift.
    """

    name: ClassVar[str] = "credibility"

    source: Literal["paid", "incurred"] = "paid"
    decay: Probability | None = None
    systemic: NonNegative = 0.1
    correlation: Annotated[float, Field(ge=0, le=1)] = 0.3

    def default_priors(self) -> Mapping[str, str]:
        """Medians of 0.6 for the credibility constant and 0.06 for the drift."""
        return {"credibility_constant": "lognormal(-0.5, 1.5)", "drift": "lognormal(-2.8, 1.2)"}

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """Development, and for incurred the payout of case reserves."""
        amounts = panel(losses, self.source)
        if losses.shape[1] < 2:
            raise losses.error("has one development age, which shows no development; give two")
        if not amounts.cumulative.any():
            raise losses.error(
                f"every {self.source} amount is zero, so there is no development to learn from; "
                "reserve it from premium and an expected loss ratio instead"
            )
        if not amounts.informative.any():
            raise losses.error(
                f"no origin with business has {self.source} amounts at two ages in a row, so "
                "there is no development to learn from; give at least two diagonals"
            )
        blocks = [self._development().block(amounts)]
        return blocks if self.source == "paid" else [*blocks, payout_block(losses)]

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Develop every origin age by age, once with the cells' own noise and once without."""
        amounts = panel(losses, self.source)
        future = self._future(losses, draws, rng)
        changes, means = self._develop(amounts, future, rng) * amounts.unit
        incurred, notes = None, amounts.notes
        if self.source == "incurred":
            paid = panel(losses, "paid")
            latest = (np.arange(losses.shape[0]), losses.latest_age)
            paid_to_date = paid.cumulative[latest] * paid.unit
            held = amounts.cumulative[latest] * amounts.unit - paid_to_date
            means = pay(losses, held, means, future.surprises, draws["payout"], None)[0]
            changes, left = pay(losses, held, changes, future.surprises, draws["payout"], rng)
            incurred = (paid_to_date[:, None] + changes.cumsum(axis=2) + left)[:, losses.future]
            beyond = left[:, :, -1].mean(axis=0).sum() + held[~losses.future[:, -1]].sum()
            notes += _beyond_last_age(losses, beyond, changes.sum() / len(changes))
        return Reserves.from_cells(
            losses,
            changes[:, losses.future],
            incurred=incurred,
            expected=means.sum(axis=2),
            warnings=notes,
        )

    def tables(self, losses: Triangle, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """By age: the expected increment of an average origin, its sd, and the credibility."""
        amounts = panel(losses, self.source)
        maturity = amounts.maturity[:-1]
        columns = {
            "increment": draws["rate"] * amounts.unit,
            "sd": draws["noise"] * amounts.unit,
            "credibility": maturity / (maturity + draws["credibility_constant"][:, None]),
        } | ({"payout": draws["payout"]} if self.source == "incurred" else {})
        means = {name: values.mean(axis=0) for name, values in columns.items()}
        index = pd.Index(losses.ages[1:], name="development")
        return {f"{self.source} development": pd.DataFrame(means, index=index)}

    def _development(self) -> Development:
        decay = self.decay or _DECAY[self.source]
        return Development(self.prior["credibility_constant"], self.prior["drift"], decay)

    def _future(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> _Future:
        paths = len(draws["drift"])
        doubt = rng.lognormal(0, _NOISE_DOUBT, (paths, 1))
        # Ages are fitted apart, but real errors in them go together. The shared part is added so
        # that each rate keeps its posterior mean and variance.
        rate, shared = draws["rate"], self.correlation * _RATE_CORRELATION
        common = _skewed(rng.normal(size=(paths, 1)), _DRIFT_SKEW) * rate.std(axis=0)
        error = np.sqrt(1 - shared) * (rate - rate.mean(axis=0)) + np.sqrt(shared) * common
        sd = self.systemic * np.sqrt(losses.development_months / 12)
        periods = max(int(losses.calendar.max()) - losses.valuation_index, 1)
        return _Future(
            rate=rate.mean(axis=0) + doubt * error,
            noise=doubt * draws["noise"],
            drift=draws["drift"][:, None],
            constant=draws["credibility_constant"][:, None],
            surprises=rng.lognormal(-(sd**2) / 2, sd, (paths, periods)),
        )

    def _develop(self, amounts: Panel, future: _Future, rng: np.random.Generator) -> Floats:
        """Future increments with and without the cells' noise: 2 x draw x origin x age."""
        triangle, paths = amounts.triangle, len(future.rate)
        data = self._development().data(amounts)
        constants, which = np.unique(future.constant, return_inverse=True)
        divisor = volumes(data, constants[:, None, None])[1][which.ravel(), 0]
        step = np.sqrt(future.drift * data["drift_scale"])
        common = np.sqrt(self.correlation) * rng.normal(size=(paths, triangle.shape[0]))
        index = future.surprises.cumprod(axis=1)
        changes = np.zeros((2, paths, *triangle.shape))
        reached = np.zeros((2, paths, triangle.shape[0]))
        for age in range(triangle.shape[1] - 1):
            reached = np.where(triangle.future[:, age], reached, amounts.cumulative[:, age])
            rows = np.flatnonzero(triangle.future[:, age + 1])
            size = volume(
                reached[..., rows],
                reached @ amounts.neighbours[rows].T,
                amounts.least_volume[rows, age],
                amounts.maturity[age],
                future.constant,
            ) * ((amounts.size[rows] > 0) / divisor[:, [age]])
            noise = future.noise[:, [age]]
            own = np.sqrt(1 - self.correlation) * rng.normal(size=(paths, len(rows)))
            walk = _skewed(own + common[:, : len(rows)], _DRIFT_SKEW).cumsum(axis=1)
            period = triangle.calendar[rows, age + 1] - triangle.valuation_index - 1
            cells = (future.rate[:, [age]] + noise * step * walk) * size * index[:, period]
            cells[0] += noise * np.sqrt(size[0]) * _skewed(rng.normal(size=own.shape), _CELL_SKEW)
            changes[:, :, rows, age + 1] = cells
            reached[..., rows] += cells
        return changes


def _skewed(normal: Floats, skew: float) -> Floats:
    """Shifted lognormal shocks with mean 0 and variance 1."""
    return np.asarray(special.expm1(skew * normal - skew**2 / 2) / np.sqrt(np.expm1(skew**2)))


def _beyond_last_age(triangle: Triangle, beyond: float, reserve: float) -> tuple[str, ...]:
    if beyond <= 0.02 * abs(reserve):
        return ()
    return (
        f"Case reserves of about {float(f'{beyond:.3g}'):,.10g} are expected to be still open at "
        f"the last age ({triangle.ages[-1]}). They are not in the reserve unless a tail is added.",
    )
