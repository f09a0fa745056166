"""Hamiltonian Monte Carlo in NumPy, for posteriors too large or skewed for independent proposals.

The gradient only steers: each move is accepted by the log density that the PyMC graph shares, so an
approximate gradient costs efficiency and never correctness (Neal, 2011). Chains move side by side.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, optimize

from bayesres.arrays import Draws, Floats
from bayesres.models.claims.metropolis import Proposal, importance
from bayesres.models.claims.posterior import LARGE, SPREAD, Data, Posterior, Values
from bayesres.models.claims.ridge import Ridge
from bayesres.progress import busy, in_threads, tracked

#: Each chain's point, its log density and its gradient.
State = tuple[Floats, Floats, Floats]

_ACCEPTANCE = 0.8
# A quarter turn, in posterior standard deviations: it takes a normal to an independent point.
_REACH = 1.6
_MOST_STEPS = 40
# A guide is given up if the step shrinks to this share of what suits a normal posterior.
_MISGUIDED = 0.3
# With fewer draws than this, no thinning would reach the rules of convergence for sure.
_WORTH_MENDING, _MOST_THINNING = 2000, 4
_NUDGE = 1e-6
_NEWTON_STEPS = 15
# Beyond these, a density has lost its digits to rounding: it may look vast, and must not tempt.
_FURTHEST, _MOST_GAIN = 15.0, 200.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Hamiltonian(Posterior):
    """A posterior with the gradient of its log-likelihood, by role.

    Attributes
    ----------
    steering
        Given the mode, a weighted share of the data. On large data chains follow its gradient,
        mended to match near the mode.
    guide
        What stands in for the whole data's gradient.
    """

    gradient: Callable[[Values, Data], Values]
    steering: Callable[[Values, Data], Data] | None = None
    guide: Callable[[Floats], Floats] | None = None

    def sample(self, chains: int, draws: int, rng: np.random.Generator) -> Draws:
        """Draws by parameter name, chain after chain."""
        peak = self._laplace
        starts = self.scattered(peak, chains, rng)
        return self.named(self.guided(peak).run(starts, peak.root, draws, rng))

    def weighted(self, peak: Proposal, rng: np.random.Generator) -> Iterator[tuple[Draws, Floats]]:
        """Ever more draws round a peak, and along its ridge if that is bent."""
        if not (ridge := Ridge.traced(self.log_density, self.slope, peak)):
            return super().weighted(peak, rng)

        def straightened(steps: Floats) -> Floats:
            return self.log_density(ridge.points(steps)) + ridge.log_jacobian(steps)

        standard = Proposal(np.zeros_like(peak.centre), np.eye(len(peak.centre)))
        rounds = importance(straightened, standard, rng)
        return ((self.named(ridge.points(steps)), ratios) for steps, ratios in rounds)

    def guided(self, peak: Proposal) -> Self:
        """The same posterior, steered cheaply. What the share misses is nearly linear."""
        if self.steering is None or self._rows < LARGE:
            return self
        few = replace(self, data=self.steering(self._bounded(peak.centre[None])[0], self.data))
        points = (
            peak.centre + np.vstack([np.zeros(len(peak.centre)), peak.root.T, -peak.root.T]) / 2
        )
        gaps = np.vstack([self.slope(x) - few.slope(x) for x in _in_fours(points)])
        tilt = linalg.solve(peak.root.T, np.subtract(*np.split(gaps[1:], 2)))
        return replace(self, guide=lambda x: few.slope(x) + gaps[0] + (x - peak.centre) @ tilt)

    @cached_property
    def _laplace(self) -> Proposal:
        return self.peak(self._start())

    @cached_property
    def _tables(self) -> list[tuple[Floats, Floats]]:
        """Each prior's gradient on a grid: SciPy's densities cost more than most likelihoods."""
        tables = []
        for parameter, _ in self._columns:
            grid = parameter.start[0] + 0.01 * np.sinh(np.linspace(-8, 8, 801))
            ahead, behind = (parameter.log_prior(grid[:, None] + x) for x in (_NUDGE, -_NUDGE))
            tables.append((grid, np.nan_to_num((ahead - behind) / (2 * _NUDGE))))
        return tables

    def slope(self, points: Floats) -> Floats:
        """The gradient of the log posterior at each point on the unbounded scale."""
        if self.guide:
            return self.guide(points)
        if self._rows < SPREAD or len(points) == 1:
            return self._slope(points)
        return np.vstack(list(in_threads(self._slope, points[:, None])))

    def _slope(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = {x.role: x.value(points[:, own]) for x, own in self._columns}
            gradient = self.gradient(values, self.data)
            slopes = np.empty_like(points)
            for (x, own), table in zip(self._columns, self._tables, strict=True):
                stretch = (x.value(points[:, own] + _NUDGE) - values[x.role]) / _NUDGE
                slopes[:, own] = gradient[x.role] * stretch + np.interp(points[:, own], *table)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    @busy("Looking for the mode")
    def peak(self, start: Floats) -> Proposal:
        """The mode uphill of a point, and a root of the covariance that its curvature implies."""

        def loss(point: Floats) -> tuple[float, Floats]:
            value = max(self.log_density(point[None])[0], -1e12)
            return -value, -self.slope(point[None])[0]

        options = {"maxiter": 200, "maxcor": 30, "ftol": 1e-8}
        bounds = np.add.outer(start, [-_FURTHEST, _FURTHEST])
        centre = optimize.minimize(loss, start, jac=True, bounds=bounds, options=options).x
        root = self._root(centre)
        # On many rows the search stalls several standard deviations short. Newton's steps go on.
        for _ in range(_NEWTON_STEPS if self._rows >= LARGE else 0):
            whitened = self.slope(centre[None])[0] @ root
            tried = centre + np.outer([0, 1, 0.5, 0.2, 0.05], root @ whitened)
            best = np.argmax(self.log_density(tried))
            if not best or np.linalg.norm(whitened) < 0.2:
                break
            centre, root = tried[best], self._root(tried[best])
        return Proposal(centre, root)

    def _root(self, centre: Floats) -> Floats:
        nudged = centre + np.vstack([np.zeros(len(centre)), 1e-4 * np.eye(len(centre))])
        slopes = np.vstack([self.slope(x) for x in _in_fours(nudged)])
        curvature = (slopes[0] - slopes[1:]) / 1e-4
        sizes, axes = linalg.eigh((curvature + curvature.T) / 2)
        return np.asarray(axes / np.sqrt(np.maximum(np.abs(sizes), 0.25)))

    def scattered(self, peak: Proposal, chains: int, rng: np.random.Generator) -> Floats:
        """Starting points round a peak."""
        size = len(peak.centre)
        scatter = rng.standard_normal((chains, size)) @ peak.root.T
        lowest = self.log_density(peak.centre[None]) - 2 * size
        # Along a curved ridge the peak's normal overshoots, so a start is drawn back until it fits.
        for _ in range(10):
            scatter[self.log_density(peak.centre + scatter) < lowest] /= 2
        return peak.centre + scatter

    def run(
        self,
        points: Floats,
        root: Floats,
        draws: int,
        rng: np.random.Generator,
        jump: Callable[[Floats, Floats], tuple[Floats, Floats]] | None = None,
    ) -> Floats:
        """A chain from each point, one after another. ``root`` guesses the covariance's root.

        ``jump`` is a further move that keeps the posterior, from points and their log densities.
        """

        def advance(state: State) -> tuple[State, float]:
            state, chance = self._move(state, root, step, rng)
            if jump:
                points, height = jump(*state[:2])
                state = (points, height, self.slope(points))
            return state, chance

        state = (points, self.log_density(points), self.slope(points))
        step, warm_up = len(root) ** -0.25, int(np.clip(draws, 80, 250))
        for share in (0.15, 0.25, 0.4, 0.2):
            seen, steps = [], []
            for turn in tracked(turns := range(int(share * warm_up)), "Warming up", len(turns)):
                state, chance = advance(state)
                step = min(step * np.exp(2 * (chance - _ACCEPTANCE) / np.sqrt(turn + 3)), 1.2)
                seen.append(state[::2])
                steps.append(step)
            step = float(np.exp(np.log(steps[len(steps) // 2 :]).mean()))
            if self.guide and step < _MISGUIDED * len(root) ** -0.25:
                # No step is small enough to make up for a poor guide.
                return replace(self, guide=None).run(state[0], root, draws, rng, jump)
            if share > 0.2:
                root = _refined(root, *np.concatenate(seen, axis=1))
        path = []
        # Chains that disagree go on and are thinned, which costs less than starting again.
        for thinning in range(1, _MOST_THINNING + 1):
            for _ in tracked(range(draws), f"Sampling {self.specification.name}", draws):
                state, _ = advance(state)
                path.append(state[0])
            kept = np.stack(path[::thinning], axis=1)
            if len(points) * draws < _WORTH_MENDING or _agree(kept):
                break
        return kept.reshape(-1, len(root))

    def _move(
        self, state: State, root: Floats, step: float, rng: np.random.Generator
    ) -> tuple[State, float]:
        points, height, slope = state
        steps = min(max(round(_REACH * rng.uniform(0.6, 1.4) / step), 2), _MOST_STEPS)
        # Now and then a short step lets a chain out of a narrow corner.
        lengths = step * np.minimum(rng.uniform(0.3, 2.5, (len(points), 1)), 1.0)
        momentum = rng.standard_normal(points.shape)
        with np.errstate(all="ignore"):
            before = height - (momentum**2).sum(axis=1) / 2
            for _ in range(steps):
                momentum = momentum + lengths / 2 * (slope @ root)
                points = points + lengths * (momentum @ root.T)
                slope = self.slope(points)
                momentum = momentum + lengths / 2 * (slope @ root)
            height = self.log_density(points)
            gain = height - (momentum**2).sum(axis=1) / 2 - before
            chance = np.where(np.abs(gain) < _MOST_GAIN, np.exp(np.minimum(gain, 0)), 0.0)
        taken = rng.random(len(points)) < chance
        return (
            np.where(taken[:, None], points, state[0]),
            np.where(taken, height, state[1]),
            np.where(taken[:, None], slope, state[2]),
        ), float(chance.mean())


def _in_fours(points: Floats) -> list[Floats]:
    """Few enough points at a time that large data does not fill the memory."""
    return np.array_split(points, (len(points) + 3) // 4)


def _agree(chains: Floats) -> bool:
    """Whether the half-chains agree on every parameter's centre and tails: a rough R-hat."""
    low, median, high = np.quantile(chains, [0.05, 0.5, 0.95], axis=(0, 1))
    marks = np.dstack([chains < low, chains < median, chains > high, chains.clip(low, high)])
    halves = np.concatenate(np.split(marks[:, marks.shape[1] % 2 :], 2, axis=1))
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    return bool((between < 0.02 * halves.var(axis=1).mean(axis=0)).all())


def _refined(root: Floats, points: Floats, slopes: Floats) -> Floats:
    """The root of the geometric mean of the points' covariance and the slopes' precision.

    For a normal posterior the two agree, and their sampling errors cancel, as in nutpie.
    """
    size = len(root)
    whitened = (linalg.solve(root, (points - points.mean(axis=0)).T), (slopes @ root).T)
    spread, bend = ((x @ x.T + 10 * np.eye(size)) / (len(points) + 10) for x in whitened)
    half = np.linalg.cholesky(spread)
    sizes, axes = linalg.eigh(half.T @ bend @ half)
    return np.asarray(root @ half @ axes * np.maximum(sizes, 1e-12) ** -0.25)
