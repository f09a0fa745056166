"""Coverages grouped into the claims that opened them, reported or not."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesres.arrays import Draws, Ints, distinct
from bayesres.models.claims.arrivals import Arrivals
from bayesres.models.claims.checks import Observations
from bayesres.models.claims.history import History, Rows
from bayesres.models.claims.ledger import BATCH
from bayesres.progress import tracked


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

    def alike(self, keys: Ints) -> "Groups":
        """The groups themselves, grouped where their things have equal keys in the same order."""
        ordered, ends = keys[self._order].tolist(), self.sizes.cumsum().tolist()
        runs = (tuple(ordered[start:end]) for start, end in pairwise([0, *ends]))
        return Groups.by(np.fromiter(runs, dtype=object, count=len(self)))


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
    joined = replace(claims, records=records, transactions=paid, covariates={}, changes={})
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


@dataclass(frozen=True, eq=False)
class Reports:
    """The arrival of coverages that are reported together.

    Counting coverages one by one would overstate what is known of the delays, and understate the
    spread of the unreported cost. A coverage that is added to its claim later is a new arrival.
    """

    history: History
    groups: Groups
    arrivals: Arrivals

    @classmethod
    def of(cls, single: Arrivals) -> "Reports":
        """Regroup the arrivals of single records."""
        history = single.history
        groups = Groups.by(history.claims.records["claim_id"], history.accident, history.report)
        return cls(history, groups, replace(single, history=merged(history, groups)))

    @property
    def observations(self) -> Observations:
        """The reporting delays, to be checked by accident date."""
        arrivals, first = self.arrivals, np.zeros(len(self.groups), dtype=np.int64)
        rows = self.history.rows(self.groups.first, first, first)
        keys = [arrivals.delays, arrivals.span_of_claim]
        by_accident = replace(rows, report=rows.accident)
        return Observations("reporting", arrivals.delays.astype(float), arrivals, by_accident, keys)

    def unreported(
        self, draws: Draws, rng: np.random.Generator, at_report: bool = False
    ) -> Iterator[NewClaims]:
        """Batches of new claims. Each copies the coverages of one with a similar delay.

        It takes that claim's latest covariates, or those ``at_report``.
        """
        expected = self.arrivals.expected_unreported(draws)
        so_far = rng.poisson(expected).cumsum()
        batches = np.array_split(np.arange(so_far[-1]), so_far[-1] // BATCH + 1)
        for batch in tracked(batches, "Simulating unreported claims", len(batches)):
            if len(batch):
                draw, span = np.divmod(so_far.searchsorted(batch, "right"), expected.shape[1])
                lead, origin = self.arrivals.new_claims(draw, span, draws, rng)
                record, claim = self.groups.members(lead.state)
                state = self.history.state_of(record, self.history.report[record] * at_report)
                rows = replace(lead.take(claim), history=self.history, state=state)
                yield NewClaims(draw, origin, claim, record, rows)
