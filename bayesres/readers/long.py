"""Long triangles: a row for each origin and development."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from bayesres.errors import InputError
from bayesres.readers.adding import claim_numbers
from bayesres.readers.cells import as_text, cell_text, shown
from bayesres.readers.columns import develops_by_year, with_combined_columns
from bayesres.readers.entries import AMOUNTS, Entries, Layout
from bayesres.readers.labels import is_dated, is_period, parse_age, parse_periods
from bayesres.readers.names import (
    has_word,
    is_case_reserve,
    is_expense,
    is_total,
    period_months,
    role,
    says_cumulative,
    simplified,
    words,
)
from bayesres.readers.questions import Question
from bayesres.readers.sheets import Sheet
from bayesres.readers.tables import Table, as_table, top_rows

FIELDS = ("origin", "development", *AMOUNTS)


def named_long(sheet: Sheet, layout: Layout, measure: str) -> Entries | None:
    """The long triangle on a sheet whose header names its origin and development, if any."""
    mapped = {simplified(name): field for field, name in layout.columns.items() if name}

    def is_header(row: list[str]) -> bool:
        names = [name for name in row if name]
        roles = [mapped.get(simplified(name)) or role(name) for name in names]
        ages = sum(parse_age(name) is not None or is_dated(name) for name in names)
        timed = [found for found in roles if found in ("development", "calendar", "period")]
        placed = len(timed) + ("origin" in roles) >= 2 and timed != ["period"] * 2
        # Beside named origins, ages and amounts, X1 and X2 are other columns and not ages.
        plain = {x for x, name in zip(roles, names, strict=True) if parse_age(name) is None}
        whole = "origin" in plain and plain & set(timed) and plain & {"paid", "incurred", "amount"}
        if {"development", "paid"} <= set(mapped.values()) and mapped.keys() <= set(
            map(simplified, names)
        ):
            return True
        placed = placed or "development" in mapped.values()
        return placed and len(names) >= 3 and (ages < 2 or bool(whole))

    rows = [list(map(cell_text, sheet.header))] if sheet.header else list(top_rows(sheet).values())
    if "development" in mapped.values():
        rows = [row for row in rows if mapped.keys() & set(map(simplified, row))] or rows
    at = next((at for at, row in enumerate(rows) if is_header(row)), None)
    if at is None:
        return None
    # "Accident year", "Development year" and "Total" may also top a wide triangle's row of ages.
    below = rows[at + 1] if at + 1 < len(rows) else []
    corner = any(role(name) == "origin" and not x for name, x in zip(rows[at], below, strict=False))
    if corner and sum(bool(parse_age(x) or is_dated(x)) for x in below) > 2:
        return None
    table = as_table(sheet, decimal=layout.decimal, is_header=lambda row: row == rows[at])
    table = with_combined_columns(table, layout.columns.values())
    table, columns = _with_outstanding(table, _by_name(table, layout, measure), layout)
    return _entries(sheet, table, columns, layout)


def _with_outstanding(
    table: Table, columns: dict[str, str], layout: Layout
) -> tuple[Table, dict[str, str]]:
    """Use a column of case reserves to supply whichever of paid and incurred is absent."""
    free = [x for x in table.columns if x not in columns.values() and role(x) == "outstanding"]
    free = [x for x in free if is_case_reserve(x) and table.is_numeric(x)]
    if "outstanding" not in layout.columns and len(free) == 1 and "incurred" not in columns:
        columns["outstanding"] = free[0]
    if "outstanding" in columns and role(columns["paid"]) == "incurred":
        reserves = columns.pop("outstanding")
        if "paid" not in layout.columns:
            name = f"{columns['paid']} less {reserves}"
            paid = table.numbers(columns["paid"]) - table.numbers(reserves)
            table = replace(table, cells=table.cells.assign(**{name: paid}).drop(columns=reserves))
            columns |= {"incurred": columns["paid"], "paid": name}
    return table, columns


def unnamed_long(sheet: Sheet, layout: Layout) -> Entries | None:
    """The long triangle on a sheet of three columns, whatever their names, if there is one."""
    try:
        table = as_table(sheet, decimal=layout.decimal, header=None)
    except InputError:
        return None
    if len(table.columns) != 3 or len(table) < 3:
        return None
    # Origins and ages repeat, and do so far more than amounts.
    distinct = {name: table.text(name).unique() for name in table.columns}
    keys = [
        name
        for name, labels in distinct.items()
        if len(labels) < len(table)
        and np.mean([is_period(x) or bool(parse_age(x)) for x in labels[:2000]]) > 0.6
    ]
    # Amounts may pass for Excel's day numbers, so dates that are written as dates come first.
    written = [name for name in keys if not table.is_numeric(name)]
    unnamed = [name for name in keys if role(name) not in ("paid", "incurred", "amount")]
    keys = next((found for found in (written, unnamed) if len(found) == 2), keys)
    if len(keys) < 2:
        return None
    pairs = [pair for pair in combinations(keys, 2) if not table.cells.duplicated(pair).any()]
    origin, development = min(
        pairs or combinations(keys, 2), key=lambda pair: sum(len(distinct[x]) for x in pair)
    )
    dated = [is_dated(table.text(name)[0]) for name in (origin, development)]
    swap = dated == [False, True] or role(origin) == "development" or role(development) == "origin"
    if all(dated):
        starts = [_mean_start(table, name) for name in (origin, development)]
        swap = starts[0] > starts[1]
    origin, development = (development, origin) if swap else (origin, development)
    (paid,) = set(table.columns) - {origin, development}
    return _entries(
        sheet, table, {"origin": origin, "development": development, "paid": paid}, layout
    )


def _mean_start(table: Table, column: str) -> float:
    codes, labels = pd.factorize(table.text(column))
    periods = parse_periods(
        labels.tolist(), lambda at: table.place(column, int(np.argmax(codes == at))), True
    )
    return float(np.array([period.start for period in periods])[codes].mean())


def _by_name(table: Table, layout: Layout, measure: str) -> dict[str, str]:
    """Each field's column. The amounts wanted, paid or incurred, go under ``paid``."""
    given = layout.columns
    chosen = {field: table.require(name) for field, name in given.items() if name}
    free = [name for name in table.columns if name not in chosen.values()]

    def pick(field: str, *roles: str) -> None:
        for wanted in roles if field not in given and field not in chosen else ():
            names = [name for name in free if role(name) == wanted]
            if names:
                chosen[field] = _one_of(table, field, names, layout)
                free.remove(chosen[field])
                return

    pick("origin", "origin", "period")
    pick("development", "development", "calendar", "period")
    pick("exposure", "exposure")
    pick("incurred", "incurred")
    if measure == "incurred" and "incurred" in chosen:
        chosen["paid"] = chosen.pop("incurred")
        chosen.pop("exposure", None)
    pick("paid", "paid", "amount")
    if "paid" not in chosen and "incurred" in chosen:
        chosen["paid"] = chosen.pop("incurred")
    numeric = [name for name in free if len(free) == 1 or table.is_numeric(name)]
    if "paid" not in chosen and len(numeric) == 1:
        chosen["paid"] = numeric[0]
    if absent := [field for field in FIELDS[:3] if field not in chosen]:
        flags = " ".join(f"--column {field}=NAME" for field in absent)
        guesses = [name for name in numeric if absent == ["paid"]]
        raise Question(
            f"{table.name}: no column is named {' or '.join(absent)}, among "
            f"{', '.join(table.columns)}; choose with {flags}",
            *({"columns": {"paid": name}} for name in guesses),
        )
    return chosen


