"""The credibility model's log posterior with its gradient, and HMC on it, compiled by Numba.

The density is that of ``equations.py`` up to a constant. Importing this module loads Numba.
"""

from collections.abc import Callable
from math import exp, log, log1p, pi, sqrt, tan
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np

from bayesres.arrays import Floats, Ints

# Numba's cache does not notice a change in another file, so these repeat those of the equations.
_EMERGENCE, _REVALUATION, _NOISE, _PAYOUT, _PASS_THROUGH, _PAYMENT_NOISE = 0, 1, 2, 6, 7, 8
_LEAST_EMERGENCE, _LEAST_CV, _MOST_TILT = 1e-9, 0.005, 1.35
# Stan's limit on the energy error.
_DIVERGENCE = 1000.0

_Function = TypeVar("_Function", bound=Callable[..., Any])
#: A matrix in compressed sparse rows: where each row starts, the columns, and the values.
Sparse = tuple[Any, Any, Floats]


def _compiled(function: _Function) -> _Function:
    # With fast-math, freshly compiled and cached code round differently, so a seed gives two fits.
    made: _Function = numba.njit(cache=True, error_model="numpy")(function)
    return made


class Target(NamedTuple):
    """A posterior as arrays.

    Attributes
    ----------
    maps
        From parameters to effects, from effects to predictors, and the transposes of the two.
    offset
        Predictor x cell. The observed cells come first, and then any origin x age grid.
    amounts
        Paid, incurred and opening case, by observed cell.
    prior
        Each parameter's centre, scale and degrees of freedom, which are zero for a normal.
    plan, pattern
        By origin, and by age, of the grid: a centre and a precision, or zero for none.
    """

    maps: tuple[Sparse, ...]
    offset: Floats
    amounts: Floats
    prior: Floats
    plan: Floats
    pattern: Floats


@_compiled
def _multiply(matrix: Sparse, vector: Floats) -> Floats:
    starts, columns, values = matrix
    product = np.empty(len(starts) - 1)
    for row in range(len(product)):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * vector[columns[entry]]
        product[row] = total
    return product


@_compiled
def _increment(
    value: float, mean: float, volume: float, noise: tuple[float, ...], with_density: bool
) -> tuple[float, ...]:
    """The log density, and its derivatives by the mean, the volume and each noise predictor."""
    rarity = exp(noise[2]) / volume
    quadratic = 1 + rarity + rarity**2
    slope = rarity * (1 + 2 * rarity) / quadratic
    if value == 0:
        density = log(rarity**2 / quadratic) if with_density else 0.0
        return density, 0.0, (slope - 2) / volume, 0.0, 0.0, 2 - slope, 0.0
    factor = quadratic / (1 + rarity)
    process, relative = exp(noise[0]) / (volume * factor), 1 / (1 + exp(-2 * noise[1]))
    cv = sqrt(process + relative + _LEAST_CV**2)
    sd, root = volume * factor * cv, 1 / sqrt(1 + 1 / cv + noise[3] ** 2)
    tilt = _MOST_TILT * noise[3] * root
    centre, error = tan(tilt), (value - mean * factor) / sd
    spread = sqrt(1 + centre**2)
    z = centre + spread * error
    small = exp(-pi * abs(z))
    density = tilt * z - pi / 2 * abs(z) - log((1 + small) * sd * factor) if with_density else 0.0
    by_z = tilt - pi / 2 * (1 - small) / (1 + small) * (1.0 if z > 0 else -1.0)
    by_tilt = (z + by_z * spread * (spread + centre * error)) * _MOST_TILT * root**3
    by_log_sd, by_mean = -1 - by_z * spread * error, -by_z * spread / sd * factor
    by_variance = (by_log_sd + by_tilt * noise[3] / (2 * cv)) / (2 * cv**2)
    by_log_size = by_log_sd - by_variance * process
    by_rarity = (by_log_size - 1 + by_mean * mean) * (slope - rarity / (1 + rarity))
    return (
        density,
        by_mean,
        (by_log_size - by_rarity) / volume,
        by_variance * process,
        by_variance * 2 * relative * (1 - relative),
        by_rarity,
        by_tilt * (1 + 1 / cv),
    )


