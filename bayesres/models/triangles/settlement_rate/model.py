"""The settlement rate model's equations, likelihood and forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bayesres.arrays import Draws, Floats, Ints, Tensor, rounded
from bayesres.distributions import ops
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.models.triangles.settlement_rate import sampler
from bayesres.predictive.reserves import Reserves

_EFFECTS = ("level", "origin_effect", "development_effect")


@dataclass(frozen=True, kw_only=True)
class SettlementRate(Model[Triangle]):
    """Meyers' lognormal model of cumulative paid, with a settlement rate that changes by origin.

    For an origin i that starts t years after the first, and age j::

        log C[i, j] ~ Normal(log exposure[i] + level + origin_effect[i]
                             + development_effect[j] * (1 - speedup) ** t, noise[j])
        noise[j] ** 2 = variance_step[j] + ... + variance_step[last]

    The first origin's effect and the last age's are zero. Exposure is rescaled to a loss ratio of
    exp(-0.4), so its unit does not matter, and is constant where there is none. Cumulative amounts
    may fall. Those that are not positive have no log, and are left out with a warning.

    References
    ----------
    Meyers, G. (2019). Stochastic Loss Reserving Using Bayesian MCMC Models, 2nd edition. CAS
    Monograph 8.
    """

    name: ClassVar[str] = "settlement-rate"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in _EFFECTS:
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

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """One block, with a Gibbs sampler of its own."""
        paid = losses.cumulative_values
        seen = paid > 0
        for axis, labels, kind in ((1, losses.origins, "origin"), (0, losses.ages, "development")):
            if not seen.any(axis=axis).all():
                label = labels[int(np.argmin(seen.any(axis=axis)))]
                raise losses.error(
                    f"{kind} {label} has no positive cumulative amount, which settlement-rate "
                    "needs to take a log; use the auto model"
                )
        if min(losses.shape) < 2:
            raise losses.error("settlement-rate needs two origins and two ages; give more")
        logs = np.log(np.where(seen, paid, 1)) - _log_exposure(losses)[:, None]
        data: dict[str, Any] = {
            "log_ratio": rounded(logs * seen),
            "seen": seen * 1.0,
            "years": _years(losses),
        }
        coords: dict[str, Sequence[object]] = {"origin": losses.origins, "development": losses.ages}
        coords |= {"later_origin": losses.origins[1:], "earlier_age": losses.ages[:-1]}
        by_age = dict.fromkeys(("variance_step", "noise", "development_effect"), ("development",))
        block = Block(
            name=self.name,
            graph=self.graph,
            data=data,
            coords=coords,
            quick=partial(self._sample, data),
            dims=by_age
            | {
                "origin_effect": ("origin",),
                "later_origin_effect": ("later_origin",),
                "earlier_age_effect": ("earlier_age",),
            },
            target_accept=0.95,
            dense=True,
        )
        return [block]

    def graph(self, data: Mapping[str, Tensor]) -> None:
        """The model as Meyers wrote it."""
        import pymc as pm
        import pytensor.tensor as pt

        prior = self.prior
        steps = prior.variable("variance_step", dims="development")
        variance = steps[::-1].cumsum()[::-1] + sampler.LEAST_VARIANCE
        noise = pm.Deterministic("noise", pt.sqrt(variance), dims="development")
        rows = pt.concatenate(
            [[0.0], prior["origin_effect"].variable("later_origin_effect", dims="later_origin")]
        )
        columns = pt.concatenate(
            [prior["development_effect"].variable("earlier_age_effect", dims="earlier_age"), [0.0]]
        )
        pm.Deterministic("origin_effect", rows, dims="origin")
        pm.Deterministic("development_effect", columns, dims="development")
        speed = _speed(prior.variable("speedup"), data["years"])
        location = prior.variable("level") + rows[:, None] + columns * speed[:, None]
        scores = pm.logp(pm.Normal.dist(location, noise), data["log_ratio"])
        pm.Potential("log_paid", (data["seen"] * scores).sum())

    def _sample(
        self, data: Mapping[str, Floats], chains: int, draws: int, rng: np.random.Generator
    ) -> Draws:
        origins, ages = data["seen"].shape
        step, speedup = self.prior["variance_step"].distribution, self.prior["speedup"].distribution
        normal = np.array([self.prior[name].parameters for name in _EFFECTS])
        tables = step.logpdf(np.exp(sampler.LOG_STEPS)), speedup.logpdf(sampler.SPEEDUPS)
        kept = np.empty((chains, draws, 1 + 2 * ages + origins))
        for chain in kept:
            steps = step.ppf(rng.uniform(0.001, 0.1, ages)).clip(1e-12, 1e3)
            start = np.r_[
                speedup.ppf(rng.uniform(0.1, 0.9)).clip(-0.9, 0.9), steps.cumsum()[::-1], 0
            ]
            arrays = (data["log_ratio"], data["seen"], data["years"], normal, *tables, start, chain)
            sampler.run_chain(*map(np.ascontiguousarray, arrays), rng)  # type: ignore[call-arg,arg-type]
        speedups, variance, columns, rows = np.split(
            kept.reshape(chains * draws, -1), np.cumsum([1, ages, ages]), axis=1
        )
        return {
            "speedup": speedups[:, 0],
            "variance_step": -np.diff(variance, append=0.0),
            "noise": np.sqrt(variance + sampler.LEAST_VARIANCE),
            "level": columns[:, -1],
            "origin_effect": rows,
            "development_effect": columns * (np.arange(ages) < ages - 1),
            "later_origin_effect": rows[:, 1:],
            "earlier_age_effect": columns[:, :-1],
        }

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Draw each future cumulative amount; payments are their differences."""
        rows, columns = np.nonzero(losses.future)
        start = losses.paid_to_date
        if np.isnan(start[rows]).any():
            row = rows[np.isnan(start[rows])][0]
            raise losses.error(
                f"{losses.cell(row, losses.latest_age[row])} is missing, and settlement-rate "
                "needs what has been paid to date; fill it in, or use the auto model"
            )
        location, noise = _law(losses, draws, rows, columns)
        reached = rng.lognormal(location, noise)
        opening = columns == losses.latest_age[rows] + 1
        before = np.where(opening, start[rows], np.roll(reached, 1, axis=1))
        last = columns == losses.shape[1] - 1
        expected = np.zeros((len(reached), len(start)))
        expected[:, rows[last]] = np.exp(location + noise**2 / 2)[:, last] - start[rows[last]]
        return Reserves.from_cells(
            losses, reached - before, expected=expected, warnings=_notes(losses)
        )

    def likelihoods(self, losses: Triangle) -> Sequence[Likelihood]:
        """Lognormal densities of the positive cumulative amounts."""
        rows, columns = np.nonzero(losses.cumulative_values > 0)
        paid = losses.cumulative_values[rows, columns]

        def log_density(draws: Draws, part: slice) -> Floats:
            location, noise = _law(losses, draws, rows[part], columns[part])
            score = (np.log(paid[part]) - location) / noise
            return np.asarray(-(score**2) / 2 - np.log(np.sqrt(2 * np.pi) * noise * paid[part]))

        labels = [losses.cell(*cell) for cell in zip(rows.tolist(), columns.tolist(), strict=True)]
        return [
            Likelihood(name="paid_cumulative", values=paid, log_density=log_density, labels=labels)
        ]


