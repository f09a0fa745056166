"""Claims and payments from two tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesres.arrays import Flags, Ints
from bayesres.errors import InputError
from bayesres.losses.claim_dates import Dates, as_day, month_end
from bayesres.losses.claims import Claims
from bayesres.losses.periods import grain_months
from bayesres.options import unknown
from bayesres.progress import busy
from bayesres.readers.tables import Table, read_table

#: Other names under which each column is recognised.
_SYNONYMS = {
    "claim_id": "claim, claim number, claim no, claim nr, claim ref, claim reference, id",
    "accident_date": "loss date, date of loss, dol, occurrence date, date of accident, "
    "incident date, accident, occurrence",
    "report_date": "reported date, reporting date, date reported, notification date, "
    "notified date, date notified, reported",
    "close_date": "closed date, closure date, closing date, date closed, settlement date, "
    "settled date, date settled, finalisation date, finalization date, closed",
    "reopen_date": "reopened date, reopening date, date reopened",
    "coverage": "cover",
    "payment_date": "paid date, date paid, transaction date, pay date, date",
    "amount": "paid, payment, payment amount, paid amount, amount paid, transaction amount",
    "type": "payment type, transaction type, cost type",
    "estimate_date": "date",
    "case_reserve": "outstanding, reserve",
    "change_date": "effective date, date",
}
_RECORD_DATES = ("accident_date", "report_date", "close_date", "reopen_date")
_OPTIONAL = ("reopen_date", "coverage", "type")


@busy("Reading claims")
def read_claims(
    claims: Any,
    payments: Any,
    *,
    valuation: Any = None,
    changes: Any = None,
    estimates: Any = None,
    exposure: Any = None,
    grain: str = "year",
    columns: Mapping[str, str] | None = None,
    drop_invalid: bool = False,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    range: str | None = None,
    payments_sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Claims:
    """Read claims and their payments, as known at a valuation date.

    Parameters
    ----------
    claims
        A path or DataFrame with ``claim_id``, ``accident_date``, ``report_date`` and
        ``close_date`` (blank while open), and optionally ``reopen_date`` and ``coverage``. Every
        other column is a covariate.
    payments
        One with ``claim_id``, ``payment_date`` and ``amount``, and optionally ``coverage`` and
        ``type``.
    valuation
        Everything after this date is hidden. By default it is the latest date in the files.
    changes
        One with ``claim_id``, ``change_date`` and new values of covariates; a blank is no change.
    estimates
        One with ``claim_id``, ``estimate_date`` and ``case_reserve``.
    exposure
        Exposure by origin: a mapping, or a table with ``origin`` and ``exposure``.
    grain
        The length of origin and future periods: year, half-year, quarter or month.
    columns
        The files' own names for any of these columns: ``{"accident_date": "DOL"}``.
    drop_invalid
        Leave out impossible rows, with a note, instead of refusing the file.
    dayfirst, sheet, range, payments_sheet, decimal, encoding
        How to read the files, where they do not show it.
    """
    for name in columns or {}:
        if name not in _SYNONYMS:
            raise unknown("column", name, _SYNONYMS)
    read = partial(read_table, decimal=decimal, encoding=encoding)
    opened = partial(_File, names=columns or {}, dayfirst=dayfirst, drop_invalid=drop_invalid)
    files = [opened(read(claims, sheet=sheet, range=range))]
    records, covariates = _records(files[0], valuation)
    files.append(opened(read(payments, sheet=payments_sheet)))
    transactions = _transactions(files[1], records)
    later: dict[str, NDArray[Any]] = {}
    if changes is not None:
        files.append(opened(read(changes)))
        later = _changes(files[2], records, covariates)
    case: dict[str, NDArray[Any]] = {}
    if estimates is not None:
        files.append(opened(read(estimates)))
        case = _estimates(files[-1], records)

    dates = np.concatenate([*(records[name] for name in _RECORD_DATES), transactions["date"]])
    dates = dates[~np.isnat(dates)]
    day, notes = _valuation(dates, valuation)
    found = Claims(
        records=records,
        covariates=covariates,
        transactions=transactions,
        changes=later,
        estimates=case,
        valuation=day,
        period_months=grain_months(grain),
        source=files[0].table.name,
    ).at(day)
    if hidden := len(transactions["date"]) - len(found.transactions["date"]):
        notes.append(f"{hidden:,} payments after the valuation date are hidden.")
    notes = [note for file in files for note in file.table.notes] + notes + _remarks(found)
    return replace(found, exposure=_exposure(exposure, found), notes=tuple(dict.fromkeys(notes)))


@dataclass(frozen=True)
class _File:
    """A table whose columns are asked for by our names."""

    table: Table
    names: Mapping[str, str]
    dayfirst: bool | None
    drop_invalid: bool

    def column(self, name: str) -> str | None:
        chosen = [self.names[name]] if name in self.names else []
        # Only the id and the coverage may go by another name in each file.
        if chosen and name not in ("claim_id", "coverage"):
            return self.table.require(chosen[0])
        found = self.table.find(*chosen, name, *_SYNONYMS[name].split(", "))
        if found is None and name not in _OPTIONAL:
            raise InputError(
                f"{self.table.name}: has no {name} among {', '.join(self.table.columns)}; "
                f"rename a column, or name it with --column {name}=NAME"
            )
        return found

    def text(self, name: str) -> NDArray[np.str_]:
        column = self.column(name)
        if column is None:
            return np.full(len(self.table), "")
        return np.asarray(self.table.text(column).to_numpy(dtype=str))

    def dates(self, name: str) -> Dates:
        column = self.column(name)
        if column is None:
            return np.full(len(self.table), "NaT", dtype="M8[D]")
        return self.table.dates(column, self.dayfirst)

    def covariate(self, column: str, numeric: bool) -> NDArray[Any]:
        if numeric:
            return self.table.numbers(column)
        return np.where(self.table.blank(column), "", self.table.text(column).to_numpy(dtype=str))

    def valid(self, problems: Mapping[str, Flags]) -> Flags:
        """The rows that have none of the problems. Others are refused, or noted and left out."""
        found = []
        for problem, bad in problems.items():
            if rows := self.table.row_numbers[bad].tolist():
                first = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
                unit = "row" if len(rows) == 1 else "rows"
                found.append(f"{len(rows):,} {unit} with {problem} ({unit} {first})")
        if found and not self.drop_invalid:
            raise InputError(
                f"{self.table.name}: has {'; '.join(found)}; correct them, or leave them out with "
                "--drop-invalid"
            )
        self.table.notes.extend(f"Left out of {self.table.name}: {text}." for text in found)
        return np.asarray(~np.any(list(problems.values()), axis=0))

    def owners(self, records: Mapping[str, NDArray[Any]]) -> Ints:
        """The position of each row's claim, or -1."""
        keys = ["claim_id"]
        if self.column("coverage") and (records["coverage"] != "").any():
            keys.append("coverage")
        index = pd.MultiIndex.from_arrays([records[key] for key in keys])
        if not index.is_unique:
            raise InputError(
                f"{self.table.name}: has no coverage column, but some claims have several "
                "coverages; add one, or merge each claim's rows"
            )
        return np.asarray(index.get_indexer(pd.MultiIndex.from_arrays(list(map(self.text, keys)))))


