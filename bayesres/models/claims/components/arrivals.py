"""When accidents happen and are reported, and so how many claims are still unreported."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bayesres.arrays import Draws, Floats, Ints, Tensor, Values
from bayesres.distributions.delays import ReportingDelay
from bayesres.losses.claim_dates import periods_after, year_of
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.posterior import Posterior
from bayesres.modelling.priors import Priors
from bayesres.modelling.table import Table
from bayesres.models.claims.base import ClaimModel
from bayesres.models.claims.components.checks import Observations
from bayesres.models.claims.components.families import DELAYS, ParametricDelay
from bayesres.models.claims.components.occurrence import OCCURRENCE_PRIORS, Occurrence
from bayesres.models.claims.data.history import History, Rows

ClaimRate = Literal["by-year", "common"]

ARRIVAL_PRIORS = OCCURRENCE_PRIORS | {
    "reporting_first_days": "normal(-3, 2)",
    "reporting_level": "normal(-2, 2)",
    "reporting_shape": "lognormal(0, 1)",
}
# Accidents of the latest this many ticks are followed one tick at a time.
_SINGLE_TICKS = 32


@dataclass(frozen=True, kw_only=True)
class ArrivalOptions(ClaimModel):
    """The options of the arrival of claims.

    Parameters
    ----------
    reporting_family, reporting_days
        The reporting delay's tail, and how many first days have a point mass each.
    claim_rate
        Whether accidents come at a rate of their own in each year, or at a ``"common"`` one per
        unit of exposure. By default it is common if the claims have an exposure.
    seasonal
        Whether the rate of accidents varies with the month of the year.
    """

    reporting_family: ParametricDelay = "weibull"
    reporting_days: Annotated[int, Field(ge=0, lt=_SINGLE_TICKS)] = 8
    claim_rate: ClaimRate | None = None
    seasonal: bool = True

    def arrivals(self, history: History) -> "Arrivals":
        """The arrival of those claims."""
        options = (self.reporting_family, self.reporting_days, self.claim_rate, self.seasonal)
        return Arrivals(history, self.prior, *options)


@dataclass(frozen=True, eq=False)
class Arrivals:
    """A right-truncated reporting delay, and the occurrence of accidents by year and by month."""

    history: History
    priors: Priors
    family: ParametricDelay
    first_days: int = 8
    rate: ClaimRate | None = None
    seasonal: bool = True

    def _declare(self, m: Context, data: Values) -> None:
        first = m.prior("reporting_first_days", "reporting_first_days_term")
        law = self._law(first, m.prior("reporting_level"), m.prior("reporting_shape"))
        m.observe("reporting", replace(law, lag=data["lag"]), data["delay"])

    def _law(self, first: Tensor, level: Tensor, shape: Tensor) -> ReportingDelay:
        tail = DELAYS[self.family].law(level, {"shape": shape}, {})
        return ReportingDelay(tail, first, self._masses, 1 / self.history.per_year)

    def _law_under(self, draws: Draws, draw: Ints | slice = slice(None)) -> ReportingDelay:
        level, shape = (draws[f"reporting_{role}"][draw, None] for role in ("level", "shape"))
        first = draws["reporting_first_days"][draw] if self._masses else level[:, :0]
        return self._law(first, level, shape)

    @property
    def _masses(self) -> int:
        return int(np.ceil(self.first_days * self.history.per_year / 365.25))

    @property
    def _by_year(self) -> bool:
        return self.rate == "by-year" if self.rate else not self.history.claims.exposure

    @cached_property
    def block(self) -> Block:
        """The reporting delays, given the accident dates."""
        lags = self._lags[self.span_of_claim]
        block = Block(
            name="reporting",
            declare=self._declare,
            data=Table({"delay": self.delays, "lag": lags}),
            priors=self.priors,
            coords={"reporting_first_days_term": list(map(str, range(self._masses)))},
            fast_sampler=Posterior,
            dense=True,
        )
        # The log density is a term in the delay plus a term in the lag, so any pairing of the two
        # has the same likelihood. Pairing them in order leaves the fewest distinct rows.
        return block.sampled_on(
            Table({"delay": np.sort(self.delays), "lag": np.sort(lags)}).collapsed()
        )

    @property
    def observations(self) -> Observations:
        """The delays, checked by accident date: later reports are slower by construction."""
        first = np.zeros_like(self.delays)
        rows = self.history.rows(np.arange(len(first)), first, first)
        return Observations.of(
            self.block, replace(rows, report=rows.accident), lag=-rows.accident * 1.0
        )

    @cached_property
    def delays(self) -> Ints:
        """Each reported claim's delay."""
        return self.history.report - self.history.accident

    @cached_property
    def _spans(self) -> dict[str, Ints]:
        """Runs of accident ticks that are treated alike: short near the valuation date."""
        history, claims = self.history, self.history.claims
        opening = claims.records["accident_date"].min().astype("M8[M]").astype("M8[D]")
        opening = max(opening, claims.period_end(-len(claims.origins)) + 1)
        if claims.exposure:
            opening = claims.period_end(-len(claims.origins)) + 1
        ticks = np.arange(int(history.tick(np.array(opening))), 1)
        ticks = ticks[history.date(ticks) >= opening]
        dates = history.date(ticks)
        year, origin = periods_after(claims.valuation, dates, 12), claims.period_of(dates)
        month = dates.astype("M8[M]").astype(np.int64) % 12
        band = np.where(ticks > -_SINGLE_TICKS, ticks, (12 * np.log1p(-ticks)).astype(np.int64))
        first = np.flatnonzero(np.diff([origin, month, band], prepend=-999).any(axis=0))
        return {
            "start": ticks[first],
            "width": np.diff(first, append=len(ticks)),
            "origin": origin[first] - origin[0],
            "year": (year[first] - year[0]) * self._by_year,
            "month": month[first],
        }

    @cached_property
    def _lags(self) -> Floats:
        return -(self._spans["start"] + (self._spans["width"] - 1) / 2)

    @cached_property
    def span_of_claim(self) -> Ints:
        """The run of accident ticks that holds each reported claim."""
        return np.searchsorted(self._spans["start"], self.history.accident, side="right") - 1

    @cached_property
    def occurrence(self) -> Occurrence:
        """The counts of reported claims by year and by month."""
        spans, claims = self._spans, self.history.claims
        years, year = np.unique(spans["year"], return_inverse=True)
        ends = year_of(claims.valuation) - years.max() + years
        labels = [f"year to {end}" for end in ends] if self._by_year else ["all"]
        classes = {"reported_by_year": (labels, year)}
        if self.seasonal:
            months, month = np.unique(spans["month"], return_inverse=True)
            classes["reported_by_month"] = ([str(x + 1) for x in months], month)
        volume = spans["width"].astype(float)
        if (exposure := claims.exposure_values) is not None:
            volume *= (exposure / np.bincount(spans["origin"], volume))[spans["origin"]]
        return Occurrence(
            claims=claims,
            priors=self.priors,
            span=self.span_of_claim,
            volume=volume,
            classes=classes,
        )

    def expected_unreported(self, draws: Draws) -> Floats:
        """Draw x span: the expected number of claims that are not yet reported."""
        hazard = self._law_under(draws).cumulative_hazard(self._lags + 1)
        return self.occurrence.expected_unreported(draws, hazard)

    def by_origin(self, by_span: Floats) -> Floats:
        """Add up the last axis from spans to origins."""
        origins = np.arange(len(self.history.claims.origins))
        return np.asarray(by_span @ (self._spans["origin"][:, None] == origins))

    def new_claims(
        self, draw: Ints, span: Ints, draws: Draws, rng: np.random.Generator
    ) -> tuple[Rows, Ints]:
        """Unreported claims just before their report, and their origins.

        Each borrows the covariates of a random reported claim with a similar reporting delay.
        """
        history, spans = self.history, self._spans
        accident = spans["start"][span] + rng.integers(spans["width"][span])
        law, least = self._law_under(draws, draw), 1 - accident[:, None]
        hazard = law.cumulative_hazard(least) + rng.exponential(size=least.shape)
        delays = np.maximum(law.at_hazard(hazard), least)[:, 0]
        report = np.minimum(accident + delays, history.last_tick).astype(np.int64)
        order, ranked = self._by_delay
        window = max(25, len(order) // 40)
        low = np.maximum(np.searchsorted(ranked, delays) - window, 0)
        high = np.minimum(np.searchsorted(ranked, delays, side="right") + window, len(order))
        state = history.state_of(order[rng.integers(low, high)], 0)
        first = np.zeros_like(report)
        return Rows(history, state, accident, report, first - 1, first), spans["origin"][span]

    @cached_property
    def _by_delay(self) -> tuple[Ints, Floats]:
        order = np.argsort(self.delays, kind="stable")
        return order, self.delays[order].astype(float)
