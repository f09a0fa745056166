"""Back-test the triangle models on both decades of CAS squares, and calibrate their systemic risk.

    python benchmarks/calibration.py [MODEL ...] [--every N] [--workers N] [--write]

Each fit has the default options and sampler settings. The forecasts are kept in benchmarks/out, so
a stopped run resumes; delete them after changing a model. Prints the tables of docs/calibration.md
from all that is kept, and --write stores the track records that `--systemic calibrated` reads.
"""

import argparse
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import bayesres as br
from bayesres.evaluation.workers import in_workers
from bayesres.predictive import track_record
from bayesres.predictive.scoring import crps, outcome, percentile
from bayesres.predictive.systemic import systemic_index

OUT = Path(__file__).with_name("out") / "calibration"
DECADES = {"1988_1997": 1997, "1998_2007": 2007}
MACK, PATHS = "mack", 2_000
#: For the CRPS, totals are capped at this multiple of premium, because some have no mean.
CAP = 10
COVS = np.arange(0, 0.61, 0.01)


def forecast(job):
    """Keep one fit's payments to age 10 by period, and their outcome, as shares of premium."""
    path, square, year, model = job
    known, started = square.at(year), time.process_time()
    name, options = (
        ("chain-ladder", {"distribution": "lognormal"}) if model == MACK else (model, {})
    )
    warnings.simplefilter("ignore", br.ConvergenceWarning)
    try:
        seed = zlib.crc32(path.stem.encode())
        fit = br.fit(known, name, seed=seed, cores=1, progress=False, **options)
        reserves = fit.reserves(PATHS)
    except br.InputError as error:
        return np.savez(path, refused=str(error))
    later, premium = outcome(known, square), known.exposure_values.sum()
    within = np.arange(1, reserves.payments.sizes["period"] + 1) <= later.periods[:, None]
    by_period = (reserves.payments.values * within).sum(axis=1)[:, : later.periods.max()]
    return np.savez(
        path,
        by_period=by_period / premium,
        outcome=later.amounts.sum() / premium,
        has_mean=reserves.tail_index > 1,
        converged=fit.converged,
        retried=fit.diagnostics.retried,
        seconds=time.process_time() - started,
    )


def scores(path):
    """A row for each coefficient of variation of systemic risk."""
    kept = dict(np.load(path))
    labels = {"model": path.parent.name, "triangle": path.stem, "decade": path.stem[:9]}
    if "refused" in kept:
        print(f"{labels['model']} refused {path.stem}: {kept['refused']}")
        return
    by_period, actual = kept.pop("by_period"), kept["outcome"]
    labels |= {name: x.item() for name, x in kept.items()}
    for cov in COVS:
        total = (by_period * systemic_index(by_period, cov, kept["has_mean"])).sum(axis=1)
        score = crps(total.clip(-CAP, CAP), actual)
        yield labels | {"cov": cov, "level": percentile(total, actual), "crps": float(score)}


def calibrated(rows):
    """The least systemic risk at which at most 10% miss the 90% interval, or else the most."""
    coverage = rows.groupby("cov")["covered"].mean()
    return coverage.index[(coverage >= min(0.9, coverage.max())).argmax()]


def shown(rows):
    both = rows.dropna(subset="mack")
    ratio = both["crps"].sum() / both["mack"].sum()
    return f"{rows['covered'].mean():.0%} | {rows['above'].mean():.1%} | {ratio:.2f}"


def report(write):
    rows = pd.DataFrame(row for path in sorted(OUT.glob("*/*.npz")) for row in scores(path))
    mack = rows.query("model == @MACK and cov == 0").set_index("triangle")["crps"]
    rows["mack"], rows["above"] = rows["triangle"].map(mack), rows["level"] > 0.995
    rows["covered"] = rows["level"].between(0.05, 0.95)
    print("Model, triangles, converged; coverage, above 99.5% and CRPS against Mack, as it is")
    print("and with the other decade's systemic risk; the systemic risk of both decades\n")
    records = ["# Written by benchmarks/calibration.py --write; see docs/calibration.md.\n"]
    for model, own in rows.groupby("model"):
        plain, cov = own[own["cov"] == 0], calibrated(own)
        learned = {x: calibrated(own[own["decade"] != x]) for x in DECADES}
        crossed = own[own["cov"] == own["decade"].map(learned)]
        print(
            f"| `{model}` | {len(plain)} | {plain['converged'].mean():.1%} | {shown(plain)} "
            f"| {shown(crossed)} | {cov:.0%} |"
        )
        for decade, part in crossed.groupby("decade"):
            print(f"    {decade}: {len(part)} at {learned[decade]:.0%}: {shown(part)}")
        print(
            f"    {plain['retried'].mean():.0%} retried, {plain['seconds'].mean():.1f} CPU s a fit"
        )
        records += (model != MACK) * [
            f"[{model}]\ntriangles = {len(plain)}\ncoverage = {plain['covered'].mean():.3f}\n"
            f"above = {plain['above'].mean():.3f}\nsystemic = {cov:.2f}\n"
        ]
    if write:
        track_record.FILE.write_text("\n".join(records))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"names, or {MACK} for the baseline")
    shared = Path(__file__).parents[2] / "shared"
    parser.add_argument("--data", type=Path, default=shared / "data" / "triangles")
    parser.add_argument("--every", type=int, default=1, help="take every Nth triangle only")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--write", action="store_true")
    given, jobs = parser.parse_args(), []
    for decade, year in DECADES.items() if given.models else ():
        file = given.data / f"cas_{decade}_regular.csv.gz"
        squares = br.read_triangles(file, ["line", "group"], cumulative=True)
        for model in given.models:
            (OUT / model).mkdir(parents=True, exist_ok=True)
            for (line, group), square in list(squares.items())[:: given.every]:
                if not (path := OUT / model / f"{decade}-{line}-{group}.npz").exists():
                    jobs.append((path, square, year, model))
    for _ in in_workers(forecast, jobs, workers=given.workers):
        pass
    if not given.models or given.write:
        report(given.write)


if __name__ == "__main__":
    main()
