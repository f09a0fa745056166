"""Laws of counts. The predictor is the log of a yearly rate, or for a yes or no its log odds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from bayesres.arrays import Flags, Floats, Ints, Tensor
from bayesres.distributions import ops
from bayesres.models.claims.posterior import Data, Values
from bayesres.models.claims.regression import Law


@dataclass(frozen=True)
class Poisson(Law):
    """Counts whose mean and variance are rate x exposure. The negative binomials extend it."""

    pooled: ClassVar[tuple[str, ...]] = ("count", "exposure", "constant")

    @staticmethod
    def columns(count: Ints, exposure: Floats) -> dict[str, Floats]:
        """The data of counts in that many years."""
        constant = count * np.log(exposure) - special.gammaln(count + 1)
        return {"count": count.astype(float), "exposure": exposure, "constant": constant}

    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        return data["count"] * predictor - data["exposure"] * ops.exp(predictor) + data["constant"]

    def percentiles(self, predictor: Floats, values: Values, data: Data) -> tuple[Floats, Floats]:
        mean, count = data["exposure"] * np.exp(predictor), data["count"]
        below = self._cdf(np.maximum(count - 1, 0), mean, values)
        return np.where(count > 0, below, 0.0), self._cdf(count, mean, values)

    def _cdf(self, count: Floats, mean: Floats, values: Values) -> Floats:
        return np.asarray(special.gammaincc(count + 1, mean))

    def draw(
        self, mean: Floats, values: Values, so_far: tuple[Tensor, Tensor], rng: np.random.Generator
    ) -> Ints:
        """Counts for the rest of an interval, given its count and its mean ``so_far``."""
        return np.asarray(rng.poisson(mean))


@dataclass(frozen=True)
class QuadraticNegativeBinomial(Poisson):
    """Variance ``mean + dispersion x mean ** 2``: each interval's rate has a gamma multiplier."""

    scalars = ("dispersion",)
    pooled = ("constant",)

    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        count, size = data["count"], 1 / values["dispersion"]
        odds = data["exposure"] * ops.exp(predictor) / size
        ways = ops.gammaln(count + size) - ops.gammaln(size) + data["constant"]
        return ways + count * (predictor - ops.log(size)) - (count + size) * ops.log1p(odds)

    def _cdf(self, count: Floats, mean: Floats, values: Values) -> Floats:
        size = 1 / values["dispersion"]
        return np.asarray(special.betainc(size, count + 1, size / (size + mean)))

    def draw(
        self, mean: Floats, values: Values, so_far: tuple[Tensor, Tensor], rng: np.random.Generator
    ) -> Ints:
        size = 1 / values["dispersion"]
        multiplier = rng.standard_gamma(size + so_far[0]) / (size + so_far[1])
        return np.asarray(rng.poisson(mean * multiplier))


@dataclass(frozen=True)
class LinearNegativeBinomial(Poisson):
    """Variance ``mean x (1 + dispersion)``. The parts of an interval are independent."""

    scalars = ("dispersion",)
    pooled = ("constant",)

    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        count, odds = data["count"], values["dispersion"]
        size = data["exposure"] * ops.exp(predictor) / odds
        ways = ops.gammaln(count + size) - ops.gammaln(size) - ops.gammaln(count + 1)
        return ways + count * ops.log(odds) - (count + size) * ops.log1p(odds)

    def _cdf(self, count: Floats, mean: Floats, values: Values) -> Floats:
        odds = values["dispersion"]
        return np.asarray(special.betainc(mean / odds, count + 1, 1 / (1 + odds)))

    def draw(
        self, mean: Floats, values: Values, so_far: tuple[Tensor, Tensor], rng: np.random.Generator
    ) -> Ints:
        odds = values["dispersion"]
        return np.asarray(rng.poisson(rng.standard_gamma(mean / odds) * odds))


@dataclass(frozen=True)
class Bernoulli(Law):
    """Whether something happens: the column ``event`` is 1 or 0."""

    pooled = ("event",)

    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        return data["event"] * predictor - ops.rough_softplus(predictor)

    def percentiles(self, predictor: Floats, values: Values, data: Data) -> tuple[Floats, Floats]:
        none = special.expit(-predictor)
        return np.where(data["event"], none, 0.0), np.where(data["event"], 1.0, none)

    @staticmethod
    def draw(predictor: Floats, rng: np.random.Generator) -> Flags:
        """Whether it happens."""
        return np.asarray(rng.random(len(predictor)) < special.expit(predictor))


CountFamily = Literal["poisson", "negative-binomial-quadratic", "negative-binomial-linear"]
COUNTS: dict[str, Poisson] = {
    "poisson": Poisson(),
    "negative-binomial-quadratic": QuadraticNegativeBinomial(),
    "negative-binomial-linear": LinearNegativeBinomial(),
}
