"""Laws of delays. The predictor is the log of a time scale in years: higher means slower."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.models.claims.posterior import Data, Values
from bayesres.models.claims.regression import Law

_gammaincc = ops.either("gammaincc", special.gammaincc)
_erfc = ops.either("erfc", special.erfc)
_TINY = 1e-300


@dataclass(frozen=True)
class Delay(Law):
    """A continuous delay, given by its cumulative hazard, that is seen in whole ticks.

    A row is open at ``start`` and stays so for ``survived`` years. If ``ends`` is 1 it then ends
    within one ``tick``; otherwise it is censored. Rows of one claim multiply to its likelihood.
    """

    scalars: ClassVar[tuple[str, ...]] = ("shape",)
    pooled: ClassVar[tuple[str, ...]] = ("ends",)

    @abstractmethod
    def _hazard(self, log_time: Tensor, shape: Tensor) -> Tensor:
        """The cumulative hazard at unit scale."""

    @abstractmethod
    def _time(self, hazard: Floats, shape: Tensor) -> Floats:
        """The time at unit scale at which the cumulative hazard gets there."""

    def hazard(self, years: Tensor, predictor: Tensor, values: Values) -> Tensor:
        """The cumulative hazard: minus the log of the chance of lasting that long."""
        return self._hazard(ops.log(ops.maximum(years, 1e-20)) - predictor, values.get("shape"))

    def time(self, hazard: Floats, predictor: Floats, values: Values) -> Floats:
        """The inverse of :meth:`hazard`."""
        with np.errstate(over="ignore"):
            return np.asarray(self._time(hazard, values.get("shape")) * np.exp(predictor))

    def _hazards(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        last = data["start"] + data["survived"]
        times = (data["start"], last, last + data["tick"])
        start, before, after = (self.hazard(time, predictor, values) for time in times)
        return before - start, ops.maximum(after - before, _TINY)

    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        survived, in_tick = self._hazards(predictor, values, data)
        return data["ends"] * ops.log(-ops.expm1(-in_tick)) - survived

    def percentiles(self, predictor: Floats, values: Values, data: Data) -> tuple[Floats, Floats]:
        survived, in_tick = self._hazards(predictor, values, data)
        return -np.expm1(-survived), np.where(data["ends"], -np.expm1(-survived - in_tick), 1.0)


@dataclass(frozen=True)
class Weibull(Delay):
    """Survival ``exp(-(t / scale) ** shape)``."""

    def _hazard(self, log_time: Tensor, shape: Tensor) -> Tensor:
        return ops.exp(shape * log_time)

    def _time(self, hazard: Floats, shape: Tensor) -> Floats:
        return np.asarray(hazard ** (1 / shape))


@dataclass(frozen=True)
class LogNormal(Delay):
    """The scale is the median, and ``1 / shape`` the standard deviation of the log."""

    def _hazard(self, log_time: Tensor, shape: Tensor) -> Tensor:
        z = shape * log_time
        return -ops.log(_erfc(z / np.sqrt(2)) / 2) if ops.symbolic(z) else -special.log_ndtr(-z)

    def _time(self, hazard: Floats, shape: Tensor) -> Floats:
        return np.asarray(np.exp(-special.ndtri_exp(-hazard) / shape))


@dataclass(frozen=True)
class LogLogistic(Delay):
    """Survival ``1 / (1 + (t / scale) ** shape)``."""

    def _hazard(self, log_time: Tensor, shape: Tensor) -> Tensor:
        return ops.softplus(shape * log_time)

    def _time(self, hazard: Floats, shape: Tensor) -> Floats:
        return np.asarray(np.expm1(hazard) ** (1 / shape))


@dataclass(frozen=True)
class Gamma(Delay):
    """The scale is the mean."""

    def _hazard(self, log_time: Tensor, shape: Tensor) -> Tensor:
        return -ops.log(_gammaincc(shape, shape * ops.exp(log_time)) + _TINY)

    def _time(self, hazard: Floats, shape: Tensor) -> Floats:
        return np.asarray(special.gammainccinv(shape, np.exp(-hazard)) / shape)


@dataclass(frozen=True)
class Piecewise(Delay):
    """The constant hazard ``1 / scale``, which a regression lets change with each interval."""

    scalars = ()
    pooled = ("start", "survived", "ends")

    def _hazard(self, log_time: Tensor, shape: Tensor) -> Tensor:
        return ops.exp(log_time)

    def _time(self, hazard: Floats, shape: Tensor) -> Floats:
        return hazard


ParametricDelay = Literal["weibull", "lognormal", "log-logistic", "gamma"]
DELAYS: dict[str, Delay] = {
    "weibull": Weibull(),
    "lognormal": LogNormal(),
    "log-logistic": LogLogistic(),
    "gamma": Gamma(),
    "piecewise": Piecewise(),
}
