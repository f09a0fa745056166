"""The inverse Gaussian distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Size
from bayesres.distributions.line import LogLine


@dataclass(frozen=True, eq=False)
class InverseGaussian(LogLine):
    """The law with mean ``mu`` and variance ``mu ** 3 / lam``."""

    mu: Tensor
    lam: Tensor

    def log_kernel(self, x: Tensor) -> Tensor:
        return -(x + self.lam * (ops.exp(x) / self.mu - 1) ** 2 * ops.exp(-x)) / 2

    def log_constant(self) -> Tensor:
        return ops.log(self.lam / (2 * np.pi)) / 2

    def line_cdf(self, x: Tensor) -> Floats:
        root, ratio = np.sqrt(self.lam * np.exp(-x)), np.exp(x) / self.mu
        reflected = 2 * self.lam / self.mu + special.log_ndtr(-root * (ratio + 1))
        return np.asarray(special.ndtr(root * (ratio - 1)) + np.exp(reflected))

    def line_quantile(self, level: Tensor) -> Floats:
        from scipy.stats import invgauss

        return np.asarray(np.log(invgauss.ppf(level, self.mu / self.lam, scale=self.lam)))

    def line_draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return np.log(rng.wald(self.mu, self.lam, self.shape(size)))

    @property
    def tail_index(self) -> Tensor:
        return np.inf

    def exp_moment(self, order: float) -> Floats:
        ratio = self.lam / self.mu
        return np.asarray(
            self.mu**order * special.kve(order - 0.5, ratio) / special.kve(0.5, ratio)
        )
