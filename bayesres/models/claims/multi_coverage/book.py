"""Claims as the copula sees them: one settlement time, and a column for each kind of coverage."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesres.arrays import Flags, Floats, Ints, rounded
from bayesres.models.claims.components.accidents import Groups, merged
from bayesres.models.claims.data.history import History, Rows


@dataclass(frozen=True, eq=False)
class Book:
    """A claim is open from its first coverage's report until its last coverage closes."""

    history: History

    @cached_property
    def claims(self) -> Groups:
        """The records of each claim."""
        return Groups.by(self.history.claims.records["claim_id"])

    @cached_property
    def whole(self) -> History:
        """The same history with one record for each claim."""
        return merged(self.history, self.claims)

    @cached_property
    def _kinds(self) -> tuple[list[str], Ints]:
        names, kind = np.unique(self.history.claims.records["coverage"], return_inverse=True)
        return [name or "amount" for name in names.tolist()], kind

    @property
    def names(self) -> list[str]:
        """The kinds of coverage."""
        return self._kinds[0]

    @property
    def kind(self) -> Ints:
        """Each record's position among :attr:`names`."""
        return self._kinds[1]

    @cached_property
    def words(self) -> list[str]:
        """Each coverage as one word, for the names of its parameters."""
        words = [re.sub(r"[^a-z0-9]", "", name.lower()) or "coverage" for name in self.names]
        taken = [*words, "settlement", "time", "partial", "reporting", "claim"]
        if len(set(taken)) < len(taken):
            return [f"coverage{number}" for number in range(1, len(words) + 1)]
        return words

    @cached_property
    def record(self) -> Ints:
        """Claim x coverage: its record, or -1 if the claim does not have that coverage."""
        found = np.full((len(self.claims), len(self.names)), -1)
        found[self.claims.of, self.kind] = np.arange(len(self.kind))
        return found

    @cached_property
    def paid(self) -> Floats:
        """Paid to date on each record; 0 if refunds have cancelled it or more."""
        claims = self.history.claims
        gross = np.bincount(
            claims.transactions["claim"], np.abs(claims.transactions["amount"]), len(claims)
        )
        return np.where(claims.paid > 1e-9 * gross, claims.paid, 0.0)

    @cached_property
    def settled(self) -> Flags:
        """Which records belong to a closed claim."""
        return ~self.whole.claims.is_open[self.claims.of]

    def rows(self, records: Ints) -> Rows:
        """Those records as they were at their report."""
        return self.history.rows(records, 0 * records, 0 * records)

    def paid_by(self, ticks: Ints) -> Floats:
        """What each record had paid by the end of its own tick."""
        paid = self.history.claims.transactions
        past = self.history.tick(self.history.claims.booked) <= ticks[paid["claim"]]
        return np.bincount(paid["claim"], paid["amount"] * past, len(ticks)).astype(float)


@dataclass(frozen=True)
class LogScaler:
    """Standardised logs, which stay within the range that they were fitted on."""

    centre: float
    scale: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Floats) -> "LogScaler":
        """Fit it to positive values."""
        logs = rounded(np.log(values))
        return cls(logs.mean(), logs.std() if np.ptp(logs) else 1.0, values.min(), values.max())

    def __call__(self, values: Floats) -> Floats:
        return (np.log(np.clip(values, self.low, self.high)) - self.centre) / self.scale
