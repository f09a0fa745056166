"""The Weibull distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.line import SurvivalLaw


@dataclass(frozen=True, eq=False)
class Weibull(SurvivalLaw):
    """Survival ``exp(-y^a)``, at unit scale. The exponential distribution has a = 1."""

    a: Tensor = 1.0

    def log_kernel(self, x: Tensor) -> Tensor:
        return self.a * x + self.line_log_survival(x)

    def log_constant(self) -> Tensor:
        return ops.log(self.a)

    def line_log_survival(self, x: Tensor) -> Tensor:
        return -ops.exp(self.a * x)

    def line_inverse_survival(self, log_survival: Tensor) -> Floats:
        return np.asarray(np.log(-log_survival) / self.a)

    @property
    def tail_index(self) -> Tensor:
        return np.inf

    def exp_moment(self, order: float) -> Floats:
        return np.where(order > -self.a, special.gamma(1 + order / self.a), np.inf)
