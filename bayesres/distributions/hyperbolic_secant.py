"""A skewed hyperbolic secant distribution with an atom at zero, for increments of any sign."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import REAL, Distribution, Size

_tan = ops.either("tan", np.tan)


@dataclass(frozen=True, eq=False)
class HurdleSecant(Distribution):
    """Zero with odds ``zero_odds``, and otherwise an exponentially tilted hyperbolic secant.

    The continuous part has that ``mean`` and ``sd``. It is a linear function of a variable with
    density ``cos(tilt) exp(tilt z) / (2 cosh(pi z / 2))``, whose mean is ``tan(tilt)`` and whose
    skewness is ``2 sin(tilt)``. The density is log-concave, with exponential tails.
    """

    support: ClassVar[tuple[float, float]] = REAL

    mean: Tensor
    sd: Tensor
    tilt: Tensor
    zero_odds: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        """The log probability of a zero, and the log density elsewhere."""
        centre = _tan(self.tilt)
        z = centre + ops.sqrt(1 + centre**2) * (value - self.mean) / self.sd
        density = (self.tilt + np.pi / 2) * z - ops.softplus(np.pi * z) - ops.log(self.sd)
        nonzero = abs(value) > 0
        return ops.where(nonzero, density, ops.log(self.zero_odds)) - ops.log1p(self.zero_odds)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Random draws. The tilted variable is the logit of a beta variable, over pi."""
        values = np.zeros(self.shape(size))
        nonzero = rng.random(values.shape) * (1 + self.zero_odds) < 1
        mean, sd, tilt = (np.broadcast_to(x, values.shape)[nonzero] for x in self.parameters[:3])
        # A gamma variable of shape a is one of shape a + 1 times exp(-exponential / a), which
        # cannot underflow on the log scale.
        shapes = 0.5 + np.multiply.outer([1, -1], tilt / np.pi)
        logs = np.log(rng.standard_gamma(shapes + 1))
        logs -= rng.standard_exponential(shapes.shape) / shapes
        centre = np.tan(tilt)
        values[nonzero] = mean + sd * ((logs[0] - logs[1]) / np.pi - centre) / np.hypot(1, centre)
        return values
