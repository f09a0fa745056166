"""Normal vectors of which a leading part and one linear combination are seen.

Each origin's vector is ``factor + sd * (root @ innovations)``, where ``root`` is the Cholesky
factor of the correlations. The seen entries come first, so they fix the leading innovations, and
the gap is one linear condition on the others. Parameters are PyTensor variables, or arrays that may
have a leading axis of draws.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesres.arrays import Tensor, Values
from bayesres.distributions import ops

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def cholesky(matrix: Tensor) -> Tensor:
    """The lower Cholesky factor."""
    if not ops.symbolic(matrix):
        return np.linalg.cholesky(matrix)
    import pytensor.tensor as pt

    return pt.linalg.cholesky(matrix)


def solve_lower(root: Tensor, columns: Tensor) -> Tensor:
    """The inverse of a lower triangular matrix, times another matrix."""
    if not ops.symbolic(root):
        return np.linalg.solve(root, columns)
    import pytensor.tensor as pt

    return pt.linalg.solve_triangular(root, columns, lower=True)


@dataclass(frozen=True, eq=False)
class Conditioned:
    """Independent origins, given what is seen of them.

    Attributes
    ----------
    data
        As ``Pair.data``.
    factor, sd
        The entries' means and standard deviations, with an axis of length one for the origins.
    root
        The Cholesky factor of the entries' correlations, or None if they are independent.
    """

    data: Values
    factor: Tensor
    sd: Tensor
    root: Tensor | None = None

    @cached_property
    def unseen(self) -> Tensor:
        """Origin x entry: one where the entry is still to come."""
        return 1 - self.data["seen"]

    @cached_property
    def innovations(self) -> Tensor:
        """Origin x entry: independent standard scores of the seen entries; zero for the others."""
        scores = self.data["seen"] * (self.data["value"] - self.factor) / self.sd
        if self.root is None:
            return scores
        return self.data["seen"] * solve_lower(self.root, scores.mT).mT

    @cached_property
    def log_scale(self) -> Tensor:
        """The log of each entry's standard deviation given the entries before it."""
        if self.root is None:
            return ops.log(self.sd)
        return ops.log(self.sd * self.root.diagonal(axis1=-2, axis2=-1)[..., None, :])

    def effect(self, weights: Tensor) -> Tensor:
        """What each innovation adds to a weighted sum of the entries."""
        return weights * self.sd if self.root is None else (weights * self.sd) @ self.root

    @cached_property
    def gap_effect(self) -> Tensor:
        """What each innovation adds to the gap."""
        return self.effect(self.data["loading"])

    @cached_property
    def gap_variance(self) -> Tensor:
        """The gap's variance given the seen entries; one where there is no gap."""
        return (self.gap_effect**2 * self.unseen).sum(axis=-1) + (1 - self.data["open"])

    def shortfall(self, innovations: Tensor) -> Tensor:
        """How much of each origin's gap these innovations leave unexplained."""
        explained = self.data["loading"] * self.factor + self.gap_effect * innovations
        return self.data["gap"] - explained.sum(axis=-1)

    @cached_property
    def gap(self) -> tuple[Tensor, Tensor]:
        """Each gap's standard score given the seen entries, and its log standard deviation."""
        sd = ops.sqrt(self.gap_variance)
        return self.shortfall(self.innovations) / sd, ops.log(sd)

    def entry_densities(self) -> Tensor:
        """Origin x entry: the log density of each seen entry, given those before it."""
        return self.data["seen"] * normal_density(self.innovations, self.log_scale)

    def gap_densities(self) -> Tensor:
        """The log density of each origin's gap, given the seen entries."""
        return self.data["open"] * normal_density(*self.gap)

    def scores(self, noise: Tensor) -> Tensor:
        """Standard scores of whole vectors, from noise moved just enough to close each gap.

        Standard normal noise gives exact draws given the data. This is the same as drawing all
        the unseen entries but one and solving for the last, without singling one out.
        """
        innovations = self.innovations + self.unseen * noise
        step = self.shortfall(innovations) / self.gap_variance
        return self._correlated(innovations + self.unseen * self.gap_effect * step[..., None])

    def _correlated(self, innovations: Tensor) -> Tensor:
        return innovations if self.root is None else innovations @ self.root.mT

    def vectors(self, noise: Tensor) -> Tensor:
        """Whole vectors from that noise; without noise, their mean."""
        return self.factor + self.sd * self.scores(noise)

    def variance(self, weights: Tensor) -> Tensor:
        """For each origin, the variance left in a weighted sum of its entries."""
        effect = self.effect(weights) * self.unseen
        shared = (effect * self.gap_effect).sum(axis=-1)
        return (effect**2).sum(axis=-1) - shared**2 / self.gap_variance

    def lognormal_mean(self, weights: Tensor, spread: Tensor = 1.0) -> Tensor:
        """The mean of the exponential of a weighted sum of each origin's unseen entries."""
        mean = (self.vectors(0.0) * self.unseen) @ weights
        return ops.exp(mean + spread**2 * self.variance(weights) / 2)


