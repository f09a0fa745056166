"""Does every family and every location converge on the thesis's triangles with defaults?

By default each family runs with the default location, and each location with gb2. ``--cross`` runs
every pair, and ``--only`` the rows whose text holds that word.
"""

import argparse
import itertools
import time
import warnings

import bayesres as br

FAMILIES = (
    "gb2",
    "gamma",
    "generalized-gamma",
    "generalized-t",
    "asymmetric-laplace",
    "power-pareto",
)
LOCATIONS = (
    "anova",
    "linear",
    "nelson-siegel",
    "state-space",
    "threshold",
    "state-space-threshold",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cross", action="store_true")
    parser.add_argument("--only", default="")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    warnings.simplefilter("ignore", br.ConvergenceWarning)
    print("| Data | Family | Location | R-hat | ESS | Divergent | Converged | Median | CPU s |")
    print("|---|---|---|--:|--:|--:|---|--:|--:|")
    for name, location, family in itertools.product(("israel", "queensland"), LOCATIONS, FAMILIES):
        row = f"| {name} | {family} | {location} |"
        if given.only not in row or not (given.cross or family == "gb2" or location == "anova"):
            continue
        start = time.process_time()
        fit = br.fit(br.example(name), family, location=location, seed=given.seed, cores=1)
        seconds, found = time.process_time() - start, fit.diagnostics
        verdict = ("on retry" if found.retried else "yes") if found.converged else "NO"
        print(
            f"{row} {found.max_rhat:.3f} | {found.min_ess:,.0f} | {found.divergences} | {verdict} "
            f"| {fit.reserves().quantile(0.5):,.0f} | {seconds:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
