"""Any supported source as sheets of cells, before any meaning is given to them."""

import gzip
import io
import os
import re
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayesres.errors import InputError
from bayesres.readers import limits
from bayesres.readers.text import SEPARATORS, decode, split
from bayesres.readers.workbooks import damage, read_workbook

_CHUNK = 2**22


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet:
    """A grid of cells. Rows and columns are numbered from 1, as the user's own program shows them.

    Attributes
    ----------
    header
        Column names, where the format keeps them apart from the cells.
    separator
        Of a text file: it hints at the decimal mark.
    tab
        The sheet's name within a workbook.
    """

    file: str
    cells: pd.DataFrame
    header: tuple[Any, ...] | None = None
    separator: str | None = None
    tab: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The file and the sheet, for messages."""
        return self.file if self.tab is None else f"{self.file}, sheet {self.tab!r}"

    def with_header_row(self) -> "Sheet":
        """The same sheet with its column names as row 0."""
        if self.header is None:
            return self
        top = pd.DataFrame([self.header], columns=self.cells.columns, dtype=object)
        return replace(self, cells=pd.concat([top, self.cells.astype(object)]), header=None)

    def within(self, area: str) -> "Sheet":
        """The cells in a range such as ``B3:L13``."""
        found = re.fullmatch(
            r"([A-Z]{1,3})([0-9]{1,8}):([A-Z]{1,3})([0-9]{1,8})",
            str(area).upper().replace("$", "").strip(),
        )
        if not found:
            raise InputError(f"{self.name}: cannot read the range {area!r}; write it like B3:L13")
        if self.header is not None:
            raise InputError(f"{self.name}: a range applies to text files and workbooks; omit it")
        left, right = sorted(column_number(letters) for letters in found.group(1, 3))
        top, bottom = sorted(map(int, found.group(2, 4)))
        cells = self.cells.loc[top:bottom, left:right]
        return replace(self, cells=cells, notes=(*self.notes, f"Only {found[0]} was read."))


@dataclass(frozen=True)
class Opened:
    """Sheets that stand for their source, so that it is not opened twice."""

    sheets: list[Sheet]


def column_letters(number: int) -> str:
    """A column's name in a spreadsheet: 1 is A and 27 is AA."""
    rest, last = divmod(number - 1, 26)
    return (column_letters(rest) if rest else "") + chr(ord("A") + last)


def column_number(letters: str) -> int:
    """The inverse of :func:`column_letters`."""
    return sum(26**power * (ord(x) - ord("A") + 1) for power, x in enumerate(letters[::-1]))


def open_sheets(
    source: Any, *, sheet: str | None = None, area: str | None = None, encoding: str | None = None
) -> list[Sheet]:
    """Open a DataFrame or a file, whose format is told from its bytes, not its name."""
    if isinstance(source, Opened):
        return source.sheets
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        sheets = [_from_frame(source, "DataFrame")]
    elif isinstance(source, str | os.PathLike):
        sheets = _from_file(Path(source), sheet, encoding)
    else:
        raise InputError(f"cannot read a {type(source).__name__}; give a path or a DataFrame")
    if not any(found.cells.size for found in sheets):
        raise InputError(f"{sheets[0].name}: is empty; give a file that holds the data")
    if sheet is not None and sheets[0].tab is None:
        raise InputError(f"{sheets[0].name}: is not a workbook; leave out --sheet")
    sheets = [found for found in sheets if found.cells.size]
    return sheets if area is None else [found.within(area) for found in sheets]


def _from_frame(frame: pd.DataFrame, name: str) -> Sheet:
    limits.check_size(name, *frame.shape)
    if isinstance(frame.columns, pd.MultiIndex):
        # A pivot table keeps the name of its values above the ages.
        frame = frame.set_axis(frame.columns.get_level_values(-1), axis=1)
    index = frame.index
    # Unnamed whole numbers from 0 are row numbers, which filtering and sorting leave in disorder.
    counts_rows = index.names == [None] and index.dtype.kind in "iu"
    if counts_rows and len(index) and not (index.is_unique and 1800 < index.min() < 2200):
        counts_rows = sorted(index) != list(range(1, len(index) + 1)) if 0 not in index else True
    elif len(index):
        counts_rows = False
    names = [] if counts_rows else [label or "" for label in index.names]
    columns = [pd.Series(index.get_level_values(level)) for level in range(len(names))]
    columns += [frame.iloc[:, at].reset_index(drop=True) for at in range(frame.shape[1])]
    cells = pd.DataFrame(dict(enumerate(columns, 1)))
    cells.index = pd.RangeIndex(1, len(cells) + 1)
    return Sheet(file=name, cells=cells, header=(*names, *frame.columns))


def _from_file(path: Path, sheet: str | None, encoding: str | None) -> list[Sheet]:
    name = path.name
    try:
        data = _unpacked(path.expanduser())
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{name}: the gzip file is damaged or cut short; pack it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}); check the path") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        tabs = read_workbook(data, name, sheet)
        sheets = [Sheet(file=name, cells=cells, tab=tab) for tab, cells in tabs.items()]
        return sheets or [Sheet(file=name, cells=pd.DataFrame())]
    if data.startswith(b"PAR1"):
        return [_from_parquet(data, name)]
    text, notes = decode(data, name, encoding)
    cells, separator = split(text, name)
    if separator != ",":
        notes.append(f"Cells are separated by {SEPARATORS[separator]}.")
    return [Sheet(file=name, cells=cells, separator=separator, notes=tuple(notes))]


def _unpacked(path: Path) -> bytes:
    limits.check_bytes(path.name, path.stat().st_size)
    with path.open("rb") as file:
        chunks = []
        while chunk := file.read(_CHUNK):  # A pipe has no size to check beforehand.
            chunks.append(chunk)
            limits.check_bytes(path.name, (len(chunks) - 1) * _CHUNK)
    data = b"".join(chunks)
    if not data.startswith(b"\x1f\x8b"):
        return data
    # The size in a gzip trailer can lie, so count without keeping anything.
    size = lines = 0
    with gzip.open(io.BytesIO(data)) as stream:
        while chunk := stream.read(_CHUNK):
            size, lines = size + len(chunk), lines + chunk.count(b"\n")
            limits.check_bytes(path.name, size, limits.MAX_BYTES)
            limits.check_size(path.name, lines, 1)
    return gzip.decompress(data)


def _from_parquet(data: bytes, name: str) -> Sheet:
    from pyarrow import parquet

    with damage(name, "a Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        facts = file.metadata
        limits.check_size(name, facts.num_rows, facts.num_columns)
        groups = map(facts.row_group, range(facts.num_row_groups))
        limits.check_bytes(name, sum(group.total_byte_size for group in groups))
        return _from_frame(file.read(use_threads=False).to_pandas(), name)
