"""What the chain ladder, Bornhuetter-Ferguson and Cape Cod share: development factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from bayesres.arrays import Draws, Floats, Values
from bayesres.distributions import ops
from bayesres.distributions.normal import Normal
from bayesres.losses.link_ratios import LinkRatios, Source, ratio
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.models.triangles.mack import Mack
from bayesres.options import Count, Positive, unknown
from bayesres.predictive.exact import ExactMoments
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.ultimates import earned_only

#: The sd of a prior that is flat for every practical purpose, on a factor or a loss ratio.
VAGUE = 1000.0
#: The options that select factors.
SELECTIONS = ("periods", "drop_high", "drop_low", "average", "factors")
Dropped = Annotated[int, Field(ge=0)]


@dataclass(frozen=True, eq=False)
class NormalUpdate:
    """Independent normal priors, each with a normal estimate.

    An ``sd`` of zero fixes that element at its ``mean``, and an infinite ``error`` says that it is
    not observed.
    """

    name: str
    mean: Floats
    sd: Floats
    estimate: Floats
    error: Floats

    @property
    def credibility(self) -> Floats:
        """The weight of each estimate in the posterior mean."""
        return ratio(self.sd**2, self.sd**2 + self.error**2, 0.0)

    @property
    def posterior_mean(self) -> Floats:
        """The credibility-weighted average of the estimates and the prior means."""
        return self.mean + self.credibility * (self.estimate - self.mean)

    def block(self, dimension: str, labels: Sequence[str]) -> Block:
        """The block that declares them, with its exact posterior."""
        name, seen = self.name, np.flatnonzero((self.sd > 0) & np.isfinite(self.error))

        def declare(m: Context, data: Values) -> None:
            free = m.latent(f"free_{name}", Normal(data["mean"], data["sd"]), dimension)
            m.deterministic(name, ops.where(data["varies"] > 0, free, data["mean"]), dimension)
            if len(seen):
                law = Normal(free[..., data["seen"]], data["error"])
                m.observe(f"observed_{name}", law, data["estimate"])

        def draw(count: int, rng: np.random.Generator) -> Draws:
            noise = rng.standard_normal((count, len(sd))) * sd * np.sqrt(1 - self.credibility)
            return {f"free_{name}": self.posterior_mean + noise}

        sd = np.where(self.sd > 0, self.sd, 1.0)  # A fixed element keeps a proper, unused prior.
        data = {"mean": self.mean, "sd": sd, "varies": np.sign(self.sd), "seen": seen}
        return Block(
            name=name,
            declare=declare,
            data=data | {"estimate": self.estimate[seen], "error": self.error[seen]},
            coords={dimension: list(labels)},
            labels={f"observed_{name}": [labels[at] for at in seen.tolist()]},
            in_criteria=False,
            exact=draw,
        )


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FactorReserves(Reserves):
    """Reserves that know what a whole period of the last origin's exposure is expected to cost."""

    period_ultimate: float

    def earned(self) -> Self:
        """The payments less the unearned share of that cost."""
        return earned_only(self, self.period_ultimate)


