"""A collapsed Gibbs sampler for the settlement rate model, compiled once and kept on disk.

Given the variances and the speedup the model is linear and normal, so its effects are drawn
exactly. They form a funnel with the tiny variances of the last ages, which NUTS crosses badly;
here those variances and the speedup move with the effects integrated out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, cast

import numba
import numpy as np

from bayesres.arrays import Floats, rounded
from bayesres.modelling.declaration import Declaration
from bayesres.modelling.posterior import Chains, FastSampler

#: Added to every variance, so that ages that have stopped moving leave a proper posterior.
MIN_VARIANCE = 1e-8
#: Beyond this the speedup stops acting, which keeps every moment of the reserve finite.
MAX_SPEEDUP = 0.5
#: The parameters that are integrated out.
EFFECTS = ("level", "origin_effect", "development_effect")
# The points at which the log priors of a variance step and of the speedup are tabulated.
_LOG_STEPS = np.linspace(-40.0, 10.0, 5001)
_SPEEDUPS = np.linspace(-1.0, 1.0, 8001)

_WARM_UP, _THINNING, _FUNNEL_AGES = 150, 3, 5

Function = TypeVar("Function", bound=Callable[..., object])


@dataclass(frozen=True, eq=False)
class CollapsedGibbs(FastSampler):
    """Metropolis within Gibbs, for the declaration of ``settlement-rate`` on loss ratios."""

    declaration: Declaration

    def sample(
        self, chains: int, draws: int, rng: np.random.Generator, careful: bool = False
    ) -> Chains:
        """Run the chains one after another."""
        cells, priors = self.declaration.data, self.declaration.priors
        origins, ages = self.declaration.sites.shape(("origin", "development"))
        logs, seen = np.zeros((2, origins, ages))
        at = cells["origin"], cells["development"]
        logs[at], seen[at] = rounded(np.log(cells["paid"])), 1.0
        step, speedup = priors["variance_step"].distribution, priors["speedup"].distribution
        unit = cells["variance_unit"]
        normal = np.array([priors[name].parameters for name in EFFECTS])
        tables = step.logpdf(np.exp(_LOG_STEPS) / unit), speedup.logpdf(_SPEEDUPS)
        kept = np.empty((chains, draws, 1 + 2 * ages + origins))
        for chain in kept:
            steps = (unit * step.ppf(rng.uniform(0.001, 0.1, ages))).clip(1e-12, 1e3)
            variance = steps.cumsum()[::-1]
            start = np.r_[speedup.ppf(rng.uniform(0.1, 0.9)).clip(-0.9, 0.9), variance, 0]
            _run_chain(logs, seen, cells["years"], normal, *tables, start, chain, rng)
        speedups, variance, columns, rows = np.hsplit(
            np.concatenate(kept), np.cumsum([1, ages, ages])
        )
        found = {"speedup": speedups[:, 0], "variance_step": -np.diff(variance, append=0.0) / unit}
        found |= {"later_origin_effect": rows[:, 1:], "earlier_age_effect": columns[:, :-1]}
        return Chains(found | {"level": columns[:, -1]})


def _compiled(function: Function) -> Function:
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))


@_compiled
def _tabulated(table: Floats, low: float, high: float, x: float) -> float:
    position = (x - low) / (high - low) * (len(table) - 1)
    if not 0 <= position < len(table) - 1:
        return -np.inf
    cell = int(position)
    return float(table[cell] * (cell + 1 - position) + table[cell + 1] * (position - cell))


@_compiled
def _step_prior(table: Floats, variance: Floats, first: int, last: int) -> float:
    """The log prior of the steps down from ages ``first`` to ``last``. ``variance`` ends in a 0."""
    total = 0.0
    for age in range(max(first, 0), last + 1):
        step = variance[age] - variance[age + 1]
        total += (
            _tabulated(table, _LOG_STEPS[0], _LOG_STEPS[-1], np.log(step)) if step > 0 else -np.inf
        )
    return total


@_compiled
def _integrate(
    logs: Floats,
    seen: Floats,
    years: Floats,
    normal: Floats,
    variance: Floats,
    speedup: float,
    rows: Floats,
    system: Floats,
) -> float:
    """The log likelihood with the effects integrated out, up to a constant.

    ``normal`` holds the prior mean and sd of the level, the origin and the development effects.
    The last age has no effect of its own, so its place holds the level. For drawing the effects,
    each row of ``rows`` gets an origin's cross terms, score, variance and speed, and ``system``
    gets the Cholesky factor of the other effects' precision, above their whitened score.
    """
    origins, ages = logs.shape
    last, shrink = ages - 1, np.log1p(-min(max(speedup, -MAX_SPEEDUP), MAX_SPEEDUP))
    system[:] = 0.0
    rows[:] = 0.0
    total = 0.0
    for age in range(ages):
        system[age, age] = normal[0 if age == last else 2, 1] ** -2
        count = 0.0
        for origin in range(origins):
            count += seen[origin, age]
        total += count * np.log(variance[age] + MIN_VARIANCE)
    for origin in range(origins):
        row, speed = rows[origin], np.exp(years[origin] * shrink)
        for age in range(ages):
            if seen[origin, age]:
                weight, loading = 1 / (variance[age] + MIN_VARIANCE), speed * (age < last)
                residual = logs[origin, age] - normal[0, 0] - normal[1, 0] * (origin > 0)
                residual -= normal[2, 0] * loading
                total += weight * residual**2
                row[age] += weight * loading
                row[last] += weight
                row[ages] += weight * residual
                system[age, age] += weight * loading**2
                system[last, age] += weight * loading
                system[ages, age] += weight * loading * residual
        system[last, last] += row[last]
        system[ages, last] += row[ages]
        row[ages + 2] = speed
        if origin > 0:  # Origin effects are independent given the rest: a Schur complement.
            row[ages + 1] = 1 / (row[last] + normal[1, 1] ** -2)
            total -= row[ages + 1] * row[ages] ** 2 + np.log(row[ages + 1])
            for below in range(ages + 1):
                factor = row[below] * row[ages + 1]
                for age in range(min(below + 1, ages) if factor else 0):
                    system[below, age] -= factor * row[age]
    for below in range(ages + 1):
        for age in range(min(below + 1, ages)):
            value = system[below, age]
            for inner in range(age):
                value -= system[below, inner] * system[age, inner]
            system[below, age] = np.sqrt(value) if below == age else value / system[age, age]
    for age in range(ages):
        total += 2 * np.log(system[age, age]) - system[ages, age] ** 2
    return -total / 2


@_compiled
def _draw_effects(
    normal: Floats, rows: Floats, system: Floats, effects: Floats, rng: np.random.Generator
) -> None:
    """Fill ``effects`` with each age's (the level last), and then each origin's."""
    ages = system.shape[1]
    for age in range(ages - 1, -1, -1):
        value = system[ages, age] + rng.standard_normal()
        for later in range(age + 1, ages):
            value -= system[later, age] * effects[later]
        effects[age] = value / system[age, age]
    for origin in range(len(rows)):
        score, spread = rows[origin, ages], rows[origin, ages + 1]
        for age in range(ages):
            score -= rows[origin, age] * effects[age]
        effects[ages + origin] = spread * score + np.sqrt(spread) * rng.standard_normal()
        effects[ages + origin] += normal[1, 0] * (origin > 0)
    for age in range(ages):
        effects[age] += normal[0 if age == ages - 1 else 2, 0]


@_compiled
def _move_variances(
    logs: Floats,
    seen: Floats,
    step_table: Floats,
    rows: Floats,
    effects: Floats,
    variance: Floats,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps for each age's variance between its neighbours', given the effects."""
    origins, ages = logs.shape
    for age in range(ages):
        squares, count = 0.0, 0.0
        for origin in range(origins):
            pattern = effects[age] * rows[origin, ages + 2] * (age < ages - 1)
            residual = logs[origin, age] - effects[ages - 1] - effects[ages + origin] - pattern
            squares += seen[origin, age] * residual**2
            count += seen[origin, age]
        for between in (False, True, False):
            old, before = variance[age], _step_prior(step_table, variance, age - 1, age)
            if between and age > 0:
                new = variance[age + 1] + rng.random() * (variance[age - 1] - variance[age + 1])
            else:
                new = old * np.exp(2.5 * rng.standard_normal() / np.sqrt(count))
                before -= np.log(new / old)
            variance[age] = new
            then, now = old + MIN_VARIANCE, new + MIN_VARIANCE
            gain = (count * np.log(then / now) + squares * (1 / then - 1 / now)) / 2
            gain += _step_prior(step_table, variance, age - 1, age) - before
            if not gain > -rng.standard_exponential():
                variance[age] = old


