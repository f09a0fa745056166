"""Whole columns of cells as text, numbers and dates."""

import datetime as dt
import numbers
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.periods import day_order, parse_date
from bayesres.readers.limits import MAX_AMOUNT
from bayesres.readers.questions import Question

#: Names the cell at a position in a column, file and all.
Place: TypeAlias = Callable[[int], str]
Dates: TypeAlias = NDArray[np.datetime64]

_PADDING = " \t\n\r\xa0\u2007\u2009\u202f\u200b\u3000\ufeff"
_BLANK = (
    r"(?i)^([$€£]? *[-\x{2010}-\x{2015}\x{2212}]+ *€?|\.|#?n[/.]?a\.?|nan|nat|null|none|<na>|\\N|)$"
)
# Excel's errors in any language (#REF!, #DIV/0!, #NAME?, #WERT!, #NV), and LibreOffice's.
_ERROR = r"^(#[\p{Lu}¡¿][\p{Lu}/0_]*[!?]|#NV|#N/[BD]|Err:\d{3})$"
# What claim systems write for a date that has not come: year 9999, or the zero of their calendar.
_NO_DATE = (
    r"(^|\D)(2[2-9]\d\d|[3-9]\d{3}|1899|1900|1753|000[01])(\D|$)|^(0+|99999999|9999\d{4}|2958465)$"
)
_CURRENCY = (
    r"[A-Z]{0,2}\$|\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|ZAR|SEK|NOK|DKK|PLN|ILS|BRL|MXN|"
    r"kr\.?|zł|Fr\.|Rs\.?"
)
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = r"^[-+]?[1-9]\d{0,2}((_\d{3})+|(_\d\d)+_\d{3})(\.\d*)?$"  # Indian lakhs too.
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_MARKS = {".": "point", ",": "comma"}


class Numbers(NamedTuple):
    """Cells as numbers. Blank cells and ``bad`` ones, which hold something else, are NaN."""

    values: Floats
    bad: Flags
    notes: list[str]


def shown(value: Any) -> str:
    """A cell's content in a one-line message."""
    text = cell_text(value)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def cell_text(value: Any) -> str:
    """One cell as text: whole numbers have no decimals, and dates are written 2019-12-31."""
    if isinstance(value, str):
        return value.strip(_PADDING)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    return value.isoformat()[:10] if isinstance(value, dt.date) else str(value)


def as_text(cells: pd.Series) -> pd.Series:
    """Cells as trimmed text; an empty cell is an empty string."""
    if isinstance(cells.dtype, pd.StringDtype) or cells.dtype.kind in "iu":
        text = pc.fill_null(pc.cast(pa.array(cells), pa.large_string()), "")
    elif cells.dtype == object:
        text = pa.array([cell_text(value) for value in cells], pa.large_string())
    else:
        codes, distinct = pd.factorize(cells)
        names = pa.array([*map(cell_text, distinct), ""], pa.large_string())
        text = names.take(np.where(codes < 0, len(distinct), codes))
    trimmed = pc.utf8_trim(text, _PADDING)
    return pd.Series(pd.array(trimmed, dtype=pd.StringDtype("pyarrow")), index=cells.index)


def is_blank(text: pd.Series) -> Flags:
    """Which texts stand for nothing: empty, a dash, NA and the like."""
    return _matches(pa.array(text), _BLANK)


def is_error(text: pd.Series) -> Flags:
    """Which texts are a spreadsheet's error values, such as #REF!."""
    return _matches(pa.array(text), _ERROR)


def is_number(text: pd.Series) -> Flags:
    """Which texts look like numbers, whatever the decimal mark may be."""
    return _matches(_bare(pa.array(text)), r"^[-+]?[.,]?\d[\d.,_]*([eE][-+]?\d+)?$")


def not_a_number(place: str, value: Any, others: str = "") -> InputError:
    """The error for a cell that should hold an amount. ``others`` is from :func:`likewise`."""
    if cell_text(value).startswith("="):
        return InputError(
            f"{place}: the formula {shown(value)} has no saved result{others}; open the workbook "
            "in a spreadsheet program and save it"
        )
    if re.fullmatch(r"-?\d[\d\s.,]*[.,]\d+", cell_text(value)):
        return InputError(
            f"{place}: {shown(value)} does not fit the decimal mark of the other numbers{others}; "
            "write them all alike, or give --decimal"
        )
    return InputError(
        f"{place}: {shown(value)} is not a number{others}; correct it or leave it blank"
    )


def likewise(bad: Ints, place: Place) -> str:
    """Name the cells after the first that have the same fault, so that one message lists them."""
    if len(bad) < 2:
        return ""
    first = [re.sub(r"^.*, (?=row \d)", "", place(int(at))) for at in bad[1:5]]
    return f" (likewise {len(bad) - 1:,} more: {'; '.join(first)}{'; ...' * (len(bad) > 5)})"


