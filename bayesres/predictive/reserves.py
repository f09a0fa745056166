"""The predictive distribution of what is still to be paid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import pandas as pd

from bayesres.arrays import Floats
from bayesres.predictive.cap import capped
from bayesres.predictive.exact import ExactMoments as ExactMoments
from bayesres.predictive.margins import RiskMargin, risk_margin
from bayesres.predictive.one_year import Revalued
from bayesres.predictive.rates import Rates, Timing, discounted, inflated
from bayesres.predictive.reinsurance import Cession, Treaties, reinsured
from bayesres.predictive.summaries import NO_MOMENT as NO_MOMENT
from bayesres.predictive.summaries import QUANTILES as QUANTILES
from bayesres.predictive.summaries import check_level as check_level
from bayesres.predictive.summaries import marked as marked
from bayesres.predictive.systemic import Systemic, with_systemic
from bayesres.predictive.tail import Tail, with_tail
from bayesres.predictive.ultimates import earned_only, reweighted, tail_draws, ultimates


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Reserves(Revalued):
    """Simulated future payments, with their summaries, adjustments and margins.

    The attributes and the summaries are those of :class:`~bayesres.predictive.payments.Payments`.
    """

    @property
    def tail(self) -> Floats | None:
        """Draw x origin: the payments after the triangle's last age; None for other losses."""
        return tail_draws(self)

    def ultimates(self) -> pd.DataFrame:
        """Exposure, paid, case, incurred, IBNR, reserve, its tail, ultimate and loss ratio.

        The amounts are undiscounted means by origin, with a total row, and NaN where the data lack
        them. Claims-handling expenses stand apart, in a column of their own.
        """
        return self.marked(ultimates(self))

    def earned(self) -> Self:
        """The payments for accidents up to the valuation date, if an origin is still running."""
        return earned_only(self)

    def whole_periods(self) -> Self:
        """The inverse of :meth:`earned`, to compare with payments that include later accidents."""
        if self.earned_scale is None:
            return self
        return replace(reweighted(self, 1 / self.earned_scale), earned_scale=None)

    def risk_margin(self, name: str = "apra", **parameters: Any) -> RiskMargin:
        """A risk margin by name, with its workings."""
        return risk_margin(self, name, **parameters)

    def with_tail(
        self,
        factor: float | Literal["decay", "case"] = "decay",
        *,
        sd: float = 0.0,
        years: int = 10,
        seed: int = 0,
    ) -> "Reserves":
        """Add payments beyond the last age: a factor, a fitted decay, or the case reserves."""
        return with_tail(self, Tail(factor=factor, sd=sd, years=years), seed)

    def with_systemic(self, cov: Systemic, seed: int = 0) -> "Reserves":
        """Add systemic risk that emerges over time: its CoV, or ``"calibrated"``."""
        return with_systemic(self, cov, seed)

    def capped(self, cap: float) -> "Reserves":
        """Limit what one origin pays, or gets back, in one period. Every moment then exists."""
        return capped(self, cap)

    def inflated(self, rates: float | Sequence[float]) -> "Reserves":
        """Add future inflation: one annual rate, or one for each year with the last continuing."""
        return inflated(self, rates)

    def discounted(self, rates: Rates, timing: Timing = "middle") -> "Reserves":
        """Present values, at a flat annual rate or on a yield curve (a file, or rates by term).

        ``timing`` puts each period's payments at its ``"start"``, ``"middle"`` or ``"end"``.
        """
        return discounted(self, rates, timing)

    def reinsured(self, **treaties: float | None) -> Cession["Reserves"]:
        """Gross, ceded and net reserves, after any excess of loss that the model simulated.

        ``quota_share`` is the share ceded. An adverse-development cover then pays the retained
        future payments above ``adc_attachment``, up to ``adc_limit``.
        """
        return reinsured(self, Treaties.from_mapping(treaties))
