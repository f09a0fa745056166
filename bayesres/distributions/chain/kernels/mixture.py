"""Model IV's copula mixtures and their gradients. They follow ``distributions/copulas.py``.

A triangle's mixture is six numbers: Clayton's, Gumbel's and Frank's distance from independence,
and then their weights. A family that is left out has no weight.
"""

import math

import numba
import numpy as np

from bayesres.arrays import Floats, Ints
from bayesres.distributions.chain.kernels.linear import compiled
from bayesres.distributions.chain.kernels.normal import NORMAL, diagonal_chain

_NEAR_ZERO = 1e-10
# Beyond this score, a normal tail probability underflows.
_FURTHEST = 35.0


def augmented(
    parameters: Floats, value: Floats, seen: Floats, loading: Floats, gap: Floats, settings: Ints
) -> tuple[float, Floats, Floats]:
    """Model I's likelihood times the copula densities of whole vectors.

    The parameters are the factors, the standard deviations, each triangle's mixture and the noise
    in the unseen entries. The settings are the first ratio's position and the number of triangles.
    """
    (origins, size), first, triangles = value.shape, settings[0], settings[1]
    steps, gradient = (size - 1) // triangles, np.zeros(len(parameters))
    total, d_value = diagonal_chain(parameters, value, seen, loading, gap, NORMAL, gradient)
    mixtures, d_mixtures = np.zeros((triangles, 6)), np.zeros((triangles, 6))
    tables, work = np.zeros((triangles, 3, steps + 1)), np.zeros((9, steps))
    for triangle in range(triangles):
        for place in range(6):
            mixtures[triangle, place] = parameters[2 * size + 6 * triangle + place]
        _fill_tables(mixtures[triangle, 1], tables[triangle])
    scores, d_scores, start = np.zeros(size), np.zeros(size), 2 * size + 6 * triangles
    for origin in range(origins):
        count, shortfall, variance = 0, gap[origin], 1e-300
        for entry in range(size):
            factor, sd = parameters[entry], parameters[size + entry]
            if seen[origin, entry]:
                scores[entry] = (value[origin, entry] - factor) / sd
                count += 1
            else:
                scores[entry] = parameters[start + entry - count]
                shortfall -= loading[origin, entry] * (factor + sd * scores[entry])
                variance += (loading[origin, entry] * sd) ** 2
        for entry in range(count, size):
            scores[entry] += (
                loading[origin, entry] * parameters[size + entry] * shortfall / variance
            )
        for triangle in range(triangles):
            for step in range(steps):
                work[0, step] = scores[first + triangle + step * triangles]
            total += _mixture(mixtures[triangle], tables[triangle], work, d_mixtures[triangle])
            for step in range(steps):
                d_scores[first + triangle + step * triangles] = work[1, step]
        d_shortfall = 0.0
        for entry in range(count, size):
            effect = loading[origin, entry] * parameters[size + entry]
            d_shortfall += d_scores[entry] * effect / variance
        for entry in range(count):
            d_value[origin, entry] += d_scores[entry] / parameters[size + entry]
            gradient[entry] -= d_scores[entry] / parameters[size + entry]
            gradient[size + entry] -= d_scores[entry] * scores[entry] / parameters[size + entry]
        for entry in range(count, size):
            weight, noise = loading[origin, entry], parameters[start + entry - count]
            gradient[start + entry - count] = (
                d_scores[entry] - weight * parameters[size + entry] * d_shortfall
            )
            gradient[entry] -= weight * d_shortfall
            d_effect = d_scores[entry] * shortfall / variance
            gradient[size + entry] += weight * (
                d_effect - d_shortfall * (2 * scores[entry] - noise)
            )
        start += size - count
    for triangle in range(triangles):
        for place in range(6):
            gradient[2 * size + 6 * triangle + place] = d_mixtures[triangle, place]
    return total, gradient, d_value


@numba.njit(cache=True, error_model="numpy")  # type: ignore[untyped-decorator]
def log_mixtures(mixtures: Floats, scores: Floats) -> Floats:
    """Draw x point x triangle log densities, from draw x point x triangle x step normal scores."""
    draws, points, triangles, steps = scores.shape
    found, table = np.zeros((draws, points, triangles)), np.zeros((3, steps + 1))
    work, unused = np.zeros((9, steps)), np.zeros(6)
    for draw in range(draws):
        for triangle in range(triangles):
            _fill_tables(mixtures[draw, triangle, 1], table)
            for point in range(points):
                for step in range(steps):
                    work[0, step] = scores[draw, point, triangle, step]
                found[draw, point, triangle] = _mixture(
                    mixtures[draw, triangle], table, work, unused
                )
    return found


@compiled
def _fill_tables(gumbel: float, table: Floats) -> None:
    """Polynomial coefficients: Gumbel's, their derivatives for 1 - 1 / theta, and Frank's."""
    steps, excess = table.shape[1] - 1, gumbel / (1 + gumbel)
    for term in range(steps + 1):
        table[0, term], table[1, term], table[2, term] = term == 1, 0.0, term == 0
    for order in range(1, steps):
        for term in range(order + 1, 0, -1):
            kept = order - term + term * excess
            table[1, term] = table[1, term - 1] + kept * table[1, term] + term * table[0, term]
            table[0, term] = table[0, term - 1] + kept * table[0, term]
        for term in range(order - 1, 0, -1):
            table[2, term] = (term + 1) * table[2, term] + (order - term) * table[2, term - 1]