def as_numbers(
    cells: pd.Series, place: Place, decimal: str | None = None, separator: str | None = None
) -> Numbers:
    """Read amounts as people write them. One decimal mark is decided for all the cells."""
    if decimal not in (None, *_MARKS):
        raise InputError(f"the decimal mark cannot be {decimal!r}; give '.' or ','")
    values, written = np.full(len(cells), np.nan), np.ones(len(cells), dtype=bool)
    if cells.dtype.kind in "iuf":
        values, written = cells.to_numpy(dtype=float, na_value=np.nan, copy=True), ~written
    elif cells.dtype == object:
        # A number stored as a number has no decimal mark to doubt.
        written = np.array(
            [isinstance(x, bool) or not isinstance(x, numbers.Real | Decimal) for x in cells], bool
        )
        values[~written] = [float(str(x)) for x in cells[~written]]
    notes: list[str] = []
    text = as_text(cells[written])
    filled = ~is_blank(text)
    at = np.flatnonzero(written)[filled]
    if len(at):
        values[at], notes = _parse(
            pa.array(text[filled]),
            values[~written],
            lambda i: place(int(at[i])),
            decimal,
            separator,
        )
    bad = np.abs(values) > MAX_AMOUNT
    bad[at] |= np.isnan(values[at])
    return Numbers(np.where(bad, np.nan, values + 0.0), bad, notes)


def _matches(text: Any, pattern: str) -> Flags:
    return np.array(pc.match_substring_regex(text, pattern), dtype=bool)


