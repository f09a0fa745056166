"""Calendar arithmetic for claims: periods that end at the valuation date."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bayesres.arrays import Ints
from bayesres.errors import InputError
from bayesres.losses.periods import day_order, last_day, parse_period, period_label

Dates: TypeAlias = NDArray[np.datetime64]


def as_day(value: Any) -> np.datetime64:
    """A valuation date. A year, quarter or month (2019, 2019Q2, 2019-06) means its last day."""
    text = str(value).strip()
    period = parse_period(text, day_order(text) != "month")
    if period is None or period.kind in ("number", "fiscal") or day_order(text) == "either":
        raise InputError(f"cannot be sure of the valuation date {text!r}; write it like 2019-12-31")
    end = last_day(period.start + period.months - 1)
    return np.datetime64(end.replace(day=period.day or end.day), "D")


def month_end(dates: Any) -> Any:
    """The last day of each date's month."""
    return (dates.astype("M8[M]") + 1).astype("M8[D]") - 1


def month_numbers(dates: Any) -> Ints:
    """Each date's month, counted from January 1970."""
    return np.asarray(dates.astype("M8[M]").astype(np.int64))


def shift_months(day: np.datetime64, months: Any) -> Any:
    """The same day of the month that many months on; a month's end stays a month's end."""
    month = day.astype("M8[M]")
    end = month_end(month + months)
    if day == month_end(day):
        return end
    return np.minimum((month + months).astype("M8[D]") + (day - month.astype("M8[D]")), end)


def periods_after(valuation: np.datetime64, dates: Dates, period_months: int) -> Ints:
    """Number each date's period, so that period 0 ends on the valuation date."""
    months = (dates.astype("M8[M]") - valuation.astype("M8[M]")).astype(np.int64)
    months += dates > shift_months(valuation, months)
    return np.asarray(-(-months // period_months))


def origin_label(start: np.datetime64, period_months: int) -> str:
    """Name the period that starts on that day; by the day itself if it is not a month's first."""
    month = month_starting(start)
    return str(start) if month is None else period_label(month, period_months)


def month_starting(day: np.datetime64) -> int | None:
    """The month that starts on that day, counted from the year 0; None on any other day."""
    month = day.astype("M8[M]")
    return int(month.astype(np.int64)) + 1970 * 12 if month == day else None


def year_of(day: np.datetime64) -> int:
    """The calendar year."""
    return int(day.astype("M8[Y]").astype(np.int64)) + 1970
