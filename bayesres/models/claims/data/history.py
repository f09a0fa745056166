"""Claims on the models' clock: whole ticks, counted from the valuation date."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesres.arrays import Flags, Floats, Ints
from bayesres.losses.claim_dates import Dates, month_end
from bayesres.losses.claims import Claims

#: What a formula may use beside the file's own columns.
BUILT_IN = ("claim_age", "calendar_time", "accident_time", "report_delay")


class Cells(NamedTuple):
    """Each claim's open time, cut at the interval grid: the ages ``start < age <= stop``."""

    claim: Ints
    interval: Ints
    start: Ints
    stop: Ints
    closes: Flags

    def where(self, chosen: Flags) -> "Cells":
        """Some of the rows."""
        return Cells._make(column[chosen] for column in self)


class Payments(NamedTuple):
    """Payments netted within a claim, a tick and a type."""

    claim: Ints
    age: Ints
    amount: Floats
    type: NDArray[np.str_]

    def where(self, chosen: Flags) -> "Payments":
        """Some of the rows."""
        return Payments._make(column[chosen] for column in self)


@dataclass(frozen=True, eq=False)
class History:
    """What happened to each claim, in ticks. Tick 0 is the valuation date.

    A tick is a day, or a month if the file gives only months. A claim's age counts from its report.

    Attributes
    ----------
    grid
        Ages in years at which intervals end; the last width repeats.
    horizon
        Years after the valuation date by which every claim has closed.
    """

    claims: Claims
    grid: tuple[float, ...]
    horizon: int

    @cached_property
    def _month_marker(self) -> str | None:
        records = self.claims.records
        dates = [records["accident_date"], records["report_date"], records["close_date"]]
        known = np.concatenate([*dates, self.claims.transactions["date"]])
        known = known[~np.isnat(known)]
        if (known == known.astype("M8[M]")).all():
            return "start"
        if (known == month_end(known)).all():
            return "end"
        # Delays in days from an accident that is known only to the month would all be too long.
        accidents, valuation = records["accident_date"], self.claims.valuation
        by_month = (accidents == accidents.astype("M8[M]")).all() and len(np.unique(accidents)) > 5
        return "start" if by_month and valuation == month_end(valuation) else None

    @property
    def per_year(self) -> float:
        """Ticks in a year."""
        return 12.0 if self._month_marker else 365.25

    @cached_property
    def _zero(self) -> Any:
        day = self.claims.valuation
        if self._month_marker == "end":
            return (day + 1).astype("M8[M]") - 1
        return day.astype("M8[M]") if self._month_marker else day

    def tick(self, dates: Dates) -> Ints:
        """The tick of each date."""
        return np.asarray((dates.astype(self._zero.dtype) - self._zero).astype(np.int64))

    def date(self, ticks: Ints) -> Dates:
        """The date of each tick."""
        dates = (self._zero + ticks).astype("M8[D]")
        return np.asarray(month_end(dates) if self._month_marker == "end" else dates)

    @cached_property
    def last_tick(self) -> int:
        """The horizon, in ticks."""
        end = self.claims.period_end(self.horizon * 12 // self.claims.period_months)
        return int(self.horizon * 12 if self._month_marker else self.tick(np.array(end)))

    @cached_property
    def accident(self) -> Ints:
        """Each claim's accident tick."""
        return self.tick(self.claims.records["accident_date"])

    @cached_property
    def report(self) -> Ints:
        """Each claim's report tick."""
        return self.tick(self.claims.records["report_date"])

    @cached_property
    def age(self) -> Ints:
        """Each claim's age at its closure, or at the valuation date if it is open."""
        return np.where(self.claims.is_open, 0, self.tick(self.claims.settled)) - self.report

    @cached_property
    def mean_time_open(self) -> float:
        """The time that all claims have been open, per closure, in ticks."""
        return float(max(self.age.sum() / max((~self.claims.is_open).sum(), 1), 1))

    def calendar_years(self, ticks: Ints) -> Floats:
        """Years from the valuation date, at ticks up to it."""
        return ticks / self.per_year

    @cached_property
    def edges(self) -> Ints:
        """The intervals' bounds as ages, from 0 to beyond any age that a claim can reach."""
        knots = np.append(0.0, self.grid)
        width = max(knots[-1] - knots[-2], 1 / self.per_year)
        oldest = (self.last_tick - self.report.min()) / self.per_year
        years = np.append(knots, np.arange(knots[-1] + width, oldest + 2 * width, width))
        return np.unique(np.floor(years * self.per_year + 1e-6).astype(np.int64))

    def interval_of(self, ages: Ints) -> Ints:
        """The interval that holds each age. The tick of the report belongs to the first."""
        return np.maximum(np.searchsorted(self.edges, ages) - 1, 0)

    def years(self, interval: int) -> float:
        """The age in years at which an interval starts, to the nearest hundredth."""
        return round(float(self.edges[interval] / self.per_year), 2)

    def interval_label(self, interval: int) -> str:
        """An interval as ages in years."""
        return f"({self.years(interval):g}, {self.years(interval + 1):g}]"

    @cached_property
    def cells(self) -> Cells:
        """A row for each claim and each interval in which it was open."""
        last = self.interval_of(self.age)
        claim = np.repeat(np.arange(len(last)), last + 1)
        interval = np.arange(len(claim)) - self.first_cell[claim]
        stop = np.minimum(self.edges[interval + 1], self.age[claim])
        closes = (interval == last[claim]) & ~self.claims.is_open[claim]
        return Cells(claim, interval, self.edges[interval], stop, closes)

    @cached_property
    def first_cell(self) -> Ints:
        """The position of each claim's first row in :attr:`cells`."""
        return np.append(0, np.cumsum(self.interval_of(self.age) + 1)[:-1])

    def cell_of(self, claim: Ints, age: Ints) -> Ints:
        """The row of :attr:`cells` that holds each claim at that age."""
        return self.first_cell[claim] + self.interval_of(age)

    def payments(self, by_type: bool) -> Payments:
        """Payments netted within a tick, without those that net to nothing."""
        paid = self.claims.transactions
        lines = {
            "claim": paid["claim"],
            "age": self.tick(self.claims.booked) - self.report[paid["claim"]],
            "type": paid["type"] if by_type else np.full(len(paid["type"]), ""),
            "amount": paid["amount"],
            "gross": np.abs(paid["amount"]),
        }
        net = pd.DataFrame(lines).groupby(["claim", "age", "type"], as_index=False).sum()
        net = net[net["amount"].abs() > 1e-9 * net["gross"]]
        claim, age, amount = (net[name].to_numpy() for name in ("claim", "age", "amount"))
        return Payments(claim, age, amount, net["type"].to_numpy(dtype=str))

    @cached_property
    def _states(self) -> tuple[Ints, Ints]:
        """The claim and the first tick of each state: its covariates between two changes."""
        changes, count = self.claims.changes, len(self.claims)
        claim, start = np.arange(count), np.full(count, self.accident.min() - 1)
        if changes:
            claim = np.append(claim, changes["claim"])
            start = np.append(start, np.maximum(self.tick(changes["date"]), start[0]))
        return claim, start

    @cached_property
    def _state_order(self) -> Ints:
        return np.lexsort(self._states[::-1])

    def state_of(self, claim: Ints, tick: Any) -> Ints:
        """Each claim's row of :attr:`covariates` at a tick on or before the valuation date."""
        if not self.claims.changes:
            return claim
        owner, start = self._states
        span = 1 - start.min()
        keys = (owner * span + start)[self._state_order]
        return np.asarray(np.searchsorted(keys, claim * span + tick, side="right") - 1)

    def state_at_report(self, state: Ints) -> Ints:
        """For rows of :attr:`covariates`, the row of the same claim on the day of its report."""
        claim = self._states[0][self._state_order][state] if self.claims.changes else state
        return self.state_of(claim, self.report[claim])

    @cached_property
    def covariates(self) -> dict[str, tuple[Floats, tuple[str, ...] | None]]:
        """Each covariate by state: numbers, or positions among its levels and those levels."""
        found: dict[str, tuple[Floats, tuple[str, ...] | None]] = {}
        owner = self._states[0][self._state_order]
        for name, values in self.claims.covariates.items():
            later = self.claims.changes.get(f"new_{name}")
            column = pd.Series(values if later is None else np.append(values, later))
            column = column.mask(column == "").reindex(self._state_order)
            column = column.groupby(owner).ffill()
            if values.dtype.kind == "f":
                found[name] = (column.to_numpy(dtype=float), None)
            else:
                codes, levels = pd.factorize(column, sort=True)
                found[name] = (np.where(codes < 0, np.nan, codes), tuple(levels))
        return found

    def rows(self, claim: Ints, age: Ints, interval: Ints) -> "Rows":
        """Reported claims at ages they have reached."""
        report = self.report[claim]
        state = self.state_of(claim, report + age)
        return Rows(self, state, self.accident[claim], report, age, interval)


@dataclass(frozen=True, eq=False)
class Rows:
    """Claims at some age: all that a regression can know of an observation or a forecast."""

    history: History
    state: Ints
    accident: Ints
    report: Ints
    age: Ints
    interval: Ints
    score: Floats | None = None

    def __len__(self) -> int:
        return len(self.interval)

    def take(self, index: Any) -> "Rows":
        """Some of the rows."""
        names = ("state", "accident", "report", "age", "interval", "score")
        columns = {name: getattr(self, name) for name in names}
        return replace(self, **{name: x[index] for name, x in columns.items() if x is not None})

    def undated(self, covariates: bool) -> "Rows":
        """The rows with their interval, score and perhaps covariates, which are quicker to take."""
        dropped: Any = dict.fromkeys(("accident", "report", "age"))
        dropped["state"] = self.state if covariates else None
        return Rows(self.history, interval=self.interval, score=self.score, **dropped)

    @property
    def calendar_time(self) -> Floats:
        """Years from the valuation date."""
        return self._mid_quarter(self.report + self.age)

    def variable(self, name: str) -> Floats:
        """A covariate, or a built-in variable, for each row."""
        history = self.history
        if name in history.covariates:
            return history.covariates[name][0][self.state]
        if name == "claim_age":
            middles = (history.edges[1:] + history.edges[:-1]) / (2 * history.per_year)
            return np.asarray(middles[self.interval])
        if name == "accident_time":
            return self._mid_quarter(self.accident)
        if name == "report_delay":
            return (self.report - self.accident) * (365.25 / history.per_year)
        return np.asarray(getattr(self, name))

    def _mid_quarter(self, ticks: Ints) -> Floats:
        # Rounding to quarters lets many observations share one row of a regression.
        return np.asarray(np.ceil(ticks * (4 / self.history.per_year) - 1e-9) / 4 - 0.125)
