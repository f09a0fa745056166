"""A run-off triangle as known at its valuation date."""

import datetime as dt
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.formats import notebook_html
from bayesres.losses.judgement import Judgement, modelled
from bayesres.losses.periods import GRAIN_NAMES, last_day, months_to_valuation, parse_period
from bayesres.losses.regrouping import regrouped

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
    measure
        ``"incurred"`` if there is no paid triangle, and the main amounts are incurred.
    origin_basis
        Of an accident period that is still running, only the earned share is reserved. An
        underwriting period is reserved whole.
    judgement
        Exclusions, large losses, a plan and a pattern. :class:`bayesres.Assumptions` sets them.
    recorded
        On a view from :attr:`modelled` or :meth:`extended`, the triangle that it was made from.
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
    measure: Literal["paid", "incurred"] = "paid"
    origin_basis: Literal["accident", "underwriting"] = "accident"
    judgement: Judgement = field(default_factory=Judgement)
    recorded: "Triangle | None" = None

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
    def incurred_to_date(self) -> Floats | None:
        """The latest diagonal of incurred, if it was given."""
        if self.incurred_values is None:
            return None
        return self.incurred_values[np.arange(len(self.origins)), self.latest_age]

    @property
    def earned(self) -> Floats:
        """For each origin, the share of its exposure that is earned by the valuation date."""
        if self.origin_basis == "underwriting":
            return np.ones(self.shape[0])
        periods = self.months_elapsed(self.valuation_index) / self.origin_months
        return np.asarray(np.minimum(periods - np.arange(self.shape[0]), 1.0))

    @cached_property
    def excluded(self) -> Flags:
        """The cells whose paid and incurred increments are left out of the likelihood."""
        listed = {cell for exclusion in self.judgement.exclusions for cell in exclusion.cells}
        mask = np.zeros(self.shape, dtype=bool)
        for row, column in listed:
            mask[row : row + 1, column : column + 1] = True
        return mask & ~self.future

    @property
    def plan(self) -> tuple[Floats, Floats] | None:
        """The prior mean and sd of each origin's ultimate loss ratio; NaN where it has none."""
        return self.judgement.plan.moments(self.shape[0]) if self.judgement.has_plan else None

    @cached_property
    def modelled(self) -> "Triangle":
        """The triangle that a model fits and forecasts from; itself if there is no difference.

        Large losses are taken out. An excluded increment is NaN, and the cumulative amounts carry
        its chain-ladder expectation in its place. Case reserves stay as recorded. Exposure is for
        whole origin periods.
        """
        return self if self.recorded else modelled(self)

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
        if self.judgement:
            raise self.error("cannot be regrouped with judgement on it; regroup it first")
        return regrouped(self, origin, development)

    def extended(self, ages: int) -> "Triangle":
        """A view with that many further ages, all unknown, in which to forecast a tail."""
        step = self.ages[-1] - self.ages[-2] if len(self.ages) > 1 else 1
        longer: dict[str, Any] = {
            f"{name}_values": np.pad(values, ((0, 0), (0, ages)), constant_values=np.nan)
            for name in _ARRAYS[:3]
            if (values := getattr(self, f"{name}_values")) is not None
        }
        more = tuple(self.ages[-1] + step * count for count in range(1, ages + 1))
        return replace(self, ages=self.ages + more, recorded=self.recorded or self, **longer)

    def to_dataset(self) -> "xr.Dataset":
        """Everything in the triangle, in a form that NetCDF holds."""
        import xarray as xr

        if self.recorded:
            return self.recorded.to_dataset()
        details = {field.name: getattr(self, field.name) for field in fields(self)}
        del details["judgement"], details["recorded"]
        arrays = {name: details.pop(f"{name}_values") for name in _ARRAYS}
        dims = ("origin", "development")
        return xr.Dataset(
            {name: (dims[: x.ndim], x) for name, x in arrays.items() if x is not None}
            | ({"judgement": self.judgement.to_json()} if self.judgement else {}),
            coords={
                "origin": list(details.pop("origins")),
                "development": list(details.pop("ages")),
            },
            attrs={"details": json.dumps(details, default=int)},
        )

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset") -> "Triangle":
        """The inverse of :meth:`to_dataset`."""
        # A fit saved without a basis reserved whole origin periods, and still does.
        details = {"origin_basis": "underwriting"} | json.loads(dataset.attrs["details"])
        if "judgement" in dataset:
            details["judgement"] = Judgement.from_json(str(dataset["judgement"].item()))
        details |= {f"{name}_values": dataset[name].values for name in _ARRAYS if name in dataset}
        return cls(
            origins=tuple(map(str, dataset["origin"].values)),
            ages=tuple(map(int, dataset["development"].values)),
            **details | {"notes": tuple(details["notes"])},
        )

    def _cut(self, valuation_index: int) -> "Triangle":
        if self.recorded:  # The amounts that replace excluded ones must not use later data.
            return self.recorded._cut(valuation_index).modelled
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
