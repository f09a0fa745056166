"""Payments and case estimates, from a list of transactions or from stacked loss runs."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.claim_dates import Dates, month_end
from bayesres.losses.periods import parse_period
from bayesres.readers.claim_files import SYNONYMS, ClaimFile, Times
from bayesres.readers.estimates import case_estimates, inferred_reading, reading_of
from bayesres.readers.names import has_word, is_expense, role, says_cumulative, simplified
from bayesres.readers.questions import CHECK_THIS, Question
from bayesres.readers.transaction_types import classify

_WORDS_FOR_A_DATE = ("date", "datum", "fecha", "data", "period", "year", "quarter", "month")
_CURRENCY = "currency currencycode ccy curr wahrung devise moneda moeda valuta"


class Ledger(NamedTuple):
    """What a table of transactions holds, in the columns of :class:`Claims`.

    Attributes
    ----------
    evaluations
        The dates of the loss runs, if the table stacks them.
    dropped
        For each claim that later loss runs omit, the first run without it; else NaT.
    """

    payments: dict[str, NDArray[Any]]
    estimates: dict[str, NDArray[Any]]
    evaluations: Dates
    dropped: Dates


def time_role(file: ClaimFile) -> str | None:
    """Whether rows are dated by ``payment_date`` or by ``evaluation_date``, if by either."""
    roles = sorted(("payment_date", "evaluation_date"), key=lambda name: name not in file.names)
    found = [name for name in roles if file.candidates(name)]
    return found[0] if found else None


def with_bare_date(file: ClaimFile) -> ClaimFile:
    """Take a column called only "date" for the rows' date, if no other is."""
    bare = [x for word in _WORDS_FOR_A_DATE for x in file.table.columns if simplified(x) == word]
    bare = [x for x in bare if x not in file.names.values() and x not in file.candidates("status")]
    # A single evaluation date beside it is only the date of the extract.
    varies = any(len(file.table.sample(x)) > 1 for x in file.candidates("evaluation_date"))
    if not bare or varies or file.candidates("payment_date") or "payment_date" in file.names:
        return file
    if not (bare[0].casefold() == "date" or file.holds_dates(bare[0])):
        return file
    # Loss runs fall one to a month at most, and give what is outstanding beside what is paid.
    months = {x and x.start for x in map(parse_period, file.table.sample(bare[0]))}
    balances = file.candidates("case_reserve") or file.candidates("incurred")
    runs = balances and len(months) == len(file.table.sample(bare[0]))
    return file.naming(**{"evaluation_date" if runs else "payment_date": bare[0]})


def row_times(file: ClaimFile, alone: bool) -> Times:
    """Each row's date. An evaluation within days of a month's end is taken at that end."""
    name = time_role(file)
    if name is None:
        file.require("payment_date")
    dates, months = (file.periods if alone and name == "payment_date" else file.times)(str(name))
    if name == "evaluation_date":
        ends = month_end(dates - 4)
        near = (ends - dates <= np.timedelta64(4, "D")) | np.isnat(dates)
        dates = ends if near.all() else dates
    return Times(dates, months)


def is_running(file: ClaimFile, claim: Ints, dates: Dates, stated: bool | None) -> bool:
    """Whether amounts are each claim's totals to date, as in a loss run."""
    column = amount_column(file)
    if stated is None and {"increment", "paid_to_date"} & file.names.keys():
        stated = bool(file.names.get("paid_to_date"))
    stated = says_cumulative(column) if stated is None else stated
    rows = pd.DataFrame({"claim": claim, "date": dates, "paid": file.table.numbers(column)})
    by_date = rows[claim >= 0].groupby(["claim", "date"])["paid"].sum()
    before = by_date.groupby("claim").shift()
    steps = (by_date / before)[before > 0]
    falls, rises = int((steps < 0.9).sum()), int((steps > 1.05).sum())
    if stated is not None:
        if stated and falls >= max(0.25 * len(steps), 4):
            file.table.notes.append("Amounts are cumulative. They look incremental: check this.")
        return stated
    name = time_role(file)
    heading = str(file.column(str(name)))
    if name == "payment_date":
        paying = has_word(heading, "payment paid pay") and not has_word(column, "total")
        if paying or falls > 0.02 * len(steps) or len(steps) < 12 or rises < 3:
            return False
    elif falls >= max(0.25 * len(steps), 4):
        return False
    elif falls <= 0.1 * len(steps) and (len(steps) >= 12 or not re.search("(?i)cal|dev", heading)):
        return True
    raise Question(
        f"{file.table.name}: the numbers do not show whether column {column!r} holds payments or "
        f"each claim's total to date; give --column {f'increment={column}'!r} or --column "
        f"{f'paid_to_date={column}'!r}",
        *({"columns": {name: column}} for name in ("paid_to_date", "increment")),
    )


