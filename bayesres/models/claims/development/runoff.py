"""Simulating the rest of every open and unreported claim, given what each has paid."""

from typing import NamedTuple, Protocol

import numpy as np

from bayesres.arrays import Draws, Floats, Ints
from bayesres.models.claims.development.counts import Chances, Sampler
from bayesres.models.claims.development.structure import Structure, by_role
from bayesres.models.claims.development.tail import Tail
from bayesres.models.claims.development.timing import Paying
from bayesres.models.claims.ledger import BATCH, Flows, Ledger
from bayesres.progress import tracked

_REPLAYS = 50


class Vectors(Protocol):
    """The law of a claim's log first payment and log link ratios, under some posterior draws."""

    #: How many final numbers of payments have a law of their own.
    classes: int

    def log_density(self, claims: Ints) -> Floats:
        """Draw x claim x class: the log density of the logs that those claims have shown."""

    def complete(
        self, draw: Ints, logs: Floats, seen: Ints, count: Ints, rng: np.random.Generator
    ) -> Floats:
        """Fill each row of ``logs`` from position ``seen`` up to ``count``, given those before."""

    @property
    def tail_index(self) -> float:
        """A claim's moments below this order exist under every draw."""


class Lives(NamedTuple):
    """Claims that will pay again: what they have paid, and when and how often they will."""

    number: Ints
    draw: Ints
    logs: Floats
    paid: Floats
    seen: Ints
    final: Ints
    due: Ints


