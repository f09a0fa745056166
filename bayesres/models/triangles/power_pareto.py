"""The power-Pareto regression."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesres.arrays import Tensor, Values
from bayesres.distributions import power_pareto
from bayesres.distributions.line import Line
from bayesres.models.triangles.regression.model import SPREAD, Regression


@dataclass(frozen=True, kw_only=True)
class PowerPareto(Regression):
    """Power-Pareto regression on log amounts: a very heavy right tail; quantiles only, no mean.

    The model of chapter 3 of Dong's thesis, except that the location is the log of the median
    and not of the lower bound, which every cell presses against. ``exponent_sum`` is the sum of
    the two exponents and ``power_share`` is the power's part of it. The thesis gives them no
    priors, so both presets use ours. See :class:`Regression` for the options.
    """

    name = "power-pareto"

    def shape_priors(self) -> Mapping[str, str]:
        return {"spread": SPREAD, "power_share": "beta(4, 4)", "exponent_sum": "gamma(2, 40)"}

    def noise(self, given: Values, scale: Tensor) -> Line:
        power = given["exponent_sum"] * given["power_share"]
        pareto = given["exponent_sum"] - power
        return power_pareto.PowerPareto.from_median(0.0, given["spread"], power, pareto)
