"""Coverage of 90% intervals under heavy censoring and truncation, when the model is true.

Run: python benchmarks/claims_calibration.py [PORTFOLIOS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesres as br

TRUTH = {
    "years": 4,
    "claims_per_year": 150,
    "reporting_scale": 0.6,
    "reporting_shape": 0.9,
    "same_day_reports": 0.1,
    "closure_scale": 2.0,
    "closure_shape": 1.2,
    "payment_rate": 2.0,
    "dispersion": 0.3,
    "payment_mean": 1000,
    "payment_shape": 1.2,
    "age_effect": 0.3,
    "inflation": 0.03,
    "final_chance": 0.6,
    "final_mean": 4000,
    "legal_closure": 0.4,
    "legal_frequency": 0.2,
    "legal_severity": 0.5,
}
MODEL = br.models.ThreeComponent(
    preset="paper",
    closure="~ legal",
    frequency="~ legal",
    severity="~ legal",
    severity_family="gamma",
    intervals=0.5,
)


def percentiles(seed):
    """Where the truth lies in each posterior, and in the predictive distributions."""
    portfolio = br.simulation.simulate_claims(seed, **TRUTH)
    claims = portfolio.known()
    fit = br.fit(claims, MODEL, seed=seed, chains=2, draws=500, retry=False)
    draws, stream = fit.draws, MODEL.assembly(claims).streams[0]
    reserves = fit.reserves(1000)
    unreported = len(portfolio.claims) - len(claims)
    pairs = {
        "reserve": (reserves.total.values, portfolio.outstanding),
        "unreported claims": (reserves.counts.values[..., 0].sum(axis=1), unreported),
        "same_day_reports": special.expit(draws["reporting_first_days"][:, 0]),
        "reporting_scale": np.exp(draws["reporting_level"]),
        "reporting_shape": draws["reporting_shape"],
        "closure_scale": np.exp(draws["closure_level"]),
        "closure_shape": draws["closure_shape"],
        "legal_closure": draws["closure_effects"][:, 0],
        "payment_rate": np.exp(draws["frequency_level"]),
        "dispersion": draws["frequency_dispersion"],
        "legal_frequency": draws["frequency_effects"][:, 0],
        "payment_mean": np.exp(draws["severity_level"]) * stream.severity.unit,
        "payment_shape": draws["severity_shape"],
        "age_effect": draws["severity_age"][:, 1],
        "inflation": draws["severity_trend"],
        "legal_severity": draws["severity_effects"][:, 0],
        "final_chance": special.expit(draws["final_level"]),
        "final_mean": np.exp(draws["final_severity_level"]) * stream.final_severity.unit,
    }
    found = {
        name: np.mean(pair < TRUTH[name]) if name in TRUTH else np.mean(pair[0] < pair[1])
        for name, pair in pairs.items()
    }
    facts = {
        "open": claims.is_open.mean(),
        "unreported": unreported / len(portfolio.claims),
        "mean": reserves.mean(),
        "truth": portfolio.outstanding,
    }
    return found, facts


def main(count):
    warnings.simplefilter("ignore", br.ConvergenceWarning)  # The chains are short on purpose.
    found, facts = map(pd.DataFrame, zip(*map(percentiles, range(count)), strict=True))
    columns = {name: found[name].to_numpy() for name in found}
    columns["parameters pooled"] = found[[name for name in found if name in TRUTH]].values.ravel()
    print(
        f"{count} portfolios; {facts['open'].mean():.0%} of reported claims are open, and", end=" "
    )
    print(f"{facts['unreported'].mean():.0%} of all claims unreported.")
    print(f"Mean reserve over mean outcome: {facts['mean'].sum() / facts['truth'].sum():.3f}\n")
    print("| Quantity | 90% coverage | Mean percentile | KS distance |\n|---|---|---|---|")
    for name, values in columns.items():
        covered = np.mean((values >= 0.05) & (values <= 0.95))
        distance = stats.kstest(values, "uniform").statistic
        print(f"| {name} | {covered:.1%} | {values.mean():.2f} | {distance:.3f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 120)
