"""Laws of amounts above one, as link ratios often are, and the generalized Pareto."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.line import Line, LogLine


@dataclass(frozen=True, eq=False)
class _BySurvival(LogLine):
    def line_cdf(self, x: Tensor) -> Tensor:
        return -ops.expm1(self.line_log_survival(x))

    def line_quantile(self, level: Tensor) -> Floats:
        return self.line_inverse_survival(np.log1p(-level))


@dataclass(frozen=True, eq=False)
class OfAmount(_BySurvival):
    """The law of an increasing function of an amount with that ``law``."""

    law: Line

    @abstractmethod
    def inner(self, x: Tensor) -> Tensor:
        """The log of the inner amount, from the log of this one."""

    def log_constant(self) -> Tensor:
        return self.law.log_constant()

    def line_log_survival(self, x: Tensor) -> Tensor:
        return self.law.line_log_survival(self.inner(x))


@dataclass(frozen=True, eq=False)
class Shifted(OfAmount):
    """One plus the amount."""

    def inner(self, x: Tensor) -> Tensor:
        return x + ops.log(-ops.expm1(-x))

    def log_kernel(self, x: Tensor) -> Tensor:
        return self.law.log_kernel(inner := self.inner(x)) + (x - inner)

    def line_inverse_survival(self, log_survival: Tensor) -> Floats:
        return np.asarray(ops.softplus(self.law.line_inverse_survival(log_survival)))

    @property
    def tail_index(self) -> Tensor:
        return self.law.tail_index


@dataclass(frozen=True, eq=False)
class Exponentiated(OfAmount):
    """The exponential of an amount whose density decays at that ``rate``, as a gamma's does."""

    rate: Tensor

    def inner(self, x: Tensor) -> Tensor:
        return ops.log(x)

    def log_kernel(self, x: Tensor) -> Tensor:
        return self.law.log_kernel(inner := self.inner(x)) - inner

    def line_inverse_survival(self, log_survival: Tensor) -> Floats:
        return np.exp(self.law.line_inverse_survival(log_survival))

    @property
    def tail_index(self) -> Tensor:
        return self.rate


@dataclass(frozen=True, eq=False)
class GeneralizedPareto(_BySurvival):
    """Survival ``(1 + index y) ** (-1 / index)``, which is bounded if the index is negative."""

    index: Tensor

    def line_log_survival(self, x: Tensor) -> Tensor:
        return -ops.log1p(ops.maximum(self.index * ops.exp(x), 1e-12 - 1)) / self.index

    def log_kernel(self, x: Tensor) -> Tensor:
        # A finite penalty beyond the bound lets the search for the mode find its way back.
        outside = self.index * ops.exp(x) <= -1
        return x + (1 + self.index) * self.line_log_survival(x) - 1e4 * outside

    def log_constant(self) -> Tensor:
        return 0.0

    def line_inverse_survival(self, log_survival: Tensor) -> Floats:
        return np.asarray(np.log(np.expm1(-self.index * log_survival) / self.index))

    @property
    def tail_index(self) -> Tensor:
        return reciprocal(self.index)


def reciprocal(values: Floats) -> Floats:
    """A tail index from its inverse: infinite unless that is positive."""
    index = np.full(np.shape(values), np.inf)
    return np.asarray(np.divide(1, values, out=index, where=values > 0))
