"""The generalized gamma regression."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesres.arrays import Tensor, Values
from bayesres.distributions import generalized_gamma, ops
from bayesres.distributions.line import Line
from bayesres.models.triangles.regression.model import SPREAD, VAGUE, Regression


@dataclass(frozen=True, kw_only=True)
class GeneralizedGamma(Regression):
    """Generalized gamma regression: light right tails, from Weibull to nearly lognormal.

    The location is the log of the mean. The parameters are ``spread``, roughly the sd of a log
    amount, and the shape ``p``. With ``preset="paper"`` they are ``a`` and ``p``, as in chapter 3
    of Dong's thesis. See :class:`Regression` for the options.
    """

    name = "generalized-gamma"

    def shape_priors(self) -> Mapping[str, str]:
        if self.preset == "paper":
            return {"a": "half-normal(10)", "p": VAGUE}
        return {"spread": SPREAD, "p": "lognormal(1, 0.8)"}

    def noise(self, given: Values, scale: Tensor) -> Line:
        p = given["p"]
        if self.preset == "paper":
            a = given["a"] / scale
        else:
            a = ops.sqrt(log_gamma_variance(p)) / given["spread"]
        return generalized_gamma.GeneralizedGamma.from_mean(1.0, a, p)


def log_gamma_variance(shape: Tensor) -> Tensor:
    """Roughly the variance of the log of a gamma variable, and exactly so at both extremes."""
    return 1 / shape + 1 / shape**2
