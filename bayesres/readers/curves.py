"""Yield curves and inflation indices."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.periods import parse_period, plain_text
from bayesres.options import unknown
from bayesres.readers import cells
from bayesres.readers.columns import with_combined_columns
from bayesres.readers.names import has_word, period_months, says_cumulative, simplified, words
from bayesres.readers.page import Page
from bayesres.readers.questions import about
from bayesres.readers.sheets import column_letters, open_sheets
from bayesres.readers.tables import TITLE_ROWS, Table, read_table

_TERMS = (
    "term maturity tenor duration laufzeit terme echeance maturite plazo prazo scadenza looptijd"
)
_RATES = "spot zero rate yield discount zins zinssatz taux tasa tipo taxa tasso rente"
_PERIODS = "period year quarter month date calendar jahr annee ano anno jaar"
_INDICES = "index cpi rpi hicp vpi ipc indice level value"
#: The names of each unit of time, by its length in years.
_UNITS = {
    1.0: "y yr yrs year years j jahr jahre jahren a an ans annee annees ano anos anno anni jaar "
    "jaren",
    1 / 2: "semester semesters semestre semestres semestri halbjahr halbjahre halfyears",
    1 / 4: "q qtr qtrs quarter quarters quartal quartale quartalen trimestre trimestres trimestri "
    "kwartaal kwartalen",
    1
    / 12: "m mo mos mon mth mths mnth mnths month months monat monate monaten mois mes meses mese "
    "mesi maand maanden mnd",
    7 / 365: "w wk wks week weeks woche wochen semaine semaines semana semanas settimana settimane "
    "weken",
    1 / 365: "d day days tag tage tagen jour jours dia dias giorno giorni gg dag dagen",
}
_YEARS_IN = {name: years for years, names in _UNITS.items() for name in names.split()}
_PERCENT = r"%|per ?cent|pct|prozent|procent|pour ?cent|por ?c[i]?ento"
_FORWARD = r"forward|fwd|\btermin|a terme|a plazo|a termo|termijn"
_FACTOR = r"fa[ck]t(or|eur)|fattore|fator|^df$|\bprice\b"
_NOT_SPOT = r"\bpar\b(?! an)|accumul|monthly|quarterly|semi ?annual|per (month|quarter)"
_CHANGE = (
    r"\brates?\b|rate$|change|growth|increase|yoy|teuerung|veranderung|taux|tasa|taxa|tasso|varia|"
    r"mutatie|" + _PERCENT
)
# A bare number beyond this is likelier to be a percentage than a rate of 25% or more.
_LARGEST_FRACTION = 0.25


def read_yield_curve(source: Any, *, column: str | None = None, **options: Any) -> pd.Series:
    """Read annual effective spot rates, as fractions indexed by term in years.

    Terms are years unless they, or their header, name another unit (``6M``, ``Laufzeit (Monate)``).
    Rates are fractions (``0.03``), or carry a percent sign in each cell or in the header. A bare
    ``3.0`` is refused. Discount factors, continuously compounded rates and the forward rates of
    consecutive periods are converted, if their header says what they are.

    Parameters
    ----------
    source
        A file or a DataFrame with columns of terms and of rates, or a Series indexed by term.
    column
        The name or letter of the rates' column, where there are several. In EIOPA's workbook:
        ``sheet="RFR_spot_no_VA", column="Euro"``.
    **options
        ``sheet``, ``range``, ``decimal`` and ``encoding``, as for :func:`bayesres.read_triangle`.
    """
    if isinstance(source, pd.Series):
        term = str(source.index.name) if _unit(str(source.index.name)) else "years"
        rate = str(source.name) if re.search(_FORWARD, str(source.name).lower()) else "rate"
        source = pd.DataFrame({term: source.index, rate: source.to_numpy()})
    if column is None:
        with about("discount"):
            table = read_table(source, header=None, **options)
        term, rate = _two_columns(table, f"{_TERMS} {_names_of_units()}", _RATES, "term and rate")
    else:
        table = _named_curve(source, column, options)
        term, rate = table.columns
    terms = _terms(table, term)
    order = np.argsort(terms)
    table, terms = replace(table, cells=table.cells.iloc[order]), terms[order]
    if found := re.search(_NOT_SPOT, " ".join(words(rate))):
        raise InputError(
            f"{table.name}: column {rate!r} says {found[0]!r}; give annual effective spot rates"
        )
    heading = plain_text(f"{rate} {table.title}").strip()
    if re.search(_FACTOR, plain_text(rate)):
        factors = _numbers(table, rate, table.text(rate))
        _refuse(table, rate, (factors <= 0) | (factors > 1.5), "is not a discount factor")
        rates, terms = factors[terms > 0] ** (-1 / terms[terms > 0]) - 1, terms[terms > 0]
    else:
        rates = _rates(table, rate)
        rates = np.expm1(rates) if re.search(r"continu|stetig", heading) else rates
    if _is_forward(table, rate):
        # Each rate covers the step up to its term or, where terms start at 0, the step from it.
        ends = terms + (terms[0] == 0 and len(terms) > 1) * terms[min(1, len(terms) - 1)]
        if not np.allclose(np.diff(ends, prepend=0), ends[0], rtol=0.05) or "inst" in heading:
            raise InputError(
                f"{table.name}: column {rate!r} holds forward rates, and the terms do not show "
                "which period each covers; give one for every period from the first, or spot rates"
            )
        rates, terms = np.expm1(np.log1p(rates).cumsum() / np.arange(1, len(ends) + 1)), ends
    return pd.Series(rates, index=pd.Index(terms, name="term"), name="rate")


def _is_forward(table: Table, rate: str) -> bool:
    """Whether rates are forward rates. Their header decides, or else a title that is plain."""

    def says(text: str) -> tuple[bool, bool]:
        # "Struttura a termine" is the term structure.
        text = re.sub(r"stru[ct]t?ur\w* a \w+", "", " ".join(words(text)))
        return bool(re.search(_FORWARD, text)), has_word(text, "spot zero")

    forward, spot = says(rate)
    if forward or spot:
        return not spot
    forward, spot = says(table.title)
    labels = [label for name in table.columns for label in table.sample(name)]
    hinted = says(" ".join([Path(table.name).name, *sorted(labels, reverse=True)]))[0]
    if (forward and spot) or (hinted and not forward and not spot):
        raise InputError(
            f"{table.name}: column {rate!r} may hold spot or forward rates; head it 'spot' or "
            "'forward'"
        )
    return forward


def read_index(source: Any, **options: Any) -> pd.Series:
    """Read the levels of a price index, by period label.

    Yearly rates of inflation are compounded to levels, if the header or percent signs show that
    they are rates. The arguments are those of :func:`read_yield_curve`.
    """
    if isinstance(source, pd.Series):
        name = source.name if isinstance(source.name, str) else "index"
        source = pd.DataFrame({"period": source.index, name: source.to_numpy()})
    table = with_combined_columns(read_table(source, header=None, **options))
    period, index = _two_columns(table, _PERIODS, f"{_INDICES} inflation", "period and index")
    labels = pd.Index(table.text(period).tolist(), name="period")
    _refuse(table, period, labels == "", "is not a period; fill it in")
    _refuse(table, period, labels.duplicated(), "is repeated; keep one value for each period")
    periods = [parse_period(label) for label in labels]
    starts = np.array([x.start * (12 if x.kind == "number" else 1) if x else 0 for x in periods])
    signs = table.text(index).str.endswith("%").any()
    if signs or re.search(_CHANGE, plain_text(" ".join([*words(index), index]))):
        return _compounded(table, labels, index, starts)
    values = table.numbers(index)
    remedy = "give positive levels, or head the column 'inflation rate (%)'"
    _refuse(table, index, ~(values > 0), f"is not the level of an index; {remedy}")
    # Prices do not fall by a fifth in a period, and an index is not based near zero.
    steps = np.diff(np.log(values[np.argsort(starts, kind="stable")]))
    erratic = min(steps.max(initial=0), -steps.min(initial=0)) > 0.2 or values.max() < 0.25
    # Small numbers may be rates or factors. Levels rise, and are called an index or based at 1.
    based = 1 in values and np.abs(steps).max(initial=0) <= 0.2 and not has_word(index, "inflation")
    named = has_word(index, "index indice level")
    falls = (steps < 0).sum() > 0.4 * len(steps) and not (named and 1 in values)
    small = values.max() < 30 and (falls or not (named or based))
    chained = re.search(r"(previous|prior) year|vorjahr", plain_text(f"{index} {table.title}"))
    if erratic or small or chained:
        raise InputError(
            f"{table.name}: column {index!r} may hold rates or factors, not levels; give levels "
            "from one base headed 'index', or rates headed 'inflation rate (%)'"
        )
    return pd.Series(values, index=labels, name="index")


def _compounded(table: Table, labels: pd.Index, column: str, starts: Ints) -> pd.Series:
    order = np.argsort(starts)
    if (np.diff(starts[order]) != 12).any():
        raise InputError(
            f"{table.name}: column {column!r} holds rates, which are read only for consecutive "
            "years; give a rate for every year, or the levels of the index"
        )
    values, percent = _percentages(table, column)
    factors = ((values > 0.9) & (values < 1.25) & ~percent).all()
    if (values > 50).all() or factors or says_cumulative(column):
        raise InputError(
            f"{table.name}: column {column!r} may hold rates, growth factors or levels; write "
            "each year's rate as 3%, or head levels 'index'"
        )
    if not percent.any():
        percent |= np.abs(values).max() >= 2 * _LARGEST_FRACTION
    rates = _fractions(table, column, values, percent)
    return pd.Series(100 * np.cumprod(1 + rates[order]), index=labels[order], name="index")


def _names_of_units() -> str:
    return " ".join(name for name in _YEARS_IN if len(name) > 2)


def _two_columns(table: Table, keys: str, values: str, what: str) -> tuple[str, str]:
    def find(vocabulary: str, names: list[str]) -> list[str]:
        exact = [x for word in vocabulary.split() for x in names if simplified(x) == word]
        for word in vocabulary.split():
            if found := [name for name in names if has_word(name, word)]:
                return [x for x in exact if x in found][:1] or found
        return []

    names = list(table.columns)
    key = find(keys, [x for x in names if not has_word(x, values)])[:1]
    value = find(values, [x for x in names if x not in key])
    if len(names) == 2 and len(value) < 2:
        others = [name for name in names if name not in key + value]
        key, value = key or [others.pop(0)], value or [others.pop(0)]
    elif len(names) == 2:
        key, value = names[:1], names[1:]
    if not key or len(value) != 1 or not len(table):
        choice = ", or the name of one curve's column (--discount-column)" * (values == _RATES)
        raise InputError(f"{table.name}: needs the columns {what}, with at least one row{choice}")
    return key[0], value[0]


def _named_curve(source: Any, column: str, options: dict[str, Any]) -> Table:
    """The terms and one column of rates, from a sheet that may hold parameters between them."""
    where = {"sheet": options.get("sheet"), "area": options.get("range")}
    sheets = open_sheets(source, encoding=options.get("encoding"), **where)
    if len(sheets) > 1:
        tabs = ", ".join(repr(sheet.tab) for sheet in sheets)
        raise InputError(f"{sheets[0].file}: has the sheets {tabs}; give --discount-sheet")
    sheet, page = sheets[0], Page(sheets[0])
    top = page.text[:TITLE_ROWS]
    found = np.argwhere(np.vectorize(plain_text, otypes=[str])(top) == plain_text(column))
    letters = [column_letters(number) for number in page.column_numbers]
    heading = int(np.argmax(page.filled.sum(axis=1) >= 0.5 * page.filled.sum(axis=1).max()))
    if not len(found) and column not in letters:
        raise InputError(f"{sheet.name}: {unknown('column', column, filter(None, top[heading]))}")
    row, at = found[0] if len(found) else (heading, letters.index(column))
    below = np.arange(len(page.text)) > row
    counted: Flags = np.vectorize(_starts_with_digit, otypes=[bool])(page.text) & below[:, None]
    headed = [x for x in range(counted.shape[1]) if x != at and has_word(top[row, x], _TERMS)]
    terms = headed or [x for x in range(at) if counted[:, x].sum() >= counted[:, at].sum() / 2]
    if not terms or not counted[:, terms[0]].any():
        raise InputError(f"{sheet.name}: has no column of terms to the left of {column!r}; add one")
    rows = np.flatnonzero(counted[:, terms[0]])
    names = [f"{top[row, terms[0]]} (column {letters[terms[0]]})".strip(), top[row, at] or column]
    index = np.array(page.row_numbers)[rows]
    body = pd.DataFrame(page.raw[rows][:, [terms[0], at]], index, names)
    title = " ".join([sheet.tab or "", *page.text[:row].ravel()])
    return Table(name=sheet.name, cells=body, title=title, separator=sheet.separator)


def _starts_with_digit(text: str) -> bool:
    return bool(re.match(r"-?\d", text))


def _unit(text: str) -> float | None:
    """The years in the one unit of time that a header names."""
    text = re.sub(r"\(column [A-Z]+\)|^[A-Z]$", "", text)
    if re.search(r"half ?year", " ".join(words(text))):
        return 0.5
    # In "Laufzeit a" or "Plazo a ..." a single letter is a unit only as the last word.
    named = [x for x in words(text) if x in _YEARS_IN and (len(x) > 2 or x == words(text)[-1])]
    joined = re.search(rf"(?:{_TERMS.replace(' ', '|')})s?(?:in)?(\w{{3,}})", "".join(words(text)))
    units = {_YEARS_IN[x] for x in named or (joined.groups() if joined else ()) if x in _YEARS_IN}
    return units.pop() if len(units) == 1 else None


def _terms(table: Table, column: str) -> Floats:
    text = table.text(column)
    for name in table.columns:
        if (labels := table.sample(name)) and all(plain_text(x) in _YEARS_IN for x in labels):
            text = text + " " + table.text(name)
    written = text.map(plain_text).str.extract(r"^(.*?)[\s-]*([a-z]*)\.?$").fillna("")
    numbers, stated = _numbers(table, column, written[0]), _unit(column)
    titled = re.search(
        rf"(?:\b(?:in|en|em) |\()({_names_of_units().replace(' ', '|')})\b", table.title.lower()
    )
    stated = stated or (_YEARS_IN[titled[1]] if titled else None)
    stated = 1 / 252 if has_word(column, "business working uteis ouvres habiles") else stated
    units = np.array([_YEARS_IN.get(x, np.nan) if x else stated or 1.0 for x in written[1]])
    # J is a year in German and a day in French.
    units[(written[1] == "j") & (numbers > 60)] = np.nan
    terms = numbers * units
    bare = numbers[(written[1] == "") & (numbers > 0)]
    monthly = len(bare) > 1 and (bare[bare > 2] % 3 == 0).all() and (bare % 12 == 0).any()
    # The header may name a unit in a way that is not known.
    hinted = period_months(column) in (1, 3) or re.search(r"[(\[](?!column )[^\W\d]{2}", column)
    if stated is None and len(bare) and (bare.max() > 200 or monthly or hinted):
        raise InputError(
            f"{table.name}: the terms in column {column!r} run to {bare.max():g}, and may not be "
            "years; name the unit in the header, as in 'term (months)' or 'term (years)'"
        )
    _refuse(
        table, column, ~((terms >= 0) & (terms <= 200)), "is not a term; write it like 6M or 10Y"
    )
    _refuse(table, column, pd.Index(terms).duplicated(), "is repeated; keep one rate for each term")
    return np.asarray(terms)


def _percentages(table: Table, column: str) -> tuple[Floats, Flags]:
    """A column's numbers, and which of them are written or headed as percentages."""
    text = table.text(column)
    percent = np.array(text.str.endswith("%"), dtype=bool)
    values = _numbers(table, column, text.str.rstrip("% \xa0\u202f"))
    headed = bool(re.search(_PERCENT, plain_text(column)))
    if headed and np.abs(values).max() < (0.1 if table.separator else _LARGEST_FRACTION):
        # A spreadsheet shows 3% but stores and exports 0.03, whatever the header says.
        remedy = "write % in each cell, or head fractions 'rate'"
        _refuse(table, column, ~percent, f"may be a fraction or a percentage; {remedy}")
    return values, percent | headed


def _rates(table: Table, column: str) -> Floats:
    values, percent = _percentages(table, column)
    if has_word(column, "bp bps basis"):
        values, percent = values / 100, np.ones_like(percent)
    return _fractions(table, column, values, percent)


def _fractions(table: Table, column: str, values: Floats, percent: Flags) -> Floats:
    ambiguous = ~percent & ((np.abs(values) >= _LARGEST_FRACTION) | (percent.any() & (values != 0)))
    _refuse(table, column, ambiguous, "may be a fraction or a percentage; write 3% as 3% or 0.03")
    rates = np.where(percent, values / 100, values)
    _refuse(table, column, rates <= -1, "is not a rate; give one above -100%")
    return rates


def _numbers(table: Table, column: str, text: pd.Series) -> Floats:
    # No term or rate is written with thousands, so any comma in one is a decimal mark.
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
