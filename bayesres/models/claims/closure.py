"""The closure component: how long a claim stays open after its report."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesres.arrays import Draws, Flags, Ints
from bayesres.modelling.priors import Priors
from bayesres.models.claims.counts import Bernoulli
from bayesres.models.claims.delays import Delay
from bayesres.models.claims.history import History, Rows
from bayesres.models.claims.regression import Regression

#: Takes each claim's draw, its row at the interval's start, the age it is known to be open at
#: (-1 before its report), the interval's last age and a generator. Returns the last age at which
#: it is open in the interval, and whether it closes then.
ClosureSampler = Callable[[Ints, Rows, Ints, Ints, np.random.Generator], tuple[Ints, Flags]]


@dataclass(frozen=True, eq=False)
class Closure:
    """A right-censored delay, and a separate chance of closing on the day of the report."""

    law: Delay
    delay: Regression
    same_day: Regression | None

    @classmethod
    def of(cls, history: History, law: Delay, formula: str, priors: Priors) -> "Closure":
        """Fit the law to each claim's open time, an interval at a time."""
        claim, interval, start, stop, closes = history.cells.where(history.cells.stop > 0)
        if not closes.any():
            raise history.claims.error(
                "no claim has closed after the day of its report, so the time to closure is "
                "unknown; check close_date, or use a triangle model"
            )
        ticks = {"start": start, "survived": stop - start - closes, "tick": np.ones(len(start))}
        delay = Regression(
            name="closure",
            kind="closure",
            law=law,
            priors=priors,
            rows=history.rows(claim, start, interval),
            observed={name: x / history.per_year for name, x in ticks.items()}
            | {"ends": closes * 1.0},
            formula=formula,
            # A law with a shape of its own needs no age effect.
            events=None if law.roles else closes,
        )
        at_once = (history.age == 0) & ~history.claims.is_open
        first = np.zeros_like(history.age)
        same_day = Regression(
            name="same_day",
            kind="same_day",
            law=Bernoulli(),
            priors=priors,
            rows=history.rows(np.arange(len(first)), first, first),
            observed={"event": at_once * 1.0},
        )
        return cls(law, delay, same_day if at_once.any() else None)

    @property
    def regressions(self) -> list[Regression]:
        """The regressions it is made of."""
        return [self.delay, self.same_day] if self.same_day else [self.delay]

    def sampler(self, draws: Draws) -> ClosureSampler:
        """A function that draws closures by inversion: exact however long a claim has been open."""
        law, per_year = self.law, self.delay.rows.history.per_year
        predict = self.delay.predictor(draws)
        same_day = self.same_day.predictor(draws) if self.same_day else None

        def sample(
            draw: Ints, rows: Rows, seen: Ints, end: Ints, rng: np.random.Generator
        ) -> tuple[Ints, Flags]:
            predictor, values = predict(draw, rows)
            start = np.maximum(seen, 0)
            fatal = law.hazard(start / per_year, predictor, values) + rng.exponential(size=len(end))
            closes = fatal < law.hazard(end / per_year, predictor, values)
            at, stop = np.flatnonzero(closes), end.copy()
            years = law.time(fatal[at], predictor[at], {role: x[at] for role, x in values.items()})
            stop[at] = np.clip(np.ceil(years * per_year), start[at] + 1, end[at])
            if same_day:
                new = np.flatnonzero(seen < 0)
                new = new[Bernoulli.draw(same_day(draw[new], rows.take(new))[0], rng)]
                stop[new], closes[new] = 0, True
            return stop, closes

        return sample
