"""The frailty model as the closure component, and its run-off."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesres.arrays import Draws, Flags, Floats, Ints
from bayesres.models.claims.components.accidents import CoverageArrivals, Groups
from bayesres.models.claims.components.closure import Closure, ClosureSampler
from bayesres.models.claims.components.runoff import ComponentRunOff
from bayesres.models.claims.data.history import Rows
from bayesres.models.claims.frailty.hazard import FrailtyHazard
from bayesres.models.claims.frailty.spells import Clock, entry_ticks
from bayesres.models.claims.runoff.driver import Unreported
from bayesres.models.claims.runoff.ledger import BATCH, Flows

_FEWEST_SHARING = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class FrailtyRows(Rows):
    """Simulated coverages, each with its claim's frailty in its own simulation."""

    frailty: Floats

    def take(self, index: Any) -> "FrailtyRows":
        """Some of the rows."""
        return FrailtyRows(**vars(super().take(index)) | {"frailty": self.frailty[index]})


@dataclass(frozen=True, eq=False)
class FrailtyClosure(Closure):
    """A closure component whose delay is a frailty model."""

    delay: FrailtyHazard
    clock: Clock

    def delay_sampler(self, draws: Draws) -> ClosureSampler:
        """A function that draws closures of :class:`FrailtyRows`, by inversion."""
        curve = self.delay.curve(draws)

        def sample(
            draw: Ints, rows: Rows, start: Ints, end: Ints, rng: np.random.Generator
        ) -> tuple[Ints, Flags]:
            assert isinstance(rows, FrailtyRows)
            of_times, entry = curve(draw, rows), entry_ticks(rows, self.clock)

            def hazard(ages: Ints, at: Ints) -> Floats:
                years = (entry[at] + ages[at]) / rows.history.per_year
                return rows.frailty[at] * of_times(years, at)

            low, high, at = start.copy(), end.copy(), np.arange(len(end))
            target = hazard(low, at) + rng.exponential(size=len(at))
            closes = target < hazard(high, at)
            # Bisection on whole ticks inverts any baseline exactly.
            while len(at := np.flatnonzero(closes & (high - low > 1))):
                middle = (low + high) // 2
                passed = target[at] < hazard(middle, at)
                high[at[passed]], low[at[~passed]] = middle[at[passed]], middle[at[~passed]]
            return high, closes

        return sample


class FrailtyRunOff(ComponentRunOff):
    """A run-off in which the coverages of a claim share one frailty in each simulation."""

    arrivals: CoverageArrivals
    delay: FrailtyHazard

    def _clusters(self, records: Ints) -> Ints:
        return self.delay.spells.clusters.of[self.delay.spells.subjects.first[records]]

    def open_batches(self) -> Sequence[Ints]:
        """The open coverages of a claim are in one batch."""
        records = np.flatnonzero(self.history.claims.is_open)
        claims, step = Groups.by(self._clusters(records)), max(BATCH // self.simulations, 1)
        batches = np.split(np.arange(len(claims)), range(step, len(claims), step))
        return [records[claims.members(batch)[0]] for batch in batches if len(batch)]

    def _open_rows(self, records: Ints, rng: np.random.Generator) -> tuple[Ints, Rows, Ints]:
        clusters, owner = np.unique(self._clusters(records), return_inverse=True)
        frailty = np.ones((self.simulations, len(clusters)))
        if self.delay.shared:
            shape, rate = self.delay.frailty_law(self.draws, clusters)
            frailty = rng.standard_gamma(shape) / rate
        draw, rows, record = self.open_rows(records)
        return draw, FrailtyRows(**vars(rows), frailty=frailty.T[owner].ravel()), record

    def develop_open(self, claims: Ints, rng: np.random.Generator) -> Flows:
        return self.develop(*self._open_rows(claims, rng), rng)

    def develop_unreported(self, draw: Ints, span: Ints, rng: np.random.Generator) -> Unreported:
        new, frailty = self.arrivals.new_coverages(draw, span, self.draws, rng), np.ones(len(draw))
        if self.delay.shared:
            variance = self.draws["closure_variance"][draw]
            frailty = rng.gamma(1 / variance, variance)
        rows = FrailtyRows(**vars(new.rows), frailty=frailty[new.claim])
        flows, first = (
            self.develop(draw[new.claim], rows, None, rng),
            np.diff(new.claim, prepend=-1),
        )
        return Unreported(draw[new.claim], new.origin[new.claim], flows, first > 0)

    def remaining_years(self, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The open records, and record x draw: the years until each closes, or to the horizon."""
        history, records, ticks = self.history, [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        for batch in self.open_batches():
            draw, rows, _ = self._open_rows(batch, rng)
            life, left = np.arange(len(draw)), np.zeros(len(draw))
            while len(life):
                horizon = history.last_tick - rows.report
                end = np.minimum(history.edges[rows.interval + 1], horizon)
                at_start = replace(rows, age=history.edges[rows.interval])
                stop, closes = self.closure(draw[life], at_start, rows.age, end, rng)
                left[life], still_open = rows.report + stop, ~closes & (stop < horizon)
                rows = replace(rows, age=stop, interval=rows.interval + 1).take(still_open)
                life = life[still_open]
            records.append(batch)
            ticks.append(left)
        years = np.concatenate(ticks).reshape(-1, self.simulations) / history.per_year
        return np.concatenate(records), years

    def warnings(self) -> list[str]:
        """Where the claims cannot identify a frailty, or the reserve comes from its tail."""
        found = super().warnings()
        if not self.delay.shared:
            return found
        variance = self.draws["closure_variance"].mean()
        # At a constant baseline, a variance of 1 or more leaves the time to closure no mean.
        if variance >= 1 and not self.delay.marginal and self.share("extrapolated", "paid") > 0.25:
            found.append(
                f"The frailty's variance is {variance:.1f}, so some claims stay open far longer "
                "than any in the data, and the reserve may be several times too high. Compare it "
                "with that of margins=baseline or frailty=false."
            )
        groups, claims = Groups.by(self.history.claims.records["claim_id"]), self.history.claims
        dates = np.append(claims.settled, np.datetime64("NaT"))[groups.padded]
        closed = dates[(~np.isnat(dates)).sum(axis=1) > 1]
        together = np.fmin.reduce(closed, axis=1) == np.fmax.reduce(closed, axis=1)
        if (sharing := int((groups.sizes > 1).sum())) < _FEWEST_SHARING:
            found.append(
                f"Only {sharing} claims have several coverages, so the frailty's variance rests on "
                "the shape of the baseline and on its prior, and is no evidence of dependence."
            )
        elif together.sum() > len(together) / 2:
            found.append(
                f"{together.mean():.0%} of claims close all their coverages on one day, which no "
                "frailty does, so its variance is overstated. Use multi-coverage."
            )
        return found
