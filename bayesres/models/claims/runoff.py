"""Simulating open and unreported claims to their closure (Yanez, sections 1.3 and 2.3)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesres.arrays import Draws, Flags, Ints
from bayesres.models.claims.arrivals import Arrivals
from bayesres.models.claims.closure import Closure
from bayesres.models.claims.history import Rows
from bayesres.models.claims.ledger import Flows, Ledger
from bayesres.models.claims.streams import Stream, StreamForecast

# A life is one claim in one simulated future. About this many are held at a time.
_BATCH = 40_000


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

    def post(self, ledger: Ledger) -> None:
        """Simulate every open and unreported claim, and add their payments to the ledger."""
        history, rng = self._history, self._rng
        expected = self._arrivals.expected_unreported(self._draws)
        paths, spans = expected.shape
        still_open, step = np.flatnonzero(history.claims.is_open), max(_BATCH // paths, 1)
        for first in range(0, len(still_open), step):
            claims = still_open[first : first + step]
            age = history.age[claims]
            own = np.arange(len(claims)).repeat(paths)
            rows = history.rows(claims, age, history.interval_of(age + 1)).take(own)
            draw = np.tile(np.arange(paths), len(claims))
            ledger.add_open(claims, self._develop(draw, rows, claims[own]))
        ends = rng.poisson(expected).cumsum()
        for first in range(0, ends[-1], _BATCH):
            lives = np.arange(first, min(first + _BATCH, ends[-1]))
            draw, span = np.divmod(np.searchsorted(ends, lives, side="right"), spans)
            rows, origin = self._arrivals.new_claims(draw, span, self._draws, rng)
            ledger.add_unreported(draw, origin, self._develop(draw, rows, None))

    def _develop(self, draw: Ints, rows: Rows, claim: Ints | None) -> Flows:
        """Take claims from the age they have reached to their closure, an interval at a time."""
        history, life, report = self._history, np.arange(len(draw)), rows.report
        states = [stream.start(draw, rows, claim) for stream in self._streams]
        found = []
        while len(life):
            seen, horizon = rows.age, history.last_tick - rows.report
            end = np.minimum(history.edges[rows.interval + 1], horizon)
            rows = replace(rows, age=history.edges[rows.interval])
            stop, closes = self._closure(draw, rows, seen, end, self._rng)
            cut: Flags = ~closes & (stop == horizon)
            closes, self.cut_short = closes | cut, self.cut_short + int(cut.sum())
            going_on = np.flatnonzero(~closes)
            for number, stream in enumerate(self._streams):
                paid, state = stream.step(
                    draw, rows, (seen, stop), closes, states[number], self._rng
                )
                found += [(life[row], tick, amount) for row, tick, amount in paid]
                states[number] = state.take(going_on)
            rows = replace(rows, age=stop, interval=rows.interval + 1).take(going_on)
            life, draw = life[going_on], draw[going_on]
        flows = Flows(*map(np.concatenate, zip(*found, strict=True)))
        sizes = np.abs(flows.amount)
        self.lives += len(report)
        self.paid += sizes.sum()
        self.extrapolated += sizes[flows.tick - report[flows.life] > self._oldest].sum()
        return flows
