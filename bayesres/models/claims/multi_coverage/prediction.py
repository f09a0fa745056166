"""Drawing each open claim's settlement time and ultimates, given its time open and paid so far.

Points are proposed from the copula above the claim's bounds by minimax tilting, so a claim deep in
the tail takes no longer than any other. They are kept in proportion to their weight, which takes in
the chance of having paid what the claim has paid.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesres.arrays import Draws, Flags, Floats, Ints, Tensor
from bayesres.distributions.composite import Scaled
from bayesres.distributions.gaussian_copula import as_array, conditioned
from bayesres.distributions.normal_scores import at_normal_score, interval_score, normal_score
from bayesres.distributions.orthant import Orthants, log_normal_density
from bayesres.models.claims.data.history import Rows
from bayesres.models.claims.multi_coverage.assembly import CoverageAssembly
from bayesres.samplers.vegas import HistogramProposal

# A claim's greatest weight has no closed form under the share rule, so this many proposals seek it.
PILOT = 1_000
# The most proposals that a simulation should need on average. Weights beyond that are clipped.
_MOST_TRIES = 100


class Outcomes(NamedTuple):
    """Simulated claims: the age at which each closes, and claim x coverage, what it has to pay."""

    life: Ints
    outstanding: Floats


class _Proposals(NamedTuple):
    """Outcomes, their log weights below the tilting's ceiling, and the levels that made them."""

    outcomes: Outcomes
    log_weight: Floats
    levels: Floats
    pins: Flags


class Predictor:
    """The fitted model under some draws, ready to be applied to claims."""

    def __init__(self, parts: CoverageAssembly, draws: Draws) -> None:
        self.parts, self.draws, self.correlation = parts, draws, parts.copula.correlation(draws)
        self.simulations, self._tail_indices = len(self.correlation), [np.inf]

    def law(self, variable: int, draw: Ints, rows: Rows) -> Scaled:
        """One margin's law for those rows."""
        law = self.parts.margins[variable].simulated(self.draws, draw, rows)
        if variable:
            self._tail_indices.append(np.min(law.tail_index, initial=np.inf))
        return law

    @property
    def tail_index(self) -> float:
        """The least tail index of the coverages simulated so far."""
        return float(min(self._tail_indices))

    def life(self, years: Floats, age: Ints, report: Ints) -> Ints:
        """The age at closure: after the age reached, and by the horizon."""
        history = self.parts.book.history
        ticks = np.clip(years * history.per_year, age + 1, history.last_tick - report)
        return np.asarray(ticks, dtype=np.int64)


class _Coverage:
    """One kind of coverage on a batch of open claims that are alike in what is open and paid."""

    def __init__(
        self, predictor: Predictor, kind: int, records: Ints, own: Ints, draw: Ints
    ) -> None:
        parts, book = predictor.parts, predictor.parts.book
        self.kind, self.unit, self._payout = kind, parts.units[kind], parts.payouts[kind]
        self.is_open, self.has_paid = (
            book.history.claims.is_open[records[0]],
            book.paid[records[0]] > 0,
        )
        rows, self._paid = book.rows(records).take(own), book.paid[records][own] / self.unit
        self._law = predictor.law(kind + 1, draw, rows)
        self._steps = self._payout.located(predictor.draws, draw, rows)
        self.by_share = bool(parts.model.paid == "share" and self.is_open and self.has_paid)
        self.score = np.full(len(draw), -np.inf)
        if self.has_paid:
            self.score = normal_score(self._law, self._paid)
            self._log_slope = self._law.logpdf(self._paid) - log_normal_density(self.score)
            # This is the amount paid, unless that is so far out that its score was cut off.
            self._base = at_normal_score(self._law, self.score)
        full = self._payout.steps.get("full") if self.by_share else None
        #: How often to propose that the coverage has nothing left to pay.
        self.pin = float(np.clip(full.observed["value"].mean(), 0.05, 0.7)) if full else 0.0

    def outcome(
        self,
        at: Ints,
        score: Floats,
        pinned: Flags,
        ages: tuple[Ints, Ints],
        rng: np.random.Generator,
    ) -> tuple[Floats, Tensor]:
        """What is outstanding at those scores, and the log density of the coverage's state."""
        paid, left, steps = self._paid[at], np.zeros(len(at)), self._steps
        if self.is_open:
            base = self._base[at] if self.has_paid else 0.0
            left = (
                np.maximum(at_normal_score(self._law.take(at), score) - base, 1e-12 * paid)
                * ~pinned
            )
        if not (steps.steps or self.by_share):
            return left, 0.0
        columns = self._payout.columns(*ages, paid + left)
        if self.is_open and not self.has_paid:
            nil, weight = steps.unpaid(at, columns, rng)
            return left * ~nil, weight
        weight = steps.log_density("nil", at, columns, event=float(not self.has_paid))
        weight = weight + steps.log_density("closed", at, columns, event=float(not self.is_open))
        if self.by_share:
            ultimate = np.log(paid + left)
            logs = (np.log(paid) - ultimate, np.log(left + pinned) - ultimate)
            part = steps.log_density("share", at, columns, logs) - ultimate - np.log1p(-self.pin)
            weight = weight + np.where(pinned, self._log_slope[at] - np.log(self.pin or 1), part)
            weight += steps.log_density("unpaid", at, columns, event=0)
            weight += steps.log_density("full", at, columns, event=pinned)
        return left, weight


