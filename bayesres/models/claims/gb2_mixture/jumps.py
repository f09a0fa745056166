"""Independence proposals from a mixture of t's, which carry a chain from one mode to another.

The mixture is fitted to exploring chains and then to its own importance-weighted draws
(Hoogerheide, Opschoor and van Dijk, 2012). It is fixed before any draw is kept.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesres.arrays import Floats
from bayesres.models.claims.metropolis import LogDensity

_FREEDOM = 12
_BATCH = 400


@dataclass(frozen=True)
class Clouds:
    """A mixture of multivariate t's."""

    weights: Floats
    centres: Floats
    roots: Floats

    @classmethod
    def around(cls, groups: list[Floats], each: int, rng: np.random.Generator) -> Self:
        """So many clouds in each group of points."""
        centres = np.vstack([rng.choice(points, each) for points in groups])
        ridge = 1e-8 * np.eye(centres.shape[1])
        roots = [np.linalg.cholesky(np.cov(points.T) + ridge) for points in groups]
        return cls(np.full(len(centres), 1 / len(centres)), centres, np.repeat(roots, each, axis=0))

    def _log_parts(self, points: Floats) -> Floats:
        steps = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)
        constant = np.log(self.weights) - np.linalg.slogdet(self.roots)[1]
        power = (_FREEDOM + points.shape[1]) / 2
        return np.asarray(constant[:, None] - power * np.log1p(np.vecdot(steps, steps) / _FREEDOM))

    def log_density(self, points: Floats) -> Floats:
        """The log density, up to a constant."""
        return np.asarray(np.logaddexp.reduce(self._log_parts(points), axis=0))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent points."""
        cloud = rng.choice(len(self.weights), count, p=self.weights)
        steps = rng.standard_normal((count, self.centres.shape[1]))
        steps *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return np.asarray(self.centres[cloud] + np.vecdot(self.roots[cloud], steps[:, None]))

    def fitted(self, points: Floats, weights: Floats) -> "Clouds":
        """Some EM steps toward weighted points, held back as if by a few points a dimension."""
        clouds, doubt = self, 2.0 * points.shape[1]
        for _ in range(5):
            shares = special.softmax(clouds._log_parts(points), axis=0) * weights
            sizes = shares.sum(axis=1)[:, None]
            centres = (shares @ points + self.centres) / (sizes + 1)
            steps = points - centres[:, None]
            spreads = (steps * shares[..., None]).swapaxes(1, 2) @ steps
            spreads += doubt * self.roots @ self.roots.swapaxes(1, 2)
            roots = np.linalg.cholesky(spreads / (sizes[..., None] + doubt))
            # No cloud dies out: a chain that strays to a minor mode must be able to come back.
            kept = sizes[:, 0] + 0.01 * sizes.sum()
            clouds = Clouds(kept / kept.sum(), centres, roots)
        return clouds


class Jumps:
    """So many ``tries`` at a jump for each chain, from clouds fitted in batches of ``size``."""

    def __init__(
        self,
        log_density: LogDensity,
        groups: list[Floats],
        size: int,
        tries: int,
        rng: np.random.Generator,
    ) -> None:
        self._log_density, self._tries, self._rng = log_density, tries, rng
        points, weights = np.vstack(groups), np.full(sum(map(len, groups)), 0.5)
        clouds = Clouds.around(groups, max(6 // len(groups), 4), rng).fitted(points, weights)
        for _ in range(4):
            new = clouds.draw(size, rng)
            ratios = log_density(new) - clouds.log_density(new)
            if not np.isfinite(ratios).any():
                break
            # Ionides' truncation keeps a lone far point from taking a cloud to itself.
            own = np.minimum(special.softmax(ratios), 0.5 * size**-0.5)
            points, weights = (
                np.vstack([points, new]),
                np.append(weights, own * own.sum() / (own @ own)),
            )
            clouds = clouds.fitted(points, weights)
        self._clouds, self._offers = clouds, self._scored()

    def _scored(self) -> Iterator[tuple[Floats, float, float]]:
        while True:
            points = self._clouds.draw(_BATCH, self._rng)
            heights = self._log_density(points)
            yield from zip(points, heights, heights - self._clouds.log_density(points), strict=True)

    def __call__(self, points: Floats, heights: Floats) -> tuple[Floats, Floats]:
        points, heights = points.copy(), heights.copy()
        held = heights - self._clouds.log_density(points)
        for chain in range(len(points)):
            for slack in self._rng.exponential(size=self._tries):
                point, height, ratio = next(self._offers)
                if ratio + slack > held[chain]:
                    points[chain], heights[chain], held[chain] = point, height, ratio
        return points, heights
