"""Simulating claims to their closure, an interval at a time (Yanez, sections 1.3 and 2.3)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesres.arrays import Draws, Flags, Floats, Ints
from bayesres.models.claims.components.arrivals import Arrivals
from bayesres.models.claims.components.assembly import Assembly
from bayesres.models.claims.components.closure import Closure
from bayesres.models.claims.components.indices import future_prices
from bayesres.models.claims.components.outstanding import Scaling
from bayesres.models.claims.components.streams import Stream, StreamForecast
from bayesres.models.claims.data.history import Rows
from bayesres.models.claims.runoff.driver import RunOff, Unreported
from bayesres.models.claims.runoff.ledger import Flows


class ComponentRunOff(RunOff):
    """Claims that arrive, pay in streams and close.

    It counts the ``claims`` simulated, those ``cut_short`` by the horizon, the amounts ``paid``,
    those ``extrapolated`` to an age that no claim in the data has reached, and the net amounts that
    the ``components`` and the ``regression`` on the state expect.
    """

    def __init__(
        self, arrivals: Arrivals, closure: Closure, streams: Sequence[Stream], draws: Draws
    ) -> None:
        super().__init__(closure.delay.rows.history, len(next(iter(draws.values()))))
        self.arrivals, self.draws, self.closure = arrivals, draws, closure.sampler(draws)
        self.delay, self.oldest = closure.delay, self.history.age.max()
        self._streams = [StreamForecast(stream, draws) for stream in streams]
        self._scaling: Scaling | None = None
        self._prices: Floats | None = None

    def adjust(self, parts: Assembly, rng: np.random.Generator) -> None:
        """Have the payments follow the regression on the state, and future prices."""
        model, draws, restated = parts.model, self.draws, 1.0
        if parts.outstanding:
            self._scaling = Scaling(parts.outstanding, draws, parts.state_weight)
            # A claim's own amounts are at recent prices, so need little restating.
            restated -= parts.state_weight * parts.outstanding.elasticity
        if not (parts.prices or parts.outstanding or "systemic_error" in model.priors):
            return
        years = np.arange(self._month(self.history.last_tick) + 1) / 12
        years = np.minimum(years, np.inf if model.trend_years is None else model.trend_years)
        level, future = model.prior["systemic_error"].draw(rng, self.simulations), 0 * years
        if index := parts.prices:
            level += restated * index.level_error(draws)
            future = future_prices(index, draws, years, model.trend_reversion, rng)
        self._prices = np.exp(level[:, None] + future)

    def _month(self, tick: Any) -> Any:
        return np.rint(tick * (12 / self.history.per_year)).astype(np.int64)

    def open_rows(self, claims: Ints) -> tuple[Ints, Rows, Ints]:
        """The draw, the row and the claim of every simulation of each of those open claims."""
        age, own = self.history.age[claims], np.arange(len(claims)).repeat(self.simulations)
        rows = self.history.rows(claims, age, self.history.interval_of(age + 1)).take(own)
        return np.tile(np.arange(self.simulations), len(claims)), rows, claims[own]

    def develop_open(self, claims: Ints, rng: np.random.Generator) -> Flows:
        return self.develop(*self.open_rows(claims), rng)

    def expected_unreported(self) -> Floats:
        return self.arrivals.expected_unreported(self.draws)

    def develop_unreported(self, draw: Ints, span: Ints, rng: np.random.Generator) -> Unreported:
        rows, origin = self.arrivals.new_claims(draw, span, self.draws, rng)
        return Unreported(draw, origin, self.develop(draw, rows, None, rng))

    def develop(
        self, draw: Ints, rows: Rows, claim: Ints | None, rng: np.random.Generator
    ) -> Flows:
        """Take claims from the age they have reached to their closure."""
        flows = self._simulate(draw, replace(rows, history=self.history), claim, rng)
        life, tick, amount = flows
        if self._scaling and len(life):
            factor, expected = (
                self._scaling.unreported_claims(draw, rows, flows)
                if claim is None
                else self._scaling.open_claims(claim[:: self.simulations], flows)
            )
            self.count(components=amount.sum(), regression=expected)
            amount *= factor[life]
        if self._prices is not None:
            amount *= self._prices.take((draw * self._prices.shape[1])[life] + self._month(tick))
        return flows

    def _simulate(
        self, draw: Ints, rows: Rows, claim: Ints | None, rng: np.random.Generator
    ) -> Flows:
        history, life, report = self.history, np.arange(len(draw)), rows.report
        states = [stream.start(draw, rows, claim) for stream in self._streams]
        found, cut_short = [(life[:0], life[:0], np.zeros(0))], 0
        while len(life):
            seen, horizon = rows.age, history.last_tick - rows.report
            end = np.minimum(history.edges[rows.interval + 1], horizon)
            rows = replace(rows, age=history.edges[rows.interval])
            stop, closes = self.closure(
                draw, self._streams[0].scored(rows, states[0]), seen, end, rng
            )
            cut: Flags = ~closes & (stop == horizon)
            closes, cut_short = closes | cut, cut_short + int(cut.sum())
            going_on = np.flatnonzero(~closes)
            for number, stream in enumerate(self._streams):
                paid, state = stream.step(draw, rows, (seen, stop), closes, states[number], rng)
                found += [(life[row], tick, amount) for row, tick, amount in paid]
                states[number] = state.take(going_on)
            rows = replace(rows, age=stop, interval=rows.interval + 1).take(going_on)
            life, draw = life[going_on], draw[going_on]
        flows = Flows(*map(np.concatenate, zip(*found, strict=True)))
        sizes, beyond = np.abs(flows.amount), flows.tick - report[flows.life] > self.oldest
        self.count(claims=len(report), cut_short=cut_short)
        self.count(paid=sizes.sum(), extrapolated=sizes[beyond].sum())
        return flows
