"""The GB2 mixture on claims simulated from the thesis's two components, and on the property fund.

Run: python benchmarks/mixture_recovery.py [SEEDS]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesres as br

FUND = Path(__file__).resolve().parents[2] / "shared/data/statistics/property_fund_2010.csv"
# Dong's Tables 2.4 and 2.5: log mean for a driver in short treatment, its monthly rise, a, p, q.
COMPONENTS = (
    (7.342 - 0.089 - 0.034, 0.004, 2.67, 44.22, 0.56),
    (8.165 - 0.357 - 0.425, 0.045, 1.29, 1.16, 1.35),
)
WEIGHT = 0.592


def true_median(months, log_mean, rise, a, p, q):
    scale = np.exp(
        log_mean + rise * months + special.betaln(p, q) - special.betaln(p + 1 / a, q - 1 / a)
    )
    return scale * stats.betaprime.median(p, q) ** (1 / a)


def recovery(seeds):
    print("Posterior mean less the truth, in posterior standard deviations.\n")
    print("| Seed | R-hat | ESS | Run again | Weight | Lower median | Higher median |")
    print("|---|---|---|---|---|---|---|")
    for seed in range(1, seeds + 1):
        claims = br.simulation.simulate_mixture(seed, claims=2516).known()
        fit = br.fit(
            claims, "gb2-mixture", severity="~ settlement_delay + role + treatment", seed=seed
        )
        # A component's median is given at the mean delay, and the commonest role and treatment.
        months = (
            (claims.table["close_date"] - claims.table["report_date"]).dt.days.mean() * 12 / 365.25
        )
        truth = [WEIGHT, *(true_median(months, *x) for x in COMPONENTS)]
        table = (
            fit.model.fitted_to(claims)
            .summary(fit.draws)
            .loc[["1: weight", "1: median", "2: median"]]
        )
        errors = " | ".join(f"{x:+.1f}" for x in (table["mean"] - truth) / table["sd"])
        found = fit.diagnostics
        again = "yes" if found.retried else "no"
        print(
            f"| {seed} | {found.max_rhat:.3f} | {found.min_ess:.0f} | {again} | {errors} |",
            flush=True,
        )


def property_fund():
    print("\nThe published maximum for one GB2 is -13,380.06.\n")
    print("| Components | R-hat | ESS | Run again | Best log-likelihood |\n|---|---|---|---|---|")
    for components in (1, 2):
        fit = br.fit(pd.read_csv(FUND), "gb2-mixture", components=components, seed=1)
        best = fit.model.likelihoods(fit.losses)[0].log_density(fit.draws, slice(None)).sum(1).max()
        found = fit.diagnostics
        again = "yes" if found.retried else "no"
        print(
            f"| {components} | {found.max_rhat:.3f} | {found.min_ess:.0f} | {again} | {best:,.2f} |"
        )


if __name__ == "__main__":
    recovery(int(sys.argv[1]) if sys.argv[1:] else 10)
    if FUND.exists():
        property_fund()
