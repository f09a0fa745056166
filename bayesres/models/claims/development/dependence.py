"""Copulas for development vectors of uneven length, taken one position at a time.

A point is given by each coordinate's chance of more; all three copulas are the same for these as
for the chances of less. Claims come longest first, so each position is seen by the first so many.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Ints, Tensor
from bayesres.distributions import ops
from bayesres.distributions.copulas import FrankCopula
from bayesres.distributions.student_scores import normal_score, student_score
from bayesres.models.claims.development.choosing import Roles
from bayesres.models.claims.development.margins import reciprocal
from bayesres.models.claims.posterior import Values

_tanh = ops.either("tanh", np.tanh)


def inside(chances: Tensor) -> Tensor:
    """Chances kept off 0 and 1, where no copula has a density."""
    return ops.minimum(ops.maximum(chances, 1e-30), 1 - 1e-15)


@dataclass(frozen=True)
class Dependence(ABC):
    """A copula of some dimension."""

    dimension: int

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each position with each earlier one."""
        return [(later, earlier) for later in range(self.dimension) for earlier in range(later)]

    @property
    @abstractmethod
    def roles(self) -> Roles:
        """Its parameters."""

    @abstractmethod
    def log_densities(self, values: Values, points: Sequence[Tensor]) -> list[Tensor]:
        """For each position after the first, its log density given those before it."""

    @abstractmethod
    def complete(
        self, values: Values, draw: Ints, points: Floats, seen: Ints, rng: np.random.Generator
    ) -> Floats:
        """Draw each row of ``points`` from position ``seen`` on, given those before."""

    @abstractmethod
    def kendall_tau(self, values: Values) -> Floats:
        """Draw x pair: Kendall's rank correlation."""

    def tail_index(self, values: Values, margins: Floats) -> Floats:
        """From draw x position tail indices, an order below which their product has moments."""
        return np.asarray(margins.min(axis=1))


@dataclass(frozen=True)
class Gaussian(Dependence):
    """Its parameters are the Fisher transforms of partial correlations, so any values will do."""

    @property
    def roles(self) -> Roles:
        labels = tuple(f"{later + 1},{earlier + 1}" for later, earlier in self.pairs)
        return {"copula_partial": labels} if labels else {}

    def _scores(self, values: Values, points: Tensor) -> Tensor:
        return normal_score(points)

    def _innovations(self, values: Values, scores: Sequence[Tensor]) -> list[tuple[Tensor, Tensor]]:
        """What each score adds to those before, standardised, and the log of its scale."""
        found: list[tuple[Tensor, Tensor]] = [(scores[0], 0.0)]
        for position, rest in enumerate(scores[1:], 1):
            log_scale = 0.0
            for earlier in range(position):
                pair = self.pairs.index((position, earlier))
                partial = _tanh(values["copula_partial"][..., pair][..., None])
                scale = ops.sqrt(1 - partial**2)
                rest = (rest - partial * found[earlier][0][..., : rest.shape[-1]]) / scale
                log_scale = log_scale + ops.log(scale)
            found.append((rest, log_scale))
        return found

    def log_densities(self, values: Values, points: Sequence[Tensor]) -> list[Tensor]:
        scores = [self._scores(values, x) for x in points]
        pairs = list(zip(scores, self._innovations(values, scores), strict=True))[1:]
        return [(score**2 - rest**2) / 2 - log_scale for score, (rest, log_scale) in pairs]

    def root(self, values: Values) -> Floats:
        """Draw x position x position: the Cholesky root of the correlations."""
        count = len(next(iter(values.values())))
        root, left = np.zeros((count, *(self.dimension,) * 2)), np.ones((count, self.dimension))
        for pair, (later, earlier) in enumerate(self.pairs):
            partial = np.tanh(values["copula_partial"][:, pair])
            root[:, later, earlier] = partial * left[:, later]
            left[:, later] *= np.sqrt(1 - partial**2)
        return root + left[:, None] * np.eye(self.dimension)

    def correlations(self, values: Values) -> Floats:
        """Draw x position x position."""
        root = self.root(values)
        return np.asarray(root @ root.swapaxes(1, 2))

    def kendall_tau(self, values: Values) -> Floats:
        return np.asarray(
            np.arcsin(self.correlations(values)[:, *np.array(self.pairs).T]) * 2 / np.pi
        )

    def _fresh(self, own: Values, past: Floats, rng: np.random.Generator) -> Floats:
        return rng.standard_normal(len(past))

    def _points(self, own: Values, scores: Floats) -> Floats:
        return np.asarray(special.ndtr(scores))

    def complete(
        self, values: Values, draw: Ints, points: Floats, seen: Ints, rng: np.random.Generator
    ) -> Floats:
        root, rests, points = self.root(values), np.zeros(points.shape), points.copy()
        for position in range(self.dimension):
            old = seen > position
            row = root[draw, position]
            centre = (row * rests).sum(axis=1)
            known, new = (
                {role: values[role][draw[x], 0] for role in self.roles} for x in (old, ~old)
            )
            scores = self._scores(known, points[old, position])
            rests[old, position] = (scores - centre[old]) / row[old, position]
            rests[~old, position] = self._fresh(new, rests[~old, :position], rng)
            scores = (centre + row[:, position] * rests[:, position])[~old]
            points[~old, position] = self._points(new, scores)
        return points

    def tail_index(self, values: Values, margins: Floats) -> Floats:
        # A power-tailed log is about score ** 2 / (2 index). Negative correlations only help.
        weights = margins**-0.5
        form = self.correlations(values).clip(min=0) * weights[:, None] * weights[..., None]
        return reciprocal(np.linalg.eigvalsh(form)[:, -1])


