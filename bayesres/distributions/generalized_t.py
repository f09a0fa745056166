"""The generalized t distribution."""

from dataclasses import dataclass

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Size
from bayesres.distributions.gb2 import GB2, logit_beta_cdf, logit_beta_quantile
from bayesres.distributions.line import Line


@dataclass(frozen=True, eq=False)
class GeneralizedT(Line):
    """Density proportional to ``(1 + |z|^p / q)^-(q + 1/p)`` (McDonald and Newey, 1988).

    Here z is ``(value - location) / scale``. Moments exist below the order ``p q``, and the
    exponential of the variable has none. With p = 2 it is Student's t on 2q degrees of freedom,
    with scale ``scale / sqrt(2)``.
    """

    location: Tensor
    scale: Tensor
    p: Tensor
    q: Tensor

    def log_kernel(self, x: Tensor) -> Tensor:
        # The speck keeps the gradient finite at the centre.
        distance = abs(x - self.location) / self.scale + 1e-300
        power = self.p * ops.log(distance) - ops.log(self.q)
        return -(self.q + 1 / self.p) * ops.softplus(power)

    def log_constant(self) -> Tensor:
        width = ops.log(2 * self.scale) + ops.log(self.q) / self.p
        return ops.log(self.p) - width - ops.betaln(1 / self.p, self.q)

    def line_cdf(self, x: Tensor) -> Tensor:
        z = (x - self.location) / self.scale
        with np.errstate(divide="ignore"):
            tail = logit_beta_cdf(np.log(self.q) - self.p * np.log(abs(z)), self.q, 1 / self.p) / 2
        return np.where(z < 0, tail, 1 - tail)

    def line_quantile(self, level: Tensor) -> Floats:
        logit = logit_beta_quantile(2 * np.minimum(level, 1 - level), self.q, 1 / self.p)
        distance = self.scale * np.exp((np.log(self.q) - logit) / self.p)
        return np.asarray(self.location + np.sign(level - 0.5) * distance)

    def line_draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        shape = self.shape(size)
        distance = self._distance.draw(rng, shape)
        return np.asarray(self.location + rng.choice([-1.0, 1.0], shape) * distance)

    def variance(self) -> Floats:
        """The variance; infinite unless ``p q > 2``."""
        return self._distance.moment(2)

    @property
    def _distance(self) -> GB2:
        return GB2(self.p, self.scale * self.q ** (1 / self.p), 1 / self.p, self.q)
