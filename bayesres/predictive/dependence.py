"""How the outcomes of several lines move together."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesres.arrays import Floats, Ints
from bayesres.errors import InputError
from bayesres.options import Options, Positive
from bayesres.readers.tables import read_table

Copula = Literal["independent", "comonotonic", "gaussian", "student"]
ESTIMATE = "estimate"
_ROUNDING = 1e-8


@dataclass(frozen=True, kw_only=True)
class Dependence(Options):
    """A copula over named lines, with its correlation matrix and degrees of freedom.

    If it is ``estimated``, combining the lines replaces the matrix by the estimate from their data.
    """

    names: tuple[str, ...]
    copula: Copula
    correlation: Any = None
    df: Positive | None = None
    estimated: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.names) < 2:
            raise InputError("there is nothing to combine; give two or more lines")
        if "total" in self.names:
            raise InputError("a line cannot be called 'total', which names their sum; rename it")
        elliptical = self.copula in ("gaussian", "student")
        if elliptical != (self.correlation is not None):
            need = "needs a correlation: one number or a matrix" if elliptical else "takes none"
            raise InputError(
                f"the {self.copula} copula {need}; a correlation goes with gaussian or student"
            )
        if self.copula == "student" and self.df is None:
            object.__setattr__(self, "df", 4.0)
        elif self.copula != "student" and self.df is not None:
            raise InputError("df belongs to the student copula; choose that, or leave df out")
        if self.df is not None and self.df < 1:
            raise InputError(f"{self.df:g} degrees of freedom are too few; give 1 or more")
        given = self.correlation if elliptical else float(self.copula == "comonotonic")
        object.__setattr__(self, "correlation", correlation_matrix(given, self.names))

    @classmethod
    def of(
        cls, names: Sequence[str], copula: str | None, correlation: Any, df: float | None
    ) -> "Dependence":
        """With no copula named, Gaussian if a correlation is given and otherwise independent."""
        copula = copula or ("independent" if correlation is None else "gaussian")
        estimated = isinstance(correlation, str) and correlation == ESTIMATE
        given = {"correlation": 0.0 if estimated else correlation, "estimated": estimated}
        return cls.from_mapping({"names": names, "copula": copula, "df": df, **given})

    def to_mapping(self) -> dict[str, Any]:
        """The dependence as plain data."""
        return super().to_mapping() | {"correlation": self.correlation.tolist()}

    @classmethod
    def recorded(cls, given: Mapping[str, Any]) -> "Dependence":
        """The inverse of :meth:`to_mapping`."""
        given = {name: value for name, value in given.items() if name != "pairs"}
        implied = given.get("copula") in ("independent", "comonotonic")
        return cls.from_mapping({**given, "correlation": None} if implied else given)

    def __str__(self) -> str:
        if self.copula in ("independent", "comonotonic"):
            return self.copula
        pairs = self.correlation[np.triu_indices(len(self.names), 1)]
        span = " to ".join(
            dict.fromkeys(
                f"{x:.2g}" if self.estimated else f"{x:g}" for x in (pairs.min(), pairs.max())
            )
        )
        freedom = f" and {self.df:g} degrees of freedom" if self.df else ""
        kind = "estimated correlation" if self.estimated else "correlation"
        return f"{self.copula} copula with {kind} {span}{freedom}"

    def total(self, draws: Sequence[Floats], rng: np.random.Generator) -> Floats:
        """Draws of the sum of one amount from each line, under this copula."""
        count = max(map(len, draws))
        even = [x[stretched(x, count)] for x in draws]
        pairs = zip(even, self.orders(even, rng), strict=True)
        return np.asarray(sum(x[order] for x, order in pairs))

    def orders(self, totals: Sequence[Floats], rng: np.random.Generator) -> list[Ints]:
        """For each line, the order of its draws that gives the totals this copula.

        The first line stays as it is, so its draws keep the sampler's order.
        """
        count = len(totals[0])
        scores = rng.standard_normal((count, len(totals)))
        if self.copula == "comonotonic":
            scores = scores[:, [0] * len(totals)]
        else:
            sizes, directions = np.linalg.eigh(self.correlation)
            scores = scores @ (directions * np.sqrt(sizes.clip(min=0))) @ directions.T
        if self.df is not None:
            scores /= np.sqrt(rng.chisquare(self.df, (count, 1)))
        ranks = scores.argsort(axis=0).argsort(axis=0)
        orders = [np.argsort(total)[rank] for total, rank in zip(totals, ranks.T, strict=True)]
        return [order[np.argsort(orders[0])] for order in orders]


def stretched(totals: Floats, count: int) -> Ints:
    """Positions that repeat a line's draws evenly over their ranks until there are that many."""
    ranks = (2 * np.arange(count) + 1) * len(totals) // (2 * count)
    return np.sort(np.argsort(totals)[ranks])


