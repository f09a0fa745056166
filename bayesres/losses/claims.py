"""Claims and their payments as known at a valuation date."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.formats import notebook_html
from bayesres.losses.claim_dates import (
    Dates,
    as_day,
    month_starting,
    origin_label,
    periods_after,
    shift_months,
)
from bayesres.losses.triangle import Triangle
from bayesres.options import unknown

Columns = Mapping[str, NDArray[Any]]
Measure = Literal["paid", "reported", "closed", "payments"]
STATUSES = ("closed", "reported-unpaid", "reported-open")
_GROUPS = ("records", "covariates", "transactions", "changes", "estimates")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Claims:
    """Reported claims and their payments. Build one with :func:`bayesres.read_claims`.

    Origin and development periods are counted back from the valuation date, so the latest
    diagonal is always a whole period. Each group of columns is a mapping of read-only arrays.

    Attributes
    ----------
    records
        A row for each claim, or each coverage of a claim: ``claim_id``, ``coverage`` (empty if
        there is none), ``accident_date``, ``report_date``, ``close_date`` and ``reopen_date``.
    covariates
        Numbers (NaN if missing) or text (empty if missing) for each record, as at its report.
    transactions
        The payments: ``claim`` (a position in ``records``), ``date``, ``amount`` and ``type``.
    changes
        Later values of covariates: ``claim``, ``date``, and ``new_x`` for each ``x``.
    estimates
        Case estimates, sorted by claim and date: ``claim``, ``date`` and the ``case_reserve`` that
        stands from the end of that day. It has no columns if no estimates were given.
    exposure
        Exposure by origin label.
    lacks
        The dates that the files do not give, among ``accident_date``, ``report_date``,
        ``close_date`` and ``payment_date``. Such claims are fit only for :meth:`to_triangle`.
    evaluations
        The dates of the loss runs, if amounts are known only at those dates.
    """

    records: Columns
    transactions: Columns
    valuation: np.datetime64
    covariates: Columns = field(default_factory=dict)
    changes: Columns = field(default_factory=dict)
    estimates: Columns = field(default_factory=dict)
    exposure: Mapping[str, float] = field(default_factory=dict)
    lacks: tuple[str, ...] = ()
    evaluations: tuple[str, ...] = ()
    period_months: int = 12
    source: str = "claims"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for group in _GROUPS:
            columns = {name: np.array(values) for name, values in getattr(self, group).items()}
            for values in columns.values():
                values.flags.writeable = False
            object.__setattr__(self, group, columns)
        if not len(self):
            raise self.error(f"no claim is reported by {self.valuation}; choose a later valuation")

    def __len__(self) -> int:
        return len(self.records["claim_id"])

    def __repr__(self) -> str:
        return (
            f"{len(self):,} claims ({self.is_open.sum():,} open) and "
            f"{len(self.transactions['amount']):,} payments from {self.source}, "
            f"valued at {self.valuation}"
        )

    def _repr_html_(self) -> str:
        return notebook_html(repr(self), self.summary(), self.notes)

    def error(self, problem: str) -> InputError:
        """An input error that names these claims' file."""
        return InputError(f"{self.source}: {problem}")

    def at(self, valuation: Any) -> "Claims":
        """The claims as they were known at the end of an earlier day."""
        day = as_day(valuation)
        if day > self.valuation:
            raise self.error(f"nothing is known after {self.valuation}; choose an earlier date")
        known = self.records["report_date"] <= day
        records = {name: values[known] for name, values in self.records.items()}
        for name in ("close_date", "reopen_date"):
            records[name][records[name] > day] = np.datetime64("NaT")

        def until_then(events: Columns) -> Columns:
            if not events:
                return events
            past = (events["date"] <= day) & known[events["claim"]]
            kept = {name: values[past] for name, values in events.items()}
            return kept | {"claim": (known.cumsum() - 1)[kept["claim"]]}

        earlier = replace(
            self,
            records=records,
            covariates={name: values[known] for name, values in self.covariates.items()},
            transactions=until_then(self.transactions),
            changes=until_then(self.changes),
            estimates=until_then(self.estimates),
            evaluations=tuple(x for x in self.evaluations if np.datetime64(x) <= day),
            valuation=day,
            exposure={},
        )
        # Exposure belongs to periods, so it is lost if the new date cuts through them.
        whole = day == self.period_end(int(self.period_of(np.array([day]))[0]))
        kept = [origin for origin in earlier.origins if whole and origin in self.exposure]
        return replace(earlier, exposure={origin: self.exposure[origin] for origin in kept})

    def period_of(self, dates: Dates) -> Ints:
        """The period of each date: 0 ends at the valuation date, and 1 follows it."""
        return periods_after(self.valuation, dates, self.period_months)

    def period_end(self, period: int) -> np.datetime64:
        """The last day of a period, numbered as in :meth:`period_of`."""
        end: np.datetime64 = shift_months(self.valuation, period * self.period_months)
        return end

    @cached_property
    def origin_index(self) -> Ints:
        """Each claim's position in :attr:`origins`."""
        periods = self.period_of(self.records["accident_date"])
        return np.asarray(periods - periods.min())

    @cached_property
    def origins(self) -> tuple[str, ...]:
        """Labels of the accident periods, from the oldest claim's up to the valuation date."""
        first = int(self.period_of(self.records["accident_date"]).min())
        starts = (self.period_end(period - 1) + 1 for period in range(first, 1))
        return tuple(origin_label(start, self.period_months) for start in starts)

    @cached_property
    def settled(self) -> Dates:
        """The day each claim closed; NaT while it is open, or if it has reopened since."""
        close = self.records["close_date"]
        return np.where(self.records["reopen_date"] > close, np.datetime64("NaT"), close)

    @cached_property
    def booked(self) -> Dates:
        """Each payment's date for the claim models: no later than its claim's closure.

        Counting the wait for a late payment as open time would dilute the rates of open claims.
        """
        closure = self.settled[self.transactions["claim"]]
        return np.asarray(np.fmin(self.transactions["date"], closure))

    @property
    def is_open(self) -> Flags:
        """Which claims are open at the valuation date."""
        return np.asarray(np.isnat(self.settled))

    @cached_property
    def paid(self) -> Floats:
        """Paid to date on each claim, net of refunds."""
        paid = np.bincount(self.transactions["claim"], self.transactions["amount"], len(self))
        return paid.astype(float)

    @property
    def paid_to_date(self) -> Floats:
        """Paid to date by origin."""
        return np.asarray(np.bincount(self.origin_index, self.paid, len(self.origins)), float)

    def case_reserves(self, day: np.datetime64 | None = None) -> Floats:
        """Each claim's case reserve at the end of a day, by default the valuation date.

        It is zero before the claim's first estimate and while the claim is closed.
        """
        if not self.estimates:
            raise self.error("has no case estimates; give them with --estimates")
        day = self.valuation if day is None else day
        known = self.estimates["date"] <= day
        claim, amounts = self.estimates["claim"][known], self.estimates["case_reserve"][known]
        latest = np.diff(claim, append=-1) != 0
        reserves = np.zeros(len(self))
        reserves[claim[latest]] = amounts[latest]
        return np.where(self.closed_on(day), 0.0, reserves)

    def closed_on(self, day: np.datetime64) -> Flags:
        """Whether each claim stood closed at the end of a day, whatever happened later."""
        close, reopen = self.records["close_date"], self.records["reopen_date"]
        return np.asarray((close <= day) & ~((reopen > close) & (reopen <= day)))

    @property
    def status(self) -> NDArray[np.str_]:
        """``closed``, ``reported-unpaid`` or ``reported-open`` (and paid), for each claim."""
        return np.array(STATUSES)[self.is_open * (1 + self._has_paid)]

    @property
    def _has_paid(self) -> Flags:
        paying = self.transactions["claim"][self.transactions["amount"] != 0]
        return np.bincount(paying, minlength=len(self)) > 0

    @property
    def labels(self) -> pd.Index:
        """Each record's claim id, and its coverage if the file has coverages."""
        names = ["claim_id", "coverage"] if (self.records["coverage"] != "").any() else ["claim_id"]
        return pd.DataFrame({name: self.records[name] for name in names}).set_index(names).index

    @property
    def table(self) -> pd.DataFrame:
        """A row for each claim: its origin, dates, status, paid to date and covariates."""
        columns = {
            "origin": np.array(self.origins)[self.origin_index],
            "accident_date": self.records["accident_date"],
            "report_date": self.records["report_date"],
            "close_date": self.settled,
            "status": self.status,
            "paid": self.paid,
            **({"case_reserve": self.case_reserves()} if self.estimates else {}),
        }
        others = {name: x for name, x in self.covariates.items() if name not in columns}
        return pd.DataFrame(columns | others, index=self.labels)

    @property
    def payments(self) -> pd.DataFrame:
        """A row for each payment: its date, amount and type."""
        columns = {"payment_date": "date", "amount": "amount", "type": "type"}
        return pd.DataFrame(
            {title: self.transactions[name] for title, name in columns.items()},
            index=self.labels[self.transactions["claim"]],
        )

    def summary(self) -> pd.DataFrame:
        """Counts of claims by status, payments and paid to date, by origin and in total."""
        columns = {
            "reported": np.ones(len(self), dtype=int),
            **{status.replace("-", "_"): self.status == status for status in STATUSES},
            "closed_without_payment": ~self.is_open & ~self._has_paid,
            "payments": np.bincount(self.transactions["claim"], minlength=len(self)),
            "paid": self.paid,
            **({"case_reserve": self.case_reserves()} if self.estimates else {}),
        }
        table = pd.DataFrame(columns).groupby(self.origin_index).sum()
        table = table.reindex(range(len(self.origins)), fill_value=0)
        table.index = pd.Index(self.origins, name="origin")
        total = pd.DataFrame({name: [column.sum()] for name, column in table.items()}, ["total"])
        return pd.concat([table, total]).rename_axis("origin")

    def to_triangle(self, measure: Measure = "paid") -> Triangle:
        """Aggregate to a triangle of amounts paid, or of counts.

        With case estimates, the triangle of amounts paid holds the incurred amounts too.

        Parameters
        ----------
        measure
            ``"paid"``, or the number of claims ``"reported"`` or ``"closed"``, or of
            ``"payments"``.
        """
        paying, paid_on = self.transactions["claim"], self.transactions["date"]
        closed = np.flatnonzero(~self.is_open)
        events: dict[str, tuple[Any, Dates, Any]] = {
            "paid": (paying, paid_on, self.transactions["amount"]),
            "reported": (slice(None), self.records["report_date"], 1.0),
            "closed": (closed, self.settled[closed], 1.0),
            "payments": (paying, paid_on, 1.0),
        }
        if measure not in events:
            raise unknown("measure", measure, events)
        claim, dates, amounts = events[measure]
        size, rows = len(self.origins), self.origin_index[claim]
        cells = np.zeros((size, size))
        np.add.at(cells, (rows, self.period_of(dates) + size - 1 - rows), amounts)
        calendar = np.add.outer(range(size), range(size))
        cells[calendar >= size] = np.nan
        ends = [self.period_end(period) for period in range(1 - size, 1)]
        incurred = None
        if self.estimates and measure == "paid":
            incurred = cells.cumsum(axis=1)
            for at, day in enumerate(ends):
                reserves = np.bincount(self.origin_index, self.case_reserves(day), size)
                incurred[calendar == at] += reserves[: at + 1]
        unseen = [at for at, day in enumerate(ends) if str(day) not in self.evaluations]
        between_runs = bool(self.evaluations and unseen) and measure != "reported"
        if between_runs:
            hidden = np.where(np.isin(calendar, unseen), np.nan, 0.0)
            cells = cells.cumsum(axis=1) + hidden
            incurred = None if incurred is None else incurred + hidden
        return Triangle.from_array(
            cells,
            cumulative=between_runs,
            incurred=incurred,
            origins=self.origins,
            exposure=self.exposure_values,
            start_month=month_starting(self.period_end(-size) + 1),
            origin_months=self.period_months,
            development_months=self.period_months,
            source=self.source,
            notes=self.notes,
        )

    @property
    def exposure_values(self) -> Floats | None:
        """Exposure in the order of :attr:`origins`, if it was given."""
        return np.array([self.exposure[x] for x in self.origins]) if self.exposure else None

    def paid_after(self, valuation: Any) -> pd.DataFrame:
        """What was paid after an earlier date on accidents up to it, by origin and later period.

        This is the outcome that a reserve for ``self.at(valuation)`` forecasts. A claim that was
        reported later, but is older than every origin known then, counts in the first origin.
        """
        then = self.at(valuation)
        accident = self.records["accident_date"][self.transactions["claim"]]
        later = (self.transactions["date"] > then.valuation) & (accident <= then.valuation)
        rows = np.maximum(then.period_of(accident[later]) + len(then.origins) - 1, 0)
        columns = then.period_of(self.transactions["date"][later]) - 1
        cells = np.zeros((len(then.origins), then.period_of(np.array([self.valuation]))[0]))
        np.add.at(cells, (rows, columns), self.transactions["amount"][later])
        return pd.DataFrame(
            cells,
            index=pd.Index(then.origins, name="origin"),
            columns=pd.RangeIndex(1, cells.shape[1] + 1, name="period"),
        )

    def to_dataset(self) -> xr.Dataset:
        """Everything, as arrays that NetCDF can hold. :meth:`from_dataset` reverses it."""
        variables = {}
        layout: list[tuple[str, str, str]] = []
        for group in _GROUPS:
            for name, values in getattr(self, group).items():
                # Variables are numbered because a column's name may be any text.
                stored = values.view(np.int64) if values.dtype.kind == "M" else values
                variables[f"column_{len(layout)}"] = (f"{group}_row", stored)
                layout.append((group, name, "U" if values.dtype.kind == "U" else values.dtype.str))
        details = {
            "layout": layout,
            "valuation": str(self.valuation),
            "exposure": dict(self.exposure),
            "period_months": self.period_months,
            "source": self.source,
            "notes": self.notes,
            "lacks": self.lacks,
            "evaluations": self.evaluations,
        }
        return xr.Dataset(variables, attrs={"claims": json.dumps(details)})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Claims":
        """Rebuild from the result of :meth:`to_dataset`."""
        details = json.loads(dataset.attrs["claims"])
        groups: dict[str, Any] = {group: {} for group in _GROUPS}
        for number, (group, name, kind) in enumerate(details.pop("layout")):
            groups[group][name] = dataset[f"column_{number}"].values.astype(kind)
        details |= {x: tuple(details.get(x, ())) for x in ("notes", "lacks", "evaluations")}
        details["valuation"] = as_day(details["valuation"])
        return cls(**groups, **details)
