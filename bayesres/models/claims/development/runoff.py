"""Simulating the rest of every open and unreported claim, given what each has paid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesres.arrays import Draws, Floats, Ints
from bayesres.distributions.development.claim import Amounts, ClaimDevelopment
from bayesres.distributions.development.delays import Categorical, FirstEvent
from bayesres.models.claims.development.tail import Tail
from bayesres.models.claims.development.timing import Timing, observed_law
from bayesres.models.claims.runoff.driver import RunOff, Unreported
from bayesres.models.claims.runoff.ledger import Flows

_REPLICATES = 50


class _ClaimStates(NamedTuple):
    """Simulated claims that will pay again. The last axis of each array runs over them."""

    number: Ints
    draw: Ints
    totals: Floats
    covariates: Floats
    paid: Floats
    seen: Ints
    final: Ints
    due: Ints


class DevelopmentRunOff(RunOff):
    """Each claim draws its final number of payments, then their amounts and their dates.

    No simulated payment exceeds ``largest_payment``.
    """

    def __init__(
        self,
        timing: Timing,
        law: ClaimDevelopment,
        tail: Tail,
        draws: Draws,
        rng: np.random.Generator,
        largest_payment: float,
    ) -> None:
        super().__init__(timing.patterns.history, len(draws["reported_claims"]))
        self._timing, self._patterns, self._draws, self._tail = timing, timing.patterns, draws, tail
        self._times, self._largest_payment = law.times, largest_payment
        self._amounts: Amounts = law.amounts
        self._reporting: Categorical = observed_law(timing.reporting, draws).law
        self._first: FirstEvent = observed_law(timing.before_payment, draws)
        self._dimension = len(law.amounts.scale.centre)
        self._known = self._patterns.totals(self._dimension)
        self._shocks = rng.standard_normal(self.simulations)

    def develop_open(self, claims: Ints, rng: np.random.Generator) -> Flows:
        history, count, size = self.history, self._patterns.count, self.simulations
        claim, draw = claims.repeat(size), np.tile(np.arange(size), len(claims))
        new, begun = (np.flatnonzero((count[claim] > 0) == x) for x in (False, True))
        dates = history.accident[claim[new]], history.report[claim[new]]
        parts = (
            self._unpaid(new, draw[new], dates, history.age[claim[new]] + 1, rng),
            self._paying(begun, draw[begun], claims[count[claims] > 0], rng),
        )
        joined = (np.concatenate(x, -1) for x in zip(*parts, strict=True))
        return self._pay(_ClaimStates._make(joined), rng)

    def expected_unreported(self) -> Floats:
        return self._timing.expected_unreported(self._draws)

    def develop_unreported(self, draw: Ints, span: Ints, rng: np.random.Generator) -> Unreported:
        lag = len(self._patterns.claims.origins) - 1 - span
        report = self._reporting.draw_from(draw, lag + 1, rng) - lag
        states = self._unpaid(np.arange(len(draw)), draw, (-lag, report), 0 * lag, rng)
        return Unreported(draw, span, self._pay(states, rng))

    def _unpaid(
        self,
        number: Ints,
        draw: Ints,
        dates: tuple[Ints, Ints],
        waited: Ints,
        rng: np.random.Generator,
    ) -> _ClaimStates:
        pays = rng.random(len(draw)) < self._first.paying_chance(draw, waited)
        draw, none, (accident, report) = draw[pays], np.zeros(pays.sum(), dtype=np.int64), dates
        due = report[pays] + self._first.payment.draw_from(draw, waited[pays], rng)
        final = 1 + self._times.further.draw_from(draw, 0, rng)
        totals = np.zeros((self._dimension, len(draw)))
        covariates = self._patterns.covariates_at(accident[pays], due)
        return _ClaimStates(number[pays], draw, totals, covariates, none * 1.0, none, final, due)

    def _paying(
        self, number: Ints, draw: Ints, claims: Ints, rng: np.random.Generator
    ) -> _ClaimStates:
        """Each claim's final number of payments is drawn given its dates and its amounts."""
        patterns, times, classes = self._patterns, self._times, len(self._amounts.laws)
        seen, covariates = patterns.count[claims], patterns.covariates
        done, more = times.still_open(seen, patterns.idle[claims], classes)
        if classes > 1:
            own = np.minimum(seen, classes) - 1
            fits = self._amounts.log_densities(self._known[:, claims], seen, covariates[:, claims])
            fits = np.where(own[:, None] > np.arange(classes), -np.inf, fits)
            fits = np.exp(fits - fits.max(axis=2, keepdims=True))
            done, more = done * fits[:, np.arange(len(claims)), own], more * fits
        # Outcome 0 is that nothing is left to pay; the others are the classes.
        ends = np.dstack([done, more]).cumsum(axis=2).swapaxes(0, 1).reshape(-1, classes + 1)
        outcome = (rng.random((len(draw), 1)) * ends[:, -1:] > ends).sum(axis=1)
        pays = outcome > 0
        claim, draw, final = claims.repeat(len(done))[pays], draw[pays], outcome[pays]
        seen, idle, last = patterns.count[claim], patterns.idle[claim], final == classes
        fewest = np.maximum(seen[last], classes - 1)
        final[last] = 1 + times.further.draw_from(draw[last], fewest, rng)
        due = 1 + times.gap.draw_from(draw, idle, rng) - idle
        known = self._known[:, claim], covariates[:, claim], patterns.claims.paid[claim]
        return _ClaimStates(number[pays], draw, *known, seen, final, due)

    def _pay(self, states: _ClaimStates, rng: np.random.Generator) -> Flows:
        counts, size = (states.seen, states.final), self._dimension
        totals = self._amounts.completed(states.draw, states.totals, counts, states.covariates, rng)
        amounts = np.diff(totals, axis=0, prepend=0)
        row, position, due, paid = np.arange(len(states.draw)), states.seen, states.due, states.paid
        found = [Flows(row[:0], due[:0], paid[:0])]
        self.count(claims=len(row))
        while len(row):
            on = due <= self.history.last_tick
            row, position, due, paid = row[on], position[on], due[on], paid[on]
            draw, late = states.draw[row], position >= size
            amount = amounts[np.minimum(position, size - 1), row]
            base = totals[self._tail.after - 1, row[late]]
            amount[late] = self._tail.payment(base, paid[late], self._shocks[draw[late]])
            self.count(trimmed=np.maximum(amount - self._largest_payment, 0).sum())
            amount = np.minimum(amount, self._largest_payment)
            found.append(Flows(states.number[row], due, amount))
            self.count(cut_short=(~on).sum())
            self.count(paid=np.abs(amount).sum(), tail=np.abs(amount[late]).sum())
            on = position + 1 < states.final[row]
            row, position, paid = row[on], position[on] + 1, (paid + amount)[on]
            due = due[on] + 1 + self._times.gap.draw_from(draw[on], 0, rng)
        return Flows(*map(np.concatenate, zip(*found, strict=True)))

    def _closed_claims(self) -> tuple[float, bool]:
        """Replicated over actual cost of closed claims, and whether no replicate comes near."""
        patterns, size = self._patterns, self._dimension
        claims = np.flatnonzero(~patterns.is_open & (patterns.count > 0))
        claims = claims[:: len(claims) // 2000 + 1]
        draw = (
            np.linspace(0, self.simulations - 1, _REPLICATES).astype(np.int64).repeat(len(claims))
        )
        claim, rng = np.tile(claims, _REPLICATES), np.random.default_rng(0)
        count, known = np.minimum(patterns.count[claim], size), self._known[:, claim]
        drawn = self._amounts.completed(
            draw, known, (0 * count, count), patterns.covariates[:, claim], rng
        )
        replicated, actual = (
            x[count - 1, np.arange(len(claim))].reshape(_REPLICATES, -1).sum(1)
            for x in (drawn, known)
        )
        ratios = replicated / actual
        return float(np.median(ratios)), not ratios.min() < 1 < ratios.max()

    def warnings(self) -> list[str]:
        return [*self._warnings(), *super().warnings()]

    def _warnings(self) -> Iterator[str]:
        ratio, outside = self._closed_claims()
        if misfit := outside and abs(np.log(ratio)) > 0.15:
            yield (
                f"Given their numbers of payments, the model would have the closed claims cost "
                f"{ratio:.2f} times what they did: it fits their sizes badly, and the reserve is "
                f"likely too {'high' if ratio > 1 else 'low'}. Compare another claim model."
            )
        effect, error = self._patterns.delay_effect()
        # A misfit of all sizes outweighs this effect, if the two disagree.
        outweighed = misfit and (ratio > 1) == (effect > 0)
        if self._amounts.effects is None and abs(effect) > max(0.2, 3.5 * error) and not outweighed:
            yield (
                f"Closed claims that were slow to start paying cost {np.exp(effect):.2f} times as "
                "much as others with as many payments. The model takes them to be alike, which "
                f"pulls the reserve {'down' if effect > 0 else 'up'}. Compare vector=payments."
            )
        if (share := self.share("trimmed", "paid")) > 0.05:
            yield (
                f"Simulated payments were limited to {self._largest_payment:,.0f}, without which "
                f"the reserve would be {share:.0%} higher. The fitted tail is far heavier than the "
                "data's, so the reserve may still be too high; compare another claim model."
            )
        if (share := self.share("tail", "paid")) > 0.1:
            yield (
                f"{share:.0%} of the reserve comes from payments after a claim's first "
                f"{self._dimension}, which the tail rule sizes; raise max_dimension, or use a "
                "coarser grain."
            )
