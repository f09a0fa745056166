"""A run-off triangle as known at its valuation date."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Triangle:
    """Paid amounts by origin and development age, with optional incurred and exposure.

    Build one with :func:`bayesres.read_triangle` or :meth:`from_array`. NaN marks a cell that is
    not known, and zero is an amount like any other. Cumulative and incremental amounts are both
    kept, because around a missing cell one cannot be worked out from the other.

    Attributes
    ----------
    origins, ages
        Labels of the rows and columns. Both run in equal steps, without gaps.
    incurred_values
        Cumulative incurred amounts.
    origin_months, development_months
        The length of one origin period and of one development step.
    valuation_index
        The last calendar period that lies in the past, counted as :attr:`calendar` counts.
    """

    origins: tuple[str, ...]
    ages: tuple[int, ...]
    cumulative_values: Floats
    incremental_values: Floats
    valuation_index: int
    incurred_values: Floats | None = None
    exposure_values: Floats | None = None
    origin_months: int = 12
    development_months: int = 12
    source: str = "triangle"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("cumulative", "incremental", "incurred", "exposure"):
            values = getattr(self, f"{name}_values")
            if values is None:
                continue
            values = np.array(values, dtype=float)
            shape = self.shape[:1] if name == "exposure" else self.shape
            if values.shape != shape:
                raise self.error(f"{name} has shape {values.shape}; it needs {shape}")
            if np.isinf(values).any():
                raise self.error(f"{name} holds an infinite amount; correct it or leave it blank")
            values.flags.writeable = False
            object.__setattr__(self, f"{name}_values", values)
        if self.origin_months % self.development_months:
            raise self.error("an origin period must be a whole number of development steps")

    @classmethod
    def from_array(
        cls,
        paid: ArrayLike,
        *,
        cumulative: bool,
        origins: Sequence[object] | None = None,
        ages: Sequence[int] | None = None,
        incurred: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        **details: Any,
    ) -> "Triangle":
        """Build from an origin x age array, valued at its last diagonal with any amount.

        ``incurred`` is always cumulative. ``details`` are further attributes of the class.
        """
        values = np.array(paid, dtype=float, ndmin=2)
        rows, columns = values.shape
        whole = cls(
            origins=tuple(map(str, range(1, rows + 1) if origins is None else origins)),
            ages=tuple(range(1, columns + 1) if ages is None else ages),
            cumulative_values=values if cumulative else values.cumsum(axis=1),
            incremental_values=np.diff(values, axis=1, prepend=0.0) if cumulative else values,
            incurred_values=None if incurred is None else np.asarray(incurred, dtype=float),
            exposure_values=None if exposure is None else np.asarray(exposure, dtype=float),
            valuation_index=0,
            **details,
        )
        if np.isnan(values).all():
            raise whole.error("holds no amounts; give at least one paid amount")
        return whole._cut(int(whole.calendar[~np.isnan(values)].max()))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of origins and of ages."""
        return len(self.origins), len(self.ages)

    @cached_property
    def calendar(self) -> Ints:
        """Each cell's calendar period, in development steps from the first origin's first age."""
        step = self.origin_months // self.development_months
        rows, columns = np.indices(self.shape)
        return np.asarray(rows * step + columns, dtype=np.int64)

    @cached_property
    def future(self) -> Flags:
        """The cells after the valuation date."""
        return self.calendar > self.valuation_index

    @cached_property
    def latest_age(self) -> Ints:
        """For each origin, the position of its last age on or before the valuation date."""
        return np.asarray((~self.future).sum(axis=1) - 1, dtype=np.int64)

    @property
    def paid_to_date(self) -> Floats:
        """The latest diagonal of cumulative paid; NaN where it is not known."""
        return self.cumulative_values[np.arange(len(self.origins)), self.latest_age]

    @property
    def cumulative(self) -> pd.DataFrame:
        """Cumulative paid, origin x development."""
        return self.frame(self.cumulative_values)

    @property
    def incremental(self) -> pd.DataFrame:
        """Incremental paid, origin x development."""
        return self.frame(self.incremental_values)

    @property
    def incurred(self) -> pd.DataFrame | None:
        """Cumulative incurred, origin x development, if it was given."""
        return None if self.incurred_values is None else self.frame(self.incurred_values)

    @property
    def exposure(self) -> pd.Series | None:
        """Exposure by origin, if it was given."""
        if self.exposure_values is None:
            return None
        index = pd.Index(self.origins, name="origin")
        return pd.Series(self.exposure_values, index=index, name="exposure", copy=True)

    def frame(self, values: ArrayLike) -> pd.DataFrame:
        """Label an origin x age array."""
        return pd.DataFrame(
            np.array(values),
            index=pd.Index(self.origins, name="origin"),
            columns=pd.Index(self.ages, name="development"),
        )

    def cell(self, row: int, column: int) -> str:
        """Name a cell in a message."""
        return f"origin {self.origins[row]}, development {self.ages[column]}"

    def error(self, problem: str) -> InputError:
        """An input error that names this triangle's file."""
        return InputError(f"{self.source}: {problem}")

    def without_last(self, diagonals: int) -> "Triangle":
        """The triangle as it stood that many development steps earlier."""
        if not 0 <= diagonals <= self.valuation_index:
            raise self.error(
                f"cannot hold out {diagonals} diagonals; choose from 0 to {self.valuation_index}"
            )
        return self._cut(self.valuation_index - diagonals)

    def _cut(self, valuation_index: int) -> "Triangle":
        # Origins and ages that lie wholly in the future go too: a file from that day had none.
        past = self.calendar <= valuation_index
        rows, columns = int(past[:, 0].sum()), int(past[0].sum())

        def hide(values: Floats) -> Floats:
            return np.where(past, values, np.nan)[:rows, :columns]

        return replace(
            self,
            origins=self.origins[:rows],
            ages=self.ages[:columns],
            cumulative_values=hide(self.cumulative_values),
            incremental_values=hide(self.incremental_values),
            incurred_values=None if self.incurred_values is None else hide(self.incurred_values),
            exposure_values=None if self.exposure_values is None else self.exposure_values[:rows],
            valuation_index=valuation_index,
        )
