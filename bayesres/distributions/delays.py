"""Delays that are observed in whole ticks, such as days or months."""

from dataclasses import dataclass

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size
from bayesres.distributions.line import LogLine


@dataclass(frozen=True, eq=False)
class CensoredDelay(Distribution):
    """The whole ticks that a delay outlasts after ``start``, right-censored at ``limit``.

    A value under the limit ends within the next tick. The log density is linear in a limit
    that is under a tick above the value, so rows can be averaged.
    ``tick`` is in the unit of ``law``.
    """

    law: LogLine
    start: Tensor
    limit: Tensor
    tick: Tensor

    def _hazards(self, value: Tensor) -> tuple[Tensor, Tensor]:
        """The cumulative hazard that was outlasted, and that of the next tick."""
        times = (self.start, self.start + value, self.start + value + 1)
        start, before, after = (self.law.cumulative_hazard(x * self.tick) for x in times)
        return before - start, ops.maximum(after - before, 1e-300)

    def logpdf(self, value: Tensor) -> Tensor:
        survived, in_tick = self._hazards(value)
        return ops.minimum(self.limit - value, 1) * ops.log(-ops.expm1(-in_tick)) - survived

    def percentiles(self, value: Floats) -> tuple[Floats, Floats]:
        """The probabilities of fewer ticks, and of no more."""
        survived, in_tick = self._hazards(value)
        ended = -np.expm1(-survived - in_tick)
        return -np.expm1(-survived), np.where(value < self.limit, ended, 1.0)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        shape = self.shape(size)
        hazard = self.law.cumulative_hazard(self.start * self.tick) + rng.exponential(size=shape)
        limit = np.broadcast_to(self.limit, shape)
        ticks = limit.astype(float)
        # The inverse is slow for some laws, and most delays outlast a short limit.
        ends = hazard < self.law.cumulative_hazard((self.start + limit) * self.tick)
        own = self.mapped(lambda x: np.broadcast_to(x, shape)[ends])
        found = np.ceil(own.law.at_hazard(hazard[ends]) / own.tick) - 1 - own.start
        ticks[ends] = np.clip(found, 0, limit[ends] - 1)
        return ticks


@dataclass(frozen=True, eq=False)
class ReportingDelay(Distribution):
    """A delay in ticks, right-truncated at ``lag``.

    Each of the first ``masses`` ticks has its own hazard, whose logits are the last axis of
    ``first``. Later ones follow ``tail``, in whose unit ``tick`` is.
    """

    tail: LogLine
    first: Tensor
    masses: int
    tick: float
    lag: Tensor = np.inf

    def cumulative_hazard(self, ticks: Tensor) -> Tensor:
        """Minus the log of the probability of at least that many ticks, before truncation."""
        later = self.tail.cumulative_hazard(ops.maximum(ticks, self.masses) * self.tick)
        hazard = later - self.tail.cumulative_hazard(self.masses * self.tick)
        if not self.masses:
            return hazard
        if ticks.ndim == 1:
            return hazard + ops.softplus(self.first) @ ((ticks > self._ticks[:, None]) * 1.0)
        return hazard + (ops.softplus(self.first) * (ticks > self._ticks)).sum(-1, keepdims=True)

    def at_hazard(self, hazard: Floats) -> Floats:
        """The tick in which the cumulative hazard gets there."""
        steps = ops.softplus(self.first).cumsum(axis=-1)
        passed = (steps[..., None, :] <= hazard[..., None]).sum(axis=-1)
        left = np.maximum(hazard - (steps[..., -1:] if self.masses else 0.0), 1e-300)
        time = self.tail.at_hazard(left + self.tail.cumulative_hazard(self.masses * self.tick))
        return np.where(passed < self.masses, passed, np.maximum(time // self.tick, self.masses))

    @property
    def _ticks(self) -> Floats:
        return np.arange(self.masses, dtype=float)

    def _reported(self) -> Tensor:
        return -ops.expm1(-self.cumulative_hazard(self.lag + 1))

    def logpdf(self, value: Tensor) -> Tensor:
        before = self.cumulative_hazard(value)
        in_tick = -ops.expm1(before - self.cumulative_hazard(value + 1))
        return ops.log(in_tick / self._reported()) - before

    def percentiles(self, value: Floats) -> tuple[Floats, Floats]:
        """The probabilities of a shorter delay, and of one no longer."""
        low, high = (-np.expm1(-self.cumulative_hazard(value + more)) for more in (0, 1))
        reported = np.maximum(self._reported(), high)
        return low / reported, high / reported

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        reported = self._reported()
        levels = reported * rng.random(reported.shape if size is None else size)
        return np.minimum(self.at_hazard(-np.log1p(-levels)), np.ceil(self.lag))
