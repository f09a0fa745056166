"""Each claim in discrete time: its delays, its first payment and its link ratios."""

from functools import cached_property

import numpy as np
import pandas as pd

from bayesres.arrays import Flags, Floats, Ints
from bayesres.losses.claim_dates import Dates, shift_months
from bayesres.losses.claims import Claims
from bayesres.models.claims.history import History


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
    claim's next payment, and a claim whose whole total is not positive counts as unpaid.

    Attributes
    ----------
    claim, position, age, total
        For each payment: its claim, its number there from 0, the periods since the report, and the
        running total that it makes.
    count, last_age
        For each claim: its number of payments, and its age at the last of them.
    joined
        How many claims had a running total that was not positive.
    """

    def __init__(self, claims: Claims, horizon: int) -> None:
        self.claims, self.history = claims, PeriodHistory(claims, (), horizon)
        paid = self.history.payments(by_type=False)
        running = pd.DataFrame({"net": paid.amount, "gross": np.abs(paid.amount)})
        running = running.groupby(paid.claim).cumsum()
        positive = running["net"] > 1e-9 * running["gross"]
        kept = (positive & positive.groupby(paid.claim).transform("last")).to_numpy(dtype=bool)
        self.joined = len(np.unique(paid.claim[~kept]))
        self.claim, self.age = paid.claim[kept], paid.age[kept]
        self.total: Floats = running["net"].to_numpy()[kept]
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
    def quiet(self) -> Ints:
        """For each claim, the periods from its last payment or report to its closure or to now."""
        return np.asarray(self.history.age - self.last_age)

    def slow_to_quick(self) -> tuple[float, float]:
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

    def logs(self, dimension: int) -> Floats:
        """Claim x position: the logs of the first payment and the link ratios, and 0 beyond."""
        logs, within = np.zeros((len(self.count), dimension)), self.position < dimension
        logs[self.claim[within], self.position[within]] = np.log(self.factor[within])
        return logs

    def seen(self, dimension: int) -> Flags:
        """Claim x position: which entries of :meth:`logs` are payments."""
        return np.asarray(self.count[:, None] > np.arange(dimension))

    def log_jacobian(self, dimension: int) -> Floats:
        """For each claim, what turns a density of its :meth:`logs` into one of its amounts."""
        return np.asarray(-(self.logs(dimension).cumsum(axis=1) * self.seen(dimension)).sum(axis=1))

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


def position_name(position: int) -> str:
    """What the development vector holds at a position, counted from 0."""
    return f"link ratio {position}" if position else "first payment"
