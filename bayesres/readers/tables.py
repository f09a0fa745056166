"""A table with a header, from any supported format."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.options import unknown
from bayesres.readers import cells as reading
from bayesres.readers.names import is_total, simplified
from bayesres.readers.questions import Question
from bayesres.readers.sheets import Sheet, column_letters, open_sheets

#: Titles and notes may take this many rows above a header.
TITLE_ROWS = 60
_FOOTER_ROWS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """Named columns, each read on request as text, numbers or dates.

    Attributes
    ----------
    name
        The file's name, for messages.
    notes
        The assumptions made so far. Reading a column may add to them.
    title
        Any text above the header.
    """

    name: str
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    title: str = ""
    decimal: str | None = None
    separator: str | None = None

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names in the header, as written."""
        return tuple(self.cells.columns)

    @property
    def row_numbers(self) -> Ints:
        """Each row's number in the file, from 1."""
        return np.asarray(self.cells.index, dtype=np.int64)

    def find(self, *synonyms: str) -> str | None:
        """The column named by the first synonym that names one.

        Case, accents, spaces, punctuation and units in brackets do not count.
        """
        for synonym in synonyms:
            if synonym in self.columns:
                return synonym
            found = [name for name in self.columns if simplified(name) == simplified(synonym)]
            if len(found) > 1:
                raise InputError(
                    f"{self.name}: columns {found[0]!r} and {found[1]!r} could both be "
                    f"{synonym}; rename one, or choose with --column"
                )
            if found:
                return found[0]
        return None

    def require(self, name: str) -> str:
        """The column of that name, or an error that lists the columns."""
        found = self.find(name)
        if found is None:
            raise InputError(f"{self.name}: {unknown('column', name, self.columns)}")
        return found

    def place(self, column: str, position: int) -> str:
        """Name a cell in a message, from its position among the rows."""
        return f"{self.name}, row {self.cells.index[position]}, column {column!r}"

    def sample(self, column: str) -> list[str]:
        """Some distinct texts from all through a column, without blanks."""
        text = reading.as_text(self.cells[column].iloc[:: len(self) // 2000 + 1]).drop_duplicates()
        return list(text[~reading.is_blank(text)].iloc[:60])

    def text(self, column: str) -> pd.Series:
        """A column as trimmed text, indexed from 0. Empty cells are empty strings."""
        return reading.as_text(self.cells[column]).reset_index(drop=True)

    def blank(self, column: str) -> Flags:
        """Which cells are empty, or hold a dash, NA or the like."""
        return reading.is_blank(self.text(column))

    def is_numeric(self, column: str) -> bool:
        """Whether a column holds numbers and blanks only."""
        text = self.text(column)
        return bool((reading.is_number(text) | reading.is_blank(text)).all())

    def numbers(self, column: str) -> Floats:
        """A column as numbers, with NaN for blanks. Any other text is refused.

        ``"a+b"`` gives the sum of two columns.
        """
        if column not in self.cells:
            parts = [self.numbers(self.require(part.strip())) for part in column.split("+")]
            return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
        cells = self.cells[column]
        values, bad, notes = reading.as_numbers(
            cells, lambda at: self.place(column, at), self.decimal, self.separator
        )
        if bad.any():
            at = int(bad.argmax())
            others = reading.likewise(np.flatnonzero(bad), partial(self.place, column))
            raise reading.not_a_number(self.place(column, at), cells.iloc[at], others)
        self._note(notes)
        return values

    def dates(
        self, column: str, dayfirst: bool | None = None, placeholders: bool = False
    ) -> reading.Dates:
        """A column as ``datetime64[D]``, with NaT for blanks.

        The order of day and month is told from the whole column, or else from the other columns.
        """

        def elsewhere() -> bool | None:
            texts = pd.concat([self.text(name).drop_duplicates() for name in self.columns])
            return reading.decide_dayfirst(texts[texts.str.match(r"\d\d?[-/. ]+\d\d?[-/. ]+\d\d")])

        dates, notes = reading.as_dates(
            self.cells[column], partial(self.place, column), dayfirst, elsewhere, placeholders
        )
        self._note(notes)
        return dates

    def _note(self, notes: list[str]) -> None:
        self.notes.extend(note for note in notes if note not in self.notes)


def read_table(
    source: Any,
    *,
    sheet: str | None = None,
    range: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = True,
) -> Table:
    """Read a table from CSV, TSV, gzip, a workbook, Parquet or a DataFrame.

    Titles above the header, blank rows and columns, and totals and footnotes at the foot are left
    out. With ``header=None`` a table that starts with numbers is taken to have no header.
    """
    sheets = open_sheets(source, sheet=sheet, area=range, encoding=encoding)
    tables = [found for found in sheets if len(found.cells.columns) > 1] or sheets
    if len(tables) > 1:
        names = ", ".join(repr(found.tab) for found in tables)
        raise Question(
            f"{tables[0].file}: has the sheets {names}; choose one with --sheet",
            *({"sheet": found.tab} for found in tables),
        )
    return as_table(tables[0], decimal=decimal, header=header)


def top_rows(sheet: Sheet) -> dict[int, list[str]]:
    """The text of the first rows that hold anything, by row number."""
    top = sheet.cells.iloc[: 4 * TITLE_ROWS]
    rows = ([*map(reading.cell_text, row)] for row in top.to_numpy(dtype=object))
    return {number: row for number, row in zip(top.index, rows, strict=True) if any(row)}


def as_table(
    sheet: Sheet,
    *,
    decimal: str | None = None,
    header: bool | None = True,
    is_header: Callable[[list[str]], bool] | None = None,
) -> Table:
    """Find the header on a sheet, by ``is_header`` if given, and take the rows beneath it."""
    notes, title, body = list(sheet.notes), "", sheet.cells
    if sheet.header is not None:
        names = [reading.cell_text(name) for name in sheet.header]
    else:
        rows = top_rows(sheet)
        if not rows:
            raise InputError(f"{sheet.name}: is empty; give a file that holds the data")
        start = _header_row(rows, is_header)
        names = rows[start]
        if header is None and reading.is_number(pd.Series(names).str.rstrip("% ")).any():
            names = [column_letters(number) for number in body.columns]
            body = body.loc[start:]
            notes.append("There is no header.")
        else:
            body = body.loc[start + 1 :]
        above = [row for number, row in rows.items() if number < start]
        title = " ".join(cell for row in above for cell in row if cell)
        if above:
            notes.append(f"The text above row {start} was taken as a title.")
    filled = np.column_stack([_filled(body[number]) for number in body.columns])
    keep = np.asarray(filled.any(axis=1))
    for at in np.flatnonzero(keep)[: -_FOOTER_ROWS - 1 : -1]:
        texts = [reading.cell_text(value) for value in body.iloc[at][filled[at]]]
        footnote = len(texts) == 1 < len(names) and re.search(r"^[#*`]|[^\W\d]{2}[:,]? ", texts[0])
        if not (footnote or is_total(texts[0])):
            break
        keep[at] = False
        notes.append(f"Row {body.index[at]} ({reading.shown(texts[0])}) was left out.")
    if len(rows_kept := np.flatnonzero(keep)) > 2 and _gives_units(body.iloc[rows_kept[:3]]):
        keep[rows_kept[0]] = False
        notes.append(f"Row {body.index[rows_kept[0]]} gives units, and was left out.")
    body, filled = (body, filled) if keep.all() else (body[keep], filled[keep])
    columns = _named_columns(sheet, names, body, filled, notes)
    return Table(
        name=sheet.name,
        cells=body[list(columns.values())].set_axis(list(columns), axis=1),
        notes=notes,
        title=title,
        decimal=decimal,
        separator=sheet.separator,
    )


def _gives_units(top: pd.DataFrame) -> bool:
    """Whether the first of some rows has no digits, and has text only above numbers."""
    first, *rest = ([*map(reading.cell_text, row)] for row in top.to_numpy(dtype=object))
    worded = [at for at, text in enumerate(first) if text]
    numbers = all(re.search(r"\d", row[at]) for row in rest for at in worded if first[at] != "-")
    return numbers and not re.search(r"\d", "".join(first))


def _filled(cells: pd.Series) -> Flags:
    if cells.dtype.kind in "iufMb":
        return np.asarray(cells.notna())
    return np.asarray(reading.as_text(cells) != "", dtype=bool)


def _header_row(rows: dict[int, list[str]], is_header: Callable[[list[str]], bool] | None) -> int:
    if is_header is not None:
        return next(number for number, row in rows.items() if is_header(row))
    # A title fills fewer cells than the rows of data do, and a header at least as many.
    widths = {
        number: sum(map(bool, row)) for number, row in rows.items() if not row[0].startswith("#")
    } or dict.fromkeys(rows, 1)
    usual = np.sort(list(widths.values()))[len(widths) // 2]
    wide = [number for number, width in widths.items() if width >= usual]
    before = [number for number in widths if number < wide[0]]
    first, digits = wide[0], re.compile(r"^\W*\d")
    if before and widths[before[-1]] >= max(usual - 1, 2) and any(map(digits.match, rows[first])):
        return before[-1]  # A header with a blank corner.
    for number in wide[1:3]:
        # A title that happens to hold separators is followed by another row without numbers.
        if any(map(digits.match, rows[number])) or widths[number] < widths[first]:
            break
        if any(any(map(digits.match, rows[later])) for later in wide if later > number):
            first = number
    return first


def _named_columns(
    sheet: Sheet, names: list[str], body: pd.DataFrame, filled: Flags, notes: list[str]
) -> dict[str, int]:
    columns: dict[str, int] = {}
    last = max((at for at, name in enumerate(names) if name), default=len(names))
    for at, (name, number) in enumerate(zip(names, body.columns, strict=True)):
        name = " ".join(name.split())
        if name in columns:
            raise InputError(f"{sheet.name}: two columns are named {name!r}; rename one")
        if name:
            columns[name] = number
        elif not filled[:, at].any():
            continue
        elif at == last + 1 and sheet.separator:
            raise InputError(
                f"{sheet.name}, row {body.index[filled[:, at].argmax()]}: has more cells than the "
                f"header; put quotes around any cell that holds {sheet.separator!r}, or name "
                "the column"
            )
        elif at < last and not _counts_rows(body[number]):
            columns[f"column {column_letters(number)}"] = number
        elif sheet.header is None:
            notes.append(f"Column {column_letters(number)} has no name, and was left out.")
    return columns


def _counts_rows(cells: pd.Series) -> bool:
    """Whether a column is the row numbers that pandas and R write."""
    top = [reading.cell_text(value) for value in cells.iloc[:50]]
    return any(top == [str(at + first) for at in range(len(top))] for first in (0, 1))
