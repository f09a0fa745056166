"""Claims from opened tables: their records, amounts, valuation date and periods."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesres.arrays import Ints
from bayesres.errors import InputError
from bayesres.losses.claim_dates import Dates, as_day, month_numbers
from bayesres.losses.claims import Claims, Columns
from bayesres.losses.periods import GRAIN_NAMES, grain_months
from bayesres.options import unknown
from bayesres.readers.claim_files import ClaimFile
from bayesres.readers.claim_records import DATES, Records, closed_rows, read_records
from bayesres.readers.estimates import case_estimates
from bayesres.readers.limits import MAX_PERIODS
from bayesres.readers.names import says_change
from bayesres.readers.questions import CHECK_THIS, Question
from bayesres.readers.transactions import (
    Ledger,
    amount_column,
    has_amounts,
    is_running,
    one_snapshot,
    read_ledger,
    row_times,
    time_role,
    with_amounts_read,
    with_bare_date,
)
from bayesres.readers.valuation_date import default_valuation

_NAT = np.datetime64("NaT")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of :func:`read_claims` that concern the content, not the files."""

    valuation: Any = None
    grain: str | None = None
    types: Mapping[str, str] = field(default_factory=dict)
    cumulative: bool | None = None
    add_repeats: bool = False


def assemble(files: Mapping[str, ClaimFile], request: Request) -> Claims:
    """Build claims from the files ``claims``, ``payments``, ``estimates`` and ``changes``."""
    until = None if request.valuation is None else as_day(request.valuation)
    alone = "payments" not in files
    listing, file = files["claims"], with_bare_date(files["claims" if alone else "payments"])
    if alone and time_role(file) is None and has_amounts(file):
        raise one_snapshot(file)
    file.require(*["claim_id"] * (not alone), time_role(file) or "payment_date")
    file = with_amounts_read(file)
    dates, months = row_times(file, alone)
    past = ~np.isnat(dates) if until is None else dates <= until
    if alone:
        key = "claim_id" if file.column("claim_id") else "accident_date"
        keys = pd.factorize(file.text(key))[0]
        running = is_running(file.rows(past), keys[past], dates[past], request.cumulative)
        if running and until is not None and past.any():
            # A later loss run must not add claims, or correct their dates.
            file, dates = file.rows(~(dates > until)), dates[~(dates > until)]
        listing, records = file, read_records(file, until, dates, running)
        claim = records.owners
    else:
        if not listing.candidates("report_date") and listing.unnamed_dates():
            listing.require(*["report_date"] * ("report_date" not in listing.names))
        records = read_records(listing, until)
        claim = file.owners(records.columns)
        running = is_running(file.rows(past), claim[past], dates[past], request.cumulative)
    valid = _valid_rows(file, records, claim, dates, alone, running)
    if alone and not valid.any():
        raise InputError(f"{file.table.name}: holds no dated amounts; give at least one")
    file, claim, dates = file.rows(valid), claim[valid], dates[valid]
    since = _closed_since(file, records, claim, dates, running and alone)
    columns = _completed(listing, records, claim, dates, since, alone)
    day, notes = _valuation(file, columns, claim, dates, until, alone, running or months > 1)
    past = dates <= day
    closed = (columns["close_date"] <= day) & ~(columns["reopen_date"] > columns["close_date"])
    ledger = read_ledger(
        file.rows(past),
        claim[past],
        dates[past],
        closed,
        running,
        request.types,
        request.add_repeats,
    )
    if hidden := int((~past).sum()):
        notes.append(f"{hidden:,} payments after the valuation date are hidden.")
    if running:
        columns, ledger = _reconciled(columns, ledger)
    estimates = ledger.estimates
    if "estimates" in files:
        estimates = _estimates(files["estimates"], columns, ledger.payments)
    lacks = {
        "accident_date": records.origin_months > 1,
        "report_date": not listing.column("report_date"),
        "close_date": records.closed is None and not listing.column("close_date"),
    }
    found = Claims(
        records=columns,
        covariates=records.covariates,
        transactions=ledger.payments,
        estimates=estimates,
        changes=_changes(files["changes"], records) if "changes" in files else {},
        evaluations=tuple(map(str, ledger.evaluations)),
        valuation=day,
        period_months=_grain(listing, request.grain, records.origin_months, months, ledger),
        source=listing.table.name,
    ).at(day)
    lacks["payment_date"] = _has_unseen_periods(found)
    absent = tuple(name for name, lacking in lacks.items() if lacking)
    notes = [note for each in files.values() for note in each.table.notes] + notes
    return replace(found, lacks=absent, notes=tuple(dict.fromkeys(notes)))


