"""Distributions of positive amounts that are built from other distributions."""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, Self

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size, take
from bayesres.distributions.counts import Bernoulli
from bayesres.distributions.line import Line, LogLine

_FEWEST_TO_REJECT = 100


@dataclass(frozen=True, eq=False)
class Scaled(LogLine):
    """An amount whose log is ``location`` plus the X of ``law``: a regression's error law."""

    law: Line
    location: Tensor

    def log_kernel(self, x: Tensor) -> Tensor:
        return self.law.log_kernel(x - self.location)

    def log_constant(self) -> Tensor:
        return self.law.log_constant()

    def line_cdf(self, x: Tensor) -> Tensor:
        return self.law.line_cdf(x - self.location)

    def line_quantile(self, level: Tensor) -> Floats:
        return np.asarray(self.location + self.law.line_quantile(level))

    def line_log_survival(self, x: Tensor) -> Tensor:
        return self.law.line_log_survival(x - self.location)

    def line_inverse_survival(self, log_survival: Tensor) -> Floats:
        return np.asarray(self.location + self.law.line_inverse_survival(log_survival))

    def line_draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return np.asarray(self.location + self.law.line_draw(rng, self.shape(size)))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        if not isinstance(self.law, LogLine):
            return super().draw(rng, size)
        return np.asarray(np.exp(self.location) * self.law.draw(rng, self.shape(size)))

    @property
    def tail_index(self) -> Tensor:
        return self.law.tail_index

    def exp_moment(self, order: float) -> Floats:
        return np.asarray(np.exp(order * self.location) * self.law.exp_moment(order))


@dataclass(frozen=True, eq=False)
class Grouped(LogLine):
    """Observations in groups that share a law, whose normalising constant is computed once.

    ``law`` has a last axis of groups, and ``group`` gives each observation's.
    """

    law: Line
    group: Tensor

    def take(self, index: Tensor) -> Self:
        return replace(self, group=self.group[index])

    def shape(self, size: Size = None) -> tuple[int, ...]:
        own = (*self.law.shape()[:-1], len(self.group))
        return np.broadcast_shapes(own, () if size is None else size)

    def log_kernel(self, x: Tensor) -> Tensor:
        return self.law.take(self.group).log_kernel(x)

    def log_constant(self) -> Tensor:
        return take(self.law.log_constant(), self.group)

    def line_cdf(self, x: Tensor) -> Tensor:
        return self.law.take(self.group).line_cdf(x)

    def line_quantile(self, level: Tensor) -> Floats:
        return self.law.take(self.group).line_quantile(level)

    def line_draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return self.law.take(self.group).line_draw(rng, self.shape(size))

    @property
    def tail_index(self) -> Tensor:
        return take(self.law.tail_index, self.group)

    def exp_moment(self, order: float) -> Floats:
        return np.asarray(take(self.law.exp_moment(order), self.group))


@dataclass(frozen=True, eq=False)
class Truncated(LogLine):
    """A law given that the amount is at most 1. The density does not check that bound."""

    law: LogLine

    def log_kernel(self, x: Tensor) -> Tensor:
        return self.law.log_kernel(x)

    def log_constant(self) -> Tensor:
        return self.law.log_constant() - ops.log(self.law.line_cdf(0.0))

    def line_cdf(self, x: Tensor) -> Floats:
        return np.asarray(self.law.line_cdf(np.minimum(x, 0.0)) / self.law.line_cdf(0.0))

    def line_quantile(self, level: Tensor) -> Floats:
        return self.law.line_quantile(level * self.law.line_cdf(0.0))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        shape = self.shape(size)
        amounts = self.law.draw(rng, shape).ravel()
        over = np.flatnonzero(amounts > 1)
        left = self.mapped(lambda x: np.broadcast_to(x, shape).ravel()[over])
        # Inversion is slow, so it is kept for the few draws that rejection sampling leaves.
        for _ in range(3):
            if len(over) < _FEWEST_TO_REJECT:
                break
            amounts[over] = again = left.law.draw(rng, len(over))
            over, left = over[again > 1], left.mapped(itemgetter(again > 1))
        amounts[over] = left.quantile(rng.random(len(over)))
        return amounts.reshape(shape)

    @property
    def tail_index(self) -> Tensor:
        return np.inf


@dataclass(frozen=True, eq=False)
class Spliced(Distribution):
    """The ``bulk`` up to a threshold, or if ``large`` is one the threshold plus an ``excess``."""

    threshold: Tensor
    large: Bernoulli
    bulk: LogLine
    excess: LogLine

    def _sides(self, value: Tensor) -> tuple[Any, Tensor, Tensor]:
        over = exceeds(value, self.threshold)
        return (
            over,
            ops.minimum(value, self.threshold),
            ops.where(over, value - self.threshold, 1.0),
        )

    def logpdf(self, value: Tensor) -> Tensor:
        over, bulk, excess = self._sides(value)
        within = ops.where(over, self.excess.logpdf(excess), self.bulk.logpdf(bulk))
        return self.large.logpdf(over * 1.0) + within

    def percentiles(self, value: Floats) -> tuple[Floats, Floats]:
        """The CDF, twice."""
        over, bulk, excess = self._sides(value)
        low, high = self.large.percentiles(over * 1.0)
        within = np.empty(low.shape)
        for law, amounts, side in ((self.bulk, bulk, ~over), (self.excess, excess, over)):
            within[..., side] = law.take(np.flatnonzero(side)).cdf(amounts[side])
        below = low + (high - low) * within
        return below, below

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        shape = self.shape(size)
        above = self.threshold + self.excess.draw(rng, shape)
        return np.where(self.large.draw(rng, shape), above, self.bulk.draw(rng, shape))


@dataclass(frozen=True, eq=False)
class Inflated(Distribution):
    """An amount of any law, multiplied by a price index."""

    law: Any
    price: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        return self.law.logpdf(value / self.price) - ops.log(self.price)

    def percentiles(self, value: Floats) -> Any:
        """The CDF, twice."""
        return self.law.percentiles(value / self.price)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return np.asarray(self.law.draw(rng, self.shape(size)) * self.price)


def exceeds(amounts: Tensor, threshold: Tensor) -> Tensor:
    """Which amounts are over a threshold, by more than a change of currency unit could cause."""
    return amounts > threshold * (1 + 5e-10)
