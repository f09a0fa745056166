"""Laws of a first payment or a link ratio.

Each is a law of a positive ``x``, written for its log, and a link that says what ``x`` is: the
amount itself, its excess over one, or its log. ``level`` is the log of a scale.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.models.claims.posterior import Values

_gammaincc = ops.either("gammaincc", special.gammaincc)
_erfc = ops.either("erfc", special.erfc)


def reciprocal(heaviness: Floats) -> Floats:
    """A tail index from its inverse: infinite unless that is positive."""
    index: Floats = np.divide(
        1, heaviness, out=np.full(heaviness.shape, np.inf), where=heaviness > 0
    )
    return index


def _softplus(z: Tensor) -> Tensor:
    # Ten times as fast in NumPy as logaddexp.
    return ops.softplus(z) if ops.symbolic(z) else np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))


@dataclass(frozen=True)
class Family(ABC):
    """The law of ``z = log x - level``."""

    roles: ClassVar[tuple[str, ...]] = ("shape",)
    #: Whether its survival function costs so much that it pays to interpolate.
    slow: ClassVar[bool] = False

    @abstractmethod
    def log_density(self, z: Tensor, own: Values) -> Tensor:
        """The log density of ``z``."""

    @abstractmethod
    def survival(self, z: Tensor, own: Values) -> Tensor:
        """The chance of more."""

    @abstractmethod
    def inverse(self, survival: Floats, own: Values) -> Floats:
        """The ``z`` with that chance of more."""

    def tail_index(self, own: Values) -> Tensor:
        """The moments of ``x`` exist below this order."""
        return np.inf


class _LogNormal(Family):
    def log_density(self, z: Tensor, own: Values) -> Tensor:
        return ops.log(own["shape"] / np.sqrt(2 * np.pi)) - (own["shape"] * z) ** 2 / 2

    def survival(self, z: Tensor, own: Values) -> Tensor:
        return _erfc(own["shape"] / np.sqrt(2) * z) / 2

    def inverse(self, survival: Floats, own: Values) -> Floats:
        return np.asarray(-special.ndtri(survival) / own["shape"])


class _Gamma(Family):
    slow = True

    def log_density(self, z: Tensor, own: Values) -> Tensor:
        shape = own["shape"]
        return shape * (z - ops.exp(z)) + (shape * ops.log(shape) - ops.gammaln(shape))

    def survival(self, z: Tensor, own: Values) -> Tensor:
        return _gammaincc(own["shape"], own["shape"] * ops.exp(z))

    def inverse(self, survival: Floats, own: Values) -> Floats:
        return np.asarray(np.log(special.gammainccinv(own["shape"], survival) / own["shape"]))


class _Weibull(Family):
    def log_density(self, z: Tensor, own: Values) -> Tensor:
        power = own.get("shape", 1.0) * z
        return ops.log(own.get("shape", 1.0)) + power - ops.exp(power)

    def survival(self, z: Tensor, own: Values) -> Tensor:
        return ops.exp(-ops.exp(own.get("shape", 1.0) * z))

    def inverse(self, survival: Floats, own: Values) -> Floats:
        return np.asarray(np.log(-np.log(survival)) / own.get("shape", 1.0))


class _Exponential(_Weibull):
    roles = ()


class _Burr(Family):
    """Survival ``(1 + x ** shape / k) ** -k`` with ``k = tail / shape``: a Weibull as k grows."""

    roles: ClassVar[tuple[str, ...]] = ("shape", "tail")

    def _parts(self, own: Values) -> tuple[Tensor, Tensor]:
        shape = own.get("shape", 1.0)
        return shape, self.tail_index(own) / shape

    def log_density(self, z: Tensor, own: Values) -> Tensor:
        shape, k = self._parts(own)
        return ops.log(shape) + shape * z - (k + 1) * _softplus(shape * z - ops.log(k))

    def survival(self, z: Tensor, own: Values) -> Tensor:
        shape, k = self._parts(own)
        return ops.exp(-k * _softplus(shape * z - ops.log(k)))

    def inverse(self, survival: Floats, own: Values) -> Floats:
        shape, k = self._parts(own)
        hazard = -np.log(survival) / k
        return np.asarray((hazard + np.log(-np.expm1(-hazard) * k)) / shape)

    def tail_index(self, own: Values) -> Tensor:
        return own["tail" if "tail" in self.roles else "shape"]


class _LogLogistic(_Burr):
    roles = ("shape",)


class _Lomax(_Burr):
    roles = ("tail",)


class _GeneralizedPareto(Family):
    """Survival ``(1 + index x) ** (-1 / index)``, which is bounded if the index is negative."""

    roles = ("index",)

    def _hazard(self, z: Tensor, own: Values) -> Tensor:
        return ops.log1p(ops.maximum(own["index"] * ops.exp(z), 1e-12 - 1)) / own["index"]

    def log_density(self, z: Tensor, own: Values) -> Tensor:
        outside = own["index"] * ops.exp(z) <= -1
        return z - (1 + own["index"]) * self._hazard(z, own) - 1e4 * outside

    def survival(self, z: Tensor, own: Values) -> Tensor:
        return ops.exp(-self._hazard(z, own))

    def inverse(self, survival: Floats, own: Values) -> Floats:
        return np.asarray(np.log(np.expm1(-own["index"] * np.log(survival)) / own["index"]))

    def tail_index(self, own: Values) -> Tensor:
        return reciprocal(own["index"])


@dataclass(frozen=True)
class Margin:
    """A family and its link. All links but the plain one need amounts above one."""

    family: Family
    link: Literal["plain", "excess", "log"] = "plain"

    @property
    def roles(self) -> tuple[str, ...]:
        """Its parameters."""
        return ("level", *self.family.roles)

    def linked(self, logs: Floats) -> tuple[Floats, Floats]:
        """``log x`` from the logs of the amounts, and the log of the one's slope in the other."""
        if self.link == "plain":
            return logs, np.zeros_like(logs)
        if self.link == "log":
            return np.log(logs), -np.log(logs)
        share = np.log(-np.expm1(-logs))
        return logs + share, -share

    def unlinked(self, linked: Floats) -> Floats:
        """The logs of the amounts, from ``log x``."""
        return {"plain": np.asarray, "log": np.exp, "excess": _softplus}[self.link](linked)  # type: ignore[operator, no-any-return]

    def tail_index(self, own: Values) -> Floats:
        """For each draw, the order below which the amount's moments exist."""
        if self.link == "log":
            return np.asarray(own.get("shape", 1.0) * np.exp(-own["level"]))
        return np.broadcast_to(self.family.tail_index(own), own["level"].shape)


_PLAIN = {
    "lognormal": _LogNormal(),
    "gamma": _Gamma(),
    "weibull": _Weibull(),
    "pareto-2": _Lomax(),
    "generalized-pareto": _GeneralizedPareto(),
    "burr": _Burr(),
    "log-logistic": _LogLogistic(),
}
MARGINS = {
    **{name: Margin(family) for name, family in _PLAIN.items()},
    "pareto-1": Margin(_Exponential(), "log"),
    "log-gamma": Margin(_Gamma(), "log"),
    **{f"shifted-{name}": Margin(family, "excess") for name, family in _PLAIN.items()},
}
