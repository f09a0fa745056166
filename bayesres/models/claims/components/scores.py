"""The dynamic claim score (Yanez, equations 2.1 to 2.3).

Time without a payment lowers a claim's score, and payments raise it by ``jump`` times their yearly
rate, up to ``cap``. M1 uses the rate over the whole past, and M2 the sum of each interval's rate.
M3 is M2 with the cap applied after every interval, so that nothing above it is remembered.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bayesres.arrays import Data, Floats, Ints, Tensor, Values
from bayesres.distributions import ops
from bayesres.modelling.declaration import Context, Declaration
from bayesres.modelling.posterior import Posterior
from bayesres.modelling.table import Table
from bayesres.models.claims.components.regression import Regression
from bayesres.models.claims.data.history import History

ScoreKind = Literal["M1", "M2", "M3"]


def past(kind: ScoreKind, history: History, counts: Ints, claim: Ints, interval: Ints) -> Data:
    """The ``quiet`` years and the ``busy`` rates of those claims before those intervals.

    ``counts`` is claim x interval. M3 has a column for each past interval, and the others one.
    """
    widths = np.diff(history.edges)[: counts.shape[1]] / history.per_year
    quiet, busy = widths * (counts == 0), counts / widths
    if kind == "M3":
        before = np.arange(counts.shape[1] - 1) < interval[:, None]
        return {"quiet": quiet[claim, :-1] * before, "busy": busy[claim, :-1] * before}
    busy = counts.cumsum(axis=1) / widths.cumsum() if kind == "M1" else busy.cumsum(axis=1)
    totals = {"quiet": quiet.cumsum(axis=1), "busy": busy}
    return {name: (x[claim, interval - 1] * (interval > 0))[:, None] for name, x in totals.items()}


def score(jump: Tensor, cap: Tensor, data: Values, columns: int) -> Tensor:
    """Each row's score: ``min(score - quiet + jump x busy, cap)``, over the columns of its past."""
    found = 0.0
    for k in range(columns):
        found = ops.minimum(found + jump * data["busy"][:, k] - data["quiet"][:, k], cap)
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreRegression(Regression):
    """Counts whose log rate gains ``score_effect`` x the score at the interval's start."""

    score_kind: ScoreKind

    @property
    def _columns(self) -> int:
        return int(self.observed["busy"].shape[1])

    def law(self, m: Context, data: Values) -> Any:
        eta = ops.gather(self.declare(m, data), data[self.pattern])
        shapes = {role: self.parameter(m, role) for role in self.family.roles}
        effect, jump, cap = (self.parameter(m, role) for role in ("score_effect", "jump", "cap"))
        return self.family.law(eta + effect * score(jump, cap, data, self._columns), shapes, data)

    def posterior_of(self, declaration: Declaration) -> Posterior:
        """The sampler moves the effect of the part of the score that the design does not explain.

        The score's mean and spread change with its jump and cap, which curves the plain posterior.
        """
        data = declaration.data
        assert isinstance(data, Table)
        jump, cap, effect = (f"{self.name}_{role}" for role in ("jump", "cap", "score_effect"))
        design, weight = data.groups[self.pattern], data["weight"] / data["weight"].sum()
        blocks = [x.reshape(len(x), -1) for x in design.values()]
        columns = np.hstack(blocks)[data[self.pattern]]
        products = columns.T * weight @ columns
        projection = np.linalg.pinv(products, rcond=1e-8) @ (columns.T * weight)
        splits = np.cumsum([x.shape[1] for x in blocks])[:-1]

        def moments(values: Values, part: slice) -> tuple[Floats, Floats]:
            scores = score(values[jump][part], values[cap][part], data, self._columns)
            return scores @ projection.T, scores**2 @ weight

        def orthogonalised(free: Values, values: Values) -> tuple[Values, Floats]:
            parts = (moments(values, slice(x, x + 32)) for x in range(0, len(values[cap]), 32))
            slopes, squares = map(np.concatenate, zip(*parts, strict=True))
            sd = np.sqrt(squares - (slopes @ products * slopes).sum(axis=1) + 1e-4)
            scaled = free[effect] / sd[:, None]
            shifts = zip(design, np.split(scaled * slopes, splits, axis=1), strict=True)
            return {name: free[name] - shift for name, shift in shifts} | {effect: scaled}, -np.log(
                sd
            )

        return Posterior(declaration, orthogonalised, kinked=(jump, cap))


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
