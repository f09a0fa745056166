"""Turcotte and Shi's simulation study, and what the lower-bound rule and independence cost.

    python benchmarks/coverages_study.py [replications] [comparisons]

Each of the paper's six scenarios is fitted ``replications`` times with the default model. The
paper's rule and the independence model are fitted to the first ``comparisons`` portfolios of 500
claims, and to as many of the motor design.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import bayesres as br
from bayesres.models.claims.multi_coverage import MultiCoverage
from bayesres.simulation import simulate_coverages

LEVELS = {"low": 0.15, "medium": 0.5, "high": 0.85}
FORMULAS = {"severity": "~ serious + risk", "settlement": "~ serious + risk"}
RULES = {
    "default": {},
    "lower bound": {"paid": "lower-bound", "estimation": "stages"},
    "independent": {"copula": "independent"},
}
MARGINS = {
    "T": (4.5, 0.25, 0.05, 2.0),
    "1": (5.0, 2.5, 0.5, 0.2),
    "2": (4.5, 1.5, 0.5, 0.1),
    "3": (6.0, 2.0, 0.5, 0.15),
}
NAMES = [f"{term} ({margin})" for margin in MARGINS for term in ("level", "x1", "x2", "shape")]
NAMES += [f"correlation ({pair})" for pair in ("1, T", "2, T", "3, T", "1, 2", "1, 3", "2, 3")]
# Tables 5 and 6 in units of 0.0001, in the order of NAMES. They print no signs.
PUBLISHED = {
    (500, "low"): "12 56 22 120 9 43 3 13 5 5 5 6 18 1 1 7 12 77 76 1 35 40",
    (500, "medium"): "23 49 29 76 24 12 19 6 7 5 7 2 18 15 9 9 57 24 24 26 47 24",
    (500, "high"): "29 39 15 148 2 32 1 14 3 15 2 6 3 11 5 9 31 16 7 11 12 15",
    (1000, "low"): "6 17 11 4 21 15 3 10 3 0 3 2 20 8 4 2 93 60 65 15 6 9",
    (1000, "medium"): "4 14 22 78 31 15 1 13 13 2 6 3 21 4 2 4 57 61 45 23 15 24",
    (1000, "high"): "1 21 6 152 3 8 1 12 2 3 0 8 3 3 3 12 31 25 28 17 20 17",
}


def fitted(portfolio, seed, rule):
    model = MultiCoverage(**FORMULAS, **RULES[rule])
    return br.fit(portfolio.known(), model, seed=seed, chains=2, draws=150, retry=False)


def parameters(fit):
    """Draw x parameter, on the paper's scales: days, money and coefficients of variation."""
    parts, columns = fit.model.assembly(fit.losses), []
    for margin in parts.margins:
        level, effects, shape = (
            fit.draws[f"claim_{margin.name}_{role}"] for role in ("level", "effects", "shape")
        )
        effects = effects / margin.designs["effects"].scales
        centre = [margin.rows.variable(name).mean() for name in ("serious", "risk")]
        unit, shape = (365.25, shape) if margin is parts.margins[0] else (margin.unit, shape**-0.5)
        columns += [level + np.log(unit) - effects @ centre, *effects.T, shape]
    return np.column_stack([*columns, parts.correlation(fit.draws)[:, *np.triu_indices(4, 1)]])


def reserve(fit, portfolio):
    """The forecast for reported claims, as in the paper, and for all claims."""
    reserves = fit.reserves(300)
    reported = reserves.by("status").sel(status="reported").values
    paid = portfolio.payments[portfolio.payments["payment_date"] > portfolio.valuation]
    known = paid["claim_id"].astype(str).isin(fit.losses.records["claim_id"])
    actual = paid["amount"][known].sum()
    return {
        "mean": reported.mean(),
        "actual": actual,
        "covered": abs((reported < actual).mean() - 0.5) < 0.45,
        "all covered": abs((reserves.total.values < portfolio.outstanding).mean() - 0.5) < 0.45,
    }


def show(table, title):
    print(f"\n{title}\n")
    table = table.reset_index()
    for row in [table.columns, ["---"] * table.shape[1], *table.to_numpy()]:
        print("| " + " | ".join(map(str, row)) + " |")


def summary(runs):
    ratio = runs["mean"].sum() / runs["actual"].sum()
    error = (runs["mean"] - ratio * runs["actual"]).std() / runs["actual"].mean() / len(runs) ** 0.5
    return pd.Series(
        {
            "portfolios": len(runs),
            "bias": f"{ratio - 1:+.1%} ± {error:.1%}",
            "against default": f"{runs['mean'].sum() / runs['default'].sum() - 1:+.1%}",
            "90% coverage": f"{runs['covered'].mean():.0%}",
            "with unreported": f"{runs['all covered'].mean():.0%}",
        }
    )


def replication(run, compared):
    """One portfolio of each design: its reserves by rule, and the default's estimates."""
    runs, estimates = [], []
    for number, (size, level) in enumerate([*PUBLISHED, (600, "motor")]):
        seed, rho = 1000 * (number + 1) + run, LEVELS.get(level, 0.5)
        if level == "motor":
            portfolio = simulate_coverages(seed)
        else:
            correlations = {"time_correlation": -rho, "coverage_correlation": rho}
            portfolio = simulate_coverages(seed, "paper", claims=size, **correlations)
        found = {}
        for rule in RULES if compared and size < 1000 else ["default"]:
            fit = fitted(portfolio, seed, rule)
            found[rule] = reserve(fit, portfolio)
            place = {"rule": rule, "claims": size, "design": level}
            runs.append(place | found[rule] | {"default": found["default"]["mean"]})
            if rule == "default" and level != "motor":
                truth = np.array([*np.ravel(list(MARGINS.values())), *[-rho] * 3, *[rho] * 3])
                misses = parameters(fit) - truth
                inside = np.abs((misses < 0).mean(axis=0) - 0.5) < 0.45
                for row in zip(NAMES, misses.mean(axis=0), inside, strict=True):
                    estimates.append((size, level, *row))
    return runs, estimates


def main(replications=15, comparisons=3):
    warnings.simplefilter("ignore", br.ConvergenceWarning)
    runs, estimates = [], []
    for run in range(replications):
        more = replication(run, run < comparisons)
        runs, estimates = runs + more[0], estimates + more[1]
        print(f"{run + 1} done, {time.process_time():.0f} CPU s", file=sys.stderr, flush=True)
    report(runs, estimates)


def report(runs, estimates):
    estimates = pd.DataFrame(estimates, columns=["claims", "level", "parameter", "miss", "inside"])
    for size, part in estimates.groupby("claims"):
        table = pd.DataFrame(index=pd.Index(NAMES, name="parameter"))
        for level in LEVELS:
            miss = 1e4 * part[part["level"] == level].groupby("parameter")["miss"].agg(
                ["mean", "sem"]
            )
            table[level] = miss.apply(lambda x: f"{x['mean']:z.0f} ± {x['sem']:.0f}", axis=1)
            table[f"paper, {level}"] = PUBLISHED[size, level].split()
        table["90% coverage"] = part.groupby("parameter")["inside"].mean().map("{:.0%}".format)
        show(table, f"Bias in units of 0.0001, {size} claims; coverage {part['inside'].mean():.1%}")
    runs = pd.DataFrame(runs)
    show(runs.groupby(["rule", "claims", "design"]).apply(summary), "Reserves")
    show(runs[runs["design"] != "motor"].groupby("rule").apply(summary), "The paper's designs")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
