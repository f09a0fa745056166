"""From development labels, in any of their forms, to ages in months."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesres.arrays import Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.periods import GRAIN_NAMES, GRAINS
from bayesres.readers.cells import Place, shown
from bayesres.readers.entries import Entries
from bayesres.readers.labels import (
    Age,
    Origins,
    check_spacing,
    is_dated,
    parse_age,
    parse_periods,
    usual_step,
)
from bayesres.readers.names import period_months, role
from bayesres.readers.questions import Question


class Development(NamedTuple):
    """Each entry's age in months, from the start of its origin to the end of its period.

    Attributes
    ----------
    step
        The months in a development step, where ages count steps and so leave no choice.
    first_label
        What the file calls the first age, 0 or 1; None if it counts months.
    """

    months: Ints
    origin_months: int
    start_month: int | None
    step: int | None
    first_label: int | None
    note: str


def read_development(
    entries: Entries, chosen: Ints, origins: Origins, rows: Ints, paid: Floats
) -> Development:
    """Read the development labels of some entries, whose origins are at ``rows``."""
    labels, at, place = entries.labels("development", chosen)
    if sum(map(is_dated, labels)) > len(labels) / 2:
        return _from_calendar(entries, labels, at, place, origins, rows)
    numbers, unit = _ages(labels, place)
    heading = entries.headings.get("development", "")
    unit = unit or period_months(heading)
    step = usual_step(numbers.tolist()) or (numbers[0] if numbers[0] in (3, 6, 12) else 1)
    if step == 1:
        _whole(numbers, labels, place)
        check_spacing(numbers.astype(int), 1, labels, place)
        ages = numbers.astype(int)[at]
        # One 0 among ages from 1 would move every amount, and the valuation, a period on.
        zero, one = (rows[(ages == age) & ~np.isnan(paid)] for age in (0, 1))
        if len(zero) == 1 and len(one) > 2 and zero[0] < one.max() == rows.max():
            raise InputError(
                f"{place(int(numbers.argmin()))}: only one origin has an age 0; correct it, or "
                "give every origin one"
            )
        return _from_steps(entries, ages, unit, origins, rows, paid, role(heading) == "calendar")
    scale = 12 if step < 1 else 3 if unit == 3 and step in (2, 4) else 1
    months = _whole(numbers * scale, labels, place)[at]
    # Age 0 is the first period, unless it is an empty column that precedes it.
    known = ~np.isnan(paid)
    newest = months[known & (rows == rows[known].max())]
    opening = not paid[known & (months == 0)].any() and newest.max() > 0
    length = round(step * scale)
    if months.min() == 0 and not opening:
        months = months + length
    origin_months = origins.months or _origin_length(entries, length, rows, months // length, paid)
    note = f"Ages are in {'years' if scale == 12 else 'quarters' if scale == 3 else 'months'}."
    return Development(months, origin_months, origins.start_month, None, None, note)


def _ages(labels: Sequence[str], place: Place) -> tuple[Floats, int | None]:
    ages: list[Age] = []
    for at, label in enumerate(labels):
        age = parse_age(label)
        if age is None or (ages and age.unit != ages[0].unit):
            raise InputError(
                f"{place(at)}: {shown(label)} is not a development age like the others; give "
                "ages such as 1, 2, 3 or 12, 24, 36"
            )
        ages.append(age)
    return np.array([age.number for age in ages]), ages[0].unit


def _whole(numbers: Floats, labels: Sequence[str], place: Place) -> Ints:
    off = np.abs(numbers - numbers.round()) > 0.05
    if off.any():
        at = int(off.argmax())
        raise InputError(f"{place(at)}: {shown(labels[at])} is not a whole period; correct it")
    return numbers.round().astype(np.int64)


def _from_steps(
    entries: Entries,
    ages: Ints,
    unit: int | None,
    origins: Origins,
    rows: Ints,
    paid: Floats,
    headed_calendar: bool,
) -> Development:
    """Ages that count development steps, whose length the labels may not give."""
    first, note = min(int(ages.min()), 1), ""
    if origins.first.kind == "number":
        # Numbered calendar periods: each origin starts under its own number.
        lags = ages - rows - origins.first.start
        # Zeros before each origin's start may be real, so it takes more of them to tell.
        stepped = any(
            len(set(rows[used & (lags == 0)])) >= max(0.75 * len(set(rows[used])), least)
            and not (lags[used] < 0).any()
            for used, least in ((~np.isnan(paid), 2), (np.nan_to_num(paid) != 0, 5))
        )
        if headed_calendar or (stepped and ages.min() == origins.first.start):
            ages, first, note = lags + 1, 1, "Development is by calendar period."
    columns = ages - first
    stated = GRAINS.get(entries.layout.development_period or "")
    if origins.months is None:
        step = stated or unit
        length = _origin_length(entries, step, rows, columns, paid)
        step = step or length // _steps_in_origin(entries, length, rows, columns, paid)
    else:
        length = origins.months
        step = stated or (unit if unit and unit < length else None)
        step = step or length // _steps_in_origin(entries, length, rows, columns, paid)
    if length % step:
        raise InputError(
            f"{entries.name}: development steps cannot be longer than the origins, which are by "
            f"{GRAIN_NAMES[length]}; correct --development-period or --origin-period"
        )
    note = note or f"Ages count {GRAIN_NAMES[step]}s from {first}."
    if origins.months is None and not (stated or unit):
        note += f" Origins have no dates, and were taken as {GRAIN_NAMES[length]}s."
    return Development((columns + 1) * step, length, origins.start_month, step, first, note)


def _origin_length(
    entries: Entries, step: int | None, rows: Ints, columns: Ints, paid: Floats
) -> int:
    """The months in an origin that is only numbered."""
    named = period_months(entries.headings.get("origin", ""))
    if step not in GRAIN_NAMES or step is None:
        return named or 12
    if named and named >= step:
        return named
    return step * _steps_in_origin(entries, 12 // step, rows, columns, paid, lengths=False)


def _steps_in_origin(
    entries: Entries, months: int, rows: Ints, columns: Ints, paid: Floats, lengths: bool = True
) -> int:
    """How many ages each origin is behind the one before, going by the slope of the last diagonal.

    The answer divides ``months``, and with ``lengths`` leaves a step of a usual length.
    """
    known = ~np.isnan(paid) & (columns >= 0)
    choices = [n for n in (1, 2, 3, 4, 6, 12) if months % n == 0]
    choices = [n for n in choices if not lengths or months // n in GRAIN_NAMES]
    if len(choices) == 1 or len(set(rows[known])) < 2:
        return 1
    height, width = rows[known].max() + 1, columns[known].max() + 1
    full = known[(rows == height - 1) & (columns == width - 1)].any()
    # In a full rectangle only zeros can mark the future, and they may be real.
    marked = known & (paid != 0) if full else known
    ends = np.full(height, -1)
    np.maximum.at(ends, rows[marked], columns[marked])
    short = np.flatnonzero((ends >= 0) & (ends < width - 1))
    edge = np.flatnonzero(ends == width - 1)[-1:]
    if full and width <= height:
        return 1
    votes = {}
    for ratio in choices:
        diagonals = np.bincount(short * ratio + ends[short], minlength=1)
        reach = edge * ratio + width - 1
        # The last origin that fills its row counts as half a witness: it may have been cut off.
        votes[ratio] = diagonals.max() + 0.5 * (diagonals.argmax() in reach)
    best = max(votes, key=lambda ratio: (votes[ratio], -ratio))
    if votes[best] > max(1, len(short) / 2) and (best == 1 or votes[best] > 2 or height == 2):
        return best
    if width >= 2 * height and width > 10:
        option = "--development-period" if lengths else "--origin-period"
        raise Question(
            f"{entries.name}: with {height} origins and {width} ages, the shape does not show how "
            f"long each period is; give {option} year, quarter or month",
            *({option[2:].replace("-", "_"): x} for x in ("quarter", "month", "year")),
        )
    return 1


def _from_calendar(
    entries: Entries, labels: list[str], at: Ints, place: Place, origins: Origins, rows: Ints
) -> Development:
    periods = parse_periods(labels, place, entries.layout.dayfirst)
    kind, length, start = periods[0].kind, origins.months or 12, origins.start_month
    ends = np.array([period.start + period.months for period in periods])
    check_spacing(ends // (gap := int(usual_step(ends)) or 1), 1, labels, place)
    note = "Development is by calendar period."
    if origins.first.kind == "fiscal" and kind in ("date", "month"):
        # The month that most valuations share ends the fiscal year.
        month = int(np.bincount(ends % 12).argmax())
        start = base = origins.first.start - 12 + (month or 12)
        if gap != 12:
            start = base = int(ends.min()) - gap
    elif origins.first.kind == kind == "fiscal":
        base = origins.first.start
    elif start is None or kind == "fiscal":
        raise InputError(
            f"{place(0)}: {shown(labels[0])} cannot be set against origin {origins.labels[0]!r}; "
            "label both in the same way, or give development as ages"
        )
    else:
        base = start
        opens = ((ends - 1 - start) % gap == 0).all()
        if kind in ("date", "month") and gap > 1 and opens and max(x.day for x in periods) <= 1:
            # 1 January either opens the year of payment, or stands for the day before.
            ends = ends - 1 + gap * (ends.min() - 1 == start)
    months = ends[at] - base - rows * length
    return Development(months, length, start, None, 1, note)
