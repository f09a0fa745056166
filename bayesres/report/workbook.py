"""Tables as an Excel workbook: numbers as numbers, and text that is never a formula."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from bayesres.files import replacing
from bayesres.formats import column_format


def write_workbook(
    path: Path, notes: Sequence[str], tables: Sequence[tuple[str, pd.DataFrame, Mapping[str, str]]]
) -> None:
    """Write the notes on a first sheet, and then each titled table with its number formats."""
    book = Workbook()
    book.active.title = "Read me"
    book.active.column_dimensions["A"].width = 110
    for row, note in enumerate(notes, start=1):
        _put(book.active, row, 1, note, bold=row == 1).alignment = Alignment(wrap_text=True)
    for title, frame, formats in tables:
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]'\x00-\x1f]", " ", title)[:29])
        flat = frame.reset_index(allow_duplicates=True)
        for column, (name, values) in enumerate(flat.items(), start=1):
            numeric = values.dtype.kind in "fiu" and column > frame.index.nlevels
            heading = _put(sheet, 1, column, str(name).replace("_", " "), bold=True)
            heading.alignment = Alignment(horizontal="right" if numeric else "left")
            shown = _excel_format(column_format(values, formats)) if numeric else "General"
            for row, value in enumerate(values.tolist(), start=2):
                _put(sheet, row, column, value).number_format = shown
            widest = max(map(len, map(str, [name] if numeric else [name, *values])))
            sheet.column_dimensions[get_column_letter(column)].width = min(max(widest + 2, 16), 70)
        sheet.freeze_panes = sheet.cell(2, frame.index.nlevels + 1)
    with replacing(path) as scratch:
        book.save(scratch)


def _put(sheet: Any, row: int, column: int, value: Any, bold: bool = False) -> Any:
    cell = sheet.cell(row, column)
    if isinstance(value, int | float):
        cell.value = value if math.isfinite(value) else None
    elif not pd.isna(value):
        cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", str(value))
        cell.data_type = "s"
    if bold:
        cell.font = Font(bold=True)
    return cell


def _excel_format(python_format: str) -> str:
    found = re.search(r"\.(\d+)([f%])$", python_format)
    if not found:
        return "#,##0" if python_format == "," else "General"
    decimals = f".{'0' * int(found[1])}".removesuffix(".")
    return f"0{decimals}%" if found[2] == "%" else f"#,##0{decimals}"
