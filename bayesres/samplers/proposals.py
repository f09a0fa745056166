"""Heavy-tailed proposal distributions that adapt to weighted draws."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesres.arrays import Floats

_DEGREES_OF_FREEDOM = 10


def effective_size(log_weights: Floats) -> float:
    """The effective sample size of importance weights."""
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / (special.softmax(log_weights) ** 2).sum())


@dataclass(frozen=True)
class Proposal:
    """Half a multivariate t, for funnels, and half a product of t's, for single skewed margins.

    A ``defensive`` share of the draws is from the multivariate t at twice the scale, which bounds
    the weights in a heavy tail (Hesterberg, 1995).
    """

    centre: Floats
    root: Floats
    defensive: float = 0.0

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Points, and the proposal's log density at each up to a constant."""
        size, share = len(self.centre), (1 - self.defensive) / 2
        mixing, kind = rng.chisquare(_DEGREES_OF_FREEDOM, (count, size)), rng.random((count, 1))
        mixing = np.where(kind < share, mixing, mixing[:, :1] / np.where(kind < 2 * share, 1, 4))
        steps = rng.standard_normal((count, size)) * np.sqrt(_DEGREES_OF_FREEDOM / mixing)
        squares = (steps**2).sum(axis=1)
        log_density = np.logaddexp(_log_t(squares, size), _log_t(steps**2, 1).sum(axis=1))
        if self.defensive:
            wide = _log_t(squares / 4, size) - size * np.log(2)
            log_density = np.logaddexp(log_density, wide + np.log(self.defensive / share))
        return self.centre + steps @ self.root.T, log_density

    def adapted(self, points: Floats, log_weights: Floats) -> "Proposal":
        """Move toward the weighted points' moments, with James-Stein shrinkage of the covariance.

        In many dimensions an unshrunk estimate is a worse proposal than the Laplace approximation.
        """
        while effective_size(log_weights) < 0.05 * len(points) and log_weights.std() > 1e-6:
            log_weights = np.maximum(log_weights, log_weights.max() - 700) * 0.8
        weights = special.softmax(log_weights)
        mean = weights @ points
        sample = (points - mean).T * weights @ (points - mean)
        size, effective = len(mean), effective_size(log_weights)
        whitened = np.linalg.solve(self.root, np.linalg.solve(self.root, sample).T)
        noise = (np.trace(whitened) ** 2 + (whitened**2).sum()) / effective
        share = np.clip(1 - noise / ((whitened - np.eye(size)) ** 2).sum(), 0, None)
        share = min(share, 1 / (1 + 3 * size / effective))
        covariance = share * sample + (1 - share) * self.root @ self.root.T
        return Proposal(mean, np.linalg.cholesky(covariance), self.defensive)


@dataclass(frozen=True)
class MixtureProposal:
    """A mixture of multivariate t's, for a posterior with several modes."""

    weights: Floats
    centres: Floats
    roots: Floats

    @classmethod
    def around(cls, groups: list[Floats], each: int, rng: np.random.Generator) -> Self:
        """That many components in each group of points."""
        centres = np.vstack([rng.choice(points, each) for points in groups])
        jitter = 1e-8 * np.eye(centres.shape[1])
        roots = [np.linalg.cholesky(np.cov(points.T) + jitter) for points in groups]
        return cls(np.full(len(centres), 1 / len(centres)), centres, np.repeat(roots, each, axis=0))

    def _log_terms(self, points: Floats) -> Floats:
        steps = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)
        constant = np.log(self.weights) - np.linalg.slogdet(self.roots)[1]
        return np.asarray(constant[:, None] + _log_t(np.vecdot(steps, steps), points.shape[1]))

    def log_density(self, points: Floats) -> Floats:
        """The log density."""
        return np.asarray(np.logaddexp.reduce(self._log_terms(points), axis=0))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent points."""
        component = rng.choice(len(self.weights), count, p=self.weights)
        steps = rng.standard_normal((count, self.centres.shape[1]))
        steps *= np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        offsets = np.vecdot(self.roots[component], steps[:, None])
        return np.asarray(self.centres[component] + offsets)

    def adapted(self, points: Floats, weights: Floats) -> "MixtureProposal":
        """Five EM steps toward weighted points, with this mixture as a prior."""
        mixture, prior_size = self, 2.0 * points.shape[1]
        for _ in range(5):
            shares = special.softmax(mixture._log_terms(points), axis=0) * weights
            sizes = shares.sum(axis=1)[:, None]
            centres = (shares @ points + self.centres) / (sizes + 1)
            steps = points - centres[:, None]
            scatter = (steps * shares[..., None]).swapaxes(1, 2) @ steps
            scatter += prior_size * self.roots @ self.roots.swapaxes(1, 2)
            roots = np.linalg.cholesky(scatter / (sizes[..., None] + prior_size))
            # Every component keeps some weight, so that a chain can leave a minor mode.
            kept = sizes[:, 0] + 0.01 * sizes.sum()
            mixture = MixtureProposal(kept / kept.sum(), centres, roots)
        return mixture


def _log_t(squares: Floats, size: int) -> Floats:
    half = (_DEGREES_OF_FREEDOM + size) / 2
    constant = special.gammaln(half) - special.gammaln(_DEGREES_OF_FREEDOM / 2)
    constant -= size / 2 * np.log(_DEGREES_OF_FREEDOM * np.pi)
    return np.asarray(constant - half * np.log1p(squares / _DEGREES_OF_FREEDOM))
