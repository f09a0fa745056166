"""Fit each model by its fast samplers and by NUTS alone, and set the two side by side.

    python benchmarks/samplers.py [MODEL ...]

For each model it prints the CPU seconds and the least ESS of both fits, and the greatest difference
between their posterior means, in posterior standard deviations.
"""

import sys
import time

import numpy as np

import bayesres as br

EXAMPLES = {
    "settlement-rate": "european-bodily-injury",
    **dict.fromkeys(("three-component", "poisson-process", "claim-score"), "simulated-claims"),
    **dict.fromkeys(("skew-normal", "copula-development", "gb2-mixture"), "simulated-claims"),
    **dict.fromkeys(("frailty", "multi-coverage"), "simulated-coverages"),
}


def timed(losses, model, sampler):
    started = time.process_time()
    fit = br.fit(losses, model, seed=1, sampler=sampler, cores=1, retry=False, draws=500)
    diagnostics = fit.diagnostics
    seconds = time.process_time() - started
    return fit, f"{diagnostics.method} {seconds:.0f} s, ESS {diagnostics.min_ess:.0f}"


if __name__ == "__main__":
    for name in sys.argv[1:] or EXAMPLES:
        losses = br.example(EXAMPLES[name])
        (fast, first), (nuts, second) = (timed(losses, name, x) for x in ("auto", "nuts"))
        gaps = {
            key: np.max(np.abs(x.mean(0) - fast.draws[key].mean(0)) / (x.std(0) + 1e-12))
            for key, x in nuts.draws.items()
        }
        worst = max(gaps, key=gaps.get)
        print(f"{name}: {first}; {second}; {gaps[worst]:.2f} sd in {worst}", flush=True)
