"""The Burr XII distribution."""

from dataclasses import dataclass

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.gb2 import GB2
from bayesres.distributions.line import SurvivalLaw


@dataclass(frozen=True, eq=False)
class Burr(SurvivalLaw):
    """Survival ``(1 + y^a)^-q``, at unit scale: the GB2 with p = 1, in closed form.

    The log-logistic distribution has q = 1, and the Lomax a = 1.
    """

    a: Tensor
    q: Tensor = 1.0

    def log_kernel(self, x: Tensor) -> Tensor:
        z = self.a * x
        return z - (1 + self.q) * ops.rough_softplus(z)

    def log_constant(self) -> Tensor:
        return ops.log(self.a * self.q)

    def line_log_survival(self, x: Tensor) -> Tensor:
        return -self.q * ops.softplus(self.a * x)

    def line_inverse_survival(self, log_survival: Tensor) -> Floats:
        hazard = -log_survival / self.q
        return np.asarray((hazard + np.log(-np.expm1(-hazard))) / self.a)

    @property
    def tail_index(self) -> Tensor:
        return self.a * self.q

    def exp_moment(self, order: float) -> Floats:
        return GB2(self.a, 1.0, 1.0, self.q).exp_moment(order)
