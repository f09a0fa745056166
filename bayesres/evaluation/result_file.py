"""A CSV file of results that grows a row at a time, and survives a kill."""

import csv
import io
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayesres.errors import InputError
from bayesres.files import replacing
from bayesres.text import printable

Row = dict[str, Any]
Key = tuple[str, ...]

FORMAT = 1
_TEXT = ("error", "warnings", "serious")
#: Columns that files of release 0.1.0 lack.
_LATER = ("serious",)
# A spreadsheet would run text that starts with one of these; an apostrophe keeps it text.
_ACTIVE = ("=", "+", "-", "@", "'", "\t")


class ResultFile:
    """Rows by their labels, kept in step with a file if there is one."""

    def __init__(
        self, path: str | os.PathLike[str] | None, labels: Sequence[str], columns: Sequence[str]
    ) -> None:
        self.path = None if path is None else Path(path)
        self.labels = list(labels)
        self.header = [*labels, *columns, "fingerprint", "format"]
        self.rows: dict[Key, dict[str, str]] = {}
        self.lacks_columns = False
        if self.path is not None and self.path.is_file() and self.path.stat().st_size:
            self._read(self.path)

    def key(self, row: Mapping[str, Any]) -> Key:
        """What identifies a row."""
        return tuple(_as_text(str(row[name])) for name in self.labels)

    def agrees(self, key: Key, row: Row) -> bool:
        """Whether a row just computed has the figures of the one in the file, to within 0.1%."""
        pairs = ((self.rows[key][name], _as_text(row.get(name))) for name in self._figures)
        return all(
            math.isclose(float(then), float(now), rel_tol=1e-3) if then and now else then == now
            for then, now in pairs
        )

    @contextmanager
    def appending(self) -> Iterator[Callable[[Row], None]]:
        """Yield a function that adds a row, and has it on disk before it returns."""
        self._rewrite()

        def add(row: Row) -> None:
            cells = {name: _as_text(row.get(name)) for name in self.header} | {
                "format": str(FORMAT)
            }
            self.rows[self.key(row)] = cells
            if self.path is None:
                return
            try:
                with self.path.open("a", encoding="utf-8", newline="") as file:
                    csv.writer(file, lineterminator="\n").writerow(cells.values())
            except OSError as error:
                raise InputError(
                    f"{self.path}: cannot be written ({error.strerror}); make room and run the "
                    "same command again to resume"
                ) from error

        yield add

    def in_order(self, keys: Sequence[Key]) -> pd.DataFrame:
        """Those rows as a table. The file is put in that order too, after any other rows."""
        wanted = {key: self.rows.pop(key) for key in keys}
        self.rows |= wanted
        self._rewrite()
        table = pd.DataFrame(list(wanted.values()), columns=self.header[:-2], dtype=object)
        for name in table.columns:
            if name in (*self.labels, *_TEXT):
                table[name] = pd.Series(
                    [x.removeprefix("'") or None for x in table[name]], dtype=object
                )
            elif name == "converged":
                table[name] = table[name].map({"True": True, "False": False}).astype("boolean")
            else:
                table[name] = [float(text or "nan") for text in table[name]]
        return table.astype({"seed": int})

    @property
    def _figures(self) -> list[str]:
        return [x for x in self.header[len(self.labels) : -2] if x not in (*_TEXT, "converged")]

    def _read(self, path: Path) -> None:
        content = path.read_bytes()
        # Every row ends in a line feed, so anything after the last one was cut off by a kill.
        whole = content[: content.rfind(b"\n") + 1].decode("utf-8-sig", errors="replace")
        try:
            header, *lines = csv.reader(io.StringIO(whole, newline=""))
        except (ValueError, csv.Error):
            header, lines = [], []
        if header[-1:] == ["format"] and any(
            x[-1].isdigit() and int(x[-1]) > FORMAT for x in lines if x
        ):
            raise InputError(f"{path}: was written by a newer bayesres; upgrade to resume it")
        # Release 0.1.0 wrote the header as it was given.
        names = {text: name for name in self.header for text in (name, _as_text(name))}
        header = [names.get(text, "") for text in header]
        self.lacks_columns = header != self.header
        if header not in (self.header, [name for name in self.header if name not in _LATER]):
            raise InputError(
                f"{path}: exists and does not hold results of this kind; choose another --out"
            )
        for number, line in enumerate(lines, start=2):
            row = dict.fromkeys(self.header, "")
            try:
                row |= zip(header, map(printable, line), strict=True)
                for name in self._figures:
                    float(row[name] or "nan")
                int(row["seed"])
            except ValueError:
                raise InputError(
                    f"{path}: line {number} is damaged; delete that line to resume"
                ) from None
            self.rows[tuple(row[name] for name in self.labels)] = row

    def _rewrite(self) -> None:
        if self.path is None:
            return
        with (
            replacing(self.path) as scratch,
            scratch.open("w", encoding="utf-8", newline="") as file,
        ):
            writer = csv.writer(file, lineterminator="\n")
            writer.writerows(
                [map(_as_text, self.header), *(row.values() for row in self.rows.values())]
            )


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        line = printable(" ".join(value.splitlines()))
        return f"'{line}" if line.startswith(_ACTIVE) else line
    return "" if value is None or pd.isna(value) else str(value)
