"""Laws of a vector of which only the leading positions may be seen."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayesres.arrays import Floats, Ints, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import REAL, Distribution, Size
from bayesres.distributions.composite import Scaled
from bayesres.distributions.development.copulas import SequentialCopula, inside
from bayesres.distributions.development.margins import OfAmount
from bayesres.distributions.gamma import Gamma
from bayesres.distributions.line import Line
from bayesres.distributions.normal import Normal
from bayesres.distributions.skew_normal import SkewNormal

_Law = TypeVar("_Law", bound=Distribution)
_SCORE_LIMITS = special.ndtri(inside(np.arange(2.0)))
_NODES, _WIDEST, _LONG = chebyshev.chebpts1(64), 9.0, 150
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T


@dataclass(frozen=True, eq=False)
class Vector(Distribution):
    """A law whose density is a product over positions, each given those before it.

    Values are position x observation, after any axis of draws.
    """

    support = REAL

    @abstractmethod
    def leading_logpdf(self, value: Tensor, seen: Tensor, length: int) -> Tensor:
        """The log density of the ``seen`` entries of vectors that are cut to that length."""

    @abstractmethod
    def completed(self, draw: Ints, value: Floats, seen: Ints, rng: np.random.Generator) -> Floats:
        """Vectors drawn from position ``seen`` on, each under one of the posterior draws."""

    @property
    @abstractmethod
    def length(self) -> int:
        """The number of positions."""

    def tail_index(self, product: bool) -> Tensor:
        """An order below which the sum of the exponentials has moments, or their ``product``."""
        return np.inf

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density of whole vectors."""
        return self.leading_logpdf(value, np.ones((self.length, 1)), self.length)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Position x observation, for a ``size`` that counts the observations."""
        none = np.zeros(size or 1, dtype=np.int64)
        single = self.mapped(lambda x: np.atleast_1d(x)[None])
        return single.completed(none, np.zeros((self.length, len(none))), none, rng)


@dataclass(frozen=True, eq=False)
class MultivariateSkewNormal(Vector):
    """Gupta and Chen's law, ``location + root @ z`` for independent skew-normal ``z``.

    With a Cholesky root, each position is a regression on those before it.

    Attributes
    ----------
    slopes
        Position x earlier position.
    errors
        Position x 1: the law of each regression's intercept plus error.
    """

    slopes: Tensor
    errors: SkewNormal
    size: int

    @property
    def length(self) -> int:
        return self.size

    def leading_logpdf(self, value: Tensor, seen: Tensor, length: int) -> Tensor:
        return (self.errors.logpdf(value - self.slopes @ value) * seen).sum(axis=-2)

    def completed(self, draw: Ints, value: Floats, seen: Ints, rng: np.random.Generator) -> Floats:
        value = value.copy()
        for position in range(self.size):
            rows = np.flatnonzero(seen <= position)
            own = draw[rows]
            errors = SkewNormal(*(x[:, position, 0].take(own) for x in self.errors.parameters))
            slopes = self.slopes[:, position, :position].T.take(own, axis=1)
            value[position, rows] = errors.draw(rng) + (slopes * value[:position, rows]).sum(axis=0)
        return value


@dataclass(frozen=True, eq=False)
class CopulaVector(Vector):
    """The logs of amounts with those margins, whose survival probabilities have that copula."""

    margins: tuple[Line, ...]
    copula: SequentialCopula

    @property
    def length(self) -> int:
        return len(self.margins)

    def leading_logpdf(self, value: Tensor, seen: Tensor, length: int) -> Tensor:
        pairs = [(self.margins[x], value[..., x, :]) for x in range(length)]
        terms = [margin.log_kernel(x) + margin.log_constant() for margin, x in pairs]
        total = terms[0] * seen[0]
        if length > 1:
            joined = self.copula.log_densities([_coordinate(self.copula, *pair) for pair in pairs])
            total = total + sum((terms[x] + joined[x - 1]) * seen[x] for x in range(1, length))
        return total

    def completed(self, draw: Ints, value: Floats, seen: Ints, rng: np.random.Generator) -> Floats:
        # Observations run down a first axis here, as each has parameters of its own.
        value, copula = value.copy(), _at(self.copula, draw)
        past: list[Floats] = []
        for position, margin in enumerate(self.margins[: len(value)]):
            old, new = np.flatnonzero(seen > position), np.flatnonzero(seen <= position)
            past.append(point := copula.next(past, len(draw), rng))
            point[old] = _coordinate(
                _at(copula, old), _at(margin, draw[old]), value[position, old, None]
            )
            own = _at(margin, draw[new])
            if copula.normal and isinstance(own, Normal):
                value[position, new, None] = own.location - own.sd * point[new]
            else:
                level = inside(_at(copula, new).level(point[new]))
                value[position, new, None] = own.line_inverse_survival(np.log(level))
        return value

    def tail_index(self, product: bool) -> Tensor:
        indices = np.hstack([tail_indices(x) for x in self.margins])
        return self.copula.tail_index(indices) if product else indices.min(axis=1)


def _at(law: _Law, rows: Ints) -> _Law:
    return law.mapped(lambda x: x[rows])


def _coordinate(copula: SequentialCopula, margin: Line, x: Tensor) -> Tensor:
    if copula.normal and isinstance(margin, Normal):
        return ((margin.location - x) / margin.sd).clip(*_SCORE_LIMITS)
    return copula.coordinate(survival(margin, x))


def tail_indices(margin: Line) -> Floats:
    """Draw x 1: the order below which a margin's moments exist."""
    return np.broadcast_to(margin.tail_index, margin.shape())


def survival(margin: Line, x: Tensor) -> Tensor:
    """The probability of more than exp(x), kept inside the unit interval."""
    if isinstance(margin, OfAmount):
        return survival(margin.law, margin.inner(x))
    slow = isinstance(margin, Scaled) and isinstance(margin.law, Gamma)
    if slow and not ops.symbolic(x) and x.ndim == 1 and len(x) > _LONG and len(margin.shape()) > 1:
        # The incomplete gamma function is slow, and every draw meets the same long column.
        middle, half = (x.max() + x.min()) / 2, np.ptp(x) / 2 + 1e-9
        at_nodes = margin.line_log_survival(middle + half * _NODES)
        if half < _WIDEST and (at_nodes > -600).all():
            basis = chebyshev.chebvander((x - middle) / half, len(_NODES) - 1)
            return inside(np.exp(at_nodes @ _TO_COEFFICIENTS @ basis.T))
    return inside(ops.exp(margin.line_log_survival(x)))
