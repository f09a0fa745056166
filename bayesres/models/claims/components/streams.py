"""The frequency and severity components of one type of payment."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesres.arrays import Draws, Flags, Floats, Ints
from bayesres.models.claims.components.regression import AmountSampler, Regression
from bayesres.models.claims.components.scores import RunningScore, ScoreRegression, past, score
from bayesres.models.claims.components.severity import Splice
from bayesres.models.claims.data.history import BUILT_IN, History, Rows

Severity = Regression | Splice


@dataclass(frozen=True, eq=False, kw_only=True)
class Stream:
    """Payments of one type, or refunds: those while a claim is open, and the one that closes it.

    Attributes
    ----------
    sign
        1 for payments and -1 for refunds.
    seen
        Claim x interval: the payments so far, final ones apart.
    frequency, severity
        None if every payment was a final one.
    final, final_severity
        The chance of a payment at closure, and its size; None if it is not told apart.
    fixed_score
        The jump and cap of the score that closure and severity use, if they use one.
    """

    sign: float
    seen: Ints
    frequency: Regression | None = None
    severity: Severity | None = None
    final: Regression | None = None
    final_severity: Severity | None = None
    fixed_score: tuple[float, float] | None = None

    @property
    def severities(self) -> list[Severity]:
        """Its models of amounts."""
        return [part for part in (self.severity, self.final_severity) if part]

    def past_score(self, history: History, claim: Ints, interval: Ints) -> Floats:
        """The fixed score of those claims at the start of those intervals; zero if it has none."""
        if not (self.fixed_score and isinstance(self.frequency, ScoreRegression)):
            return np.zeros(len(claim))
        before = past(self.frequency.score_kind, history, self.seen, claim, interval)
        return np.asarray(score(*self.fixed_score, before, before["busy"].shape[1]))

    @property
    def components(self) -> list[Severity]:
        """Its observed variables."""
        return [x for x in (self.frequency, self.severity, self.final, self.final_severity) if x]


@dataclass(frozen=True)
class StreamState:
    """What a stream remembers of simulated claims: the interval's count so far, and the scores.

    The first score follows each draw's jump and cap. A second, if any, is the fixed one.
    """

    so_far: Ints
    scores: tuple[RunningScore, ...]

    def take(self, index: Ints) -> "StreamState":
        """Some of the claims."""
        return StreamState(self.so_far[index], tuple(x.take(index) for x in self.scores))


class StreamForecast:
    """Draws one stream's payments, an interval at a time."""

    def __init__(self, stream: Stream, draws: Draws) -> None:
        self.stream, self._draws = stream, draws
        self._rate = stream.frequency.at(draws) if stream.frequency else None
        self._final = stream.final.sampler(draws) if stream.final else None
        parts = [part for severity in stream.severities for part in severity.regressions]
        self._variables = {name for part in parts for name in part.design.variables} - {"score"}
        self._dated = any(part.trend_years is not None for part in parts) or bool(
            self._variables.intersection(BUILT_IN)
        )

    @cached_property
    def _samplers(self) -> dict[Severity | None, AmountSampler]:
        return {severity: severity.sampler(self._draws) for severity in self.stream.severities}

    def start(self, draw: Ints, rows: Rows, claim: Ints | None) -> StreamState:
        """The state of open claims from their past, or of unreported ones (``claim`` None)."""
        stream, scores = self.stream, []
        if isinstance(stream.frequency, ScoreRegression):
            jumps, caps = (self._draws[f"{stream.frequency.name}_{x}"] for x in ("jump", "cap"))
            settings = [(jumps.take(draw), caps.take(draw))]
            if stream.fixed_score:
                jump, cap = stream.fixed_score
                settings.append((np.full(len(draw), jump), np.full(len(draw), cap)))
            scores = [RunningScore.new(stream.frequency.score_kind, *pair) for pair in settings]
        if claim is None:
            return StreamState(np.zeros_like(draw), tuple(scores))
        widths = np.diff(rows.history.edges) / rows.history.per_year
        for interval in range(rows.interval.max() if scores else 0):
            before = interval < rows.interval
            count, years = stream.seen[claim, interval] * before, widths[interval] * before
            scores = [x.after(count, years) for x in scores]
        return StreamState(stream.seen[claim, rows.interval], tuple(scores))

    def scored(self, rows: Rows, state: StreamState) -> Rows:
        """The rows with the score that formulas use, if the stream has one."""
        if state.scores and not self.stream.fixed_score:
            return replace(rows, score=None)
        return replace(rows, score=state.scores[-1].score if state.scores else np.zeros(len(rows)))

    def step(
        self,
        draw: Ints,
        rows: Rows,
        ages: tuple[Ints, Ints],
        closes: Flags,
        state: StreamState,
        rng: np.random.Generator,
    ) -> tuple[list[tuple[Ints, Ints, Floats]], StreamState]:
        """Payments after the first of the ``ages`` and up to the second, and the next state.

        ``rows`` stand at the start of their interval. Each payment has its row, tick and amount.
        """
        history, (seen, stop), stream = rows.history, ages, self.stream
        rows, found, count = self.scored(rows, state), [], np.zeros_like(draw)

        def pay(severity: Severity | None, row: Ints, age: Ints) -> None:
            if self._dated:
                paying = replace(rows.take(row), age=age)
            else:
                paying = rows.undated(covariates=bool(self._variables)).take(row)
            amounts = self._samplers[severity](draw[row], paying, rng)
            found.append((row, rows.report[row] + age, stream.sign * amounts))

        if self._rate and (frequency := stream.frequency):
            eta = self._rate(draw, rows)
            if state.scores:
                effect = self._draws[f"{frequency.name}_score_effect"]
                eta += effect.take(draw) * state.scores[0].score
            ticks = stop - seen - (closes if self._final else 0)
            data = {
                "exposure": ticks / history.per_year,
                "past_exposure": (seen - rows.age + (rows.interval == 0)) / history.per_year,
                "past_count": state.so_far,
            }
            count = frequency.family.law(eta, frequency.shapes(self._draws, draw), data).draw(rng)
            row = np.repeat(np.arange(len(draw)), count)
            days = (rng.random(len(row)) * ticks[row]).astype(np.int64)
            pay(stream.severity, row, seen[row] + 1 + days)
        if self._final:
            row = np.flatnonzero(closes)
            row = row[self._final(draw[row], rows.take(row), rng) > 0]
            pay(stream.final_severity, row, stop[row])
        years = (stop - rows.age) / history.per_year
        scores = tuple(x.after(state.so_far + count, years) for x in state.scores)
        return found, StreamState(np.zeros_like(draw), scores)
