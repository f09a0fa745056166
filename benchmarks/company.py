"""Back-test company totals and the one-year view on the CAS squares; learn the correlation prior.

    python benchmarks/company.py [--data FOLDER] [--model NAME] [--minutes N]

Each triangle is fitted at its valuation date and a year later. The forecasts are kept in
benchmarks/out, so a stopped run resumes; delete them after changing a model. Prints the tables of
docs/company.md and docs/margins.md, and the prior of bayesres/predictive/correlation.py.
"""

import argparse
import time
import warnings
import zlib
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesres as br
from bayesres.predictive import correlation
from bayesres.predictive.dependence import Dependence
from bayesres.predictive.scoring import crps, outcome, percentile

ROOT = Path(__file__).parents[1]
DECADES = {"1988_1997": 1997, "1998_2007": 2007}
PATHS = 3_000
SHORT = {"chains": 1, "draws": 400, "retry": False, "cores": 1, "progress": False}


def forecasts(square, year, model, seed):
    """Draws and outcomes of the payments to age 10, and of next year's loss."""
    now, later = square.at(year), square.at(year + 1)
    old, new = (br.fit(x, model, seed=seed, **SHORT).reserves(PATHS) for x in (now, later))
    known = outcome(now, square)
    # The oldest origin's next payment is not in the square.
    loss = later.paid_to_date - now.paid_to_date + new.origin_means() - old.origin_means()
    return {
        "total": known.forecast(old).sum(axis=1),
        "total_outcome": known.amounts.sum(),
        "one_year": old.one_year().losses.values[:, 1:, 0].sum(axis=1),
        "one_year_outcome": loss[1:].sum(),
    }


def collect(folder, model, minutes):
    """Every triangle's forecasts by decade, insurer and line; None if time ran out."""
    found, deadline = {}, time.monotonic() + 60 * minutes
    for decade, year in DECADES.items():
        file = folder / f"cas_{decade}_regular.csv.gz"
        for (group, line), square in br.read_triangles(
            file, ["group", "line"], cumulative=True
        ).items():
            name = f"{decade}-{group}-{line}"
            path = ROOT / "benchmarks" / "out" / f"company-{model}" / f"{name}.npz"
            if not path.exists():
                if time.monotonic() > deadline:
                    print(f"Stopped after {len(found)} triangles; run again to resume.")
                    return None
                path.parent.mkdir(parents=True, exist_ok=True)
                np.savez(path, **forecasts(square, year, model, zlib.crc32(name.encode())))
            found[decade, group, line] = dict(np.load(path), triangle=square.at(year))
    return found


def place(line, measure):
    return percentile(line[measure], line[f"{measure}_outcome"])


def pairs_of(lines):
    """Each pair of one insurer's lines: their errors' normal scores, and their residuals' r."""
    rows = []
    for one, other in combinations(lines, 2):
        if one[:2] == other[:2]:
            both = lines[one], lines[other]
            places = np.clip([place(x, "total") for x in both], 1 / PATHS, 1 - 1 / PATHS)
            residuals = (correlation.calendar_residuals(x["triangle"]) for x in both)
            observed = correlation.observed_correlation(*residuals)
            rows.append([*one[:2], *special.ndtri(places), *observed])
    return pd.DataFrame(rows, columns=["decade", "group", "one", "other", "observed", "years"])


def error_correlation(pairs):
    scores = pairs[["one", "other"]].to_numpy()
    return np.corrcoef(scores.ravel(), scores[:, ::-1].ravel())[0, 1]


def learn(pairs):
    """The centre from the forecast errors, and the scale as a posterior mean under a flat prior."""
    centre, scales = np.arctanh(error_correlation(pairs)), np.linspace(0.005, 0.6, 120)
    evidence = np.array([correlation.likelihood(x.observed, x.years) for x in pairs.itertuples()])
    priors = [correlation.CorrelationPrior(centre, x).density(correlation.GRID) for x in scales]
    weights = special.softmax(np.log(evidence @ np.transpose(priors)).sum(axis=0))
    return correlation.CorrelationPrior(float(centre), float(weights @ scales))


def company_rows(lines, priors):
    """Each insurer's total under each dependence. The estimate uses the other decade's prior."""
    rows = []
    for decade, group in dict.fromkeys(key[:2] for key in lines):
        own = {key[2]: x for key, x in lines.items() if key[:2] == (decade, group)}
        if len(own) < 2:
            continue
        (prior,) = (x for name, x in priors.items() if name != decade)
        pairs = correlation.estimate_correlations({k: x["triangle"] for k, x in own.items()}, prior)
        cases = {"independent": 0.0, "estimate": correlation.matrix_of(pairs["estimate"], len(own))}
        premium = sum(x["triangle"].exposure_values.sum() for x in own.values())
        for measure in ("total", "one_year"):
            actual = sum(x[f"{measure}_outcome"] for x in own.values())
            for case, matrix in cases.items():
                dependence = Dependence.of(list(own), None, matrix, None)
                total = dependence.total(
                    [x[measure] for x in own.values()], np.random.default_rng(1)
                )
                scores = percentile(total, actual), crps(total, actual) / premium
                rows.append([measure, decade, case, group, *scores])
    return pd.DataFrame(rows, columns=["measure", "decade", "case", "group", "place", "crps"])


def print_scores(title, rows, by):
    print(f"\n{title}: count, 90% coverage, below 5%, above 95%, above 99.5%, KS distance\n")
    for labels, group in rows.groupby(by):
        x = group["place"]
        print(
            f"| {' | '.join(labels)} | {len(x)} | {x.between(0.05, 0.95).mean():.1%} "
            f"| {(x < 0.05).mean():.1%} | {(x > 0.95).mean():.1%} | {(x > 0.995).mean():.1%} "
            f"| {stats.kstest(x, 'uniform').statistic:.3f} |"
        )
    print("\nHighest:", rows.nlargest(6, "place").round(4).to_string(), sep="\n")


def report(lines):
    rows = [[*key, place(x, "one_year")] for key, x in lines.items()]
    single = pd.DataFrame(rows, columns=["decade", "group", "line", "place"])
    print_scores("One-year loss of each line", single, ["decade"])
    pairs, rng = pairs_of(lines), np.random.default_rng(1)
    insurers = [x for _, x in pairs.groupby(["decade", "group"])]
    picks = rng.integers(len(insurers), size=(300, len(insurers)))
    error = np.std([error_correlation(pd.concat([insurers[i] for i in row])) for row in picks])
    print(
        f"\n{len(pairs)} pairs of {len(insurers)} insurers: errors correlate at "
        f"{error_correlation(pairs):.3f} (s.e. {error:.3f}), calendar residuals at "
        f"{np.tanh(np.arctanh(pairs['observed']).mean()):.3f}; {learn(pairs)}"
    )
    priors = {decade: learn(x) for decade, x in pairs.groupby("decade")}
    print(priors)
    print_scores("Company totals", company_rows(lines, priors), ["measure", "decade", "case"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data" / "triangles")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--minutes", type=float, default=np.inf, help="Stop fitting after this.")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", br.ConvergenceWarning)
    if collected := collect(arguments.data, arguments.model, arguments.minutes):
        report(collected)
