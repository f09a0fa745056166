"""The rows, columns and calendar of a triangle, without its amounts."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.periods import GRAIN_NAMES, last_day


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Layout:
    """Origins by development ages, and which of their cells lie before the valuation date.

    Attributes
    ----------
    origins, ages
        Labels of the rows and columns. Both run in equal steps, without gaps.
    origin_months, development_months
        The length of one origin period and of one development step.
    start_month
        When the first origin starts, as 12 x year + month - 1; None if origins have no dates.
    first_age_months
        The months covered by the first age, where that is not one step (ages 6, 18, 30).
    valuation_index
        The last calendar period that lies in the past, counted as :attr:`calendar` counts.
    origin_basis
        Of an accident period that is still running, only the earned share is reserved. An
        underwriting period is reserved whole.
    """

    origins: tuple[str, ...]
    ages: tuple[int, ...]
    valuation_index: int
    origin_months: int = 12
    development_months: int = 12
    start_month: int | None = None
    first_age_months: int | None = None
    source: str = "triangle"
    origin_basis: Literal["accident", "underwriting"] = "accident"

    def describe(self) -> str:
        """The triangle's source, size, periods and valuation, in a sentence."""
        origin, step = (
            GRAIN_NAMES.get(months, f"{months} months")
            for months in (self.origin_months, self.development_months)
        )
        return (
            f"{self.source}: {self.shape[0]} origins ({self.origins[0]} to {self.origins[-1]}) by "
            f"{origin} and {self.shape[1]} ages by {step}, valued at {self.valuation}."
        )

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

    def months_elapsed(self, calendar: int) -> int:
        """Months from the start of the first origin to the end of a calendar period."""
        first = self.first_age_months or self.development_months
        return first + calendar * self.development_months

    def period_end(self, calendar: int) -> int | None:
        """The month that follows a calendar period, counted as :attr:`start_month` is."""
        return (
            None if self.start_month is None else self.start_month + self.months_elapsed(calendar)
        )

    @property
    def valuation_date(self) -> dt.date | None:
        """The last day of the latest diagonal, if origins have dates."""
        end = self.period_end(self.valuation_index)
        return None if end is None else last_day(end - 1)

    @property
    def valuation(self) -> str:
        """The valuation in words: its date, or else its place among the origins."""
        if self.valuation_date is not None:
            return self.valuation_date.isoformat()
        months = self.months_elapsed(self.valuation_index)
        row = min((months - 1) // self.origin_months, len(self.origins) - 1)
        months -= row * self.origin_months
        when = "the end" if months == self.origin_months else f"{months} months from the start"
        return f"{when} of origin {self.origins[row]}"

    @property
    def earned(self) -> Floats:
        """For each origin, the share of its exposure that is earned by the valuation date."""
        if self.origin_basis == "underwriting":
            return np.ones(self.shape[0])
        periods = self.months_elapsed(self.valuation_index) / self.origin_months
        return np.asarray(np.minimum(periods - np.arange(self.shape[0]), 1.0))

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
