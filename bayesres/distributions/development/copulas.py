"""Copulas taken one position at a time, so that a vector may stop at any position.

All three are the same for survival probabilities as for cumulative ones.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size
from bayesres.distributions.copulas import FrankCopula
from bayesres.distributions.development.margins import reciprocal
from bayesres.distributions.student_scores import normal_score, student_score


def inside(levels: Tensor) -> Tensor:
    """Probabilities kept off 0 and 1, where no copula has a density."""
    return ops.minimum(ops.maximum(levels, 1e-30), 1 - 1e-15)


@dataclass(frozen=True, eq=False)
class SequentialCopula(Distribution):
    """A copula with a coordinate of its own for each probability, such as its normal score."""

    support = (0.0, 1.0)
    #: Whether the coordinates are normal scores.
    normal: ClassVar[bool] = False

    dimension: int

    @abstractmethod
    def log_densities(self, points: Sequence[Tensor]) -> list[Tensor]:
        """For each position after the first, its log density given the coordinates before it."""

    @abstractmethod
    def next(self, past: Sequence[Floats], count: int, rng: np.random.Generator) -> Floats:
        """A column of that many draws of the next coordinate."""

    @property
    @abstractmethod
    def kendall_tau(self) -> Floats:
        """Draw x pair of positions, in the order of a lower triangle."""

    def coordinate(self, level: Tensor) -> Tensor:
        """The coordinate of a probability."""
        return level

    def level(self, coordinate: Floats) -> Floats:
        """The inverse of :meth:`coordinate`."""
        return coordinate

    def tail_index(self, margins: Floats) -> Floats:
        """From draw x position tail indices, an order below which their product has moments."""
        return np.asarray(margins.min(axis=1))

    def logpdf(self, value: Sequence[Tensor]) -> Tensor:
        """The log density at a list of the leading positions' probabilities."""
        return sum(self.log_densities([self.coordinate(x) for x in value]))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Position x observation, for a ``size`` that counts the observations."""
        past: list[Floats] = []
        for _ in range(self.dimension):
            past.append(self.next(past, int(np.prod(size or 1)), rng))
        return self.level(np.hstack(past).T)


@dataclass(frozen=True, eq=False)
class GaussianCopula(SequentialCopula):
    """Set by the partial correlations of a C-vine, in the order of a lower triangle."""

    normal = True

    partials: Tensor

    def coordinate(self, level: Tensor) -> Tensor:
        return normal_score(level)

    def level(self, coordinate: Floats) -> Floats:
        return np.asarray(special.ndtr(coordinate))

    def _partial(self, position: int, earlier: int) -> tuple[Tensor, Tensor]:
        """A partial correlation, and the share of the standard deviation that it leaves."""
        partial = self.partials[..., position * (position - 1) // 2 + earlier][..., None]
        return partial, ops.sqrt(1 - partial**2)

    def _innovations(self, scores: Sequence[Tensor]) -> list[tuple[Tensor, Tensor]]:
        """What each score adds to those before, standardised, and the log of its scale."""
        found: list[tuple[Tensor, Tensor]] = []
        for position, rest in enumerate(scores):
            log_scale = 0.0
            for earlier in range(position):
                partial, scale = self._partial(position, earlier)
                rest, log_scale = (
                    (rest - partial * found[earlier][0]) / scale,
                    log_scale + ops.log(scale),
                )
            found.append((rest, log_scale))
        return found

    def log_densities(self, points: Sequence[Tensor]) -> list[Tensor]:
        pairs = list(zip(points, self._innovations(points), strict=True))[1:]
        return [(score**2 - rest**2) / 2 - log_scale for score, (rest, log_scale) in pairs]

    def next(self, past: Sequence[Floats], count: int, rng: np.random.Generator) -> Floats:
        innovations = [x for x, _ in self._innovations(past)]
        score = rng.standard_normal((count, 1)) * self._next_scale(innovations, count, rng)
        for earlier in reversed(range(len(past))):
            partial, scale = self._partial(len(past), earlier)
            score = score * scale + partial * innovations[earlier]
        return np.asarray(score)

    def _next_scale(self, past: list[Floats], count: int, rng: np.random.Generator) -> Tensor:
        return 1.0

    @property
    def correlations(self) -> Floats:
        """Draw x position x position."""
        root = np.tile(np.eye(self.dimension), (len(self.partials), 1, 1))
        for later, earlier in zip(*np.tril_indices(self.dimension, -1), strict=True):
            partial, scale = self._partial(int(later), int(earlier))
            root[:, later, earlier] = partial[:, 0] * root[:, later, later]
            root[:, later, later] *= scale[:, 0]
        return np.asarray(root @ root.mT)

    @property
    def kendall_tau(self) -> Floats:
        pairs = self.correlations[:, *np.tril_indices(self.dimension, -1)]
        return np.asarray(np.arcsin(pairs) * 2 / np.pi)

    def tail_index(self, margins: Floats) -> Floats:
        # A power-tailed log is about score ** 2 / (2 index). Negative correlations only help.
        weights = margins**-0.5
        form = self.correlations.clip(min=0) * weights[:, None] * weights[..., None]
        return reciprocal(np.linalg.eigvalsh(form)[:, -1])


@dataclass(frozen=True, eq=False)
class StudentCopula(GaussianCopula):
    """With two or more degrees of ``freedom``."""

    normal = False

    freedom: Tensor

    def coordinate(self, level: Tensor) -> Tensor:
        return student_score(level, self.freedom)

    def level(self, coordinate: Floats) -> Floats:
        return np.asarray(special.stdtr(self.freedom, coordinate))

    def log_densities(self, points: Sequence[Tensor]) -> list[Tensor]:
        def log_t(square: Tensor, freedom: Tensor, scale: Tensor) -> Tensor:
            constant = ops.gammaln((freedom + 1) / 2) - ops.gammaln(freedom / 2)
            return constant - (ops.log(scale) + (freedom + 1) * ops.log1p(square / scale)) / 2

        found, scale = [], self.freedom + points[0] ** 2
        for position, (rest, log_scale) in list(enumerate(self._innovations(points)))[1:]:
            given = log_t(rest**2, self.freedom + position, scale) - log_scale
            found.append(given - log_t(points[position] ** 2, self.freedom, self.freedom))
            scale = scale + rest**2
        return found

    def _next_scale(self, past: list[Floats], count: int, rng: np.random.Generator) -> Tensor:
        squares = self.freedom + sum(x**2 for x in past)
        return np.sqrt(squares / rng.chisquare(self.freedom + len(past), (count, 1)))

    def tail_index(self, margins: Floats) -> Floats:
        # Every pair is extreme together with some probability, whatever its correlation.
        return reciprocal((1 / margins).sum(axis=1))


@dataclass(frozen=True, eq=False)
class FrankPair(SequentialCopula):
    """:class:`FrankCopula` in two dimensions."""

    theta: Tensor

    def log_densities(self, points: Sequence[Tensor]) -> list[Tensor]:
        pair = ops.concatenate(*(x[..., None] for x in points))
        # A sampler's distant proposal is rejected through its prior, not by an error.
        theta = self.theta if ops.symbolic(self.theta) else np.nan_to_num(self.theta)
        return [FrankCopula(theta).logpdf_of_logs(ops.log(pair))]

    def next(self, past: Sequence[Floats], count: int, rng: np.random.Generator) -> Floats:
        level = rng.random((count, 1))
        if not past:
            return level
        theta = np.where(np.abs(self.theta) < 1e-6, 1e-6, self.theta)
        rest = np.log1p(-level) - theta * past[0]
        second = np.logaddexp(rest, np.log(level)) - np.logaddexp(rest, np.log(level) - theta)
        return np.asarray(second / theta)

    @property
    def kendall_tau(self) -> Floats:
        return np.asarray(FrankCopula(self.theta).kendall_tau)
