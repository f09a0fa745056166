"""A record for each claim, from a table of claims or from the rows of its transactions."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesres.arrays import Flags, Ints
from bayesres.errors import InputError
from bayesres.losses.claim_dates import Dates
from bayesres.readers.claim_files import SYNONYMS, ClaimFile, is_closed

DATES = ("accident_date", "report_date", "close_date", "reopen_date")
_NAT = np.datetime64("NaT")


class Records(NamedTuple):
    """Claims in a fixed order, so that sorting the file does not change the draws.

    Attributes
    ----------
    owners
        The position of each row's claim, or -1 for a row that is left out.
    closed
        Which claims a status column calls closed; None if the file has none, or has close dates.
    origin_months
        The length of the period that stands for an accident date, or 0.
    """

    columns: dict[str, NDArray[Any]]
    covariates: dict[str, NDArray[Any]]
    owners: Ints
    closed: Flags | None
    origin_months: int


def read_records(
    file: ClaimFile, until: np.datetime64 | None, dated: Dates | None = None, running: bool = False
) -> Records:
    """Read a row for each claim or, given each row's date, any number of rows for each.

    ``running`` says that the rows are successive loss runs, whose latest corrects the others.
    """
    table, several = file.table, dated is not None
    file.require(*["claim_id"] * (not several), "accident_date")
    accidents = (file.periods if several else file.times)("accident_date")
    accident, (report, close, reopen) = accidents.dates, (file.times(x).dates for x in DATES[1:])
    # Some systems write the zero of their calendar for a claim that is still open.
    close = np.where((close < accident) & (close <= np.datetime64("1970-01-01")), _NAT, close)
    # Without ids, the transactions of one accident date form one record.
    ids = file.text("claim_id") if file.column("claim_id") else accident.astype("U10")
    keys = pd.DataFrame({"id": ids, "coverage": file.text("coverage")})
    rows = np.arange(len(table)) if dated is None else np.argsort(dated, kind="stable")
    if dated is not None:
        reused = keys.assign(date=dated, accident=accident).dropna().drop_duplicates()
        if reused.duplicated(["id", "coverage", *["date"] * running]).any() and (
            _differs(reused, ["id", "coverage", *["date"] * running], "accident")
        ):
            table.notes.append(
                "Rows with one claim id but different accident dates are kept apart."
            )
            ids = np.char.add(np.char.add(ids, " "), accident.astype("U10"))
            keys["id"] = ids
    group = keys.groupby(["id", "coverage"], sort=False).ngroup().to_numpy()
    if dated is not None:
        accident, report = (_shared(x, group, rows, running) for x in (accident, report))
        close, reopen = (_shared(x, group, rows, True, not running) for x in (close, reopen))
    valid = file.valid(
        {
            "no claim id": np.char.startswith(ids, " ") | (ids == ""),
            "a repeated claim id": pd.Index(group).duplicated() & (ids != "") & (not several),
            "no accident date": np.isnat(accident),
            "no report date": np.isnat(report) & bool(file.column("report_date")),
            "a report before the accident": report < accident,
            "a closure before the report": close < np.fmax(report, accident),
            "a reopening before the report": reopen < report,
        }
    )
    if not valid.any():
        raise InputError(f"{table.name}: holds no claims; give a row for each claim")
    rows = rows[valid[rows]]
    first = rows[~pd.Index(group[rows]).duplicated()]
    coverage = keys["coverage"].to_numpy(dtype=str)
    first = first[np.lexsort([x[first] for x in (coverage, ids, report, accident)])]
    owners = np.where(valid, pd.Index(group[first]).get_indexer(group), -1)
    columns = {"claim_id": ids, "coverage": coverage}
    columns |= dict(zip(DATES, (accident, report, close, reopen), strict=True))
    closed = None
    if not file.column("close_date") and (statuses := closed_rows(file)) is not None:
        closed = np.zeros(len(first), dtype=bool)
        closed[owners[rows]] = statuses[rows]
    later = np.zeros(len(table), dtype=bool) if until is None else report > until
    covariates = _covariates(
        file, first, later, owners if several and not running else None, several
    )
    columns = {name: values[first] for name, values in columns.items()}
    return Records(columns, covariates, owners, closed, accidents.months)


def closed_rows(file: ClaimFile) -> Flags | None:
    """Which rows have a status that means closed; None if there is none, or it is unclear."""
    column = file.column("status")
    if column is None:
        return None
    codes, labels = pd.factorize(file.text("status"))
    meanings = [is_closed(label, column) if label else False for label in labels]
    if None in meanings:
        unclear = [repr(str(x)) for x, known in zip(labels, meanings, strict=True) if known is None]
        file.table.notes.append(
            f"Column {column!r} was not used: {', '.join(unclear[:8])} could mean open or closed."
        )
        return None
    return np.array(meanings, dtype=bool).take(np.asarray(codes))


def _differs(rows: pd.DataFrame, keys: list[str], column: str) -> bool:
    return bool(rows.drop_duplicates([*keys, column]).duplicated(keys).any())


def _shared(dates: Dates, group: Ints, rows: Ints, last: bool, skip_blanks: bool = True) -> Dates:
    """For each row, its claim's first or last date in the order of ``rows``."""
    rows = rows[~np.isnat(dates[rows])] if skip_blanks else rows
    rows = rows[~pd.Index(group[rows]).duplicated("last" if last else "first")]
    chosen = np.full(group.max(initial=0) + 1, _NAT, dtype="M8[D]")
    chosen[group[rows]] = dates[rows]
    return chosen[group]


def _covariates(
    file: ClaimFile, first: Ints, later: Flags, owners: Ints | None, several: bool
) -> dict[str, NDArray[Any]]:
    """Every other column at each claim's first row. With ``owners``, only the constant ones."""
    table = file.table
    if not file.column("report_date"):
        return {}
    roles = [x for x in SYNONYMS if x != "coverage"] if several else ["claim_id", *DATES]
    roles += ["status"] * (not file.column("close_date"))
    used = {column for name in roles for column in file.candidates(name)}
    used |= {"+".join(file.candidates(name)) for name in roles}
    names = [column for column in table.columns if column not in used]
    if owners is not None:
        codes = {name: pd.factorize(table.text(name))[0] for name in names}
        known = owners >= 0
        names = [x for x in names if (codes[x] == codes[x][first][owners])[known].all()]
    # A code that first comes after the valuation date must not turn numbers into text.
    cells = table.cells[names].mask(pd.Series(later, table.cells.index), axis=0)
    known_file = replace(file, table=replace(table, cells=cells.iloc[first]))
    return {x: known_file.covariate(x, known_file.table.is_numeric(x)) for x in names}
