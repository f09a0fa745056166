"""Normal vectors of which a leading part and one linear combination are seen.

Each origin's vector is ``factor + sd * (root @ innovations)``, where ``root`` is the Cholesky
factor of the correlations. The seen entries come first, so they fix the leading innovations, and
the gap is one linear condition on the others. The densities serve the graph and NumPy alike; in
NumPy every parameter has a leading axis of draws.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def cholesky(matrix: Tensor) -> Tensor:
    """The lower Cholesky factor."""
    if ops.symbolic(matrix):
        import pytensor.tensor as pt

        return pt.linalg.cholesky(matrix)
    return np.linalg.cholesky(matrix)


def solve_lower(root: Tensor, right: Tensor) -> Tensor:
    """The matrix that a lower triangular ``root`` turns into ``right``."""
    if ops.symbolic(root, right):
        import pytensor.tensor as pt

        return pt.linalg.solve_triangular(root, right, lower=True, b_ndim=2)
    return np.linalg.solve(root, right)


def normal_log_density(score: Tensor) -> Tensor:
    """The standard normal log density."""
    return -0.5 * score**2 - _LOG_ROOT_TWO_PI


@dataclass(frozen=True, eq=False)
class Conditioned:
    """Independent origins, given what is seen of them.

    Attributes
    ----------
    data
        As ``Ratios.observed``.
    factor, sd
        The entries' means and standard deviations, with an axis of length one for the origins.
    root
        The Cholesky factor of the entries' correlations, or None if they are independent.
    """

    data: Mapping[str, Tensor]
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
        return (self.gap_effect**2 * self.unseen).sum(axis=-1) + 1 - self.data["open"]

    def shortfall(self, innovations: Tensor) -> Tensor:
        """How much of each origin's gap these innovations leave unexplained."""
        explained = self.data["loading"] * self.factor + self.gap_effect * innovations
        return self.data["gap"] - explained.sum(axis=-1)

    @cached_property
    def gap(self) -> tuple[Tensor, Tensor]:
        """Each gap's standard score given the seen entries, and its log standard deviation."""
        sd = ops.sqrt(self.gap_variance)
        return self.shortfall(self.innovations) / sd, ops.log(sd)

    def log_densities(self) -> tuple[Tensor, Tensor]:
        """The log density of each seen entry given those before it, and then of each gap."""
        score, log_scale = self.gap
        return (
            self.data["seen"] * (normal_log_density(self.innovations) - self.log_scale),
            self.data["open"] * (normal_log_density(score) - log_scale),
        )

    def scores(self, noise: Tensor) -> Tensor:
        """Standard scores of whole vectors, from noise moved just enough to close each gap.

        Standard normal noise gives exact draws given the data. This is the same as drawing all
        the unseen entries but one and solving for the last, without singling one out.
        """
        innovations = self.innovations + self.unseen * noise
        step = self.shortfall(innovations) / self.gap_variance
        innovations = innovations + self.unseen * self.gap_effect * step[..., None]
        return innovations if self.root is None else innovations @ self.root.mT

    def vectors(self, noise: Floats | float) -> Floats:
        """Whole vectors from that noise; without noise, their mean."""
        return np.asarray(self.factor + self.sd * self.scores(noise))

    def variance(self, weights: Floats) -> Floats:
        """For each origin, the variance left in a weighted sum of its entries."""
        effect = self.effect(weights) * self.unseen
        shared = (effect * self.gap_effect).sum(axis=-1)
        return np.asarray((effect**2).sum(axis=-1) - shared**2 / self.gap_variance)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkedOrigins(Conditioned):
    """The Kronecker form: origins ``k`` periods apart have the correlation ``link ** k``.

    An entry that is seen for one origin is seen for all older ones, so the innovations can be
    made independent down each column too. The gaps then depend on each other.
    """

    link: Tensor

    @cached_property
    def _position(self) -> Tensor:
        return ops.cumsum(1 + 0 * self.data["open"]) - 1

    @cached_property
    def _own_share(self) -> Tensor:
        return ops.sqrt(1 - self.link[..., None] ** 2 * (self._position > 0))

    @cached_property
    def _across(self) -> Tensor:
        """The Cholesky factor of the correlations between origins."""
        apart = self._position[:, None] - self._position
        powers = self.link[..., None, None] ** ops.maximum(apart, 1)
        return ops.where(apart > 0, powers, apart >= 0) * self._own_share[..., None, :]

    @cached_property
    def innovations(self) -> Tensor:
        """Origin x entry: scores that are independent across entries and across origins."""
        within = Conditioned(self.data, self.factor, self.sd, self.root).innovations
        return self.data["seen"] * solve_lower(self._across, within)

    @cached_property
    def log_scale(self) -> Tensor:
        """The log of each entry's standard deviation given older origins too."""
        within = Conditioned(self.data, self.factor, self.sd, self.root).log_scale
        return within + ops.log(self._own_share)[..., None]

    def _reach(self, effect: Tensor) -> Tensor:
        """Origin x (origin and entry): what each unseen innovation adds to that origin's sum."""
        reach = self._across[..., None] * effect[..., None, :] * self.unseen
        return reach.reshape((*tuple(reach.shape)[:-2], -1))

    @cached_property
    def _gap_root(self) -> Tensor:
        reach = self._reach(self.gap_effect)
        same = abs(self._position[:, None] - self._position) < 0.5
        return cholesky(reach @ reach.mT + same * (1 - self.data["open"]))

    def _gap_scores(self, innovations: Tensor) -> Tensor:
        return solve_lower(self._gap_root, self.shortfall(self._across @ innovations)[..., None])

    @cached_property
    def gap(self) -> tuple[Tensor, Tensor]:
        """Each gap's standard score given all seen entries and older gaps, and its log scale."""
        scale = self._gap_root.diagonal(axis1=-2, axis2=-1)
        return self._gap_scores(self.innovations)[..., 0], ops.log(scale)

    @cached_property
    def _directions(self) -> Floats:
        """Orthonormal rows that span what the gaps tell of the unseen innovations."""
        return np.asarray(solve_lower(self._gap_root, self._reach(self.gap_effect)))

    def scores(self, noise: Tensor) -> Tensor:
        """Standard scores of whole vectors, from noise moved just enough to close all gaps."""
        innovations = self.innovations + self.unseen * noise
        move = self._directions.mT @ self._gap_scores(innovations)
        within = self._across @ (innovations + move.reshape(innovations.shape))
        return within if self.root is None else within @ self.root.mT

    def variance(self, weights: Floats) -> Floats:
        """For each origin, the variance left in a weighted sum of its entries."""
        reach = self._reach(self.effect(weights))
        known = reach @ self._directions.mT
        return np.asarray((reach**2).sum(axis=-1) - (known**2).sum(axis=-1))
