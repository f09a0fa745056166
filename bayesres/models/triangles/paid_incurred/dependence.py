"""How one origin's ratios depend on each other: not at all, or through a normal law."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats, Tensor
from bayesres.distributions import ops
from bayesres.modelling.priors import Priors
from bayesres.models.triangles.paid_incurred.conditioning import Conditioned, LinkedOrigins
from bayesres.models.triangles.paid_incurred.ratios import Layout, Ratios
from bayesres.models.triangles.paid_incurred.summaries import (
    beside_prior,
    correlation_tables,
    leading_component,
    prior_draws,
    thinned,
)

Values = Mapping[str, Tensor]
LAGS = (0, 1, 2)


class Completion(NamedTuple):
    """Whole vectors (draw x origin x entry), and the mean of exp(log ultimate) for each draw."""

    vectors: Floats
    expected: Floats


def lognormal_mean(given: Conditioned, weights: Floats, spread: Floats | float = 1.0) -> Floats:
    """The mean of the exponential of a weighted sum of each origin's entries."""
    return np.exp(given.vectors(0.0) @ weights + spread**2 * given.variance(weights) / 2)


@dataclass(frozen=True, kw_only=True)
class Independent:
    """Model I: every log ratio is independent of the others. The other structures extend it."""

    #: What a user should know before relying on this structure.
    cautions: ClassVar[tuple[str, ...]] = ()

    layout: Layout
    prior: Priors

    def coords(self, ratios: Ratios) -> Mapping[str, Sequence[Any]]:
        """The dimensions of this structure's own parameters."""
        return {}

    def variables(self) -> Values:
        """Add this structure's own parameters to the current PyMC model."""
        return {}

    def root(self, values: Values) -> Tensor | None:
        """The Cholesky factor of the correlations within an origin."""
        return None

    def given(self, data: Values, values: Values) -> Conditioned:
        """The origins' normal law at these parameter values, given the data."""
        factor, sd = values["factor"][..., None, :], values["sd"][..., None, :]
        return Conditioned(data, factor, sd, self.root(values))

    def entry_densities(self, data: Values, draws: Draws) -> Floats:
        """Draw x origin x entry: the log density of each seen entry, given those before it."""
        return self.given(data, draws).entry_densities()

    def gap_densities(self, data: Values, draws: Draws) -> Floats:
        """Draw x origin: the log density of each gap, given the seen entries."""
        return self.given(data, draws).gap_densities()

    def log_likelihood(self, data: Values, values: Values) -> Tensor:
        """The sum of those densities, for the graph."""
        from bayesres.models.triangles.paid_incurred.kernels import node, normal

        form, law, own = self.for_kernel(values)
        kernel = normal.uncorrelated if form == "none" else normal.correlated
        settings = (normal.FORMS.index(form), normal.LAWS.index(law))
        return node.log_likelihood(kernel, [values["factor"], values["sd"], *own], data, settings)

    def for_kernel(self, values: Values) -> tuple[str, str, list[Tensor]]:
        """The form of the correlations, the law of the origins, and the parameters of both."""
        return "none", "normal", []

    def complete(self, data: Values, draws: Draws, rng: np.random.Generator) -> Completion:
        """Draw what is unseen of each origin's vector."""
        given = self.given(data, draws)
        spread = self.spread(given, draws, rng)
        vectors = given.vectors(spread[..., None] * rng.standard_normal(given.innovations.shape))
        return Completion(vectors, lognormal_mean(given, self.layout.ultimate, spread))

    def spread(self, given: Conditioned, draws: Draws, rng: np.random.Generator) -> Floats:
        """Draw x origin: a multiplier of the noise in what is to come."""
        return np.ones((1, 1))

    def tables(self, ratios: Ratios, draws: Draws) -> dict[str, pd.DataFrame]:
        """Summaries of the dependence."""
        return {}