@_compiled
def _cells(amounts: Floats, eta: Floats, by_eta: Floats, with_density: bool) -> float:
    """The log-likelihood of the observed cells; its gradient goes into ``by_eta``."""
    total = 0.0
    for c in range(amounts.shape[1]):
        paid, incurred, case = amounts[0, c], amounts[1, c], amounts[2, c]
        growth, revaluation = exp(eta[_EMERGENCE, c]), eta[_REVALUATION, c]
        emergence = growth + _LEAST_EMERGENCE
        noise = (eta[_NOISE, c], eta[_NOISE + 1, c], eta[_NOISE + 2, c], eta[_NOISE + 3, c])
        if len(eta) <= _PAYOUT:
            sd = sqrt(exp(noise[0]) * emergence)
            main = _increment(paid, emergence + revaluation * sd, emergence, noise, with_density)
            by_log_sd = main[1] * revaluation * sd
            by_eta[_EMERGENCE, c] = (main[1] + main[2] + by_log_sd / 2 / emergence) * growth
            by_eta[_REVALUATION, c], by_eta[_NOISE, c] = main[1] * sd, by_log_sd / 2
        else:
            payout = 1 / (1 + exp(-eta[_PAYOUT, c]))
            release = 1 / (1 + exp(revaluation - eta[_PAYOUT, c]))
            mean, volume = payout * (case + emergence), payout * (abs(case) + emergence)
            moving, passed, k = sqrt(payout) * abs(case), eta[_PASS_THROUGH, c], _PAYMENT_NOISE
            change = emergence + (payout - release) * case + passed * (paid - mean)
            main = _increment(incurred, change, emergence + moving + abs(paid), noise, with_density)
            noise = (eta[k, c], eta[k + 1, c], eta[k + 2, c], eta[k + 3, c])
            own = _increment(paid, mean, volume, noise, with_density)
            by_mean = own[1] - main[1] * passed
            by_log_payout = by_mean * mean + own[2] * volume + main[1] * case * payout
            by_log_payout += main[2] * moving / 2
            by_eta[_EMERGENCE, c] = (main[1] + main[2] + (by_mean + own[2]) * payout) * growth
            by_eta[_REVALUATION, c] = main[1] * case * release * (1 - release)
            by_eta[_PAYOUT, c] = by_log_payout * (1 - payout) - by_eta[_REVALUATION, c]
            by_eta[_PASS_THROUGH, c] = main[1] * (paid - mean)
            total += own[0]
            for part in range(4):
                by_eta[k + part, c] = own[3 + part]
        total += main[0]
        for part in range(4):
            by_eta[_NOISE + part, c] += main[3 + part]
    return total


@_compiled
def _judgement(plan: Floats, pattern: Floats, first: int, eta: Floats, by_eta: Floats) -> float:
    """The log density of the plan and the pattern; its gradient goes into ``by_eta``."""
    origins, ages, joint = plan.shape[1], pattern.shape[1], len(eta) > _PAYOUT
    states, by_origin, by_age = np.empty((origins, ages, 4)), np.zeros(origins), np.zeros(ages)
    whole = 0.0
    for i in range(origins):
        case = 0.0
        for j in range(ages):
            c = first + i * ages + j
            emergence = exp(eta[_EMERGENCE, c]) + _LEAST_EMERGENCE
            payout = 1 / (1 + exp(-eta[_PAYOUT, c])) if joint else 1.0
            release = 1 / (1 + exp(eta[_REVALUATION, c] - eta[_PAYOUT, c])) if joint else 1.0
            states[i, j, 0], states[i, j, 1] = emergence, payout
            states[i, j, 2], states[i, j, 3] = release, case
            paid = payout * (case + emergence)
            case = (1 - release) * case + (1 - payout) * emergence
            paid += case if j == ages - 1 else 0.0
            by_origin[i] += paid
            by_age[j] += paid
            whole += paid
    total, by_whole = 0.0, 0.0
    for i in range(origins):
        error = log(by_origin[i]) - plan[0, i]
        total -= plan[1, i] * error**2 / 2
        by_origin[i] = -plan[1, i] * error / by_origin[i]
    for j in range(ages):
        root = sqrt(by_age[j] / whole)
        total -= pattern[1, j] * (root - pattern[0, j]) ** 2 / 2
        by_log = -pattern[1, j] * (root - pattern[0, j]) * root / 2
        by_age[j] = by_log / by_age[j]
        by_whole -= by_log / whole
    for i in range(origins):
        by_case = by_origin[i] + by_age[ages - 1] + by_whole
        for j in range(ages - 1, -1, -1):
            c, by_paid = first + i * ages + j, by_origin[i] + by_age[j] + by_whole
            emergence, payout = states[i, j, 0], states[i, j, 1]
            release, case = states[i, j, 2], states[i, j, 3]
            by_emergence = by_paid * payout + by_case * (1 - payout)
            by_eta[_EMERGENCE, c] = by_emergence * (emergence - _LEAST_EMERGENCE)
            if joint:
                by_eta[_REVALUATION, c] = by_case * case * release * (1 - release)
                by_payout = by_paid * (case + emergence) - by_case * emergence
                by_eta[_PAYOUT, c] = by_payout * payout * (1 - payout) - by_eta[_REVALUATION, c]
            by_case = by_paid * payout + by_case * (1 - release)
    return total