def _bare(text: Any) -> Any:
    """Without currency, with a leading minus, and with _ for spaces between thousands."""
    if _matches(text, r"^-?[\d.,]*$").all():
        return text
    if (fullwidth := _matches(text, r"[\x{ff10}-\x{ff19}]")).any():
        text = pc.if_else(fullwidth, pc.utf8_normalize(text, "NFKC"), text)
    for pattern, replacement in (
        (r"[\x{a0}\x{2007}\x{2009}\x{202f}]", " "),
        (r"[\x{2010}-\x{2015}\x{2212}]", "-"),
        (r"^'|^=\"(.*)\"$", r"\1"),  # How spreadsheets keep a number as text.
        (r"_", "?"),
        (rf"^([-+(]?) *(?:{_CURRENCY}) *| *(?:{_CURRENCY})(\)?)$", r"\1\2"),
        (r"^\( *([\d.,].*?) *\)$|^([\d.,].*?) *-$|^- +(.*)$", r"-\1\2\3"),
        (r"(\d)[ '\x{2019}](\d)", r"\1_\2"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _parse(
    written: Any, stored: Floats, place: Place, decimal: str | None, separator: str | None
) -> tuple[Floats, list[str]]:
    text, notes, english = _bare(written), [], False
    if text is not written:
        signs = pc.struct_field(pc.extract_regex(written, f"(?P<sign>{_CURRENCY})"), "sign")
        found = pc.unique(signs.filter(_matches(text, r"^[-+\d.,_]+$"))).drop_null().to_pylist()
        if len(found) > 1:
            other = pc.index(signs, found[1]).as_py()
            raise InputError(
                f"{place(other)}: amounts are in both {found[0]} and {found[1]}; convert them to "
                "one currency"
            )
        notes += [f"The currency sign {sign} was dropped." for sign in found]
        english = found in (["$"], ["£"])
    decimal = decimal or _decimal_mark(text, stored, place, separator, english)
    thousands = "," if decimal == "." else "."
    if pc.any(pc.match_substring(text, thousands)).as_py():
        notes.append(f"A {_MARKS[thousands]} in a number separates thousands.")
        text = pc.replace_substring(text, thousands, "_")
    if decimal == "," and pc.any(pc.match_substring(text, ",")).as_py():
        notes.append("A comma in a number is the decimal mark.")
        text = pc.replace_substring(text, ",", ".")
    valid = _matches(text, f"{_PLAIN}|{_GROUPED}")
    values = np.full(len(valid), np.nan)
    values[valid] = pc.cast(pc.replace_substring(text.filter(valid), "_", ""), pa.float64())
    return values, notes


def _decimal_mark(
    text: Any, stored: Floats, place: Place, separator: str | None, english: bool
) -> str:
    either = _matches(text, _EITHER)
    proof = {}
    for mark, other in (".,", ",."):
        fraction = rf"[\d_{other}]*[{mark}]\d+([eE][-+]?\d+)?"
        millions = rf"\d+([{other}]\d{{2,3}})+[{other}]\d{{3}}"
        proof[mark] = _matches(text, rf"^[-+]?({fraction}|{millions})$") & ~either
    if proof["."].any() or proof[","].any():
        # Cells in the rarer style are then refused one by one.
        mark, other = ".," if proof["."].sum() >= proof[","].sum() else ",."
        # One slip such as 1,23 must not turn every 1,234 of the file into a fraction.
        turned = (either & _matches(text, f"[{mark}]")).sum()
        if proof[mark].sum() > 1 or turned < 5 or (mark == "." and separator == ","):
            return mark
    if not either.any():
        return "."
    # What remains is like 1.234: a thousand and more, or a little over one.
    points = either & _matches(text, r"\.")
    mark, other = ".," if points.any() else ",."
    small = _matches(text, r"^[-+]?[1-9]\d{0,2}$").any() or (np.abs(stored) >= 1).any()
    large = _matches(text, r"^[-+]?\d{4,}$").any()
    # Fixed decimals would show 523 as 523.000, and free ones would show 1.230 as 1.23.
    grouped = small and not large and (either & _matches(text, "0$")).any()
    if english or (separator == "," and not points.any()):
        return "."
    if (points == either).all() or not points.any():
        if grouped and separator != ",":
            return other
        if large and (mark == "." or separator == ";"):
            return mark
        few = (either.sum() < 10 and not stored.size) or separator == ","
        if mark == "." and separator != ";" and not grouped and (few or not small):
            return "."
    elif separator == ",":
        return "."
    at = int(either.argmax())
    raise Question(
        f"{place(at)}: {shown(text[at].as_py())} could have a decimal mark or a thousands "
        "separator; give the decimal mark with --decimal . or --decimal ,",
        {"decimal": other},
        {"decimal": mark},
    )


def decide_dayfirst(texts: Iterable[str]) -> bool | None:
    """Whether the day comes first in these dates; None if none of them shows it."""
    orders = [day_order(text) for text in texts]
    days, months = orders.count("day"), orders.count("month")
    return days >= months if days or months else None


def which_order(place: str, text: str) -> Question:
    """The question about a date such as 03/04/2019."""
    return Question(
        f"{place}: {shown(text)} could be day first or month first; give --day-first or "
        "--month-first",
        {"dayfirst": True},
        {"dayfirst": False},
    )


def as_dates(
    cells: pd.Series,
    place: Place,
    dayfirst: bool | None,
    elsewhere: Callable[[], bool | None],
    placeholders: bool = False,
) -> tuple[Dates, list[str]]:
    """Read dates, with NaT for blanks. Day-first or month-first is decided for all the cells.

    ``elsewhere`` is asked when these cells do not show the order. With ``placeholders``, dates
    such as 9999-12-31 and 1900-01-01 are blanks.
    """
    if cells.dtype.kind == "M" and isinstance(cells.dtype, np.dtype | pd.DatetimeTZDtype):
        return cells.dt.tz_localize(None).to_numpy().astype("datetime64[D]"), []
    text = as_text(cells)
    if len(text) and pc.any(pc.match_substring(pa.array(text), ":")).as_py():
        text = text.str.replace(r"[T ]+\d\d?:\d\d[\d:.,+\- ZAPMUTCapm]*$", "", regex=True)
    codes, found = pd.factorize(text)
    blank, distinct, notes = is_blank(pd.Series(found)), found.tolist(), []
    if placeholders and (unset := _matches(pa.array(distinct, pa.string()), _NO_DATE)).any():
        notes.append(f"A date such as {shown(distinct[unset.argmax()])} was read as a blank.")
        blank, distinct = blank | unset, np.where(unset, "", distinct).tolist()
    if dayfirst is None:
        dayfirst = decide_dayfirst(distinct)
    ambiguous = [at for at, x in enumerate(distinct) if day_order(x)]
    if ambiguous:
        dayfirst = elsewhere() if dayfirst is None else dayfirst
        if dayfirst is None:
            at = ambiguous[0]
            raise which_order(place(int((codes == at).argmax())), distinct[at])
        notes.append(f"Dates have the {'day' if dayfirst else 'month'} first.")
    dates = np.array([parse_date(x, bool(dayfirst)) for x in distinct], dtype="datetime64[D]")
    bad = (np.isnat(dates) & ~blank)[codes]
    if bad.any():
        at = int(bad.argmax())
        order = f" with the {'day' if dayfirst else 'month'} first" if ambiguous else ""
        raise InputError(
            f"{place(at)}: {shown(cells.iloc[at])} is not a date{order}"
            f"{likewise(np.flatnonzero(bad), place)}; write it like 2019-12-31"
        )
    if any(len(x) == 5 and x.isdecimal() for x in distinct):
        notes.append("Five-digit numbers were read as Excel's day numbers.")
    return dates[codes], notes