def _records(
    file: _File, valuation: Any
) -> tuple[dict[str, NDArray[Any]], dict[str, NDArray[Any]]]:
    table = file.table
    ids, coverage = file.text("claim_id"), file.text("coverage")
    accident, report, close, reopen = dates = [file.dates(name) for name in _RECORD_DATES]
    repeated = pd.DataFrame({"id": ids, "coverage": coverage}).duplicated().to_numpy()
    valid = file.valid(
        {
            "no claim id": ids == "",
            "a repeated claim id": repeated & (ids != ""),
            "no accident date": np.isnat(accident),
            "no report date": np.isnat(report),
            "a report before the accident": report < accident,
            "a closure before the report": close < report,
            "a reopening before the report": reopen < report,
        }
    )
    if not valid.any():
        raise InputError(f"{table.name}: holds no claims; give a row for each claim")
    # One order for any order of the file, so that sorting it does not change the draws.
    order = np.lexsort((coverage, ids, report, accident))
    order = order[valid[order]]
    records = {"claim_id": ids, "coverage": coverage} | dict(zip(_RECORD_DATES, dates, strict=True))
    used = {file.column(name) for name in ("claim_id", *_RECORD_DATES)}
    if valuation is not None:
        # A code that first comes after the valuation date must not turn numbers into text.
        known = table.cells.mask(pd.Series(report > as_day(valuation), table.cells.index), axis=0)
        file = replace(file, table=replace(table, cells=known))
    covariates = {
        column: file.covariate(column, file.table.is_numeric(column))[order]
        for column in table.columns
        if column not in used
    }
    return {name: values[order] for name, values in records.items()}, covariates


