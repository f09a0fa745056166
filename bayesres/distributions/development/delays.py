"""Laws of a claim's delays in whole periods, and of its number of payments.

Only the reporting delay is truncated. Every later delay is censored at the valuation date, and an
open claim sums over the states that it may be in.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayesres.arrays import Floats, Ints, Tensor, Values
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size

#: Stands for the log of zero where infinity would spoil a gradient.
LOG_ZERO = -1e30
_TINY = 1e-140  # The product of two such probabilities is still a number.


@dataclass(frozen=True, eq=False)
class Categorical(Distribution):
    """A law on 0, 1, 2, ..., whose probabilities are the last axis of ``exactly``."""

    exactly: Tensor

    @classmethod
    def with_masses(cls, log_tail: Tensor, length: int, logits: Tensor, masses: int) -> Self:
        """Point masses, then a parametric tail (Pigeon, Antonio and Denuit, equation 2).

        Each of the first ``masses`` values has the hazard with that logit. The later ones, given
        that they are reached, have the probabilities ``exp(log_tail)`` up to a constant.
        """
        values, first = np.arange(length), np.arange(masses)[:, None]
        log_tail = log_tail + LOG_ZERO * (values < masses)
        mass = ops.exp(log_tail - log_tail.max(axis=-1, keepdims=True))
        mass = mass / mass.sum(axis=-1, keepdims=True)
        if masses:
            reached = ops.exp(-ops.softplus(logits) @ ((values > first) * 1.0))
            mass = reached * (mass + ops.sigmoid(logits) @ ((values == first) * 1.0))
        return cls(mass + _TINY)

    @cached_property
    def at_least(self) -> Tensor:
        """The probability of each value or more."""
        return ops.cumsum(self.exactly[..., ::-1], axis=-1)[..., ::-1]

    def logpdf(self, value: Tensor) -> Tensor:
        """The log probability."""
        return ops.log(self.exactly[..., value])

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Random draws."""
        return np.asarray(rng.choice(len(self.exactly), size, p=self.exactly / self.exactly.sum()))

    def draw_from(self, draw: Ints, least: Ints | int, rng: np.random.Generator) -> Ints:
        """A value under each of those posterior draws, given that it is at least so much."""
        hazard = self._hazards[draw, least] + rng.exponential(size=len(draw))
        found = np.searchsorted(self._hazards.ravel(), hazard, side="right")
        return np.asarray(found - 1 - draw * self._hazards.shape[1])

    @cached_property
    def _hazards(self) -> Floats:
        # Cumulative hazards stay under 1,000, so the draws' rows line up as one sorted array.
        return np.asarray(1000.0 * np.arange(len(self.exactly))[:, None] - np.log(self.at_least))


@dataclass(frozen=True, eq=False)
class TruncatedDelay(Distribution):
    """A delay, given that it is at most ``limit``."""

    law: Categorical
    limit: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        """The log probability."""
        within = ops.cumsum(self.law.exactly, axis=-1)[..., self.limit]
        return self.law.logpdf(value) - ops.log(within)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Random draws."""
        cdf = self.law.exactly.cumsum()
        return np.asarray(cdf.searchsorted(cdf[self.limit] * rng.random(len(self.limit))))


@dataclass(frozen=True, eq=False)
class FirstEvent(Distribution):
    """The delay for a first payment or, with ``nil_chance``, for a closure without one.

    A value is the delay, censored at the claim's ``age``, then whether it paid, and whether it
    closed unpaid.
    """

    age: Tensor
    payment: Categorical
    nil: Categorical
    nil_chance: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        """The log probability of each row."""
        delay, paid, nil = (value[:, column] for column in range(3))

        def ending(law: Categorical, now: Tensor) -> Tensor:
            return now * law.exactly[..., delay] + (1 - paid - nil) * law.at_least[..., delay + 1]

        pays = (1 - self.nil_chance) * ending(self.payment, paid)
        return ops.log(pays + self.nil_chance * ending(self.nil, nil))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """A row for each claim."""
        count = len(self.age)
        nil = rng.random(count) < self.nil_chance
        delay = np.where(nil, self.nil.draw(rng, count), self.payment.draw(rng, count))
        ended = delay <= self.age
        return np.column_stack([np.minimum(delay, self.age), ended & ~nil, ended & nil])

    def paying_chance(self, draw: Ints, waited: Ints) -> Floats:
        """The probability that a claim ever pays, if it has done neither for that many periods."""
        nil = np.broadcast_to(self.nil_chance, (len(self.payment.exactly), 1))[draw, 0]
        pays = (1 - nil) * self.payment.at_least[draw, waited]
        return np.asarray(pays / (pays + nil * self.nil.at_least[draw, waited]))


class PaymentTimes(NamedTuple):
    """The number of payments after the first, the idle periods between two, and the delay to close.

    A claim's state is its ``count`` of payments and the ``idle`` periods since the last. A class is
    a final number of payments; the last class takes in all larger numbers.
    """

    further: Categorical
    gap: Categorical
    closing: Categorical

    def still_open(self, count: Tensor, idle: Tensor, classes: int) -> tuple[Tensor, Tensor]:
        """The probability of an open state with nothing left to pay; and with more, by class."""
        done = self.further.exactly[..., count - 1] * self.closing.at_least[..., idle + 1]
        numbers = np.arange(1, classes + 1)
        below = (count[:, None] < numbers) * (numbers < classes)
        beyond = self.further.at_least[..., ops.maximum(count, classes - 1)]
        more = self.further.exactly[..., None, :classes] * below
        more = more + beyond[..., None] * (numbers == classes)
        return done, more * self.gap.at_least[..., idle][..., None]

    def log_states(self, count: Tensor, idle: Tensor, is_open: Tensor, classes: int) -> Tensor:
        """Claim x class: the log probability of its state and of ending in that class."""
        done, more = self.still_open(count, idle, classes)
        closed = self.further.exactly[..., count - 1] * self.closing.exactly[..., idle]
        later = np.arange(1, classes + 1) - ops.minimum(count, classes)[:, None]
        chance = ops.where(is_open, done, closed)[..., None] * (abs(later) < 0.5)
        return ops.log(chance + more * is_open[:, None] + 1e-300) + LOG_ZERO * (later < 0)

    def grouped(self, data: Values, classes: int) -> tuple[Tensor, Tensor]:
        """The log-likelihood of the ended delays, and :meth:`log_states` of each open state.

        The data hold how often each law's each value was seen, and the distinct open states.
        """
        pairs = zip(self, self._fields, strict=True)
        ended = sum(ops.log(law.exactly) @ data[name] for law, name in pairs)
        return ended, self.log_states(data["count"], data["idle"], data["count"] > 0, classes)
