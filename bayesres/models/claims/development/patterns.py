"""Each claim in discrete time: its delays and its running totals."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Data, Flags, Floats, Ints, distinct, rounded
from bayesres.distributions.development.claim import Scale
from bayesres.losses.claim_dates import Dates, shift_months
from bayesres.losses.claims import Claims
from bayesres.modelling.table import Table
from bayesres.models.claims.data.history import History


class PeriodHistory(History):
    """A history whose tick is the claims' own period."""

    @property
    def per_year(self) -> float:
        """Periods in a year."""
        return 12 / self.claims.period_months

    def tick(self, dates: Dates) -> Ints:
        """The period of each date."""
        return self.claims.period_of(np.where(np.isnat(dates), self.claims.valuation, dates))

    def date(self, ticks: Ints) -> Dates:
        """The last day of each period."""
        return np.asarray(shift_months(self.claims.valuation, ticks * self.claims.period_months))

    @cached_property
    def last_tick(self) -> int:
        """The horizon, in periods."""
        return max(int(self.horizon * self.per_year), 1)


class Patterns:
    """The payments of each claim, netted within a period.

    A link ratio needs a positive running total. A period that ends without one is joined to the
    claim's next payment, and a claim whose whole total is not positive counts as unpaid. Without
    ``ratios`` every payment must be positive, so a refund is netted against the latest before it.

    Attributes
    ----------
    claim, position, age, total
        For each payment: its claim, its number there from 0, the periods since the report, and the
        running total that it makes.
    count, last_age
        For each claim: its number of payments, and its age at the last of them.
    joined
        How many claims had payments joined or netted in these ways.
    """

    def __init__(self, claims: Claims, horizon: int, ratios: bool = True) -> None:
        self.claims, self.history, self.ratios = claims, PeriodHistory(claims, (), horizon), ratios
        paid = self.history.payments(by_type=False)
        running = pd.DataFrame({"net": paid.amount, "gross": np.abs(paid.amount)})
        running = running.groupby(paid.claim).cumsum()
        total, least = running["net"], 1e-9 * running["gross"]
        if ratios:
            positive = total > least
            kept = (positive & positive.groupby(paid.claim).transform("last")).to_numpy(dtype=bool)
        else:
            total = total[::-1].groupby(paid.claim[::-1]).cummin()[::-1].clip(lower=0)
            kept = (total - total.groupby(paid.claim).shift(fill_value=0) > least).to_numpy()
        self.joined = len(np.unique(paid.claim[~kept]))
        self.claim, self.age = paid.claim[kept], paid.age[kept]
        self.total: Floats = total.to_numpy()[kept]
        self.count: Ints = np.bincount(self.claim, minlength=len(claims))
        self.position = np.arange(len(self.claim)) - (self.count.cumsum() - self.count)[self.claim]
        self.last_age = np.zeros(len(claims), dtype=np.int64)
        np.maximum.at(self.last_age, self.claim, self.age)

    @property
    def is_open(self) -> Flags:
        """Which claims are open."""
        return self.claims.is_open

    @cached_property
    def factor(self) -> Floats:
        """For each payment, its amount if it is a claim's first, and otherwise its link ratio."""
        return self.total / np.where(self.position > 0, np.roll(self.total, 1), 1.0)

    @cached_property
    def gap(self) -> Ints:
        """For each payment, the periods since the one before, or since the report."""
        return np.asarray(self.age - np.where(self.position > 0, np.roll(self.age, 1), 0))

    @property
    def idle(self) -> Ints:
        """For each claim, the periods from its last payment or report to its closure or to now."""
        return np.asarray(self.history.age - self.last_age)

    def delay_effect(self) -> tuple[float, float]:
        """The log of what closed claims cost if they first paid after their accident's period.

        It is against those with as many payments that paid at once, and comes with its error.
        """
        waited = (self.history.report - self.history.accident)[self.claim] + self.age
        rows = pd.DataFrame({"slow": waited > 0, "log": np.log(self.total)}, dtype=float)
        rows = rows.groupby(self.claim).agg({"slow": "first", "log": "last"})
        rows = rows[~self.is_open[rows.index]]
        slow, log = (rows - rows.groupby(self.count[rows.index]).transform("mean")).to_numpy().T
        if (spread := slow @ slow) < 5:
            return 0.0, np.inf
        effect = slow @ log / spread
        return float(effect), float(np.std(log - effect * slow) / np.sqrt(spread))

    def totals(self, dimension: int) -> Floats:
        """Position x claim: the running totals, and zero beyond a claim's last payment."""
        totals, within = np.zeros((dimension, len(self.count))), self.position < dimension
        totals[self.position[within], self.claim[within]] = self.total[within]
        return totals

    def logs(self, position: int) -> Floats:
        """The log payments or log link ratios at a position, for the claims that reached it."""
        rows = np.flatnonzero(self.position == position)
        if self.ratios or not position:
            return np.log(self.factor[rows])
        return np.log(self.total[rows] - self.total[rows - 1])

    @cached_property
    def first_paid(self) -> Ints:
        """For each claim, the period of its first payment; for one that has none, of its report."""
        period, first = self.history.report.copy(), self.position == 0
        period[self.claim[first]] += self.age[first]
        return period

    def covariates_at(self, accident: Ints, first_paid: Ints) -> Floats:
        """Rows of log(1 + years to the first payment), and of the accident's date in years."""
        years = np.array([first_paid - accident, accident]) / self.history.per_year
        return np.array(
            [
                np.log1p(years[0]),
                years[1] + (len(self.claims.origins) - 1) / 2 / self.history.per_year,
            ]
        )

    @cached_property
    def covariates(self) -> Floats:
        """Each claim's covariates."""
        return self.covariates_at(self.history.accident, self.first_paid)

    @cached_property
    def reports(self) -> tuple[Table, Table]:
        """Each claim's reporting delay and its largest possible value; and the same collapsed."""
        history = self.history
        table = Table({"delay": history.report - history.accident, "lag": -history.accident})
        return table, table.collapsed()

    @cached_property
    def first_events(self) -> tuple[Table, Table]:
        """Each claim's value of ``FirstEvent`` and its age; and the same collapsed."""
        history, paid = self.history, self.count > 0
        delay = np.where(paid, self.first_paid - history.report, history.age)
        event = np.column_stack([delay, paid, ~paid & ~self.is_open]).astype(np.int64)
        table = Table({"event": event, "age": -history.report})
        return table, table.collapsed()

    @cached_property
    def _gaps(self) -> Ints:
        """Claim x length: how many of its gaps between payments had that many idle periods."""
        later = self.position > 0
        gaps = np.zeros((len(self.count), self.gap[later].max(initial=1)), dtype=np.int64)
        np.add.at(gaps, (self.claim[later], self.gap[later] - 1), 1)
        return gaps

    @property
    def longest_delays(self) -> dict[str, int]:
        """For each law that the data need, the largest value that they hold or may imply."""
        (delay, paid, nil), paying = self.first_events[0]["event"].T, self.count > 0
        found = {"reporting": self.reports[0]["delay"], "first_payment": delay[nil == 0]}
        found |= {"nil_wait": delay[paid == 0]} if nil.any() else {}
        gaps = np.append(self.idle[paying & self.is_open], self._gaps.shape[1] - 1)
        found |= {
            "further_payments": self.count - 1,
            "gap": gaps,
            "closing_wait": self.idle[paying],
        }
        return {name: int(x.max()) for name, x in found.items()}

    def developments(self, dimension: int) -> Table:
        """The value and the data of ``ClaimDevelopment``, for each claim that has paid."""
        columns = [self.count, self.idle, self.totals(dimension).T, self.is_open, self._gaps]
        rows = {"value": np.column_stack(columns), "covariates": self.covariates.T}
        return Table(rows | {"age": -self.first_paid}).take(self.count > 0)

    def grouped_times(self, length: int) -> Data:
        """The data of ``PaymentTimes.grouped``, for laws of that length."""
        closed, (_, example, state) = ~self.is_open & (self.count > 0), self._open_states
        gaps = self._gaps.sum(axis=0)
        return {
            "further": np.bincount(self.count[closed] - 1, minlength=length) * 1.0,
            "gap": np.pad(gaps, (0, length - len(gaps))) * 1.0,
            "closing": np.bincount(self.idle[closed], minlength=length) * 1.0,
            "count": self.count[example],
            "idle": self.idle[example],
            "state_size": np.bincount(state) * 1.0,
        }

    @cached_property
    def _open_states(self) -> tuple[Ints, Ints, Ints]:
        """The open claims that have paid in order of state, one in each state, and their states."""
        claims = np.flatnonzero(self.is_open & (self.count > 0))
        example, state = distinct(self.count[claims], self.idle[claims])
        order = np.argsort(state, kind="stable")
        return claims[order], claims[example], state[order]

    def grouped_amounts(self, scale: Scale, by_count: bool) -> Data:
        """The tables of ``GroupedDevelopment``, with a law for each count or with one for all."""
        dimension = len(scale.centre)
        seen = self.count > np.arange(dimension)[:, None]
        vectors = rounded(scale.vector(self.totals(dimension), seen)[0])
        opened, _, state = (x if by_count else x[:0] for x in self._open_states)
        data: dict[str, Any] = {"state": state}
        for size in range(1, dimension + 1):
            own = (seen.sum(axis=0) == size) & ~(self.is_open & by_count)
            claims = np.append(opened, np.flatnonzero(own))
            tables = {
                "vectors": vectors[:size],
                "seen": seen[:size] * 1.0,
                "covariates": self.covariates,
            }
            data |= {f"{name}_{size}": x.take(claims, axis=1) for name, x in tables.items()}
        return data

    def table(self) -> pd.DataFrame:
        """A row for each payment, with the delays before it."""
        first = self.position == 0
        columns = {
            "payment": self.position + 1,
            "reporting_delay": (self.history.report - self.history.accident)[self.claim],
            "periods_waited": self.gap,
            "paid_to_date": self.total,
            "first_payment": np.where(first, self.factor, np.nan),
            "link_ratio": np.where(first, np.nan, self.factor),
        }
        return pd.DataFrame(columns, self.claims.labels[self.claim])


def position_name(position: int, ratios: bool) -> str:
    """What the development vector holds at a position, counted from 0."""
    later = f"link ratio {position}" if ratios else f"payment {position + 1}"
    return later if position else "first payment"
