"""Meyers' changing settlement rate model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesres.arrays import Draws, Floats, Ints, Tensor
from bayesres.distributions import ops
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.models.base import Model
from bayesres.models.blocks import Block, Likelihood, steady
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
        """One block: the effects are integrated out, and NUTS sees the variances and the speedup."""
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
        data = {"log_ratio": steady(logs * seen), "seen": seen * 1.0, "years": _years(losses)}
        coords = {"origin": losses.origins, "development": losses.ages}
        return [
            Block(name=self.name, graph=self.graph, data=data, coords=coords, target_accept=0.9)
        ]

    def graph(self, data: Mapping[str, Tensor]) -> None:
        """The marginal posterior, with the effects recovered from standard normal scores.

        Sampled directly, the effects form a funnel with the tiny variances of the last ages.
        """
        import pymc as pm
        import pytensor.tensor as pt
        from pytensor.tensor.linalg import cholesky, solve_triangular

        origins, ages = (len(pm.modelcontext(None).coords[x]) for x in ("origin", "development"))
        logs, seen = (pt.specify_shape(data[x], (origins, ages)) for x in ("log_ratio", "seen"))
        speedup = self.prior.variable("speedup")
        # The floor keeps the posterior proper when the last ages have stopped moving altogether.
        variance = (
            self.prior.variable("variance_step", dims="development")[::-1].cumsum()[::-1] + 1e-8
        )
        pm.Deterministic("noise", pt.sqrt(variance), dims="development")
        speed = _speed(speedup, pt.specify_shape(data["years"], origins))[:, None]
        (level, level_sd), (row, row_sd), (column, column_sd) = (
            self.prior[name].parameters for name in _EFFECTS
        )
        later, earlier = np.arange(origins) > 0, np.arange(ages) < ages - 1
        residual = logs - level - (row * later)[:, None] - column * earlier * speed
        weight = seen / variance

        # Origin effects are independent given the rest, so they go first, by a Schur complement.
        # The last age has no effect of its own, and its place in the vector holds the level.
        loading = speed * earlier
        to_level = np.outer(np.ones(ages), ~earlier)
        row_variance = later / (weight.sum(axis=1) + row_sd**-2)
        row_score = (weight * residual).sum(axis=1)
        cross = weight * loading + weight.sum(axis=1)[:, None] * ~earlier
        with_level = (weight * loading).sum(axis=0)[:, None] * to_level
        prior_precision = np.where(earlier, column_sd**-2, level_sd**-2)
        diagonal = (weight * loading**2).sum(axis=0) + weight.sum() * ~earlier + prior_precision
        precision = np.eye(ages) * diagonal + with_level + with_level.T
        precision -= pt.dot(cross.T * row_variance, cross)
        score = (weight * loading * residual).sum(axis=0) + row_score.sum() * ~earlier
        score -= (cross * (row_variance * row_score)[:, None]).sum(axis=0)
        root = cholesky(precision, on_error="nan")
        whitened = solve_triangular(root, score, lower=True)
        explained = (whitened**2).sum() + (row_variance * row_score**2).sum()
        log_det = (
            2 * pt.log((root * np.eye(ages)).sum(axis=0)).sum() - pt.log(row_variance[1:]).sum()
        )
        prior_log_det = 2 * (origins - 1) * np.log(row_sd) - np.log(prior_precision).sum()
        unexplained = (weight * residual**2 + seen * pt.log(2 * np.pi * variance)).sum() - explained
        pm.Potential("log_paid", -(unexplained + log_det + prior_log_det) / 2)

        shock = pm.Normal("development_score", dims="development")
        columns = solve_triangular(root.T, whitened + shock, lower=False)
        rows = row_variance * (row_score - (cross * columns).sum(axis=1))
        rows += pt.sqrt(row_variance) * pm.Normal("origin_score", dims="origin")
        pm.Deterministic("level", level + columns[-1])
        pm.Deterministic("origin_effect", row * later + rows, dims="origin")
        pm.Deterministic("development_effect", (column + columns) * earlier, dims="development")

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

        labels = [losses.cell(*cell) for cell in zip(rows, columns, strict=True)]
        return [
            Likelihood(name="paid_cumulative", values=paid, log_density=log_density, labels=labels)
        ]


def _speed(speedup: Tensor, years: Tensor) -> Tensor:
    # Ten prior sds out the speedup stops acting, which keeps every moment of the reserve finite.
    return ops.exp(years * ops.log1p(-ops.minimum(ops.maximum(speedup, -0.5), 0.5)))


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
