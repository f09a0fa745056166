"""From any source to the one triangle, or the one long list of triangles, in it."""

from typing import Any

from bayesres.errors import InputError
from bayesres.options import unknown
from bayesres.readers.blocks import Block, find_blocks, headless_block
from bayesres.readers.cells import shown
from bayesres.readers.chainladder import chainladder_entries, is_chainladder
from bayesres.readers.entries import Entries, Layout
from bayesres.readers.limits import MAX_WIDE_CELLS
from bayesres.readers.long import FIELDS, named_long, unnamed_long
from bayesres.readers.names import simplified
from bayesres.readers.page import Page
from bayesres.readers.sheets import Sheet, open_sheets
from bayesres.readers.tables import top_rows
from bayesres.readers.wide import wide_entries

Found = Entries | InputError | tuple[Page, Block]


def read_entries(source: Any, layout: Layout, measure: str = "paid") -> Entries:
    """List the cells of a source. ``measure`` says which amounts a long file is read for."""
    for field in layout.columns:
        if field not in FIELDS:
            raise unknown("column role", field, FIELDS)
    if is_chainladder(source):
        return chainladder_entries(source, layout, measure)
    sheets = open_sheets(source, sheet=layout.sheet, area=layout.range, encoding=layout.encoding)
    found = [(sheet, x) for sheet in sheets for x in _search(sheet, layout, measure)]
    # A sheet of notes may fail as a triangle; that matters only if nothing better is there.
    found = [pair for pair in found if not isinstance(pair[1], InputError)] or found[:1]
    if len(found) > 1:
        choices = "; ".join(_choice(sheet, x, len(sheets), found) for sheet, x in found[:12])
        raise InputError(f"{sheets[0].file}: holds {len(found)} triangles; choose one: {choices}")
    if not found:
        raise _nothing_found(sheets)
    only = found[0][1]
    if isinstance(only, InputError):
        raise only
    return only if isinstance(only, Entries) else wide_entries(*only, layout)


def _search(sheet: Sheet, layout: Layout, measure: str) -> list[Found]:
    if not sheet.cells.size or _holds_claims(sheet):
        return []
    try:
        entries = named_long(sheet, layout, measure) or unnamed_long(sheet, layout)
    except InputError as error:
        return [error]
    if entries is not None:
        return [entries]
    if sheet.cells.size > MAX_WIDE_CELLS:
        return []
    page = Page(sheet)
    found: list[Found] = [(page, x) for x in find_blocks(page, layout.columns.get("origin"))]
    bare = None if found else headless_block(page)
    return found if bare is None else [(page, bare)]


def _holds_claims(sheet: Sheet) -> bool:
    rows = [list(map(str, sheet.header))] if sheet.header else list(top_rows(sheet).values())[:5]
    return any(simplified(name) == "claimid" for row in rows for name in row)


def _choice(sheet: Sheet, found: Found, sheets: int, every: list[tuple[Sheet, Found]]) -> str:
    flags = [f"--sheet {sheet.tab!r}"] if sheets > 1 else []
    if isinstance(found, tuple) and sum(other is sheet for other, _ in every) > 1:
        page, block = found
        title = f" ({shown(block.title)})" if block.title else ""
        flags.append(f"--range {block.address(page)}{title}")
    return " ".join(flags)


def _nothing_found(sheets: list[Sheet]) -> InputError:
    name = sheets[0].name if len(sheets) == 1 else sheets[0].file
    if any(map(_holds_claims, sheets)):
        return InputError(
            f"{name}: lists single claims; give the claims as FILE and their payments with "
            "--payments (read_claims)"
        )
    return InputError(
        f"{name}: no triangle was found; give origins down and ages (1, 2, 3) across, or the "
        "columns origin, development and paid (--column maps other names)"
    )
