"""Every paid-incurred model on Dahms's (2008) triangles, which are the data of Dong's chapter 4.

Run: python benchmarks/paid_incurred_dahms.py PAID.csv INCURRED.csv
"""

import sys
import time
import warnings

import bayesres as br
from bayesres.evaluation.evidence import bic

DEPENDENCE = ("independent", "lagged", "gaussian", "telescoping", "archimedean")
EXACT = {
    source: {"variances": "empirical", "source": source} for source in ("both", "paid", "incurred")
}
# Dong's Table 4.1: Models I and III, and Merz and Wüthrich's fixed variances.
THESIS = {
    "independent": "14.51 .18 .22 .17 .16 .15 .12 .13 .11 .10 "
    ".45 -.08 -.09 .01 -.01 .02 -.02 .02 -.01",
    "telescoping": "13.79 .21 .25 .18 .15 .13 .10 .07 .08 .04 "
    ".51 -.15 -.13 -.037 -.017 -.0071 -.0073 -.0024 -.0002",
    "empirical, both": "13.78 .22 .24 .17 .16 .14 .11 .07 .05 .08 "
    ".50 -.15 -.14 -.04 -.02 -.02 -.01 -.01 -.01",
}


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def main(paid, incurred):
    triangle = br.read_triangle(paid, incurred=incurred, cumulative=True)
    chosen = {f"empirical, {source}": options for source, options in EXACT.items()}
    chosen |= {name: {"dependence": name} for name in DEPENDENCE}
    rows, scores, factors = [], [], {}
    for name, options in chosen.items():
        with warnings.catch_warnings(action="ignore"):  # A first run, to leave compiling untimed.
            br.fit(triangle, "paid-incurred", draws=10, tune=10, retry=False, **options).reserves(2)
        start = time.process_time()
        fit = br.fit(triangle, "paid-incurred", seed=1, cores=1, **options)
        reserves, checks = fit.reserves(), fit.diagnostics
        amounts = (reserves.mean(), reserves.sd(), reserves.quantile(0.995))
        sampled = [f"{checks.max_rhat:.3f}", f"{checks.min_ess:,.0f}", str(checks.divergences)]
        sampled = ["exact", "", ""] if checks.method == "exact" else sampled
        seconds = f"{time.process_time() - start:.1f}"
        rows.append([name, *(f"{x:,.0f}" for x in amounts), *sampled, seconds])
        if fit.model.source == "both":
            factors[name] = fit.tables()["factors"]["mean"]
        if name in DEPENDENCE:
            found, loo = br.evidence(fit), br.criteria(fit).to_mapping()["elpd_loo"]
            evidence = f"{found.log_evidence:,.2f} ± {found.mc_error:.2f}"
            scores.append([name, f"{loo:,.1f}", f"{bic(fit):,.0f}", evidence])
    table(["Model", "Reserve", "Error", "99.5%", "R-hat", "ESS", "Divergent", "CPU s"], rows)
    table(["Model", "LOO", "BIC", "Log evidence"], scores)
    columns = {"Log ratio": list(factors["independent"].index)}
    for name, means in factors.items():
        columns[name] = [f"{x:.3f}" for x in means]
        if name in THESIS:
            columns[f"thesis ({name})"] = [str(float(x)) for x in THESIS[name].split()]
    table(list(columns), zip(*columns.values(), strict=True))


if __name__ == "__main__":
    main(*sys.argv[1:])
