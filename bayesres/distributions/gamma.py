"""The gamma distribution."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesres.arrays import Floats, Tensor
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
        return self._general.log_kernel(x)

    def log_constant(self) -> Tensor:
        return self._general.log_constant()

    def line_cdf(self, x: Tensor) -> Floats:
        return self._general.line_cdf(x)

    def line_quantile(self, level: Tensor) -> Floats:
        return self._general.line_quantile(level)

    def line_draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return self._general.line_draw(rng, size)

    @property
    def tail_index(self) -> Tensor:
        return np.inf

    def exp_moment(self, order: float) -> Floats:
        return self._general.exp_moment(order)
