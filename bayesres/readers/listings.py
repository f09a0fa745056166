"""One table of dated transactions or of stacked loss runs, added up into a triangle."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Ints
from bayesres.errors import InputError
from bayesres.losses.claim_dates import month_numbers, month_starting
from bayesres.losses.claims import Claims
from bayesres.losses.periods import Period, parse_period, period_label
from bayesres.losses.triangle import Triangle
from bayesres.readers.adding import claim_numbers
from bayesres.readers.cells import decide_dayfirst
from bayesres.readers.claim_assembly import Request, assemble
from bayesres.readers.claim_files import SYNONYMS, ClaimFile
from bayesres.readers.columns import with_combined_columns
from bayesres.readers.entries import Layout
from bayesres.readers.labels import is_dated, parse_age
from bayesres.readers.names import origin_basis, role, simplified
from bayesres.readers.tables import Table
from bayesres.readers.transactions import (
    amount_column,
    has_amounts,
    one_snapshot,
    time_role,
    with_bare_date,
)

_ROLES = {"origin": "accident_date", "paid": "amount", "outstanding": "case_reserve"}


def find_listing(table: Table, layout: Layout) -> ClaimFile | None:
    """The table with its columns named, if its rows are finer than the cells of a triangle."""
    table = with_combined_columns(table, layout.columns.values())
    names = {_ROLES.get(key, key): x and table.require(x) for key, x in layout.columns.items()}
    if development := names.pop("development", None):
        names["evaluation_date" if role(development) != "paid" else "payment_date"] = development
    names.pop("exposure", None)
    file = ClaimFile(table, names, layout.dayfirst, layout.drop_invalid)
    file = _with_unnamed_columns(with_bare_date(file))
    accidents, when = file.candidates("accident_date"), time_role(file)
    if not accidents:
        return None
    ids = claim_numbers(table, table.text(accidents[0])) if file.candidates("claim_id") else None
    stated = layout.columns.keys() & SYNONYMS.keys() - {"incurred"}
    if when is not None:
        listed = _is_listing(file, accidents[0], file.candidates(when)[0], ids, layout)
        return file if listed or (stated and listed is not None) else None
    ages = [x for x in table.columns if role(x) == "development" and simplified(x) != "age"]
    single = _is_by_day(file, accidents[0]) if ids is None else ids.max() + 1 == len(ids)
    if single and has_amounts(file) and not ages and not has_ages_across(table):
        raise one_snapshot(file)
    return None


def has_ages_across(table: Table) -> bool:
    """Whether several columns are headed by ages or by calendar periods."""
    return sum(parse_age(x) is not None or is_dated(x) for x in table.columns) >= 2


def listed_triangle(
    file: ClaimFile, rows: Ints, name: str, layout: Layout, valuation: Any, grain: str | None
) -> Triangle:
    """The triangle of some rows of a listing, which messages call ``name``."""
    request = Request(
        valuation=valuation,
        grain=grain or layout.origin_period,
        types=layout.types,
        cumulative=layout.cumulative,
        add_repeats=layout.add_repeats,
    )

    def read(**unused: str) -> tuple[Claims, ClaimFile]:
        table = replace(file.table, name=name, notes=list(file.table.notes))
        own = ClaimFile(table, {**file.names, **unused}, file.dayfirst, file.drop_invalid).rows(
            rows
        )
        return assemble({"claims": own}, request), own

    try:
        claims, own = read(report_date="", reopen_date="")
    except InputError:
        # Closures only help to read case reserves, so faults in them do not stop a triangle.
        if not (file.candidates("close_date") or file.candidates("status")):
            raise
        claims, own = read(report_date="", reopen_date="", close_date="", status="")
    origin, date = (str(own.column(x)) for x in ("accident_date", str(time_role(own))))
    amount = amount_column(own)
    note = f"Rows were added up: origin from {origin!r}, date from {date!r}, paid from {amount!r}."
    triangle = claims.to_triangle()
    return replace(
        _labelled_by_calendar(triangle, claims),
        origin_basis=origin_basis({"origin": origin}),
        measure="incurred" if role(amount) == "incurred" and not claims.estimates else "paid",
        notes=(note, *triangle.notes),
    )


def _labelled_by_calendar(triangle: Triangle, claims: Claims) -> Triangle:
    """Where the file gives only accident years, a June valuation makes the ages 6, 18, 30."""
    length, accidents = claims.period_months, np.unique(claims.records["accident_date"])
    start = month_starting(accidents[0])
    whole = (np.diff(month_numbers(accidents)) % length == 0).all()
    if "accident_date" not in claims.lacks or not whole or not (start and triangle.start_month):
        return triangle
    first = length - (start - triangle.start_month)
    if first == length:
        return triangle
    return replace(
        triangle,
        origins=tuple(period_label(start + at * length, length) for at in range(triangle.shape[0])),
        ages=tuple(first + at * length for at in range(triangle.shape[1])),
        start_month=start,
        first_age_months=first,
    )


def _with_unnamed_columns(file: ClaimFile) -> ClaimFile:
    """Tell the dates by their order, and the amounts by being the only numbers."""
    table, known = file.table, file.candidates("accident_date")
    when = time_role(file)
    if not known or when is None:
        free = file.unnamed_dates()
        balances = file.candidates("case_reserve") or file.candidates("incurred")
        if when is None and not (file.candidates("claim_id") or balances):
            free = [x for x in table.columns if x not in known and file.holds_dates(x)]
        elif when is None and known and not free and _is_dated_by_report(file):
            return file.naming(evaluation_date=file.candidates("report_date")[0])
        dated = [*known[:1], *free, *(file.candidates(when)[:1] if when else [])]
        if len(dated) != 2 or (order := _periods(file, dated)) is None:
            return file
        starts = [np.array([x.start for x in periods])[codes] for codes, periods in order]
        if not known and when is None and starts[0].mean() > starts[1].mean():
            dated, starts = dated[::-1], starts[::-1]
        if (starts[0] <= starts[1]).mean() < 0.9:
            return file
        file = file.naming(**{"accident_date": dated[0], when or "payment_date": dated[1]})
    if has_amounts(file):
        others = ("amount", "paid_to_date", "increment", "case_reserve")
        alone = not any(map(file.candidates, others))
        return file.naming(amount=str(file.column("incurred"))) if alone else file
    numbers = file.other_numbers()
    return file.naming(amount=numbers[0]) if len(numbers) == 1 else file


def _is_dated_by_report(file: ClaimFile) -> bool:
    """Whether "report date" is that of each loss run, so that a claim has several."""
    if not (file.candidates("claim_id") and (reports := file.candidates("report_date"))):
        return False
    pairs = pd.DataFrame({"id": file.text("claim_id"), "date": file.table.text(reports[0])})
    return bool(len(pairs.drop_duplicates()) > 1.2 * pairs["id"].nunique())


def _is_by_day(file: ClaimFile, column: str) -> bool:
    periods = [x for x in map(parse_period, file.table.sample(column)) if x and x.kind == "date"]
    return len({x.day for x in periods}) > 8


def _periods(file: ClaimFile, columns: list[str]) -> list[tuple[Ints, list[Period]]] | None:
    """For rows dated in all the columns, each column's codes and its distinct periods."""
    found, dated = [], np.ones(len(file.table), dtype=bool)
    for column in columns:
        codes, labels = pd.factorize(
            file.table.text(column).str.replace(r"[T ]\d+:.*", "", regex=True)
        )
        texts = labels.tolist()
        dayfirst = decide_dayfirst(texts) if file.dayfirst is None else file.dayfirst
        if dayfirst is None:
            # Periods start on the first of a month, so 04/01/2019 among them is in April.
            dayfirst = any(getattr(parse_period(text, False), "day", 0) > 1 for text in texts)
        periods = [parse_period(text, dayfirst) for text in texts]
        dated &= np.array([x is not None and x.kind not in ("number", "fiscal") for x in periods])[
            codes
        ]
        found.append((codes, [x or Period("number", 0) for x in periods]))
    return [(codes[dated], periods) for codes, periods in found] if dated.mean() > 0.3 else None


