"""The log-likelihood of Models I to III, and its gradient. It follows ``conditioning.py``.

The parameters are the factors, the standard deviations, those of the correlations, and last the
concentration or the correlation between origins, if there is one. The settings are the numbers
that name the form of the correlations and the law of the origins. A kernel also returns the
derivatives for the seen values, some of which are parameters if cells are excluded.
"""

import math

import numpy as np

from bayesres.arrays import Floats, Ints
from bayesres.distributions.chain.kernels.linear import (
    compiled,
    factorise,
    factorise_back,
    whiten,
    whiten_back,
)

#: Forms of the correlations: none, three lags, partial correlations, or a given Cholesky factor.
FORMS = ("none", "lags", "partial", "root")
NONE, LAGS, PARTIAL, ROOT = range(len(FORMS))
#: Laws of the origins: normal; t as a whole; t in one or in two blocks of ratios; or linked.
LAWS = ("normal", "pooled", "one block", "two blocks", "linked")
NORMAL, POOLED, ONE_BLOCK, TWO_BLOCKS, LINKED = range(len(LAWS))
_LOG_TWO_PI = math.log(2 * math.pi)


def uncorrelated(
    parameters: Floats, value: Floats, seen: Floats, loading: Floats, gap: Floats, settings: Ints
) -> tuple[float, Floats, Floats]:
    """Models I and III, whose covariance root is diagonal."""
    gradient = np.zeros(len(parameters))
    total, d_value = diagonal_chain(parameters, value, seen, loading, gap, settings[1], gradient)
    return total, gradient, d_value


@compiled
def diagonal_chain(
    parameters: Floats,
    value: Floats,
    seen: Floats,
    loading: Floats,
    gap: Floats,
    law: int,
    gradient: Floats,
) -> tuple[float, Floats]:
    """The log-likelihood with no correlations, and ``d_value``. It adds to ``gradient``."""
    size = value.shape[1]
    root, d_root = np.zeros((size, size)), np.zeros((size, size))
    for entry in range(size):
        root[entry, entry] = parameters[size + entry]
    total, counts, parts = _condition(parameters, root, 0, value, seen, loading, gap)
    d_parts = np.zeros(parts.shape)
    total += _separate_origins(parts, counts, law, parameters, d_parts, gradient)
    _condition_back(root, 0, loading, counts, parts, d_parts, d_root, gradient)
    for entry in range(size):
        gradient[size + entry] += d_root[entry, entry]
    return total, d_parts[0]


def correlated(
    parameters: Floats, value: Floats, seen: Floats, loading: Floats, gap: Floats, settings: Ints
) -> tuple[float, Floats, Floats]:
    """Happ and Wüthrich's model and Model II."""
    size, form, law = value.shape[1], settings[0], settings[1]
    gradient, band = np.zeros(len(parameters)), 3 if form == LAGS else size
    unit = _correlation_root(form, parameters, size)
    root, d_root = np.zeros((size, size)), np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            root[row, column] = parameters[size + row] * unit[row, column]
    total, counts, parts = _condition(parameters, root, band, value, seen, loading, gap)
    d_parts = np.zeros(parts.shape)
    if law == LINKED:
        total += _linked_origins(parts, counts, parameters[-1], d_parts, gradient)
    else:
        total += _separate_origins(parts, counts, law, parameters, d_parts, gradient)
    _condition_back(root, band, loading, counts, parts, d_parts, d_root, gradient)
    for row in range(size):
        for column in range(row + 1):
            gradient[size + row] += d_root[row, column] * unit[row, column]
            d_root[row, column] *= parameters[size + row]
    _correlation_root_back(form, parameters, unit, d_root, gradient)
    return total, gradient, d_parts[0]


@compiled
def _lag_cell(step: int, lag: int) -> tuple[int, int]:
    paid, incurred = 2 * (step + lag) - 1, 2 * step
    return max(paid, incurred), min(paid, incurred)


