"""Back-test every triangle model on the CAS Schedule P squares, valued at 2007.

    python benchmarks/calibration.py [--data FOLDER] [--only LABEL ...] [--every N] [--workers N]

Rows are kept in benchmarks/out, so a stopped run resumes; delete them after changing a model.
Prints the other models' table of docs/calibration.md; calibration_default.py scores auto in full.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import bayesres as br
from bayesres.evaluation.backtesting import Backtest
from bayesres.models.registry import create

ROOT = Path(__file__).parents[1]
BY = ["line", "group"]
#: Totals are capped at this multiple of premium, so that models with no mean have a CRPS.
CAP = 10
#: Models that need NUTS get short runs. Their scores need far fewer draws than a filing does.
SHORT = {"chains": 1, "tune": 300, "draws": 400, "retry": False}
FAMILIES = (
    "gamma",
    "generalized-gamma",
    "gb2",
    "generalized-t",
    "asymmetric-laplace",
    "power-pareto",
)

# Label: the model, the columns hidden from it, and the sampler's settings.
RUNS = {
    "mack": (create("chain-ladder", distribution="lognormal"), (), {}),
    "auto": (create("auto"), (), SHORT),
    "auto, paid and premium": (create("auto"), ("incurred",), SHORT),
    "mack on incurred": (
        create("chain-ladder", distribution="lognormal", source="incurred"),
        (),
        {},
    ),
    "chain-ladder": (create("chain-ladder"), (), {}),
    "settlement-rate": (create("settlement-rate"), (), {}),
    **{name: (create(name), (), SHORT) for name in ("tweedie", "paid-incurred", *FAMILIES)},
}


def run(triangles, label, file, workers, valuation=2007):
    model, hidden, settings = RUNS[label]
    blanks = {f"{name}_values": None for name in hidden}
    data = {key: replace(triangle, **blanks) for key, triangle in triangles.items()}
    out = ROOT / "benchmarks" / "out" / file
    out.parent.mkdir(exist_ok=True)
    cap = CAP if label in (*FAMILIES, "tweedie") else None
    options = {"by": BY, "baseline": None, "cap": cap, "out": out, "workers": workers, **settings}
    rows = br.backtest(data, {label: model}, valuation=valuation, **options).rows
    # Premium scales every row, whether or not the model was shown it.
    premium = [np.nansum(triangle.at(valuation).exposure_values) for triangle in triangles.values()]
    return rows.assign(scale=premium)


def print_scores(title, rows):
    print(f"\n{title}\n")
    print("| Model | Scored | Failed | Not converged | KS | 90% coverage | Above 75% | Above 99.5% "
          "| Mean error | CRPS | Against Mack (s.e.) |")  # fmt: skip
    print("|---" * 11 + "|")
    for label, x in Backtest(rows).summary().iterrows():
        print(
            f"| {label} | {x.scored:.0f} | {x.failed:.0f} | {x.not_converged:.0f} | {x.ks:.3f} "
            f"| {x.coverage_90:.1%} | {x.above_75:.1%} | {x['above_99.5']:.1%} "
            f"| {x.mean_error:+.3f} | {x.crps:.4f} | {x.crps_ratio:.2f} ({x.crps_ratio_se:.2f}) |",
            flush=True,
        )


def papers():
    print("\n| Triangle | Later paid | auto (sd) | Percentile | Mack (sd) | Percentile |")
    print("|---" * 6 + "|")
    for name in ("bodily-injury", "material-damage"):
        paper_row(f"european-{name}", 2004)
    for name in ("accident-benefits", "bodily-injury", "physical-damage"):
        paper_row(f"canadian-{name}", 2011)


def paper_row(name, valuation):
    rows = br.backtest(br.example(name, valuation=None), valuation=valuation, workers=1).rows
    cells = (f"{x.mean:,.0f} ({x.sd:,.0f}) | {x.percentile:.1%}" for x in rows.itertuples())
    print(f"| {name} | {rows['outcome'][0]:,.0f} | {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data" / "triangles")
    parser.add_argument("--only", nargs="+", choices=list(RUNS), default=list(RUNS))
    parser.add_argument("--every", type=int, default=1, help="take every Nth triangle only")
    parser.add_argument("--out", default="calibration.csv", help="the file of rows to resume")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    triangles = br.read_triangles(given.data / "cas_1998_2007_regular.csv.gz", BY)
    triangles = dict(list(triangles.items())[:: given.every])
    labels = list(dict.fromkeys(["mack", *given.only]))
    rows = pd.concat([run(triangles, x, given.out, given.workers) for x in labels])
    print_scores("All companies", rows)
    if "auto" in labels:
        papers()


if __name__ == "__main__":
    main()
