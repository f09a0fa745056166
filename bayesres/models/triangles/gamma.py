"""The gamma regression."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesres.arrays import Tensor, Values
from bayesres.distributions import gamma
from bayesres.distributions.line import Line
from bayesres.models.triangles.regression.model import SPREAD, VAGUE, Regression


@dataclass(frozen=True, kw_only=True)
class Gamma(Regression):
    """Gamma regression on a triangle's cells, with a log link for the mean.

    ``spread`` is the coefficient of variation. With ``preset="paper"`` the prior is on the shape
    ``p`` instead, as in chapters 2 and 3 of Dong's thesis. See :class:`Regression` for the options.
    """

    name = "gamma"

    def shape_priors(self) -> Mapping[str, str]:
        return {"p": VAGUE} if self.preset == "paper" else {"spread": SPREAD}

    def noise(self, given: Values, scale: Tensor) -> Line:
        shape = given["p"] / scale**2 if self.preset == "paper" else given["spread"] ** -2
        return gamma.Gamma.from_mean(1.0, shape)
