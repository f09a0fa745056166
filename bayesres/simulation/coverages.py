"""Claims whose coverages and settlement time are joined by a Gaussian copula."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import stats

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.options import Count, NonNegative, Options, Positive, unknown
from bayesres.simulation.portfolio import Portfolio, Share

Correlation = Annotated[float, Field(gt=-1, lt=1)]
Coefficients = tuple[float, float, float]


class Coverage(NamedTuple):
    """A gamma ultimate: its log mean's coefficients, and its coefficient of variation."""

    name: str
    coefficients: Coefficients
    variation: Positive
    activated: Share = 1.0
    nil: Share = 0.0


@dataclass(frozen=True, kw_only=True)
class _Design(Options):
    claims: Count = 600
    days: Count = 1826
    reporting_mean: NonNegative = 20.0
    coverages: tuple[Coverage, ...] = (
        Coverage("damage", (8.2, 0.4, 0.2), 0.7, 0.85, 0.05),
        Coverage("injury", (9.3, 0.9, 0.1), 1.0, 0.35, 0.2),
        Coverage("rental", (6.5, 0.2, 0.0), 0.5, 0.45, 0.1),
    )
    settlement: Coefficients = (5.6, 0.4, 0.0)
    settlement_shape: Positive = 1.4
    time_correlation: Correlation = 0.5
    coverage_correlation: Correlation = 0.5
    paying: Literal["instalments", "uniform"] = "instalments"
    close_apart: bool = False

    def scores(self, rng: np.random.Generator) -> Floats:
        matrix = np.full((len(self.coverages) + 1,) * 2, self.coverage_correlation)
        matrix[0], matrix[:, 0] = self.time_correlation, self.time_correlation
        np.fill_diagonal(matrix, 1)
        if np.linalg.eigvalsh(matrix)[0] < 1e-9:
            raise InputError("these correlations cannot hold together; make them weaker")
        return rng.multivariate_normal(
            np.zeros(len(matrix)), matrix, self.claims, method="cholesky"
        )

    def payments(self, life: int, rng: np.random.Generator) -> tuple[Any, Any]:
        """The days after the report, and the shares paid on them."""
        if self.paying == "uniform":
            return [0, life], rng.dirichlet([1, 1])
        count = 1 + rng.poisson(2.0)
        days = np.sort(rng.integers(life + 1, size=count))
        return days, rng.dirichlet(np.full(count, 2.0))


# Turcotte and Shi's section 4, read so that its Tables 5 and 6 hold: sigma is the Weibull shape,
# phi is the coefficient of variation, and the second coverage's last coefficient is 0.5.
_PRESETS: dict[str, dict[str, Any]] = {
    "motor": {},
    "paper": {
        "claims": 500,
        "days": 1095,
        "reporting_mean": 0,
        "coverages": (
            Coverage("first", (5.0, 2.5, 0.5), 0.2),
            Coverage("second", (4.5, 1.5, 0.5), 0.1),
            Coverage("third", (6.0, 2.0, 0.5), 0.15),
        ),
        "settlement": (4.5, 0.25, 0.05),
        "settlement_shape": 2.0,
        "time_correlation": -0.5,
        "paying": "uniform",
    },
}


def simulate_coverages(seed: int = 0, preset: str = "motor", **options: Any) -> Portfolio:
    """A portfolio valued at the end of 2023, with a row for each activated coverage.

    Coefficients are for 1, for ``serious`` (1 with the chance 0.4) and for ``risk`` (standard
    normal). Times are in days.

    Parameters
    ----------
    preset
        ``"motor"`` has three coverages that are not always activated and may cost nothing.
        ``"paper"`` is Turcotte and Shi's design at medium dependence.
    claims, days, reporting_mean
        The number of accidents, the days they are spread over, and the mean reporting delay.
    coverages
        For each: name, coefficients, coefficient of variation, and the chances of being activated
        and of costing nothing. A claim that would have none takes the first.
    settlement, settlement_shape
        The coefficients of the Weibull's log scale, and its shape.
    time_correlation, coverage_correlation
        Of each coverage with the settlement time, and between coverages.
    paying
        ``"instalments"`` come on random days of a claim's life. ``"uniform"`` pays a uniform share
        at the report and the rest at the settlement, so that open claims are as in the paper.
    close_apart
        Whether all but one of a claim's coverages close at their last payment, not at settlement.
    """
    if preset not in _PRESETS:
        raise unknown("preset", preset, _PRESETS)
    design, rng = _Design.from_mapping(_PRESETS[preset] | options), np.random.default_rng(seed)
    count, valuation = design.claims, pd.Timestamp(2023, 12, 31)
    accident = np.sort(-rng.integers(design.days, size=count))
    report = accident + rng.exponential(design.reporting_mean, count).astype(int)
    serious, risk = (rng.random(count) < 0.4) * 1, rng.standard_normal(count).round(3)
    covariates, above = (
        np.column_stack([np.ones(count), serious, risk]),
        stats.norm.sf(design.scores(rng)),
    )
    scale = np.exp(covariates @ design.settlement)
    life = stats.weibull_min(design.settlement_shape, scale=scale).isf(above[:, 0]).astype(int)
    active = rng.random(above[:, 1:].shape) < [x.activated for x in design.coverages]
    active[:, 0] |= ~active.any(axis=1)

    records, payments = [], []
    for k, coverage in enumerate(design.coverages):
        shape, mean = coverage.variation**-2, np.exp(covariates @ coverage.coefficients)
        ultimate = stats.gamma(shape, scale=mean / shape).isf(above[:, k + 1])
        for i in np.flatnonzero(active[:, k]):
            dates = (accident[i], report[i], report[i] + life[i])
            records.append((i + 1, coverage.name, *dates, serious[i], risk[i]))
            if rng.random() >= coverage.nil:
                payments += [
                    (i + 1, coverage.name, report[i] + day, round(share * ultimate[i], 2))
                    for day, share in zip(*design.payments(life[i], rng), strict=True)
                ]

    def table(rows: list[Any], *columns: str) -> pd.DataFrame:
        frame = pd.DataFrame(sorted(rows), columns=["claim_id", "coverage", *columns])
        for name in frame.filter(like="_date"):
            frame[name] = valuation + pd.to_timedelta(frame[name], unit="D")
        return frame

    claims = table(records, "accident_date", "report_date", "close_date", "serious", "risk")
    paid = table(payments, "payment_date", "amount")
    if design.close_apart:
        keys = ["claim_id", "coverage"]
        last = claims.join(paid.groupby(keys)["payment_date"].max(), keys)["payment_date"]
        slowest = pd.Series(rng.random(len(claims))).groupby(claims["claim_id"]).idxmax()
        early = last.notna() & ~claims.index.isin(slowest)
        claims["close_date"] = claims["close_date"].mask(early, last)
    return Portfolio(claims, paid, valuation)
