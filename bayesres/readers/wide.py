"""Wide triangles: origins down and development across."""

import re

import numpy as np
import pandas as pd

from bayesres.errors import InputError
from bayesres.losses.periods import parse_period
from bayesres.options import unknown
from bayesres.readers.blocks import Block
from bayesres.readers.cells import shown
from bayesres.readers.entries import Entries, Layout
from bayesres.readers.labels import is_dated, parse_age, usual_step
from bayesres.readers.names import is_summary, role, simplified
from bayesres.readers.page import Page, age_of
from bayesres.readers.questions import Question


def wide_entries(page: Page, block: Block, layout: Layout) -> Entries:
    """List the cells of a block."""
    sheet = page.sheet
    if block.stray is not None and block.origin is not None:
        raise InputError(
            f"{sheet.name}, {page.locate(block.stray, block.origin)}: "
            f"{shown(page.text[block.stray, block.origin])} is not an origin; correct it, or "
            "choose the triangle's cells with --range"
        )
    if named := sorted(layout.columns.keys() - {"origin", "exposure"}):
        raise InputError(
            f"{sheet.name}: was read as a wide triangle, so --column {named[0]} does not apply; "
            "leave it out or, for a long file, name origin, development and paid"
        )
    names = {x: "" if block.header is None else page.text[block.header, x] for x in block.beside}
    exposure = _exposure_column(page, names, layout)
    names = {at: name for at, name in names.items() if at != exposure}
    _check_nothing_is_lost(page, block, names)
    height, width = len(block.rows), len(block.columns)
    rows, columns = np.repeat(block.rows, width), np.tile(block.columns, height)
    notes = [*sheet.notes, *_notes(page, block, names, exposure)]
    if block.origin is None:
        counts = page.filled[np.ix_(block.rows, block.columns)].sum(axis=1)
        order = np.arange(height, 0, -1) if counts[0] < counts[-1] else np.arange(1, height + 1)
        origins = order.astype(str).astype(object)
        if is_dated(block.ages[0]):
            origins = np.array(block.ages, dtype=object)[np.minimum(order, width) - 1]
        notes.append("There is no column of origins, so the longest row was taken as the first.")
    else:
        origins = page.text[block.rows, block.origin]
    headed = block.header is not None and block.origin is not None
    corner = str(page.text[block.header, block.origin]) if headed else ""
    keys = ["origin", "development"]
    headings = {
        "origin": corner,
        "development": next((x for x in block.title.split(" / ") if _names_ages(x)), ""),
    }
    if block.origin is not None and _is_transposed(page, block, list(origins), corner):
        keys.reverse()
        headings = {"development": corner}
        notes.append("Origins run across and development runs down.")
    cells = {
        keys[0]: np.repeat(origins, width),
        keys[1]: np.tile(np.array(block.ages, dtype=object), height),
        "paid": page.raw[rows, columns],
    }
    if exposure is not None:
        cells["exposure"] = page.raw[rows, exposure]

    def locate(field: str, at: int) -> str:
        row = block.header if field == keys[1] and block.header is not None else rows[at]
        column = {keys[0]: block.origin, "exposure": exposure}.get(field)
        return page.locate(row, columns[at] if column is None else column)

    # Excel heads a pivot table "Sum of ..." and "Row Labels", and closes it with a "Grand Total".
    edges = [corner, block.title, *names.values(), *page.text[block.skipped, block.origin or 0]]
    headings["edges"] = " / ".join(edges)
    words = {"paid": corner, "title": block.title, "sheet": sheet.tab or "", "file": sheet.file}
    beside = {name: page.text[rows, at] for at, name in names.items() if name}
    return Entries(
        name=sheet.name,
        cells=pd.DataFrame(cells, dtype=object),
        others=pd.DataFrame(beside, range(len(rows)), dtype=object),
        headings=headings | words,
        locate=locate,
        notes=tuple(notes),
        layout=layout,
        separator=sheet.separator,
    )


def _names_ages(text: str) -> bool:
    return role(text) in ("development", "calendar") and len(text.split()) <= 4


