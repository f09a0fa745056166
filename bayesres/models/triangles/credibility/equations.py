"""The credibility model's declaration and its forecast, which share the laws of one cell."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesres.arrays import Data, Draws, Floats, Ints, Tensor, Values, rounded
from bayesres.distributions import ops
from bayesres.distributions.hyperbolic_secant import HurdleSecant
from bayesres.distributions.normal import LogNormal, Normal
from bayesres.modelling.declaration import Context
from bayesres.modelling.priors import Prior
from bayesres.modelling.table import Table
from bayesres.models.triangles.credibility.effects import (
    EMERGENCE,
    NOISE,
    PASS_THROUGH,
    PAYMENT_NOISE,
    PAYOUT,
    REVALUATION,
    Axis,
    Effects,
)

#: Bounds that keep the density finite: on emergence, on a cell's cv, and on its tilt.
LEAST_EMERGENCE, LEAST_CV, MOST_TILT = 1e-9, 0.005, 1.35
# Even an exact plan differs from the expected loss ratio by the origin's process noise.
_LEAST_PLAN_CV = 0.02


class Cell:
    """The means of some cells, given their linear predictors and their opening case reserves."""

    def __init__(self, predictors: Sequence[Tensor], case: Tensor) -> None:
        self.predictors, self.case, self.joint = predictors, case, len(predictors) > PAYOUT
        self.emergence = ops.exp(predictors[EMERGENCE]) + LEAST_EMERGENCE
        if self.joint:
            self.payout = ops.sigmoid(predictors[PAYOUT])
            self.release = ops.sigmoid(predictors[PAYOUT] - predictors[REVALUATION])
            self.paid = self.payout * (case + self.emergence)
            self.incurred = self.emergence + (self.payout - self.release) * case
        else:
            sd = ops.exp(predictors[NOISE] / 2) * ops.sqrt(self.emergence)
            self.paid = self.emergence + predictors[REVALUATION] * sd

    def paid_law(self, unit: Tensor = 1.0) -> HurdleSecant:
        """The law of the paid increment, or of the only triangle's increment."""
        if not self.joint:
            return _law(self.paid, self.emergence, self.predictors[NOISE:], unit)
        volume = self.payout * (abs(self.case) + self.emergence)
        return _law(self.paid, volume, self.predictors[PAYMENT_NOISE:], unit)

    def incurred_law(self, paid: Tensor, unit: Tensor = 1.0) -> HurdleSecant:
        """The law of the incurred increment, given the paid one."""
        mean = self.incurred + self.predictors[PASS_THROUGH] * (paid - self.paid)
        volume = self.emergence + ops.sqrt(self.payout) * abs(self.case) + abs(paid)
        return _law(mean, volume, self.predictors[NOISE:PAYOUT], unit)


def _law(mean: Tensor, volume: Tensor, noise: Sequence[Tensor], unit: Tensor) -> HurdleSecant:
    """An increment with that mean. A small volume makes it often zero, and otherwise skewed."""
    log_dispersion, log_cv, log_zero_scale, skew = noise
    rarity = ops.exp(log_zero_scale) / volume
    odds = rarity**2 / (1 + rarity)
    size = volume * (1 + odds)
    cv = ops.sqrt(ops.exp(log_dispersion) / size + (ops.sigmoid(2 * log_cv) + LEAST_CV**2))
    tilt = MOST_TILT * skew / ops.sqrt(1 + 1 / cv + skew**2)
    return HurdleSecant(mean * (1 + odds) * unit, size * cv * unit, tilt, odds)


class Paths(NamedTuple):
    """Simulated future increments, in the panel's unit.

    Payments and closing case reserves are age x origin x draw. ``expected`` is the mean of the
    payments up to the last age, and after it, given each draw's effects.
    """

    paid: Floats
    expected: Floats
    case: Floats


