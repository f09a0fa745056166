"""The frailty model as the closure component, and its run-off."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesres.arrays import Draws, Flags, Floats, Ints
from bayesres.models.claims.accidents import Groups, NewClaims, Reports
from bayesres.models.claims.closure import Closure, ClosureSampler
from bayesres.models.claims.counts import Bernoulli
from bayesres.models.claims.frailty.hazard import Hazard
from bayesres.models.claims.frailty.spells import Clock, entry_ticks
from bayesres.models.claims.history import Rows
from bayesres.models.claims.ledger import BATCH, Flows, Ledger, streamed
from bayesres.models.claims.regression import Regression
from bayesres.models.claims.runoff import RunOff
from bayesres.progress import tracked


@dataclass(frozen=True, eq=False, kw_only=True)
class FrailRows(Rows):
    """Simulated coverages, each with its claim's frailty in its own future."""

    frailty: Floats

    def take(self, index: Any) -> "FrailRows":
        """Some of the rows."""
        return FrailRows(**vars(super().take(index)) | {"frailty": self.frailty[index]})


@dataclass(frozen=True, eq=False)
class FrailClosure(Closure):
    """A closure component whose delay is a frailty model."""

    hazard: Hazard
    clock: Clock

    @property
    def regressions(self) -> list[Regression]:
        """Only the chance of closing at once is a regression."""
        return [self.same_day] if self.same_day else []

    def sampler(self, draws: Draws) -> ClosureSampler:
        """A function that draws closures of :class:`FrailRows`, by inversion."""
        curve = self.hazard.curve(draws)
        same_day = self.same_day.predictor(draws) if self.same_day else None

        def sample(
            draw: Ints, rows: Rows, seen: Ints, end: Ints, rng: np.random.Generator
        ) -> tuple[Ints, Flags]:
            assert isinstance(rows, FrailRows)
            of_times, entry = curve(draw, rows), entry_ticks(rows, self.clock)

            def hazard(ages: Ints, at: Ints) -> Floats:
                years = (entry[at] + ages[at]) / rows.history.per_year
                return rows.frailty[at] * of_times(years, at)

            low, high, at = np.maximum(seen, 0), end.copy(), np.arange(len(end))
            fatal = hazard(low, at) + rng.exponential(size=len(at))
            closes = fatal < hazard(high, at)
            # Bisection on whole ticks inverts any baseline exactly.
            while len(at := np.flatnonzero(closes & (high - low > 1))):
                middle = (low + high) // 2
                passed = fatal[at] < hazard(middle, at)
                high[at[passed]], low[at[~passed]] = middle[at[passed]], middle[at[~passed]]
            if same_day:
                new = np.flatnonzero(seen < 0)
                at_once = new[Bernoulli.draw(same_day(draw[new], rows.take(new))[0], rng)]
                high[at_once], closes[at_once] = 0, True
            return high, closes

        return sample

    def open_lives(
        self, draws: Draws, rng: np.random.Generator
    ) -> Iterator[tuple[Ints, Ints, FrailRows]]:
        """Batches of open records, with the draw and the row of every future of each in turn."""
        spells, paths = self.hazard.spells, len(draws["closure_level"])
        history = spells.rows.history
        still_open = np.flatnonzero(history.claims.is_open)
        cluster = spells.clusters.of[spells.subjects.first[still_open]]
        claims, step = Groups.by(cluster), max(BATCH // paths, 1)
        firsts = range(0, len(claims), step)
        for first in tracked(firsts, "Simulating open claims", len(firsts)):
            batch = np.arange(first, min(first + step, len(claims)))
            frailty = np.ones((paths, len(batch)))
            if self.hazard.shared:
                shape, rate = self.hazard.frailty_law(draws, cluster[claims.first[batch]])
                frailty = rng.standard_gamma(shape) / rate
            member, owner = claims.members(batch)
            records, own = still_open[member], np.arange(len(member)).repeat(paths)
            age = history.age[records]
            rows = history.rows(records, age, history.interval_of(age + 1)).take(own)
            lives = FrailRows(**vars(rows), frailty=frailty.T[owner].ravel())
            yield records, np.tile(np.arange(paths), len(records)), lives

    def remaining(self, draws: Draws, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The open records, and record x draw: the years until each closes, or to the horizon."""
        history, sample = self.hazard.spells.rows.history, self.sampler(draws)
        paths = len(draws["closure_level"])
        records, ticks = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        for batch, draw, rows in self.open_lives(draws, rng):
            life, left = np.arange(len(draw)), np.zeros(len(draw))
            while len(life):
                horizon = history.last_tick - rows.report
                end = np.minimum(history.edges[rows.interval + 1], horizon)
                at_start = replace(rows, age=history.edges[rows.interval])
                stop, closes = sample(draw[life], at_start, rows.age, end, rng)
                left[life], waiting = rows.report + stop, ~closes & (stop < horizon)
                rows = replace(rows, age=stop, interval=rows.interval + 1).take(waiting)
                life = life[waiting]
            records.append(batch)
            ticks.append(left)
        return np.concatenate(records), np.concatenate(ticks).reshape(-1, paths) / history.per_year


class FrailRunOff(RunOff):
    """A run-off in which the coverages of a claim share one frailty in each future."""

    def post_claims(self, ledger: Ledger, closure: FrailClosure, reports: Reports) -> None:
        """Simulate every open and unreported claim, and add their payments to the ledger."""
        draws = self._draws

        def of_open(lives: tuple[Ints, Ints, FrailRows], rng: np.random.Generator) -> Flows:
            records, draw, rows = lives
            return self._develop(draw, rows, records.repeat(len(draw) // len(records)), rng)

        def of_unreported(new: NewClaims, rng: np.random.Generator) -> Flows:
            frailty = np.ones(len(new.draw))
            if closure.hazard.shared:
                variance = draws["closure_variance"][new.draw]
                frailty = rng.gamma(1 / variance, variance)
            rows = FrailRows(**vars(new.rows), frailty=frailty[new.claim])
            return self._develop(new.draw[new.claim], rows, None, rng)

        for lives, flows in streamed(of_open, closure.open_lives(draws, self._rng), self._rng):
            ledger.add_open(lives[0], flows)
        for new, flows in streamed(of_unreported, reports.unreported(draws, self._rng), self._rng):
            leads = np.diff(new.claim, prepend=-1) > 0
            ledger.add_unreported(new.draw[new.claim], new.origin[new.claim], flows, leads)