@_compiled
def _run_chain(
    logs: Floats,
    seen: Floats,
    years: Floats,
    normal: Floats,
    step_table: Floats,
    speedup_table: Floats,
    start: Floats,
    kept: Floats,
    rng: np.random.Generator,
) -> None:
    """Fill each row of ``kept`` with the speedup, the variances and the effects.

    ``start`` is a speedup and then the variances, ending in a 0.
    """
    origins, ages = logs.shape
    speedup, variance, proposed = start[0], start[1:].copy(), start[1:].copy()
    rows, system = np.zeros((origins, ages + 3)), np.zeros((ages + 1, ages))
    effects = np.zeros(ages + origins)
    step_sizes = np.full(
        _FUNNEL_AGES + 2, 0.5
    )  # The step of each collapsed move, tuned in warm-up.
    step_sizes[0] = 0.02
    thinning = _THINNING * (1 + ages // 20)
    for sweep in range(-_WARM_UP * thinning, len(kept) * thinning):
        current = -np.inf
        for move in range(-1, len(step_sizes)):
            # Move 0 shifts the speedup, and 1 scales the variances from a random age on. Each
            # later one does so from one of the last ages. Move -1 only finds the current density.
            change = step_sizes[move] * rng.standard_normal() if move >= 0 else 0.0
            first = ages if move <= 0 else max(ages - move + 1, 0)
            if move == 1:
                first = int(rng.random() * ages)
                change *= (0.1 + first / ages) ** 2
            # Half the time only that age's own step is scaled, and earlier ages move with it.
            alone = first < ages and rng.random() < 0.5
            added = (variance[first] - variance[first + 1]) * np.expm1(2 * change) if alone else 0.0
            factor = 1.0 if alone else np.exp(change)
            for age in range(ages):
                scaled = variance[age] * (factor if age >= first else 1.0)
                proposed[age] = scaled + added * (age <= first)
            trial = speedup + change * (move == 0)
            density = _step_prior(step_table, proposed, 0, ages - 1)
            density += _tabulated(speedup_table, _SPEEDUPS[0], _SPEEDUPS[-1], trial)
            if density > -np.inf:
                density += _integrate(logs, seen, years, normal, proposed, trial, rows, system)
            jacobian = change * (2 if alone else ages - first)
            accepted = density - current + jacobian > -rng.standard_exponential()
            if accepted:
                current, speedup = density, trial
                for age in range(ages):
                    variance[age] = proposed[age]
            if sweep < 0 <= move:
                step_sizes[move] *= np.exp(0.05 * (accepted - 0.4))
        _integrate(logs, seen, years, normal, variance, speedup, rows, system)
        _draw_effects(normal, rows, system, effects, rng)
        for _ in range(2):
            _move_variances(logs, seen, step_table, rows, effects, variance, rng)
        if sweep >= 0:
            row = kept[sweep // thinning]
            row[0] = speedup
            for index in range(2 * ages + origins):
                row[1 + index] = variance[index] if index < ages else effects[index - ages]