def _is_listing(
    file: ClaimFile, origin: str, date: str, ids: Ints | None, layout: Layout
) -> bool | None:
    """Whether rows are finer than cells; None if the two columns do not hold dates."""
    found = _periods(file, [origin, date])
    if found is None:
        return None
    starts = [np.array([x.start for x in periods])[codes] for codes, periods in found]
    rows, cells = len(starts[0]), len(np.unique(starts[0] * 10**6 + starts[1]))
    if ids is not None and rows > cells:
        return True
    used = [[periods[at] for at in np.unique(codes)] for codes, periods in found]
    if any(len(set(x)) >= 1.5 * len({period.start for period in x}) for x in used):
        return True
    # The labels of a triangle are periods, or dates on one day of their months or near their ends.
    days = [{min(x.day, 26) for x in periods if x.kind == "date"} for periods in used]
    if max(map(len, days)) > 3:
        return True
    if np.diff(np.unique(starts[1]), append=np.inf).min() > 1:
        return False
    lags = np.subtract.outer(np.unique(starts[1]), np.unique(starts[0]))
    possible = ((lags >= 0) & (lags <= (starts[1] - starts[0]).max())).sum()
    if rows == cells:
        return bool(cells < 0.35 * possible)
    counts = np.unique(starts[0] * 10**6 + starts[1], return_counts=True)[1]
    uneven = rows > 1.3 * cells and np.bincount(counts).max() < 0.7 * cells
    increments = layout.cumulative is False or time_role(file) == "payment_date"
    return bool(cells < 0.5 * possible or (uneven and increments and not layout.add_repeats))
