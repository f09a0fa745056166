"""Clustered durations with a shared gamma frailty integrated out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size

# An exact time is an event within this share of it: the chance over the width is the density.
_INSTANT = 1e-7


class SplineHazard(NamedTuple):
    """``exp(eta)`` times a positive mix of splines, and constant after the last edge.

    Attributes
    ----------
    steps
        The differences between the log weights of successive splines; the first weight is 1.
    coefficients
        (Power x piece) x spline: each spline's integral as a polynomial on each piece.
    """

    eta: Tensor
    steps: Tensor
    edges: Floats
    coefficients: Floats

    def cumulative_hazard(self, time: Tensor) -> Tensor:
        """At a vector of times that all draws share, or at a column with one for each draw."""
        within = ops.minimum(ops.maximum(time[..., None] - self.edges[:-1], 0), np.diff(self.edges))
        powers = [within]
        while len(powers) * (len(self.edges) - 1) < len(self.coefficients):
            powers.append(powers[-1] * within)
        last = np.eye(self.coefficients.shape[1])[-1]
        basis = ops.concatenate(*powers) @ self.coefficients
        basis = basis + ops.maximum(time[..., None] - self.edges[-1], 0) * last
        weights = ops.exp(ops.concatenate(np.zeros(1), ops.cumsum(self.steps, axis=-1)))
        mixed = weights @ basis.T if time.ndim == 1 else (weights[:, None] * basis).sum(axis=-1)
        return ops.exp(self.eta) * mixed


class ConditionalHazard(NamedTuple):
    """The hazard at frailty 1 under which the *marginal* hazard is ``baseline``'s."""

    baseline: Any
    variance: Tensor

    def cumulative_hazard(self, time: Tensor) -> Tensor:
        """``(exp(v H) - 1) / v``, for the baseline's cumulative hazard H and the variance v."""
        exponent = self.variance * self.baseline.cumulative_hazard(time)
        return ops.expm1(ops.minimum(exponent, 300.0)) / self.variance


@dataclass(frozen=True, eq=False)
class SharedGammaFrailty(Distribution):
    """Durations whose hazards share, within a cluster, a gamma multiplier with mean 1.

    With d events and the summed cumulative hazard H, a cluster's likelihood is

        product of its events' hazards x product over j < d of (1 + j v) x (1 + v H) ** -(1/v + d)

    where v is the ``variance`` (Yanez, section 3.4.3). A value is cluster x spell: the time
    survived from ``start``, which is censored if it equals ``limit``. Padding has the limit 0.
    An event in whole ticks takes the hazard of its tick, and is at risk for half of it.

    Attributes
    ----------
    hazard
        Has each spell's ``cumulative_hazard`` at frailty 1, in units of ``1 / scale`` of a value.
    variance
        None for independent durations.
    start, limit
        For each spell, cluster after cluster.
    spells
        The most spells in a cluster.
    exact
        Whether times are exact, and not whole ticks.
    members
        If given, a value lists only the distinct spells, and this is cluster x position among them.
    """

    hazard: Any
    variance: Tensor | None
    start: Tensor
    limit: Tensor
    scale: Tensor
    spells: int
    exact: bool = False
    members: Tensor | None = None

    def _cumulative(self, time: Tensor) -> Tensor:
        # At a small shape a law's floor on times would leave a hazard at time 0.
        return self.hazard.cumulative_hazard(time * self.scale) * (time > 0)

    def by_spell(self, value: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The cumulative hazard survived, that of the event's tick, its width, and the events."""
        end, event = self.start + value.ravel(), (value.ravel() < self.limit) * 1.0
        width = _INSTANT * end + 1e-300 if self.exact else 1.0
        start, before, after = map(self._cumulative, (self.start, end, end + width * event))
        return before - start, ops.maximum(after - before, 1e-300), width, event

    def by_cluster(self, by_spell: Tensor) -> Tensor:
        """Each cluster's sum over its spells."""
        if self.members is not None:
            return ops.gather(by_spell, self.members.T).sum(axis=-2)
        grouped = by_spell.reshape((*tuple(by_spell.shape)[:-1], -1, self.spells))
        return grouped @ np.ones(self.spells)

    def logpdf(self, value: Tensor) -> Tensor:
        survived, in_tick, width, event = self.by_spell(value)
        exposure = self.by_cluster(survived + in_tick / 2)
        hazards = self.by_cluster(event * (ops.log(in_tick) - ops.log(width)))
        if (v := self.variance) is None:
            return hazards - exposure
        events = self.by_cluster(event).astype("int64")
        products = ops.cumsum(ops.log1p(v * np.arange(-1, self.spells).clip(0)), axis=-1)
        return hazards + ops.gather(products, events) - (1 / v + events) * ops.log1p(v * exposure)

    def posterior_frailty(self, value: Floats) -> tuple[Floats, Floats]:
        """The gamma shape and rate of each cluster's frailty, given its durations."""
        assert self.variance is not None
        survived, in_tick, _, event = self.by_spell(value)
        prior = 1 / self.variance
        return prior + self.by_cluster(event), prior + self.by_cluster(survived + in_tick / 2)

    def survival(self, hazard: Floats) -> Floats:
        """The probability of outlasting a cumulative hazard, averaged over the frailty."""
        if (v := self.variance) is None:
            return np.exp(-hazard)
        return np.asarray((1 + v * hazard) ** (-1 / v))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Each spell given that it is at risk, by bisection on its cumulative hazard."""
        shape = (len(self.start) // self.spells, self.spells)
        frailty = np.ones(1)
        if (v := self.variance) is not None:
            frailty = rng.gamma(1 / v, v, shape[0]).repeat(self.spells) + 1e-300
        target = self._cumulative(self.start) + rng.exponential(size=len(self.start)) / frailty
        low, high = np.zeros(len(target)), self.limit * 1.0
        ends = target < self._cumulative(self.start + high)
        for _ in range(30):
            middle = (low + high) / 2
            passed = target < self._cumulative(self.start + middle)
            low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        return np.where(ends, low if self.exact else np.floor(low), self.limit).reshape(shape)
