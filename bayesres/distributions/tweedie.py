"""The Tweedie compound Poisson distribution, and the over-dispersed Poisson."""

from dataclasses import dataclass

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size
from bayesres.distributions.counts import Poisson

_floor = ops.either("floor", np.floor)
_TERMS = np.arange(28.0)


@dataclass(frozen=True, eq=False)
class Tweedie(Distribution):
    """A Poisson number of gamma amounts, with variance ``dispersion * mean ** power``.

    ``power`` lies strictly between 1 and 2. ``logpdf`` at zero is the log probability of zero.

    References
    ----------
    Dunn, P. K. and Smyth, G. K. (2005). Series evaluation of Tweedie exponential dispersion model
    densities. Statistics and Computing 15.
    """

    mean: Tensor
    dispersion: Tensor
    power: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density, by a series over the number of amounts."""
        power, dispersion = self.power, self.dispersion
        amount = ops.where(value > 0, value, 1.0)
        shape = (2 - power) / (power - 1) + 0 * amount
        growth = shape * ops.log(amount / (power - 1)) - ops.log(2 - power)
        growth = growth - (1 + shape) * ops.log(dispersion)
        # The terms form a smooth bump, so a fixed number of them, spaced by its width, sum it.
        peak = amount ** (2 - power) / (dispersion * (2 - power))
        stride = _floor(ops.maximum(0.8 * ops.sqrt(peak * (power - 1)), 1.0))
        first = ops.maximum(_floor(peak) - 11 * stride, 1.0)
        counts = first[..., None] + stride[..., None] * _TERMS
        terms = counts * growth[..., None] - ops.gammaln(counts + 1)
        series = ops.logsumexp(terms - ops.gammaln(counts * shape[..., None]))
        paid = series + ops.log(stride / amount) - amount / self._gamma_scale
        return ops.where(value > 0, paid, ops.where(value < 0, -np.inf, 0.0)) - self._claims

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Random draws, some of them exactly zero."""
        counts = Poisson(self._claims).draw(rng, self.shape(size))
        return np.asarray(
            rng.gamma(counts * (2 - self.power) / (self.power - 1), self._gamma_scale)
        )

    @property
    def _claims(self) -> Tensor:
        return self.mean ** (2 - self.power) / (self.dispersion * (2 - self.power))

    @property
    def _gamma_scale(self) -> Tensor:
        return self.dispersion * (self.power - 1) * self.mean ** (self.power - 1)


@dataclass(frozen=True, eq=False)
class OverdispersedPoisson(Distribution):
    """``dispersion`` times a Poisson count, with variance ``dispersion * mean``."""

    mean: Tensor
    dispersion: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        """The Poisson log probability, continued to any real value as a quasi-likelihood."""
        count, mean = value / self.dispersion, self.mean / self.dispersion
        return count * ops.log(mean) - mean - ops.gammaln(ops.maximum(count, 0.0) + 1)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return np.asarray(self.dispersion * Poisson(self.mean / self.dispersion).draw(rng, size))