@dataclass(frozen=True, kw_only=True)
class Lagged(Independent):
    """Happ and Wüthrich's model: a move in incurred is paid over that period and the next two."""

    def coords(self, ratios: Ratios) -> Mapping[str, Sequence[Any]]:
        return {"paid_lag": LAGS}

    def variables(self) -> Values:
        import pymc as pm

        correlation = _within_bounds(self.prior.variable("lag_strength", dims="paid_lag"))
        return {"correlation": pm.Deterministic("correlation", correlation, dims="paid_lag")}

    def for_kernel(self, values: Values) -> tuple[str, str, list[Tensor]]:
        return "lags", "normal", [values["correlation"]]

    def root(self, values: Values) -> Tensor:
        return np.linalg.cholesky(self._matrix(values["correlation"]))

    def _matrix(self, correlation: Tensor) -> Tensor:
        kind, age = self.layout.kind, self.layout.age
        pairs = (kind == "paid")[:, None] & (kind == "incurred")
        bands = np.array([pairs & (age[:, None] - age == lag) for lag in LAGS], dtype=float)
        return np.eye(len(age)) + (correlation[..., None, None] * (bands + bands.mT)).sum(axis=-3)

    def tables(self, ratios: Ratios, draws: Draws) -> dict[str, pd.DataFrame]:
        def quantities(correlation: Floats) -> dict[str, Floats]:
            named = {f"incurred with paid at lag {lag}": correlation[:, lag] for lag in LAGS}
            leading = leading_component(self._matrix(thinned(correlation)))
            return named | {"leading eigenvalue": leading[0]}

        before = _within_bounds(prior_draws(self.prior["lag_strength"], len(LAGS)))
        return {
            "dependence": beside_prior(quantities(draws["correlation"]), quantities(before)),
            **correlation_tables(self._matrix(thinned(draws["correlation"])), ratios.labels),
        }


def _within_bounds(strength: Tensor) -> Tensor:
    """Correlations whose sizes add up to less than one, which keeps the matrix positive definite.

    The map is smooth, and close to the identity near zero.
    """
    return strength / ops.sqrt(strength**2 + len(LAGS) ** -2).sum(axis=-1, keepdims=True)


