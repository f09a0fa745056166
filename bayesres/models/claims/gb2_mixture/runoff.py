"""Settling every open and unreported claim: its delay, then its size, then its payment dates."""

from dataclasses import replace

import numpy as np

from bayesres.arrays import Draws, Floats, Ints
from bayesres.models.claims.counts import Bernoulli
from bayesres.models.claims.gb2_mixture.parts import Parts
from bayesres.models.claims.gb2_mixture.settlements import SettledRows
from bayesres.models.claims.history import Rows
from bayesres.models.claims.ledger import Flows
from bayesres.models.claims.runoff import RunOff

# A claim borrows its pattern from one of this many closed claims on each side of its size.
_NEIGHBOURS = 25


class Settling(RunOff):
    """One future for each draw.

    The mixture says what a claim costs in all, and not when. So each simulated claim borrows the
    pattern of a closed one of similar size, stretched to its own delay, and owes what falls after
    the valuation date. Taking paid to date for a floor under the size would overstate the reserve.
    """

    def __init__(self, parts: Parts, draws: Draws, rng: np.random.Generator) -> None:
        super().__init__(parts.arrivals, parts.closure, (), draws, rng)
        self._parts, self._values = parts, parts.values(draws)
        self._nil = parts.nil.predictor(draws) if parts.nil else None
        history, order = parts.history, np.argsort(parts.amounts, kind="stable")
        paid, self._ranked = history.payments(by_type=False), parts.amounts[order]
        self._first = paid.claim.searchsorted(parts.claims[order])
        self._payments = paid.claim.searchsorted(parts.claims[order], side="right") - self._first
        delay, total = history.age[paid.claim], history.claims.paid[paid.claim]
        self._stage = np.where(delay > 0, paid.age / np.maximum(delay, 1), 1.0)
        self._share = paid.amount / np.where(total > 0, total, 1.0)

    def _develop(
        self, draw: Ints, rows: Rows, claim: Ints | None, rng: np.random.Generator
    ) -> Flows:
        history = self._history
        age, closes = self._closure(draw, rows, rows.age, history.last_tick - rows.report, rng)
        settled = SettledRows(**vars(replace(rows, age=age, interval=history.interval_of(age))))
        life = np.arange(len(draw))
        if self._nil:
            life = life[~Bernoulli.draw(self._nil(draw, settled)[0], rng)]
        sizes = self.sizes(draw[life], settled.take(life), rng)

        rank, count = self._ranked.searchsorted(sizes), len(self._ranked)
        donor = rng.integers(
            np.maximum(rank - _NEIGHBOURS, 0), np.minimum(rank + _NEIGHBOURS, count)
        )
        many = self._payments[donor]
        payment = np.arange(many.sum()) + (self._first[donor] - many.cumsum() + many).repeat(many)
        life, amount = life.repeat(many), sizes.repeat(many) * self._share[payment]
        tick = rows.report[life] + np.rint(self._stage[payment] * age[life]).astype(np.int64)
        flows = Flows(life[tick > 0], tick[tick > 0], amount[tick > 0])
        sizes, beyond = np.abs(flows.amount), age[flows.life] > self._oldest
        self._tally(len(draw), int((~closes).sum()), sizes.sum(), sizes[beyond].sum())
        return flows

    def sizes(self, draw: Ints, rows: Rows, rng: np.random.Generator) -> Floats:
        """The whole size of each claim, given that it has one."""
        parts, values = self._parts, self._values
        components = parts.components
        ladder = components.weights(values).cumsum(axis=1)[draw, :-1]
        cell = draw * components.count + (rng.random((len(draw), 1)) > ladder).sum(axis=1)
        predictor = values["level"].take(cell)
        for column, value in parts.design.entries(rows):
            effect = (
                values["effects"].take(cell * components.columns + column)
                if components.columns
                else 0
            )
            predictor += effect * value * (column >= 0)
        shapes = {role: values[role].take(cell) for role in components.law.roles}
        return parts.unit * components.law.draw(predictor, shapes, rng)
