"""Adaptive proposals in the unit cube: a histogram by target and coordinate (Lepage, 1978)."""

from dataclasses import dataclass

import numpy as np

from bayesres.arrays import Flags, Floats, Ints

_BINS, _SLOTS = 12, 96
# This much of a histogram stays uniform, in case the trials missed a place that matters.
_UNIFORM = 0.2
# A target's density may be infinite at 0. Some proposals follow a power law, to bound the weights.
_NEAR_ZERO, _EXPONENT = 0.15, 0.25


@dataclass(frozen=True, eq=False)
class HistogramProposal:
    """A law of levels between 0 and 1.

    Attributes
    ----------
    slots
        Target x coordinate x slot: the bin that each of some equally likely slots stands for.
    density
        Target x coordinate x bin.
    singular
        The coordinates whose target may be infinite at 0.
    """

    slots: Ints
    density: Floats
    singular: tuple[int, ...]

    @classmethod
    def of(cls, mass: Floats, singular: tuple[int, ...]) -> "HistogramProposal":
        """Bins in proportion to target x coordinate x bin of positive ``mass``, as slots allow."""
        share = (1 - _UNIFORM) * mass / mass.sum(axis=2, keepdims=True) + _UNIFORM / _BINS
        counts = np.diff(np.rint(share.cumsum(axis=2) * _SLOTS).astype(np.int64), prepend=0)
        slots = np.broadcast_to(np.arange(_BINS), counts.shape).repeat(counts.ravel())
        return cls(slots.reshape(*mass.shape[:2], -1), counts * _BINS / _SLOTS, singular)

    @classmethod
    def uniform(cls, targets: int, size: int, singular: tuple[int, ...]) -> "HistogramProposal":
        """Uniform, apart from the power law."""
        return cls.of(np.ones((targets, size, _BINS)), singular)

    def draw(self, target: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Row x coordinate: levels for those targets, and their density."""
        size = self.slots.shape[1]
        cell, place = (
            target[:, None] * size + np.arange(size),
            rng.random((len(target), size)) * _SLOTS,
        )
        slot = place.astype(np.int64)
        levels = (self.slots.take(cell * _SLOTS + slot) + (place - slot)) / _BINS
        for k in self.singular:
            near = np.flatnonzero(rng.random(len(target)) < _NEAR_ZERO)
            levels[near, k] = rng.random(len(near)) ** (1 / _EXPONENT)
        density = self.density.take(cell * _BINS + _bin(levels))
        for k in self.singular:
            power = _EXPONENT * levels[:, k] ** (_EXPONENT - 1)
            density[:, k] += _NEAR_ZERO * (power - density[:, k])
        return levels, density

    def adapted(self, levels: Floats, used: Flags, weights: Floats) -> "HistogramProposal":
        """Adapt to target x trial ``weights``, by the levels that they used."""
        targets, size, _ = self.density.shape
        cell = np.arange(targets).repeat(weights.shape[1])[:, None] * size + np.arange(size)
        # The largest weight sets the rejection rate, so a bin's share follows its largest weight.
        top = np.full(self.density.shape, 1e-12)
        weights = (weights.reshape(-1, 1) * used).ravel()
        np.maximum.at(top.reshape(-1), (cell * _BINS + _bin(levels)).ravel(), weights)
        return self.of(top * self.density, self.singular)


def _bin(levels: Floats) -> Ints:
    return np.minimum((levels * _BINS).astype(np.int64), _BINS - 1)
