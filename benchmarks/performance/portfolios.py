"""Simulated data of the sizes that the performance targets name, kept in benchmarks/out."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayesres as br

OUT = Path(__file__).parents[1] / "out"
VALUATION = "2023-12-31"


def yanez(claims):
    """Five years of injury claims: a seventh of them open, and 5.5 payments a claim so far."""
    portfolio = br.simulation.simulate_claims(
        1, years=5, claims_per_year=claims / 4.92, reporting_scale=0.08, closure_scale=0.66,
        closure_shape=1.1, payment_rate=7.35,
    )  # fmt: skip
    return portfolio.claims, portfolio.payments


def motor(claims):
    """Turcotte and Shi's 79 months, shares of three coverages, and mean settlement of 87 days."""
    coverages = (
        ("damage", (8.3, 0.4, 0.0), 1.3, 0.988, 0.15),
        ("use", (6.0, 0.2, 0.0), 1.0, 0.586, 0.15),
        ("injury", (9.5, 0.9, 0.0), 1.8, 0.07, 0.3),
    )
    portfolio = br.simulation.simulate_coverages(
        1, claims=round(claims / 0.9979), days=2403, reporting_mean=5, coverages=coverages,
        settlement=(4.1, 0.3, 0.0), settlement_shape=0.7, close_apart=True,
    )  # fmt: skip
    return portfolio.claims.drop(columns="risk"), portfolio.payments


def whole(claims):
    """The motor book with each claim's coverages taken together."""
    records, payments = motor(claims)
    how = {"accident_date": "min", "report_date": "min", "close_date": "max", "serious": "first"}
    return records.groupby("claim_id", as_index=False).agg(how), payments.drop(columns="coverage")


def claim_files(kind, claims):
    """The paths of that portfolio's claims and payments."""
    paths = [OUT / f"{kind.__name__}_{claims}_{part}.parquet" for part in ("claims", "payments")]
    if not all(path.exists() for path in paths):
        OUT.mkdir(exist_ok=True)
        for table, path in zip(kind(claims), paths, strict=True):
            table.to_parquet(path, index=False)
    return paths


def monthly_triangle(size=120):
    """The path of a monthly triangle of increments with lognormal noise and some zeros."""
    rng, ages = np.random.default_rng(1), np.arange(1, size + 1)
    level = 1e5 * np.exp(rng.normal(0.003, 0.03, size).cumsum())
    paid = np.outer(level, ages**0.8 * np.exp(-ages / 18))
    paid *= rng.lognormal(0, 0.2 + ages / 200, paid.shape) * (rng.random(paid.shape) > ages / 600)
    paid[np.add.outer(ages, ages) > size + 1] = np.nan
    origins = pd.Index(pd.period_range(end="2023-12", periods=size, freq="M"), name="origin")
    OUT.mkdir(exist_ok=True)
    pd.DataFrame(paid.round(2), origins, ages).to_csv(path := OUT / f"monthly_{size}.csv")
    return path