class RunOff:
    """One future for each draw.

    Attributes
    ----------
    paid, by_tail_factor
        All simulated amounts, and those that the tail factor made.
    lives, cut_short
        How many claims paid again, and how many of them had payments left at the horizon.
    """

    def __init__(
        self,
        structure: Structure,
        vectors: Vectors,
        dimension: int,
        tail: Tail,
        draws: Draws,
        rng: np.random.Generator,
    ) -> None:
        self._structure, self._patterns, self._vectors = structure, structure.patterns, vectors
        self._draws, self._rng, self._tail = draws, rng, tail
        self._shocks = rng.standard_normal(len(draws["reported_claims"]))
        self._laws = {x.name: Sampler(x.chances(by_role(draws))) for x in structure.laws.values()}
        self._logs = self._patterns.logs(dimension)
        self.paid, self.by_tail_factor, self.lives, self.cut_short = 0.0, 0.0, 0, 0

    def post(self, ledger: Ledger) -> None:
        """Simulate every open and unreported claim, and add their payments to the ledger."""
        patterns, rng, paths = self._patterns, self._rng, len(self._shocks)
        history = patterns.history
        batches = ledger.batches(np.flatnonzero(patterns.is_open))
        for claims in tracked(batches, "Simulating open claims", len(batches)):
            claim, draw = claims.repeat(paths), np.tile(np.arange(paths), len(claims))
            new, begun = (np.flatnonzero((patterns.count[claim] > 0) == x) for x in (False, True))
            waited = history.age[claim[new]] + 1
            parts = (
                self._unpaid(new, draw[new], history.report[claim[new]], waited),
                self._paying(begun, draw[begun], claims[patterns.count[claims] > 0]),
            )
            ledger.add_open(
                claims, self._pay(Lives._make(map(np.concatenate, zip(*parts, strict=True))))
            )
        counts = rng.poisson(self._structure.expected_unreported(self._draws))
        ends, origins = counts.cumsum(), counts.shape[1]
        for batch in range(0, ends[-1], BATCH):
            number = np.arange(min(BATCH, ends[-1] - batch))
            draw, origin = np.divmod(ends.searchsorted(batch + number, side="right"), origins)
            lag = origins - 1 - origin
            report = self._laws["reporting"].draw(draw, lag + 1, rng) - lag
            lives = self._unpaid(number, draw, report, np.zeros_like(lag))
            ledger.add_unreported(draw, origin, self._pay(lives))

    def replay(self) -> tuple[float, Floats]:
        """What some closed claims cost within the vector, and draws of that given their counts."""
        patterns, (_, dimension) = self._patterns, self._logs.shape
        claims = np.flatnonzero(~patterns.is_open & (patterns.count > 0))
        claims = claims[:: len(claims) // 2000 + 1]
        draw = np.linspace(0, len(self._shocks) - 1, _REPLAYS).astype(np.int64).repeat(len(claims))
        count, blank = np.tile(patterns.count[claims], _REPLAYS), np.zeros((len(draw), dimension))
        logs = self._vectors.complete(draw, blank, 0 * count, count, self._rng)
        totals = np.exp(logs.sum(axis=1, where=count[:, None] > np.arange(dimension)))
        return np.exp(self._logs[claims].sum(axis=1)).sum(), totals.reshape(_REPLAYS, -1).sum(
            axis=1
        )

    def paying_chance(self, draw: Ints, waited: Ints) -> Floats:
        """The chance that a claim ever pays, once it has waited that many periods in vain."""
        if "nil_wait" not in self._laws:
            return np.ones(len(draw))
        nil = self._draws["nil_chance"][draw]
        pays = (1 - nil) * self._laws["first_payment"].at_least[draw, waited]
        return np.asarray(pays / (pays + nil * self._laws["nil_wait"].at_least[draw, waited]))

    def _unpaid(self, number: Ints, draw: Ints, report: Ints, waited: Ints) -> Lives:
        pays = self._rng.random(len(draw)) < self.paying_chance(draw, waited)
        draw, none = draw[pays], np.zeros(pays.sum(), dtype=np.int64)
        due = report[pays] + self._laws["first_payment"].draw(draw, waited[pays], self._rng)
        count = 1 + self._laws["further_payments"].draw(draw, 0, self._rng)
        logs = np.zeros((len(draw), self._logs.shape[1]))
        return Lives(number[pays], draw, logs, none * 1.0, none, count, due)

    def _paying(self, number: Ints, draw: Ints, claims: Ints) -> Lives:
        """Each claim's final number of payments is drawn given its dates *and* its amounts."""
        patterns, laws, rng, classes = self._patterns, self._laws, self._rng, self._vectors.classes
        seen, quiet = patterns.count[claims], patterns.quiet[claims]
        chances = [Chances(laws[x].exactly, laws[x].at_least) for x in Paying.options]
        done, more = Paying.prospects(chances, seen, quiet, classes)
        if classes > 1:
            own = np.minimum(seen, classes) - 1
            fits = self._vectors.log_density(claims)
            fits = np.where(own[:, None] > np.arange(classes), -np.inf, fits)
            fits = np.exp(fits - fits.max(axis=2, keepdims=True))
            done, more = done * fits[:, np.arange(len(claims)), own], more * fits
        # Outcome 0 is that nothing is left to pay; the others are the classes.
        ladder = np.dstack([done, more]).cumsum(axis=2).swapaxes(0, 1).reshape(-1, classes + 1)
        outcome = (rng.random((len(draw), 1)) * ladder[:, -1:] > ladder).sum(axis=1)
        pays = outcome > 0
        claim, draw, count = claims.repeat(len(done))[pays], draw[pays], outcome[pays]
        seen, quiet, last = patterns.count[claim], patterns.quiet[claim], count == classes
        fewest = np.maximum(seen[last], classes - 1)
        count[last] = 1 + laws["further_payments"].draw(draw[last], fewest, rng)
        due = 1 + laws["gap"].draw(draw, quiet, rng) - quiet
        paid = patterns.claims.paid[claim]
        return Lives(number[pays], draw, self._logs[claim], paid, seen, count, due)

    def _pay(self, lives: Lives) -> Flows:
        dimension, horizon = self._logs.shape[1], self._patterns.history.last_tick
        logs = self._vectors.complete(lives.draw, lives.logs, lives.seen, lives.final, self._rng)
        row, position, due, paid = np.arange(len(logs)), lives.seen, lives.due, lives.paid
        found = [Flows(row[:0], due[:0], paid[:0])]
        self.lives += len(row)
        while len(row):
            on = due <= horizon
            self.cut_short += int((~on).sum())
            row, position, due, paid = row[on], position[on], due[on], paid[on]
            draw, beyond = lives.draw[row], position >= dimension
            factor = np.exp(logs[row, np.minimum(position, dimension - 1)])
            amount = np.where(position > 0, paid * (factor - 1), factor)
            shocks = self._shocks[draw[beyond]]
            amount[beyond] = self._tail.payment(logs[row[beyond]], paid[beyond], shocks)
            found.append(Flows(lives.number[row], due, amount))
            self.paid += np.abs(amount).sum()
            self.by_tail_factor += np.abs(amount[beyond]).sum()
            on = position + 1 < lives.final[row]
            row, position, paid = row[on], position[on] + 1, (paid + amount)[on]
            due = due[on] + 1 + self._laws["gap"].draw(draw[on], 0, self._rng)
        return Flows(*map(np.concatenate, zip(*found, strict=True)))
