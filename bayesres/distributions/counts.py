"""Distributions of counts. Their log densities also take the average of several counts."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size

# NumPy refuses a Poisson mean near the largest integer, which a vague prior can give.
_MAX_MEAN = 1e15


@dataclass(frozen=True, eq=False)
class Count(Distribution):
    """A distribution on 0, 1, 2, ..."""

    @abstractmethod
    def cdf(self, value: Floats) -> Floats:
        """The probability of at most that count."""

    def percentiles(self, value: Floats) -> tuple[Floats, Floats]:
        """The probabilities of less than the count, and of no more."""
        return np.where(value > 0, self.cdf(np.maximum(value - 1, 0)), 0.0), self.cdf(value)


@dataclass(frozen=True, eq=False)
class Poisson(Count):
    """The Poisson distribution with that mean."""

    mean: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        return value * ops.log(self.mean) - self.mean - ops.gammaln(value + 1.0)

    def cdf(self, value: Floats) -> Floats:
        return np.asarray(special.gammaincc(value + 1, self.mean))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return np.asarray(rng.poisson(np.minimum(self.mean, _MAX_MEAN), self.shape(size)))


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Count):
    """A Poisson whose mean is gamma with that ``size`` (its shape) and scale ``odds``.

    The mean is ``size * odds``, and the variance is the mean times ``1 + odds``.
    """

    size: Tensor
    odds: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        ways = ops.gammaln(value + self.size) - ops.gammaln(self.size) - ops.gammaln(value + 1.0)
        return ways + value * ops.log(self.odds) - (value + self.size) * ops.log1p(self.odds)

    def cdf(self, value: Floats) -> Floats:
        return np.asarray(special.betainc(self.size, value + 1, 1 / (1 + self.odds)))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return Poisson(rng.standard_gamma(self.size, self.shape(size)) * self.odds).draw(rng)


@dataclass(frozen=True, eq=False)
class Bernoulli(Count):
    """One with the probability whose log odds are ``logit``, and otherwise zero."""

    logit: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        return value * self.logit - ops.rough_softplus(self.logit)

    def cdf(self, value: Floats) -> Floats:
        return np.where(value > 0, 1.0, special.expit(-self.logit))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return np.asarray(rng.random(self.shape(size)) < special.expit(self.logit))
