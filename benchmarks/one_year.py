"""The one-year view by regression, against brute-force refits and the chain ladder's formula.

Usage: python benchmarks/one_year.py [--refits 200] [MODEL ...]
"""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np

import bayesres as br


def small_triangle(size=7):
    """The last origins and first ages of the Israel triangle."""
    paid = br.example("israel").incremental_values[-size:, :size]
    return br.Triangle.from_array(paid, cumulative=False)


def a_year_later(triangle, payments):
    """The triangle with one more diagonal, and no new origin."""
    paid = np.array(triangle.incremental_values)
    rows, ages = np.nonzero(triangle.calendar == triangle.valuation_index + 1)
    paid[rows, ages] = payments[rows]
    return br.Triangle.from_array(paid, cumulative=False)


def against_refits(model, refits):
    triangle = small_triangle()
    reserves = br.fit(triangle, model, seed=1, cores=1).reserves()
    started = time.process_time()
    view = reserves.one_year()
    regression_time = time.process_time() - started

    # Paths at evenly spaced ranks of the regression's loss stand for all of them, and the two
    # methods are compared on the same paths, so few refits are needed.
    ranked = np.argsort(view.total.values)
    chosen = ranked[((np.arange(refits) + 0.5) * len(ranked) / refits).astype(int)]
    started, brute = time.process_time(), []
    for path in chosen:
        payments = reserves.payments.values[path, :, 0]
        later = a_year_later(triangle, payments)
        refit = br.fit(later, model, seed=int(path), cores=1, chains=1, tune=400, retry=False)
        brute.append(payments.sum() + refit.reserves(4000).mean() - reserves.mean())
    estimate = view.total.values[chosen]
    print(
        f"| {model} | {reserves.sd():,.0f} | {view.sd():,.0f} | {estimate.std():,.0f} "
        f"| {np.std(brute):,.0f} | {estimate.std() / np.std(brute) - 1:+.1%} "
        f"| {np.corrcoef(estimate, brute)[0, 1]:.3f} | {'yes' if view.reliable else 'no'} "
        f"| {regression_time:.1f} | {time.process_time() - started:.0f} |",
        flush=True,
    )


def against_formula(name):
    reserves = br.fit(br.example(name), "chain-ladder", seed=1, draws=5000).reserves()
    formula = reserves.one_year().summary()["sd"].to_numpy()
    regression = replace(reserves, exact=None).one_year().summary()["sd"].to_numpy()
    print(
        f"| {name} | {formula[0]:,.1f} | {regression[0] / formula[0] - 1:+.1%} "
        f"| {regression.sum() / formula.sum() - 1:+.1%} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["gamma"])
    parser.add_argument("--refits", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", br.ConvergenceWarning)
    print("| Triangle | Merz-Wüthrich sd | Regression, first year | Sum over years |")
    print("|---|--:|--:|--:|")
    for example in ("israel", "queensland", "european-bodily-injury", "canadian-bodily-injury"):
        against_formula(example)
    print(
        "\n| Model | Ultimate sd | One-year sd | On the refitted paths | By refits | Difference "
        "| Correlation | Called reliable | Regression CPU s | Refits CPU s |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|---|--:|--:|")
    for name in arguments.models:
        against_refits(name, arguments.refits)
