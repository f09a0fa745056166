"""A triangle's cells as a list, whichever way the file laid them out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Literal

import numpy as np
import pandas as pd

from bayesres.arrays import Floats, Ints
from bayesres.options import Options
from bayesres.readers.cells import Numbers, as_numbers, as_text, is_error, likewise, not_a_number

Grain = Literal["year", "half-year", "quarter", "month"]
AMOUNTS = ("paid", "incurred", "exposure", "outstanding")


@dataclass(frozen=True, kw_only=True)
class Layout(Options):
    """What the user says about a file, where it does not speak for itself."""

    sheet: str | None = None
    range: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    cumulative: bool | None = None
    incurred_cumulative: bool | None = None
    decimal: Literal[".", ","] | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    origin_period: Grain | None = None
    development_period: Grain | None = None
    blanks: Literal["zero", "missing"] | None = None
    add_repeats: bool = False
    types: Mapping[str, str] = field(default_factory=dict)
    drop_invalid: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Entries:
    """Cells as written, one entry for each origin and development.

    Attributes
    ----------
    cells
        The columns ``origin``, ``development`` and ``paid``, and perhaps ``incurred``,
        ``exposure`` and ``outstanding``.
    others
        The file's other columns, which may tell several triangles apart.
    headings
        What the file calls each of ``cells``, and under ``title``, ``sheet`` and ``file`` the
        other words that may say what the amounts are.
    locate
        Gives the row and column in the file of an entry's field.
    claims
        A number for each entry's claim, if the entries are those of single claims.
    """

    name: str
    cells: pd.DataFrame
    others: pd.DataFrame
    headings: Mapping[str, str]
    locate: Callable[[str, int], str]
    notes: tuple[str, ...]
    layout: Layout
    separator: str | None
    claims: Ints | None = None

    def place(self, column: str, entry: int) -> str:
        """Name a cell in a message."""
        return f"{self.name}, {self.locate(column, int(entry))}"

    @cached_property
    def _labels(self) -> dict[str, tuple[Ints, pd.Index]]:
        return {x: pd.factorize(as_text(self.cells[x])) for x in ("origin", "development")}

    def labels(self, column: str, chosen: Ints) -> tuple[list[str], Ints, Callable[[int], str]]:
        """Some entries' distinct labels, each entry's position among them, and their places."""
        codes, texts = self._labels[column]
        positions, distinct = pd.factorize(codes[chosen])

        def place(label: int) -> str:
            return self.place(column, chosen[np.argmax(positions == label)])

        return texts[distinct].tolist(), positions, place

    @cached_property
    def numbers(self) -> Numbers:
        """All amounts, column after column, so that one decimal mark serves them all."""
        names, size = [name for name in AMOUNTS if name in self.cells], len(self.cells)
        columns = [self.cells[name] for name in names]
        if len({column.dtype.kind in "iuf" or column.dtype for column in columns}) > 1:
            columns = [column.astype(object) for column in columns]
        return as_numbers(
            pd.concat(columns, ignore_index=True),
            lambda at: self.place(names[at // size], at % size),
            self.layout.decimal,
            self.separator,
        )

    def amounts(self, column: str, chosen: Ints, *, strict: bool = True) -> Floats:
        """Some entries' amounts. Text is refused or, if not ``strict``, given as infinity.

        If not ``strict``, a spreadsheet's error value is a blank, since it may lie in the future.
        """
        at = chosen + len(self.cells) * [x for x in AMOUNTS if x in self.cells].index(column)
        values, bad = self.numbers.values[at], self.numbers.bad[at]
        if bad.any():
            if strict:
                place, entry = partial(self.place, column), chosen[bad.argmax()]
                value = self.cells[column].iloc[entry]
                raise not_a_number(place(entry), value, likewise(chosen[bad], place))
            errors = is_error(as_text(self.cells[column].iloc[chosen[bad]]))
            values[bad] = np.where(errors, np.nan, np.inf)
        return values
