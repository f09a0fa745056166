"""Claims that follow the three-component model, one claim and one interval at a time."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bayesres.options import NonNegative, Positive
from bayesres.simulation.portfolio import YEAR, Book, Portfolio, Share, SimulatedClaim


@dataclass(frozen=True, kw_only=True)
class _Components(Book):
    same_day_reports: Share = 0.1
    reporting_scale: Positive = 0.25
    reporting_shape: Positive = 0.8
    closure_scale: Positive = 1.5
    closure_shape: Positive = 1.2
    interval: Positive = 0.5
    types: tuple[str, ...] = ("indemnity",)
    payment_rate: Positive = 2.0
    dispersion: NonNegative = 0.3
    variance: Literal["quadratic", "linear"] = "quadratic"
    payment_mean: Positive = 1000.0
    payment_shape: Positive = 1.2
    age_effect: float = 0.3
    final_chance: Share = 0.6
    final_mean: Positive = 4000.0
    legal_share: Share = 0.3
    legal_closure: float = 0.4
    legal_frequency: float = 0.2
    legal_severity: float = 0.5
    score: Literal["M1", "M2", "M3"] = "M1"
    score_effect: float = 0.0
    jump: Positive = 0.4
    cap: Positive = 2.5

    def life(self, accident: int, rng: np.random.Generator) -> SimulatedClaim:
        report, legal = accident, rng.random() < self.legal_share
        if rng.random() >= self.same_day_reports:
            delay = 0
            while not delay:
                delay = int(YEAR * self.reporting_scale * rng.weibull(self.reporting_shape))
            report += delay
        scale = self.closure_scale * math.exp(self.legal_closure * legal)
        lasts = math.ceil(YEAR * scale * rng.weibull(self.closure_shape))
        payments = []
        for kind in self.types:
            paid = [(age, self.payment_mean) for age in self._ages(lasts, legal, rng)]
            if kind == self.types[0] and rng.random() < self.final_chance:
                paid.append((lasts, self.final_mean))
            for age, mean in paid:
                mean *= math.exp(self.legal_severity * legal + self.age_effect * (age > 365))
                amount = rng.gamma(self.payment_shape, mean / self.payment_shape)
                payments.append((report + age, amount, kind))
        return SimulatedClaim(report, report + lasts, {"legal": "yes" if legal else "no"}, payments)

    def _ages(self, lasts: int, legal: bool, rng: np.random.Generator) -> list[int]:
        """The ages in days of the payments before the closing day."""
        ages: list[int] = []
        past: list[tuple[int, float]] = []
        first = start = 0
        while first < lasts:
            end = int(YEAR * self.interval * (len(past) + 1))
            days = min(end, lasts - 1) - first + 1
            predictor = self.legal_frequency * legal + self.score_effect * self._score(past)
            mean = self.payment_rate * math.exp(predictor) * days / YEAR
            if self.dispersion and self.variance == "linear":
                paid = self._clustered_days(mean, days, rng)
            else:
                mean *= rng.gamma(1 / self.dispersion, self.dispersion) if self.dispersion else 1
                paid = rng.integers(days, size=rng.poisson(mean)).tolist()
            ages += [first + day for day in paid]
            past.append((len(paid), (end - start) / YEAR))
            first, start = end + 1, end
        return ages

    def _clustered_days(self, mean: float, days: int, rng: np.random.Generator) -> list[int]:
        """The days of a negative binomial process: Poisson clusters of logarithmic size.

        Spreading an interval's count evenly would leave too little variance in the part of it that
        comes before the valuation date. A cluster takes successive free days, because the models
        count a claim's payments on one day as one.
        """
        odds, taken = self.dispersion, set[int]()
        for day in rng.integers(days, size=rng.poisson(mean * math.log1p(odds) / odds)).tolist():
            for _ in range(min(rng.logseries(odds / (1 + odds)), days - len(taken))):
                while day in taken:
                    day = (day + 1) % days
                taken.add(day)
        return sorted(taken)

    def _score(self, past: list[tuple[int, float]]) -> float:
        if self.score == "M1" and past:
            rate = sum(count for count, _ in past) / sum(years for _, years in past)
            quiet = sum(years for count, years in past if not count)
            return min(self.jump * rate - quiet, self.cap)
        score = 0.0
        for count, years in past:
            score += self.jump * count / years if count else -years
            score = min(score, self.cap) if self.score == "M3" else score
        return min(score, self.cap)


def simulate_claims(seed: int = 0, **options: Any) -> Portfolio:
    """A portfolio that follows the three-component or the claim-score model.

    Times are in years, and effects are on the log scale.

    Parameters
    ----------
    years, last_year, claims_per_year, growth, inflation
        The accident years, their claims, and the calendar trend of payments.
    same_day_reports, reporting_scale, reporting_shape
        The share reported on the day of the accident, and the Weibull delay of the others.
    closure_scale, closure_shape
        The Weibull time from report to closure.
    types, interval, payment_rate, dispersion, variance
        Each type's negative binomial count of payments in each interval of a claim's age.
    payment_mean, payment_shape, age_effect
        The gamma size of a payment at the valuation date, and its rise after a claim's first year.
    final_chance, final_mean
        The payment of the first type on the closing day.
    legal_share, legal_closure, legal_frequency, legal_severity
        The share of claims with the covariate ``legal``, and its effect on each component.
    score, score_effect, jump, cap
        The claim score. It has no effect by default.
    """
    book, rng = _Components.from_mapping(options), np.random.default_rng(seed)
    accidents = book.accidents(rng)
    return book.portfolio(accidents, [book.life(day, rng) for day in accidents])
