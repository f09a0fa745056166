"""Baseline hazards. A higher predictor means a quicker closure."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.models.claims.delays import DELAYS, Delay
from bayesres.models.claims.posterior import Values

BaselineName = Literal["exponential", "weibull", "spline", "piecewise", "log-logistic", "lognormal"]

_LAWS = DELAYS | {"exponential": DELAYS["piecewise"]}


@dataclass(frozen=True)
class Baseline(ABC):
    """A cumulative hazard, given the frailty 1."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, tuple[str, ...] | None]:
        """The labels of its parameters by role; None for a scalar."""

    def columns(self, times: Floats) -> Floats:
        """All that :meth:`cumulative` needs to know of the times."""
        return times

    @abstractmethod
    def cumulative(self, columns: Tensor, predictor: Tensor, values: Values) -> Tensor:
        """Draw x time, in NumPy or PyTensor."""

    @abstractmethod
    def each(self, times: Floats, predictor: Floats, values: Values) -> Floats:
        """The same where each time has its own row of ``values``."""


@dataclass(frozen=True)
class Parametric(Baseline):
    """The predictor multiplies the hazard if it is ``proportional``, and else the clock's speed."""

    law: Delay
    proportional: bool

    @property
    def parameters(self) -> dict[str, tuple[str, ...] | None]:
        return dict.fromkeys(self.law.roles)

    def cumulative(self, columns: Tensor, predictor: Tensor, values: Values) -> Tensor:
        scale = -predictor / values.get("shape", 1.0) if self.proportional else -predictor
        # At a small shape the law's floor on times would leave a hazard at time 0.
        return self.law.hazard(columns, scale, values) * (columns > 0)

    def each(self, times: Floats, predictor: Floats, values: Values) -> Floats:
        own = {role: values[role][:, 0] for role in self.law.roles}
        return np.asarray(self.cumulative(times, predictor, own))


@dataclass(frozen=True)
class Spline(Baseline):
    """A positive mix of M-splines (Ramsay, 1988), constant after the last edge.

    The splines are scaled to add up to 1, and the logs of their weights follow a random walk, so
    the prior centres on a constant hazard. Degree 0 is the piecewise constant hazard.
    """

    degree: int
    edges: tuple[float, ...] = field(compare=False)

    @cached_property
    def _knots(self) -> Floats:
        return np.pad(self.edges, self.degree, mode="edge")

    @cached_property
    def _integrals(self) -> Any:
        from scipy.interpolate import BSpline

        count = len(self._knots) - self.degree - 1
        return BSpline(self._knots, np.eye(count), self.degree).antiderivative()

    @property
    def parameters(self) -> dict[str, tuple[str, ...] | None]:
        starts = self._knots[1 : -self.degree - 1]
        return {"age": tuple(f"{k}: from {x:.3g}" for k, x in enumerate(starts, 1))}

    def columns(self, times: Floats) -> Floats:
        distinct, position = np.unique(times, return_inverse=True)
        basis = self._integrals(np.minimum(distinct, self.edges[-1]))
        basis[:, -1] += np.maximum(distinct - self.edges[-1], 0)
        return np.asarray(basis[position])

    def cumulative(self, columns: Tensor, predictor: Tensor, values: Values) -> Tensor:
        weights = ops.exp(ops.cumsum(values["age"], axis=-1))
        return ops.exp(predictor) * (columns[:, 0] + weights @ columns[:, 1:].T)

    def each(self, times: Floats, predictor: Floats, values: Values) -> Floats:
        basis, weights = self.columns(times), np.exp(values["age"].cumsum(axis=1))
        return np.asarray(np.exp(predictor) * (basis[:, 0] + (weights * basis[:, 1:]).sum(axis=1)))


def baseline(name: BaselineName, knots: int | None, events: Floats) -> Baseline:
    """The baseline of that name. A spline's inner knots are quantiles of the event times."""
    if name not in ("spline", "piecewise"):
        return Parametric(_LAWS[name], name in ("exponential", "weibull"))
    degree = 3 if name == "spline" else 0
    knots = knots or int(np.clip(len(events) // 40, 1, 5 if degree else 9))
    # The slowest events are left to tell the constant hazard of the tail.
    edges = np.quantile(events, np.linspace(0, 0.975, knots + 2)[1:], method="lower")
    edges = np.unique(np.append(0.0, edges))
    return Spline(degree, tuple(np.append(edges, 2 * edges[-1]) if len(edges) < 3 else edges))
