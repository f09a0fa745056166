"""Risk margins, each with its workings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.options import unknown
from bayesres.predictive.monte_carlo import monte_carlo_error

if TYPE_CHECKING:
    from bayesres.predictive.reserves import Reserves


@dataclass(frozen=True, eq=False)
class RiskMargin:
    """An amount to hold above the best estimate, and how it was reached."""

    name: str
    amount: float
    mc_error: float
    workings: pd.DataFrame
    converged: bool


def risk_margin(reserves: "Reserves", name: str, **parameters: Any) -> RiskMargin:
    """The margin of that name."""
    if name != "apra" or parameters:
        raise unknown("risk margin", name, ["apra"])
    if reserves.tail_index <= 2:
        raise InputError("the apra margin needs a variance, which these reserves lack; set a cap")

    def rule(draws: Floats) -> float:
        return float(max(np.quantile(draws, 0.75) - draws.mean(), draws.std(ddof=1) / 2))

    mean, upper, sd = reserves.mean(), reserves.quantile(0.75), reserves.sd()
    steps = {
        "mean": mean,
        "75% quantile": upper,
        "75% quantile - mean": upper - mean,
        "sd / 2": sd / 2,
    }
    workings = reserves.marked(pd.DataFrame({"amount": steps}))
    error = monte_carlo_error(reserves.total.values, rule)
    return RiskMargin(name, max(upper - mean, sd / 2), error, workings, reserves.converged)