def amount_column(file: ClaimFile) -> str:
    """The column of payments, of paid to date or, where there is neither, of incurred."""
    roles = ("amount", "paid_to_date", "increment")
    for name in (*sorted(roles, key=lambda name: name not in file.names), "incurred"):
        if column := file.column(name):
            return column
    raise Question(
        f"{file.table.name}: has no amount among {', '.join(file.table.columns)}; rename a "
        "column, or name it with --column amount=NAME",
        *({"columns": {"amount": name}} for name in file.other_numbers()),
    )


def with_amounts_read(file: ClaimFile) -> ClaimFile:
    """The file with its amounts as numbers, so that all its rows share one decimal mark."""
    columns = [amount_column(file), *map(file.column, ("case_reserve", "incurred", "recovery"))]
    cells = file.table.cells.assign(**{x: file.table.numbers(x) for x in columns if x})
    return replace(file, table=replace(file.table, cells=cells))


def has_amounts(file: ClaimFile) -> bool:
    """Whether any column holds paid or incurred amounts."""
    return any(map(file.candidates, ("amount", "paid_to_date", "increment", "incurred")))


def read_ledger(
    file: ClaimFile,
    claim: Ints,
    dates: Dates,
    closed: Flags,
    running: bool,
    types: Mapping[str, str],
    add_repeats: bool,
) -> Ledger:
    """Read rows that each have a claim and a date. ``closed`` tells which claims have settled."""
    table, column = file.table, amount_column(file)
    amounts = table.numbers(column)
    reserve = file.column("case_reserve") or file.column("incurred")
    if column == file.column("incurred"):
        if reserve == column:
            raise InputError(
                f"{table.name}: has incurred amounts but no payments; add a column of paid "
                "amounts or of case reserves"
            )
        amounts = amounts - np.nan_to_num(table.numbers(str(reserve)))
        table.notes.append(f"Paid is {column!r} less {reserve!r}.")
    _note_other_columns(file, column)
    typed = classify(table, file.column("type"), amounts, types)
    rows = pd.DataFrame(
        {"claim": claim, "date": dates, "amount": typed.amounts, "type": typed.labels}
    )
    pays = np.isin(typed.meanings, ("payment", "recovery"))
    paid = [rows[pays]]
    back: Floats = np.zeros(len(rows))
    if (recovery := file.column("recovery")) and not has_word(column, "net"):
        back = np.nan_to_num(table.numbers(recovery))
        back = back * -np.sign(back.sum())
        paid.append(rows.assign(amount=back, type="recovery"))
        paid[1] = paid[1] if running else paid[1][back != 0]
        table.notes.append(f"Column {recovery!r} is deducted; --column recovery= leaves it out.")
    estimates = rows.assign(name=typed.labels, reading=typed.meanings)
    estimates = estimates[~pays & (typed.meanings != "ignore")]
    in_column = not len(estimates) and reserve is not None
    if in_column and reserve is not None:
        stated = {name.casefold(): x for name, x in types.items()}.get(reserve.casefold())
        reading = stated or (reading_of(reserve) if running else "reserve")
        held = table.numbers(reserve)
        # A settled claim's incurred equals its payments, either before recoveries or after them.
        gross, net = ((np.abs(held - x) < 0.02).sum() for x in (amounts, amounts + back))
        if reading == "incurred-balance" and gross > net:
            held = held + back
            table.notes.append(f"Recoveries are deducted from {reserve!r} too.")
        estimates = rows.assign(amount=held, name=reserve, reading=reading)
        # With one row for each claim, a case reserve is today's and has no history.
        history = running or not pd.Index(claim).is_unique
        if stated == "ignore" or not history or estimates["amount"].isna().all():
            table.notes.append(f"Column {reserve!r} was not used as case estimates.")
            estimates = estimates[:0]
    payments = pd.concat(paid)
    runs, dropped = dates[:0], np.full(len(closed), "NaT", dtype="M8[D]")
    if running:
        _check_repeats(file, rows, add_repeats)
        payments = _differences(payments)
        keys = ["claim", "date", "name", "reading"]
        estimates = estimates.groupby(keys, as_index=False)["amount"].sum()
        runs, dropped = _loss_runs(file, claim, dates, closed, estimates)
        gone = estimates.drop_duplicates(["claim", "name"], keep="last")
        gone = gone.assign(date=dropped[gone["claim"]], amount=0.0).dropna(subset="date")
        estimates = pd.concat([estimates, gone[gone["reading"] != "incurred-balance"]])
    elif in_column:
        payments = payments[payments["amount"] != 0]
    found = _as_payments(payments.dropna(subset="amount"))
    return Ledger(found, _estimates(file, estimates, found, closed, in_column), runs, dropped)


def _note_other_columns(file: ClaimFile, amount: str) -> None:
    """Say which amounts are left out, and whether the rest are in several currencies."""
    table = file.table
    used = {x for name in SYNONYMS for found in file.candidates(name) for x in found.split("+")}
    free = [x for x in table.columns if not used.issuperset(x.split("+"))]
    money = ("paid", "incurred", "outstanding", "amount")
    left = [x for x in free if (role(x) in money or is_expense(x)) and table.is_numeric(x)]
    if left:
        table.notes.append(
            f"Not used as amounts: {', '.join(map(repr, left))}; --column amount=A+B adds two."
        )
    for column in (x for x in free if simplified(x) in _CURRENCY.split()):
        units = sorted({label.casefold() for label in table.sample(column)})
        if len(units) > 1 and not has_word(amount, f"base converted {' '.join(units)}"):
            table.notes.append(
                f"{CHECK_THIS}column {column!r} has {', '.join(units[:5]).upper()}, and the "
                "amounts were added as they stand. Convert them to one currency, and remove that "
                "column."
            )