def _one_of(table: Table, field: str, names: list[str], layout: Layout) -> str:
    exact = [name for name in names if name.casefold() == field]
    if len(names) > 1 and len(table) and field == "development":
        # An age and a calendar period say the same thing.
        exact = exact or [name for name in names if not is_dated(table.text(name)[0])]
        # A list of claims also has the claimant's age and the reporting delay.
        exact = [x for x in exact if simplified(x) != "age" and not has_word(x, "delay")] or exact
    if field == "origin" and not exact and develops_by_year(table):
        exact = [name for name in names if period_months(name) == 12]
    said = [says_cumulative(name) for name in names]
    # "Paid" beside "Incremental paid" is the cumulative form of the same amounts.
    if len(set(said)) == len(names) == 2 and (None not in said or _same_subject(*names)):
        stated = layout.cumulative if field == "paid" else layout.incurred_cumulative
        first = said[0] if said[0] is not None else not said[1]
        exact = [names[first != (stated is not False)]]
    if field in AMOUNTS and not exact:
        # Expenses or recoveries alone do not rival the losses.
        exact = [name for name in names if not is_expense(name) and table.is_numeric(name)]
    if len(exact or names) > 1:
        names = exact or names
        listed = f"{', '.join(map(repr, names[:-1]))} and {names[-1]!r}"
        raise Question(
            f"{table.name}: columns {listed} could {'both' if len(names) == 2 else 'all'} be "
            f"{field}; choose one with --column {field}=NAME",
            *({"columns": {field: name}} for name in names),
        )
    return (exact or names)[0]


def _same_subject(one: str, other: str) -> bool:
    rest = [{x for x in words(name) if says_cumulative(x) is None} for name in (one, other)]
    return rest[0] == rest[1]


def _entries(sheet: Sheet, table: Table, columns: dict[str, str], layout: Layout) -> Entries:
    notes, body = list(table.notes), table.cells
    origins, ages = (table.text(columns[field]) for field in FIELDS[:2])
    totals = np.zeros(len(table), dtype=bool)
    for text, name in ((origins, columns["origin"]), (ages, columns["development"])):
        # Subtotals, and the header again on each printed page.
        labels = [x for x in text.unique() if x == name or is_total(re.sub(r"\d", "", x))]
        totals |= np.asarray(text.isin(labels), dtype=bool)
    if len(table) > 1 and not re.search(r"[1-9]", " ".join(map(cell_text, body.iloc[0]))):
        totals[0] = not (origins[0] + ages[0]).isdecimal()  # Units beneath the header.
    if totals.any():
        notes.append(f"Rows of totals, units or headings were left out: {totals.sum()}.")
    body, origins = body[~totals], origins[~totals]
    if not len(body):
        raise InputError(f"{table.name}: has a header but no rows; add the amounts")
    cells = pd.DataFrame({field: body[name] for field, name in columns.items()})
    blank = np.asarray(origins == "", dtype=bool)
    if blank.any() and not blank[0] and origins[~blank].is_unique:
        cells["origin"] = as_text(cells["origin"]).mask(blank).ffill()
        notes.append("A blank origin continues the one above it.")
    others = body.drop(columns=list(columns.values()))
    claims = claim_numbers(replace(table, cells=others), as_text(cells["origin"]))
    named = ", ".join(
        f"{field} from {shown(columns[field])}" for field in FIELDS if field in columns
    )
    notes.append(f"Long layout: {named}.")
    return Entries(
        name=table.name,
        cells=cells,
        others=others,
        headings=columns | {"title": table.title, "sheet": sheet.tab or "", "file": sheet.file},
        locate=lambda field, at: f"row {cells.index[at]}, column {shown(columns[field])}",
        notes=tuple(notes),
        layout=layout,
        separator=sheet.separator,
        claims=claims,
    )
