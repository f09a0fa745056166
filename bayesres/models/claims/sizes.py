"""Laws of a payment's size. The predictor is the log of a scale."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Ints, Tensor
from bayesres.distributions import gb2, ops
from bayesres.models.claims.posterior import Data, Values
from bayesres.models.claims.regression import Law

_gammainc = ops.either("gammainc", special.gammainc)


@dataclass(frozen=True)
class Size(Law):
    """A law of positive amounts."""

    pooled: ClassVar[tuple[str, ...]] = ("amount", "log")

    def columns(self, amounts: Floats) -> dict[str, Floats]:
        """The data: the amounts, and the functions of them that are sufficient."""
        return {"amount": amounts, "log": np.log(amounts)}

    @abstractmethod
    def cdf(self, amount: Floats, predictor: Floats, values: Values) -> Floats:
        """The chance of no more than that amount."""

    @abstractmethod
    def draw(self, predictor: Floats, values: Values, rng: np.random.Generator) -> Floats:
        """One amount for each predictor."""

    def percentiles(self, predictor: Floats, values: Values, data: Data) -> tuple[Floats, Floats]:
        below = self.cdf(data["amount"], predictor, values)
        return below, below

    def tail_index(self, values: Values) -> float:
        """Moments of this order and above do not exist under some of these draws."""
        return np.inf


@dataclass(frozen=True)
class Gamma(Size):
    """The scale is the mean."""

    scalars = ("shape",)

    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        shape = values["shape"]
        kernel = data["log"] - predictor - data["amount"] * ops.exp(-predictor)
        return shape * kernel - data["log"] + (shape * ops.log(shape) - ops.gammaln(shape))

    def cdf(self, amount: Tensor, predictor: Tensor, values: Values) -> Tensor:
        return _gammainc(values["shape"], values["shape"] * amount * ops.exp(-predictor))

    def draw(self, predictor: Floats, values: Values, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.standard_gamma(values["shape"]) * np.exp(predictor) / values["shape"])


@dataclass(frozen=True)
class TruncatedGamma(Gamma):
    """A gamma given that it is at most 1: the bulk of a splice, in units of its threshold."""

    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        within = super().cdf(1.0, predictor, values)
        return super().log_density(predictor, values, data) - ops.log(within)

    def by_pattern(self, predictor: Floats, pattern: Ints, values: Values, data: Data) -> Floats:
        within = np.log(super().cdf(1.0, predictor, values))
        whole = super().log_density(predictor[:, pattern], values, data)
        return np.asarray(whole - within[:, pattern])

    def cdf(self, amount: Tensor, predictor: Tensor, values: Values) -> Tensor:
        return super().cdf(amount, predictor, values) / super().cdf(1.0, predictor, values)

    def draw(self, predictor: Floats, values: Values, rng: np.random.Generator) -> Floats:
        amounts = super().draw(predictor, values, rng)
        over = np.flatnonzero(amounts > 1)
        # Inversion is slow, so it is kept for the draws that keep falling outside.
        for _ in range(3):
            amounts[over] = super().draw(predictor[over], {"shape": values["shape"][over]}, rng)
            over = over[amounts[over] > 1]
        shape = values["shape"][over]
        rate = shape * np.exp(-predictor[over])
        levels = rng.random(len(shape)) * special.gammainc(shape, rate)
        amounts[over] = special.gammaincinv(shape, levels) / rate
        return amounts


@dataclass(frozen=True)
class LogNormal(Size):
    """The scale is the median, and ``sd`` the standard deviation of the log."""

    scalars = ("sd",)
    pooled = ("amount", "log", "log_squared")

    def columns(self, amounts: Floats) -> dict[str, Floats]:
        return super().columns(amounts) | {"log_squared": np.log(amounts) ** 2}

    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        square = data["log_squared"] + predictor * (predictor - 2 * data["log"])
        variance = values["sd"] ** 2
        return -(square / variance + ops.log(2 * np.pi * variance)) / 2 - data["log"]

    def cdf(self, amount: Floats, predictor: Floats, values: Values) -> Floats:
        return np.asarray(special.ndtr((np.log(amount) - predictor) / values["sd"]))

    def draw(self, predictor: Floats, values: Values, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.lognormal(predictor, values["sd"]))


@dataclass(frozen=True)
class InverseGaussian(Size):
    """The scale is the mean, and the variance is ``mean ** 3 / shape``."""

    scalars = ("shape",)
    pooled = ("amount", "log", "inverse")

    def columns(self, amounts: Floats) -> dict[str, Floats]:
        return super().columns(amounts) | {"inverse": 1 / amounts}

    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        shape, per_mean = values["shape"], ops.exp(-predictor)
        distance = (data["amount"] * per_mean - 2) * per_mean + data["inverse"]
        return (ops.log(shape / (2 * np.pi)) - 3 * data["log"] - shape * distance) / 2

    def cdf(self, amount: Floats, predictor: Floats, values: Values) -> Floats:
        root, ratio = np.sqrt(values["shape"] / amount), amount * np.exp(-predictor)
        mirrored = 2 * values["shape"] * np.exp(-predictor) + special.log_ndtr(-root * (ratio + 1))
        return np.asarray(special.ndtr(root * (ratio - 1)) + np.exp(mirrored))

    def draw(self, predictor: Floats, values: Values, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.wald(np.exp(predictor), values["shape"]))


@dataclass(frozen=True)
class GB2(Size):
    """GB2(a, b, p, q) by the mode of the log amount, and by ``sd``, its width at that mode.

    In these terms (Prentice, 1975) the location and width barely move with ``p`` and ``q``.
    """

    scalars = ("sd", "p", "q")
    pooled = ()

    @staticmethod
    def _ratio(values: Values) -> gb2.GB2:
        """The law of the amount over its scale."""
        p, q = values["p"], values["q"]
        a = ops.sqrt(1 / p + 1 / q) / values["sd"]
        return gb2.GB2(a, ops.exp(ops.log(q / p) / a), p, q)

    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        ratio = self._ratio(values)
        return ratio.log_kernel(data["log"] - predictor) + ratio.log_constant() - data["log"]

    def cdf(self, amount: Floats, predictor: Floats, values: Values) -> Floats:
        return np.asarray(self._ratio(values).line_cdf(np.log(amount) - predictor))

    def draw(self, predictor: Floats, values: Values, rng: np.random.Generator) -> Floats:
        return np.asarray(self._ratio(values).draw(rng) * np.exp(predictor))

    def tail_index(self, values: Values) -> float:
        return float(self._ratio(values).tail_index.min())


SizeFamily = Literal["gamma", "lognormal", "inverse-gaussian", "gb2"]
SIZES: dict[str, Size] = {
    "gamma": Gamma(),
    "lognormal": LogNormal(),
    "inverse-gaussian": InverseGaussian(),
    "gb2": GB2(),
}