def _as_payments(rows: pd.DataFrame) -> dict[str, NDArray[Any]]:
    kinds = {"claim": np.int64, "date": "M8[D]", "amount": float, "type": str}
    columns = {name: rows[name].to_numpy().astype(kind) for name, kind in kinds.items()}
    order = np.lexsort([columns[name] for name in ("amount", "type", "date", "claim")])
    return {name: values[order] for name, values in columns.items()}


def _estimates(
    file: ClaimFile,
    rows: pd.DataFrame,
    payments: dict[str, NDArray[Any]],
    closed: Flags,
    in_column: bool,
) -> dict[str, NDArray[Any]]:
    rows = rows.dropna(subset="amount")
    if (unread := rows["reading"] == "reserve").any():
        reading, note = inferred_reading(rows[unread], payments, closed, in_column)
        file.table.notes.append(note)
        if reading is None:
            return {}
        rows = rows.assign(reading=rows["reading"].mask(unread, reading))
    return case_estimates(rows, payments) if len(rows) else {}


def _check_repeats(file: ClaimFile, rows: pd.DataFrame, add_repeats: bool) -> None:
    repeated = rows.duplicated(["claim", "date", "type"]).to_numpy()
    if repeated.any() and file.column("claim_id") and not add_repeats:
        raise Question(
            f"{file.table.name}, row {file.table.row_numbers[repeated.argmax()]}: a claim is "
            f"listed twice at one date ({repeated.sum():,} such rows); remove the copies, or add "
            "them up with --add-repeats",
            {"add_repeats": True},
        )


def _differences(totals: pd.DataFrame) -> pd.DataFrame:
    """Payments from running totals."""
    keys = ["claim", "type", "date"]
    rows = totals.dropna(subset="amount").groupby(keys, as_index=False)["amount"].sum()
    before: Floats = rows.groupby(keys[:2])["amount"].shift().fillna(0.0)
    return rows.assign(amount=rows["amount"] - before)[rows["amount"] != before]


def _loss_runs(
    file: ClaimFile, claim: Ints, dates: Dates, closed: Flags, estimates: pd.DataFrame
) -> tuple[Dates, Dates]:
    """The dates of the loss runs, and when each claim drops out of them.

    There are none if the rows record each claim's totals only when they change.
    """
    runs, at = np.unique(dates, return_inverse=True)
    dropped = np.full(len(closed), "NaT", dtype="M8[D]")
    if len(runs) < 2:
        raise one_snapshot(file)
    by_month = len(np.unique(runs.astype("M8[M]"))) == len(runs)
    seen = pd.DataFrame({"claim": claim, "run": at}).drop_duplicates().groupby("claim")["run"]
    first, last = seen.min(), seen.max()
    unbroken = seen.size().sum() >= 0.95 * (last - first + 1).sum()
    if not by_month or not (unbroken or time_role(file) == "evaluation_date"):
        return runs[:0], dropped
    sizes, leaving = np.bincount(at), np.bincount(last, minlength=len(runs))
    if file.column("claim_id") and ((leaving == sizes) & (sizes >= 10))[:-1].any():
        raise Question(
            f"{file.table.name}: no id in column {file.column('claim_id')!r} goes on from one loss "
            "run to the next, so each claim would count again; give each claim one id throughout, "
            "or leave the ids out with --column claim_id=",
            {"columns": {"claim_id": ""}},
        )
    if unbroken:
        gone = last[last < len(runs) - 1]
        dropped[gone.index] = runs[gone + 1]
        balances = estimates[estimates["reading"] == "reserve-balance"].groupby("claim")["amount"]
        reserved = int((balances.last().reindex(gone.index) > 0).sum())
        note = (
            f"{len(gone):,} claims are absent from the later loss runs, {reserved:,} of them "
            "with a case reserve. They keep what was paid, and count as closed."
        )
        if reserved > max(0.05 * len(last), 2):
            note = (
                f"{CHECK_THIS}{note} If the runs list only open claims, their last payments are "
                "missing: add the closed claims. If ids changed, restore them."
            )
        file.table.notes.extend([note] * bool(len(gone)))
    file.table.notes.append(f"Payments are the differences between {len(runs)} loss runs.")
    return runs, dropped


def one_snapshot(file: ClaimFile) -> InputError:
    """The refusal of a single loss run."""
    return InputError(
        f"{file.table.name}: is one snapshot of the claims. It shows what each has paid but not "
        "when, so it gives only the latest diagonal and no development; stack the loss runs of "
        "several dates with a column evaluation_date, or give dated payments with --payments. If "
        "each claim was paid at once, name that date with --column payment_date=NAME"
    )
