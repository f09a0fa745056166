"""The asymmetric Laplace distribution."""

from dataclasses import dataclass

import numpy as np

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