def _valid_rows(
    file: ClaimFile, records: Records, claim: Ints, dates: Dates, alone: bool, running: bool
) -> NDArray[np.bool_]:
    amounts = file.table.numbers(amount_column(file))
    others = [file.column(name) for name in ("case_reserve", "incurred", "recovery")]
    given = ~np.isnan([amounts, *(file.table.numbers(x) for x in others if x)]).all(axis=0)
    # In one table, a claim without payments has a row without a date or an amount.
    counted = (claim >= 0) & ~(np.isnat(dates) & (np.nan_to_num(amounts) == 0)) if alone else True
    report, accident = (records.columns[name][claim] for name in ("report_date", "accident_date"))
    problems = {
        "a payment without a claim": claim < 0,
        "no payment date": np.isnat(dates),
        "no amount": ~given & (not running),
        "a payment before the report": (claim >= 0) & (dates < report),
        "a payment before the accident": (claim >= 0) & np.isnat(report) & (dates < accident),
    }
    if running and (blank := int(np.isnan(amounts).sum())):
        file.table.notes.append(f"{blank:,} blank totals were read as no payment since the last.")
    if running:
        # A run may list a claim before its report, with nothing paid.
        counted &= ~((dates < np.fmax(report, accident)) & (np.nan_to_num(amounts) == 0))
    return np.asarray(file.valid({name: bad & counted for name, bad in problems.items()}) & counted)


def _closed_since(
    file: ClaimFile, records: Records, claim: Ints, dates: Dates, by_run: bool
) -> Dates:
    """When each claim would have closed, if a status says that it has."""
    since = np.full(len(records.columns["claim_id"]), _NAT, dtype="M8[D]")
    np.fmax.at(since, claim, dates)
    if by_run and records.closed is not None:
        last_open = np.full(len(since), _NAT, dtype="M8[D]")
        closed = np.asarray(closed_rows(file))
        np.fmax.at(last_open, claim[~closed], dates[~closed])
        after = ~(dates <= last_open[claim])
        np.fmin.at(since, claim[after], dates[after])
    return since


def _completed(
    file: ClaimFile, records: Records, claim: Ints, dates: Dates, closed_since: Dates, alone: bool
) -> dict[str, NDArray[Any]]:
    """The records, with stand-ins for absent dates and without far-future closures."""
    columns, notes = dict(records.columns), file.table.notes
    if not file.column("report_date"):
        first = np.full(len(closed_since), _NAT, dtype="M8[D]")
        if alone:  # A claim enters such a table with its first row.
            np.fmin.at(first, claim, dates)
            first = np.fmin(first, columns["close_date"])
        columns["report_date"] = np.where(np.isnat(first), columns["accident_date"], first)
    if records.closed is not None:
        ends = np.fmax(closed_since, columns["report_date"])
        columns["close_date"] = np.where(records.closed, ends, _NAT)
        notes.append(f"A claim closed by {file.column('status')!r} closes with its last amount.")
    oldest = np.unique(columns["accident_date"])[:5]
    if len(oldest) == 5 and (gaps := np.diff(oldest).astype(int) > 10 * 365).any():
        notes.append(
            f"{CHECK_THIS}the accident on {oldest[gaps.argmax()]} is over ten years before the "
            "next, and stretches the triangle. Correct its date, or reserve that claim separately."
        )
    latest = np.concatenate([columns["report_date"], dates]).max()
    close = columns["close_date"]
    if (far := close > latest + 10 * 365).any():
        columns["close_date"] = np.where(far, _NAT, close)
        notes.append(f"{far.sum():,} claims that close as late as {close[far].min()} are open.")
    return columns


def _valuation(
    file: ClaimFile,
    columns: Columns,
    claim: Ints,
    dates: Dates,
    until: np.datetime64 | None,
    alone: bool,
    on_a_row: bool,
) -> tuple[np.datetime64, list[str]]:
    """The valuation date. With ``on_a_row``, amounts are known only at the rows' own dates."""
    distinct, counts = np.unique(dates, return_counts=True)
    if on_a_row and len(distinct) == len(np.unique(distinct.astype("M8[M]"))):
        known = distinct if until is None else distinct[distinct <= until]
        if until is None and len(known) > 2 and counts[-1] <= min(3, counts[-2] / 8):
            raise Question(
                f"{file.table.name}: only {counts[-1]} of its rows are dated {known[-1]}; correct "
                "them, or give the valuation date with --valuation",
                {"valuation": str(known[-2])},
            )
        if len(known):
            return known[-1], [f"Valued at {known[-1]}, the last date with amounts."]
    owners = np.concatenate([claim, *[np.arange(len(columns["claim_id"]))] * 3])
    every = np.concatenate([dates, *(columns[name] for name in DATES[1:])])
    if until is not None:
        latest = every[~np.isnat(every)].max()
        gap = f"Nothing happens between {latest} and the valuation date, {until}."
        return until, [gap] if until - latest > 31 else []
    events = pd.DataFrame({"claim": owners, "date": every}).dropna()
    events = events.drop_duplicates() if file.column("claim_id") else events[: len(claim)]
    day, note = default_valuation(
        events["date"].to_numpy().astype("M8[D]"),
        columns["accident_date"].max(),
        file.table.name,
        alone,
    )
    return day, [note]


