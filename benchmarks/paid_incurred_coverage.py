"""Coverage of the paid-incurred chain's reserve intervals, on triangles simulated from each model.

Run: python benchmarks/paid_incurred_coverage.py [TRIANGLES]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import bayesres as br

DEPENDENCE = ("independent", "lagged", "gaussian", "telescoping", "archimedean")


def percentile(dependence, seed):
    """Where the true total reserve lies in its forecast, from a short run."""
    pair = br.simulation.simulate_paid_incurred(dependence, seed=seed)
    settings = {"chains": 2, "draws": 300, "tune": 250, "retry": False, "cores": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.ConvergenceWarning)
        fit = br.fit(pair.triangle, "paid-incurred", dependence=dependence, seed=seed, **settings)
    return float((fit.reserves(1200).total <= pair.outstanding.sum()).mean())


def main(triangles):
    print("| Dependence | Triangles | 90% coverage | 50% coverage | KS distance |")
    print("|---|---|---|---|---|")
    for dependence in DEPENDENCE:
        found = np.array([percentile(dependence, seed) for seed in range(triangles)])
        wide, narrow = (np.mean(np.abs(found - 0.5) <= half) for half in (0.45, 0.25))
        distance = stats.kstest(found, "uniform").statistic
        print(
            f"| {dependence} | {triangles} | {wide:.0%} | {narrow:.0%} | {distance:.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