def _speed(speedup: Tensor, years: Tensor) -> Tensor:
    acting = ops.minimum(ops.maximum(speedup, -sampler.MOST_SPEEDUP), sampler.MOST_SPEEDUP)
    return ops.exp(years * ops.log1p(-acting))


def _years(triangle: Triangle) -> Floats:
    return np.arange(triangle.shape[0]) * triangle.origin_months / 12


def _law(triangle: Triangle, draws: Draws, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
    """The mean and sd of the log of those cumulative amounts: draw x cell."""
    speed = _speed(draws["speedup"][:, None], _years(triangle))
    ultimate = _log_exposure(triangle) + draws["level"][:, None] + draws["origin_effect"]
    pattern = draws["development_effect"][:, columns] * speed[:, rows]
    return ultimate[:, rows] + pattern, draws["noise"][:, columns]


def _log_exposure(triangle: Triangle) -> Floats:
    exposure = triangle.exposure_values
    if exposure is None or not (exposure > 0).all():
        exposure = np.ones(triangle.shape[0])
    ratios = triangle.cumulative_values[:, -1] / exposure
    return np.asarray(np.log(exposure * ratios[ratios > 0].mean()) + 0.4)


def _notes(triangle: Triangle) -> tuple[str, ...]:
    notes = []
    left_out = np.argwhere(triangle.cumulative_values <= 0)
    if len(left_out):
        notes.append(
            f"{len(left_out)} cumulative amounts are not positive and are left out of the fit, "
            f"the first at {triangle.cell(*left_out[0])}."
        )
    if triangle.exposure_values is not None and not (triangle.exposure_values > 0).all():
        notes.append("Exposure is missing or not positive for some origins, so it is not used.")
    return tuple(notes)