@dataclass(frozen=True, eq=False)
class Equations:
    """The model on one triangle. Terms that share a predictor, axis and loading form a group."""

    effects: Effects

    @cached_property
    def groups(self) -> list[tuple[int, Axis, str]]:
        """The predictor, axis and loading of each group."""
        return list(dict.fromkeys((x.predictor, x.axis, x.loading) for x in self.effects.terms))

    @cached_property
    def lengths(self) -> dict[str, int]:
        """How many innovations of each parameter bear on the data or on the actuary's priors."""
        rows, ages = np.nonzero(self.effects.panel.seen)
        reach = {x: self.effects.index(x, rows, ages).max() + 1 for x in ("age", "calendar")}
        if self.effects.panel.triangle.judgement.pattern:
            reach["age"] = len(self.effects.delay)
        found: dict[str, int] = defaultdict(int)
        for name, _, axis, basis, _ in self.effects.terms:
            used = np.flatnonzero(basis[: reach.get(axis)].any(axis=0)).max(initial=-1) + 1
            found[name] = max(found[name], basis.shape[1] if axis == "origin" else int(used))
        return {name: length for name, length in found.items() if length and name != "offset"}

    @cached_property
    def coords(self) -> dict[str, range]:
        """A dimension for each parameter that is a vector."""
        return {f"{name}_term": range(count) for name, count in self.lengths.items() if count > 1}

    @cached_property
    def observed(self) -> dict[str, str]:
        """The observed variables' names, by the column of the data that holds each."""
        panel = self.effects.panel
        main = {"paid": f"{panel.triangle.measure}_increments"}
        return main | ({"incurred": "incurred_increments"} if panel.joint else {})

    def declare(self, m: Context, data: Values) -> None:
        """Priors, linear predictors, and the observed increments."""
        parameters = [
            m.prior(name, f"{name}_term" if count > 1 else ()) * np.ones(count)
            for name, count in self.lengths.items()
        ]
        effects = data["offset"] + ops.concatenate(*parameters) @ data["basis"]
        unit = data["unit"]
        cell = Cell(self._predictors(effects, data["index"], data["loading"]), data["case"] / unit)
        m.observe(self.observed["paid"], cell.paid_law(unit), data["paid"])
        if cell.joint:
            law = cell.incurred_law(data["paid"] / unit, unit)
            m.observe(self.observed["incurred"], law, data["incurred"])
        if "grid_index" not in data:
            return
        payments = _run_off(self._predictors(effects, data["grid_index"], data["grid_loading"]))
        if "plan" in data:
            ratios = ops.gather(payments.sum(axis=-1), data["plan_row"]) / data["plan_exposure"]
            m.observe("plan_loss_ratio", LogNormal(ops.log(ratios), data["plan_cv"]), data["plan"])
        if "pattern" in data:
            by_age = payments.sum(axis=-2)
            roots = ops.sqrt(by_age / by_age.sum(axis=-1, keepdims=True))
            m.observe("pattern", Normal(roots, data["pattern_sd"]), data["pattern"])

    def data(self, in_money: bool) -> Data:
        """What :meth:`declare` reads, in the user's units or rounded in the panel's."""
        panel = self.effects.panel
        amounts = {
            "paid": panel.triangle.incremental_values,
            "incurred": panel.increments,
            "case": panel.opening_case,
        }
        rows = {}
        for name, values in amounts.items():
            # Differences of cumulative amounts leave rounding error where nothing moved.
            free = rounded(values[panel.seen] / panel.unit)
            rows[name] = np.where(free != 0, values[panel.seen], 0.0) if in_money else free
        shared = self._design | {"unit": np.array(panel.unit if in_money else 1.0)}
        rows |= {name: shared.pop(name) for name in ("index", "loading")}
        return rows | shared | self._judgement if self._judgement else Table(rows, shared)

    def innovations(
        self, draws: Draws, priors: Mapping[str, Prior], rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Innovation x draw by parameter: the posterior's, then the future's from its prior."""
        count = len(draws["level"])
        found = {"offset": np.ones((1, count))}
        for name, _, _, basis, _ in self.effects.terms:
            if name not in found:
                known = draws[name].reshape(count, -1).T if name in self.lengths else ()
                shape = (basis.shape[1] - len(known), count)
                found[name] = np.vstack([*known, _draw(priors[name], shape, rng)])
        # This drift keeps systemic risk from raising the mean of emergence.
        variance = priors["systemic"].parameters[-1] ** 2 * (priors["systemic"].law == "normal")
        found["systemic"] -= self.effects.systemic_scale * variance / 2
        return found

    def by_group(self, innovations: Mapping[str, Floats]) -> list[Floats]:
        """Position x draw for each group: the sum of its terms."""
        sums: dict[tuple[int, Axis, str], Tensor] = dict.fromkeys(self.groups, 0.0)
        for name, predictor, axis, basis, loading in self.effects.terms:
            sums[predictor, axis, loading] += basis @ innovations[name]
        return list(sums.values())

    def simulate(
        self, innovations: Mapping[str, Floats], rng: np.random.Generator, ages: int | None = None
    ) -> Paths:
        """Develop each origin from its last known cell, to the end of the tail or for ``ages``."""
        effects, panel, values = self.effects, self.effects.panel, self.by_group(innovations)
        origins, final = effects.calendar.shape
        known = np.isfinite(panel.case) & ~panel.triangle.future
        last = np.where(known, np.arange(known.shape[1]), -1).max(axis=1)
        opening = np.where(last < 0, 0.0, panel.case[np.arange(origins), last]) / panel.unit
        shape = (ages or final, origins, len(innovations["offset"][0]))
        paths = Paths(np.zeros(shape), np.zeros((2, *shape[1:])), np.zeros(shape))
        # An origin with a gap, or older than the last age, develops through some past cells too.
        future = (effects.calendar > panel.triangle.valuation_index)[..., None]
        case, mean_case = np.zeros((2, *paths.paid.shape[1:])) + rounded(opening)[:, None]
        # Where only incurred is missing, the case reserve runs down by what was really paid.
        actual = np.full(effects.calendar.shape, np.nan)
        actual[:, : known.shape[1]] = rounded(panel.triangle.incremental_values / panel.unit)
        for age in range(len(paths.paid)):
            rows = np.flatnonzero((last < age) & (panel.size > 0))
            predictors: list[Tensor] = [0.0] * self.predictors
            for (predictor, axis, loading), value in zip(self.groups, values, strict=True):
                own = value[effects.index(axis, rows, np.array([age]))]
                if loading != "all":
                    own = own * effects.loadings[loading][rows, age, None]
                predictors[predictor] = predictors[predictor] + own
            cell = Cell(predictors, case[rows])
            paid, mean = cell.paid_law().draw(rng), cell.paid
            if cell.joint:
                if (was_paid := np.isfinite(actual[rows, age])).any():
                    paid[was_paid] = actual[rows[was_paid], age, None]
                case[rows] += cell.incurred_law(paid).draw(rng) - paid
                held, emergence = mean_case[rows], cell.emergence
                mean = cell.payout * (held + emergence)
                mean_case[rows] = (1 - cell.release) * held + (1 - cell.payout) * emergence
                if was_paid.any():
                    passed = (predictors[PASS_THROUGH] - 1) * (paid - mean)
                    mean_case[rows] += passed * was_paid[:, None]
                if age < final - 1:
                    paths.case[age] = case
                else:  # Whatever is still open is paid at the final age, where paid meets incurred.
                    paid, mean = paid + case[rows], mean + mean_case[rows]
            paths.paid[age, rows] = paid * future[rows, age]
            paths.expected[int(age >= known.shape[1]), rows] += mean * future[rows, age]
        return paths

    @property
    def predictors(self) -> int:
        """The number of linear predictors."""
        return max(predictor for predictor, _, _ in self.groups) + 1

    def _predictors(self, effects: Tensor, index: Tensor, loading: Tensor) -> list[Tensor]:
        found: list[Tensor] = [0.0] * self.predictors
        for group, (predictor, _, _) in enumerate(self.groups):
            own = ops.gather(effects, index[..., group]) * loading[..., group]
            found[predictor] = found[predictor] + own
        return found

    @cached_property
    def _design(self) -> dict[str, Tensor]:
        """Parameters times ``basis`` give every group's values, which cells pick by ``index``."""
        effects, total = self.effects, sum(self.lengths.values())
        starts = dict(zip(self.lengths, np.cumsum([1, *self.lengths.values()]), strict=False))
        # Column 0 takes the offsets, and each later column one parameter.
        unit_vectors = {
            name: np.eye(basis.shape[1], total + 1, starts.get(name, 0))
            * (np.arange(basis.shape[1]) < self.lengths.get(name, name == "offset"))[:, None]
            for name, _, _, basis, _ in effects.terms
        }
        values = self.by_group(unit_vectors)
        firsts = np.cumsum([0, *map(len, values)])

        def cells(rows: Ints, ages: Ints) -> tuple[Ints, Floats]:
            index = [effects.index(axis, rows, ages) for _, axis, _ in self.groups]
            loading = [effects.loadings[name][rows, ages] for _, _, name in self.groups]
            return np.stack(index, axis=-1) + firsts[:-1], rounded(np.stack(loading, axis=-1))

        found = {"": cells(*np.nonzero(effects.panel.seen))}
        if self._judgement:
            found["grid_"] = cells(*np.indices(effects.calendar.shape)[:, effects.panel.size > 0])
        used = np.unique(np.concatenate([index.ravel() for index, _ in found.values()]))
        columns = rounded(np.vstack(values)[used].T)
        design = {"offset": columns[0], "basis": np.ascontiguousarray(columns[1:])}
        for prefix, (index, loading) in found.items():
            design |= {f"{prefix}index": used.searchsorted(index), f"{prefix}loading": loading}
        return design

    @cached_property
    def _judgement(self) -> dict[str, Tensor]:
        """The plan and the pattern, as observations of the expected payments."""
        panel, found = self.effects.panel, {}
        triangle, active = panel.triangle, panel.size > 0
        if (plan := triangle.plan) is not None and triangle.exposure_values is not None:
            mean, sd, exposure = (x[active] for x in (*plan, triangle.exposure_values))
            rows = np.flatnonzero((mean > 0) & (exposure > 0))
            # As in Bornhuetter-Ferguson, the plan counts in proportion to what is undeveloped.
            # Otherwise an old origin that missed its plan would make up the difference in the tail.
            ahead = np.maximum(1 - panel.maturity[triangle.latest_age[active]], 0.005)
            cv = np.hypot(sd[rows] / mean[rows], _LEAST_PLAN_CV) * (ahead.max() / ahead)[rows]
            if len(rows):
                found = {
                    "plan": mean[rows],
                    "plan_row": rows,
                    "plan_exposure": exposure[rows] / panel.unit,
                    "plan_cv": np.sqrt(np.log1p(cv**2)) * np.maximum(cv, 1),
                }
        if pattern := triangle.judgement.pattern:
            ages = len(self.effects.delay)
            developed = np.append(np.append(pattern.developed, np.ones(ages))[: ages - 1], 1.0)
            # The square root of a share has about the same variance at every age.
            found["pattern"] = np.sqrt(np.diff(developed, prepend=0.0).clip(0))
            found["pattern_sd"] = np.array(0.06 * panel.volatility / np.sqrt(pattern.weight))
        return {name: x if name == "plan_row" else rounded(x) for name, x in found.items()}


def _draw(prior: Prior, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    if prior.law == "normal" or not shape[0]:  # SciPy's overhead would dominate a short forecast.
        return rng.normal(prior.parameters[0], abs(prior.parameters[-1]), shape)
    return prior.draw(rng, shape)


def _run_off(predictors: Sequence[Tensor]) -> Tensor:
    """Origin x age: the expected payments of origins that start from nothing."""
    cell = Cell(predictors, 0.0)
    if not cell.joint:
        return cell.emergence
    # Each age's new case reserves decay by the release rates of the ages after it.
    log_kept = -ops.softplus(predictors[PAYOUT] - predictors[REVALUATION])
    decay, new = ops.cumsum(log_kept, axis=-1), (1 - cell.payout) * cell.emergence
    closing = ops.exp(decay) * ops.cumsum(new * ops.exp(-decay), axis=-1)
    payments = cell.paid + cell.payout * ops.concatenate(0 * closing[..., :1], closing[..., :-1])
    return ops.concatenate(payments[..., :-1], payments[..., -1:] + closing[..., -1:])
