"""Statistics of draws, and how much they would move with another seed."""

from collections.abc import Callable

import numpy as np

from bayesres.arrays import Floats

_BATCHES = 40


def monte_carlo_error(draws: Floats, statistic: Callable[[Floats], float]) -> float:
    """The standard error of a statistic, by leaving out one run of draws at a time.

    Runs of neighbouring draws carry the sampler's autocorrelation with them, and a jackknife over
    long runs works for tail quantiles, which a single run is too short to estimate.
    """
    runs = np.array_split(np.arange(len(draws)), min(_BATCHES, len(draws)))
    values = [statistic(np.delete(draws, run, axis=0)) for run in runs]
    return float(np.sqrt((len(runs) - 1) * np.var(values)))


def tail_mean(draws: Floats, level: float) -> float:
    """The mean of the worst ``1 - level`` of the draws, the boundary draw counted in part."""
    threshold = np.quantile(draws, level, method="inverted_cdf")
    return float(threshold + np.maximum(draws - threshold, 0).mean() / (1 - level))


def tail_weights(draws: Floats, level: float) -> Floats:
    """The weights that :func:`tail_mean` gives the draws; ties at the boundary share equally."""
    threshold = np.quantile(draws, level, method="inverted_cdf")
    beyond, boundary = draws > threshold, draws == threshold
    count = len(draws) * (1 - level)
    return np.asarray((beyond + boundary * (count - beyond.sum()) / boundary.sum()) / count)
