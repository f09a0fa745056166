"""The skew normal distribution."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import normal_table, ops
from bayesres.distributions.base import REAL, Distribution, Size

# On this many points a table is quicker than SciPy.
_MANY = 1000
_HALF_NORMAL_MEAN = np.sqrt(2 / np.pi)
# The largest ratio of a skew normal's shift in mean to its standard deviation.
_MOST_SHIFT = np.sqrt(2 / (np.pi - 2))
#: The half-normal's skewness, which no skew normal reaches.
MOST_SKEWNESS = (4 - np.pi) / 2 * _MOST_SHIFT**3


@dataclass(frozen=True, eq=False)
class SkewNormal(Distribution):
    """Azzalini's (1985) density ``2 phi(z) Phi(shape z) / scale``, with ``z`` standardised."""

    support = REAL

    location: Tensor
    scale: Tensor
    shape_parameter: Tensor

    @classmethod
    def from_moments(cls, mean: Tensor, sd: Tensor, skewness: Tensor) -> Self:
        """The skew normal with those moments. The skewness must lie within 0.9952 of zero."""
        shift = _MOST_SHIFT * skewness / MOST_SKEWNESS
        shift = shift / ((skewness / MOST_SKEWNESS) ** 2 + 1e-30) ** (1 / 3)
        stretch = ops.sqrt(1 + shift**2)
        lean = shift / (stretch * _HALF_NORMAL_MEAN)
        shape = lean / ops.sqrt(ops.maximum(1 - lean**2, 1e-12))
        return cls(mean - sd * shift, sd * stretch, shape)

    def logpdf(self, value: Tensor) -> Tensor:
        z = (value - self.location) / self.scale
        constant = ops.log(_HALF_NORMAL_MEAN / self.scale)
        tilt = self.shape_parameter * z
        tabled = isinstance(tilt, np.ndarray) and tilt.size >= _MANY
        return constant - z * z / 2 + (normal_table.log_cdf if tabled else ops.log_normal_cdf)(tilt)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        folded, plain = rng.standard_normal((2, *self.shape(size)))
        z = (self.shape_parameter * np.abs(folded) + plain) / np.hypot(1, self.shape_parameter)
        return np.asarray(self.location + self.scale * z)

    def typical(self) -> Tensor:
        return self.location
