"""A run-off triangle as known at its valuation date."""

import datetime as dt
import json
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.formats import notebook_html
from bayesres.losses.periods import (
    GRAIN_NAMES,
    grain_months,
    last_day,
    months_to_valuation,
    parse_period,
    period_label,
)

if TYPE_CHECKING:
    import xarray as xr

_ARRAYS = ("cumulative", "incremental", "incurred", "exposure")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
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
    start_month
        When the first origin starts, as 12 x year + month - 1; None if origins have no dates.
    first_age_months
        The months covered by the first age, where that is not one step (ages 6, 18, 30).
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
    start_month: int | None = None
    first_age_months: int | None = None
    source: str = "triangle"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in _ARRAYS:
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
        first = parse_period(self.origins[0]) if self.origins else None
        dated = first and first.kind == "span" and first.months == self.origin_months
        if first and dated and self.start_month is None:
            object.__setattr__(self, "start_month", first.start)

    def __repr__(self) -> str:
        return f"{self.describe()}\nCumulative paid:\n{self.cumulative}"

    def _repr_html_(self) -> str:
        return notebook_html(self.describe(), self.cumulative, self.notes)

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

    def at(self, valuation: object) -> "Triangle":
        """The triangle as it stood at a date, or at the end of a period such as ``2007``.

        It ends with the last diagonal on or before the valuation.
        """
        try:
            months = months_to_valuation(
                valuation, self.origins, self.origin_months, self.start_month
            )
        except InputError as error:
            raise self.error(str(error)) from None
        index = (months - self.months_elapsed(0)) // self.development_months
        if index < 0:
            raise self.error(f"holds nothing on or before {valuation}; choose a later valuation")
        return self._cut(min(index, self.valuation_index))

    def regroup(self, origin: str, development: str | None = None) -> "Triangle":
        """Add up to longer periods: ``"quarter"``, ``"half-year"`` or ``"year"``.

        Origins follow the calendar. Development steps, as long as the origins unless given, are
        counted back from the valuation, so every diagonal is a whole step after the one before.
        """
        length, step = grain_months(origin), grain_months(development or origin)
        if length % self.origin_months or step % self.development_months or length % step:
            raise self.error(
                f"cannot be regrouped by {origin} and {development or origin}; choose periods at "
                "least as long as its own, with origins at least as long as development steps"
            )
        merged, joined = length // self.origin_months, step // self.development_months
        # Months by which the first new origin starts before the first old one.
        lead = (self.start_month or 0) % length // self.origin_months * self.origin_months
        starts = lead + np.arange(self.shape[0]) * self.origin_months
        group = starts // length
        first = (lead + self.months_elapsed(self.valuation_index) - 1) % step + 1
        # The new column that each old cell is paid in.
        ends = lead + self.months_elapsed(0) + self.calendar * self.development_months
        column = np.maximum(-((first + group[:, None] * length - ends) // step), 0)
        shape = (group[-1] + 1, column[~self.future].max() + 1)
        latest = (column[:, :, None] <= np.arange(shape[1])).sum(axis=1) - 1

        def standing(values: Floats) -> Floats:
            total = np.zeros(shape)
            np.add.at(total, group, np.where(latest < 0, 0, np.take_along_axis(values, latest, 1)))
            return total

        cumulative, paid, past = standing(self.cumulative_values), np.zeros(shape), ~self.future
        np.add.at(paid, (group[np.nonzero(past)[0]], column[past]), self.incremental_values[past])
        start = None if self.start_month is None else self.start_month - lead
        if merged == 1:
            origins = self.origins
        elif start is None:
            origins = tuple(map(str, range(1, shape[0] + 1)))
        else:
            origins = tuple(period_label(start + at * length, length) for at in range(shape[0]))
        notes = [f"Regrouped to origins by {origin} and development by {development or origin}."]
        notes += [
            f"Origin {origins[at]} holds only {count} of its {merged} periods, so it develops "
            "unlike the others."
            for at, count in enumerate(np.bincount(group))
            if count < merged
        ]
        incurred, exposure = self.incurred_values, self.exposure_values
        in_months = tuple(first + at * step for at in range(shape[1]))
        return replace(
            self,
            origins=origins,
            ages=self.ages if merged == joined == 1 else in_months,
            cumulative_values=cumulative,
            incremental_values=np.where(np.isnan(paid), np.diff(cumulative, prepend=0.0), paid),
            incurred_values=None if incurred is None else standing(incurred),
            exposure_values=None
            if exposure is None
            else np.bincount(group, exposure).astype(float),
            origin_months=length,
            development_months=step,
            start_month=start,
            first_age_months=None if first == step else first,
            notes=(*self.notes, *notes),
        )._cut((lead + self.months_elapsed(self.valuation_index) - first) // step)

    def to_dataset(self) -> "xr.Dataset":
        """Everything in the triangle, in a form that NetCDF holds."""
        import xarray as xr

        details = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: details.pop(f"{name}_values") for name in _ARRAYS}
        dims = ("origin", "development")
        return xr.Dataset(
            {name: (dims[: x.ndim], x) for name, x in arrays.items() if x is not None},
            coords={
                "origin": list(details.pop("origins")),
                "development": list(details.pop("ages")),
            },
            attrs={"details": json.dumps(details, default=int)},
        )

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset") -> "Triangle":
        """The inverse of :meth:`to_dataset`."""
        details = json.loads(dataset.attrs["details"])
        details |= {f"{name}_values": dataset[name].values for name in _ARRAYS if name in dataset}
        return cls(
            origins=tuple(map(str, dataset["origin"].values)),
            ages=tuple(map(int, dataset["development"].values)),
            **details | {"notes": tuple(details["notes"])},
        )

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
