"""The options and priors of the models made of a duration, a frequency and a severity."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from bayesres.errors import InputError
from bayesres.modelling.priors import Prior
from bayesres.models.claims.arrivals import ARRIVAL_PRIORS, ArrivalOptions
from bayesres.models.claims.closure import Closure
from bayesres.models.claims.families import Family, SizeFamily
from bayesres.models.claims.formulas import FormulaText
from bayesres.models.claims.history import History
from bayesres.models.claims.scores import ScoreKind
from bayesres.options import NonNegative, Positive


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return value.split(",")
    return [value] if isinstance(value, int | float) else value


@dataclass(frozen=True, kw_only=True)
class ComponentOptions(ArrivalOptions):
    """The options and priors that the component models share, beside those of the arrivals.

    Parameters
    ----------
    closure, frequency, severity
        Each component's covariates, as a formula such as ``"~ legal + C(injury)"``.
    intervals
        Ages in years since the report at which intervals end. The last width repeats.
    severity_family, excess_family, threshold
        The law of a payment. A ``"splice"`` has a truncated gamma up to the threshold and the
        excess family above it. By default the threshold is chosen by cross-validation.
    trend, trend_years
        Whether the size of payments has a calendar trend, and for how many years it runs on after
        the valuation date. By default that is as long as the data has shown it.
    final_payment
        Whether a payment on the closing day has a chance and a size of its own.
    by_type
        Whether each type of payment has its own frequency and severity.
    """

    closure: FormulaText = ""
    frequency: FormulaText = ""
    severity: FormulaText = ""
    intervals: Annotated[tuple[NonNegative, ...], BeforeValidator(_listed)] = (
        *(0.25, 0.5, 0.75, 1.0),
        *(1.5, 2.0, 2.5, 3.0, 4.0),
    )
    severity_family: Literal["splice", SizeFamily] = "splice"
    excess_family: SizeFamily = "gamma"
    threshold: Positive | None = None
    trend: bool = True
    trend_years: NonNegative | None = None
    final_payment: bool = True
    by_type: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not any(self.intervals) or (np.diff(self.intervals) <= 0).any():
            raise InputError("intervals must be rising ages in years, such as 0.5,1,2")
        if self.severity_family != "splice" and (self.threshold or self.excess_family != "gamma"):
            raise InputError("threshold and excess_family are for severity_family=splice only")

    @abstractmethod
    def closure_component(self, history: History) -> Closure:
        """The time from report to closure."""

    @abstractmethod
    def count_family(self) -> Family:
        """The law of the number of payments in an interval."""

    def score_kind(self) -> ScoreKind | None:
        """Which claim score the frequency uses, if any."""
        return None

    def default_priors(self) -> Mapping[str, Prior | str]:
        """Times are in years, and amounts in multiples of their mean or of the threshold."""
        sizes = {
            "level": "normal(0, 2)",
            "trend": "normal(0, 0.1)",
            "shape": "exponential(0.2)",
            "sd": "inverse-gamma(2, 1)",
            "p": "lognormal(0.5, 1)",
            "q": "lognormal(0.5, 1)",
        }
        kinds = ("closure", "frequency", "final", "severity", "large")
        return {
            **ARRIVAL_PRIORS,
            "same_day_level": "normal(0, 3)",
            **{f"{kind}_level": "normal(0, 3)" for kind in kinds},
            **{f"{kind}_age": "normal(0, 0.5)" for kind in kinds},
            **{f"{kind}_effects": "normal(0, 1)" for kind in kinds},
            **{f"{kind}_{role}": x for kind in ("severity", "excess") for role, x in sizes.items()},
            "closure_shape": "lognormal(0, 1)",
            "frequency_dispersion": "lognormal(-1, 1.5)",
            "large_trend": "normal(0, 0.2)",
            # Few payments are large, so their effects are held closer to zero.
            "excess_age": "normal(0, 0.25)",
            "excess_effects": "normal(0, 0.5)",
        }