def _transactions(file: _File, records: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    claim, date, kind = file.owners(records), file.dates("payment_date"), file.text("type")
    amount = file.table.numbers(str(file.column("amount")))
    valid = file.valid(
        {
            "a payment without a claim": claim < 0,
            "no payment date": np.isnat(date),
            "no amount": ~np.isfinite(amount),
            "a payment before the report": (claim >= 0) & (date < records["report_date"][claim]),
        }
    )
    order = np.lexsort((amount, kind, date, claim))
    columns = {"claim": claim, "date": date, "amount": amount, "type": kind}
    return {name: values[order[valid[order]]] for name, values in columns.items()}


def _estimates(file: _File, records: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    claim, date = file.owners(records), file.dates("estimate_date")
    amount = file.table.numbers(str(file.column("case_reserve")))
    valid = file.valid(
        {
            "an estimate without a claim": claim < 0,
            "no estimate date": np.isnat(date),
            "no amount": ~np.isfinite(amount),
        }
    )
    order = np.lexsort((date, claim))
    columns = {"claim": claim, "date": date, "case_reserve": amount}
    return {name: values[order[valid[order]]] for name, values in columns.items()}


def _changes(
    file: _File, records: Mapping[str, NDArray[Any]], covariates: Mapping[str, NDArray[Any]]
) -> dict[str, NDArray[Any]]:
    claim, date = file.owners(records), file.dates("change_date")
    valid = file.valid({"a change without a claim": claim < 0, "no change date": np.isnat(date)})
    columns: dict[str, NDArray[Any]] = {"claim": claim, "date": date}
    used = {file.column(name) for name in ("claim_id", "coverage", "change_date")}
    for name in (name for name in file.table.columns if name not in used):
        if name not in covariates:
            raise InputError(f"{file.table.name}: {unknown('covariate', name, covariates)}")
        columns[f"new_{name}"] = file.covariate(name, covariates[name].dtype.kind == "f")
    order = np.lexsort((date, claim))
    return {name: values[order[valid[order]]] for name, values in columns.items()}


def _valuation(dates: Dates, given: Any) -> tuple[np.datetime64, list[str]]:
    latest = dates.max()
    if given is None:
        # The last days of a month may be holidays, and some files give only months.
        whole = month_end(latest) - latest <= 4 or (dates == dates.astype("M8[M]")).all()
        day = month_end(latest) if whole else latest
        return day, [f"Valued at {day}, as the latest date is {latest}; set it with --valuation."]
    day = as_day(given)
    if day - latest > 31:
        return day, [f"Nothing happens between {latest} and the valuation date, {day}."]
    return day, []


def _remarks(claims: Claims) -> list[str]:
    paid, records = claims.transactions, claims.records
    counts = {
        "Refunds (negative payments)": (paid["amount"] < 0).sum(),
        "Payments equal to another in claim, date, type and amount, all kept": (
            pd.DataFrame(paid).duplicated().sum()
        ),
        "Claims closed without payment": claims.summary()["closed_without_payment"].iloc[-1],
        "Claims closed on the day of their report": (
            claims.settled == records["report_date"]
        ).sum(),
        "Claims reopened, counted as open in between": (~np.isnat(records["reopen_date"])).sum(),
        "Payments after closure, which claim models date at the closure": (
            claims.booked < paid["date"]
        ).sum(),
    }
    return [f"{text}: {count:,}." for text, count in counts.items() if count]


def _exposure(source: Any, claims: Claims) -> dict[str, float]:
    if source is None:
        return {}
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["origin", "exposure"])
    table = read_table(source)
    labels, values = table.text(table.require("origin")), table.numbers(table.require("exposure"))
    given = dict(zip(labels, values.tolist(), strict=True))
    for origin in claims.origins:
        if not given.get(origin, 0) > 0 or (labels == origin).sum() > 1:
            raise claims.error(f"origin {origin} needs one positive exposure; correct the exposure")
    return {origin: given[origin] for origin in claims.origins}
