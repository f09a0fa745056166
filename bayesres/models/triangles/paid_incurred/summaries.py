"""Tables of factors and of dependence, with the prior beside the posterior."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats
from bayesres.modelling.priors import Prior
from bayesres.models.triangles.paid_incurred.ratios import Ratios

_PRIOR_DRAWS = 4000
_COMPONENTS = 3


def thinned(values: Floats, most: int = 2000) -> Floats:
    """At most that many draws, evenly spread, for summaries that take a matrix from each."""
    return values.take(np.linspace(0, len(values) - 1, min(most, len(values)), dtype=int), axis=0)


def prior_draws(prior: Prior, *shape: int, stream: int = 0) -> Floats:
    """Draws from a prior, the same every time."""
    rng = np.random.default_rng(stream)
    return np.asarray(prior.distribution.rvs((_PRIOR_DRAWS, *shape), random_state=rng))


def _describe(quantities: Mapping[str, Floats]) -> pd.DataFrame:
    rows = {
        name: [x.mean(), x.std(), *np.quantile(x, [0.05, 0.95])] for name, x in quantities.items()
    }
    return pd.DataFrame.from_dict(rows, "index", float, ["mean", "sd", "5%", "95%"])


def beside_prior(posterior: Mapping[str, Floats], prior: Mapping[str, Floats]) -> pd.DataFrame:
    """Each quantity's posterior and prior. Where the two agree, the data said nothing."""
    before = _describe(prior).add_prefix("prior_")
    return _describe(posterior).join(before).rename_axis("quantity")


def factor_table(ratios: Ratios, draws: Draws) -> pd.DataFrame:
    """The mean of each log ratio with its uncertainty, and the ratio's own standard deviation."""
    layout = ratios.layout
    factors = draws["factor"] + (layout.kind == "level") * ratios.log_unit.mean()
    table = _describe(dict(zip(ratios.labels, factors.T, strict=True)))
    table["ratio_sd"] = draws["sd"].mean(axis=0)
    order = [layout.columns(kind) for kind in ("level", "paid", "incurred")]
    return table.iloc[np.concatenate(order)].rename_axis("log_ratio")


def leading_component(matrices: Floats) -> tuple[Floats, Floats]:
    """Each matrix's largest eigenvalue, and its eigenvector."""
    values, vectors = np.linalg.eigh(matrices)
    return values[:, -1], vectors[:, :, -1]


def mean_direction(matrices: Floats) -> Floats:
    """The axis nearest to the matrices' leading eigenvectors, whose signs are arbitrary."""
    vectors = leading_component(matrices)[1]
    return _upright(np.linalg.eigh(vectors.T @ vectors)[1][:, -1])


def _upright(vector: Floats) -> Floats:
    return np.asarray(vector * np.sign(vector[np.abs(vector).argmax()]))


def correlation_tables(matrices: Floats, labels: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The posterior mean correlation matrix, and its leading eigenvalues and eigenvectors."""
    mean = matrices.mean(axis=0)
    values, vectors = np.linalg.eigh(mean)
    leading = {
        f"component {rank}": [values[-rank], *_upright(vectors[:, -rank])]
        for rank in range(1, min(_COMPONENTS, len(labels)) + 1)
    }
    return {
        "correlation": pd.DataFrame(mean, pd.Index(labels, name="ratio"), list(labels)),
        "eigenvectors": pd.DataFrame(leading, pd.Index(["eigenvalue", *labels], name="ratio")),
    }
