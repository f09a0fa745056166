"""From any source to the one triangle, list of triangles or list of transactions in it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

from bayesres.errors import InputError
from bayesres.options import unknown
from bayesres.readers.blocks import Block, find_blocks, headless_block
from bayesres.readers.cells import cell_text, shown
from bayesres.readers.claim_files import SYNONYMS, ClaimFile
from bayesres.readers.claim_rows import claim_rows
from bayesres.readers.entries import Entries, Layout
from bayesres.readers.labels import is_dated, is_period, parse_age
from bayesres.readers.limits import MAX_WIDE_CELLS
from bayesres.readers.listings import find_listing, has_ages_across
from bayesres.readers.long import FIELDS, named_long, unnamed_long
from bayesres.readers.names import role
from bayesres.readers.page import Page
from bayesres.readers.questions import Answer, Question
from bayesres.readers.sheets import Sheet, open_sheets
from bayesres.readers.tables import Table, as_table, top_rows
from bayesres.readers.wide import wide_entries

Found: TypeAlias = Entries | ClaimFile | InputError | tuple[Page, Block]


def read_entries(source: Any, layout: Layout, measure: str = "paid") -> Entries | ClaimFile:
    """List the cells of a source, or give its transactions.

    ``measure`` says which amounts a long file is read for.
    """
    roles = dict.fromkeys((*FIELDS, *SYNONYMS))
    for field in layout.columns:
        if field not in roles:
            raise unknown("column role", field, roles)
    sheets = open_sheets(source, sheet=layout.sheet, area=layout.range, encoding=layout.encoding)
    found = [(sheet, x) for sheet in sheets for x in _search(sheet, layout, measure)]
    # A sheet of notes may fail as a triangle; that matters only if nothing better is there.
    found = [pair for pair in found if not isinstance(pair[1], InputError)] or found[:1]
    if len(found) > 1:
        choices = [_choice(sheet, x, len(sheets), found) for sheet, x in found]
        listed = "; ".join(text for text, _ in choices)
        raise Question(
            f"{sheets[0].file}: holds {len(found)} triangles; choose one: {listed}",
            *(answer for _, answer in choices),
        )
    if not found or isinstance(only := found[0][1], InputError):
        raise _refusal(sheets, found[0][1] if found else None)
    return wide_entries(*only, layout) if isinstance(only, tuple) else only


def _search(sheet: Sheet, layout: Layout, measure: str) -> Sequence[Found]:
    try:
        return next(filter(None, _readings(sheet, layout, measure)), []) if sheet.cells.size else []
    except InputError as error:
        return [error]


def _readings(sheet: Sheet, layout: Layout, measure: str) -> Iterator[Sequence[Found]]:
    """Every way to read a sheet, from the plainest. The first that finds anything is taken."""

    def one(found: Found | None) -> list[Found]:
        return [] if found is None else [found]

    page = None
    if "development" not in layout.columns and _is_plain(sheet) and (page := _page(sheet)):
        yield [(page, block) for block in find_blocks(page, layout.columns.get("origin"))]
    table = _table(sheet, layout)
    if table is not None:
        yield one(claim_rows(sheet, table, layout))
        yield one(find_listing(table, layout))
    yield one(named_long(sheet, layout, measure))
    if table is not None and _holds_claims(table):
        return
    yield one(unnamed_long(sheet, layout))
    if page := page or _page(sheet):
        yield [(page, block) for block in find_blocks(page, layout.columns.get("origin"))]
        yield one((page, bare) if (bare := headless_block(page)) else None)


def _page(sheet: Sheet) -> Page | None:
    return Page(sheet) if sheet.cells.size <= MAX_WIDE_CELLS else None


def _table(sheet: Sheet, layout: Layout) -> Table | None:
    with suppress(InputError):
        table = as_table(sheet, decimal=layout.decimal, header=None if sheet.separator else True)
        # Numbered columns are part of a header if it also names the origins.
        if "There is no header." in table.notes:
            headed = as_table(sheet, decimal=layout.decimal)
            table = headed if any(map(role, headed.columns)) else table
        return table if len(table) else None
    return None


def _is_plain(sheet: Sheet) -> bool:
    """Whether a sheet starts with a header of ages, and under it a column of distinct origins."""
    header = [[*map(cell_text, sheet.header)]] if sheet.header else []
    rows = [*header, *top_rows(sheet).values()]
    for at, row in enumerate(rows):
        ages = [k for k, x in enumerate(row) if (age := parse_age(x)) and age.number < 400]
        if len(ages) >= 2 and ages[0] > 0 and ages[1] == ages[0] + 1:
            corner = ages[0] - 1
            labels = [below[corner] for below in rows[at + 1 : at + 60]]
            labels = labels[: next((k for k, x in enumerate(labels) if not is_period(x)), None)]
            named = not any(row[:corner]) and role(row[corner]) in (None, "origin", "period")
            alone = not any(role(x) in ("development", "calendar") for x in row if not parse_age(x))
            distinct = len(set(labels)) == len(labels) >= 2
            return named and alone and distinct and not is_period(row[corner])
        if sum(is_period(x) or is_dated(x) for x in row) > 1:
            break
    return False


def _holds_claims(table: Table) -> bool:
    """Whether a table is a list of claims, or of their payments without their accident dates."""
    file = ClaimFile(table, {})
    dated = any(file.candidates(x) for x in ("accident_date", "report_date", "payment_date"))
    return bool(file.candidates("claim_id")) and dated and not has_ages_across(table)


def _choice(
    sheet: Sheet, found: Found, sheets: int, every: list[tuple[Sheet, Found]]
) -> tuple[str, Answer]:
    flags, answer = ([f"--sheet {sheet.tab!r}"], {"sheet": sheet.tab}) if sheets > 1 else ([], {})
    if isinstance(found, tuple) and sum(other is sheet for other, _ in every) > 1:
        page, block = found
        title = f" ({shown(block.title)})" if block.title else ""
        flags.append(f"--range {block.address(page)}{title}")
        answer["range"] = block.address(page)
    return " ".join(flags), answer


def _refusal(sheets: list[Sheet], error: Found | None) -> InputError:
    name = sheets[0].name if len(sheets) == 1 else sheets[0].file
    tables = {sheet.tab: _table(sheet, Layout()) for sheet in sheets if sheet.cells.size}
    files = {
        tab: ClaimFile(x, {}) for tab, x in tables.items() if x is not None and _holds_claims(x)
    }
    claims = [tab for tab, file in files.items() if file.candidates("accident_date")]
    payments = [
        tab for tab, file in files.items() if tab not in claims and file.candidates("amount")
    ]
    if claims and payments:
        return Question(
            f"{name}: has claims and payments on different sheets; name them with --sheet and "
            "--payments-sheet",
            {"sheet": claims[0], "payments_sheet": payments[0]},
        )
    if isinstance(error, InputError):
        return error
    if files:
        return InputError(
            f"{name}: lists single claims, but not both their accident dates and their dated "
            "payments; give the claims as FILE and their payments with --payments (read_claims)"
        )
    return InputError(
        f"{name}: no triangle was found; give origins down and ages (1, 2, 3) across, or the "
        "columns origin, development and paid (--column maps other names)"
    )
