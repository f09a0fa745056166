"""The response families of the claim regressions: a law, given a linear predictor ``eta``."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from bayesres.arrays import Floats, Tensor, Values, distinct, rounded
from bayesres.distributions import ops
from bayesres.distributions.burr import Burr
from bayesres.distributions.composite import Grouped, Scaled, Truncated
from bayesres.distributions.counts import Bernoulli, NegativeBinomial, Poisson
from bayesres.distributions.delays import CensoredDelay
from bayesres.distributions.gamma import Gamma
from bayesres.distributions.gb2 import GB2
from bayesres.distributions.inverse_gaussian import InverseGaussian
from bayesres.distributions.normal import LogNormal
from bayesres.distributions.weibull import Weibull
from bayesres.modelling.table import WEIGHT, Table

#: Takes amounts and a function that averages them by group; returns two amounts for each group.
TwoPoints = Callable[[Floats, Callable[[Floats], Floats]], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Family:
    """A response law. The observations are the column ``value``.

    Attributes
    ----------
    law
        Takes the predictor, the family's own parameters by role, and the data.
    roles
        The names of those parameters.
    linear
        Columns in which the log density is linear, so that rows can be averaged over them.
    """

    law: Callable[[Tensor, Values, Values], Any]
    roles: tuple[str, ...] = ()
    linear: tuple[str, ...] = ()

    def observed(self, eta: Tensor, pattern: Tensor, shapes: Values, data: Values) -> Any:
        """The law of the observations, from the predictor of each covariate pattern."""
        return self.law(ops.gather(eta, pattern), shapes, data)

    def collapsed(self, table: Table) -> Table:
        """Weighted rows with the same likelihood, up to a constant."""
        return table.collapsed(self.linear)


@dataclass(frozen=True)
class Delay(Family):
    """A delay in years whose log scale is the predictor. It is observed in censored ticks."""

    def observed(self, eta: Tensor, pattern: Tensor, shapes: Values, data: Values) -> Any:
        law = super().observed(eta, pattern, shapes, data)
        return CensoredDelay(law, data["start"], data["limit"], data["tick"])

    def collapsed(self, table: Table) -> Table:
        ends = np.minimum(table["limit"] - table["value"], 1)
        table = table.with_columns(limit=ends).collapsed(("limit", *self.linear))
        return table.with_columns(limit=table["value"] + table["limit"])


@dataclass(frozen=True)
class Size(Family):
    """A positive amount whose log scale, in multiples of a unit, is the predictor.

    Attributes
    ----------
    two_points
        Two amounts with the same sufficient statistics as a group of amounts, if there are such.
    """

    two_points: TwoPoints | None = None

    def observed(self, eta: Tensor, pattern: Tensor, shapes: Values, data: Values) -> Any:
        return Grouped(self.law(eta, shapes, data), pattern)

    def collapsed(self, table: Table) -> Table:
        amounts = np.exp(rounded(np.log(table["value"])))
        if not self.two_points:
            return table.with_columns(value=amounts).collapsed()
        example, group = distinct(*(x for name, x in table.rows.items() if name != "value"))
        count = np.bincount(group)
        low, high = self.two_points(amounts, lambda x: np.bincount(group, x) / count)
        several = count > 1
        rows = {name: x[np.append(example, example[several])] for name, x in table.rows.items()}
        rows["value"] = np.append(np.where(several, low, amounts[example]), high[several])
        rows[WEIGHT] = np.append(count / (1 + several), count[several] / 2)
        return replace(table, rows=rows)


def _around_mean(mean: Floats, product: Floats) -> tuple[Floats, Floats]:
    """Two numbers with that mean, whose product is ``product`` times its square."""
    distance = np.sqrt(np.maximum(1 - product, 0))
    return mean * product / (1 + distance), mean * (1 + distance)


def _gamma_points(x: Floats, mean: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    return _around_mean(mean(x), np.exp(2 * mean(np.log(x))) / mean(x) ** 2)


def _inverse_gaussian_points(x: Floats, mean: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    return _around_mean(mean(x), 1 / (mean(x) * mean(1 / x)))


def _lognormal_points(x: Floats, mean: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    centre = mean(np.log(x))
    sd = np.sqrt(np.maximum(mean(np.log(x) ** 2) - centre**2, 0))
    return np.exp(centre - sd), np.exp(centre + sd)


def _gamma(eta: Tensor, shapes: Values, data: Values) -> Scaled:
    return Scaled(Gamma.from_mean(1.0, shapes["shape"]), eta)


def _linear_negative_binomial(eta: Tensor, shapes: Values, data: Values) -> NegativeBinomial:
    """Variance ``mean x (1 + dispersion)``. The parts of an interval are independent."""
    odds = shapes["dispersion"]
    return NegativeBinomial(ops.exp(eta) * data["exposure"] / odds, odds)


def _quadratic_negative_binomial(eta: Tensor, shapes: Values, data: Values) -> NegativeBinomial:
    """Variance ``mean + dispersion x mean ** 2``: each interval's rate has a gamma multiplier.

    A forecast conditions on the ``past_count`` in the interval's ``past_exposure``.
    """
    rate, size = ops.exp(eta), 1 / shapes["dispersion"]
    if "past_count" not in data:
        return NegativeBinomial(size, rate * data["exposure"] / size)
    odds = rate * data["exposure"] / (size + rate * data["past_exposure"])
    return NegativeBinomial(size + data["past_count"], odds)


#: The predictor is the log odds.
BERNOULLI = Family(lambda eta, *_: Bernoulli(eta), linear=("value",))

CountFamily = Literal["poisson", "negative-binomial-quadratic", "negative-binomial-linear"]
#: The predictor is the log of a yearly rate, and ``exposure`` is in years.
COUNTS = {
    "poisson": Family(
        lambda eta, _, data: Poisson(ops.exp(eta) * data["exposure"]), linear=("value", "exposure")
    ),
    "negative-binomial-quadratic": Family(_quadratic_negative_binomial, ("dispersion",)),
    "negative-binomial-linear": Family(_linear_negative_binomial, ("dispersion",)),
}

ParametricDelay = Literal["weibull", "lognormal", "log-logistic", "gamma"]
#: ``piecewise`` is a constant hazard, which a regression lets change with each interval.
DELAYS = {
    "weibull": Delay(lambda eta, x, _: Scaled(Weibull(x["shape"]), eta), ("shape",)),
    "lognormal": Delay(lambda eta, x, _: LogNormal(eta, 1 / x["shape"]), ("shape",)),
    "log-logistic": Delay(lambda eta, x, _: Scaled(Burr(x["shape"]), eta), ("shape",)),
    "gamma": Delay(_gamma, ("shape",)),
    "piecewise": Delay(lambda eta, *_: Scaled(Weibull(), eta), linear=("start", "value")),
}

SizeFamily = Literal["gamma", "lognormal", "inverse-gaussian", "gb2"]
#: The scale is the mean, but for the lognormal's median and the mode of the GB2's log.
SIZES = {
    "gamma": Size(_gamma, ("shape",), two_points=_gamma_points),
    "lognormal": Size(
        lambda eta, x, _: Scaled(LogNormal(0.0, x["sd"]), eta),
        ("sd",),
        two_points=_lognormal_points,
    ),
    "inverse-gaussian": Size(
        lambda eta, x, _: InverseGaussian(ops.exp(eta), x["shape"]),
        ("shape",),
        two_points=_inverse_gaussian_points,
    ),
    "gb2": Size(
        lambda eta, x, _: Scaled(GB2.from_log_mode(x["sd"], x["p"], x["q"]), eta), ("sd", "p", "q")
    ),
}
#: The bulk of a splice, in multiples of its threshold.
TRUNCATED_GAMMA = replace(SIZES["gamma"], law=lambda *given: Truncated(_gamma(*given)))
