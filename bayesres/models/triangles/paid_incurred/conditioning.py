"""Normal vectors of which a leading part and one linear combination are seen.

Each origin's vector is ``factor + sd * (root @ innovations)``, where ``root`` is the Cholesky
factor of the correlations. The seen entries come first, so they fix the leading innovations, and
the gap is one linear condition on the others. Parameters may have a leading axis of draws.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesres.arrays import Floats

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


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

    data: Mapping[str, Floats]
    factor: Floats
    sd: Floats
    root: Floats | None = None

    @cached_property
    def unseen(self) -> Floats:
        """Origin x entry: one where the entry is still to come."""
        return 1 - self.data["seen"]

    @cached_property
    def innovations(self) -> Floats:
        """Origin x entry: independent standard scores of the seen entries; zero for the others."""
        scores = self.data["seen"] * (self.data["value"] - self.factor) / self.sd
        if self.root is None:
            return scores
        return self.data["seen"] * np.linalg.solve(self.root, scores.mT).mT

    @cached_property
    def log_scale(self) -> Floats:
        """The log of each entry's standard deviation given the entries before it."""
        if self.root is None:
            return np.log(self.sd)
        return np.log(self.sd * self.root.diagonal(axis1=-2, axis2=-1)[..., None, :])

    def effect(self, weights: Floats) -> Floats:
        """What each innovation adds to a weighted sum of the entries."""
        return weights * self.sd if self.root is None else (weights * self.sd) @ self.root

    @cached_property
    def gap_effect(self) -> Floats:
        """What each innovation adds to the gap."""
        return self.effect(self.data["loading"])

    @cached_property
    def gap_variance(self) -> Floats:
        """The gap's variance given the seen entries; one where there is no gap."""
        return np.asarray((self.gap_effect**2 * self.unseen).sum(axis=-1) + (1 - self.data["open"]))

    def shortfall(self, innovations: Floats) -> Floats:
        """How much of each origin's gap these innovations leave unexplained."""
        explained = self.data["loading"] * self.factor + self.gap_effect * innovations
        return np.asarray(self.data["gap"] - explained.sum(axis=-1))

    @cached_property
    def gap(self) -> tuple[Floats, Floats]:
        """Each gap's standard score given the seen entries, and its log standard deviation."""
        sd = np.sqrt(self.gap_variance)
        return self.shortfall(self.innovations) / sd, np.log(sd)

    def entry_densities(self) -> Floats:
        """Origin x entry: the log density of each seen entry, given those before it."""
        return self.data["seen"] * _log_density(self.innovations, self.log_scale)

    def gap_densities(self) -> Floats:
        """The log density of each origin's gap, given the seen entries."""
        return self.data["open"] * _log_density(*self.gap)

    def scores(self, noise: Floats | float) -> Floats:
        """Standard scores of whole vectors, from noise moved just enough to close each gap.

        Standard normal noise gives exact draws given the data. This is the same as drawing all
        the unseen entries but one and solving for the last, without singling one out.
        """
        innovations = self.innovations + self.unseen * noise
        step = self.shortfall(innovations) / self.gap_variance
        return self._correlated(innovations + self.unseen * self.gap_effect * step[..., None])

    def _correlated(self, innovations: Floats) -> Floats:
        return innovations if self.root is None else innovations @ self.root.mT

    def vectors(self, noise: Floats | float) -> Floats:
        """Whole vectors from that noise; without noise, their mean."""
        return self.factor + self.sd * self.scores(noise)

    def variance(self, weights: Floats) -> Floats:
        """For each origin, the variance left in a weighted sum of its entries."""
        effect = self.effect(weights) * self.unseen
        shared = (effect * self.gap_effect).sum(axis=-1)
        return np.asarray((effect**2).sum(axis=-1) - shared**2 / self.gap_variance)


def _log_density(score: Floats, log_scale: Floats) -> Floats:
    return np.asarray(-0.5 * score**2 - _LOG_ROOT_TWO_PI - log_scale)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkedOrigins(Conditioned):
    """The Kronecker form: origins ``k`` periods apart have the correlation ``link ** k``.

    An entry that is seen for one origin is seen for all older ones, so the innovations can be
    made independent down each column too. The gaps then depend on each other.
    """

    link: Floats

    @cached_property
    def _across(self) -> Floats:
        """The Cholesky factor of the correlations between origins."""
        position = np.arange(len(self.unseen))
        return np.linalg.cholesky(self.link[..., None, None] ** abs(position[:, None] - position))

    @cached_property
    def _within(self) -> Conditioned:
        return Conditioned(self.data, self.factor, self.sd, self.root)

    @cached_property
    def innovations(self) -> Floats:
        """Origin x entry: scores that are independent across entries and across origins."""
        return self.data["seen"] * np.linalg.solve(self._across, self._within.innovations)

    @cached_property
    def log_scale(self) -> Floats:
        """The log of each entry's standard deviation given older origins too."""
        own_share = self._across.diagonal(axis1=-2, axis2=-1)
        return self._within.log_scale + np.log(own_share)[..., None]

    def _reach(self, effect: Floats) -> Floats:
        """Origin x (origin and entry): what each unseen innovation adds to that origin's sum."""
        reach = self._across[..., None] * effect[..., None, :] * self.unseen
        return reach.reshape(*reach.shape[:-2], -1)

    @cached_property
    def _gap_root(self) -> Floats:
        reach = self._reach(self.gap_effect)
        return np.asarray(np.linalg.cholesky(reach @ reach.mT + np.diag(1 - self.data["open"])))

    def _gap_scores(self, innovations: Floats) -> Floats:
        shortfall = self.shortfall(self._across @ innovations)
        return np.asarray(np.linalg.solve(self._gap_root, shortfall[..., None]))

    @cached_property
    def gap(self) -> tuple[Floats, Floats]:
        """Each gap's standard score given all seen entries and older gaps, and its log scale."""
        scale = self._gap_root.diagonal(axis1=-2, axis2=-1)
        return self._gap_scores(self.innovations)[..., 0], np.log(scale)

    @cached_property
    def _directions(self) -> Floats:
        """Orthonormal rows that span what the gaps tell of the unseen innovations."""
        return np.linalg.inv(self._gap_root) @ self._reach(self.gap_effect)

    def scores(self, noise: Floats | float) -> Floats:
        """Standard scores of whole vectors, from noise moved just enough to close all gaps."""
        innovations = self.innovations + self.unseen * noise
        move = self._directions.mT @ self._gap_scores(innovations)
        return self._correlated(self._across @ (innovations + move.reshape(innovations.shape)))

    def variance(self, weights: Floats) -> Floats:
        """For each origin, the variance left in a weighted sum of its entries."""
        reach = self._reach(self.effect(weights))
        known = reach @ self._directions.mT
        return np.asarray((reach**2).sum(axis=-1) - (known**2).sum(axis=-1))
