"""The normal and lognormal distributions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Size
from bayesres.distributions.line import Line, LogLine


@dataclass(frozen=True, eq=False)
class Normal(Line):
    """The normal distribution with that mean and standard deviation."""

    location: Tensor = 0.0
    sd: Tensor = 1.0

    def log_kernel(self, x: Tensor) -> Tensor:
        return -0.5 * ((x - self.location) / self.sd) ** 2

    def log_constant(self) -> Tensor:
        return -ops.log(np.sqrt(2 * np.pi) * self.sd)

    def line_cdf(self, x: Tensor) -> Tensor:
        return ops.erfc((self.location - x) / (np.sqrt(2) * self.sd)) / 2

    def line_quantile(self, level: Tensor) -> Floats:
        return np.asarray(self.location + self.sd * special.ndtri(level))

    def line_log_survival(self, x: Tensor) -> Tensor:
        return ops.log_normal_cdf((self.location - x) / self.sd)

    def line_inverse_survival(self, log_survival: Tensor) -> Floats:
        return np.asarray(self.location - self.sd * special.ndtri_exp(log_survival))

    def line_draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return np.asarray(self.location + self.sd * rng.standard_normal(self.shape(size)))

    @property
    def tail_index(self) -> Tensor:
        return np.inf

    def exp_moment(self, order: float) -> Floats:
        return np.asarray(np.exp(order * self.location + (order * self.sd) ** 2 / 2))

    def variable(self, name: str, **options: Any) -> Tensor:
        """PyMC's own normal variable."""
        import pymc as pm

        return pm.Normal(
            name,
            *(x if ops.symbolic(x) else np.asarray(x, float) for x in self.parameters),
            **options,
        )


@dataclass(frozen=True, eq=False)
class LogNormal(LogLine, Normal):
    """The exponential of a normal with that ``location`` and ``sd``."""

    def variable(self, name: str, **options: Any) -> Tensor:
        """A PyMC variable with this distribution."""
        return Line.variable(self, name, **options)
