"""Tables of factors and of dependence, with the prior beside the posterior."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats
from bayesres.distributions.chain.archimedean import ArchimedeanRatios
from bayesres.distributions.chain.correlations import LAGS, LagCorrelations
from bayesres.distributions.chain.ratios import (
    KroneckerRatios,
    NormalRatios,
    PooledRatios,
    TelescopingRatios,
)
from bayesres.models.triangles.paid_incurred.ratios import Ratios

_COMPONENTS = 3
_Law = TypeVar("_Law", bound=NormalRatios)


def factor_table(ratios: Ratios, draws: Draws) -> pd.DataFrame:
    """The mean of each log ratio with its uncertainty, and the ratio's own standard deviation."""
    layout = ratios.layout
    factors = draws["factor"] + (layout.kind == "level") * ratios.log_unit.mean()
    table = _describe(dict(zip(ratios.labels, factors.T, strict=True)))
    table["ratio_sd"] = draws["sd"].mean(axis=0)
    order = [layout.columns(kind) for kind in ("level", "paid", "incurred")]
    return table.iloc[np.concatenate(order)].rename_axis("log_ratio")


def dependence_tables(
    ratios: Ratios, posterior: NormalRatios, prior: NormalRatios
) -> dict[str, pd.DataFrame]:
    """Summaries of the dependence under the posterior's draws and the prior's."""
    laws, tables = (posterior, prior), {}
    quantities: list[dict[str, Floats]] = [{}, {}]
    if posterior.correlations:
        matrices = [root @ root.mT for law in laws for root in [_thinned(law, 2000).root]]
        quantities = [_of_matrices(*pair) for pair in zip(laws, matrices, strict=True)]
        tables = _correlation_tables(matrices[0].mean(axis=0), ratios.labels)
        if not isinstance(posterior.correlations, LagCorrelations):
            pairs = (x[:, *np.tril_indices(ratios.layout.size, -1)].T for x in matrices)
            named = (dict(zip(ratios.pair_labels, x, strict=True)) for x in pairs)
            tables["correlation_pairs"] = _beside_prior(*named)
    quantities = [x | _of_parameters(law) for x, law in zip(quantities, laws, strict=True)]
    if isinstance(posterior, TelescopingRatios) and isinstance(prior, TelescopingRatios):
        tables = _block_tables(ratios, posterior, prior, *quantities)
    return {"dependence": _beside_prior(*quantities), **tables}


def _of_matrices(law: NormalRatios, matrix: Floats) -> dict[str, Floats]:
    found, columns = {}, {name: law.layout.columns(name) for name in law.layout.triangles}
    if isinstance(law.correlations, LagCorrelations):
        found = {f"incurred with paid at lag {x}": law.correlations.values[:, x] for x in LAGS}
    else:
        pairs = {f"successive {name} ratios": (x[1:], x[:-1]) for name, x in columns.items()}
        if len(columns) == 2:
            pairs["paid and incurred of one step"] = (columns["paid"], columns["incurred"])
        for name, (rows, others) in pairs.items():
            if len(rows):
                found[f"mean correlation, {name}"] = matrix[:, rows, others].mean(axis=1)
    return found | {"leading eigenvalue": _leading_eigenvalue(matrix)}


def _of_parameters(law: NormalRatios) -> dict[str, Floats]:
    if isinstance(law, KroneckerRatios):
        return {"neighbouring origins": law.link}
    if isinstance(law, PooledRatios | TelescopingRatios):
        return {"concentration": law.concentration}
    if not isinstance(law, ArchimedeanRatios):
        return {}
    found = {}
    for name in law.strengths:
        found[f"{name} weight"] = law.weight(name)
        found[f"{name} theta"] = law.copula(name).theta
        found[f"{name} Kendall's tau"] = law.copula(name).kendall_tau
    for side in ("lower", "upper"):
        found[f"{side} tail dependence"] = law.mixed(f"{side}_tail_dependence")
    return {
        f"{triangle}: {name}": x[:, column]
        for column, triangle in enumerate(law.layout.triangles)
        for name, x in found.items()
    }