@dataclass(frozen=True)
class Student(Gaussian):
    """It has two degrees of freedom and ``copula_extra_freedom`` more."""

    @property
    def roles(self) -> Roles:
        return {**super().roles, "copula_extra_freedom": None}

    def _scores(self, values: Values, points: Tensor) -> Tensor:
        return student_score(points, 2 + values["copula_extra_freedom"])

    def log_densities(self, values: Values, points: Sequence[Tensor]) -> list[Tensor]:
        def log_t(square: Tensor, freedom: Tensor, room: Tensor) -> Tensor:
            constant = ops.gammaln((freedom + 1) / 2) - ops.gammaln(freedom / 2)
            return constant - (ops.log(room) + (freedom + 1) * ops.log1p(square / room)) / 2

        scores, freedom = (
            [self._scores(values, x) for x in points],
            2 + values["copula_extra_freedom"],
        )
        found, room = [], freedom + scores[0] ** 2
        for position, (rest, log_scale) in list(enumerate(self._innovations(values, scores)))[1:]:
            room = room[..., : rest.shape[-1]]
            given = log_t(rest**2, freedom + position, room) - log_scale
            found.append(given - log_t(scores[position] ** 2, freedom, freedom))
            room = room + rest**2
        return found

    def _fresh(self, own: Values, past: Floats, rng: np.random.Generator) -> Floats:
        freedom = 2 + own["copula_extra_freedom"]
        variance = (freedom + (past**2).sum(axis=1)) / rng.chisquare(freedom + past.shape[1])
        return np.asarray(np.sqrt(variance) * rng.standard_normal(len(past)))

    def _points(self, own: Values, scores: Floats) -> Floats:
        return np.asarray(special.stdtr(2 + own["copula_extra_freedom"], scores))

    def tail_index(self, values: Values, margins: Floats) -> Floats:
        # Every pair is extreme together with some chance, whatever its correlation.
        return reciprocal((1 / margins).sum(axis=1))


@dataclass(frozen=True)
class Frank(Dependence):
    """For a first payment and one link ratio."""

    @property
    def roles(self) -> Roles:
        return {"copula_theta": None}

    def log_densities(self, values: Values, points: Sequence[Tensor]) -> list[Tensor]:
        first, second = points[0][..., : points[1].shape[-1]], points[1]
        pair = first[..., None] * np.array([1.0, 0.0]) + second[..., None] * np.array([0.0, 1.0])
        theta = values["copula_theta"]
        # A sampler's wild proposal is refused through its prior, not by an error.
        theta = theta if ops.symbolic(theta) else np.nan_to_num(theta)
        return [FrankCopula(theta).logpdf_of_logs(ops.log(pair))]

    def complete(
        self, values: Values, draw: Ints, points: Floats, seen: Ints, rng: np.random.Generator
    ) -> Floats:
        theta, (fresh, level) = values["copula_theta"][draw, 0], rng.random((2, len(draw)))
        theta = np.where(np.abs(theta) < 1e-6, 1e-6, theta)
        first = np.where(seen > 0, points[:, 0], fresh)
        rest = np.log1p(-level) - theta * first
        second = np.logaddexp(rest, np.log(level)) - np.logaddexp(rest, np.log(level) - theta)
        return np.column_stack([first, np.where(seen > 1, points[:, 1], second / theta)])

    def kendall_tau(self, values: Values) -> Floats:
        return np.asarray(FrankCopula(values["copula_theta"]).kendall_tau)


COPULAS: dict[str, type[Dependence]] = {"gaussian": Gaussian, "student": Student, "frank": Frank}
