"""Whether a model, fitted a year or two earlier, would have missed the last diagonals badly."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bayesres.errors import InputError
from bayesres.findings import Finding
from bayesres.losses.triangle import Triangle
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.scoring import outcome, percentile
from bayesres.review.wording import about, finding

Refit = Callable[[Triangle], Reserves]

#: Ratios of actual to forecast, either way round: for a warning, and for a serious finding.
_MISS, _BAD_MISS = 1.3, 2.5
#: The outcome must also lie in a tail of the forecast with less than this probability.
_TAIL, _FAR_TAIL = 0.005, 0.001
#: Ages that must be left once the diagonals are held out.
_FEWEST_AGES = 4


class _Miss(NamedTuple):
    ratio: float
    tail: float
    diagonals: int
    actual: float
    forecast: float


def missed_diagonals(
    triangle: Triangle, reserve: float, chain_ladder: Refit, model: Refit, is_slow: bool
) -> Iterator[Finding]:
    """Refit the model only where the chain ladder, which costs next to nothing, also misses.

    A slow model is refitted only for a miss that could be serious.
    """
    year = max(12 // triangle.development_months, 1)
    counts = [x for x in (year, 2 * year) if triangle.valuation_index + 1 - x >= _FEWEST_AGES]
    screened = [miss for x in counts if (miss := _miss(triangle, x, reserve, chain_ladder))]
    if not screened or max(screened).ratio < (_BAD_MISS if is_slow else _MISS):
        return
    if miss := _miss(triangle, max(screened).diagonals, reserve, model):
        diagonals = f"last {miss.diagonals} diagonals" if miss.diagonals > 1 else "last diagonal"
        material = abs(miss.actual - miss.forecast) > 0.25 * abs(reserve)
        yield finding(
            "missed-diagonals",
            miss.ratio > _BAD_MISS and miss.tail < _FAR_TAIL and material,
            f"Fitted without the {diagonals}, the model forecasts {about(miss.forecast)} there; "
            f"the outcome, {about(miss.actual)}, is outside its 99% interval. Settlement speed, "
            "inflation or a large loss may be the cause; run bayesres backtest, and consider "
            "another model or --exclude-diagonal.",
        )


def _miss(triangle: Triangle, diagonals: int, reserve: float, refit: Refit) -> _Miss | None:
    try:
        cut = triangle.without_last(diagonals)
        # Excluded cells and declared large losses are taken out of the outcome too.
        later = outcome(cut.modelled, triangle.modelled)
        draws = later.forecast(refit(cut).whole_periods()).sum(axis=1)
    except InputError:
        return None
    actual, forecast = float(later.amounts.sum()), float(np.median(draws))
    level, (low, high) = percentile(draws, actual), sorted((actual, forecast))
    ratio, tail = high / low if low > 0 else np.inf, min(level, 1 - level)
    if ratio > _MISS and tail < _TAIL and high - low > 0.05 * abs(reserve):
        return _Miss(ratio, tail, diagonals, actual, forecast)
    return None
