"""Normal and Student t laws of the origins' log ratios, of which only a part is seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayesres.arrays import Floats, Tensor, Values
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size
from bayesres.distributions.chain.conditioning import Conditioned, LinkedOrigins, normal_density
from bayesres.distributions.chain.correlations import (
    CholeskyCorrelations,
    Correlations,
    LagCorrelations,
    PartialCorrelations,
)
from bayesres.distributions.chain.layout import Layout

# Draws are worked through in batches of about this many numbers.
_BATCH = 1_000_000
_FORMS: dict[type, str] = {
    LagCorrelations: "lags",
    PartialCorrelations: "partial",
    CholeskyCorrelations: "root",
}


class Completion(NamedTuple):
    """Whole vectors (draw x origin x entry), and the mean of exp(the ultimate's unseen part)."""

    vectors: Floats
    expected: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalRatios(Distribution):
    """Each origin's vector of log ratios is normal, and the origins are independent.

    An origin shows its leading entries and its gap. The density is theirs, and a draw is of whole
    vectors.

    Attributes
    ----------
    data
        As ``Pair.data``.
    factor, sd
        Each entry's mean and standard deviation.
    correlations
        Within an origin; None for independence.
    excluded
        The standard scores of the excluded entries, which are latent standard normals. The
        densities are divided by theirs, so that the product is the joint density under this law.
    """

    layout: Layout
    data: Values
    factor: Tensor
    sd: Tensor
    correlations: Correlations | None = None
    excluded: Tensor | None = None

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density of all origins as one observation; in a graph, from a compiled kernel."""
        law = replace(self, data={**self.data, "value": value})
        total = law._compiled() if ops.symbolic(self.factor) else law._total()
        if self.excluded is not None:
            total = total - law.excluded_densities().sum(axis=-1).sum(axis=-1)
        return total[..., None]

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Origin x entry: whole vectors, whatever has been seen."""
        scores = self._innovations(rng)
        return np.asarray(
            self.factor + self.sd * (scores if self.root is None else scores @ self.root.T)
        )

    def complete(self, rng: np.random.Generator) -> Completion:
        """Draw what is unseen of each origin's vector, given the rest."""
        given, spread = self.given, self._spread(rng)
        vectors = given.vectors(spread[..., None] * rng.standard_normal(given.innovations.shape))
        return Completion(vectors, given.lognormal_mean(self.layout.ultimate, spread))

    @cached_property
    def root(self) -> Any:
        """The Cholesky factor of the correlations within an origin, or None."""
        return self.correlations and self.correlations.root(self.layout)

    @cached_property
    def given(self) -> Conditioned:
        """The origins' normal law, given the data."""
        return Conditioned(self._imputed, *self._margins, self.root)

    def entry_densities(self) -> Tensor:
        """Origin x entry: the log density of each seen entry, given those before it."""
        return self.given.entry_densities()

    def gap_densities(self) -> Tensor:
        """The log density of each origin's gap, given the seen entries."""
        return self.given.gap_densities()

    def excluded_densities(self) -> Tensor:
        """Origin x entry: the log density that the excluded entries have through their scores."""
        scores = ops.gather(self.excluded, self.data["position"])
        return self.data["excluded"] * normal_density(scores, ops.log(self._margins[1]))

    def draws(self, chosen: Any) -> Self:
        """The law under some of the posterior draws."""
        return replace(replace(self, data={}).mapped(lambda x: x[chosen]), data=self.data)

    def batches(self) -> Iterator[Self]:
        """The law under a few posterior draws at a time."""
        origins, size = self.data["seen"].shape
        step = max(_BATCH // (size * max(size, origins**2)), 20)
        return (self.draws(slice(x, x + step)) for x in range(0, len(self.factor), step))

    @property
    def _margins(self) -> tuple[Tensor, Tensor]:
        return self.factor[..., None, :], self.sd[..., None, :]

    @cached_property
    def _imputed(self) -> Values:
        if self.excluded is None:
            return self.data
        data, (factor, sd) = self.data, self._margins
        imputed = factor + sd * ops.gather(self.excluded, data["position"])
        return {**data, "value": ops.where(data["excluded"], imputed, data["value"])}

    def _total(self) -> Tensor:
        return (self.entry_densities().sum(axis=-1) + self.gap_densities()).sum(axis=-1)

    def _compiled(self, law: str = "normal", *own: Tensor) -> Tensor:
        from bayesres.distributions.chain.kernels import node, normal

        form = _FORMS.get(type(self.correlations), "none")
        kernel = normal.uncorrelated if form == "none" else normal.correlated
        parameters = [self.factor, self.sd, *(self.correlations or ()), *own]
        settings = (normal.FORMS.index(form), normal.LAWS.index(law))
        return node.log_likelihood(kernel, parameters, self._imputed, settings)

    def _innovations(self, rng: np.random.Generator) -> Floats:
        """Origin x entry: uncorrelated scores of whole vectors."""
        return np.asarray(rng.standard_normal(self.data["seen"].shape))

    def _spread(self, rng: np.random.Generator) -> Floats:
        """Draw x origin: a multiplier of the noise in what is to come."""
        return np.ones((1, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class KroneckerRatios(NormalRatios):
    """Origins ``k`` periods apart also have the correlation ``link ** k``."""

    link: Tensor

    @cached_property
    def given(self) -> LinkedOrigins:
        """The origins' joint normal law, given the data."""
        return LinkedOrigins(self._imputed, *self._margins, self.root, link=self.link)

    def _compiled(self, law: str = "linked", *own: Tensor) -> Tensor:
        return super()._compiled(law, self.link)

    def _innovations(self, rng: np.random.Generator) -> Floats:
        return np.asarray(self.given.across @ super()._innovations(rng))


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledRatios(NormalRatios):
    """Each origin has its own covariance matrix, inverse-Wishart about the shared one.

    The degrees of freedom are ``size + 1 + concentration``. A matrix meets a single observation,
    so it is integrated out: the origin's scores are multivariate t.

    Attributes
    ----------
    max_spread
        The most by which an origin's own covariance may multiply the noise still to come.
    """

    concentration: Tensor
    max_spread: float

    def entry_densities(self) -> Tensor:
        return _t_densities(self.given, np.tri(self.layout.size, k=-1), self.concentration)

    def gap_densities(self) -> Tensor:
        (score, log_scale), squares = self.given.gap, (self.given.innovations**2).sum(axis=-1)
        density = _next_score(score, self.data["seen"].sum(axis=-1), squares, self.concentration)
        return self.data["open"] * (density - log_scale)

    def _compiled(self, law: str = "pooled", *own: Tensor) -> Tensor:
        return super()._compiled(law, self.concentration)

    def _innovations(self, rng: np.random.Generator) -> Floats:
        normal = super()._innovations(rng)
        return normal * _t_scales(self.concentration, len(normal), rng)

    def _spread(self, rng: np.random.Generator) -> Floats:
        squares = (self.given.innovations**2).sum(axis=-1) + self.given.gap[0] ** 2
        count = self.data["seen"].sum(axis=-1) + self.data["open"]
        variance = (self.concentration + squares) / rng.chisquare(self.concentration + 2 + count)
        return np.asarray(np.minimum(np.sqrt(variance), self.max_spread))


@dataclass(frozen=True, eq=False, kw_only=True)
class TelescopingRatios(NormalRatios):
    """Each origin has one covariance block for its seen paid ratios, and one for its incurred.

    The blocks are inverse-Wishart about the diagonal matrix of variances, and are integrated out.
    Ratios still to come belong to no block: they are independent normals with those variances.
    """

    concentration: Tensor

    def entry_densities(self) -> Tensor:
        paid = self.layout.ultimate
        earlier = np.tri(self.layout.size, k=-1) * (paid[:, None] == paid)
        return _t_densities(self.given, earlier, self.concentration)

    def _compiled(self, law: str = "one block", *own: Tensor) -> Tensor:
        law = "two blocks" if self.layout.source == "both" else law
        return super()._compiled(law, self.concentration)

    def _innovations(self, rng: np.random.Generator) -> Floats:
        normal = super()._innovations(rng)
        paid, incurred = (_t_scales(self.concentration, len(normal), rng) for _ in range(2))
        return np.asarray(
            normal * np.where(self.layout.ultimate, paid, incurred) ** self.data["seen"]
        )


def _t_scales(concentration: Floats, origins: int, rng: np.random.Generator) -> Floats:
    return np.asarray(np.sqrt(concentration / rng.chisquare(concentration + 2, (origins, 1))))


def _next_score(score: Tensor, count: Tensor, squares: Tensor, concentration: Tensor) -> Tensor:
    """The log density of a t score that follows ``count`` others with that sum of squares."""
    half, scale = (concentration + 2 + count) / 2, concentration + squares
    constant = ops.gammaln(half + 0.5) - ops.gammaln(half) - ops.log(np.pi * scale) / 2
    return constant - (half + 0.5) * ops.log1p(score**2 / scale)


def _t_densities(given: Conditioned, earlier: Floats, concentration: Tensor) -> Tensor:
    """The seen entries' log densities; ``earlier`` marks the entries before each in its block."""
    scores, count = given.innovations, earlier.sum(axis=1)
    density = _next_score(scores, count, scores**2 @ earlier.T, concentration[..., None])
    return given.data["seen"] * (density - given.log_scale)
