"""The beta and Dirichlet distributions, for shares."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size


@dataclass(frozen=True, eq=False)
class Beta(Distribution):
    """Density proportional to ``x^(p - 1) (1 - x)^(q - 1)``."""

    support = (0.0, 1.0)

    p: Tensor
    q: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density inside the unit interval."""
        return self.logpdf_of_logs(ops.log(value), ops.log1p(-value))

    def logpdf_of_logs(self, log_value: Tensor, log_rest: Tensor) -> Tensor:
        """The same from the logs of the value and of one less it, for values near 1."""
        return (self.p - 1) * log_value + (self.q - 1) * log_rest - ops.betaln(self.p, self.q)

    def percentiles(self, value: Floats) -> tuple[Floats, Floats]:
        """The CDF, twice."""
        below = ops.betainc(self.p, self.q, value)
        return below, below

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Random draws."""
        return rng.beta(self.p, self.q, self.shape(size))

    def typical(self) -> Tensor:
        """The mean."""
        return self.p / (self.p + self.q)

    def variable(self, name: str, **options: Any) -> Tensor:
        """PyMC's own beta variable."""
        import pymc as pm

        return pm.Beta(name, self.p, self.q, **options)


@dataclass(frozen=True, eq=False)
class Dirichlet(Distribution):
    """Shares that add up to one along the last axis."""

    support = (0.0, 1.0)

    concentration: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density of each set of shares."""
        terms = (self.concentration - 1) * ops.log(value) - ops.gammaln(self.concentration)
        return terms.sum(axis=-1) + ops.gammaln(self.concentration.sum(axis=-1))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Random draws; ``size`` includes the last axis."""
        return np.asarray(self._shares(rng.gamma(self.concentration, size=self.shape(size))))

    def typical(self) -> Tensor:
        """The mean."""
        return self._shares(self.concentration)

    def variable(self, name: str, **options: Any) -> Tensor:
        """PyMC's own Dirichlet variable."""
        import pymc as pm

        return pm.Dirichlet(name, self.concentration, **options)

    @staticmethod
    def _shares(values: Tensor) -> Tensor:
        return values / values.sum(axis=-1, keepdims=True)
