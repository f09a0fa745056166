"""The power-Pareto distribution, which is defined by its quantile function."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.line import Line

_MAX_STEPS = 40


@dataclass(frozen=True, eq=False)
class PowerPareto(Line):
    """Quantile function ``location + scale u^power (1 - u)^-pareto`` (Dong's equation 3.14).

    The location is the lower bound. Moments exist below the order ``1 / pareto``, and the
    exponential of the variable has none. The density needs the level u of each value, which is
    found by iteration and differentiated implicitly.
    """

    location: Tensor
    scale: Tensor
    power: Tensor
    pareto: Tensor

    @classmethod
    def from_median(cls, median: Tensor, spread: Tensor, power: Tensor, pareto: Tensor) -> Self:
        """Give the median, and as ``spread`` half the quantile function's slope there."""
        gap = spread / (power + pareto)
        return cls(median - gap, gap * 2 ** (power - pareto), power, pareto)

    def log_kernel(self, x: Tensor) -> Tensor:
        inside = x > self.location
        log_excess = ops.log(ops.where(inside, (x - self.location) / self.scale, 1.0))
        logit = self._logit_level(log_excess)
        slope = self.power + (self.pareto - self.power) * ops.sigmoid(logit)
        density = logit - 2 * ops.softplus(logit) - log_excess - ops.log(slope)
        return ops.where(inside, density, -np.inf)

    def log_constant(self) -> Tensor:
        return -ops.log(self.scale)

    def line_cdf(self, x: Tensor) -> Floats:
        excess = np.clip((x - self.location) / self.scale, 1e-300, 1e300)
        return np.where(x <= self.location, 0.0, special.expit(self._logit_level(np.log(excess))))

    def line_quantile(self, level: Tensor) -> Floats:
        with np.errstate(divide="ignore"):
            excess = np.power(level, self.power) / np.power(1 - level, self.pareto)
        return np.asarray(self.location + self.scale * excess)

    def mean(self) -> Floats:
        """The mean; infinite unless ``pareto < 1``."""
        excess = np.where(self.pareto < 1, special.beta(1 + self.power, 1 - self.pareto), np.inf)
        return np.asarray(self.location + self.scale * excess)

    def typical(self) -> Tensor:
        """The median."""
        return self.location + self.scale * 2 ** (self.pareto - self.power)

    def _logit_level(self, log_excess: Tensor) -> Tensor:
        given = log_excess / self.power, self.pareto / self.power
        if ops.symbolic(*given):
            from bayesres.distributions.roots import solved

            return solved(logit_level, _logit_level_slopes, *given)
        if tape := getattr(given[0], "tape", None):
            return tape.apply(logit_level, *given)
        return logit_level(*given)


def logit_level(target: Tensor, ratio: Tensor) -> Tensor:
    """Solve ``t + (ratio - 1) softplus(t) = target`` for t, the logit of the level u."""
    # Halley's method, from the root of the two asymptotes.
    logit = target / (1 + (ratio - 1) * (target > 0))
    for _ in range(_MAX_STEPS):
        tail = np.exp(-np.abs(logit))
        softplus = np.maximum(logit, 0.0) + np.log(1 + tail)
        level = np.maximum(tail, 1.0 * (logit > 0)) / (1 + tail)
        error, slope = logit + (ratio - 1) * softplus - target, 1 + (ratio - 1) * level
        step = error / (slope - error * (ratio - 1) * level * (1 - level) / (2 * slope))
        logit = logit - step
        if not np.any(np.abs(step) > 1e-5):
            break
    return logit


def _logit_level_slopes(logit: Tensor, _: Tensor, ratio: Tensor) -> list[Tensor]:
    """The root's derivatives, by the implicit function theorem."""
    slope = 1 + (ratio - 1) * ops.sigmoid(logit)
    return [1 / slope, -ops.softplus(logit) / slope]
