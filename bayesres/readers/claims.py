"""Claims with their payments and case estimates, from one table or several."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.options import unknown
from bayesres.progress import busy
from bayesres.readers.claim_assembly import Request, assemble
from bayesres.readers.claim_files import SYNONYMS, ClaimFile
from bayesres.readers.columns import with_combined_columns
from bayesres.readers.names import period_months
from bayesres.readers.questions import about, asking_once
from bayesres.readers.tables import Table, read_table


@busy("Reading claims")
@asking_once
def read_claims(
    claims: Any,
    payments: Any = None,
    *,
    valuation: Any = None,
    changes: Any = None,
    estimates: Any = None,
    exposure: Any = None,
    grain: str | None = None,
    columns: Mapping[str, str] | None = None,
    types: Mapping[str, str] | None = None,
    drop_invalid: bool = False,
    add_repeats: bool = False,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    range: str | None = None,
    payments_sheet: str | None = None,
    estimates_sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Claims:
    """Read claims, their payments and their case estimates, as known at a valuation date.

    Parameters
    ----------
    claims
        A path or DataFrame with ``claim_id``, ``accident_date``, ``report_date`` and either
        ``close_date`` (blank while open) or ``status``, and optionally ``reopen_date`` and
        ``coverage``. Triangle models need only the first two. Every other column is a covariate.
    payments
        One with ``claim_id``, ``payment_date`` and ``amount``, and optionally ``coverage``,
        ``type`` and ``recovery``. Or loss runs, stacked: ``claim_id``, ``evaluation_date``,
        ``paid_to_date``, and ``case_reserve`` or ``incurred``. Leave it out if ``claims`` holds
        these columns too.
    valuation
        Everything after this date is hidden. By default it is the latest date in the files.
    changes
        One with ``claim_id``, ``change_date`` and new values of covariates; a blank is no change.
    estimates
        One with ``claim_id``, ``estimate_date``, and ``case_reserve`` or ``incurred``.
    exposure
        Exposure by origin: a mapping, or a table with ``origin`` and ``exposure``.
    grain
        The length of origin and future periods: year (the default), half-year, quarter or month.
    columns
        The files' own names for any of these columns: ``{"accident_date": "DOL"}``. An empty name
        leaves a column out, and ``"a+b"`` adds two.
    types
        The meaning of transaction types: ``{"RC": "reserve-change"}``. The meanings are
        ``payment``, ``recovery``, ``reserve-change``, ``reserve-balance``, ``incurred-change``,
        ``incurred-balance`` and ``ignore``.
    drop_invalid
        Leave out impossible rows, with a note, instead of refusing the file.
    add_repeats
        Add up the rows of a claim that a loss run lists more than once.
    dayfirst, sheet, range, payments_sheet, estimates_sheet, decimal, encoding
        How to read the files, where they do not show it.
    """
    names = columns or {}
    for name in names:
        if name not in SYNONYMS:
            raise unknown("column", name, SYNONYMS)
    read = partial(read_table, decimal=decimal, encoding=encoding)
    tables = {"claims": read(claims, sheet=sheet, range=range)}
    for part, source, tab in (
        ("payments", payments, payments_sheet),
        ("estimates", estimates, estimates_sheet),
        ("changes", changes, None),
    ):
        if source is not None or tab is not None:
            with about(part):
                tables[part] = read(claims if source is None else source, sheet=tab)
    if "payments" in tables and tables["payments"].cells.equals(tables["claims"].cells):
        del tables["payments"]
    tables = {part: _combined(table, names) for part, table in tables.items()}
    for name in filter(None, names.values()):
        if not any(table.find(name) for table in tables.values()):
            known = dict.fromkeys(x for table in tables.values() for x in table.columns)
            raise InputError(f"{tables['claims'].name}: {unknown('column', name, known)}")
    files = {part: ClaimFile(x, names, dayfirst, drop_invalid) for part, x in tables.items()}
    request = Request(valuation=valuation, grain=grain, types=types or {}, add_repeats=add_repeats)
    found = assemble(files, request)
    notes = (*found.notes, *_remarks(found))
    return replace(found, exposure=_exposure(exposure, found), notes=notes)


def _combined(table: Table, names: Mapping[str, str]) -> Table:
    own = [x for x in names.values() if all(table.find(part.strip()) for part in x.split("+"))]
    # Where there are whole dates, a year and a month are covariates.
    file = ClaimFile(table, names)
    dates = [x for name in SYNONYMS if name.endswith("_date") for x in file.candidates(name)]
    joins = any(map(period_months, dates)) or any("+" in name for name in own)
    return with_combined_columns(table, own) if joins else table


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
    if estimates := claims.estimates:
        last = (np.diff(estimates["claim"], append=-1) != 0) & (estimates["case_reserve"] != 0)
        counts["Closed claims whose last case reserve is not zero, and was taken as zero"] = (
            ~claims.is_open[estimates["claim"][last]]
        ).sum()
        unestimated = ~np.isin(np.arange(len(claims)), estimates["claim"])
        counts["Open claims without a case estimate"] = (claims.is_open & unestimated).sum()
    notes = [f"{text}: {count:,}." for text, count in counts.items() if count]
    if claims.lacks:
        notes.append(
            f"Without each claim's {' and '.join(claims.lacks)}, only triangle models apply."
        )
    return notes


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
