"""The valuation date of dated transactions, where the user gives none."""

import numpy as np

from bayesres.losses.claim_dates import Dates, month_end
from bayesres.readers.questions import Question

# The last days of a month may be holidays.
_HOLIDAYS = 4
# A quiet spell up to the end of a period is chance if fewer events than this were expected in it.
_QUIET = 7


def default_valuation(
    events: Dates, last_accident: np.datetime64, name: str, whole_periods: bool
) -> tuple[np.datetime64, str]:
    """The date on which the data ends, and a note. A few stray late dates raise a question.

    With ``whole_periods``, sparse data is valued at the end of its year, half-year or quarter.
    """
    dates, counts = np.unique(events, return_counts=True)
    latest = dates[-1]
    if (end := _end_before_strays(dates, counts, last_accident)) is not None:
        day = _rounded(dates[: end + 1], counts[: end + 1], whole_periods)
        raise Question(
            f"{name}: the dates run to {dates[end]}, apart from {counts[end + 1 :].sum():,} as "
            f"late as {latest}; correct those, or give the valuation date with --valuation",
            {"valuation": str(day)},
        )
    day = _rounded(dates, counts, whole_periods)
    return day, f"Valued at {day}, as the latest date is {latest}; set it with --valuation."


def _rounded(dates: Dates, counts: np.ndarray, whole_periods: bool) -> np.datetime64:
    # Some files give only months.
    monthly = (dates == dates.astype("M8[M]")).all()
    latest: np.datetime64 = month_end(dates[-1]) if monthly else dates[-1]
    daily_rate = counts[dates > latest - 365].sum() / 365
    month = latest.astype("M8[M]")
    for months in (12, 6, 3, 1) if whole_periods else (1,):
        end: np.datetime64 = month_end(month + (-1 - month.astype(int)) % months)
        quiet = int((end - latest).astype(int))
        if quiet <= _HOLIDAYS or (whole_periods and quiet * daily_rate < _QUIET and quiet < 150):
            return end
    return latest


def _end_before_strays(
    dates: Dates, counts: np.ndarray, last_accident: np.datetime64
) -> int | None:
    """The position of the last date of the bulk, if far too few events follow it.

    At a constant rate, the events of two adjacent spans divide binomially by their lengths.
    """
    from scipy.special import bdtr

    days, total = dates.astype(np.int64), counts.cumsum()
    found, least = None, 1.0
    for end in range(len(dates) - 2, 2, -1):
        late = int(total[-1] - total[end])
        if late > np.clip(0.01 * total[-1], 3, 20) and end < len(dates) - 2:
            break
        start = min(int(np.searchsorted(total, total[end] - 20, side="right")) - 1, end - 3)
        gap = days[end + 1] - days[end]
        usual = np.median(np.diff(days[max(start, 0) : end + 1]))
        moves = gap > max(_HOLIDAYS, 2 * usual) and dates[-1] > month_end(dates[end])
        if start < 0 or not moves:
            continue
        after, before = days[-1] - days[end], days[end] - days[start]
        # Many claims on one late date share a placeholder, so they count as one event.
        late = 1 if end == len(dates) - 2 else late
        recent = int(total[end] - total[start])
        chance = bdtr(late, late + recent, after / (after + before))
        # A book in run-off thins out gradually, whereas an extract stops at once.
        yearly = total[end] - total[np.searchsorted(days, days[end] - 365)]
        abrupt = (before / (before + gap)) ** recent < (0.1 if late <= 3 else 1e-5)
        if not abrupt or recent / before < 0.2 * yearly / 365:
            continue
        running_off = dates[end] > last_accident + 365
        # A gap that opens just at a year's end is far less likely to be chance.
        at_year_end = (dates[end] + 7).astype("M8[Y]") > dates[end].astype("M8[Y]")
        limit = 0.02 if at_year_end else 1e-5
        if chance < min(least, 1e-12 * (after > 365) if running_off else limit):
            found, least = end, chance
    return found
