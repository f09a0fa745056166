"""Normal scores of amounts and delays, and their inverses, precise far into both tails."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.composite import Scaled
from bayesres.distributions.gamma import Gamma
from bayesres.distributions.gamma_table import quantile_at_score
from bayesres.distributions.line import Line, LogLine
from bayesres.distributions.normal import Normal

# Scores stop here, just before the tail's probability underflows.
_MAX_SCORE = 36.0
_MIN_PROBABILITY = float(special.ndtr(-_MAX_SCORE))
_GRID = 64
_erfcinv = ops.either("erfcinv", special.erfcinv)


def _ndtri(probability: Tensor) -> Tensor:
    if not ops.symbolic(probability):
        return special.ndtri(np.maximum(probability, _MIN_PROBABILITY))
    return -np.sqrt(2) * _erfcinv(2 * probability.clip(_MIN_PROBABILITY, 1 - 1e-12))


def _score(below: Tensor, above: Callable[[Callable[[Any], Any]], Tensor]) -> Tensor:
    """The score from whichever tail keeps its digits. ``above`` takes a selector of entries."""
    far = below > 0.999
    if ops.symbolic(below):
        return ops.where(far, -_ndtri(above(lambda x: x)), _ndtri(below))
    score = _ndtri(below)
    score[far] = -_ndtri(above(lambda x: np.broadcast_to(x, far.shape)[far]))
    return score


def _exact(law: Line, x: Tensor) -> Tensor:
    return _score(law.line_cdf(x), lambda own: ops.exp(law.mapped(own).line_log_survival(own(x))))


def normal_score(law: Scaled, amount: Tensor) -> Tensor:
    """The standard normal quantile of each amount's percentile."""
    errors, x = law.law, ops.log(amount) - law.location
    if isinstance(errors, Normal):
        return (x - errors.location) / errors.sd
    many = not ops.symbolic(x) and x.ndim == 2 and x.shape[1] > 2 * _GRID
    return _interpolated(errors, x) if many and errors.shape()[1:] == (1,) else _exact(errors, x)


def _interpolated(law: Line, x: Floats) -> Floats:
    """Cubic Hermite interpolation for each draw, since incomplete functions are slow."""
    low = x.min(axis=1, keepdims=True)
    step = (x.max(axis=1, keepdims=True) - low) / (_GRID - 1.001) + 1e-9
    grid = low + step * np.arange(_GRID)
    value = _exact(law, grid)
    slope = step * np.exp(law.log_kernel(grid) + law.log_constant() - Normal().logpdf(value))
    rise, start, end = np.diff(value), slope[:, :-1], slope[:, 1:]
    place = (x - low) / step
    cell = place.astype(np.int64)
    within = place - cell
    cell += np.arange(len(cell))[:, None] * (_GRID - 1)
    score = np.zeros(cell.shape)
    for term in (start + end - 2 * rise, 3 * rise - 2 * start - end, start, value[:, :-1]):
        score = score * within + term.take(cell, mode="clip")
    return score


def interval_score(law: LogLine, before: Tensor, after: Tensor) -> tuple[Tensor, Tensor]:
    """The score at the middle of an interval's probability, and the log of that probability."""
    before, after = law.cumulative_hazard(before), law.cumulative_hazard(after)
    within = ops.maximum(-ops.expm1(before - after), 1e-300)
    hazard = before - ops.log1p(-within / 2)
    return _score(-ops.expm1(-hazard), lambda own: ops.exp(-own(hazard))), ops.log(within) - before


def at_normal_score(law: LogLine, score: Floats) -> Floats:
    """The value that has each of a vector of normal scores."""
    errors, location = (law.law, law.location) if isinstance(law, Scaled) else (law, 0.0)
    if isinstance(errors, Normal):
        return np.asarray(np.exp(location + errors.location + errors.sd * score))
    score = np.clip(score, -_MAX_SCORE - 1, _MAX_SCORE + 1)
    if isinstance(errors, Gamma):
        ratio = quantile_at_score(np.broadcast_to(errors.p, score.shape), score)
        return np.asarray(ratio * errors.p * errors.b * np.exp(location))
    x, (low, high) = np.empty(len(score)), map(np.flatnonzero, (score < 0, score >= 0))
    x[low] = errors.take(low).line_quantile(special.ndtr(score[low]))
    x[high] = errors.take(high).line_inverse_survival(special.log_ndtr(-score[high]))
    return np.asarray(np.exp(np.minimum(location + x, 300)))