def _reconciled(columns: Columns, ledger: Ledger) -> tuple[dict[str, NDArray[Any]], Ledger]:
    """Make the closures and the payment dates agree with the loss runs."""
    close = np.where(np.isnat(columns["close_date"]), ledger.dropped, columns["close_date"])
    if estimates := ledger.estimates:
        latest = np.diff(estimates["claim"], append=-1) != 0
        reserved = estimates["claim"][latest & (estimates["case_reserve"] > 0)]
        close[reserved] = ledger.dropped[reserved]
    runs, paid = ledger.evaluations, dict(ledger.payments)
    if len(runs):
        # A claim that closed between two runs was paid by its closure.
        closure = close[paid["claim"]]
        same = np.searchsorted(runs, closure) == np.searchsorted(runs, paid["date"])
        paid["date"] = np.where(same, closure, paid["date"])
    return {**columns, "close_date": close}, ledger._replace(payments=paid)


def _grain(file: ClaimFile, grain: str | None, origins: int, rows: int, ledger: Ledger) -> int:
    """The months in a period: no fewer than the dates can tell apart."""
    steps = np.diff(month_numbers(ledger.evaluations))
    least = max(origins, rows, min(int(steps.min()), 12) if len(steps) else 1)
    if grain is None:
        return origins if origins >= max(least, 3) else 12
    if grain_months(grain) < least:
        raise InputError(
            f"{file.table.name}: its dates are by {GRAIN_NAMES.get(least, f'{least} months')}, so "
            f"it cannot be read by {grain}; choose a longer --grain"
        )
    return grain_months(grain)


def _has_unseen_periods(claims: Claims) -> bool:
    """Whether some periods end without a loss run. Too few runs for a triangle are refused."""
    if len(claims.origins) > MAX_PERIODS:
        raise claims.error(f"has more than {MAX_PERIODS:,} origins, the limit; check the dates")
    ends = [str(claims.period_end(-back)) for back in range(len(claims.origins))]
    seen = [end in claims.evaluations for end in ends]
    if claims.evaluations and len(ends) > 1 and not np.logical_and(seen[1:], seen[:-1]).any():
        grain, earlier = GRAIN_NAMES[claims.period_months], claims.evaluations[-2]
        raise Question(
            f"{claims.source}: no two loss runs lie a {grain} apart, counting back from {ends[0]}; "
            "choose another --grain, or leave out the last run with --valuation",
            {"valuation": earlier},
        )
    return bool(claims.evaluations) and not all(seen)


def _estimates(file: ClaimFile, records: Columns, payments: Columns) -> dict[str, NDArray[Any]]:
    when = "estimate_date" if file.candidates("estimate_date") else time_role(file)
    roles = sorted(("case_reserve", "incurred"), key=lambda name: name not in file.names)
    what = next(filter(file.candidates, roles), "case_reserve")
    file.require("claim_id", when or "estimate_date", what)
    claim, date = file.owners(records), file.times(str(when)).dates
    column = str(file.column(what))
    amount = file.table.numbers(column)
    valid = file.valid(
        {
            "an estimate without a claim": claim < 0,
            "no estimate date": np.isnat(date),
            "no amount": np.isnan(amount),
        }
    )
    kind = "incurred" if what == "incurred" else "reserve"
    reading = f"{kind}-{'change' if says_change(column) else 'balance'}"
    file.table.notes.append(f"Case estimates are from column {column!r}, read as {reading}.")
    rows = pd.DataFrame({"claim": claim, "date": date, "amount": amount})[valid]
    return case_estimates(rows.assign(name=column, reading=reading), payments)


def _changes(file: ClaimFile, records: Records) -> dict[str, NDArray[Any]]:
    file.require("claim_id", "change_date")
    claim, date = file.owners(records.columns), file.times("change_date").dates
    valid = file.valid({"a change without a claim": claim < 0, "no change date": np.isnat(date)})
    columns: dict[str, NDArray[Any]] = {"claim": claim, "date": date}
    used = {file.column(name) for name in ("claim_id", "coverage", "change_date")}
    for name in (name for name in file.table.columns if name not in used):
        if name not in records.covariates:
            raise InputError(f"{file.table.name}: {unknown('covariate', name, records.covariates)}")
        columns[f"new_{name}"] = file.covariate(name, records.covariates[name].dtype.kind == "f")
    order = np.lexsort((date, claim))
    return {name: values[order[valid[order]]] for name, values in columns.items()}
