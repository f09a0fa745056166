"""When accidents happen and are reported, and so how many claims are still unreported."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bayesres.arrays import Draws, Floats, Ints, Tensor
from bayesres.distributions import ops
from bayesres.losses.claim_dates import periods_after, year_of
from bayesres.modelling.blocks import Block
from bayesres.modelling.priors import Prior, Priors
from bayesres.models.claims.delays import Delay
from bayesres.models.claims.history import History, Rows
from bayesres.models.claims.posterior import Parameter, Posterior, Specification, Values

ClaimRate = Literal["by-year", "common"]

#: Accidents of the latest this many ticks are followed one tick at a time.
SINGLE_TICKS = 32
_MOST_UNREPORTED = 3e6


@dataclass(frozen=True)
class ReportingLaw:
    """A delay in ticks: its own chance on each of the first ``masses``, and a parametric tail."""

    tail: Delay
    masses: int
    per_year: float

    def hazard(self, ticks: Tensor, values: Values) -> Tensor:
        """Minus the log of the chance that the delay is at least that many ticks."""
        years = ops.maximum(ticks, self.masses) / self.per_year
        hazard = self.tail.hazard(years, values["level"], values) - self._tail_start(values)
        if self.masses:
            passed = (ticks[None, :] > np.arange(self.masses)[:, None]) * 1.0
            hazard = hazard + ops.softplus(values["first_days"]) @ passed
        return hazard

    def _tail_start(self, values: Values) -> Tensor:
        return self.tail.hazard(self.masses / self.per_year, values["level"], values)

    def log_mass(self, delays: Tensor, values: Values) -> Tensor:
        """The log of the chance of exactly that delay."""
        before = self.hazard(delays, values)
        return ops.log(-ops.expm1(before - self.hazard(delays + 1, values))) - before

    def log_reported(self, lags: Tensor, values: Values) -> Tensor:
        """The log of the chance that an accident that many ticks old has been reported."""
        return ops.log(-ops.expm1(-self.hazard(lags + 1, values)))

    def __call__(self, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        """The log-likelihood of delays that are truncated at the valuation date."""
        seen = self.log_mass(data["delay"], values) @ data["delay_count"]
        return seen - self.log_reported(data["lag"], values) @ data["lag_count"]

    def draw(self, at_least: Ints, draw: Ints, values: Values, rng: np.random.Generator) -> Floats:
        """Delays, given that they are at least that long, each under its own draw."""
        delays = at_least.astype(float)
        for tick in range(self.masses):
            waiting = np.flatnonzero(delays == tick)
            chance = ops.sigmoid(values["first_days"][draw[waiting], tick])
            delays[waiting] += rng.random(len(waiting)) >= chance
        own = {role: values[role].take(draw) for role in ("level", *self.tail.roles)}
        start = self.tail.hazard(delays / self.per_year, own["level"], own)
        years = self.tail.time(start + rng.exponential(size=len(draw)), own["level"], own)
        later = np.maximum(np.floor(years * self.per_year), delays)
        return np.where(delays < self.masses, delays, later)


@dataclass(frozen=True)
class _ReportedCounts:
    """Poisson counts, each with its own mean."""

    prior: Prior

    def graph(self, data: Mapping[str, Tensor]) -> None:
        import pymc as pm

        for name, counts in data.items():
            title = name.removesuffix("_data")
            mean = self.prior.variable(title, dims=f"{title}_term")
            pm.Potential(f"{title}_likelihood", (counts * ops.log(mean) - mean).sum())


@dataclass(frozen=True, eq=False, kw_only=True)
class Arrivals:
    """Accidents as a Poisson process, thinned by the reporting delay (Yanez, equation 1.10).

    The intensity is exposure x a rate for each year x a factor for each month of the year. It is
    parameterised by the expected numbers of *reported* claims by year and by month, whose posterior
    is conjugate and free of the delay's. The intensity is recovered from them draw by draw.
    """

    history: History
    priors: Priors
    tail: Delay
    first_days: int
    rate: ClaimRate
    seasonal: bool

    @cached_property
    def law(self) -> ReportingLaw:
        """The reporting delay's law."""
        per_year = self.history.per_year
        masses = int(np.ceil(self.first_days * per_year / 365.25))
        return ReportingLaw(self.tail, masses, per_year)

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
        band = np.where(ticks > -SINGLE_TICKS, ticks, (12 * np.log1p(-ticks)).astype(np.int64))
        first = np.flatnonzero(np.diff([origin, month, band], prepend=-999).any(axis=0))
        return {
            "start": ticks[first],
            "width": np.diff(first, append=len(ticks)),
            "origin": origin[first] - origin[0],
            "year": (year[first] - year[0]) * (self.rate == "by-year"),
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
    def posterior(self) -> Posterior:
        """The reporting delay's posterior, given the accident dates."""
        ticks = tuple(map(str, range(self.law.masses)))
        roles = {"first_days": ticks, "level": None, **dict.fromkeys(self.tail.roles)}
        parameters = tuple(
            Parameter(role, self.priors[f"reporting_{role}"], labels)
            for role, labels in roles.items()
            if labels != ()
        )
        delays, counts = np.unique(self.delays, return_counts=True)
        data = {
            "delay": delays.astype(float),
            "delay_count": counts.astype(float),
            "lag": self._lags,
            "lag_count": np.bincount(self.span_of_claim, minlength=len(self._lags)).astype(float),
        }
        return Posterior(Specification("reporting", parameters, self.law), data)

    def log_density(self, draws: Draws, index: Ints) -> Floats:
        """Draw x claim: the log of the chance of its delay, given that it has been reported."""
        values, lags = self.posterior.specification.values(draws), self._claim_lags(index)
        mass = self.law.log_mass(self.delays[index], values)
        return np.asarray(mass - self.law.log_reported(lags, values))

    def percentiles(self, draws: Draws, index: Ints) -> tuple[Floats, Floats]:
        """The chances of a shorter delay, and of one no longer, given that it has been reported."""
        values, delays = self.posterior.specification.values(draws), self.delays[index]
        seen = np.expm1(-self.law.hazard(1 - self.history.accident[index], values))
        low, high = (np.expm1(-self.law.hazard(delays + more, values)) / seen for more in (0, 1))
        return low, high

    def _claim_lags(self, index: Ints) -> Floats:
        return self._lags[self.span_of_claim[index]]

    @cached_property
    def _margins(self) -> dict[str, tuple[list[str], Floats]]:
        """For each way of counting reported claims, its labels and span x label membership."""
        year, month = self._spans["year"], self._spans["month"]
        ends = year_of(self.history.claims.valuation) - year.max() + np.unique(year)
        labels = [f"year to {end}" for end in ends] if self.rate == "by-year" else ["all"]
        margins = {"reported_by_year": (labels, (year[:, None] == np.unique(year)) * 1.0)}
        if self.seasonal:
            members = (month[:, None] == np.unique(month)) * 1.0
            margins["reported_by_month"] = ([str(x + 1) for x in np.unique(month)], members)
        return margins

    def blocks(self) -> list[Block]:
        """The reporting delay, and the counts."""
        prior = self.priors["reported_claims"]
        counts = {
            name: self.posterior.data["lag_count"] @ members
            for name, (_, members) in self._margins.items()
        }

        def exact(size: int, rng: np.random.Generator) -> Draws:
            shape, rate = prior.parameters
            return {
                name: rng.gamma(shape + seen, 1 / (rate + 1), (size, len(seen)))
                for name, seen in counts.items()
            }

        occurrence = Block(
            name="occurrence",
            graph=_ReportedCounts(prior).graph,
            data={f"{name}_data": seen for name, seen in counts.items()},
            coords={f"{name}_term": labels for name, (labels, _) in self._margins.items()},
            dims={name: (f"{name}_term",) for name in counts},
            exact=exact if prior.law == "gamma" else None,
        )
        return [self.posterior.block(), occurrence]

    def expected_unreported(self, draws: Draws) -> Floats:
        """Draw x span: the expected number of claims that are not yet reported."""
        spans, exposure = self._spans, self.history.claims.exposure_values
        hazard = self.law.hazard(self._lags + 1, self.posterior.specification.values(draws))
        reported, volume = -np.expm1(-hazard), spans["width"].astype(float)
        if exposure is not None:
            volume *= (exposure / np.bincount(spans["origin"], volume))[spans["origin"]]
        intensity = np.tile(volume, (len(hazard), 1))
        # Iterative proportional fitting. It ends on the years, which also set the total.
        for _ in range(12 if self.seasonal else 1):
            for name, (_, members) in reversed(self._margins.items()):
                intensity *= (draws[name] / ((intensity * reported) @ members)) @ members.T
        expected = intensity * np.exp(-hazard)
        if not expected.sum(axis=1).max() < _MOST_UNREPORTED:
            raise self.history.claims.error(
                "the history is too short beside the reporting delays to bound the unreported "
                "claims; give more accident periods, or a tighter prior for reporting_level"
            )
        return np.asarray(expected)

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
        delays = self.law.draw(1 - accident, draw, self.posterior.specification.values(draws), rng)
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