@_compiled
def log_posterior(point: Floats, target: Target, with_density: bool) -> tuple[float, Floats]:
    """The log posterior, which is meaningless unless asked for, and its gradient."""
    maps, offset, prior = target.maps, target.offset, target.prior
    eta: Floats = _multiply(maps[1], _multiply(maps[0], point)).reshape(offset.shape)
    by_eta = np.zeros(offset.shape)
    for k in range(len(eta)):
        for c in range(eta.shape[1]):
            eta[k, c] += offset[k, c]
    total = _cells(target.amounts, eta, by_eta, with_density)
    if eta.shape[1] > target.amounts.shape[1]:
        total += _judgement(target.plan, target.pattern, target.amounts.shape[1], eta, by_eta)
    gradient = _multiply(maps[2], _multiply(maps[3], by_eta.reshape(-1)))
    for k in range(len(point)):
        z, df = (point[k] - prior[0, k]) / prior[1, k], prior[2, k]
        gradient[k] -= (z * (df + 1) / (df + z**2) if df else z) / prior[1, k]
        if with_density:
            total -= (df + 1) / 2 * log1p(z**2 / df) if df else z**2 / 2
    return total, gradient


@_compiled
def gradients(points: Floats, target: Target) -> Floats:
    """The gradient of the log posterior at each point."""
    found = np.empty(points.shape)
    for row in range(len(points)):
        for k, slope in enumerate(log_posterior(points[row], target, row < 0)[1]):
            found[row, k] = slope
    return found


@_compiled
def _dense(matrix: Any, vector: Floats) -> Any:
    """A product in single precision, which halves the memory that the metric takes."""
    return matrix @ vector.astype(np.float32)


@_compiled
def transitions(
    point: Floats,
    target: Target,
    covariance: Any,
    momenta: Floats,
    sizes: Floats,
    steps: Ints,
    log_uniforms: Floats,
) -> tuple[Floats, float, int]:
    """A chain of HMC points, its mean acceptance probability, and its number of divergences."""
    chain, accepted, divergences = np.empty(momenta.shape), 0.0, 0
    density, gradient = log_posterior(point, target, len(steps) > 0)
    for turn in range(len(steps)):
        moved, momentum, size = point.copy(), momenta[turn].copy(), sizes[turn]
        reached, slope, gain = density, gradient, -density
        velocity = _dense(covariance, momentum)
        for k in range(len(point)):
            gain += momentum[k] * velocity[k] / 2
        for step in range(steps[turn]):
            for k in range(len(point)):
                momentum[k] += (size if step else size / 2) * slope[k]
            velocity = _dense(covariance, momentum)
            for k in range(len(point)):
                moved[k] += size * velocity[k]
            reached, slope = log_posterior(moved, target, step == steps[turn] - 1)
        for k in range(len(point)):
            momentum[k] += size / 2 * slope[k]
        velocity = _dense(covariance, momentum)
        for k in range(len(point)):
            gain -= momentum[k] * velocity[k] / 2
        gain += reached
        if not abs(gain) < _DIVERGENCE:
            divergences += 1
        else:
            accepted += exp(min(gain, 0.0))
            if log_uniforms[turn] < gain:
                point, density, gradient = moved, reached, slope
        for k in range(len(point)):
            chain[turn, k] = point[k]
    return chain, accepted / len(steps), divergences