def normal_density(score: Tensor, log_scale: Tensor) -> Tensor:
    """The log density of a normal variable with that standard score and log sd."""
    return -0.5 * score**2 - _LOG_ROOT_TWO_PI - log_scale


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkedOrigins(Conditioned):
    """The Kronecker form: origins ``k`` periods apart have the correlation ``link ** k``.

    An entry that is seen for one origin is seen for all older ones, so the innovations can be
    made independent down each column too. The gaps then depend on each other.
    """

    link: Tensor

    @cached_property
    def across(self) -> Tensor:
        """The Cholesky factor of the correlations between origins."""
        position = np.arange(len(self.unseen))
        lag = abs(position[:, None] - position)
        return cholesky(ops.where(lag > 0, self.link[..., None] ** lag.clip(min=1), 1.0))

    @cached_property
    def _within(self) -> Conditioned:
        return Conditioned(self.data, self.factor, self.sd, self.root)

    @cached_property
    def innovations(self) -> Tensor:
        """Origin x entry: scores that are independent across entries and across origins."""
        return self.data["seen"] * solve_lower(self.across, self._within.innovations)

    @cached_property
    def log_scale(self) -> Tensor:
        """The log of each entry's standard deviation given older origins too."""
        own_share = self.across.diagonal(axis1=-2, axis2=-1)
        return self._within.log_scale + ops.log(own_share)[..., None]

    def _reach(self, effect: Tensor) -> Tensor:
        """Origin x (origin and entry): what each unseen innovation adds to that origin's sum."""
        reach = self.across[..., None] * effect[..., None, :] * self.unseen
        return reach.reshape((*tuple(reach.shape)[:-2], -1))

    @cached_property
    def _gap_root(self) -> Tensor:
        reach = self._reach(self.gap_effect)
        return cholesky(reach @ reach.mT + np.diag(1 - self.data["open"]))

    def _gap_scores(self, innovations: Tensor) -> Tensor:
        shortfall = self.shortfall(self.across @ innovations)
        return solve_lower(self._gap_root, shortfall[..., None])

    @cached_property
    def gap(self) -> tuple[Tensor, Tensor]:
        """Each gap's standard score given all seen entries and older gaps, and its log scale."""
        scale = self._gap_root.diagonal(axis1=-2, axis2=-1)
        return self._gap_scores(self.innovations)[..., 0], ops.log(scale)

    @cached_property
    def _directions(self) -> Tensor:
        """Orthonormal rows that span what the gaps tell of the unseen innovations."""
        return np.linalg.inv(self._gap_root) @ self._reach(self.gap_effect)

    def scores(self, noise: Tensor) -> Tensor:
        """Standard scores of whole vectors, from noise moved just enough to close all gaps."""
        innovations = self.innovations + self.unseen * noise
        move = self._directions.mT @ self._gap_scores(innovations)
        return self._correlated(self.across @ (innovations + move.reshape(innovations.shape)))

    def variance(self, weights: Tensor) -> Tensor:
        """For each origin, the variance left in a weighted sum of its entries."""
        reach = self._reach(self.effect(weights))
        known = reach @ self._directions.mT
        return (reach**2).sum(axis=-1) - (known**2).sum(axis=-1)
