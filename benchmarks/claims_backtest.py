"""Claim models against the paid and incurred chain ladders, on portfolios with a known run-off.

Run: python benchmarks/claims_backtest.py RESULTS.jsonl --data FOLDER --models auto claim-score

Each result is appended to RESULTS.jsonl as it is found, and a second run skips what is there.
A model is a name, or a name with options: 'claim-score:{"preset": "paper"}'. Add "+estimates"
to give it the case estimates. With no --models, the table of all that is stored is printed.
"""

import argparse
import json
import time
import warnings
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayesres as br
from bayesres.predictive.scoring import crps
from bayesres.simulation.conditions import under_conditions

#: The last accident year of each published set. Each is valued at its last four year ends.
PUBLISHED = {
    "splice_1": 2019,
    "splice_2": 2019,
    "splice_2_heavy": 2019,
    "synthetic": 2019,
    "gabrielli": 2005,
    "wang": 2021,
}
#: The conditions of the fresh books. A set's name is one of these and a seed, as in "faster-3".
CONDITIONS = {
    "stable": {},
    "faster": {"speed": 1.5},
    "slower": {"speed": 1 / 1.4},
    "shock": {"inflation_shock": 0.25, "duration": 2},
    "stronger": {"strengthening": 1.4},
    "mixed": {"speed": 1.3, "inflation_shock": 0.15, "strengthening": 0.8},
}
FRESH = [f"{name}-{seed}" for seed, name in enumerate([*CONDITIONS] * 2)]
GROUPS = {"small": list(PUBLISHED)[:4], "published": list(PUBLISHED), "fresh": FRESH}
PAID, INCURRED = "chain-ladder", 'chain-ladder:{"source": "incurred"}+estimates'


def fresh_book(name):
    """A book of a random design. Size drives the delays, but for every fourth seed."""
    conditions, seed = name.rsplit("-", 1)
    rng, seed = np.random.default_rng([int(seed), 7]), int(seed)

    def drawn(**ranges):
        return {option: rng.uniform(*bounds) for option, bounds in ranges.items()}

    book = drawn(claims_per_year=(250, 450), growth=(-0.05, 0.1))
    book |= {"years": int(rng.integers(9, 12)), "last_year": 2019, "inflation": 0.0}
    if seed % 4 == 3:
        design = drawn(closure_scale=(1, 2.2), payment_rate=(1, 3), score_effect=(0, 0.4))
        base = br.simulation.simulate_claims(seed, **book, **design)
    else:
        design = drawn(
            log_sd=(0.8, 1.5),
            nil_share=(0, 0.3),
            reporting_mean=(0.05, 0.5),
            closure_median=(0.5, 1.6),
            size_on_closure=(0.1, 0.45),
            instalments=(0, 5),
            settlement_share=(0.3, 0.85),
        )
        wait = float(rng.choice([0, 0.15]))
        base = br.simulation.simulate_settlements(seed, closing_wait=wait, **book, **design)
    world = drawn(start=(-6, -3), inflation=(0, 0.08), adequacy=(0.6, 1.2), information=(0.3, 0.7))
    return under_conditions(base, seed, calendar_sd=0.02, **world, **CONDITIONS[conditions])


@lru_cache(maxsize=1)
def run_off(name, folder):
    """A set's claims, through to their closure."""
    if name not in PUBLISHED:
        book = fresh_book(name)
        return br.read_claims(book.claims, book.payments, estimates=book.estimates)
    claims, payments, estimates = (
        Path(folder) / f"{name}_{part}.csv.gz" for part in ("claims", "payments", "estimates")
    )
    return br.read_claims(claims, payments, estimates=estimates if estimates.exists() else None)


