"""Columns made of several: a period from its year and month, and a sum of amounts."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesres.losses.periods import parse_period, period_label
from bayesres.readers.names import period_months, role, words
from bayesres.readers.tables import Table

_YEAR = r"year|yr|jahr|annee|ano|anno|jaar|(?<=^[acu])y$|^y$"
_PART = r"quarter|qtr|quartal|trimestre|kwartaal|month|mth|monat|mois|mese?|maand|(?<=^[acu])[qm]$"


def with_combined_columns(table: Table, named: Iterable[str] = ()) -> Table:
    """Join each year to its month or quarter, and build the ``named`` columns written ``a+b``.

    A column that is itself among the ``named`` stays as it is.
    """
    named = [name for name in named if name]
    for name in named:
        if "+" in name and name not in table.columns:
            parts = [table.require(part.strip()) for part in name.split("+")]
            period = _period(table, *parts) if len(parts) == 2 else None
            table = _replaced(table, parts, name, table.numbers(name) if period is None else period)
    kept = {table.find(name) for name in named}
    stems = {name: "".join(words(name)) for name in table.columns if name not in kept}
    for year in (name for name, stem in stems.items() if re.search(_YEAR, stem)):
        subject = re.sub(_YEAR, "", stems[year])
        parts = [
            name
            for name, stem in stems.items()
            if re.search(_PART, stem)
            and name in table.columns
            and (re.sub(_PART, "", stem) == subject or role(name) == role(year) == "origin")
        ]
        if role(year) == "origin" and develops_by_year(table):
            continue
        for part in sorted(parts, key=lambda name: period_months(name) or 1):
            if (period := _period(table, year, part)) is not None:
                table.notes.append(f"Columns {year!r} and {part!r} were read as one period.")
                # The year keeps its name, which says what the period is.
                table = _replaced(table, [year, *parts], year, period)
                break
    return table


def develops_by_year(table: Table) -> bool:
    """Whether development is given in years alone, so that origins must be years too."""
    timed = [name for name in table.columns if role(name) in ("development", "calendar")]
    return {period_months(name) for name in timed} - {None} == {12} and not any(
        "-" in label or "Q" in label for name in timed for label in table.sample(name)
    )


def _replaced(table: Table, parts: list[str], name: str, values: object) -> Table:
    return replace(table, cells=table.cells.drop(columns=parts).assign(**{name: values}))


def _period(table: Table, year: str, part: str) -> NDArray[Any] | None:
    """Labels such as 2019-03 or 2019Q1; None unless the columns hold years and parts of years."""
    if not any(re.fullmatch(r"(19|20)\d\d(\.0+)?", x) for x in table.sample(year)):
        return None
    codes, pairs = pd.factorize(table.text(year) + "|" + table.text(part))
    labels = np.array([pair.partition("|")[0] for pair in pairs], dtype=object)
    periods = {}
    for at, pair in enumerate(pairs):
        first, _, second = re.sub(r"\.0+\b", "", pair).partition("|")
        number = parse_period(second)
        second = str(number.start) if number and number.kind == "number" else second
        letter = "Q" if period_months(part) == 3 and second.isdecimal() else ""
        period = parse_period(f"{first}-{letter}{second}")
        if period is not None and period.kind in ("month", "span") and period.months < 12:
            periods[at] = period
        elif first.isdecimal():
            labels[at] = pair.replace("|", "-")  # It is refused later, with its place.
    months = {period.start % 12 for period in periods.values()}
    # One month throughout, such as 12, marks a year's end and leaves the years as they are.
    if len(periods) <= 0.8 * len(pairs) or (len(months) == 1 and role(year) == "origin"):
        return None
    quarterly = months in ({0, 3, 6, 9}, {2, 5, 8, 11})
    for at, period in periods.items():
        length = 3 if quarterly else period.months
        labels[at] = period_label(period.start - period.start % length, length)
    return np.asarray(labels[codes])
