"""Claims whose size comes first and drives the rest. No claim model here is true of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesres.options import NonNegative, Positive
from bayesres.simulation.portfolio import YEAR, Book, Portfolio, Share, SimulatedClaim


@dataclass(frozen=True, kw_only=True)
class _Settlements(Book):
    median: Positive = 10_000.0
    log_sd: Positive = 1.3
    nil_share: Share = 0.15
    reporting_mean: Positive = 0.25
    closure_median: Positive = 1.0
    size_on_closure: float = 0.35
    size_on_inflation: float = 0.0
    instalments: NonNegative = 3.0
    settlement_share: Share = 0.6
    closing_wait: NonNegative = 0.1

    def life(self, accident: int, rng: np.random.Generator) -> SimulatedClaim:
        excess = rng.normal(0, self.log_sd)
        report = accident + int(YEAR * self.reporting_mean * rng.gamma(0.7, 1 / 0.7))
        injury = {"injury": "serious" if excess + rng.normal(0, 1) > 1 else "minor"}
        if rng.random() < self.nil_share:
            lasts = int(YEAR * self.closure_median * rng.exponential(0.4))
            return SimulatedClaim(report, report + lasts, injury, [])
        years = self.closure_median * math.exp(self.size_on_closure * excess) * rng.gamma(3, 0.374)
        settles = report + math.ceil(YEAR * years)
        count = rng.poisson(self.instalments * math.exp(0.3 * excess))
        size, share = self.median * math.exp(excess), self.settlement_share if count else 1.0
        shares = rng.dirichlet(np.ones(count)) * (1 - share) if count else np.zeros(0)
        days = [*rng.integers(report, settles, count).tolist(), settles]
        payments = [
            (day, size * part * math.exp(self.size_on_inflation * excess * day / YEAR), "")
            for day, part in zip(days, [*shares, share], strict=True)
        ]
        return SimulatedClaim(
            report, settles + int(YEAR * rng.exponential(self.closing_wait)), injury, payments
        )


def simulate_settlements(seed: int = 0, **options: Any) -> Portfolio:
    """A portfolio in which large claims settle late and pay often, to test models that are wrong.

    Times are in years.

    Parameters
    ----------
    years, last_year, claims_per_year, growth, inflation
        The accident years, their claims, and the calendar trend of payments.
    median, log_sd, nil_share
        The lognormal size of a claim, and the share that closes without payment.
    reporting_mean, closure_median, size_on_closure
        The delays, and the power of its size by which a claim's settlement is delayed.
    size_on_inflation
        How much faster a claim inflates for each unit of log size above the median.
    instalments, settlement_share
        The mean number of instalments on a median claim, and the share left for the settlement.
    closing_wait
        The mean wait from the settlement to the closure.
    """
    book, rng = _Settlements.from_mapping(options), np.random.default_rng(seed)
    accidents = book.accidents(rng)
    return book.portfolio(accidents, [book.life(day, rng) for day in accidents])
