"""The likelihood of a mixture of regressions on log size, with the labels summed out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import gb2, ops
from bayesres.models.claims.posterior import Data, Values
from bayesres.models.claims.sizes import SIZES, Size

# The temporaries of so many rows stay in the processor's cache.
_PIECE = 32_768


def _pieces(data: Data) -> list[Data]:
    firsts = range(0, len(data["log"]), _PIECE)
    return [{name: x[first : first + _PIECE] for name, x in data.items()} for first in firsts]


@dataclass(frozen=True)
class Components:
    """So many components of one family, each with its own effects of so many columns.

    A component's weight is its ``mass`` over the sum of the masses. Its other parameters are those
    of :mod:`~bayesres.models.claims.sizes`.
    """

    family: str
    count: int
    columns: int

    @property
    def law(self) -> Size:
        """The law of a component's amounts."""
        return SIZES[self.family]

    def weights(self, values: Values) -> Tensor:
        """The chance of each component."""
        mass = values["mass"] if self.count > 1 else 1 + 0 * values["level"]
        return mass / mass.sum(axis=-1, keepdims=True)

    def effects(self, values: Values) -> Tensor:
        """Component x column."""
        index = np.arange(self.count * self.columns).reshape(self.count, -1)
        return values["effects"][..., index]

    def predictor(self, values: Values, design: Tensor) -> Tensor:
        """Component x row."""
        level = values["level"][..., None]
        return level + self.effects(values) @ design.T if self.columns else level

    def shapes(self, values: Values) -> Values:
        """The law's own parameters, as component x 1."""
        return {role: values[role][..., None] for role in self.law.roles}

    def terms(self, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        """Component x row: the log of the weight times the density."""
        predictor = self.predictor(values, data["design"])
        log_weights = ops.log(self.weights(values))[..., None]
        if ops.symbolic(predictor):
            return self.law.log_density(predictor, self.shapes(values), data) + log_weights
        # The same density, three times as fast.
        slopes = _SLOPES[self.family](self.shapes(values), data["log"] - predictor)
        return slopes.kernel + (slopes.constant + log_weights) - data["log"]

    def mixed(self, terms: Tensor) -> Tensor:
        """The log density of each row, from :meth:`terms`."""
        each = [terms[..., number, :] for number in range(self.count)]
        top = reduce(ops.maximum, each)
        return top + ops.log(sum(ops.exp(term - top) for term in each))

    def __call__(self, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        pieces = [data] if ops.symbolic(values["level"]) else _pieces(data)
        return sum(self.mixed(self.terms(values, x)).sum(axis=-1) for x in pieces)

    def gradient(self, values: Values, data: Data) -> Values:
        """The derivatives of the log-likelihood, by role."""
        parts = [self._gradient(values, x) for x in _pieces(data)]
        return {role: sum(x[role] for x in parts) for role in parts[0]}

    def _gradient(self, values: Values, data: Data) -> Values:
        residual = data["log"] - self.predictor(values, data["design"])
        weights = self.weights(values)
        slopes = _SLOPES[self.family](self.shapes(values), residual)
        shares = slopes.kernel + (slopes.constant + np.log(weights)[..., None])
        shares = np.exp(shares - shares.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        members = shares.sum(axis=2)
        pull, found = slopes.weighted(shares, members)
        found["level"] = pull.sum(axis=2)
        found["effects"] = (pull @ data["design"]).reshape(len(pull), -1)
        if self.count > 1:
            found["mass"] = (members - weights * len(data["log"])) / values["mass"]
        return found

    def medians(self, values: Values) -> Floats:
        """Each component's median where the columns are zero."""
        if self.family == "gamma":
            ratio = special.gammaincinv(values["shape"], 0.5) / values["shape"]
        else:
            ratio = standard_gb2(values).quantile(0.5)
        return np.asarray(ratio * np.exp(values["level"]))


def standard_gb2(values: Values) -> gb2.GB2:
    """The GB2 whose log has its mode at zero, and the width ``sd`` there."""
    p, q = values["p"], values["q"]
    a = np.sqrt(1 / p + 1 / q) / values["sd"]
    return gb2.GB2(a, np.exp(np.log(q / p) / a), p, q)


class _GB2Slopes:
    """The log density of the residual is ``p z - (p + q) softplus(z)`` and a constant."""

    def __init__(self, shapes: Values, residual: Floats) -> None:
        self._shapes, p, q = shapes, shapes["p"], shapes["q"]
        self._a = np.sqrt(1 / p + 1 / q) / shapes["sd"]
        self._z = self._a * residual + np.log(p / q)
        self._softplus = ops.rough_softplus(self._z)
        self.kernel = p * self._z - (p + q) * self._softplus
        self.constant = np.log(self._a) - special.betaln(p, q)

    def weighted(self, shares: Floats, members: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The derivatives by each row's predictor, and by the shapes."""
        p, q = self._shapes["p"], self._shapes["q"]
        by_z = shares * (p - (p + q) * np.exp(self._z - self._softplus))
        p, q, by_shift = p[..., 0], q[..., 0], by_z.sum(axis=2)
        by_log_a = np.vecdot(by_z, self._z) - by_shift * np.log(p / q) + members
        both = members * special.digamma(p + q) - np.vecdot(shares, self._softplus)
        by_p = both - members * special.digamma(p) + np.vecdot(shares, self._z)
        by_q = both - members * special.digamma(q)
        return -self._a * by_z, {
            "sd": -by_log_a / self._shapes["sd"][..., 0],
            "p": by_p + (by_shift - by_log_a * q / (2 * (p + q))) / p,
            "q": by_q - (by_shift + by_log_a * p / (2 * (p + q))) / q,
        }


class _GammaSlopes:
    """The log density of the residual is ``shape (r - exp(r))`` and a constant."""

    def __init__(self, shapes: Values, residual: Floats) -> None:
        self._shape, self._ratio = shapes["shape"], np.exp(residual)
        self.kernel = self._shape * (residual - self._ratio)
        self.constant = self._shape * np.log(self._shape) - special.gammaln(self._shape)

    def weighted(self, shares: Floats, members: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The derivatives by each row's predictor, and by the shape."""
        shape = self._shape[..., 0]
        by_shape = np.vecdot(shares, self.kernel) / shape
        by_shape += members * (np.log(shape) + 1 - special.digamma(shape))
        return shares * self._shape * (self._ratio - 1), {"shape": by_shape}


_SLOPES: dict[str, type[_GB2Slopes | _GammaSlopes]] = {"gb2": _GB2Slopes, "gamma": _GammaSlopes}
