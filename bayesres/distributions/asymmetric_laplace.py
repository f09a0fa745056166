"""The asymmetric Laplace distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.line import Line
from bayesres.errors import InputError


@dataclass(frozen=True, eq=False)
class AsymmetricLaplace(Line):
    """Density ``p (1 - p) / scale * exp(-z (p - [z < 0]))`` (Yu and Moyeed, 2001).

    Here z is ``(value - location) / scale``. The location is both the mode and the quantile at
    level ``p``, so maximising the likelihood over it minimises quantile regression's check loss.
    """

    location: Tensor
    scale: Tensor
    p: Tensor

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.p, int | float) and self.p >= 1:
            raise InputError(f"AsymmetricLaplace needs p < 1, not {self.p}")

    def log_kernel(self, x: Tensor) -> Tensor:
        z = (x - self.location) / self.scale
        return -z * ops.where(z < 0, self.p - 1, self.p)

    def log_constant(self) -> Tensor:
        return ops.log(self.p * (1 - self.p) / self.scale)

    def line_cdf(self, x: Tensor) -> Floats:
        decay = np.exp(self.log_kernel(x))
        return np.asarray(np.where(x < self.location, self.p * decay, 1 - (1 - self.p) * decay))

    def line_quantile(self, level: Tensor) -> Floats:
        with np.errstate(divide="ignore"):
            below = np.log(level / self.p) / (1 - self.p)
            above = -np.log((1 - level) / (1 - self.p)) / self.p
        return np.asarray(self.location + self.scale * np.where(level < self.p, below, above))

    @property
    def tail_index(self) -> Tensor:
        return self.p / self.scale

    def exp_moment(self, order: float) -> Floats:
        p, shift = self.p, order * self.scale
        room = np.maximum((p - shift) * (1 - p + shift), 0.0)
        with np.errstate(divide="ignore"):
            return np.asarray(np.exp(order * self.location) * p * (1 - p) / room)

    def conditional_deviances(self, value: Floats) -> tuple[float, float]:
        """The mean deviance and the deviance at the mean, given the mixing variables.

        The law is a scale mixture of uniforms: given u ~ gamma(2, 1), a value is uniform from
        ``location - u scale / (1 - p)`` to ``location + u scale / p``. Given the value, u is the
        check loss plus a standard exponential. ``value`` and the parameters are draw x observation.
        """
        loss = np.maximum(-self.log_kernel(value), 1e-300)
        near = np.minimum(loss, 500.0)
        mean_log_u = np.log(loss) + np.exp(near) * special.exp1(near) * near / loss
        mean = 2 * (mean_log_u - self.log_constant()).mean(axis=0).sum()
        scale, p = (np.broadcast_to(x, loss.shape).mean(axis=0) for x in (self.scale, self.p))
        at_mean = 2 * np.log((loss.mean(axis=0) + 1) * scale / (p * (1 - p))).sum()
        return float(mean), float(at_mean)

    def mean(self) -> Tensor:
        """The mean."""
        return self.location + self.scale * (1 - 2 * self.p) / (self.p * (1 - self.p))

    def variance(self) -> Tensor:
        """The variance."""
        return self.scale**2 * (1 / self.p**2 + 1 / (1 - self.p) ** 2)

    def skewness(self) -> Tensor:
        """The skewness, which is negative for p above one half."""
        p = self.p
        return 2 * ((1 - p) ** 3 - p**3) / ((1 - p) ** 2 + p**2) ** 1.5
