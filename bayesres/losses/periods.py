"""Years, quarters, months and dates in their usual spellings.

Time is counted in whole months from January of the year 0, so that a period is a range of integers.
"""

import calendar
import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from bayesres.errors import InputError

#: Months in each kind of period.
GRAINS = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
GRAIN_NAMES = {months: name for name, months in GRAINS.items()}
FIRST_YEAR, LAST_YEAR = 1800, 2199

# English, German, French, Spanish, Italian, Dutch and Portuguese. Any beginning of three letters
# or more will do, if it belongs to one month only.
_MONTHS = (
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_TIME = r"[t ]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d(:?\d\d)?)?$"
_YEAR = r"(\d{4}|\d\d)"
_PREFIX = (
    r"(?:ay|uy|uwy|py|cy|ry|yoa|oy|aj|y|yr|year|origin|period|jahr|annee|ano|anno|jaar|"
    r"(?:accident|underwriting|policy|origin|calendar|report)[ _]?(?:year|period))"
)
_EXCEL_EPOCH = dt.date(1899, 12, 30)
# Excel's day numbers from 1954 to 2099. Lower ones would be confused with mistyped years.
_SERIALS = range(20_000, 73_051)


@dataclass(frozen=True)
class Period:
    """What one label says about time.

    Attributes
    ----------
    kind
        ``span`` is a calendar year, half-year or quarter. A ``month`` or a ``date`` may stand for a
        longer period that starts or ends with it. A ``fiscal`` year is placed as the calendar year
        in which it ends, since its label does not give the month. A ``number`` has no date.
    start
        The first month; for a number, the number itself.
    """

    kind: Literal["span", "month", "date", "fiscal", "number"]
    start: int
    months: int = 1
    day: int = 0

    @property
    def end(self) -> int:
        """The first month that has not wholly passed when the period, or the day, is over."""
        if self.kind == "date" and self.day < last_day(self.start).day:
            return self.start
        return self.start + self.months


def grain_months(grain: str) -> int:
    """The months in a period named ``year``, ``half-year``, ``quarter`` or ``month``."""
    if grain not in GRAINS:
        raise InputError(f"unknown period {grain!r}; choose from {', '.join(GRAINS)}")
    return GRAINS[grain]


def last_day(month: int) -> dt.date:
    """The last day of a month."""
    year, index = divmod(month, 12)
    return dt.date(year, index + 1, calendar.monthrange(year, index + 1)[1])


def period_label(start: int, months: int) -> str:
    """Name a period: ``2019``, ``2019/20``, ``2019H1``, ``2019Q1``, or else its first month."""
    year, index = divmod(start, 12)
    if months == 12:
        return f"{year}/{(year + 1) % 100:02}" if index else str(year)
    if months in (3, 6) and index % months == 0:
        return f"{year}{'Q' if months == 3 else 'H'}{index // months + 1}"
    return f"{year}-{index + 1:02}"


def plain_text(text: str) -> str:
    """Lower case, without accents, typographic dashes or doubled spaces."""
    letters = unicodedata.normalize("NFKD", re.sub("[\u2010-\u2015\u2212]", "-", text).casefold())
    return " ".join("".join(x for x in letters if not unicodedata.combining(x)).split())


def day_order(text: str) -> Literal["day", "month", "either"] | None:
    """Which comes first in a date such as 31/12/2019; None if its reading does not depend on it."""
    day, month = parse_date(text, True), parse_date(text, False)
    if day == month:
        return None
    return "either" if day and month else "day" if day else "month"


@lru_cache(maxsize=65_536)
def parse_date(text: str, dayfirst: bool = True) -> dt.date | None:
    """The date that a text spells, or None. A time of day is ignored."""
    text = re.sub(_TIME, "", plain_text(text))
    if found := re.fullmatch(r"(\d{5})([.,]\d+)?", text):
        return _EXCEL_EPOCH + dt.timedelta(int(found[1])) if int(found[1]) in _SERIALS else None
    text = re.sub(r"^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?,? ", "", text)
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text) or re.fullmatch(
        r"(\d{4})[-/. 年]+(\d\d?)[-/. 月]+(\d\d?)[.日]?", text
    ):
        year, month, day = found.groups()
    elif found := re.fullmatch(rf"(\d\d?)[-/. ]+(\d\d?)[-/. ]+{_YEAR}", text):
        day, month, year = found.groups() if dayfirst else found.group(2, 1, 3)
    elif found := re.fullmatch(rf"(\d\d?)(?:st|nd|rd|th)?[-/. ]*([a-z]+)[-/., ]*{_YEAR}", text):
        day, month, year = found.groups()
    elif found := re.fullmatch(rf"([a-z]+)[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/., ]+{_YEAR}", text):
        month, day, year = found.groups()
    else:
        return None
    index = _month_index(year, month)
    if index is None or not 1 <= int(day) <= last_day(index).day:
        return None
    return last_day(index).replace(day=int(day))


