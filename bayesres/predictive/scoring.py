"""Setting a forecast beside what was later paid."""

from typing import Any, NamedTuple

import numpy as np

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.predictive.reserves import Reserves


class Outcome(NamedTuple):
    """By origin: what was paid after a valuation date, and in how many periods that is known."""

    amounts: Floats
    periods: Any

    def forecast(self, reserves: Reserves) -> Floats:
        """Draw x origin: the payments that the reserves put in those same periods."""
        cells = reserves.whole_periods().cells
        return np.asarray((cells * (np.arange(cells.shape[2]) < self.periods[:, None])).sum(axis=2))


def earlier(losses: Any, periods: int) -> Any:
    """A triangle or claims as they stood that many periods before their valuation date."""
    if isinstance(losses, Triangle):
        return losses.without_last(periods)
    return losses.at(losses.period_end(-periods))


def outcome(cut: Any, full: Any) -> Outcome:
    """What ``full`` shows was paid after ``cut``'s valuation date.

    For a triangle that means up to ``cut``'s last age, so that a tail is never scored.
    """
    if not isinstance(full, Triangle):
        later = full.paid_after(cut.valuation).to_numpy()
        found = Outcome(later.sum(axis=1), np.full(len(later), later.shape[1]))
    else:
        rows, ages = cut.shape
        steps = np.where(cut.future, full.incremental_values[:rows, :ages], 0.0).cumsum(axis=1)
        gains = full.cumulative_values[:rows, :ages] - cut.paid_to_date[:, None]
        paid = np.where(np.isnan(gains), steps, gains)
        known = cut.future & np.isfinite(paid)
        last = np.where(known, np.arange(ages), cut.latest_age[:, None]).max(axis=1)
        amounts = np.where(known.any(axis=1), paid[np.arange(rows), last], 0.0)
        found = Outcome(amounts, last - cut.latest_age)
    if not found.periods.any():
        raise InputError(
            f"{full.source}: no payment after {cut.valuation} can be scored; "
            "choose an earlier valuation, or give a file that holds the later run-off"
        )
    return found


def crps(draws: Floats, actual: Any) -> Any:
    """The continuous ranked probability score of draws along the first axis. Lower is better.

    It is E|X - actual| - E|X - X'| / 2, in the units of the amounts.
    """
    count = len(draws)
    spread = (2 * np.arange(count) - count + 1) @ np.sort(draws, axis=0) / count**2
    return np.abs(draws - actual).mean(axis=0) - spread


def percentile(draws: Floats, actual: float) -> float:
    """The share of draws below the outcome, those equal to it counting half."""
    tied = np.isclose(draws, actual, rtol=1e-12, atol=0)
    return float(((draws < actual) & ~tied).mean() + tied.mean() / 2)
