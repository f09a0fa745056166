"""LOO of claim-score against the same model without a score, with and without a true effect.

Run: python benchmarks/claims_score.py [PORTFOLIOS]
"""

import sys
import warnings

import numpy as np

import bayesres as br

BOOK = {"years": 5, "claims_per_year": 120, "variance": "linear"}
OPTIONS = {
    "preset": "paper",
    "frequency": "~ legal",
    "frequency_family": "negative-binomial-linear",
    "severity_family": "gamma",
    "intervals": 0.5,
    "chains": 2,
    "draws": 100,
    "retry": False,
}


def gain(seed, effect):
    """The score's gain in elpd, and that in standard errors. Only the frequency differs."""
    claims = br.simulation.simulate_claims(seed, score_effect=effect, **BOOK).known()
    scored, plain = (
        br.criteria(br.fit(claims, model, seed=seed, **OPTIONS))
        .pointwise.query("component == 'frequency'")["elpd_loo"]
        .to_numpy()
        for model in ("claim-score", "three-component")
    )
    gains = scored - plain
    return gains.sum(), gains.sum() / (np.sqrt(len(gains)) * gains.std())


def main(count):
    warnings.simplefilter("ignore", br.ConvergenceWarning)  # The chains are short on purpose.
    print("| Score effect | Portfolios | Gain in elpd | Wins | Wins by two standard errors |")
    print("|---|---|---|---|---|")
    for effect in (0.4, 0.0):
        gains, errors = np.transpose([gain(seed, effect) for seed in range(count)])
        spread = f"{gains.min():.1f} to {gains.max():.1f}"
        print(f"| {effect} | {count} | {spread} | {(gains > 0).sum()} | {(errors > 2).sum()} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
