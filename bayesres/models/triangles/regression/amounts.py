"""The distribution of the amount in a cell, given the parameters: a sign times a size."""

from dataclasses import dataclass

import numpy as np

from bayesres.arrays import Floats, Ints, Tensor
from bayesres.distributions.base import take
from bayesres.distributions.line import Line
from bayesres.models.triangles.regression.signs import Chances

# A log-t draw can overflow. Its log is held here, which is beyond any quantile that is reported.
_LARGEST_LOG = 230.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Amounts:
    """Distributions of money, draw x cell.

    Attributes
    ----------
    positive, negative
        The log location of an amount's size, given its sign.
    noise
        The law of a log size about its location, for each group of cells that share one.
    group
        Each cell's group.
    """

    chances: Chances
    positive: Floats
    negative: Floats
    noise: Line
    group: Ints

    @property
    def tail_index(self) -> float:
        """The order from which some cell, under some draw, has no moments."""
        return float(np.min(self.noise.tail_index, initial=np.inf))

    def logpdf(self, amounts: Floats) -> Floats:
        """The log density of each amount, or the log probability of a zero."""
        logs, residuals = self._logs(amounts)
        size = self._noise.log_kernel(residuals) + take(self.noise.log_constant(), self.group)
        return self.chances.log_of(amounts) + np.where(amounts == 0, 0.0, size - logs)

    def percentile(self, amounts: Floats) -> Floats:
        """The CDF at each amount; at zero, the middle of its jump."""
        negative, zero, positive = self.chances
        smaller = self._noise.line_cdf(self._logs(amounts)[1])
        return np.select(
            [amounts < 0, amounts == 0],
            [negative * (1 - smaller), negative + zero / 2],
            negative + zero + positive * smaller,
        )

    def quantile(self, level: float) -> Floats:
        """The amount that each cell stays at or under with that probability."""
        negative, zero, positive = self.chances
        sign = np.select([level < negative, level <= negative + zero], [-1.0, 0.0], 1.0)
        beyond = np.where(sign < 0, level, 1 - level)
        share = np.where(sign < 0, negative, positive)
        inner = 1 - np.divide(beyond, share, out=np.full_like(share, 0.5), where=sign != 0)
        return self._signed(sign, self._noise.line_quantile(np.maximum(inner, 0.0)))

    def moment(self, order: int) -> Floats:
        """The raw moment of that order. Check :attr:`tail_index` first."""
        sizes = self.chances.positive * np.exp(order * self.positive)
        sizes += self.chances.negative * (-1) ** order * np.exp(order * self.negative)
        return np.asarray(sizes * take(self.noise.exp_moment(order), self.group))

    def draw(self, rng: np.random.Generator) -> Floats:
        """One amount for each draw and cell."""
        return self._signed(self.chances.draw(rng), self._noise.line_draw(rng, self.positive.shape))

    @property
    def _noise(self) -> Line:
        return self.noise.take(self.group)

    def _logs(self, amounts: Floats) -> tuple[Floats, Floats]:
        logs = np.log(np.where(amounts == 0, 1.0, np.abs(amounts)))
        residuals = logs - np.where(amounts < 0, self.negative, self.positive)
        return logs, np.where(amounts == 0, 0.0, residuals)

    def _signed(self, sign: Floats, residuals: Tensor) -> Floats:
        logs = np.where(sign < 0, self.negative, self.positive) + residuals
        return np.asarray(sign * np.exp(np.minimum(logs, _LARGEST_LOG)))
