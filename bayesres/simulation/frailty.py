"""Claims whose coverages share a gamma frailty."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesres.options import NonNegative, Positive
from bayesres.simulation.portfolio import YEAR, Book, Portfolio, SimulatedClaim

# Yanez's Table 3.2, with its 28 claims of 7 to 10 coverages spread evenly.
_THESIS_SIZES = (33_626, 7_360, 1_525, 582, 186, 57, 7, 7, 7, 7)


@dataclass(frozen=True, kw_only=True)
class _FrailBook(Book):
    sizes: tuple[NonNegative, ...] = _THESIS_SIZES
    variance: NonNegative = 0.61
    shape: Positive = 1.3
    scale: Positive = 0.7
    serious_effect: float = -0.6
    from_accident: bool = False
    reporting_mean: Positive = 0.1
    payments_per_year: NonNegative = 3.0
    mean_payment: Positive = 1_000.0

    def coverages(self, accident: int, rng: np.random.Generator) -> list[SimulatedClaim]:
        report = accident + int(YEAR * rng.exponential(self.reporting_mean))
        frailty = rng.gamma(1 / self.variance, self.variance) if self.variance else 1.0
        count = 1 + rng.choice(len(self.sizes), p=np.divide(self.sizes, sum(self.sizes)))
        entry, lives = (report - accident) / YEAR * self.from_accident, []
        for serious in rng.random(count) < 0.3:
            wait = rng.exponential() / (frailty * np.exp(self.serious_effect * serious))
            years = self.scale * ((entry / self.scale) ** self.shape + wait) ** (1 / self.shape)
            # A frailty near 0 would outlast the calendar.
            days = int(np.ceil(YEAR * min(years - entry, 100)))
            paid = report + rng.integers(
                days + 1, size=rng.poisson(self.payments_per_year * days / YEAR)
            )
            sizes = rng.gamma(2, self.mean_payment / 2, len(paid))
            payments = [(day, size, "") for day, size in zip(paid.tolist(), sizes, strict=True)]
            injury = {"injury": "serious" if serious else "minor"}
            lives.append(SimulatedClaim(report, report + days, injury, payments))
        return lives


def simulate_frailty(seed: int = 0, **options: Any) -> Portfolio:
    """A portfolio with a coverage for each injured person, and a frailty for each claim.

    The hazard of closure is frailty x Weibull x exp(effect of a serious ``injury``). Times are in
    years, and the defaults for the sizes and the variance are those of Yanez's chapter 3.

    Parameters
    ----------
    years, last_year, claims_per_year, growth, inflation
        The accident years, their claims, and the calendar trend of payments.
    sizes
        How common claims of 1, 2, ... coverages are.
    variance
        Of the frailty; 0 for none.
    shape, scale, serious_effect, from_accident
        The Weibull baseline, the log hazard ratio, and whether the clock starts at the accident.
    reporting_mean, payments_per_year, mean_payment
        The exponential reporting delay, and the Poisson flow of gamma payments.
    """
    book, rng = _FrailBook.from_mapping(options), np.random.default_rng(seed)
    claims = [(day, book.coverages(day, rng)) for day in book.accidents(rng)]
    flat = book.portfolio(
        [day for day, lives in claims for _ in lives], [x for _, lives in claims for x in lives]
    )
    labels = pd.DataFrame(
        [(k, f"person {j + 1}") for k, (_, x) in enumerate(claims, 1) for j in range(len(x))],
        columns=["claim_id", "coverage"],
    )

    def relabelled(table: pd.DataFrame) -> pd.DataFrame:
        own = labels.iloc[table["claim_id"] - 1].reset_index(drop=True)
        return own.join(table.drop(columns="claim_id"))

    return Portfolio(relabelled(flat.claims), relabelled(flat.payments), flat.valuation)
