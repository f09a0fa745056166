"""The rules that turn a distribution into a risk margin, and the one list of their names."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.options import NonNegative, Options, Probability, unknown
from bayesres.predictive.monte_carlo import tail_mean
from bayesres.predictive.spectral import Spectrum

Share = Annotated[float, Field(ge=0, le=1)]


class Outcomes(NamedTuple):
    """Draws of the total reserve, with its mean and sd, which may be known exactly."""

    draws: Floats
    mean: float
    sd: float

    @classmethod
    def of(cls, draws: Floats) -> "Outcomes":
        """With the draws' own moments."""
        return cls(draws, float(draws.mean()), float(draws.std(ddof=1)))

    def quantile(self, level: float) -> float:
        """The draws' quantile."""
        return float(np.quantile(self.draws, level))


@dataclass(frozen=True, kw_only=True)
class UltimateRule(Options, ABC):
    """A margin that depends only on the distribution of the total."""

    @property
    def order(self) -> float:
        """The highest moment that the rule needs."""
        return 1

    @abstractmethod
    def steps(self, outcomes: Outcomes) -> dict[str, float]:
        """The workings: first what the margin is added to, and last the margin."""


@dataclass(frozen=True, kw_only=True)
class Apra(UltimateRule):
    """The greater of the 75% quantile less the mean, and half the sd (APRA's GPS 340)."""

    level: Probability = 0.75
    multiple: NonNegative = 0.5

    @property
    def order(self) -> float:
        return 2

    def steps(self, outcomes: Outcomes) -> dict[str, float]:
        name, upper = f"{100 * self.level:g}% quantile", outcomes.quantile(self.level)
        excess, floor = upper - outcomes.mean, self.multiple * outcomes.sd
        return {
            "mean": outcomes.mean,
            name: upper,
            f"{name} - mean": excess,
            f"{self.multiple:g} x sd": floor,
            "margin": max(excess, floor),
        }


@dataclass(frozen=True, kw_only=True)
class Ifrs17(UltimateRule):
    """The IFRS 17 risk adjustment: VaR or TVaR at a chosen level, less the mean."""

    level: Probability = 0.75
    measure: Literal["var", "tvar"] = "var"

    def steps(self, outcomes: Outcomes) -> dict[str, float]:
        if self.measure == "var":
            name, value = "VaR", outcomes.quantile(self.level)
        else:
            name, value = "TVaR", tail_mean(outcomes.draws, self.level)
        return _excess("mean", outcomes.mean, f"{name} {100 * self.level:g}%", value)


@dataclass(frozen=True, kw_only=True)
class Quantile(UltimateRule):
    """A chosen quantile less the mean or the median."""

    level: Probability = 0.75
    centre: Literal["mean", "median"] = "mean"

    @property
    def order(self) -> float:
        return 1 if self.centre == "mean" else 0

    def steps(self, outcomes: Outcomes) -> dict[str, float]:
        centre = outcomes.mean if self.centre == "mean" else outcomes.quantile(0.5)
        name = f"{100 * self.level:g}% quantile"
        return _excess(self.centre, centre, name, outcomes.quantile(self.level))


@dataclass(frozen=True, kw_only=True)
class SdMultiple(UltimateRule):
    """A chosen multiple of the standard deviation."""

    multiple: NonNegative = 0.5

    @property
    def order(self) -> float:
        return 2

    def steps(self, outcomes: Outcomes) -> dict[str, float]:
        return {"mean": outcomes.mean, "sd": outcomes.sd, "margin": self.multiple * outcomes.sd}


@dataclass(frozen=True, kw_only=True)
class Spectral(Spectrum, UltimateRule):
    """A spectral risk measure less the mean."""

    def steps(self, outcomes: Outcomes) -> dict[str, float]:
        name = f"{self.spectrum} measure"
        return _excess("mean", outcomes.mean, name, self.measure(outcomes.draws))


@dataclass(frozen=True, kw_only=True)
class CostOfCapital(Options):
    """The cost of holding capital against the one-year loss until the reserve has run off.

    ``cost_of_capital x sum of weight(t) SCR(t) / (1 + r(t + 1))^(t + 1)`` over years t from 0,
    where ``weight(t) = max(taper^t, floor)`` (Regulation 2015/35, Articles 37 and 39).

    Parameters
    ----------
    projection
        ``"yearly"`` takes SCR(t) from that year's own loss. ``"proportional"`` runs SCR(0) off in
        proportion to the best estimate.
    """

    cost_of_capital: Annotated[float, Field(ge=0, lt=1)]
    taper: Share = 1.0
    floor: Share = 0.0
    level: Probability = 0.995
    projection: Literal["yearly", "proportional"] = "yearly"

    @property
    def order(self) -> float:
        """The one-year losses come from least squares, which needs a variance."""
        return 2

    def columns(self, losses: Floats, remaining: Floats, factors: Floats) -> dict[str, Floats]:
        """The workings, by year.

        Parameters
        ----------
        losses, remaining
            Draw x year one-year losses, and the best estimate as each year opens, both as present
            values today.
        factors
            Discount factors for 0, 1, ... years: one more than there are years.
        """
        if self.projection == "yearly":
            capital = np.quantile(losses, self.level, axis=0)
        elif remaining[0] > 0 or not losses.any():
            capital = np.quantile(losses[:, 0], self.level) * remaining / (remaining[0] or 1)
        else:
            raise InputError(
                "capital cannot run off in proportion to a best estimate that is not positive; "
                "use projection=yearly"
            )
        scr = np.maximum(capital, 0) / factors[:-1]
        weight = np.maximum(self.taper ** np.arange(len(scr)), self.floor)
        return {
            "best_estimate": remaining / factors[:-1],
            "scr": scr,
            "weight": weight,
            "discount_factor": factors[1:],
            "cost": self.cost_of_capital * weight * scr * factors[1:],
        }

    @staticmethod
    def workings(columns: dict[str, Floats]) -> pd.DataFrame:
        """The columns as a table whose last row holds the margin."""
        table = pd.DataFrame(columns).rename_axis("t")
        table.loc["total", "cost"] = columns["cost"].sum()
        return table


Rule = UltimateRule | CostOfCapital

#: Each margin's rule, with the parameters that its regulation sets.
RULES: dict[str, tuple[type[Rule], dict[str, float]]] = {
    "apra": (Apra, {}),
    "ifrs17": (Ifrs17, {}),
    "quantile": (Quantile, {}),
    "sd-multiple": (SdMultiple, {}),
    "spectral": (Spectral, {}),
    "solvency2": (CostOfCapital, {"cost_of_capital": 0.06}),
    "solvency2-2027": (CostOfCapital, {"cost_of_capital": 0.0475, "taper": 0.96, "floor": 0.5}),
    "solvency-uk": (CostOfCapital, {"cost_of_capital": 0.04}),
}


def create_rule(name: str, /, **parameters: Any) -> Rule:
    """A margin's rule from its name, with any parameters overridden."""
    if name not in RULES:
        raise unknown("risk margin", name, RULES)
    rule, statutory = RULES[name]
    try:
        return rule.from_mapping(statutory | parameters)
    except InputError as error:
        raise InputError(f"margin {name}: {error}") from None


def _excess(base_name: str, base: float, name: str, value: float) -> dict[str, float]:
    return {base_name: base, name: value, "margin": value - base}