def scored(full, year, label, arguments):
    """One model's forecast at one year end, relative to all that was paid later."""
    valuation = f"{year}-12-31"
    claims, truth = full.at(valuation), full.paid_after(valuation).to_numpy().sum()
    if not label.endswith("+estimates"):
        claims = replace(claims, estimates={})
    model, _, options = label.removesuffix("+estimates").partition(":")
    options, started = json.loads(options or "{}"), time.process_time()
    if arguments.draws:
        options |= {"chains": 2, "draws": arguments.draws, "retry": False}
    try:
        fit = br.fit(claims, model, seed=1, cores=1, **options)
        fitted = time.process_time()
        reserves = fit.reserves(arguments.simulations)
    except br.InputError as error:
        return {"refused": str(error)}
    ratios = reserves.total.values / truth
    return {
        "truth": truth,
        "error": ratios.mean() - 1,
        "crps": float(crps(ratios, 1.0)),
        "percentile": np.mean(ratios < 1),
        "sd": ratios.std(),
        "converged": bool(reserves.converged),
        "warnings": list(reserves.warnings),
        "fit_seconds": fitted - started,
        "simulation_seconds": time.process_time() - fitted,
    }


def table(results):
    """A row for each model. The chain ladders are averaged over the same sets and dates."""
    results = results.dropna(subset="error").set_index(["set", "year"])
    errors = results.pivot(columns="model", values="error").abs()
    rows = {}
    for model, own in results.groupby("model", sort=False):
        ladders = errors.reindex(own.index, columns=[PAID, INCURRED])
        error = own["error"].abs()
        with_estimates = ladders[INCURRED].notna()
        rows[model] = {
            "Cases": len(own),
            "Mean error": f"{own['error'].mean():+.1%}",
            "Mean absolute error": f"{error.mean():.1%}",
            "Over paid chain ladder's": f"{error.mean() / ladders[PAID].mean():.2f}",
            "Over incurred": f"{error[with_estimates].mean() / ladders[INCURRED].mean():.2f}",
            "Worst": f"{own['error'].iloc[error.argmax()]:+.0%}",
            "CRPS": f"{own['crps'].mean():.3f}",
            "90% coverage": f"{own['percentile'].between(0.05, 0.95).mean():.0%}",
            "Longest fit, CPU s": f"{own['fit_seconds'].max():.0f}",
        }
    header = ["Model", *next(iter(rows.values()))]
    lines = [header, ["---"] * len(header), *([x, *row.values()] for x, row in rows.items())]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def main(arguments):
    warnings.simplefilter("ignore", br.ConvergenceWarning)  # Each result records it.
    path, sets = arguments.results, [x for y in arguments.sets for x in GROUPS.get(y, [y])]
    results = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    done = {(x["set"], x["year"], x["model"]) for x in results}
    wanted = [(x, PUBLISHED.get(x, 2019) - back) for x in sets for back in arguments.back]
    for name, year in wanted if arguments.models else ():
        for model in (PAID, INCURRED, *arguments.models):
            if (name, year, model) in done:
                continue
            full = run_off(name, arguments.data)
            if model.endswith("+estimates") and not full.estimates:
                continue
            found = {"set": name, "year": year, "model": model}
            found |= scored(full, year, model, arguments)
            results.append(found)
            done.add((name, year, model))
            with path.open("a") as file:
                print(json.dumps(found), file=file)
            print(name, year, model, found.get("refused") or f"{found['error']:+.1%}", flush=True)
    print(table(pd.DataFrame(x for x in results if (x["set"], x["year"]) in wanted)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--data", default=".", help="the folder of the published sets")
    parser.add_argument("--models", nargs="*", default=[])
    parser.add_argument("--sets", nargs="+", default=["published", "fresh"], help=str([*GROUPS]))
    parser.add_argument(
        "--back", nargs="+", type=int, default=[0, 1, 2, 3], help="years before the last date"
    )
    parser.add_argument("--draws", type=int, help="run two chains of this length, with no retry")
    parser.add_argument("--simulations", type=int, default=500)
    main(parser.parse_args())
