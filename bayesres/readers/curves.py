"""Yield curves and inflation indices."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.readers import cells
from bayesres.readers.tables import Table, read_table

_TERMS = ("term", "maturity", "tenor", "duration", "years", "year", "months", "laufzeit", "terme")
_RATES = ("spot rate", "spot", "rate", "yield", "zero rate", "discount rate", "zins", "taux")
_PERIODS = ("period", "year", "quarter", "month", "date", "calendar", "jahr", "annee")
_INDICES = ("index", "inflation index", "cpi", "value", "indice")
_YEARS_IN = {"": 1.0, "y": 1.0, "j": 1.0, "a": 1.0, "q": 1 / 4, "m": 1 / 12, "w": 7 / 365}
# A bare number beyond this is likelier to be a percentage than a rate of 25% or more.
_LARGEST_FRACTION = 0.25


def read_yield_curve(source: Any, **options: Any) -> pd.Series:
    """Read annual spot rates, as fractions indexed by term in years.

    Terms are years, or carry a unit (``6M``, ``10Y``), or are headed ``months``. Rates are
    fractions (``0.03``), or carry a percent sign in each cell or in the header. A bare ``3.0`` is
    refused.

    Parameters
    ----------
    source
        A file or a DataFrame with columns of terms and of rates, or a Series indexed by term.
    **options
        ``sheet``, ``range``, ``decimal`` and ``encoding``, as for :func:`bayesres.read_triangle`.
    """
    table, term, rate = _two_columns(source, _TERMS, _RATES, "term and rate", options)
    if re.search(r"forward|factor", rate, re.IGNORECASE):
        raise InputError(f"{table.name}: column {rate!r} does not hold spot rates; convert it")
    written = table.text(term).str.extract(r"^(.*?)\s*([A-Za-z]?)[A-Za-z]*$")
    default = "m" if "month" in term.lower() else ""
    units = [_YEARS_IN.get(unit.lower() or default, np.nan) for unit in written[1].fillna("?")]
    terms = _numbers(table, term, written[0]) * units
    _refuse(table, term, ~((terms >= 0) & (terms <= 200)), "is not a term; give years from 0")
    _refuse(table, term, pd.Index(terms).duplicated(), "is repeated; keep one rate for each term")
    text = table.text(rate)
    percent = np.asarray(text.str.endswith("%"), dtype=bool)
    rates = _numbers(table, rate, text.str.rstrip("% \xa0\u202f"))
    headed = bool(re.search(r"%|per ?cent|pct", rate, re.IGNORECASE))
    if headed and table.separator is None and np.abs(rates).max() < _LARGEST_FRACTION:
        # A spreadsheet shows 3% but stores 0.03, whatever the header says.
        _refuse(table, rate, ~percent, "may be a fraction or a percentage; head the column 'rate'")
    percent = percent | headed
    doubtful = ~percent & ((np.abs(rates) >= _LARGEST_FRACTION) | (percent.any() & (rates != 0)))
    _refuse(table, rate, doubtful, "may be a fraction or a percentage; write 3% as 3% or 0.03")
    rates = np.where(percent, rates / 100, rates)
    _refuse(table, rate, rates <= -1, "is not a rate; give one above -100%")
    return pd.Series(rates, index=pd.Index(terms, name="term"), name="rate").sort_index()


def read_index(source: Any, **options: Any) -> pd.Series:
    """Read the levels of a price index, by period label, in the file's order.

    The arguments are those of :func:`read_yield_curve`.
    """
    table, period, index = _two_columns(source, _PERIODS, _INDICES, "period and index", options)
    labels = pd.Index(table.text(period).tolist(), name="period")
    _refuse(table, period, labels == "", "is not a period; fill it in")
    _refuse(table, period, labels.duplicated(), "is repeated; keep one value for each period")
    values = table.numbers(index)
    _refuse(table, index, ~(values > 0), "is not the level of an index; give a positive number")
    return pd.Series(values, index=labels, name="index")


def _two_columns(
    source: Any, keys: tuple[str, ...], values: tuple[str, ...], what: str, options: dict[str, Any]
) -> tuple[Table, str, str]:
    if isinstance(source, pd.Series):
        source = pd.DataFrame({keys[0]: source.index, values[0]: source.to_numpy()})
    table = read_table(source, header=None, **options)
    key, value = table.find(*keys), table.find(*values)
    if len(table.columns) == 2:
        others = [name for name in table.columns if name not in (key, value)]
        key, value = key or others.pop(0), value or others.pop(0)
    if key is None or value is None or not len(table):
        raise InputError(f"{table.name}: needs the columns {what}, with at least one row")
    return table, key, value


def _numbers(table: Table, column: str, text: pd.Series) -> Floats:
    # No term or rate runs to thousands, so any comma in one is a decimal mark.
    values = cells.as_numbers(
        text.str.replace(",", "."), lambda at: table.place(column, at), decimal="."
    ).values
    _refuse(table, column, np.isnan(values), "is not a number; correct it or remove the row")
    return values


def _refuse(table: Table, column: str, wrong: Any, problem: str) -> None:
    if np.any(wrong):
        at = int(np.argmax(wrong))
        value = cells.shown(table.cells[column].iloc[at])
        raise InputError(f"{table.place(column, at)}: {value} {problem}")