def _exposure_column(page: Page, names: dict[int, str], layout: Layout) -> int | None:
    wanted = layout.columns.get("exposure")
    if wanted is None:
        found = [at for at, name in names.items() if role(name) == "exposure"]
    else:
        found = [at for at, x in names.items() if wanted and simplified(x) == simplified(wanted)]
    if wanted and not found:
        raise InputError(f"{page.sheet.name}: {unknown('column', wanted, names.values())}")
    found = [at for at in found if names[at].casefold() == "exposure"] or found
    if len(found) > 1:
        raise Question(
            f"{page.sheet.name}: columns {names[found[0]]!r} and {names[found[1]]!r} could both be "
            "exposure; choose one with --column exposure=NAME",
            *({"columns": {"exposure": names[at]}} for at in found),
        )
    return found[0] if found else None


def _check_nothing_is_lost(page: Page, block: Block, names: dict[int, str]) -> None:
    """Refuse a column that looks like one of the ages but has no heading that says which."""
    ages = [age.number for x in block.ages if (age := parse_age(x))]
    starts_late = not is_dated(block.ages[0]) and min(ages, default=0) > usual_step(ages)
    steps = np.diff(ages)
    if len(ages) > 2 and steps.min() < 0 < steps.max() and np.ptp(np.diff(sorted(ages))):
        at = int(np.argmax(steps * np.sign(np.median(steps)) <= 0)) + 1
        raise InputError(
            f"{page.sheet.name}, {page.locate(block.header or 0, block.columns[at])}: "
            f"{shown(block.ages[at])} is repeated or out of order in the header; correct it"
        )
    for column, name in names.items():
        numeric = page.numeric[block.rows, column]
        if not numeric.any() or is_summary(name) or role(name) or age_of(name) != name:
            continue
        if column < block.columns[0]:
            alone = numeric & ~page.numeric[np.ix_(block.rows, block.columns)].any(axis=1)
            lost = column == block.columns[0] - 1 and (starts_late or bool(name and alone.any()))
        else:
            later = [x for at, x in names.items() if at >= column and (parse_age(x) or is_dated(x))]
            next_to = column == block.columns[-1] + 1
            # A full column of totals stands out from a staircase, but not from a rectangle.
            nameless = not re.search(r"[^\W\d]{2}", name)
            alike = nameless and page.numeric[block.rows, block.columns[-1]].all()
            lost = column < block.columns[-1] or bool(later)
            lost = lost or (next_to and bool(alike or not numeric.all()))
        if lost:
            heading = (
                f"under {shown(name)}, which is not the next age" if name else "has no heading"
            )
            raise InputError(
                f"{page.sheet.name}, {page.locate(block.rows[numeric.argmax()], column)}: a number "
                f"{heading}; correct the header or the row, or choose the cells with --range"
            )


def _is_transposed(page: Page, block: Block, labels: list[str], corner: str) -> bool:
    down, across = is_dated(labels[0]), is_dated(block.ages[0])
    if down and across:
        # Nothing is paid before it happens, so amounts lie on one side of the diagonal.
        starts = [[getattr(parse_period(x), "start", 0) for x in xs] for xs in (labels, block.ages)]
        lags = np.subtract.outer(*starts)
        used = page.nonzero[np.ix_(block.rows, block.columns)]
        return bool(used.any() and (lags[used] > -12).all() and (lags[used] >= 12).mean() > 0.3)
    if across != down:
        return across
    in_months = usual_step([age.number for x in labels if (age := parse_age(x))]) > 1
    return (
        role(corner) == "development"
        and "/" not in corner
        and "\\" not in corner
        and (in_months or "origin" in map(role, block.title.split(" / ")))
    )


def _notes(page: Page, block: Block, names: dict[int, str], exposure: int | None) -> list[str]:
    sheet = page.sheet
    where = "" if sheet.header else f", in {block.address(page)}"
    notes = [f"Wide layout{where}{f' of sheet {sheet.tab!r}' if sheet.tab else ''}."]
    if block.header is None:
        notes.append("There is no row of ages, so the columns were numbered from 1.")
    elif exposure is not None:
        notes.append(f"Exposure is from column {shown(page.text[block.header, exposure])}.")
    label = block.columns[0] if block.origin is None else block.origin
    for row in block.skipped[:10]:
        name = f" ({shown(page.text[row, label])})" if page.text[row, label] else ""
        notes.append(f"Row {page.row_numbers[row]}{name} is not an origin, and was left out.")
    notes += [
        f"Column {page.letters(at)} has no heading, and was left out."
        for at, name in names.items()
        if not name
    ]
    return notes
