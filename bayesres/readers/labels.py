"""Origin and development labels, each set read as a whole."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesres.arrays import Ints
from bayesres.errors import InputError
from bayesres.losses.periods import (
    GRAIN_NAMES,
    Period,
    day_order,
    last_day,
    parse_period,
    period_label,
    plain_text,
)
from bayesres.readers.cells import Place, decide_dayfirst, shown, which_order
from bayesres.readers.limits import MAX_PERIODS
from bayesres.readers.names import is_summary, period_months, role

_UNITS = {
    1: "m mo mos mth mths month months monat monate mois mes meses mesi dm",
    3: "q qtr qtrs quarter quarters dq",
    12: "y yr yrs year years j jahr jahre an ans annee ano anos anni jaar dy",
}
_AGE_WORDS = "d x v n t k p dj ej dp per period col at as of"


class Origins(NamedTuple):
    """Origins in order, absent ones included.

    Attributes
    ----------
    rows
        The position in ``labels`` of each label as written.
    months
        The length of a period, if the labels show it.
    first
        What the first label says, whether a date, a fiscal year or a number.
    """

    labels: tuple[str, ...]
    rows: Ints
    months: int | None
    start_month: int | None
    first: Period
    notes: tuple[str, ...]


class Age(NamedTuple):
    """A development age, and the months in its unit if the label names one."""

    number: float
    unit: int | None


@lru_cache(maxsize=65_536)
def parse_age(label: str) -> Age | None:
    """The age in a label such as ``3``, ``Dev 3``, ``36 months`` or ``Q3``; else None."""
    label = "0" if label in ("N", "n") else label  # As in N, N+1, N+2.
    if re.fullmatch(r"\d(\.\d+)?[eE]\+?0?\d", label):
        label = str(float(label))
    found = re.fullmatch(
        r"([^\W\d][^\d]*?)??[ _.:+-]*([0-9]{1,4}(?:[.,][0-9]+)?)(?:st|nd|rd|th|\+)?[ _-]*(\D*)",
        plain_text(label[:60]),
    )
    if not found or label[0] in "-\u2212":
        return None
    text = f"{found[1] or ''} {found[3]}".replace(".", " ").strip()
    number = float(found[2].replace(",", "."))
    if number > 12 * MAX_PERIODS or is_summary(text):
        return None
    for unit, names in _UNITS.items():
        if text in names.split():
            return Age(number, unit)
    if set(text.split()) <= set(_AGE_WORDS.split()) or role(text) in ("development", "paid"):
        return Age(number, period_months(text))
    return None


def is_dated(label: str) -> bool:
    """Whether a label names a time in the calendar, not a mere number."""
    period = parse_period(label) or parse_period(label, False)
    return period is not None and period.kind != "number"


def is_period(label: str) -> bool:
    """Whether a label could name an origin."""
    return is_dated(label) or parse_period(label) is not None


def usual_step(values: Sequence[float] | Ints) -> float:
    """The commonest distance between neighbouring values; 0 if there is only one value."""
    steps = Counter(np.diff(np.unique(values)).round(6).tolist())
    return float(min(steps, key=lambda step: (-steps[step], step), default=0))


def parse_periods(labels: Sequence[str], place: Place, dayfirst: bool | None) -> list[Period]:
    """Read labels that must all be of one kind. The odd one out is named."""
    texts = _respelled(labels)
    if dayfirst is None:
        dayfirst = decide_dayfirst(texts)
    if dayfirst is None:
        dayfirst = _order_of_regular_dates(texts, place)
    fiscal = [parse_period(text, dayfirst, True) for text in texts]
    if sum(x is not None and x.kind == "fiscal" for x in fiscal) > max(len(texts) / 2, 1):
        periods = fiscal
    else:
        periods = [parse_period(text, dayfirst) for text in texts]
    kinds = [x and (x.kind, x.months) for x in periods]
    usual = Counter(filter(None, kinds)).most_common(1)
    for at, kind in enumerate(kinds):
        if not usual or kind != usual[0][0]:
            like = shown(labels[kinds.index(usual[0][0])]) if usual else "2019, 2019Q1 or 1"
            raise InputError(
                f"{place(at)}: {shown(labels[at])} is not a period like {like}; correct it"
            )
    return [period for period in periods if period]


def _respelled(labels: Sequence[str]) -> list[str]:
    """Spellings that one label alone leaves in doubt: 20191, 2019-4, and 98, 99, 00."""
    parts = [re.fullmatch(r"((?:19|20)\d\d)[-./ ]?0?([1-4])", label) for label in labels]
    quarters = [part.groups() for part in parts if part]
    if len(quarters) == len(labels):
        years, numbers = (set(part) for part in zip(*quarters, strict=True))
        if (len(years) > 1 and len(numbers) == 4) or all(len(label) == 5 for label in labels):
            return [f"{year}Q{quarter}" for year, quarter in quarters]
    if all(re.fullmatch(r"[0-9]{1,2}", label) for label in labels) and len(labels) < 60:
        numbers_seen = set(map(int, labels))
        if {99, 0} <= numbers_seen:
            return [str(int(label) + (2000 if int(label) < 50 else 1900)) for label in labels]
    return list(labels)


def _order_of_regular_dates(texts: list[str], place: Place) -> bool:
    ambiguous = [at for at, text in enumerate(texts) if day_order(text)]
    if not ambiguous:
        return True
    # Periods start on the first of a month: 01/04/2019 and 01/07/2019 are not days in January.
    for dayfirst in (True, False):
        if all(getattr(parse_period(texts[at], dayfirst), "day", 0) == 1 for at in ambiguous):
            return dayfirst
    raise which_order(place(ambiguous[0]), texts[ambiguous[0]])


def check_spacing(values: Ints, step: int, labels: Sequence[str], place: Place) -> None:
    """Name a label that is off the others' steps, or so far from them that it must be a slip."""
    phase = np.bincount(values % step).argmax()
    order = np.argsort(values)
    gaps = np.diff(values[order], append=values.max()) // step
    widest = int(gaps.argmax())
    if gaps[widest] > max(10, len(values)):
        at, problem = order[widest + (widest + 1 >= len(values) / 2)], "is far from the others"
    elif (values % step != phase).any():
        at, problem = np.argmax(values % step != phase), "is out of step with the others"
    elif np.ptp(values) // step >= MAX_PERIODS:
        at, problem = order[-1], f"makes more than {MAX_PERIODS:,} periods, the limit"
    else:
        return
    raise InputError(f"{place(int(at))}: {shown(labels[at])} {problem}; correct or remove it")


