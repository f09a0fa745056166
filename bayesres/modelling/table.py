"""Data with one row for each observation."""

from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bayesres.arrays import Data, distinct, rounded

#: The column that says how many observations each row stands for.
WEIGHT = "weight"


@dataclass(frozen=True, eq=False)
class Table(Mapping[str, NDArray[Any]]):
    """A block's data, laid out so that it can be scored in chunks, collapsed and thinned.

    A declaration reads every array by its name alone.

    Attributes
    ----------
    rows
        Arrays whose first axis runs over the observations.
    shared
        Arrays that serve all observations.
    groups
        For a column of ``rows`` that numbers groups, such as the distinct rows of a design matrix,
        the arrays whose first axis runs over those groups.
    """

    rows: Data
    shared: Data = field(default_factory=dict)
    groups: Mapping[str, Data] = field(default_factory=dict)

    @classmethod
    def joined(cls, tables: Sequence["Table"]) -> Self:
        """The columns of several tables of the same observations."""
        return cls(
            *(dict(ChainMap(*(vars(x)[part.name] for x in tables))) for part in fields(Table))
        )

    @cached_property
    def _arrays(self) -> Data:
        by_group = {name: x for arrays in self.groups.values() for name, x in arrays.items()}
        return {**self.shared, **by_group, **self.rows}

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(next(iter(self.rows.values())))

    def take(self, index: Any) -> Self:
        """Some of the rows, with only the groups that they use."""
        rows, groups = {name: x[index] for name, x in self.rows.items()}, {}
        for column, arrays in self.groups.items():
            used, own = np.unique(rows[column], return_inverse=True)
            rows[column] = own.reshape(rows[column].shape)
            groups[column] = {name: x[used] for name, x in arrays.items()}
        return replace(self, rows=rows, groups=groups)

    def with_columns(self, **columns: NDArray[Any]) -> Self:
        """The same table with those columns added or replaced."""
        return replace(self, rows={**self.rows, **columns})

    def collapsed(self, averaged: Collection[str] = ()) -> Self:
        """The distinct rows, each with its weight.

        Rows that differ only in the ``averaged`` columns become one. That changes the likelihood by
        a constant at most if the part of it that holds parameters is linear in those columns.
        """
        keys = [x for name, x in self.rows.items() if name not in (WEIGHT, *averaged)]
        example, group = distinct(np.zeros(self.size, dtype=np.int64), *keys)
        weights = self.rows.get(WEIGHT, np.ones(self.size))
        total = np.bincount(group, weights)
        rows = {name: x[example] for name, x in self.rows.items()}
        rows |= {x: rounded(np.bincount(group, weights * self.rows[x]) / total) for x in averaged}
        return replace(self, rows=rows | {WEIGHT: total})

    def thinned(self, every: int) -> Self:
        """One observation in so many. A row of great weight keeps its share of that weight."""
        if WEIGHT not in self.rows:
            return self.take(slice(None, None, every))
        share = np.diff(self.rows[WEIGHT].cumsum() // every, prepend=0)
        return self.with_columns(**{WEIGHT: share}).take(share > 0)