def is_file_name(given: Any) -> bool:
    """Whether a correlation, as typed, names a file."""
    return isinstance(given, str) and given != ESTIMATE and _typed_numbers(given) is None


def read_correlation(given: Any) -> Any:
    """A correlation from its text or its file. A matrix may be labelled by line, or bare."""
    if not is_file_name(given):
        return _typed_numbers(given) if isinstance(given, str) and given != ESTIMATE else given
    if not Path(given).exists():
        raise InputError(f"no correlation file {given}; give a file, a number, or {ESTIMATE}")
    table = read_table(given, header=None)
    first, *others = table.columns
    if len(others) == len(table):  # The first column names the lines.
        return pd.DataFrame({x: table.numbers(x) for x in others}, list(table.text(first)))
    matrix = pd.DataFrame({name: table.numbers(name) for name in table.columns})
    headed = "There is no header." not in table.notes and len(table) == len(table.columns)
    return matrix.set_axis(matrix.columns) if headed else matrix.to_numpy()


def _typed_numbers(text: str) -> Any:
    for parse in (float, json.loads):
        with suppress(ValueError):
            return parse(text)
    return None


def correlation_matrix(given: Any, names: Sequence[str]) -> Floats:
    """Check a matrix, a DataFrame labelled by line, or one correlation for every pair."""
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        labelled = given.rename(index=str, columns=str)
        if sorted(labelled.index) != sorted(names) or sorted(labelled.columns) != sorted(names):
            raise InputError(
                f"the correlation matrix has rows {', '.join(labelled.index)} and columns "
                f"{', '.join(labelled.columns)}; label both with the lines: {', '.join(names)}"
            )
        given = labelled.loc[list(names), list(names)]
    size = len(names)
    try:
        if isinstance(given, bool):  # It would be read as a correlation of 1.
            raise TypeError
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"the correlation must be one number, a square table of numbers, or {ESTIMATE!r}"
        ) from None
    if not matrix.ndim:
        matrix = np.where(np.eye(size), 1.0, matrix)
    if matrix.shape != (size, size):
        shape = " x ".join(map(str, matrix.shape))
        raise InputError(f"the correlation matrix is {shape}; {size} lines need {size} x {size}")
    faults = {
        "is not a number between -1 and 1": ~(np.abs(matrix) <= 1 + _ROUNDING),
        "must be 1, being on the diagonal": np.diag(np.abs(np.diag(matrix) - 1) > _ROUNDING),
        "differs from its mirror image; make it symmetric": np.abs(matrix - matrix.T) > _ROUNDING,
    }
    for fault, entries in faults.items():
        for row, column in np.argwhere(entries):
            raise InputError(
                f"not a correlation matrix: {matrix[row, column]:g} for {names[row]} with "
                f"{names[column]} {fault}"
            )
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        raise InputError(
            f"not a correlation matrix: it is not positive semi-definite (smallest eigenvalue "
            f"{smallest:.3g}), so no lines can have all these correlations at once; move them "
            "toward zero"
        )
    return matrix