def read_origins(
    labels: Sequence[str], place: Place, dayfirst: bool | None, months: int | None
) -> Origins:
    """Put distinct origin labels in order. ``months`` is their length, if the user gave it."""
    periods = parse_periods(labels, place, dayfirst)
    starts = np.array([period.start for period in periods])
    first, notes = periods[starts.argmin()], []
    shift = 0
    if first.kind in ("span", "fiscal"):
        if months not in (None, first.months):
            raise InputError(
                f"{place(0)}: {shown(labels[0])} is a {GRAIN_NAMES[first.months]}; leave out "
                "--origin-period, or use --grain to regroup"
            )
        months = first.months
    elif first.kind != "number":
        _check_one_date_a_month(periods, labels, place)
        lone = 12 if first.kind == "date" and first.end % 12 == 0 else 1
        gap = int(usual_step(starts)) or lone
        months = months or max(length for length in GRAIN_NAMES if gap % length == 0)
        # Dec-02 among quarters closes one and Jan-03 opens one; elsewhere the day decides.
        closes = first.start % 3 == 2 or (first.start % 3 == 1 and first.day > 27)
        shift = months - 1 if closes else 0
        if months > 1:
            notes.append(
                f"Origin {shown(labels[int(starts.argmin())])} is the {GRAIN_NAMES[months]} that "
                f"{'ends' if closes else 'starts'} then: it runs to "
                f"{last_day(first.start - shift + months - 1)}."
            )
    step = 1 if first.kind == "number" or months is None else months
    check_spacing(starts, step, labels, place)
    rows = (starts - first.start) // step
    every = range(first.start - shift, int(starts.max()) - shift + 1, step)
    if first.kind == "number":
        names = [str(number) for number in every]
    else:
        names = [period_label(start - 6 * (first.kind == "fiscal"), step) for start in every]
    if first.kind in ("month", "fiscal"):
        for row, label in zip(rows, labels, strict=True):
            names[row] = label
    start_month = None if first.kind in ("number", "fiscal") else first.start - shift
    return Origins(tuple(names), rows, months, start_month, first, tuple(notes))


def _check_one_date_a_month(periods: list[Period], labels: Sequence[str], place: Place) -> None:
    seen: dict[int, int] = {}
    for at, period in enumerate(periods):
        other = seen.setdefault(period.start, at)
        if periods[other].day != period.day:
            raise InputError(
                f"{place(at)}: {shown(labels[at])} and {shown(labels[other])} fall in one month; "
                "give one date for each period, or list payments with the date of each"
            )
