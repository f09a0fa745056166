"""Distributions defined on the real line, for a value itself or for its logarithm."""

from abc import abstractmethod
from dataclasses import dataclass, fields

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import REAL, Distribution, Size
from bayesres.errors import InputError


@dataclass(frozen=True, eq=False)
class Line(Distribution):
    """The law of a real variable X, which a regression takes to be the log of an amount.

    The density is split into a kernel and a constant, so that cells which share their shapes can
    share the gamma functions too.
    """

    support = REAL

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name != "location" and isinstance(value, int | float) and value <= 0:
                raise InputError(f"{type(self).__name__} needs {field.name} > 0, not {value}")

    @abstractmethod
    def log_kernel(self, x: Tensor) -> Tensor:
        """The part of X's log density that depends on ``x``."""

    @abstractmethod
    def log_constant(self) -> Tensor:
        """The rest of X's log density."""

    @abstractmethod
    def line_cdf(self, x: Tensor) -> Floats:
        """P(X <= x)."""

    @abstractmethod
    def line_quantile(self, level: Tensor) -> Floats:
        """The inverse of :meth:`line_cdf`."""

    def line_log_survival(self, x: Tensor) -> Tensor:
        """log P(X > x), which is minus the cumulative hazard."""
        return ops.log1p(-self.line_cdf(x))

    def line_inverse_survival(self, log_survival: Tensor) -> Floats:
        """The inverse of :meth:`line_log_survival`."""
        return self.line_quantile(-np.expm1(log_survival))

    def line_draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Draws of X."""
        return self.line_quantile(rng.uniform(np.finfo(float).tiny, 1, self.shape(size)))

    @property
    def tail_index(self) -> Tensor:
        """exp(X) has moments below this order only."""
        return 0.0

    def exp_moment(self, order: float) -> Floats:
        """E[exp(X) ** order]; infinite from the tail index on."""
        return np.full(self.shape(), np.inf)

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density."""
        return self.log_kernel(value) + self.log_constant()

    def cdf(self, value: Tensor) -> Floats:
        """The probability of a value at or below this one."""
        return self.line_cdf(value)

    def quantile(self, level: Tensor) -> Floats:
        """The inverse of the CDF."""
        return self.line_quantile(level)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Random draws; by default one for each element of the broadcast parameters."""
        return self.line_draw(rng, size)

    def typical(self) -> Tensor:
        """The location."""
        return self.parameters[0]


@dataclass(frozen=True, eq=False)
class LogLine(Line):
    """The law of exp(X). Working in logs keeps the far tails from overflowing."""

    support = (0.0, np.inf)

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density; minus infinity at zero and below."""
        x = ops.log(ops.where(value <= 0, 1.0, value))
        return super().logpdf(x) - ops.where(value <= 0, np.inf, x)

    def cumulative_hazard(self, value: Tensor) -> Tensor:
        """Minus the log of the probability of a greater value."""
        return -self.line_log_survival(ops.log(ops.maximum(value, 1e-20)))

    def at_hazard(self, hazard: Floats) -> Floats:
        """The inverse of :meth:`cumulative_hazard`."""
        with np.errstate(over="ignore", divide="ignore"):
            return np.exp(self.line_inverse_survival(-hazard))

    def percentiles(self, value: Floats) -> tuple[Floats, Floats]:
        """The probabilities of less than the value, and of no more, which here agree."""
        below = self.cdf(value)
        return below, below

    def cdf(self, value: Tensor) -> Floats:
        """The probability of a value at or below this one."""
        with np.errstate(divide="ignore"):
            return self.line_cdf(np.log(np.maximum(value, 0.0)))

    def quantile(self, level: Tensor) -> Floats:
        """The inverse of the CDF."""
        return np.exp(self.line_quantile(level))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Random draws; by default one for each element of the broadcast parameters."""
        return np.exp(self.line_draw(rng, size))

    def moment(self, order: float) -> Floats:
        """The raw moment of that order; infinite where it does not exist."""
        return self.exp_moment(order)

    def mean(self) -> Floats:
        """The mean; infinite where it does not exist."""
        return self.moment(1)

    def variance(self) -> Floats:
        """The variance; infinite where it does not exist."""
        second = self.moment(2)
        return np.asarray(second - np.where(np.isfinite(second), self.mean(), 0.0) ** 2)

    def typical(self) -> Tensor:
        """One."""
        return 1.0


@dataclass(frozen=True, eq=False)
class SurvivalLaw(LogLine):
    """A law whose log survival function and its inverse have closed forms, and give the rest."""

    def line_cdf(self, x: Tensor) -> Tensor:
        return -ops.expm1(self.line_log_survival(x))

    def line_quantile(self, level: Tensor) -> Floats:
        return self.line_inverse_survival(np.log1p(-level))
