"""Claim models on portfolios that follow none of them, beside the chain ladder.

Run: python benchmarks/claims_misspecified.py [PORTFOLIOS [MODEL ...]]
"""

import sys
import warnings

import numpy as np

import bayesres as br


def portfolio(seed):
    """A size-first portfolio of a random design. In every other one, inflation varies with size."""
    rng = np.random.default_rng([seed, 7])
    ranges = {
        "claims_per_year": (200, 450),
        "growth": (-0.05, 0.1),
        "inflation": (0, 0.08),
        "log_sd": (0.8, 1.5),
        "nil_share": (0, 0.3),
        "reporting_mean": (0.05, 0.5),
        "closure_median": (0.5, 1.6),
        "size_on_closure": (0.1, 0.45),
        "instalments": (0, 5),
        "settlement_share": (0.3, 0.85),
    }
    return br.simulation.simulate_settlements(
        seed,
        years=int(rng.integers(6, 11)),
        closing_wait=rng.choice([0, 0.15]),
        size_on_inflation=seed % 2 * rng.normal(0, 0.02),
        **{name: rng.uniform(*bounds) for name, bounds in ranges.items()},
    )


def outcome(claims, truth, model):
    """The log of the mean over the truth, and the truth's percentile."""
    reserves = br.fit(claims, model, seed=1, chains=2, draws=100, retry=False).reserves(200)
    return np.log(reserves.mean() / truth), np.mean(reserves.total.values < truth)


def main(count, models):
    warnings.simplefilter("ignore", br.ConvergenceWarning)  # The chains are short on purpose.
    books = [(book.known(), book.outstanding) for book in map(portfolio, range(count))]
    print(
        "| Model | Mean log error | Mean absolute log error | Closer than the chain ladder", end=" "
    )
    print("| 90% coverage | Above the 95% quantile |\n" + "|---" * 6 + "|")
    ladder = None
    for model in ["chain-ladder", *models]:
        errors, percentiles = np.transpose([outcome(*book, model) for book in books])
        ladder = np.abs(errors) if ladder is None else ladder
        print(
            f"| {model} | {errors.mean():+.3f} | {np.abs(errors).mean():.3f} "
            f"| {np.mean(np.abs(errors) < ladder):.0%} "
            f"| {np.mean((percentiles >= 0.05) & (percentiles <= 0.95)):.0%} "
            f"| {np.mean(percentiles > 0.95):.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50, sys.argv[2:] or ["poisson-process"])
