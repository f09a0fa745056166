"""The generalized gamma distribution."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Size, log_gamma_draws
from bayesres.distributions.line import LogLine

# Below this log the incomplete gamma function equals its leading term to machine precision.
_FAR = -60.0


@dataclass(frozen=True, eq=False)
class GeneralizedGamma(LogLine):
    """Density ``a (y/b)^(ap) exp(-(y/b)^a) / (y Gamma(p))`` (Stacy, 1962).

    It is the limit of GB2(a, b q^(1/a), p, q) as q grows. Gamma has a = 1 and Weibull p = 1.

    Parameters
    ----------
    a, p
        Positive shapes.
    b
        The scale; see :meth:`from_mean` to give the mean instead.
    """

    a: Tensor
    b: Tensor
    p: Tensor

    @classmethod
    def from_mean(cls, mean: Tensor, a: Tensor, p: Tensor) -> Self:
        """The generalized gamma with that mean."""
        return cls(a, mean * ops.exp(ops.gammaln(p) - ops.gammaln(p + 1 / a)), p)

    def log_kernel(self, x: Tensor) -> Tensor:
        z = self.a * (x - ops.log(self.b))
        with np.errstate(over="ignore"):
            return self.p * z - ops.exp(z)

    def log_constant(self) -> Tensor:
        return ops.log(self.a) - ops.gammaln(self.p)

    def line_cdf(self, x: Tensor) -> Floats:
        z = self.a * (x - np.log(self.b))
        leading = np.exp(self.p * np.minimum(z, _FAR) - special.gammaln(self.p + 1))
        return np.asarray(
            np.where(z < _FAR, leading, special.gammainc(self.p, np.exp(np.minimum(z, 700))))
        )

    def line_quantile(self, level: Tensor) -> Floats:
        with np.errstate(divide="ignore"):
            leading = (np.log(level) + special.gammaln(self.p + 1)) / self.p
            z = np.where(leading < _FAR, leading, np.log(special.gammaincinv(self.p, level)))
        return np.asarray(np.log(self.b) + z / self.a)

    def line_draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return np.asarray(np.log(self.b) + log_gamma_draws(rng, self.p, self.shape(size)) / self.a)

    @property
    def tail_index(self) -> Tensor:
        return np.inf

    def exp_moment(self, order: float) -> Floats:
        shifted = self.p + order / self.a
        logs = order * np.log(self.b) + special.gammaln(shifted) - special.gammaln(self.p)
        return np.exp(np.where(shifted > 0, logs, np.inf))
