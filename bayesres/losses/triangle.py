"""A run-off triangle as known at its valuation date."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesres.arrays import Flags, Floats
from bayesres.errors import InputError
from bayesres.formats import notebook_html
from bayesres.losses.judgement import Judgement, bridged
from bayesres.losses.layout import Layout
from bayesres.losses.periods import grain_months, months_to_valuation, parse_period, period_label

if TYPE_CHECKING:
    import xarray as xr

_ARRAYS = ("cumulative", "incremental", "incurred", "exposure")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Triangle(Layout):
    """Paid amounts by origin and development age, with optional incurred and exposure.

    Build one with :func:`bayesres.read_triangle` or :meth:`from_array`. NaN marks a cell that is
    not known, and zero is an amount like any other. Cumulative and incremental amounts are both
    kept, because around a missing cell one cannot be worked out from the other. The
    labels and periods are those of :class:`~bayesres.losses.layout.Layout`.

    Attributes
    ----------
    incurred_values
        Cumulative incurred amounts.
    measure
        ``"incurred"`` if there is no paid triangle, and the main amounts are incurred.
    judgement
        Exclusions, large losses, a plan and a pattern. :class:`bayesres.Assumptions` sets them.
    recorded
        On a view from :attr:`modelled` or :meth:`extended`, the triangle that it was made from.
    """

    cumulative_values: Floats
    incremental_values: Floats
    incurred_values: Floats | None = None
    exposure_values: Floats | None = None
    notes: tuple[str, ...] = ()
    measure: Literal["paid", "incurred"] = "paid"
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
    def paid_to_date(self) -> Floats:
        """The latest diagonal of cumulative paid; NaN where it is not known."""
        return self.cumulative_values[np.arange(len(self.origins)), self.latest_age]

    @property
    def incurred_to_date(self) -> Floats | None:
        """The latest diagonal of incurred, if it was given."""
        if self.incurred_values is None:
            return None
        return self.incurred_values[np.arange(len(self.origins)), self.latest_age]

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
        if self.recorded:
            return self
        judgement, exposure = self.judgement, self.exposure_values
        if self.exposure_is_to_date:
            assert exposure is not None
            exposure = exposure / self.earned
        elif not judgement.exclusions and not judgement.large_losses:
            return self
        large_paid, large_incurred = self.large_losses
        net = self.cumulative_values - large_paid.cumsum(axis=1)
        cumulative, incurred = bridged(net, self.excluded, exposure), self.incurred_values
        if incurred is not None:
            incurred = incurred - large_incurred.cumsum(axis=1) + np.nan_to_num(cumulative - net)
        increments = np.where(self.excluded, np.nan, self.incremental_values - large_paid)
        return replace(
            self,
            cumulative_values=cumulative,
            incremental_values=increments,
            incurred_values=incurred,
            exposure_values=exposure,
            recorded=self,
        )

    @property
    def exposure_is_to_date(self) -> bool:
        """Whether a running origin's exposure is nearer its earned share than a whole period's."""
        exposure, share = self.exposure_values, self.earned[-1]
        if exposure is None or share == 1 or len(exposure) < 2:
            return False
        return bool(0 < exposure[-1] < np.sqrt(share) * exposure[-2])

    @property
    def large_losses(self) -> tuple[Floats, Floats]:
        """Origin x age: the large losses in the paid increments, and in the incurred increments."""
        paid, incurred = np.zeros((2, *self.shape))
        for loss in self.judgement.large_losses:
            # A triangle cut to an earlier date may not have reached the cell.
            paid[loss.row : loss.row + 1, loss.column : loss.column + 1] += loss.amount
            incurred[loss.row : loss.row + 1, loss.reported : loss.reported + 1] += loss.amount
        return paid * ~self.future, incurred * ~self.future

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