@compiled
def _mixture(mixture: Floats, table: Floats, work: Floats, d_mixture: Floats) -> float:
    """The log density at the scores in ``work[0]``, whose derivatives are left in ``work[1]``."""
    logs, uniforms = work[2], work[3]
    for step in range(len(logs)):
        score = min(max(work[0, step], -_FURTHEST), _FURTHEST)
        tail = math.erfc(abs(score) / math.sqrt(2)) / 2
        logs[step] = np.log(tail) if score < 0 else np.log1p(-tail)
        uniforms[step] = tail if score < 0 else 1 - tail
    absent = (-np.inf, 0.0)
    families = (
        _clayton(max(mixture[0], _NEAR_ZERO), logs, work[4]) if mixture[3] else absent,
        _gumbel(1 + mixture[1], table, logs, work[5], work[7]) if mixture[4] else absent,
        _frank(max(mixture[2], _NEAR_ZERO), table, uniforms, work[6]) if mixture[5] else absent,
    )
    top, total = max(families[0][0], families[1][0], families[2][0]), 0.0
    for family in range(3):
        total += mixture[3 + family] * np.exp(families[family][0] - top)
    for step in range(len(logs)):
        work[1, step] = 0.0
        work[8, step] = np.exp(-(work[0, step] ** 2) / 2) / math.sqrt(2 * np.pi) / uniforms[step]
    for family in range(3):
        d_weight = np.exp(families[family][0] - top) / total
        share = mixture[3 + family] * d_weight
        d_mixture[3 + family] += d_weight
        if share:
            d_mixture[family] += share * families[family][1]
            for step in range(len(logs)):
                work[1, step] += share * work[4 + family, step] * work[8, step]
    return float(top + np.log(total))


# Each family gives its log density and the derivative for theta, and fills in those for the logs.


@compiled
def _clayton(theta: float, logs: Floats, d_logs: Floats) -> tuple[float, float]:
    size, top, density, d_theta = len(logs), 0.0, 0.0, 0.0
    for step in range(size):
        top = max(top, -theta * logs[step])
    # The base is 1 + sum(u ** -theta - 1), which is exp(top) * (1 + rest).
    least = np.expm1(-top)
    rest = least
    for step in range(size):
        d_logs[step] = np.expm1(-theta * logs[step] - top)
        rest += d_logs[step] - least
        density += np.log1p(step * theta) - (1 + theta) * logs[step]
        d_theta += step / (1 + step * theta) - logs[step]
    log_base, power = top + np.log1p(rest), size + 1 / theta
    for step in range(size):
        share = (1 + d_logs[step]) / (1 + rest)
        d_theta += power * logs[step] * share
        d_logs[step] = power * theta * share - 1 - theta
    return density - power * log_base, d_theta + log_base / theta**2


@compiled
def _gumbel(
    theta: float, table: Floats, logs: Floats, d_logs: Floats, log_logs: Floats
) -> tuple[float, float]:
    size, top, total, weighted, density, d_theta = len(logs), -np.inf, 0.0, 0.0, 0.0, 0.0
    for step in range(size):
        log_logs[step] = np.log(-logs[step])
        top = max(top, log_logs[step])
    for step in range(size):
        d_logs[step] = np.exp(theta * (log_logs[step] - top))
        total += d_logs[step]
        weighted += d_logs[step] * log_logs[step]
        density += (theta - 1) * log_logs[step] - logs[step]
        d_theta += log_logs[step]
    log_norm = top + np.log(total) / theta
    norm, polynomial, degree, d_excess = np.exp(log_norm), 0.0, 0.0, 0.0
    for term in range(size, 0, -1):
        polynomial = (polynomial + table[0, term]) * norm / theta
        degree = (degree + term * table[0, term]) * norm / theta
        d_excess = (d_excess + table[1, term]) * norm / theta
    d_log_norm = degree / polynomial - norm - size * theta
    for step in range(size):
        d_logs[step] = (theta - 1 + d_log_norm * d_logs[step] / total) / logs[step] - 1
    density += size * (np.log(theta) - theta * log_norm) - norm + np.log(polynomial)
    d_theta += (size - degree / polynomial + d_log_norm * (weighted / total - log_norm)) / theta
    return density, d_theta - size * log_norm + d_excess / polynomial / theta**2


@compiled
def _frank(theta: float, table: Floats, uniforms: Floats, d_logs: Floats) -> tuple[float, float]:
    size, grown = len(uniforms), np.expm1(theta)
    log_reach = -np.log1p(1 / grown)
    log_product, d_product, total = -(size - 1) * log_reach, -(size - 1) / grown, 0.0
    for step in range(size):
        odds = 1 / np.expm1(theta * uniforms[step])
        log_product -= np.log1p(odds)
        d_logs[step] = uniforms[step] * odds
        d_product += d_logs[step]
        total += uniforms[step]
    product, rest, polynomial, degree = np.exp(log_product), -np.expm1(log_product), 0.0, 0.0
    for term in range(size - 1, -1, -1):
        polynomial = polynomial * product + table[2, term]
        degree = degree * product + term * table[2, term]
    d_log_product = degree / polynomial + size * product / rest
    for step in range(size):
        d_logs[step] = theta * (d_log_product * d_logs[step] - uniforms[step])
    density = (size - 1) * (np.log(theta) - log_reach) - theta * total
    d_theta = (size - 1) * (1 / theta - 1 / grown) - total + d_log_product * d_product
    return density + np.log(polynomial) - size * np.log(rest), d_theta
