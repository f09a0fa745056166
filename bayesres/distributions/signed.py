"""Amounts that may be negative, zero or positive."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import REAL, Distribution, Size
from bayesres.distributions.line import Line

# A log-t draw can overflow. Its log is held here, which is beyond any quantile that is reported.
_MAX_LOG = 230.0


@dataclass(frozen=True, eq=False)
class Signs(Distribution):
    """The sign of an amount, from the log odds of zero, and of negative given not zero."""

    zero: Tensor = -np.inf
    negative: Tensor = -np.inf

    def logpdf(self, value: Tensor) -> Tensor:
        """The log probability of each value's sign."""
        side = ops.where(value < 0, ops.softplus(-self.negative), ops.softplus(self.negative))
        return -ops.where(abs(value) > 0, ops.softplus(self.zero) + side, ops.softplus(-self.zero))

    def probabilities(self) -> tuple[Floats, Floats, Floats]:
        """The probabilities of negative, zero and positive."""
        nonzero = special.expit(-self.zero)
        negative, positive = special.expit(self.negative), special.expit(-self.negative)
        return nonzero * negative, special.expit(self.zero), nonzero * positive

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Draws of -1, 0 or 1."""
        (negative, zero, _), level = self.probabilities(), rng.random(self.shape(size))
        return np.where(level < negative, -1.0, level >= negative + zero)


@dataclass(frozen=True, eq=False)
class Signed(Distribution):
    """A sign times a size whose log is a location plus ``noise``.

    The location is ``positive`` or ``negative``, according to the sign.
    """

    support = REAL

    signs: Signs
    positive: Tensor
    negative: Tensor
    noise: Line

    @property
    def tail_index(self) -> float:
        """The order from which some amount has no moments."""
        return float(np.min(self.noise.tail_index, initial=np.inf))

    def residuals(self, value: Tensor) -> Tensor:
        """The log size less its location; zero for a zero."""
        return ops.where(abs(value) > 0, _log_size(value) - self._location(value), 0.0)

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density of each amount, or the log probability of a zero."""
        size = self.noise.log_kernel(self.residuals(value)) + self.noise.log_constant()
        return self.signs.logpdf(value) + ops.where(abs(value) > 0, size - _log_size(value), 0.0)

    def percentile(self, value: Floats) -> Floats:
        """The CDF at each amount; at zero, the middle of its jump."""
        negative, zero, positive = self.signs.probabilities()
        smaller = self.noise.line_cdf(self.residuals(value))
        return np.select(
            [value < 0, value == 0],
            [negative * (1 - smaller), negative + zero / 2],
            negative + zero + positive * smaller,
        )

    def quantile(self, level: float) -> Floats:
        """The inverse of the CDF."""
        negative, zero, positive = self.signs.probabilities()
        sign = np.where(level < negative, -1.0, level > negative + zero)
        with np.errstate(divide="ignore"):
            beyond = np.where(sign < 0, level / negative, (1 - level) / positive)
        inner = np.where(sign == 0, 0.5, np.maximum(1 - beyond, 0.0))
        return self._amount(sign, self.noise.line_quantile(inner))

    def moment(self, order: int) -> Floats:
        """The raw moment of that order, which must be under :attr:`tail_index`."""
        negative, _, positive = self.signs.probabilities()
        sizes = positive * np.exp(order * self.positive)
        sizes += negative * (-1) ** order * np.exp(order * self.negative)
        return np.asarray(sizes * self.noise.exp_moment(order))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        shape = self.shape(size)
        return self._amount(self.signs.draw(rng, shape), self.noise.line_draw(rng, shape))

    def _location(self, sign: Tensor) -> Tensor:
        return ops.where(sign < 0, self.negative, self.positive)

    def _amount(self, sign: Floats, residuals: Floats) -> Floats:
        return np.asarray(sign * np.exp(np.minimum(self._location(sign) + residuals, _MAX_LOG)))


@dataclass(frozen=True, eq=False)
class WithRecoveries(Distribution):
    """A ``payment``, or where the sign is negative an exponential recovery with that mean.

    The payment may have zeros of its own where the signs allow none.
    """

    support = REAL

    signs: Signs
    payment: Distribution
    recovery: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density of each amount, or the log probability of a zero."""
        hurdle = (abs(value) <= 0) & (self.signs.zero > -np.inf)
        recovered = value / self.recovery - ops.log(self.recovery)
        size = ops.where(value < 0, recovered, self.payment.logpdf(abs(value)))
        sign = ops.where(hurdle | (value < 0), value, 1.0)
        return self.signs.logpdf(sign) + ops.where(hurdle, 0.0, size)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        shape = self.shape(size)
        sign, recovered = self.signs.draw(rng, shape), rng.exponential(self.recovery, shape)
        return sign * np.where(sign < 0, recovered, self.payment.draw(rng, shape))


def _log_size(value: Tensor) -> Tensor:
    return ops.log(ops.where(abs(value) > 0, abs(value), 1.0))
