"""Coverages and settlement time in one copula."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesres.arrays import Draws
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.modelling.priors import Prior
from bayesres.models.claims.arrivals import SINGLE_TICKS, ClaimRate
from bayesres.models.claims.base import ClaimModel
from bayesres.models.claims.checks import check_tables
from bayesres.models.claims.delays import ParametricDelay
from bayesres.models.claims.formulas import FormulaText
from bayesres.models.claims.history import History
from bayesres.models.claims.multi_coverage import checks
from bayesres.models.claims.multi_coverage.forecast import CoverageReserves, Forecast
from bayesres.models.claims.multi_coverage.margins import AmountFamily
from bayesres.models.claims.multi_coverage.parts import Parts
from bayesres.models.claims.multi_coverage.payout import SLOPES
from bayesres.models.claims.multi_coverage.prediction import Predictor

_CHECK_DRAWS = 500


@dataclass(frozen=True, kw_only=True)
class MultiCoverage(ClaimModel):
    """A Gaussian copula over the ultimates of a claim's coverages and its settlement time.

    Each ultimate is nothing or follows a regression, the time from report to settlement is an
    accelerated failure time, and the correlation matrix is unstructured. An open claim is forecast
    given its time open and what it has paid (Turcotte and Shi). The cap and the excess of loss
    apply to the whole claim.

    Parameters
    ----------
    severity, severity_shape, nil, settlement
        Covariates, as at the report, of each ultimate's scale, of its first shape, of its chance
        of being nothing, and of the settlement time. Each coverage has effects of its own.
    severity_family, settlement_family
        The laws of a positive ultimate and of the settlement time.
    paid
        What an open claim's paid to date tells. ``"share"`` learns from closed claims what share
        of its ultimate a coverage has paid by then. ``"lower-bound"`` is the paper's rule, that the
        ultimate is merely larger; it overstates reserves.
    copula
        ``"independent"`` is the model without correlations, for comparison.
    estimation
        ``"stages"`` fits the settlement time, then each coverage with it, then each pair of
        coverages. Every draw of a stage is given its own draw of the stages before.
    reporting_family, reporting_days, claim_rate, seasonal
        The arrival of claims, as in ``three-component``.
    """

    name = "multi-coverage"

    severity: FormulaText = ""
    severity_shape: FormulaText = ""
    nil: FormulaText = ""
    settlement: FormulaText = ""
    severity_family: AmountFamily = "gamma"
    settlement_family: Literal["weibull", "lognormal", "log-logistic"] = "weibull"
    paid: Literal["share", "lower-bound"] = "share"
    copula: Literal["gaussian", "independent"] = "gaussian"
    estimation: Literal["joint", "stages"] = "joint"
    reporting_family: ParametricDelay = "weibull"
    reporting_days: Annotated[int, Field(ge=0, lt=SINGLE_TICKS)] = 8
    claim_rate: ClaimRate | None = None
    seasonal: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.abs(self.prior["correlation"].distribution.support()).max() > 1:
            raise InputError(
                "the prior of correlation must lie within -1 and 1, as uniform(0, 1) does"
            )

    def default_priors(self) -> Mapping[str, Prior | str]:
        """Times are in years, and amounts in multiples of their coverage's mean."""
        return {
            "reported_claims": "gamma(0.5, 0.000001)",
            "reporting_first_days": "normal(-3, 2)",
            "reporting_level": "normal(-2, 2)",
            "reporting_shape": "lognormal(0, 1)",
            **{f"{x}_level": "normal(0, 3)" for x in ("settlement", "severity", "nil", "share")},
            **{f"{x}_effects": "normal(0, 1)" for x in ("settlement", "severity", "nil")},
            "settlement_shape": "lognormal(0, 1)",
            "severity_shape": "lognormal(0.5, 2)",
            "severity_sd": "lognormal(0, 1.5)",
            "severity_p": "lognormal(0.5, 1)",
            "severity_q": "lognormal(0.5, 1)",
            "severity_shape_effects": "normal(0, 0.5)",
            "correlation": "uniform(-1, 1)",
            "nil_time": "normal(0, 1)",
            **{f"share_{slope}": "normal(0, 1)" for slope in (*SLOPES, "nil")},
            "share_precision": "lognormal(1, 1)",
        }

    def assembly(self, claims: Claims) -> Parts:
        """The model's parts on these claims."""
        return _parts(self, claims)

    def blocks(self, losses: Claims) -> Sequence[Block]:
        """The copula, the arrivals, and each step of each coverage's way of paying."""
        parts = self.assembly(losses)
        steps = [x.posterior.block() for x in parts.regressions]
        return [parts.posterior.block(), *parts.reports.arrivals.blocks(), *steps]

    def likelihoods(self, losses: Claims) -> Sequence[Likelihood]:
        """Each claim under the copula, its reporting delay, and the steps of paying."""
        parts = self.assembly(losses)
        book, claims = parts.book, np.arange(len(parts.book.claims))
        seen = book.paid * (book.settled | (self.paid == "lower-bound"))
        copula = Likelihood(
            name="settlement_and_ultimates",
            values=np.column_stack([book.whole.age, seen[book.record] * (book.record >= 0)]),
            log_density=lambda draws, part: parts.log_density(draws, claims[part]),
        )
        others = [parts.reports.observations, *checks.payout_observations(parts)]
        return [copula, *(x.likelihood() for x in others)]

    def forecast(self, losses: Claims, draws: Draws, rng: np.random.Generator) -> CoverageReserves:
        """Draw every open and unreported claim's ultimates and settlement time."""
        return Forecast(self.assembly(losses), draws, rng).reserves()

    def paths(self, losses: Claims) -> int:
        """Half as many as other claim models, since a future takes several proposals."""
        return max(super().paths(losses) // 2, 1_000)

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """Correlations, effects, and the percentile and QQ checks in sample."""
        parts = self.assembly(losses)
        checked = checks.observations(parts)
        found: dict[str, pd.DataFrame] = {}
        if self.copula == "gaussian":
            found |= checks.correlation_tables(parts, draws)
        found["effects"] = checks.effect_table(parts, draws)
        margins = checked[1 : 1 + len(parts.margins)]
        return found | {"qq": checks.qq(margins, draws)} | check_tables(checked, draws)

    def percentiles(self, claims: Claims, draws: Draws, later: Claims) -> pd.DataFrame:
        """Where the outcomes of open claims fell in their forecasts: uniform if the model is right.

        ``later`` holds the same claims at a later date. There is a row for the settlement age in
        ticks of each claim that has closed by then, and one for what each open coverage went on to
        pay. Plot ``score`` against ``expected_score`` for the QQ plot.
        """
        few = {name: x[:: max(len(x) // _CHECK_DRAWS, 1)] for name, x in draws.items()}
        predictor = Predictor(self.assembly(claims), few, np.random.default_rng(0))
        return checks.forecast_percentiles(predictor, later)


@lru_cache(maxsize=2)
def _parts(model: MultiCoverage, claims: Claims) -> Parts:
    # The model has no intervals of age, so one yearly grid serves.
    return Parts(model, History(claims, (1.0,), model.horizon))
