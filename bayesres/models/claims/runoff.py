"""Simulating open and unreported claims to their closure (Yanez, sections 1.3 and 2.3)."""

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesres.arrays import Draws, Flags, Ints
from bayesres.models.claims.arrivals import Arrivals
from bayesres.models.claims.closure import Closure
from bayesres.models.claims.history import Rows
from bayesres.models.claims.ledger import BATCH, Flows, Ledger, simulated
from bayesres.models.claims.streams import Stream, StreamForecast


class RunOff:
    """One future for each draw, simulated in batches and added to a ledger.

    Attributes
    ----------
    lives, cut_short
        How many claims were simulated, and how many of them were still open at the horizon.
    paid, extrapolated
        All simulated amounts, and those paid at an age that no claim in the data has reached.
    """

    def __init__(
        self,
        arrivals: Arrivals,
        closure: Closure,
        streams: Sequence[Stream],
        draws: Draws,
        rng: np.random.Generator,
    ) -> None:
        self._arrivals, self._history = arrivals, arrivals.history
        self._draws, self._rng = draws, rng
        self._closure = closure.sampler(draws)
        self._streams = [StreamForecast(stream, draws) for stream in streams]
        self._oldest = self._history.age.max()
        self.lives, self.cut_short, self.paid, self.extrapolated = 0, 0, 0.0, 0.0
        self._lock = threading.Lock()

    def post(self, ledger: Ledger) -> None:
        """Simulate every open and unreported claim, and add their payments to the ledger."""
        history, paths = self._history, ledger.paths

        def of_open(claims: Ints, rng: np.random.Generator) -> Flows:
            age, own = history.age[claims], np.arange(len(claims)).repeat(paths)
            rows = history.rows(claims, age, history.interval_of(age + 1)).take(own)
            return self._develop(np.tile(np.arange(paths), len(claims)), rows, claims[own], rng)

        def of_unreported(first: int, rng: np.random.Generator) -> tuple[Ints, Ints, Flows]:
            lives = np.arange(first, min(first + BATCH, ends[-1]))
            draw, span = np.divmod(np.searchsorted(ends, lives, side="right"), expected.shape[1])
            rows, origin = self._arrivals.new_claims(draw, span, self._draws, rng)
            return draw, origin, self._develop(draw, rows, None, rng)

        batches = ledger.batches(np.flatnonzero(history.claims.is_open))
        for claims, flows in simulated(of_open, batches, self._rng, "open claims"):
            ledger.add_open(claims, flows)
        expected = self._arrivals.expected_unreported(self._draws)
        ends = self._rng.poisson(expected).cumsum()
        firsts = range(0, ends[-1], BATCH)
        for _, found in simulated(of_unreported, firsts, self._rng, "unreported claims"):
            ledger.add_unreported(*found)

    def _tally(self, lives: int, cut_short: int, paid: float, extrapolated: float) -> None:
        with self._lock:
            self.lives, self.cut_short = self.lives + lives, self.cut_short + cut_short
            self.paid, self.extrapolated = self.paid + paid, self.extrapolated + extrapolated

    def _develop(
        self, draw: Ints, rows: Rows, claim: Ints | None, rng: np.random.Generator
    ) -> Flows:
        """Take claims from the age they have reached to their closure, an interval at a time."""
        history, life, report = self._history, np.arange(len(draw)), rows.report
        states = [stream.start(draw, rows, claim) for stream in self._streams]
        found, cut_short = [], 0
        while len(life):
            seen, horizon = rows.age, history.last_tick - rows.report
            end = np.minimum(history.edges[rows.interval + 1], horizon)
            rows = replace(rows, age=history.edges[rows.interval])
            stop, closes = self._closure(draw, rows, seen, end, rng)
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
        sizes = np.abs(flows.amount)
        beyond = flows.tick - report[flows.life] > self._oldest
        self._tally(len(report), cut_short, sizes.sum(), sizes[beyond].sum())
        return flows