class OpenClaims:
    """A batch of open claims that are alike in which coverages they have, open and paid.

    Attributes
    ----------
    far, clipped
        How many lie far beyond what the model expects, and how many have approximate draws.
    """

    def __init__(self, predictor: Predictor, claims: Ints, rng: np.random.Generator) -> None:
        book, paths = predictor.parts.book, predictor.simulations
        self._predictor, self._rng, self._claims = predictor, rng, len(claims)
        own, draw = np.arange(len(claims)).repeat(paths), np.tile(np.arange(paths), len(claims))
        self._age, self._report = book.whole.age[claims][own], book.whole.report[claims][own]
        self._time = predictor.law(0, draw, book.rows(book.claims.first[claims]).take(own))
        self._coverages = [
            _Coverage(predictor, kind, records, own, draw)
            for kind, records in enumerate(book.record[claims].T)
            if records[0] >= 0
        ]
        self._open = [x for x in self._coverages if x.is_open]
        singular = tuple(k for k, x in enumerate(self._open, 1) if x.by_share)
        self._claim, self._levels = (
            own,
            HistogramProposal.uniform(len(claims), 1 + len(self._open), singular),
        )
        so_far = (self._age + 1) / book.history.per_year
        bounds = {0: interval_score(self._time, so_far, so_far)[0]}
        bounds |= {x.kind + 1: x.score for x in self._open}
        known = {x.kind + 1: x.score for x in self._coverages if x.has_paid and not x.is_open}
        pairs = np.ndindex(predictor.correlation.shape[1:])
        matrix = {(i, j): predictor.correlation[draw, i, j] for i, j in pairs}
        _, means, covariance = conditioned(matrix, known, list(bounds))
        self._means = np.column_stack([means[k] + np.zeros(len(draw)) for k in bounds])
        corner = np.column_stack(list(bounds.values()))
        self._orthants = Orthants(corner - self._means, as_array(covariance, list(bounds)))
        farthest = np.max([*bounds.values(), *known.values()], axis=0).reshape(len(claims), -1)
        self.far, self.clipped = int((np.median(farthest, axis=1) > 5).sum()), 0

    def _propose(self, at: Ints) -> _Proposals:
        """One outcome for each of those lives."""
        rng = self._rng
        levels, density = self._levels.draw(self._claim[at], rng)
        pins = rng.random(levels.shape) < [0.0, *(x.pin for x in self._open)]
        density[pins] = 1.0
        log_weight = -self._orthants.ceiling[at] - np.log(reduce(np.multiply, density.T))
        points, tilted = self._orthants.propose(at, levels, pins if pins.any() else None)
        points, log_weight, age = points + self._means[at], log_weight + tilted, self._age[at]
        years = at_normal_score(self._time.take(at), points[:, 0])
        life = self._predictor.life(years, age, self._report[at])
        outstanding = np.zeros((len(at), len(self._predictor.parts.payouts)))
        for coverage in self._coverages:
            column = self._open.index(coverage) + 1 if coverage.is_open else 0
            left, weight = coverage.outcome(
                at, points[:, column], pins[:, column], (age, life), rng
            )
            outstanding[:, coverage.kind], log_weight = left * coverage.unit, log_weight + weight
        return _Proposals(Outcomes(life, outstanding), np.fmax(log_weight, -1e6), levels, pins)

    def _ceilings(self) -> Floats:
        """The log weight at which each life is sure to keep a proposal."""
        paths, parts = self._predictor.simulations, self._predictor.parts
        if parts.model.paid == "lower-bound" and not parts.regressions:
            return np.zeros(len(self._age))
        lives = np.arange(self._claims)[:, None] * paths + np.arange(PILOT) * paths // PILOT
        trials = self._propose(lives.ravel())
        weights = special.softmax(trials.log_weight.reshape(lives.shape), axis=1)
        self._levels = self._levels.adapted(trials.levels, ~trials.pins, weights)
        weights = self._propose(lives.ravel()).log_weight.reshape(lives.shape)
        top = weights.max(axis=1)
        mean = np.exp(weights - top[:, None]).mean(axis=1)
        return np.asarray((top + np.minimum(np.log(_MOST_TRIES * mean), 0)).repeat(paths))

    def draw(self) -> Outcomes:
        """One outcome for each life, by rejection."""
        ceiling, count = self._ceilings(), len(self._age)
        found = Outcomes(
            np.zeros(count, np.int64), np.zeros((count, len(self._predictor.parts.payouts)))
        )
        pending, clipped, tried = np.arange(count), np.zeros(count), 0
        while len(pending):
            # The last few get several proposals at once, to keep the arrays long.
            each = max(2_000 // len(pending), 1) if tried > 20 else max(300 // len(pending), 1)
            at, tried = pending.repeat(each), tried + each
            outcomes, log_weight, *_ = self._propose(at)
            excess = log_weight - ceiling[at]
            kept = np.flatnonzero(excess + self._rng.exponential(size=len(at)) > 0)
            done, first = np.unique(at[kept], return_index=True)
            found.life[done], found.outstanding[done] = (x[kept[first]] for x in outcomes)
            clipped[done] = -np.expm1(-np.maximum(excess[kept[first]], 0))
            if tried > 5 * _MOST_TRIES:
                # These lives' draws make the claim less likely than the others do, by any margin.
                best = log_weight.reshape(-1, each).max(axis=1)
                ceiling[pending] = np.minimum(ceiling[pending], best + 2)
            pending = np.setdiff1d(pending, done, assume_unique=True)
        self.clipped = int((clipped.reshape(self._claims, -1).mean(axis=1) > 0.1).sum())
        return found
