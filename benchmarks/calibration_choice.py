"""Choose the default model's decay and systemic risk, and score that choice honestly.

    python benchmarks/calibration_choice.py [--data FOLDER]

Each half of the companies picks the setting whose percentiles are nearest to uniform (by the
Anderson-Darling statistic), and the other half is scored with it. The defaults are the setting
that all companies together pick.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import BY, ROOT, print_scores, shaped_the_design

import bayesres as br

GRIDS = {
    "Paid and premium": {
        f"decay {decay}, systemic {systemic}": br.models.Credibility(decay=decay, systemic=systemic)
        for decay, systemic in product((0.6, 0.65, 0.7), (0.06, 0.1))
    },
    "Paid, incurred and premium": {
        f"blend, systemic {systemic}, correlation {correlation}": br.models.Auto(
            options={"systemic": systemic, "correlation": correlation}
        )
        for systemic, correlation in ((0.04, 0.15), (0.07, 0.22))
    },
}


def anderson_darling(levels):
    ordered = np.sort(levels).clip(2.5e-4, 1 - 2.5e-4)
    weights = 2 * np.arange(len(ordered)) + 1
    return -len(ordered) - np.mean(weights * np.log(ordered * (1 - ordered[::-1])))


def choice(rows):
    return (
        rows[rows["model"] != "mack"].groupby("model")["percentile"].agg(anderson_darling).idxmin()
    )


def cross_validate(rows):
    first = rows["group"].map(shaped_the_design)
    crossed = []
    for half in (first, ~first):
        print("One half picks", picked := choice(rows[half]))
        crossed.append(rows[~half & (rows["model"] == picked)].assign(model="cross-validated"))
    print("All companies pick", choice(rows))
    print_scores("Each setting, and the cross-validated choice", pd.concat([rows, *crossed]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data" / "triangles")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    out = ROOT / "benchmarks" / "out" / "calibration_choice.csv"
    out.parent.mkdir(exist_ok=True)
    file = given.data / "cas_1998_2007_regular.csv.gz"
    running = {"out": out, "workers": given.workers, "draws": 250}
    for title, grid in GRIDS.items():
        print(f"\n{title}")
        cross_validate(br.backtest(file, grid, valuation=2007, by=BY, **running).rows)


if __name__ == "__main__":
    main()
