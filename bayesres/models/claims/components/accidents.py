"""Coverages grouped into the claims that opened them, reported or not."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesres.arrays import Draws, Ints, distinct
from bayesres.models.claims.components.arrivals import Arrivals
from bayesres.models.claims.data.history import History, Rows


@dataclass(frozen=True, eq=False)
class Groups:
    """Things sorted into groups, which are numbered from 0 and never empty."""

    of: Ints

    @classmethod
    def by(cls, *keys: NDArray[Any]) -> "Groups":
        """Groups of equal keys, numbered as they first appear."""
        return cls(distinct(*keys)[1])

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def sizes(self) -> Ints:
        """How many things each group holds."""
        return np.bincount(self.of)

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.of, kind="stable")

    @cached_property
    def _starts(self) -> Ints:
        return np.asarray(self.sizes.cumsum() - self.sizes)

    @property
    def first(self) -> Ints:
        """The first thing in each group."""
        return self._order[self._starts]

    def members(self, groups: Ints) -> tuple[Ints, Ints]:
        """The things in those groups, group after group, and each one's position in ``groups``."""
        sizes = self.sizes[groups]
        owner = np.arange(len(groups)).repeat(sizes)
        shift = self._starts[groups] - (sizes.cumsum() - sizes)
        return self._order[np.arange(len(owner)) + shift[owner]], owner

    @cached_property
    def padded(self) -> Ints:
        """Group x place: the things in each group, and then -1."""
        members, owner = self.members(np.arange(len(self)))
        padded = np.full((len(self), self.sizes.max(initial=1)), -1)
        padded[owner, np.arange(len(owner)) - self._starts[owner]] = members
        return padded


@dataclass(frozen=True, eq=False)
class _Merged(History):
    """Merged records keep the clock of the file, though they show fewer of its dates."""

    whole: History

    @cached_property
    def _month_marker(self) -> str | None:
        return self.whole._month_marker


def merged(history: History, groups: Groups) -> History:
    """Each group as one record, open from its first record's report until the last one closes."""
    claims = history.claims
    records = {name: x[groups.first] for name, x in claims.records.items()}
    records["close_date"] = records["report_date"].copy()
    # The maximum is NaT if any record is open.
    np.maximum.at(records["close_date"], groups.of, claims.settled)
    records["reopen_date"] = np.full_like(records["close_date"], np.datetime64("NaT"))
    records["coverage"] = np.full(len(groups), "")
    paid = {**claims.transactions, "claim": groups.of[claims.transactions["claim"]]}
    joined = replace(
        claims, records=records, transactions=paid, covariates={}, changes={}, estimates={}
    )
    return _Merged(joined, history.grid, history.horizon, history)


class NewClaims(NamedTuple):
    """Unreported claims, each with a ``draw`` and an ``origin``, and their coverages.

    Each coverage has its ``claim``, the reported ``record`` that it copies, and its row.
    """

    draw: Ints
    origin: Ints
    claim: Ints
    record: Ints
    rows: Rows


@dataclass(frozen=True, eq=False, kw_only=True)
class CoverageArrivals(Arrivals):
    """The arrival of coverages that are reported together, as one claim each.

    Counting coverages one by one would overstate what is known of the delays, and understate the
    spread of the unreported cost. A coverage that is added to its claim later is a new arrival.

    Attributes
    ----------
    coverages, groups
        The history of single coverages, and which of them arrived together.
    """

    coverages: History
    groups: Groups

    @classmethod
    def of(cls, single: Arrivals) -> "CoverageArrivals":
        """Regroup the arrivals of single records."""
        history = single.history
        groups = Groups.by(history.claims.records["claim_id"], history.accident, history.report)
        options: dict[str, Any] = vars(single) | {"history": merged(history, groups)}
        return cls(**options, coverages=history, groups=groups)

    def new_coverages(
        self,
        draw: Ints,
        span: Ints,
        draws: Draws,
        rng: np.random.Generator,
        at_report: bool = False,
    ) -> NewClaims:
        """Unreported claims. Each copies the coverages of a reported one with a similar delay.

        It takes that claim's latest covariates, or those ``at_report``.
        """
        lead, origin = self.new_claims(draw, span, draws, rng)
        record, claim = self.groups.members(lead.state)
        state = self.coverages.state_of(record, self.coverages.report[record] * at_report)
        rows = replace(lead.take(claim), history=self.coverages, state=state)
        return NewClaims(draw, origin, claim, record, rows)