def _block_tables(
    ratios: Ratios,
    posterior: TelescopingRatios,
    prior: TelescopingRatios,
    after: dict[str, Floats],
    before: dict[str, Floats],
) -> dict[str, pd.DataFrame]:
    """Draw each telescoping block's correlations; add their summaries to the two dictionaries."""
    rng, means, directions = np.random.default_rng(0), {}, {}
    posterior = _thinned(posterior, 500)
    prior = _thinned(prior, len(posterior.factor))
    for name in ratios.layout.triangles:
        member = ratios.layout.ultimate == (name == "paid")
        for row, origin in enumerate(ratios.triangle.origins):
            block = np.flatnonzero(member * ratios.observed["seen"][row])
            if len(block) < 2:
                continue
            title, labels = f"{name} {origin}", np.array(ratios.labels)[block]
            scores = posterior.given.innovations[:, row, block]
            drawn = _block_correlations(posterior.concentration, scores, 1, rng)
            unlearnt = _block_correlations(prior.concentration, 0 * scores, 0, rng)
            for found, matrices in ((after, drawn), (before, unlearnt)):
                found[f"{title}: first two ratios"] = matrices[:, 0, 1]
                found[f"{title}: leading eigenvalue"] = _leading_eigenvalue(matrices)
            means[origin, name] = pd.DataFrame(drawn.mean(axis=0), labels, labels)
            # The axis nearest to the leading eigenvectors, whose signs are arbitrary.
            leading = np.linalg.eigh(drawn)[1][..., -1]
            axis = np.linalg.eigh(leading.T @ leading)[1][:, -1]
            directions[title] = pd.Series(_sign_fixed(axis), labels)
    if not means:
        return {}
    stacked = pd.concat(means, names=["origin", "triangle", "ratio"])
    return {
        "correlation": stacked.droplevel("triangle"),
        "eigenvectors": pd.concat(directions, axis=1).T.rename_axis("block"),
    }


def _block_correlations(
    concentration: Floats, scores: Floats, observations: int, rng: np.random.Generator
) -> Floats:
    """Draws of one block's correlations, given its scores or (with none) from the prior."""
    count, size = scores.shape
    freedom = size + 1 + observations + concentration - np.arange(size)
    bartlett = np.tril(rng.standard_normal((count, size, size)), -1)
    bartlett += np.eye(size) * np.sqrt(rng.chisquare(freedom))[..., None]
    scale = concentration[..., None] * np.eye(size) + scores[..., None] * scores[:, None]
    root = np.linalg.solve(bartlett, np.linalg.cholesky(scale).mT).mT
    root /= np.linalg.norm(root, axis=-1, keepdims=True)
    return np.asarray(root @ root.mT)


def _leading_eigenvalue(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.eigvalsh(matrices)[:, -1], dtype=float)


def _thinned(law: _Law, most: int) -> _Law:
    count = len(law.factor)
    return law.draws(np.linspace(0, count - 1, min(most, count), dtype=int))


def _describe(quantities: Mapping[str, Floats]) -> pd.DataFrame:
    rows = {
        name: [x.mean(), x.std(), *np.quantile(x, [0.05, 0.95])] for name, x in quantities.items()
    }
    return pd.DataFrame.from_dict(rows, "index", float, ["mean", "sd", "5%", "95%"])


def _beside_prior(posterior: Mapping[str, Floats], prior: Mapping[str, Floats]) -> pd.DataFrame:
    before = _describe(prior).add_prefix("prior_")
    return _describe(posterior).join(before).rename_axis("quantity")


def _sign_fixed(vector: Floats) -> Floats:
    return np.asarray(vector * np.sign(vector[np.abs(vector).argmax()]))


def _correlation_tables(mean: Floats, labels: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The posterior mean correlation matrix, and its leading eigenvalues and eigenvectors."""
    values, vectors = np.linalg.eigh(mean)
    leading = {
        f"component {rank}": [values[-rank], *_sign_fixed(vectors[:, -rank])]
        for rank in range(1, min(_COMPONENTS, len(labels)) + 1)
    }
    return {
        "correlation": pd.DataFrame(mean, pd.Index(labels, name="ratio"), list(labels)),
        "eigenvectors": pd.DataFrame(leading, pd.Index(["eigenvalue", *labels], name="ratio")),
    }
