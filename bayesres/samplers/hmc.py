"""Hamiltonian Monte Carlo in NumPy, with a dense metric and all chains moved together.

Each move is accepted by the exact log density, so an approximate gradient costs efficiency and
never correctness (Neal, 2011).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesres.arrays import Flags, Floats
from bayesres.progress import tracked
from bayesres.samplers.convergence import MAX_RHAT, MIN_ESS, rhat_and_ess
from bayesres.samplers.mode import Gradient, Laplace, LogDensity

# A quarter of a period, which takes a standard normal to an independent point.
_TRAJECTORY_LENGTH = 1.6
_MAX_LEAPFROG_STEPS = 40
# An approximate gradient is dropped if the step size falls to this share of a normal posterior's.
_MIN_RELATIVE_STEP = 0.3
# A run with fewer draws than this is not extended, since it might never meet the rules.
_MIN_DRAWS_TO_EXTEND, _MAX_THINNING = 2000, 4
# Stan's limit on the energy error. A larger gain than the second is rounding error.
_DIVERGENCE, _MAX_GAIN = 1000.0, 200.0


class _State(NamedTuple):
    points: Floats
    log_density: Floats
    gradient: Floats


@dataclass(frozen=True, eq=False)
class HMC:
    """A sampler of one log density.

    Attributes
    ----------
    surrogate
        A cheap approximate gradient, used for as long as it allows a reasonable step size.
    allowed
        A constraint on the points. A proposal that breaks it is rejected, and is no divergence.
    extra_move
        A further transition that keeps the posterior, of the points and their log densities.
    """

    log_density: LogDensity
    gradient: Gradient
    surrogate: Gradient | None = None
    allowed: Callable[[Floats], Flags] | None = None
    extra_move: Callable[[Floats, Floats], tuple[Floats, Floats]] | None = None
    target_accept: float = 0.8
    label: str = "Sampling"

    def starts(self, mode: Laplace, chains: int, rng: np.random.Generator) -> Floats:
        """Starting points from the Laplace approximation."""
        size = len(mode.centre)
        offsets = rng.standard_normal((chains, size)) @ mode.root.T
        lowest = self.log_density(mode.centre[None]) - 2 * size
        # The approximation leaves a curved ridge, so a start of low density moves toward the mode.
        for _ in range(10):
            offsets[self.log_density(mode.centre + offsets) < lowest] /= 2
        return mode.centre + offsets

    def run(
        self, points: Floats, root: Floats, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, int]:
        """A chain from each point, chain after chain, and the divergences among as many draws.

        ``root`` is a guess at the root of the posterior covariance.
        """
        state = _State(points, self.log_density(points), self._gradient(points))
        step, warm_up = len(root) ** -0.25, int(np.clip(draws, 80, 250))
        for share in (0.15, 0.25, 0.4, 0.2):
            seen, steps = [], []
            for turn in tracked(turns := range(int(share * warm_up)), "Warming up", len(turns)):
                state, acceptance_rate, _ = self._transition(state, root, step, rng)
                step *= np.exp(2 * (acceptance_rate - self.target_accept) / np.sqrt(turn + 3))
                step = min(step, 1.2)
                seen.append((state.points, state.gradient))
                steps.append(step)
            step = float(np.exp(np.log(steps[len(steps) // 2 :]).mean()))
            if self.surrogate and step < _MIN_RELATIVE_STEP * len(root) ** -0.25:
                return replace(self, surrogate=None).run(state.points, root, draws, rng)
            if share > 0.2:
                root = _adapted_root(root, *np.concatenate(seen, axis=1))
        path, divergences = [], 0
        # Chains that have not converged go on and are thinned, which costs less than a new run.
        for thinning in range(1, _MAX_THINNING + 1):
            for _ in tracked(range(draws), self.label, draws):
                state, _, diverged = self._transition(state, root, step, rng)
                path.append(state.points)
                divergences += diverged
            kept = np.stack(path[::thinning], axis=1)
            if len(points) * draws < _MIN_DRAWS_TO_EXTEND or _converged(kept):
                break
        return kept.reshape(-1, len(root)), -(-divergences // thinning)

    @property
    def _gradient(self) -> Gradient:
        return self.surrogate or self.gradient

    def _transition(
        self, state: _State, root: Floats, step: float, rng: np.random.Generator
    ) -> tuple[_State, float, int]:
        """The next state, the mean acceptance rate, and how many chains diverged."""
        points, gradient = state.points, state.gradient
        steps = round(_TRAJECTORY_LENGTH * rng.uniform(0.6, 1.4) / step)
        # An occasional short step lets a chain leave a region of high curvature.
        sizes = step * np.minimum(rng.uniform(0.3, 2.5, (len(points), 1)), 1.0)
        momentum = rng.standard_normal(points.shape)
        with np.errstate(all="ignore"):
            before = state.log_density - (momentum**2).sum(axis=1) / 2
            for _ in range(min(max(steps, 2), _MAX_LEAPFROG_STEPS)):
                momentum = momentum + sizes / 2 * (gradient @ root)
                points = points + sizes * (momentum @ root.T)
                gradient = self._gradient(points)
                momentum = momentum + sizes / 2 * (gradient @ root)
            log_density = self.log_density(points)
            gain = log_density - (momentum**2).sum(axis=1) / 2 - before
            diverged = ~((gain > -_DIVERGENCE) & (gain < _MAX_GAIN))
            acceptance = np.where(diverged, 0.0, np.exp(np.minimum(gain, 0)))
        if self.allowed:
            acceptance *= self.allowed(points)
        accepted = rng.random(len(points)) < acceptance
        state = _State(
            np.where(accepted[:, None], points, state.points),
            np.where(accepted, log_density, state.log_density),
            np.where(accepted[:, None], gradient, state.gradient),
        )
        if self.extra_move:
            points, log_density = self.extra_move(state.points, state.log_density)
            state = _State(points, log_density, self._gradient(points))
        return state, float(acceptance.mean()), int(diverged.sum())


def surrogate_gradient(exact: Gradient, subsample: Gradient, mode: Laplace) -> Gradient:
    """A subsample's gradient, with a linear control variate that matches it near the mode."""
    points = mode.centre + np.vstack([np.zeros(len(mode.centre)), mode.root.T, -mode.root.T]) / 2
    errors = exact(points) - subsample(points)
    jacobian = linalg.solve(mode.root.T, np.subtract(*np.split(errors[1:], 2)))
    return lambda x: subsample(x) + errors[0] + (x - mode.centre) @ jacobian


def _converged(chains: Floats) -> bool:
    rhat, ess = rhat_and_ess(chains.transpose(2, 0, 1))
    return bool((rhat <= MAX_RHAT).all() and (ess >= MIN_ESS).all())


def _adapted_root(root: Floats, points: Floats, gradients: Floats) -> Floats:
    """The root of the geometric mean of the points' covariance and the gradients' precision.

    For a normal posterior the two agree, and their sampling errors cancel, as in nutpie.
    """
    size = len(root)
    whitened = (linalg.solve(root, (points - points.mean(axis=0)).T), (gradients @ root).T)
    covariance, fisher = ((x @ x.T + 10 * np.eye(size)) / (len(points) + 10) for x in whitened)
    half = np.linalg.cholesky(covariance)
    eigenvalues, axes = linalg.eigh(half.T @ fisher @ half)
    return np.asarray(root @ half @ axes * np.maximum(eigenvalues, 1e-12) ** -0.25)
