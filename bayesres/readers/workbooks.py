"""The cells of xlsx, xls, xlsb and OpenDocument workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd

from bayesres.errors import InputError
from bayesres.options import unknown
from bayesres.readers import limits


@contextmanager
def damage(name: str, kind: str, remedy: str = "save it again") -> Iterator[None]:
    """Report a library's failure to open a file as bad input."""
    # The libraries raise a dozen unrelated classes, and a Rust panic is not an Exception.
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(f"{name}: is damaged, or is not {kind}; {remedy}") from error


def read_workbook(data: bytes, name: str, sheet: str | None) -> dict[str, pd.DataFrame]:
    """The named sheet, or else the visible ones, with rows and columns numbered from 1."""
    if not data.startswith(b"PK"):
        with damage(name, "an xls workbook", "save it as .xlsx, without a password"):
            return _other_formats(data, name, sheet)
    with damage(name, "an xlsx or OpenDocument workbook"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(part.file_size for part in archive.infolist())
        limits.check_bytes(name, size, limits.MAX_WORKBOOK_BYTES)
        # Only openpyxl tells a formula without a saved result, or an error, from a blank.
        other = {"content.xml", "xl/workbook.bin"} & set(archive.namelist())
        return (_other_formats if other else _xlsx)(data, name, sheet)


def _chosen(visible: Mapping[str, bool], name: str, sheet: str | None) -> list[str]:
    if sheet is None:
        return [tab for tab in visible if visible[tab]] or list(visible)
    tabs = [tab for tab in visible if tab.strip().casefold() == str(sheet).strip().casefold()]
    if not tabs:
        raise InputError(f"{name}: {unknown('sheet', sheet, visible)}")
    return tabs


def _frame(rows: Mapping[int, list[Any]]) -> pd.DataFrame:
    width = max(map(len, rows.values()), default=0)
    padded = [row + [None] * (width - len(row)) for row in rows.values()]
    return pd.DataFrame(padded, index=list(rows), columns=range(1, width + 1), dtype=object)


def _other_formats(data: bytes, name: str, sheet: str | None) -> dict[str, pd.DataFrame]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    visible = {
        tab.name: tab.visible == SheetVisibleEnum.Visible
        for tab in book.sheets_metadata
        if tab.typ == SheetTypeEnum.WorkSheet
    }
    frames = {}
    for title in _chosen(visible, name, sheet):
        tab = book.get_sheet_by_name(title)
        limits.check_size(name, tab.total_height, tab.total_width)
        rows = ([None if x == "" else x for x in row] for row in tab.to_python(False))
        frames[title] = _frame(
            {number: row for number, row in enumerate(rows, 1) if row.count(None) < len(row)}
        )
    return frames


def _xlsx(data: bytes, name: str, sheet: str | None) -> dict[str, pd.DataFrame]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    visible = {tab.title: tab.sheet_state == "visible" for tab in book.worksheets}
    frames, results = {}, None
    for title in _chosen(visible, name, sheet):
        rows, formulas = _rows(book[title], name)
        if formulas:
            results = results or load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            _fill_in_results(rows, results[title])
        frames[title] = _frame(rows)
    return frames


def _rows(tab: Any, name: str) -> tuple[dict[int, list[Any]], bool]:
    """The rows that hold anything, and whether any holds a formula."""
    tab.reset_dimensions()  # The stated size is often wrong, and may be vast.
    rows, width, formulas = {}, 0, False
    for number, row in enumerate(tab.iter_rows(), 1):
        values = [cell.value for cell in row]
        while values and values[-1] is None:
            values.pop()
        width = max(width, len(values))
        limits.check_size(name, number, width)
        if values:
            rows[number] = values
            formulas = formulas or any(cell.data_type == "f" for cell in row)
    return rows, formulas


def _fill_in_results(rows: dict[int, list[Any]], tab: Any) -> None:
    # A formula that was never calculated keeps its text, so it is refused, not read as a blank.
    tab.reset_dimensions()
    for number, row in enumerate(tab.iter_rows(), 1):
        for at, cell in enumerate(row[: len(rows.get(number, ()))]):
            if cell.value is not None or cell.data_type != "n":
                rows[number][at] = cell.value
