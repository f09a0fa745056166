"""The closure component: how long a claim stays open after its report."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesres.arrays import Draws, Flags, Ints
from bayesres.modelling.priors import Priors
from bayesres.models.claims.components.families import BERNOULLI, Delay
from bayesres.models.claims.components.regression import Regression
from bayesres.models.claims.data.history import History, Rows

#: Takes each claim's draw, its row at the interval's start, the age it is known to be open at
#: (-1 before its report), the interval's last age and a generator. Returns the last age at which
#: it is open in the interval, and whether it closes then.
ClosureSampler = Callable[[Ints, Rows, Ints, Ints, np.random.Generator], tuple[Ints, Flags]]


@dataclass(frozen=True, eq=False)
class Closure(ABC):
    """A right-censored ``delay``, and a separate chance of closing on the day of the report."""

    delay: Any
    same_day: Regression | None

    @property
    def components(self) -> list[Any]:
        """Its observed variables."""
        return [self.delay, self.same_day] if self.same_day else [self.delay]

    @abstractmethod
    def delay_sampler(self, draws: Draws) -> ClosureSampler:
        """A function that draws closures after the day of the report."""

    def sampler(self, draws: Draws) -> ClosureSampler:
        """A function that draws closures."""
        later = self.delay_sampler(draws)
        same_day = self.same_day.sampler(draws) if self.same_day else None

        def sample(
            draw: Ints, rows: Rows, seen: Ints, end: Ints, rng: np.random.Generator
        ) -> tuple[Ints, Flags]:
            stop, closes = later(draw, rows, np.maximum(seen, 0), end, rng)
            if same_day:
                new = np.flatnonzero(seen < 0)
                new = new[same_day(draw[new], rows.take(new), rng) > 0]
                stop[new], closes[new] = 0, True
            return stop, closes

        return sample


@dataclass(frozen=True, eq=False)
class RegressionClosure(Closure):
    """A delay that follows a regression, fitted an interval at a time."""

    delay: Regression

    @classmethod
    def of(cls, history: History, family: Delay, formula: str, priors: Priors) -> "Closure":
        """The component on those claims."""
        same_day = same_day_closure(history, priors)
        claim, interval, start, stop, closes = history.cells.where(history.cells.stop > 0)
        limit = np.minimum(history.edges[interval + 1], -history.report[claim]) - start
        delay = Regression(
            name="closure",
            kind="closure",
            family=family,
            priors=priors,
            rows=history.rows(claim, start, interval),
            observed={"value": stop - start - closes, "start": start, "limit": limit},
            shared={"tick": np.array(1 / history.per_year)},
            formula=formula,
            # A law with a shape of its own needs no age effect.
            events=None if family.roles else closes,
        )
        return cls(delay, same_day)

    def delay_sampler(self, draws: Draws) -> ClosureSampler:
        """Closures by inversion, which is exact however long a claim has been open."""
        laws, per_year = self.delay.laws(draws), self.delay.rows.history.per_year

        def sample(
            draw: Ints, rows: Rows, start: Ints, end: Ints, rng: np.random.Generator
        ) -> tuple[Ints, Flags]:
            law = laws(draw, rows)
            hazard = law.cumulative_hazard(start / per_year) + rng.exponential(size=len(end))
            closes = hazard < law.cumulative_hazard(end / per_year)
            at, stop = np.flatnonzero(closes), end.copy()
            years = law.take(at).at_hazard(hazard[at])
            stop[at] = np.clip(np.ceil(years * per_year), start[at] + 1, end[at])
            return stop, closes

        return sample


def same_day_closure(history: History, priors: Priors) -> Regression | None:
    """The chance of closing on the day of the report, if any claim has."""
    closed, first = ~history.claims.is_open, np.zeros_like(history.age)
    if not (closed & (history.age > 0)).any():
        raise history.claims.error(
            "no claim has closed after the day of its report, so the time to closure is "
            "unknown; check close_date, or use a triangle model"
        )
    if not (at_once := closed & (history.age == 0)).any():
        return None
    return Regression(
        name="same_day",
        kind="same_day",
        family=BERNOULLI,
        priors=priors,
        rows=history.rows(np.arange(len(first)), first, first),
        observed={"value": at_once * 1},
    )
