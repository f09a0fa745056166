"""Statistics of draws, and how much they would move with another seed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from bayesres.arrays import Floats

_RUNS = 32


def monte_carlo_error(draws: Floats, statistic: Callable[[Floats], Any]) -> Any:
    """The standard error of a statistic, from its spread over balanced halves of the draws.

    Each half is made of runs of neighbouring draws, which carry the sampler's autocorrelation
    with them. A half is long enough for tail quantiles, which a single run is not.
    """
    if len(draws) < 4:
        return np.nan
    runs = min(_RUNS, 2 ** int(np.log2(len(draws))))
    halves = hadamard(runs)[1:, np.arange(len(draws)) * runs // len(draws)] > 0
    gaps = [statistic(draws[half]) - statistic(draws[~half]) for half in halves]
    return np.sqrt(np.mean(np.square(gaps), axis=0)) / 2


def tail_mean(draws: Floats, level: float) -> float:
    """The mean of the worst ``1 - level`` of the draws, the boundary draw counted in part."""
    threshold = np.quantile(draws, level, method="inverted_cdf")
    return float(threshold + np.maximum(draws - threshold, 0).mean() / (1 - level))


def tail_measures(draws: Floats, levels: Floats) -> Floats:
    """Level x (VaR, TVaR), from one sort."""
    ordered = np.sort(draws)
    ranks = np.arange(len(draws) + 1)
    beyond = np.append(ordered[::-1].cumsum()[::-1], 0.0)
    value_at_risk = np.interp(levels * (len(draws) - 1), ranks[:-1], ordered)
    tail = np.interp(levels * len(draws), ranks, beyond) / (len(draws) * (1 - levels))
    return np.column_stack([value_at_risk, tail])


def tail_weights(draws: Floats, level: float) -> Floats:
    """The weights that :func:`tail_mean` gives the draws; ties at the boundary share equally."""
    threshold = np.quantile(draws, level, method="inverted_cdf")
    beyond, boundary = draws > threshold, draws == threshold
    count = len(draws) * (1 - level)
    return np.asarray((beyond + boundary * (count - beyond.sum()) / boundary.sum()) / count)