@dataclass(frozen=True, kw_only=True)
class Gaussian(Independent):
    """Model II: a full correlation matrix with an LKJ prior, built from partial correlations.

    Attributes
    ----------
    linked
        Whether neighbouring origins are correlated too, in the Kronecker form.
    """

    lkj_shape: float
    linked: bool = False

    def coords(self, ratios: Ratios) -> Mapping[str, Sequence[Any]]:
        labels = ratios.labels
        return {
            "ratio_pair": [f"{labels[j]}, {labels[i]}" for i, j in zip(*self._pairs, strict=True)]
        }

    @property
    def _pairs(self) -> tuple[Any, ...]:
        return np.tril_indices(self.layout.size, -1)

    @property
    def _beta_shapes(self) -> Floats:
        # Lewandowski, Kurowicka and Joe (2009): these make the density det(R) ** (shape - 1).
        return np.asarray(self.lkj_shape + (self.layout.size - 2 - self._pairs[1]) / 2)

    def variables(self) -> Values:
        own = self._own_variables()
        if self.linked:
            import pymc as pm

            link = 2 * self.prior.variable("origin_link") - 1
            own["origin_correlation"] = pm.Deterministic("origin_correlation", link)
        return own

    def for_kernel(self, values: Values) -> tuple[str, str, list[Tensor]]:
        form, own = self._own_form(values)
        if self.linked:
            return form, "linked", [own, values["origin_correlation"]]
        return form, "normal", [own]

    def _own_form(self, values: Values) -> tuple[str, Tensor]:
        return "partial", values["partial"]

    def _own_variables(self) -> dict[str, Tensor]:
        import pymc as pm

        shapes = self._beta_shapes
        return {"partial": pm.Beta("partial", shapes, shapes, dims="ratio_pair")}

    def _own_prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        shapes = self._beta_shapes
        return {"partial": rng.beta(shapes, shapes, (count, len(shapes)))}

    def _lower(self, values: Tensor) -> Tensor:
        """A matrix with these values under its diagonal."""
        size = self.layout.size
        index = np.zeros((size, size), dtype=int)
        index[self._pairs] = np.arange(len(self._pairs[0]))
        return values[..., index.ravel()].reshape((*tuple(values.shape)[:-1], size, size)) * np.tri(
            size, k=-1
        )

    def root(self, values: Values) -> Tensor:
        size = self.layout.size
        partial = self._lower(2 * values["partial"] - 1)
        # Each entry takes its share of the length that the entries to its left leave over.
        left_over = np.log1p(-(partial**2)) @ np.tri(size, k=-1).T
        return (partial + np.eye(size)) * np.exp(left_over / 2)

    def given(self, data: Values, values: Values) -> Conditioned:
        law = super().given(data, values)
        if not self.linked:
            return law
        return LinkedOrigins(data, law.factor, law.sd, law.root, link=values["origin_correlation"])

    def tables(self, ratios: Ratios, draws: Draws) -> dict[str, pd.DataFrame]:
        after = {name: thinned(values) for name, values in draws.items()}
        before = self._own_prior_draws(len(after["sd"]), np.random.default_rng(0))
        matrices = [root @ root.mT for root in (self.root(after), self.root(before))]
        quantities = [self._quantities(matrix) for matrix in matrices]
        if self.linked:
            quantities[0]["neighbouring origins"] = draws["origin_correlation"]
            quantities[1]["neighbouring origins"] = 2 * prior_draws(self.prior["origin_link"]) - 1
        names = self.coords(ratios)["ratio_pair"]
        pairs = [dict(zip(names, x[:, *self._pairs].T, strict=True)) for x in matrices]
        return {
            "dependence": beside_prior(*quantities),
            **correlation_tables(matrices[0], ratios.labels),
            "correlation_pairs": beside_prior(*pairs),
        }

    def _quantities(self, matrix: Floats) -> dict[str, Floats]:
        found, columns = {}, {name: self.layout.columns(name) for name in self.layout.triangles}
        pairs = {f"successive {name} ratios": (x[1:], x[:-1]) for name, x in columns.items()}
        if len(columns) == 2:
            pairs["paid and incurred of one step"] = (columns["paid"], columns["incurred"])
        for name, (rows, others) in pairs.items():
            if len(rows):
                found[f"mean correlation, {name}"] = matrix[:, rows, others].mean(axis=1)
        return found | {"leading eigenvalue": leading_component(matrix)[0]}


@dataclass(frozen=True, kw_only=True)
class InverseWishart(Gaussian):
    """Model II with the thesis's prior, whose mean is ``scale`` times the identity.

    The precision is drawn by Bartlett's decomposition, so this prior sets the standard deviations
    as well as the correlations.
    """

    scale: float

    @property
    def _freedom(self) -> Floats:
        # The rows of a lower triangular A for which A'A is Wishart, with size + 2 degrees.
        return np.arange(self.layout.size, dtype=np.float64) + 3

    def _own_variables(self) -> dict[str, Tensor]:
        import pymc as pm

        own = {
            "wishart_diagonal": pm.ChiSquared("wishart_diagonal", self._freedom, dims="ratio"),
            "wishart_lower": pm.Normal("wishart_lower", dims="ratio_pair"),
        }
        return own | {"sd": ops.sqrt(self.scale * (self._unscaled_root(own) ** 2).sum(axis=-1))}

    def _own_prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        return {
            "wishart_diagonal": rng.chisquare(self._freedom, (count, self.layout.size)),
            "wishart_lower": rng.standard_normal((count, len(self._pairs[0]))),
        }

    def _own_form(self, values: Values) -> tuple[str, Tensor]:
        return "root", self.root(values)

    def _unscaled_root(self, values: Values) -> Tensor:
        identity = np.eye(self.layout.size)
        diagonal = identity * ops.sqrt(values["wishart_diagonal"])[..., None]
        bartlett = diagonal + self._lower(values["wishart_lower"])
        if not ops.symbolic(bartlett):
            return np.tril(np.linalg.inv(bartlett))
        import pytensor.tensor as pt

        return pt.linalg.solve_triangular(bartlett, identity, lower=True)

    def root(self, values: Values) -> Tensor:
        root = self._unscaled_root(values)
        return root / ops.sqrt((root**2).sum(axis=-1, keepdims=True))
