"""The generalized t regression."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesres.arrays import Tensor, Values
from bayesres.distributions import generalized_t
from bayesres.distributions.line import Line
from bayesres.models.triangles.regression.model import SPREAD, Regression


@dataclass(frozen=True, kw_only=True)
class GeneralizedT(Regression):
    """Generalized t regression on log amounts: robust to outliers; quantiles only, no mean.

    The location is the log of the median. The parameters are ``spread``, the power ``p``, and
    ``degrees``, which is p q: with p = 2, Student's scale and degrees of freedom. Chapter 2 of
    Dong's thesis gives them no priors, so both presets use ours. See :class:`Regression` for the
    options.
    """

    name = "generalized-t"

    def shape_priors(self) -> Mapping[str, str]:
        return {"spread": SPREAD, "p": "lognormal(0.7, 0.2)", "degrees": "lognormal(2.5, 0.6)"}

    def noise(self, given: Values, scale: Tensor) -> Line:
        p = given["p"]
        return generalized_t.GeneralizedT(0.0, given["spread"] * 2**0.5, p, given["degrees"] / p)
