"""Structures in which each origin has a covariance matrix of its own.

The matrices are inverse-Wishart about a common mean, with ``size + 1 + concentration`` degrees of
freedom. Each meets a single observation, so it is integrated out exactly: the origin's scores are
then multivariate t, and the matrix's posterior is drawn only when it is to be shown.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bayesres.arrays import Draws, Floats, Tensor
from bayesres.models.triangles.paid_incurred.conditioning import Conditioned
from bayesres.models.triangles.paid_incurred.dependence import Gaussian, Independent, Values
from bayesres.models.triangles.paid_incurred.ratios import Ratios
from bayesres.models.triangles.paid_incurred.summaries import (
    beside_prior,
    leading_component,
    mean_direction,
    prior_draws,
    thinned,
)


def _next_score(score: Floats, count: Floats, squares: Floats, concentration: Floats) -> Floats:
    """The log density of a score that follows ``count`` others with that sum of squares."""
    half, room = (concentration + 2 + count) / 2, concentration + squares
    constant = gammaln(half + 0.5) - gammaln(half)
    fall = (half + 0.5) * np.log1p(score**2 / room)
    return np.asarray(constant - np.log(np.pi * room) / 2 - fall)


def _entries(given: Conditioned, earlier: Floats, concentration: Floats) -> Floats:
    """The seen entries' log densities; ``earlier`` marks the entries before each in its block."""
    scores = given.innovations
    density = _next_score(
        scores, earlier.sum(axis=1), scores**2 @ earlier.T, concentration[..., None, None]
    )
    return given.data["seen"] * (density - given.log_scale)


@dataclass(frozen=True, kw_only=True)
class PooledGaussian(Gaussian):
    """Model II with a covariance for each origin, pooled towards a shared one.

    Attributes
    ----------
    max_spread
        The most by which an origin's own covariance may multiply the noise still to come.
    """

    max_spread: float

    def variables(self) -> Values:
        return {**super().variables(), "concentration": self.prior.variable("concentration")}

    def for_kernel(self, values: Values) -> tuple[str, str, list[Tensor]]:
        return "partial", "pooled", [values["partial"], values["concentration"]]

    def entry_densities(self, data: Values, draws: Draws) -> Floats:
        earlier = np.tri(self.layout.size, k=-1)
        return _entries(self.given(data, draws), earlier, draws["concentration"])

    def gap_densities(self, data: Values, draws: Draws) -> Floats:
        given, concentration = self.given(data, draws), draws["concentration"][:, None]
        (score, log_scale), squares = given.gap, (given.innovations**2).sum(axis=-1)
        density = _next_score(score, data["seen"].sum(axis=-1), squares, concentration)
        return np.asarray(data["open"] * (density - log_scale))

    def spread(self, given: Conditioned, draws: Draws, rng: np.random.Generator) -> Floats:
        concentration = draws["concentration"][:, None]
        squares = (given.innovations**2).sum(axis=-1) + given.gap[0] ** 2
        count = given.data["seen"].sum(axis=-1) + given.data["open"]
        variance = (concentration + squares) / rng.chisquare(concentration + 2 + count)
        return np.asarray(np.minimum(np.sqrt(variance), self.max_spread))

    def tables(self, ratios: Ratios, draws: Draws) -> dict[str, pd.DataFrame]:
        tables = super().tables(ratios, draws)
        own = _concentration_row(self, draws)
        return tables | {"dependence": pd.concat([tables["dependence"], own])}


@dataclass(frozen=True, kw_only=True)
class Telescoping(Independent):
    """Model III: each origin has one block for its seen paid ratios, and one for its incurred.

    The blocks' prior mean is diagonal, with the columns' variances. Ratios that are still to come
    belong to no block, and take that mean: they are independent, with the columns' variances.
    """

    cautions = (
        "Each telescoping block rests on one observation, so its correlations are nearly all "
        "prior (see the dependence table). Ratios still to come are independent.",
    )

    def variables(self) -> Values:
        return {"concentration": self.prior.variable("concentration")}

    def for_kernel(self, values: Values) -> tuple[str, str, list[Tensor]]:
        law = "two blocks" if self.layout.source == "both" else "one block"
        return "none", law, [values["concentration"]]

    def entry_densities(self, data: Values, draws: Draws) -> Floats:
        paid = self.layout.ultimate
        earlier = np.tri(self.layout.size, k=-1) * (paid[:, None] == paid)
        return _entries(self.given(data, draws), earlier, draws["concentration"])

    def tables(self, ratios: Ratios, draws: Draws) -> dict[str, pd.DataFrame]:
        rng = np.random.default_rng(0)
        kept = {name: thinned(draws[name], 500) for name in ("factor", "sd", "concentration")}
        scores = self.given(ratios.observed, kept).innovations
        unlearnt = thinned(prior_draws(self.prior["concentration"]), len(scores))
        after: dict[str, Floats] = {}
        before: dict[str, Floats] = {}
        means, directions = {}, {}
        for name in self.layout.triangles:
            member = self.layout.ultimate == (name == "paid")
            for row, origin in enumerate(ratios.triangle.origins):
                block = np.flatnonzero(member * ratios.observed["seen"][row])
                if len(block) < 2:
                    continue
                title, labels = f"{name} {origin}", np.array(ratios.labels)[block]
                own = scores[:, row, block]
                posterior = _correlations(kept["concentration"], own, 1, rng)
                prior = _correlations(unlearnt, 0 * own, 0, rng)
                for found, matrices in ((after, posterior), (before, prior)):
                    found[f"{title}: first two ratios"] = matrices[:, 0, 1]
                    found[f"{title}: leading eigenvalue"] = leading_component(matrices)[0]
                means[origin, name] = pd.DataFrame(posterior.mean(axis=0), labels, labels)
                directions[title] = pd.Series(mean_direction(posterior), labels)
        tables = {
            "dependence": pd.concat([_concentration_row(self, draws), beside_prior(after, before)])
        }
        if means:
            stacked = pd.concat(means, names=["origin", "triangle", "ratio"])
            tables["correlation"] = stacked.droplevel("triangle")
            tables["eigenvectors"] = pd.concat(directions, axis=1).T.rename_axis("block")
        return tables


def _concentration_row(structure: Independent, draws: Draws) -> pd.DataFrame:
    before = prior_draws(structure.prior["concentration"])
    return beside_prior({"concentration": draws["concentration"]}, {"concentration": before})


def _correlations(
    concentration: Floats, scores: Floats, observations: int, rng: np.random.Generator
) -> Floats:
    """Draws of one block's correlations, given its scores or (with none) from the prior."""
    count, size = scores.shape
    freedom = size + 1 + observations + concentration[:, None] - np.arange(size)
    bartlett = np.tril(rng.standard_normal((count, size, size)), -1)
    bartlett += np.eye(size) * np.sqrt(rng.chisquare(freedom))[..., None]
    scale = concentration[:, None, None] * np.eye(size) + scores[..., None] * scores[:, None]
    root = np.linalg.solve(bartlett, np.linalg.cholesky(scale).mT).mT
    root /= np.linalg.norm(root, axis=-1, keepdims=True)
    return np.asarray(root @ root.mT)
