"""Recovery of the frailty's variance, and forecasts of later closures with and without it.

    python benchmarks/frailty_study.py [portfolios]

Portfolios of about 2,000 claims have the thesis's numbers of coverages and a variance of 0.61.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import bayesres as br
from bayesres.simulation import simulate_frailty

MODELS = {
    "weibull, frailty": {},
    "spline, frailty": {"baseline": "spline"},
    "weibull": {"frailty": False},
    "log-logistic": {"baseline": "log-logistic", "frailty": False},
    "lognormal": {"baseline": "lognormal", "frailty": False},
}
YEARS = 3


def scored(options, now, later, rng):
    """The variance's posterior, and how well the next years' closures were forecast."""
    model = br.models.Frailty(closure="~ injury", severity_family="gamma", **options)
    closure = model.assembly(now).closure
    before, draws = closure.hazard, closure.hazard.posterior.sample(2, 200, rng)
    after = replace(before, spells=model.hazard(later).spells)
    names = before.spells.names
    since = after.log_density(draws, after.spells.names.get_indexer(names))
    since -= before.log_density(draws, np.arange(len(names)))
    records, years = closure.remaining(draws, rng)
    closed = later.table["close_date"].reindex(now.labels[records]).fillna(later.valuation)
    actual = (closed - now.valuation).dt.days.sum() / 365.25
    drawn = np.minimum(years, (later.valuation - now.valuation).astype(int) / 365.25).sum(axis=0)
    variance = draws.get("closure_variance", np.full(1, np.nan))
    return {
        "variance": variance.mean(),
        "variance covered": abs((variance < 0.61).mean() - 0.5) < 0.45 if model.frailty else np.nan,
        "log score": (logsumexp(since, axis=0) - np.log(len(since))).sum(),
        "open time": drawn.mean() / actual - 1,
        "open time covered": abs((drawn < actual).mean() - 0.5) < 0.45,
    }


def main(portfolios=20):
    runs = {}
    for seed in range(100, 100 + portfolios):
        whole = simulate_frailty(seed, years=5, claims_per_year=400, payments_per_year=0.2)
        now, later = whole.known(), br.read_claims(whole.claims, whole.payments).at(2023 + YEARS)
        for name, options in MODELS.items():
            runs[name, seed] = scored(options, now, later, np.random.default_rng(seed))
    runs = pd.DataFrame(runs).T.astype(float)
    print("| model | variance | covered | log score | open time | covered |\n" + "|---" * 6 + "|")
    for name in MODELS:
        own = runs.loc[name]
        gain = own["log score"] - runs.loc["weibull", "log score"]
        print(
            f"| {name} | {own['variance'].mean():.3f} ± {own['variance'].sem():.3f} "
            f"| {own['variance covered'].mean():.0%} "
            f"| {gain.mean():+.1f} ± {gain.sem():.1f}, ahead in {(gain > 0).sum()} "
            f"| {own['open time'].mean():+.1%} ± {own['open time'].sem():.1%} "
            f"| {own['open time covered'].mean():.0%} |".replace("nan ± nan | nan%", "- | -")
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