@dataclass(frozen=True, kw_only=True)
class FactorModel(Model[Triangle]):
    """A model whose pattern is Mack's chain ladder, with the usual ways to select its factors.

    Given the variances, a step's average link ratio holds all that the data say about its factor,
    so the declared observations are those averages, each normal with Mack's standard error.
    """

    uses: ClassVar[tuple[str, ...]] = ("pattern",)
    #: Whether an origin that stands at zero still develops.
    from_zero: ClassVar[bool] = False

    source: Source = "paid"
    periods: Count | None = None
    drop_high: Dropped = 0
    drop_low: Dropped = 0
    average: Literal["volume", "simple"] = "volume"
    factors: dict[str, Positive] | tuple[Positive | None, ...] = ()

    @property
    def selections(self) -> dict[str, Any]:
        """The options that depart from volume-weighted averages of all the link ratios."""
        return {k: x for k in SELECTIONS if (x := getattr(self, k)) and x != "volume"}

    def mack(self, losses: Triangle) -> Mack:
        """The factors and their variances, on as many ages as any prior pattern has."""
        triangle, pattern = losses.modelled, losses.judgement.pattern
        if pattern and (tail := len(pattern.developed) - triangle.shape[1]):
            triangle = triangle.extended(tail)
        if triangle.shape[1] < 2:
            raise losses.error("has one development age, which shows no development; give two")
        links = LinkRatios(triangle, self.source)
        pairs = links.chosen(self.periods, self.drop_high, self.drop_low)
        mack = Mack(links, pairs, self.average == "simple", self._selected(links), pattern)
        if self.source == "incurred":
            for row in np.flatnonzero(np.isnan(case_reserves(mack))).tolist():
                raise losses.error(
                    f"{losses.cell(row, losses.latest_age[row])} needs both paid and incurred, "
                    "because the reserve is the incurred ultimate less paid; fill it in"
                )
        mack.check(self.from_zero)
        return mack

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """The development factors, whose posterior is known exactly."""
        mack = self.mack(losses)
        sd, weight = np.sqrt(mack.factor_variances), mack.credibility
        weight = np.where(np.isnan(mack.selected), weight, 1.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            update = NormalUpdate(
                "factor",
                mean=np.where(sd > 0, mack.prior_factors, mack.factors),
                sd=np.where(weight < 1, sd / np.sqrt(1 - weight), VAGUE) * (sd > 0),
                estimate=np.where(weight < 1, np.nan_to_num(mack.estimates), mack.factors),
                error=np.where(sd > 0, sd / np.sqrt(weight), np.inf),
            )
        return [update.block("step", mack.links.steps)]

    def upgrade(self, losses: Triangle, posterior: xr.Dataset) -> xr.Dataset:
        """The first release kept only ``factor``."""
        return posterior.assign(free_factor=posterior.get("free_factor", posterior["factor"]))

    def tables(self, losses: Triangle, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The development factors with their errors, and Mack's tests."""
        mack = self.mack(losses)
        columns = {
            "factor": mack.factors,
            "standard_error": np.sqrt(mack.factor_variances),
            "sigma": np.sqrt(mack.variances),
            "to_ultimate": to_ultimate(mack.factors)[:-1],
        }
        factors = pd.DataFrame(columns, mack.links.steps)
        return {"development_factors": factors, "mack_tests": mack.links.mack_tests()}

    def _selected(self, links: LinkRatios) -> Floats:
        steps = list(links.steps)
        given = self.factors
        if not isinstance(given, dict):
            if len(given) > len(steps):
                raise links.triangle.error(
                    f"has {len(steps)} steps but {len(given)} selected factors; give one for each "
                    "step, and any tail with --tail"
                )
            return np.array([*given, *[None] * (len(steps) - len(given))], dtype=float)
        for step in given.keys() - set(steps):
            raise links.triangle.error(f"factors: {unknown('step', step, steps)}")
        return np.array([given.get(step) for step in steps], dtype=float)

    def _reserves(
        self,
        mack: Mack,
        paths: Floats,
        estimates: Floats,
        expected: Floats,
        period_ultimate: float,
        exact: ExactMoments | None = None,
    ) -> Reserves:
        """Reserves from draw x origin x age paths of the source, and ultimates estimated on them.

        ``expected`` and ``exact`` describe the source's own future movement.
        """
        triangle, notes = mack.triangle, mack.warnings(self.from_zero)
        if self.drop_high or self.drop_low:
            notes.append(
                "The extreme link ratios are left out of the variance too, so the error is too "
                "small unless they cannot recur."
            )
        more: dict[str, Any] = {"warnings": tuple(notes), "period_ultimate": period_ultimate}
        if self.source == "paid":
            increments = np.diff(paths, axis=2)[:, triangle.future[:, 1:]]
            return FactorReserves.from_cells(
                triangle, increments, expected=expected, exact=exact, **more
            )
        case, recorded = case_reserves(mack), triangle.recorded or triangle
        if exact:
            exact = replace(exact, mean=exact.mean + np.append(case, case.sum()), weighted=None)
        # from_cells restores what the modelled view takes out of paid.
        offset = np.nan_to_num(triangle.paid_to_date - mack.latest + case)
        # A pattern's tail is paid as it emerges, so that another tail can replace it.
        mean = paths.mean(axis=0)
        later = mean[:, -1:] - mean[:, np.arange(triangle.shape[1]).clip(recorded.shape[1] - 1)]
        reserves = FactorReserves.from_cells(
            triangle,
            _payout(recorded, triangle, estimates - later - (mack.latest - case)[:, None]),
            incurred=(paths + offset[:, None])[:, triangle.future],
            holds_case_reserves=True,
            expected=expected + case,
            exact=exact,
            **more,
        )
        # Origins at the last age have no future cell: their case reserves are paid at once.
        reserves.payments.values[:, :, 0] += np.where(triangle.future[:, -1], 0.0, case)
        return reserves


def case_reserves(incurred: Mack) -> Floats:
    """Each origin's latest incurred less its paid, both without large losses."""
    recorded = incurred.triangle.recorded or incurred.triangle
    latest = np.arange(recorded.shape[0]), recorded.latest_age
    return np.asarray(incurred.projected[latest] - LinkRatios(recorded).amounts[latest])


def to_ultimate(factors: Floats) -> Floats:
    """The factor from each age to the last, from factors along the last axis."""
    padded = np.concatenate([factors, np.ones((*factors.shape[:-1], 1))], axis=-1)
    return np.asarray(np.cumprod(padded[..., ::-1], axis=-1)[..., ::-1])


def gamma_step(mean: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """Gamma draws with these moments, and the sign of the mean."""
    noisy = (variance > 1e-20 * mean**2) & (mean != 0)
    shape = np.divide(mean**2, variance, out=np.ones_like(mean), where=noisy).clip(min=1e-12)
    # Rounded, so that a change of currency unit cannot alter the random stream.
    shape = shape.astype(np.float32).astype(float)
    return np.asarray(mean * np.where(noisy, rng.gamma(shape) / shape, 1.0))


def _payout(recorded: Triangle, triangle: Triangle, reserves: Floats) -> Floats:
    """Draw x future cell: each period pays a share of the reserve as it is estimated by then.

    Spreading the final ultimate instead would let the first payment give the outcome away.
    """
    links = LinkRatios(recorded)
    growth = np.ones(triangle.shape[1] - 1)
    growth[: recorded.shape[1] - 1] = np.fmax(links.average(links.known), 1.0)
    developed = 1 / to_ultimate(growth)
    payments, paid = np.zeros_like(reserves), np.zeros(reserves.shape[:2])
    for age in range(1, len(developed)):
        left = 1 - developed[age - 1]
        share = (developed[age] - developed[age - 1]) / left if left > 0 else 1.0
        payments[:, :, age] = triangle.future[:, age] * share * (reserves[:, :, age] - paid)
        paid += payments[:, :, age]
    return payments[:, triangle.future]
