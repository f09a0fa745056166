"""The settlement rate model's equations and forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesres.arrays import Draws, Flags, Floats, Values, rounded
from bayesres.distributions import ops
from bayesres.distributions.normal import LogNormal
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.priors import Priors
from bayesres.modelling.table import Table
from bayesres.models.triangles.regression.design import future_increments
from bayesres.models.triangles.settlement_rate import sampler
from bayesres.predictive.reserves import Reserves

_OBSERVED = "paid_cumulative"


@dataclass(frozen=True, kw_only=True)
class SettlementRate(Model[Triangle]):
    """Meyers' lognormal model of cumulative paid, with a settlement rate that changes by origin.

    For an origin i that starts t years after the first, and age j::

        log C[i, j] ~ Normal(log exposure[i] + level + origin_effect[i]
                             + development_effect[j] * (1 - speedup) ** t, noise[j])
        noise[j] ** 2 = unit * (variance_step[j] + ... + variance_step[last])

    The first origin's effect and the last age's are zero. Exposure is rescaled to a loss ratio of
    exp(-0.4), so its unit does not matter, and is constant where there is none. Cumulative amounts
    may fall. Those that are not positive have no log, and are left out with a warning.

    Parameters
    ----------
    scaled_variance
        Take the unit of the variance steps from the spread of the triangle's development factors.
        Meyers' unit is 1, which overwhelms a small triangle. The default is true, unless the
        preset is ``paper`` or ``variance_step`` has a prior of your own.

    References
    ----------
    Meyers, G. (2019). Stochastic Loss Reserving Using Bayesian MCMC Models, 2nd edition. CAS
    Monograph 8.
    """

    name: ClassVar[str] = "settlement-rate"
    former_options: ClassVar[Mapping[str, Any]] = {"scaled_variance": False}

    scaled_variance: bool | None = None

    def __post_init__(self) -> None:
        if self.scaled_variance is None:
            own = self.preset == "paper" or "variance_step" in Priors(self.priors)
            object.__setattr__(self, "scaled_variance", not own)
        super().__post_init__()
        for name in sampler.EFFECTS:
            if self.prior[name].law != "normal":
                raise InputError(f"{name} is integrated out, so its prior must be normal(mean, sd)")

    def default_priors(self) -> Mapping[str, str]:
        """Meyers' own."""
        return {
            "level": "normal(-0.4, 3.162)",
            "origin_effect": "normal(0, 3.162)",
            "development_effect": "normal(0, 3.162)",
            "speedup": "normal(0, 0.05)",
            "variance_step": "uniform(0, 1)",
        }

    def paper_priors(self) -> Mapping[str, str]:
        """The same as the defaults."""
        return self.default_priors()

    def declare(self, m: Context, cells: Values) -> None:
        """The model as Meyers wrote it."""
        steps = m.prior("variance_step", "development") * cells["variance_unit"]
        variance = ops.cumsum(steps[..., ::-1], axis=-1)[..., ::-1] + sampler.MIN_VARIANCE
        noise = m.deterministic("noise", ops.sqrt(variance), "development")
        rows = m.prior("later_origin_effect", "later_origin", key="origin_effect")
        rows = m.deterministic("origin_effect", ops.concatenate(np.zeros(1), rows), "origin")
        ages = m.prior("earlier_age_effect", "earlier_age", key="development_effect")
        ages = ops.concatenate(ages, np.zeros(1))
        ages = m.deterministic("development_effect", ages, "development")
        limit = sampler.MAX_SPEEDUP
        speedup = ops.minimum(ops.maximum(m.prior("speedup"), -limit), limit)

        i, j = cells["origin"], cells["development"]
        speed = ops.gather(ops.exp(cells["years"] * ops.log1p(-speedup)), i)
        ultimate = cells["log_exposure"] + m.prior("level") + ops.gather(rows, i)
        law = LogNormal(ultimate + ops.gather(ages, j) * speed, ops.gather(noise, j))
        m.observe(_OBSERVED, law, cells["paid"])

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """One block, with a Gibbs sampler of its own."""
        losses = losses.modelled
        seen = (losses.cumulative_values > 0) & ~losses.excluded
        for axis, labels, kind in ((1, losses.origins, "origin"), (0, losses.ages, "development")):
            if not seen.any(axis=axis).all():
                label = labels[int(np.argmin(seen.any(axis=axis)))]
                raise losses.error(
                    f"{kind} {label} has no positive cumulative amount, which settlement-rate "
                    "needs to take a log; use the auto model"
                )
        if min(losses.shape) < 2:
            raise losses.error("settlement-rate needs two origins and two ages; give more")
        coords: dict[str, Sequence[object]] = {"origin": losses.origins, "development": losses.ages}
        cells = self._cells(losses, seen)
        block = Block(
            name=self.name,
            declare=self.declare,
            data=cells,
            priors=self.prior,
            coords=coords | {"later_origin": losses.origins[1:], "earlier_age": losses.ages[:-1]},
            labels={_OBSERVED: [losses.cell(*cell) for cell in np.argwhere(seen)]},
            fast_sampler=sampler.CollapsedGibbs,
            target_accept=0.95,
            dense=True,
        )
        ratios = np.exp(rounded(np.log(cells["paid"]) - cells["log_exposure"]))
        return [block.sampled_on(cells.with_columns(paid=ratios, log_exposure=0 * ratios))]

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Draw each future cumulative amount; payments are their differences."""
        losses = losses.modelled
        cells, start = self._cells(losses, losses.future), losses.paid_to_date
        for row in np.flatnonzero(np.isnan(start) & losses.future.any(axis=1)).tolist():
            raise losses.error(
                f"{losses.cell(row, losses.latest_age[row])} is missing, and settlement-rate "
                "needs what has been paid to date; fill it in, or use the auto model"
            )
        law = self.blocks(losses)[0].declaration.at(draws, cells).observed[_OBSERVED].law
        paid, mean = (future_increments(losses, x) for x in (law.draw(rng), law.mean()))
        expected = mean @ np.eye(len(start))[cells["origin"]]
        notes = _notes(losses, np.median(expected, axis=0))
        return Reserves.from_cells(losses, paid, expected=expected, warnings=notes)

    def _cells(self, triangle: Triangle, chosen: Flags) -> Table:
        rows, columns = np.nonzero(chosen)
        paid, exposure = triangle.cumulative_values[chosen], _log_exposure(triangle)[rows]
        years = np.arange(triangle.shape[0]) * triangle.origin_months / 12
        unit = _variance_unit(triangle) if self.scaled_variance else np.array(1.0)
        cells = {"origin": rows, "development": columns, "log_exposure": exposure, "paid": paid}
        return Table(cells, shared={"years": years, "variance_unit": unit})


def _variance_unit(triangle: Triangle) -> Floats:
    """The greatest variance of an age's log development factors, widened for many origins."""
    logs = np.ma.log(np.ma.masked_invalid(triangle.cumulative_values))
    factors = np.ma.masked_where(triangle.excluded[:, 1:], logs[:, 1:] - logs[:, :-1])
    # One imaginary residual of a fifth of the mean keeps a few close factors from giving zero.
    variances = factors.var(axis=0) + (factors.mean(axis=0) / 5) ** 2 / factors.count(axis=0)
    # Many origins bound the variances themselves, so that the prior can be wider.
    unit = variances.filled(0).max() * max(triangle.shape[0] / 5, 1) ** 2
    return rounded(np.clip(unit, 1e-4, 1))


def _log_exposure(triangle: Triangle) -> Floats:
    exposure = triangle.exposure_values
    if exposure is None or not (exposure > 0).all():
        exposure = np.ones(triangle.shape[0])
    ratios = triangle.cumulative_values[:, -1] / exposure
    return np.asarray(np.log(exposure * ratios[ratios > 0].mean()) + 0.4)


def _notes(triangle: Triangle, reserves: Floats) -> tuple[str, ...]:
    notes = []
    left_out = np.argwhere(triangle.cumulative_values <= 0)
    if len(left_out):
        notes.append(
            f"{len(left_out)} cumulative amounts are not positive and are left out of the fit, "
            f"the first at {triangle.cell(*left_out[0])}."
        )
    if triangle.exposure_values is not None and not (triangle.exposure_values > 0).all():
        notes.append("Exposure is missing or not positive for some origins, so it is not used.")
    if (negative := reserves < -0.05 * np.abs(triangle.paid_to_date)).any():
        notes.append(
            f"Origin {', '.join(np.array(triangle.origins)[negative])} is forecast to recover over "
            "5% of what it has paid. This model takes a late large payment for noise that "
            "reverses; if it will not, give it as a large loss or use the auto model."
        )
    return tuple(notes)
