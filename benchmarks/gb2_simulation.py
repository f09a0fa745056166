"""The simulation study of Dong's section 2.4.4: can a GB2 fit recover known parameters?

The means come from our fit to the Queensland cumulative triangle, and the shapes from the thesis's
Table 2.3. Amounts are drawn by SciPy, and each triangle is fitted with the thesis's priors.
"""

import argparse
import warnings

import numpy as np
from scipy import special, stats

import bayesres as br

# The table's (a, p, q) = (-8.667, 0.946, 21.8) is the same distribution.
SHAPES = {"a": 8.667, "p": 21.8, "q": 0.946}
MODEL = br.models.GB2(preset="paper", response="cumulative", replace_zeros=0.05)


def log_means(values):
    """Origin x development, without the exposure, for each draw."""
    origins, ages = values["origin_effect"], values["development_effect"]
    return values["level"][:, None, None] + origins[:, :, None] + ages[:, None, :]


def quantities(values, exposure):
    return {
        **{name: values[name] for name in SHAPES},
        "tail index a q": values["a"] * values["q"],
        "level": values["level"],
        "second origin's effect": values["origin_effect"][:, 1],
        "last age's effect": values["development_effect"][:, -1],
        "expected total at the last age": np.exp(log_means(values)[:, :, -1]) @ exposure,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triangles", type=int, default=200)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--tune", type=int, default=600)
    parser.add_argument("--chains", type=int, default=4)
    sampling = vars(parser.parse_args())
    count = sampling.pop("triangles")
    warnings.simplefilter("ignore", br.ConvergenceWarning)

    real = br.example("queensland-cumulative")
    fitted, exposure = br.fit(real, MODEL, seed=1, cores=1), real.exposure_values
    truth = {name: draws.mean(axis=0, keepdims=True) for name, draws in fitted.draws.items()}
    truth |= {name: np.array([value]) for name, value in SHAPES.items()}
    a, p, q = SHAPES.values()
    means = exposure[:, None] * np.exp(log_means(truth)[0])
    scales = means * special.beta(p, q) / special.beta(p + 1 / a, q - 1 / a)

    rng, summaries, held, diagnostics = np.random.default_rng(1), [], [], []
    for seed in range(count):
        paid = scales * stats.betaprime(p, q).rvs(real.shape, random_state=rng) ** (1 / a)
        paid[real.future] = np.nan
        triangle = br.Triangle.from_array(paid, cumulative=True, exposure=exposure)
        fit = br.fit(triangle, MODEL, seed=seed, cores=1, retry=False, **sampling)
        draws = np.column_stack(list(quantities(fit.draws, exposure).values()))
        summaries.append(np.quantile(draws, [0.05, 0.5, 0.95], axis=0))
        low, high = np.quantile(log_means(fit.draws), [0.05, 0.95], axis=0)
        held.append(np.mean((low < log_means(truth)) & (log_means(truth) < high)))
        diagnostics.append(fit.diagnostics)

    print("| Parameter | True | Mean estimate | Bias | SD | 90% coverage |")
    print("|---|--:|--:|--:|--:|--:|")
    columns = np.transpose(summaries)
    for (name, (true,)), (low, median, high) in zip(
        quantities(truth, exposure).items(), columns, strict=True
    ):
        print(
            f"| {name} | {true:,.4g} | {median.mean():,.4g} | {median.mean() / true - 1:+.1%} "
            f"| {median.std(ddof=1):,.3g} | {np.mean((low < true) & (true < high)):.0%} |"
        )
    print(f"| mean of each cell | | | | | {np.mean(held):.0%} |")
    print(
        f"\nEstimates are posterior medians, over {count} triangles; "
        f"{sum(found.converged for found in diagnostics)} fits converged. Median worst R-hat "
        f"{np.median([found.max_rhat for found in diagnostics]):.3f}, median least effective "
        f"sample size {np.median([found.min_ess for found in diagnostics]):.0f}."
    )


if __name__ == "__main__":
    main()
