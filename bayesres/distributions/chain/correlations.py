"""Parameterisations of the correlations between one origin's log ratios."""

from typing import NamedTuple

import numpy as np

from bayesres.arrays import Tensor
from bayesres.distributions import ops
from bayesres.distributions.beta import Beta
from bayesres.distributions.chain.conditioning import cholesky, solve_lower
from bayesres.distributions.chain.layout import Layout

LAGS = (0, 1, 2)


class LagCorrelations(NamedTuple):
    """An incurred ratio's correlations with the paid ratios of its step and of the next two."""

    values: Tensor

    def root(self, layout: Layout) -> Tensor:
        """The Cholesky factor of the matrix."""
        kind, age = layout.kind, layout.age
        pairs = (kind == "paid")[:, None] & (kind == "incurred")
        bands = np.array([pairs & (age[:, None] - age == lag) for lag in LAGS], dtype=float)
        off_diagonal = (self.values[..., None, None] * (bands + bands.mT)).sum(axis=-3)
        return cholesky(np.eye(layout.size) + off_diagonal)


class PartialCorrelations(NamedTuple):
    """The partial correlations of a C-vine, row by row, each mapped to the unit interval."""

    values: Tensor

    def root(self, layout: Layout) -> Tensor:
        """The Cholesky factor of the matrix."""
        partial = _lower(2 * self.values - 1, layout.size)
        # Each entry takes its share of the length that the entries to its left leave over.
        left_over = ops.log1p(-(partial**2)) @ np.tri(layout.size, k=-1).T
        return (partial + np.eye(layout.size)) * ops.exp(left_over / 2)


class CholeskyCorrelations(NamedTuple):
    """The Cholesky factor itself."""

    values: Tensor

    def root(self, layout: Layout) -> Tensor:
        """The Cholesky factor of the matrix."""
        return self.values


Correlations = LagCorrelations | PartialCorrelations | CholeskyCorrelations


def within_bounds(strength: Tensor) -> Tensor:
    """Lag correlations whose sizes add up to under one, which keeps the matrix positive definite.

    The map is smooth, and close to the identity near zero.
    """
    return strength / ops.sqrt(strength**2 + len(LAGS) ** -2).sum(axis=-1, keepdims=True)


def lkj_partials(size: int, shape: float) -> Beta:
    """The law of partial correlations that gives their matrix the density det(R) ** (shape - 1).

    Lewandowski, Kurowicka and Joe (2009).
    """
    shapes = shape + (size - 2 - np.tril_indices(size, -1)[1]) / 2
    return Beta(shapes, shapes)


def from_bartlett(diagonal: Tensor, lower: Tensor, size: int) -> tuple[Tensor, Correlations]:
    """The sds and correlations of an inverse-Wishart matrix with the identity as its scale.

    The precision is A'A, for a lower triangular A with chi-squared squares on its ``diagonal``
    and standard normals under it.
    """
    bartlett = np.eye(size) * ops.sqrt(diagonal)[..., None] + _lower(lower, size)
    root = solve_lower(bartlett, np.eye(size)) * np.tri(size)
    sd = ops.sqrt((root**2).sum(axis=-1))
    return sd, CholeskyCorrelations(root / sd[..., None])


def _lower(values: Tensor, size: int) -> Tensor:
    """A matrix with these values under its diagonal."""
    below = np.tri(size, k=-1)
    index = (below.cumsum().astype(int) - 1).clip(min=0)
    return ops.gather(values, index).reshape((*tuple(values.shape)[:-1], size, size)) * below
