"""Claim models made of a duration, a frequency and a severity component."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from bayesres.arrays import Draws
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.modelling.priors import Prior
from bayesres.models.claims.arrivals import SINGLE_TICKS, ClaimRate
from bayesres.models.claims.assembly import Assembly
from bayesres.models.claims.base import ClaimModel
from bayesres.models.claims.cautions import cautions
from bayesres.models.claims.checks import check_tables
from bayesres.models.claims.counts import Poisson
from bayesres.models.claims.delays import Delay, ParametricDelay
from bayesres.models.claims.formulas import FormulaText
from bayesres.models.claims.history import History
from bayesres.models.claims.ledger import ClaimReserves, spread
from bayesres.models.claims.runoff import RunOff
from bayesres.models.claims.scores import ScoreKind
from bayesres.models.claims.severity import Splice
from bayesres.models.claims.sizes import SizeFamily
from bayesres.models.claims.training import training_sets
from bayesres.options import NonNegative, Positive


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return value.split(",")
    return [value] if isinstance(value, int | float) else value


@dataclass(frozen=True, kw_only=True)
class ComponentModel(ClaimModel):
    """The options, priors and results that the component models share.

    Parameters
    ----------
    closure, frequency, severity
        Each component's covariates, as a formula such as ``"~ legal + C(injury)"``.
    intervals
        Ages in years since the report at which intervals end. The last width repeats.
    reporting_family, reporting_days
        The reporting delay's tail, and how many first days have a point mass each.
    claim_rate
        Whether accidents come at a rate of their own in each year, or at a ``"common"`` one per
        unit of exposure. By default it is common if the claims have an exposure.
    seasonal
        Whether the rate of accidents varies with the month of the year.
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
    reporting_family: ParametricDelay = "weibull"
    reporting_days: Annotated[int, Field(ge=0, lt=SINGLE_TICKS)] = 8
    claim_rate: ClaimRate | None = None
    seasonal: bool = True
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
    def closure_law(self) -> Delay:
        """The law of the time from report to closure."""

    @abstractmethod
    def count_law(self) -> Poisson:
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
            "reported_claims": "gamma(0.5, 0.000001)",
            "reporting_first_days": "normal(-3, 2)",
            "reporting_level": "normal(-2, 2)",
            "reporting_shape": "lognormal(0, 1)",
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

    def blocks(self, losses: Claims) -> Sequence[Block]:
        """One block for each regression, and one for the counts of claims."""
        parts = self.assembly(losses)
        return parts.arrivals.blocks() + [part.posterior.block() for part in parts.regressions]

    def likelihoods(self, losses: Claims) -> Sequence[Likelihood]:
        """One for each component and type of payment."""
        return [part.likelihood() for part in self.assembly(losses).observations]

    def forecast(self, losses: Claims, draws: Draws, rng: np.random.Generator) -> ClaimReserves:
        """Simulate every open and unreported claim to its closure."""
        parts = self.assembly(losses)
        ledger = self.ledger(parts.history, len(next(iter(draws.values()))))
        run_off = RunOff(parts.arrivals, parts.closure, parts.streams, draws, rng)
        run_off.post(ledger)
        tail_index = min(x.tail_index(draws) for stream in parts.streams for x in stream.severities)
        return ledger.reserves(tail_index, warnings=tuple(cautions(parts, run_off, draws)))

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """Unreported claims by origin, covariate effects, splice thresholds, and the checks."""
        parts = self.assembly(losses)
        expected = parts.arrivals.by_origin(parts.arrivals.expected_unreported(draws))
        counts = np.random.default_rng(0).poisson(expected).T
        origins = pd.Index([*losses.origins, "total"], name="origin")
        found = {"unreported_claims": spread(np.vstack([counts, counts.sum(axis=0)]), origins)}
        effects = pd.concat({x.name: x.effects(draws) for x in parts.regressions}, axis=1)
        if effects.size:
            terms = effects.columns.set_names(["regression", "term"])
            found["effects"] = spread(effects.to_numpy().T, terms)[["mean", "sd", "2.5%", "97.5%"]]
        splices = {
            part.name: (part.density.threshold, np.mean(part.values > part.density.threshold))
            for part in parts.observations
            if isinstance(part.density, Splice)
        }
        if splices:
            table = pd.DataFrame.from_dict(splices, "index", columns=["threshold", "share_above"])
            found["thresholds"] = table.rename_axis("component")
        return found | check_tables(parts.observations, draws)

    def training_sets(self, claims: Claims) -> dict[str, pd.DataFrame]:
        """The claims as the thesis lays them out: ``duration``, ``frequency`` and ``severity``."""
        return training_sets(self._history(claims), self.by_type)

    def assembly(self, claims: Claims) -> Assembly:
        """The components on these claims."""
        return _assembled(self, claims)

    def _history(self, claims: Claims) -> History:
        return History(claims, self.intervals, self.horizon)


# Fitting, forecasting and scoring all need the components, and cross-validation takes time.
@lru_cache(maxsize=2)
def _assembled(model: ComponentModel, claims: Claims) -> Assembly:
    return Assembly(model, model._history(claims))
