"""Coverage of 90% intervals under heavy censoring, when a development model is true.

Run: python benchmarks/development_calibration.py [skew-normal | copula-development] [PORTFOLIOS]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesres as br

BOOK = {"years": 6, "claims_per_year": 45, "nil_share": 0.15, "tail_factor": 1.1}
MEANS = {"reporting": 0.4, "first_payment": 0.7, "gap": 0.3, "closing_wait": 0.7, "nil_wait": 0.5}
WAITS = {name: {"parameters": [1 / (1 + mean)]} for name, mean in MEANS.items()}
WAITS["further_payments"] = {"tail": "poisson", "parameters": [1.3]}
LAWS = dict.fromkeys(MEANS, "geometric") | {"further_payments": "poisson", "max_dimension": 3}
LAWS["preset"] = "paper"
VECTORS = [
    {"location": [6.5], "scale": [[1.0]], "shape": [1.0]},
    {"location": [6.8, 0.1], "scale": [[1.0, -0.25], [-0.25, 0.5]], "shape": [1.0, 3.0]},
    {
        "location": [7.0, 0.2, 0.0],
        "scale": [[1.0, -0.25, -0.05], [-0.25, 0.5, 0.02], [-0.05, 0.02, 0.2]],
        "shape": [1.0, 3.0, 2.0],
    },
]
CORRELATION = np.array([[1.0, -0.45, -0.15], [-0.45, 1.0, 0.2], [-0.15, 0.2, 1.0]])
# SciPy's name, shape, location and scale. The last ratio is below one on one claim in five.
MARGINS = [("lognorm", 1.0, 0, 1000.0), ("weibull_min", 1.2, 1, 1.5), ("fisk", 7.0, 0, 1.22)]
CASES = {
    "skew-normal": ({"vectors": VECTORS}, {}),
    "copula-development": (
        {"margins": MARGINS, "correlation": CORRELATION.tolist()},
        {"margins": "lognormal,shifted-weibull,log-logistic"},
    ),
}


def amounts(fit):
    """Each parameter of the amounts, as its draws and its truth."""
    claims, draws = fit.losses, fit.draws
    if fit.model.name == "skew-normal":
        vectors = fit.model.vectors(claims, draws)
        for count, truth in enumerate(VECTORS, 1):
            for name, values in vectors.published_form(count).items():
                for index in np.ndindex(values.shape[1:]):
                    if index[0] <= index[-1]:
                        yield name, values[:, *index], np.array(truth[name])[index]
        return
    units = [fit.model.patterns(claims)["first_payment"].median(), 1, 1]
    for number, ((_, shape, _, scale), unit) in enumerate(zip(MARGINS, units, strict=True), 1):
        yield "margins", unit * np.exp(draws[f"margin{number}_level"]), scale
        yield "margins", draws[f"margin{number}_shape"], shape
    correlations = fit.model.law(claims, draws).amounts.laws[0].copula.correlations
    for pair in ((0, 1), (0, 2), (1, 2)):
        yield "correlations", correlations[:, *pair], CORRELATION[pair]


def percentiles(model, seed):
    """Where the truth lies in each posterior, and in the predictive distribution."""
    truth, options = CASES[model]
    portfolio = br.simulation.simulate_development(seed, **BOOK, waits=WAITS, **truth)
    claims = portfolio.known()
    fit = br.fit(claims, model, **LAWS, **options, seed=seed, chains=5, draws=80, retry=False)
    reserves, draws = fit.reserves(800), fit.draws
    means = MEANS | {"further_payments": 1.3}
    found = [
        ("reserve", reserves.total.values, portfolio.outstanding),
        *(("time structure", np.exp(draws[f"{name}_level"]), x) for name, x in means.items()),
        ("time structure", draws["nil_chance"], BOOK["nil_share"]),
        *amounts(fit),
    ]
    facts = {"open": claims.is_open.mean(), "mean": reserves.total.values.mean()}
    rows = [(name, np.mean(values < true)) for name, values, true in found]
    return pd.DataFrame(rows, columns=["name", "at"]), facts | {"truth": portfolio.outstanding}


def main(model, count):
    warnings.simplefilter("ignore", br.ConvergenceWarning)  # The chains are short on purpose.
    found, facts = zip(*(percentiles(model, seed) for seed in range(count)), strict=True)
    found, facts = pd.concat(found), pd.DataFrame(facts)
    found = pd.concat([found, found[found["name"] != "reserve"].assign(name="parameters pooled")])
    print(f"{model}, {count} portfolios; open: {facts['open'].mean():.0%} of reported claims,")
    print(f"and never under {facts['open'].min():.0%}.")
    print(f"Mean reserve over mean outcome: {facts['mean'].sum() / facts['truth'].sum():.3f}\n")
    print("| Quantity | Intervals | 90% coverage | Mean percentile |\n|---|---|---|---|")
    for name, at in found.groupby("name", sort=False)["at"]:
        print(f"| {name} | {len(at)} | {at.between(0.05, 0.95).mean():.1%} | {at.mean():.2f} |")


if __name__ == "__main__":
    for name in sys.argv[1:2] or CASES:
        main(name, int(sys.argv[2]) if sys.argv[2:] else 100)
