"""How often the review raises a serious finding: on real triangles, and on those with a slip.

    python benchmarks/plausibility.py [--data FOLDER] [--file NAME] [--model NAME] [--slips N]

Each CAS regular triangle is fitted as it is, and again with each of N slips of kinds taken in
turn. A slip counts if it moves the reserve by over 25%. Rows are kept in benchmarks/out, so a
stopped run resumes. Prints the table of docs/review.md.
"""

import argparse
import zlib
from pathlib import Path

import numpy as np

import bayesres as br
from bayesres.evaluation.batch import Job, run_jobs
from bayesres.models.registry import create
from bayesres.valuation.reviewing import findings_of

ROOT = Path(__file__).parents[1]
VALUATIONS = {"cas_1998_2007_regular": 2007, "cas_1988_1997_regular": 1997}
KINDS = {
    "unit": ("a whole measure", "an origin", "the last diagonal", "one premium"),
    "shifted digit": ("any cell", "a cell of the last diagonal", "a recent premium"),
    "swapped column": ("paid and incurred", "two ages"),
}
SLIPS = [(kind, place) for kind, places in KINDS.items() for place in places]


def slipped(triangle, kind, place, rng):
    arrays = {"paid": triangle.cumulative_values, "incurred": triangle.incurred_values}
    arrays = {name: np.array(x) for name, x in arrays.items() if x is not None}
    exposure = None if triangle.exposure_values is None else np.array(triangle.exposure_values)
    factor = (1000.0 if kind == "unit" else 10.0) ** rng.choice([-1, 1])
    one = arrays[rng.choice(list(arrays))]
    some = [one] if rng.random() < 0.5 else list(arrays.values())
    row = rng.integers(triangle.shape[0])
    if place == "a whole measure":
        one *= factor
    elif place == "any cell":
        one[tuple(rng.choice(np.argwhere(~triangle.future)))] *= factor
    elif place == "a cell of the last diagonal":
        one[row, triangle.latest_age[row]] *= factor
    elif place == "one premium":
        exposure[row] *= factor
    elif place == "a recent premium":
        exposure[-1 - rng.integers(3)] *= factor
    elif place == "paid and incurred":
        arrays = dict(zip(arrays, reversed(arrays.values()), strict=True))
    elif place == "two ages":
        age = rng.integers(4)
        both = ~triangle.future[:, age + 1]
        for values in some:
            values[both, age : age + 2] = values[both, age : age + 2][:, ::-1]
    else:
        where = row if place == "an origin" else triangle.calendar == triangle.valuation_index
        for values in some:
            values[where] *= factor
    return br.Triangle.from_array(
        **arrays, cumulative=True, origins=triangle.origins, exposure=exposure
    )


def reviewed(losses, seed, model):
    fit = br.fit(losses, model, seed=seed, draws=300, chains=1, retry=False)
    reserves = fit.reserves(2000)
    findings = findings_of(fit, reserves, br.Assumptions())
    codes = " ".join(finding.code for finding in findings if finding.serious)
    warned = any(finding.severity != "note" for finding in findings)
    return {"reserve": reserves.mean(), "serious": codes, "any": float(warned)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    parser.add_argument("--file", choices=VALUATIONS, default="cas_1998_2007_regular")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--slips", type=int, default=3)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    file, settings = (
        given.data / "triangles" / f"{given.file}.csv.gz",
        {"model": create(given.model)},
    )
    triangles = br.read_triangles(file, ["line", "group"], valuation=VALUATIONS[given.file])
    jobs = []
    for position, (key, triangle) in enumerate(triangles.items()):
        name = "/".join(key)
        jobs.append(
            Job({"triangle": name, "kind": "none", "place": ""}, reviewed, triangle, settings, 1)
        )
        for turn in range(given.slips):
            kind, place = SLIPS[(position + 4 * turn) % len(SLIPS)]
            rng = np.random.default_rng(zlib.crc32(f"{name} {place}".encode()))
            labels = {"triangle": name, "kind": kind, "place": place}
            jobs.append(Job(labels, reviewed, slipped(triangle, kind, place, rng), settings, 1))
    out = ROOT / "benchmarks" / "out" / f"review-{given.file}-{given.model}.csv"
    out.parent.mkdir(exist_ok=True)
    rows = run_jobs(jobs, ["reserve", "any", "serious"], out=out, workers=given.workers)
    print(f"{rows['error'].notna().sum()} of {len(rows)} were refused, and are left out.")
    rows = rows[rows["error"].isna()].assign(flagged=lambda x: x["serious"].notna())
    clean = rows[rows["kind"] == "none"].set_index("triangle")
    print(f"As they are: {clean['flagged'].sum()} of {len(clean)} ({clean['flagged'].mean():.1%})")
    print(f"With a warning or worse: {clean['any'].mean():.1%}")
    print(clean["serious"].str.split().explode().value_counts().to_string())
    moved = rows[(rows["reserve"] / rows["triangle"].map(clean["reserve"]) - 1).abs() > 0.25]
    print(f"With a slip: {moved['flagged'].sum()} of {len(moved)} ({moved['flagged'].mean():.1%})")
    print(moved.groupby(["kind", "place"])["flagged"].agg(["size", "sum", "mean"]).round(3))


if __name__ == "__main__":
    main()
