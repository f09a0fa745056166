"""Measure what a plan is worth on the CAS Schedule P squares.

    python benchmarks/plan.py [--data FOLDER] [--model NAME ...] [--valuation YEAR] [--every N]

Each origin's plan is drawn round its true loss ratio with the sd that the model is told. The truth
is incurred at age 10 for auto, which runs to ultimate, and paid at age 10 for the others. The
outcome is what was paid by the last age known at the valuation. CRPS is divided by premium.
"""

import argparse
import warnings
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import bayesres as br
from bayesres.evaluation.workers import in_workers
from bayesres.predictive.scoring import crps, outcome, percentile

FILE = "triangles/cas_1998_2007_regular.csv.gz"
#: Scores need far fewer draws than a filing does.
SHORT = {"chains": 1, "draws": 400, "retry": False}
#: Label: the model, whether it sees incurred, and the plan's sds. None is no plan.
RUNS = {
    "auto": ("auto", True, (None, 0.1, 0.05)),
    "auto-paid": ("auto", False, (None, 0.1, 0.05)),
    "chain-ladder": ("chain-ladder", False, (None,)),
    "bornhuetter-ferguson": ("bornhuetter-ferguson", False, (0.1, 0.05)),
    "cape-cod": ("cape-cod", False, (None,)),
}


def score(job):
    key, square, label, sd, valuation = job
    model, with_incurred, _ = RUNS[label]
    known, seed = square.at(valuation), zlib.crc32(repr(key).encode())
    known = known if with_incurred else replace(known, incurred_values=None)
    origins, plan = known.shape[0], {}
    if sd:
        amounts = square.incurred_values if model == "auto" else square.cumulative_values
        age = -1 if model == "auto" else known.shape[1] - 1
        truth = amounts[:origins, age] / known.exposure_values
        drawn = np.random.default_rng(seed).normal(truth, sd).clip(min=sd / 4)
        plan = {"plan_loss_ratio": dict(zip(known.origins, drawn, strict=True)), "plan_sd": sd}
    row, later = {"triangle": key, "model": label, "plan_sd": sd or 0}, outcome(known, square)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.ConvergenceWarning)
            fit = br.fit(known, model, seed=seed, cores=1, progress=False, **SHORT, **plan)
    except br.InputError:
        return row
    draws, actual = later.forecast(fit.reserves(2000)).sum(axis=1), later.amounts.sum()
    return row | {
        "crps": crps(draws, actual) / known.exposure_values.sum(),
        "percentile": percentile(draws, actual),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    parser.add_argument("--model", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--valuation", default="2007")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    squares = list(br.read_triangles(given.data / FILE, ["line", "group"]).items())[:: given.every]
    jobs = [
        (key, square, label, sd, given.valuation)
        for label in given.model
        for sd in RUNS[label][2]
        for key, square in squares
    ]
    rows = pd.DataFrame(row for _, row in in_workers(score, jobs, workers=given.workers))
    refused = rows.loc[rows["crps"].isna(), "triangle"]
    print(f"{refused.nunique()} of {len(squares)} triangles were refused by a model, and left out.")
    rows = rows[~rows["triangle"].isin(set(refused))]
    rows["coverage_90"] = rows["percentile"].between(0.05, 0.95)
    rows["above_99.5"] = rows["percentile"] > 0.995
    table = rows.groupby(["model", "plan_sd"])[["crps", "coverage_90", "above_99.5"]].mean()
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