@lru_cache(maxsize=65_536)
def parse_period(text: str, dayfirst: bool = True, fiscal: bool = False) -> Period | None:
    """The period that a label names, or None.

    ``2001/02`` is February 2001 unless ``fiscal`` is set; ``2019/20`` can only be a fiscal year.
    """
    # A period has no time of day, so 23379.25 is an amount and not one of Excel's day numbers.
    if len(text) > 40 or re.fullmatch(r"\d{5}[.,]0*[1-9]\d*", text):
        return None
    if date := parse_date(text, dayfirst):
        return Period("date", date.year * 12 + date.month - 1, 1, date.day)
    text = re.sub(rf"^{_PREFIX}[ _.-]*(?=\d)|\*+$|年$", "", plain_text(text))
    if re.fullmatch(r"\d(\.\d+)?e\+?0?\d", text):
        text = str(float(text))
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", text)
    text = re.sub(r"^([12])[,.' ](\d{3})$", r"\1\2", text)  # A year formatted as an amount.
    if found := re.fullmatch(rf"(fy ?)?{_YEAR} ?[-/] ?{_YEAR}", text):
        first, second = _year(found[2]), _year(found[3])
        certain = found[1] or len(found[2]) == len(found[3]) or not 1 <= int(found[3]) <= 12
        follows = second == first + 1 or (len(found[3]) == 2 and (second - first) % 100 == 1)
        if follows and (fiscal or certain) and FIRST_YEAR <= first < LAST_YEAR:
            return Period("fiscal", (first + 1) * 12, 12)
    if found := re.fullmatch(rf"fy ?{_YEAR}", text):
        index = _month_index(found[1], "1")
        return None if index is None else Period("fiscal", index, 12)
    if found := re.fullmatch(rf"{_YEAR}[-/_. ]*(qtr|[qtkhs]) ?0?([1-4])", text):
        return _part_of_year(*found.groups())
    if found := re.fullmatch(rf"(qtr|[qtkhs]) ?([1-4])[-/_.' ]*{_YEAR}", text):
        return _part_of_year(*found.group(3, 1, 2))
    if found := re.fullmatch(rf"([1-4])([qth])[-/_.' ]*{_YEAR}", text):
        return _part_of_year(*found.group(3, 2, 1))
    index = None
    if found := re.fullmatch(r"(\d{4})(?:[-/_. m]+(\d\d?)|(\d\d)|[-/ ]*([a-z]{3,}))", text):
        index = _month_index(found[1], found[2] or found[3] or found[4])
    elif found := re.fullmatch(rf"([a-z]{{3,}})[-/.' ]*{_YEAR}", text) or re.fullmatch(
        r"(\d\d?)[-/.](\d{4})", text
    ):
        index = _month_index(found[2], found[1])
    if index is not None:
        return Period("month", index)
    if not re.fullmatch(r"[0-9]{1,9}", text):
        return None
    number = int(text)
    if FIRST_YEAR <= number <= LAST_YEAR:
        return Period("span", number * 12, 12)
    return Period("number", number)


def months_to_valuation(
    valuation: object, origins: Sequence[str], origin_months: int, start_month: int | None
) -> int:
    """Whole months from the start of the first origin to a valuation.

    The valuation is a date, or the end of a period: ``2019``, ``2019Q2`` or an origin's label.
    """
    text = str(valuation).strip()
    if text in origins:
        return (origins.index(text) + 1) * origin_months
    if day_order(text) == "either":
        raise InputError(f"the valuation {text!r} could be either of two days; write 2019-12-31")
    first = parse_period(origins[0], fiscal=True)
    fiscal = first is not None and first.kind == "fiscal"
    period = parse_period(text, day_order(text) != "month", fiscal and "/" in text)
    if period is not None and first is not None:
        if period.kind == first.kind == "number":
            return (period.start - first.start + 1) * origin_months
        if period.kind == first.kind == "fiscal":
            return period.end - first.start
        # The labels do not say when a fiscal year ends, so a valuation's own month must.
        if fiscal and start_month is None and period.kind in ("date", "month") and period.end % 12:
            return period.end - period.end % 12 + 12 - first.start
    if period is not None and period.kind not in ("number", "fiscal") and start_month is not None:
        return period.end - start_month
    dated = "a date such as 2019-12-31, or " if start_month is not None else ""
    raise InputError(
        f"cannot place the valuation {text!r} among origins {origins[0]} to {origins[-1]}; give "
        f"{dated}an origin such as {origins[-1]}"
    )


def _year(text: str) -> int:
    # The POSIX rule would put 1968 in 2068, and old asbestos years are commoner than those.
    return int(text) + (0 if len(text) == 4 else 2000 if int(text) < 50 else 1900)


def _month_index(year: str, month: str) -> int | None:
    if month.isdecimal():
        numbers = {int(month)}
    else:
        numbers = {
            number
            for number, names in enumerate(_MONTHS, 1)
            if len(month) >= 3 and any(name.startswith(month) for name in names.split())
        }
    if len(numbers) != 1 or not 1 <= min(numbers) <= 12:
        return None
    return _year(year) * 12 + min(numbers) - 1 if FIRST_YEAR <= _year(year) <= LAST_YEAR else None


def _part_of_year(year: str, letter: str, number: str) -> Period | None:
    months = 6 if letter in "hs" else 3
    index = _month_index(year, str((int(number) - 1) * months + 1))
    return None if index is None else Period("span", index, months)
