"""A report as an Excel workbook: numbers as numbers, totals as formulas, and labels as text."""

import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.utility import quote_sheetname, xl_range

from bayesres.files import replacing
from bayesres.formats import column_format, heading
from bayesres.report.table import Table

_LONGEST_NAME = 31
_WIDEST = 90
_SUMMARY_WIDTHS = (38, 34, 80)


def write_workbook(
    path: Path,
    titles: tuple[str, str],
    figures: Mapping[str, str],
    statements: Sequence[str],
    tables: Sequence[Table],
) -> None:
    """Write a summary sheet, and then a sheet for each table with its header in the first row."""
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        summary, names = book.add_worksheet("Summary"), ["Summary"]
        for table in tables:
            names.append(_sheet_name(table.title, names))
            _write_table(book, book.add_worksheet(names[-1]), table)
        contents = dict(zip(names[1:], tables, strict=True))
        _write_summary(book, summary, titles, figures, statements, contents)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getvalue())


def _write_summary(
    book: Any,
    sheet: Any,
    titles: tuple[str, str],
    figures: Mapping[str, str],
    statements: Sequence[str],
    contents: Mapping[str, Table],
) -> None:
    bold, link = book.add_format({"bold": True}), book.get_default_url_format()
    wrapped = book.add_format({"text_wrap": True, "valign": "top"})
    link.set_align("top")
    for column, width in enumerate(_SUMMARY_WIDTHS):
        sheet.set_column(column, column, width)
    sheet.write_string(0, 0, titles[0], book.add_format({"bold": True, "font_size": 14}))
    sheet.write_string(1, 0, titles[1])
    row = 3
    for name, text in figures.items():
        sheet.write_string(row, 0, name, bold)
        number = re.fullmatch(r"-?[\d,]+(\.\d+)?", text)
        shown = {
            "align": "right",
            "num_format": "#,##0" + re.sub(r"\d", "0", number[1] or "") if number else "@",
        }
        _put(
            sheet, row, 1, float(text.replace(",", "")) if number else text, book.add_format(shown)
        )
        row += 1
    for text in statements:
        row += 1
        sheet.merge_range(row, 0, row, 2, "", wrapped)
        sheet.write_string(row, 0, text, wrapped)
        sheet.set_row(row, 15 * (1 + len(text) // sum(_SUMMARY_WIDTHS)))
    sheet.write_row(row + 2, 0, ["Sheet", "Basis", "What it shows"], bold)
    for at, (name, table) in enumerate(contents.items(), start=row + 3):
        sheet.write_url(at, 0, f"internal:{quote_sheetname(name)}!A1", link, name)
        sheet.write_string(at, 1, table.basis, wrapped)
        sheet.write_string(at, 2, table.note or table.title, wrapped)
        lines = map(textwrap.wrap, (table.basis, table.note), _SUMMARY_WIDTHS[1:])
        sheet.set_row(at, 15 * max(1, *map(len, lines)))
    _fit_page(sheet)


def _write_table(book: Any, sheet: Any, table: Table) -> None:
    frame, labels = table.frame, table.frame.index.nlevels
    lines = np.ones(len(frame))
    totalled = len(frame) > 1 and frame.index[-1] in ("total", "Closing")
    for column, (name, values) in enumerate(frame.reset_index(allow_duplicates=True).items()):
        numeric = values.dtype.kind in "fiu" and column >= labels
        style: dict[str, Any] = {"align": "right"} if numeric else {"indent": int(column > 0)}
        title = heading(name)
        sheet.write_string(0, column, title, book.add_format(style | {"bold": True, "bottom": 1}))
        if numeric:
            style["num_format"] = _excel_format(column_format(values, table.formats))
        widest = max(map(len, map(str, [title] if numeric else [title, *values])))
        style |= {"text_wrap": widest > _WIDEST, "valign": "top"}
        body, last = book.add_format(style), book.add_format(style | {"bold": True, "top": 1})
        for row, value in enumerate(values.tolist(), start=1):
            _put(sheet, row, column, value, last if totalled and row == len(frame) else body)
        if totalled and numeric and _adds_up(values):
            # The stored value serves readers that do not recalculate.
            formula = f"=SUM({xl_range(1, column, len(frame) - 1, column)})"
            sheet.write_formula(len(frame), column, formula, last, float(values.iloc[-1]))
        sheet.set_column(column, column, min(max(widest + 2, 14), _WIDEST))
        if widest > _WIDEST:
            lines = np.maximum(lines, [len(textwrap.wrap(str(x), _WIDEST)) for x in values])
    for row in np.flatnonzero(lines > 1).tolist():
        sheet.set_row(row + 1, 15 * int(lines[row]))
    sheet.freeze_panes(1, labels)
    # In a box, so that the cells hold the table alone for programs that read them.
    text = "\n".join(filter(None, [table.title, table.basis, table.note]))
    height = 20 * (2 + text.count("\n") + len(text) // 90)
    sheet.insert_textbox(len(frame) + 2, 0, text, {"width": 680, "height": height})
    _fit_page(sheet)


def _adds_up(values: pd.Series) -> bool:
    """Whether the last row is the sum of the others, as that of an sd or a quantile is not."""
    if str(values.name).endswith(("sd", "%")):
        return False
    scale = float(values.abs().sum())
    return bool(abs(values.iloc[:-1].sum() - values.iloc[-1]) <= 1e-9 * scale < math.inf)


def _put(sheet: Any, row: int, column: int, value: Any, style: Any) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value, style)
    elif isinstance(value, int | float) and math.isfinite(value):
        sheet.write_number(row, column, value, style)
    elif isinstance(value, float) or pd.isna(value):
        sheet.write_blank(row, column, None, style)
    else:
        sheet.write_string(row, column, str(value), style)


def _fit_page(sheet: Any) -> None:
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _sheet_name(title: str, taken: list[str]) -> str:
    """The title up to any colon, cut at a word and numbered if another sheet has that name."""
    words = re.sub(r"[\\/*?\[\]\x00-\x1f]", " ", title.partition(":")[0]).strip("' ")
    count, used = 1, {name.lower() for name in [*taken, "History"]}
    while True:
        number = f" {count}" if count > 1 else ""
        lines = textwrap.wrap(words, _LONGEST_NAME - len(number)) or ["Table"]
        name = re.sub(r"( (of|by|the|and|for|on|in|to))*[ ,']*$", "", lines[0]) + number
        if name.lower() not in used:
            return name
        count += 1


def _excel_format(python_format: str) -> str:
    found = re.search(r"\.(\d+)([f%])$", python_format)
    if not found:
        return "#,##0" if python_format == "," else "General"
    decimals = f".{'0' * int(found[1])}".removesuffix(".")
    return f"0{decimals}%" if found[2] == "%" else f"#,##0{decimals}"
