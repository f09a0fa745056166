"""The dynamic claim score (Yanez, equations 2.1 to 2.3).

Time without a payment lowers a claim's score, and payments raise it by ``jump`` times their yearly
rate, up to ``cap``. M1 uses the rate over the whole past, and M2 the sum of each interval's rate.
M3 is M2 with the cap applied after every interval, so that nothing above it is remembered.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bayesres.arrays import Floats, Ints, Tensor
from bayesres.distributions import ops
from bayesres.models.claims.counts import Poisson
from bayesres.models.claims.history import History
from bayesres.models.claims.posterior import Data, Values, Warp
from bayesres.models.claims.regression import Law

ScoreKind = Literal["M1", "M2", "M3"]


@dataclass(frozen=True)
class Scored(Law):
    """A count law whose predictor gains ``score_effect`` x the score at the interval's start.

    The score folds ``min(score - quiet + jump x busy, cap)`` over ``folds`` columns of data: one
    for M1 and M2, and one for each past interval for M3.
    """

    kinked = ("jump", "cap")

    counts: Poisson
    kind: ScoreKind
    folds: int = 1

    @property
    def roles(self) -> tuple[str, ...]:
        return (*self.counts.roles, "score_effect", "jump", "cap")

    @property
    def linear(self) -> tuple[str, ...]:
        return self.counts.linear

    def columns(self, history: History, counts: Ints, claim: Ints, interval: Ints) -> Data:
        """The past of those claims at the start of those intervals; counts are claim x interval."""
        widths = np.diff(history.edges)[: counts.shape[1]] / history.per_year
        quiet, busy = widths * (counts == 0), counts / widths
        if self.kind == "M3":
            past = np.arange(self.folds) < interval[:, None]
            quiet, busy = (x[claim, : self.folds] * past for x in (quiet, busy))
            return {"quiet": quiet, "busy": busy}
        busy = counts.cumsum(axis=1) / widths.cumsum() if self.kind == "M1" else busy.cumsum(axis=1)
        totals = {"quiet": quiet.cumsum(axis=1), "busy": busy}
        return {
            name: (x[claim, interval - 1] * (interval > 0))[:, None] for name, x in totals.items()
        }

    def score(self, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        """The score of each row."""
        score = 0.0
        for fold in range(self.folds):
            change = values["jump"] * data["busy"][:, fold] - data["quiet"][:, fold]
            score = ops.minimum(score + change, values["cap"])
        return score

    def warp(self, design: Data, data: Data) -> Warp:
        """Sample the effect of the part of the score that the other columns do not explain.

        The score's mean and spread move with its jump and cap, which bends the plain posterior.
        """
        weight = data["weight"] / data["weight"].sum()
        blocks = [x.reshape(len(x), -1) for x in design.values()]
        columns = np.hstack(blocks)[data["pattern"]]
        products = columns.T * weight @ columns
        explain = np.linalg.pinv(products, rcond=1e-8) @ (columns.T * weight)
        splits = np.cumsum([x.shape[1] for x in blocks])[:-1]

        def moments(values: Values, part: slice) -> tuple[Floats, Floats]:
            score = self.score({role: values[role][part] for role in ("jump", "cap")}, data)
            return score @ explain.T, score**2 @ weight

        def straighten(free: Values, values: Values) -> tuple[Values, Floats]:
            parts = (moments(values, slice(x, x + 32)) for x in range(0, len(values["cap"]), 32))
            slopes, squares = map(np.concatenate, zip(*parts, strict=True))
            spread = np.sqrt(squares - (slopes @ products * slopes).sum(axis=1) + 1e-4)
            effect = free["score_effect"] / spread[:, None]
            shifts = zip(design, np.split(effect * slopes, splits, axis=1), strict=True)
            moved = {role: free[role] - shift for role, shift in shifts}
            return moved | {"score_effect": effect}, -np.log(spread)

        return straighten

    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        shifted = predictor + values["score_effect"] * self.score(values, data)
        return self.counts.log_density(shifted, values, data)

    def percentiles(self, predictor: Floats, values: Values, data: Data) -> tuple[Floats, Floats]:
        shifted = predictor + values["score_effect"] * self.score(values, data)
        return self.counts.percentiles(shifted, values, data)


@dataclass(frozen=True)
class RunningScore:
    """The scores of simulated claims, updated as each interval ends."""

    kind: ScoreKind
    jump: Floats
    cap: Floats
    score: Floats
    quiet: Floats
    #: Payments so far for M1, and the sum of the intervals' rates for M2.
    busy: Floats
    years: Floats

    @classmethod
    def new(cls, kind: ScoreKind, jump: Floats, cap: Floats) -> "RunningScore":
        """Claims with no past."""
        return cls(kind, jump, cap, *np.zeros((4, len(jump))))

    def after(self, count: Ints, years: Floats) -> "RunningScore":
        """The scores after an interval of that length. One of no length changes nothing."""
        quiet, rate = years * (count == 0), count / np.maximum(years, 1e-12)
        total_quiet, total_years = self.quiet + quiet, self.years + years
        busy = self.busy + (count if self.kind == "M1" else rate)
        if self.kind == "M3":
            score = self.score - quiet + self.jump * rate
        else:
            per = np.maximum(total_years, 1e-12) if self.kind == "M1" else 1.0
            score = self.jump * busy / per - total_quiet
        capped = np.minimum(score, self.cap)
        return RunningScore(self.kind, self.jump, self.cap, capped, total_quiet, busy, total_years)

    def take(self, index: Any) -> "RunningScore":
        """Some of the claims."""
        columns = (self.jump, self.cap, self.score, self.quiet, self.busy, self.years)
        return RunningScore(self.kind, *(column[index] for column in columns))
