"""The gamma distribution."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Size
from bayesres.distributions.generalized_gamma import GeneralizedGamma
from bayesres.distributions.line import LogLine


@dataclass(frozen=True, eq=False)
class Gamma(LogLine):
    """Density ``(y/b)^p exp(-y/b) / (y Gamma(p))``: the generalized gamma with a = 1.

    Parameters
    ----------
    p
        The shape, which is one over the squared coefficient of variation.
    b
        The scale; see :meth:`from_mean` to give the mean instead.
    """

    p: Tensor
    b: Tensor

    @classmethod
    def from_mean(cls, mean: Tensor, p: Tensor) -> Self:
        """The gamma with that mean."""
        return cls(p, mean / p)

    @property
    def _general(self) -> GeneralizedGamma:
        return GeneralizedGamma(1.0, self.b, self.p)

    def log_kernel(self, x: Tensor) -> Tensor:
        z = x - ops.log(self.b)
        with np.errstate(over="ignore"):
            return self.p * z - ops.exp(z)

    def log_constant(self) -> Tensor:
        return -ops.gammaln(self.p)

    def line_cdf(self, x: Tensor) -> Tensor:
        if ops.symbolic(x, self.p, self.b):
            return ops.gammainc(self.p, ops.exp(x) / self.b)
        return self._general.line_cdf(x)

    def line_log_survival(self, x: Tensor) -> Tensor:
        return ops.log(ops.gammaincc(self.p, ops.exp(x) / self.b) + 1e-300)

    def line_inverse_survival(self, log_survival: Tensor) -> Floats:
        return np.asarray(np.log(special.gammainccinv(self.p, np.exp(log_survival)) * self.b))

    def line_quantile(self, level: Tensor) -> Floats:
        return self._general.line_quantile(level)

    def line_draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return self._general.line_draw(rng, size)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return np.asarray(rng.standard_gamma(self.p, self.shape(size)) * self.b)

    @property
    def tail_index(self) -> Tensor:
        return np.inf

    def exp_moment(self, order: float) -> Floats:
        return self._general.exp_moment(order)
