"""The options and priors of the models made of a duration, a frequency and a severity."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from bayesres.errors import InputError
from bayesres.modelling.priors import Prior
from bayesres.models.claims.components.arrivals import ARRIVAL_PRIORS, ArrivalOptions
from bayesres.models.claims.components.closure import Closure
from bayesres.models.claims.components.families import Family, SizeFamily
from bayesres.models.claims.components.scores import ScoreKind
from bayesres.models.claims.data.formulas import FormulaText
from bayesres.models.claims.data.history import History
from bayesres.options import NonNegative, Positive, listed

#: The thesis's intervals end at these ages in years.
INTERVALS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0)


@dataclass(frozen=True, kw_only=True)
class ComponentOptions(ArrivalOptions):
    """The options and priors that the component models share, beside those of the arrivals.

    Parameters
    ----------
    preset
        ``"paper"`` gives the thesis's model. It turns off whichever of ``state``,
        ``operational_time`` and ``common_trend`` is not given, and has the thesis's intervals.
    state
        The weight, from 0 to 1, of a regression on each claim's state in its mean outstanding
        amount. The components have the rest, and always give the payments' number and dates.
        It is 1 by default, or 0 with a GB2 severity or ``common_trend=False``, times the
        regression's credibility.
    estimates
        Whether the state includes the case reserve, if the claims have case estimates.
    operational_time
        Whether ages are measured on a clock that follows each year's speed of settlement.
    closure, frequency, severity
        Each component's covariates, as a formula such as ``"~ legal + C(injury)"``.
    intervals
        Ages in years since the report at which intervals end. The last width repeats. By
        default they are scaled to the claims' mean time open.
    severity_family, excess_family, threshold
        The law of a payment. A ``"splice"`` has a truncated gamma up to the threshold and the
        excess family above it. By default the threshold is chosen by cross-validation.
    trend, trend_years
        Whether the size of payments has a calendar trend, and for how many years it runs on after
        the valuation date.
    common_trend, trend_reversion
        Whether all payments share one price index, whose trend loses ``trend_reversion`` a year of
        its distance from its prior's median. Otherwise each severity regression has a trend, which
        by default runs on for as long as the data has shown it.
    final_payment
        Whether a payment on the closing day has a chance and a size of its own.
    by_type
        Whether each type of payment has its own frequency and severity.
    """

    #: These are also the thesis's choices.
    former_options: ClassVar[Mapping[str, Any]] = {
        "state": 0.0,
        "operational_time": False,
        "common_trend": False,
        "intervals": INTERVALS,
    }
    _defaults: ClassVar[Mapping[str, Any]] = {
        "state": 1.0,
        "operational_time": True,
        "common_trend": True,
    }

    state: Annotated[float, Field(ge=0, le=1)] | None = None
    estimates: bool = True
    operational_time: bool | None = None
    closure: FormulaText = ""
    frequency: FormulaText = ""
    severity: FormulaText = ""
    intervals: Annotated[tuple[NonNegative, ...], BeforeValidator(listed)] | None = None
    severity_family: Literal["splice", SizeFamily] = "splice"
    excess_family: SizeFamily = "gamma"
    threshold: Positive | None = None
    trend: bool = True
    trend_years: NonNegative | None = None
    common_trend: bool | None = None
    trend_reversion: NonNegative = 0.25
    final_payment: bool = True
    by_type: bool = True

    def __post_init__(self) -> None:
        chosen = dict(self.former_options if self.preset == "paper" else self._defaults)
        if isinstance(self.priors, Mapping) and {"large_trend", "excess_trend"} & {*self.priors}:
            chosen["common_trend"] = False  # Those trends exist only without the index.
        chosen["common_trend"] |= bool(self.state)
        common = chosen["common_trend"] if self.common_trend is None else self.common_trend
        own_trends = self.trend and not common
        if own_trends and self.state:
            raise InputError(
                "state needs amounts at one price level; give common_trend=true, or state=0"
            )
        if own_trends or "gb2" in (self.severity_family, self.excess_family):
            chosen["state"] = 0.0  # Scaling would undo the trends or the tail that were asked for.
        for name, value in chosen.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
        super().__post_init__()
        ends = INTERVALS if self.intervals is None else self.intervals
        if not any(ends) or (np.diff(ends) <= 0).any():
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

    def formula(self, component: str) -> str:
        """The formula of ``closure``, ``frequency`` or ``severity``."""
        return str(getattr(self, component))

    def paper_priors(self) -> Mapping[str, Prior | str]:
        """The thesis has no priors, so these are weak ones."""
        return self.default_priors()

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
            # A wider prior lets a truncated gamma's mean drift far above its threshold.
            **({"severity_level": "normal(-0.5, 1)"} if self.preset == "default" else {}),
            "closure_shape": "lognormal(0, 1)",
            "frequency_dispersion": "lognormal(-1, 1.5)",
            "large_trend": "normal(0, 0.2)",
            # Few payments are large, so their effects are held closer to zero.
            "excess_age": "normal(0, 0.25)",
            "excess_effects": "normal(0, 0.5)",
            **({"severity_trend": "normal(0.03, 0.03)"} if self.common_trend else {}),
            "price_steps": "normal(0, 0.025)",
            "speed_steps": "normal(0, 0.07)",
            "strength_steps": "normal(0, 0.05)",
            "systemic_error": "normal(0, 0.03)",
            "outstanding_level": "normal(0, 3)",
            "outstanding_age": "normal(0, 0.3)",
            "outstanding_effects": "normal(0, 0.5)",
        }