@compiled
def _correlation_root(form: int, parameters: Floats, size: int) -> Floats:
    unit, place = np.zeros((size, size)), 2 * size
    for row in range(size):
        unit[row, row] = 1.0
        for column in range(row + 1):
            if form == ROOT:
                unit[row, column] = parameters[place + row * size + column]
            elif form == PARTIAL and column < row:
                partial = 2 * parameters[place + row * (row - 1) // 2 + column] - 1
                unit[row, column] = partial * unit[row, row]
                unit[row, row] *= np.sqrt(1 - partial**2)
    if form == LAGS:
        for lag in range(3):
            for step in range(1, size // 2 + 1 - lag):
                unit[_lag_cell(step, lag)] = parameters[place + lag]
        factorise(unit)
    return unit


@compiled
def _correlation_root_back(
    form: int, parameters: Floats, unit: Floats, d_unit: Floats, gradient: Floats
) -> None:
    size = len(unit)
    if form == LAGS:
        factorise_back(unit, d_unit)
        for lag in range(3):
            for step in range(1, size // 2 + 1 - lag):
                gradient[2 * size + lag] += d_unit[_lag_cell(step, lag)]
        return
    for row in range(size):
        left_over, to_the_right = unit[row, row], 0.0
        for column in range(row, -1, -1):
            if form == ROOT:
                gradient[2 * size + row * size + column] = d_unit[row, column]
            elif column < row:
                place = 2 * size + row * (row - 1) // 2 + column
                partial = 2 * parameters[place] - 1
                left_over /= np.sqrt(1 - partial**2)
                shrinking = to_the_right * partial / (1 - partial**2)
                gradient[place] = 2 * (d_unit[row, column] * left_over - shrinking)
            to_the_right += d_unit[row, column] * unit[row, column]


@compiled
def _condition(
    factor: Floats,
    root: Floats,
    band: int,
    value: Floats,
    seen: Floats,
    loading: Floats,
    gap: Floats,
) -> tuple[float, Ints, Floats]:
    """The log Jacobian, each origin's number of seen entries, and three origin x entry arrays.

    These are the innovations; what each adds to the gap; and, in the first two columns of the
    third, the gap less its mean and whether there is a gap.
    """
    origins, size = value.shape
    total, counts, parts = 0.0, np.zeros(origins, np.int64), np.zeros((3, origins, size))
    for origin in range(origins):
        parts[2, origin, 0] = gap[origin]
        for entry in range(size):
            weight = loading[origin, entry]
            if seen[origin, entry]:
                counts[origin] += 1
                parts[0, origin, entry] = value[origin, entry] - factor[entry]
            elif weight:
                parts[2, origin, 0] -= weight * factor[entry]
                parts[2, origin, 1] = 1.0
                for column in range(max(entry - band, 0), entry + 1):
                    parts[1, origin, column] += weight * root[entry, column]
        total += whiten(root, band, parts[0, origin], counts[origin])
    return total, counts, parts


@compiled
def _condition_back(
    root: Floats,
    band: int,
    loading: Floats,
    counts: Ints,
    parts: Floats,
    d_parts: Floats,
    d_root: Floats,
    d_factor: Floats,
) -> None:
    for origin in range(len(counts)):
        whiten_back(root, band, parts[0, origin], counts[origin], d_parts[0, origin], d_root)
        for entry in range(counts[origin]):
            d_factor[entry] -= d_parts[0, origin, entry]
        for entry in range(counts[origin], len(root)):
            weight = loading[origin, entry]
            d_factor[entry] -= weight * d_parts[2, origin, 0]
            for column in range(max(entry - band, 0), entry + 1):
                d_root[entry, column] += weight * d_parts[1, origin, column]


@compiled
def _block(law: int, entry: int) -> int:
    """Which of the two t blocks an entry is in; 2 if it is normal."""
    if law == NORMAL:
        return 2
    return 1 if law == TWO_BLOCKS and entry > 0 and entry % 2 == 0 else 0


@compiled
def _digamma(value: float) -> float:
    # Numba has none. This difference is good to ten digits, and only steers the sampler.
    return (math.lgamma(value * (1 + 1e-5)) - math.lgamma(value * (1 - 1e-5))) / (2e-5 * value)


@compiled
def _separate_origins(
    parts: Floats, counts: Ints, law: int, parameters: Floats, d_parts: Floats, gradient: Floats
) -> float:
    total, size, concentration = 0.0, parts.shape[2], parameters[-1]
    gap_block = 0 if law == POOLED else 2
    for origin in range(len(counts)):
        members, squares, slope = np.zeros(3), np.zeros(3), np.zeros(3)
        shortfall, variance = parts[2, origin, 0], 1 - parts[2, origin, 1]
        for entry in range(counts[origin]):
            members[_block(law, entry)] += 1
            squares[_block(law, entry)] += parts[0, origin, entry] ** 2
            shortfall -= parts[1, origin, entry] * parts[0, origin, entry]
        for entry in range(counts[origin], size):
            variance += parts[1, origin, entry] ** 2
        members[gap_block] += parts[2, origin, 1]
        squares[gap_block] += shortfall**2 / variance
        total -= (np.log(variance) + squares[2] + members[2] * _LOG_TWO_PI) / 2
        slope[2] = -1.0  # Twice the derivative for a block's sum of squares.
        for block in range(2):
            if members[block]:
                before, after = concentration / 2 + 1, (concentration + members[block]) / 2 + 1
                stretch = np.log1p(squares[block] / concentration)
                total += math.lgamma(after) - math.lgamma(before) - after * stretch
                total -= members[block] / 2 * np.log(np.pi * concentration)
                slope[block] = -2 * after / (concentration + squares[block])
                pull = (members[block] + slope[block] * squares[block]) / concentration
                gradient[-1] += (_digamma(after) - _digamma(before) - stretch - pull) / 2
        d_shortfall = slope[gap_block] * shortfall / variance
        d_parts[2, origin, 0] = d_shortfall
        for entry in range(counts[origin]):
            own = slope[_block(law, entry)] * parts[0, origin, entry]
            d_parts[0, origin, entry] = own - d_shortfall * parts[1, origin, entry]
            d_parts[1, origin, entry] = -d_shortfall * parts[0, origin, entry]
        for entry in range(counts[origin], size):
            share = parts[1, origin, entry] / variance
            d_parts[1, origin, entry] = -share * (1 + d_shortfall * shortfall)
    return total


@compiled
def _linked_origins(
    parts: Floats, counts: Ints, link: float, d_parts: Floats, gradient: Floats
) -> float:
    """Each column of innovations is an autoregression over origins, seen down to some row."""
    origins, size = len(counts), parts.shape[2]
    total, own = 0.0, 1 - link**2
    power, d_power = np.ones(2 * origins + 1), np.zeros(2 * origins + 1)
    for order in range(1, len(power)):
        power[order], d_power[order] = link * power[order - 1], order * power[order - 1]
    last = np.zeros(size, np.int64)
    shortfall, root = np.zeros(origins), np.zeros((origins, origins))
    for row in range(origins):
        shortfall[row], root[row, row] = parts[2, row, 0], 1 - parts[2, row, 1]
        total -= (counts[row] + parts[2, row, 1]) * _LOG_TWO_PI / 2
        for entry in range(counts[row]):
            last[entry] = row
            if row == 0:
                total -= parts[0, 0, entry] ** 2 / 2
                d_parts[0, 0, entry] -= parts[0, 0, entry]
                continue
            pull = (parts[0, row, entry] - link * parts[0, row - 1, entry]) / own
            total -= (pull**2 * own + np.log(own)) / 2
            d_parts[0, row, entry] -= pull
            d_parts[0, row - 1, entry] += link * pull
            gradient[-1] += pull * parts[0, row - 1, entry] + link * (1 / own - pull**2)
    for row in range(origins):
        for entry in range(size):
            # An entry that no origin has shown has a zero innovation, and nothing to condition on.
            known, start = entry < counts[0], min(row, last[entry])
            shortfall[row] -= parts[1, row, entry] * power[row - start] * parts[0, start, entry]
            for other in range(start + known, row + 1):
                shared = power[row - other] - known * power[row + other - 2 * start]
                root[row, other] += parts[1, row, entry] * parts[1, other, entry] * shared
    factorise(root)
    total += whiten(root, origins, shortfall, origins)
    d_shortfall, d_root = np.zeros(origins), np.zeros((origins, origins))
    for row in range(origins):
        total -= shortfall[row] ** 2 / 2
        d_shortfall[row] = -shortfall[row]
    whiten_back(root, origins, shortfall, origins, d_shortfall, d_root)
    factorise_back(root, d_root)
    for row in range(origins):
        d_parts[2, row, 0] = d_shortfall[row]
        for entry in range(size):
            known, start = entry < counts[0], min(row, last[entry])
            effect, innovation = parts[1, row, entry], parts[0, start, entry]
            d_parts[1, row, entry] -= d_shortfall[row] * power[row - start] * innovation
            d_parts[0, start, entry] -= d_shortfall[row] * power[row - start] * effect
            gradient[-1] -= d_shortfall[row] * d_power[row - start] * effect * innovation
            for other in range(start + known, row + 1):
                near, far = row - other, row + other - 2 * start
                shared = d_root[row, other] * (power[near] - known * power[far])
                d_parts[1, row, entry] += shared * parts[1, other, entry]
                d_parts[1, other, entry] += shared * effect
                both = d_root[row, other] * effect * parts[1, other, entry]
                gradient[-1] += both * (d_power[near] - known * d_power[far])
    return total
