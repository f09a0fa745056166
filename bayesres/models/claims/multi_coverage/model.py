"""Coverages and settlement time in one copula."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from bayesres.arrays import Draws
from bayesres.losses.claims import Claims
from bayesres.modelling.blocks import Block
from bayesres.models.claims.components.checks import check_tables, thinned
from bayesres.models.claims.cross_check import cross_checked
from bayesres.models.claims.data.history import History
from bayesres.models.claims.multi_coverage import checks
from bayesres.models.claims.multi_coverage.assembly import CoverageAssembly, CoverageOptions
from bayesres.models.claims.multi_coverage.runoff import CoverageReserves, CoverageRunOff

_CHECK_DRAWS = 500


@dataclass(frozen=True, kw_only=True)
class MultiCoverage(CoverageOptions):
    """A Gaussian copula over the ultimates of a claim's coverages and its settlement time.

    Each ultimate is nothing or follows a regression, the time from report to settlement is an
    accelerated failure time, and the correlation matrix is unstructured. An open claim is forecast
    given its time open and what it has paid (Turcotte and Shi). The cap and the excess of loss
    apply to the whole claim. See :class:`CoverageOptions` for the options.
    """

    name = "multi-coverage"

    def assembly(self, claims: Claims) -> CoverageAssembly:
        """The model's parts on these claims."""
        return _parts(self, claims)

    def blocks(self, losses: Claims) -> Sequence[Block]:
        """The copula, the arrivals, and each step of each coverage's way of paying."""
        return self.assembly(losses).blocks

    def forecast(self, losses: Claims, draws: Draws, rng: np.random.Generator) -> CoverageReserves:
        """Draw every open and unreported claim's ultimates and settlement time."""
        reserves = CoverageRunOff(self.assembly(losses), draws).reserves(rng)
        return cross_checked(self, losses, reserves)

    def paths(self, losses: Claims) -> int:
        """Half as many as other claim models, since a simulation takes several proposals."""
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
        run_off = CoverageRunOff(self.assembly(claims), thinned(draws, _CHECK_DRAWS))
        return checks.forecast_percentiles(run_off, later, np.random.default_rng(0))


@lru_cache(maxsize=2)
def _parts(model: MultiCoverage, claims: Claims) -> CoverageAssembly:
    # The model has no intervals of age, so one yearly grid serves.
    return CoverageAssembly(model, History(claims, (1.0,), model.horizon))
