"""The claim models on the reference portfolios, against the truth and the chain ladder.

Run: python benchmarks/claims_reference_sets.py FOLDER [MODEL ...]
"""

import sys
import time
from pathlib import Path

import numpy as np

import bayesres as br

SIMULATED = {"splice_1": "SPLICE 1", "splice_2": "SPLICE 2", "synthetic": "SynthETIC"}
COVARIATES = "~ legal + C(injury) + injuries"


def read(folder, stem):
    return br.read_claims(folder / f"{stem}_claims.csv.gz", folder / f"{stem}_payments.csv.gz")


def row(title, full, valuation, periods, model, **options):
    """One fit, scored on the payments of that many later periods."""
    claims, started = full.at(valuation), time.process_time()
    truth = full.paid_after(valuation).to_numpy()[:, :periods].sum()
    fit = br.fit(claims, model, seed=1, cores=1, **options)
    drawn = fit.reserves(2000 if periods is None else 1000).by("period").values
    ratios = drawn[:, :periods].sum(axis=1) / truth - 1
    ladder = br.fit(claims, "chain-ladder", seed=1).reserves()
    expected = ladder.mean() if periods is None else ladder.cells[..., :periods].sum((1, 2)).mean()
    chosen = f"auto: {next(iter(fit.model.members))}" if model == "auto" else model
    low, high = np.quantile(ratios, [0.025, 0.975])
    cells = [
        *(title, chosen, f"{truth / 1e6:.1f}", f"{ratios.mean():+.1%}"),
        *(f"{low:+.0%} to {high:+.0%}", f"{np.mean(ratios < 0):.1%}"),
        *(f"{expected / truth - 1:+.1%}", f"{fit.diagnostics.max_rhat:.3f}"),
        *(f"{fit.diagnostics.min_ess:.0f}", f"{time.process_time() - started:.0f}"),
    ]
    print("|", " | ".join(cells), "|", flush=True)


def main(folder, models):
    print(
        "| Set | Model | Truth, millions | Error of mean | 95% interval | Percentile of truth",
        end=" ",
    )
    print("| Chain ladder | R-hat | ESS | CPU s |\n" + "|---" * 10 + "|")
    for stem, title in SIMULATED.items():
        for model in models:
            row(title, read(folder, stem), "2019", None, model)
    formulas = {"closure": COVARIATES, "severity": COVARIATES}
    australian = read(folder, "australian_injury")
    row("Australian, 1997 only", australian, "1996", 1, "three-component", **formulas)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["auto"])
