"""Settling every open and unreported claim: its delay, then its size, then its payment dates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesres.arrays import Draws, Ints
from bayesres.models.claims.components.arrivals import Arrivals
from bayesres.models.claims.components.closure import Closure
from bayesres.models.claims.components.regression import Regression
from bayesres.models.claims.components.runoff import ComponentRunOff
from bayesres.models.claims.data.history import Rows
from bayesres.models.claims.gb2_mixture.settlements import SettledRows, sized_claims
from bayesres.models.claims.gb2_mixture.sizes import SizeMixture
from bayesres.models.claims.runoff.ledger import Flows

# A claim takes its payment pattern from one of this many closed claims on each side of its size.
_NEIGHBOURS = 25


class Settlement(NamedTuple):
    """The arrival of claims, their time to closure, and their chance of costing nothing."""

    arrivals: Arrivals
    closure: Closure
    nil: Regression | None


class MixtureRunOff(ComponentRunOff):
    """The mixture says what a claim costs in all, and not when.

    So each simulated claim takes the payment pattern of a closed one of similar size, stretched to
    its own delay, and owes what falls after the valuation date. Taking paid to date as a lower
    bound on the size would overstate the reserve.
    """

    def __init__(self, sizes: SizeMixture, settlement: Settlement, draws: Draws) -> None:
        super().__init__(settlement.arrivals, settlement.closure, (), draws)
        self._sizes, history = sizes, self.history
        self._nil = settlement.nil.sampler(draws) if settlement.nil else None
        order, paid = np.argsort(sizes.amounts, kind="stable"), history.payments(by_type=False)
        claims, self._ranked = (
            np.flatnonzero(sized_claims(history.claims))[order],
            sizes.amounts[order],
        )
        self._first = paid.claim.searchsorted(claims)
        self._payments = paid.claim.searchsorted(claims, side="right") - self._first
        delay, total = history.age[paid.claim], history.claims.paid[paid.claim]
        self._stage = np.where(delay > 0, paid.age / np.maximum(delay, 1), 1.0)
        self._share = paid.amount / np.where(total > 0, total, 1.0)

    def develop(
        self, draw: Ints, rows: Rows, claim: Ints | None, rng: np.random.Generator
    ) -> Flows:
        history = self.history
        age, closes = self.closure(draw, rows, rows.age, history.last_tick - rows.report, rng)
        settled = SettledRows(**vars(replace(rows, age=age, interval=history.interval_of(age))))
        life = np.arange(len(draw))
        if self._nil:
            life = life[self._nil(draw, settled, rng) == 0]
        sizes = self._sizes.draw(self.draws, draw[life], settled.take(life), rng)

        rank, count = self._ranked.searchsorted(sizes), len(self._ranked)
        donor = rng.integers(
            np.maximum(rank - _NEIGHBOURS, 0), np.minimum(rank + _NEIGHBOURS, count)
        )
        many = self._payments[donor]
        payment = np.arange(many.sum()) + (self._first[donor] - many.cumsum() + many).repeat(many)
        life, amount = life.repeat(many), sizes.repeat(many) * self._share[payment]
        tick = rows.report[life] + np.rint(self._stage[payment] * age[life]).astype(np.int64)
        flows = Flows(life[tick > 0], tick[tick > 0], amount[tick > 0])
        sizes, beyond = np.abs(flows.amount), age[flows.life] > self.oldest
        self.count(claims=len(draw), cut_short=int((~closes).sum()))
        self.count(paid=sizes.sum(), extrapolated=sizes[beyond].sum())
        return flows
