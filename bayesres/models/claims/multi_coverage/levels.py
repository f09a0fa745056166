"""Where to propose in the unit cube: a histogram for each claim and coordinate (Lepage, 1978)."""

from dataclasses import dataclass

import numpy as np

from bayesres.arrays import Flags, Floats, Ints

_BINS, _SLOTS = 12, 96
# This much of a histogram stays uniform, in case the trials missed a place that matters.
_UNIFORM = 0.2
# A beta share's density may be infinite at 1. Some proposals crowd there, to bound the weights.
_CROWDED, _CROWDING = 0.15, 0.25


@dataclass(frozen=True, eq=False)
class Levels:
    """A law of levels between 0 and 1.

    Attributes
    ----------
    slots
        Claim x coordinate x slot: the bin that each of some equally likely slots stands for.
    density
        Claim x coordinate x bin.
    crowded
        The coordinates that also crowd near 0.
    """

    slots: Ints
    density: Floats
    crowded: tuple[int, ...]

    @classmethod
    def of(cls, mass: Floats, crowded: tuple[int, ...]) -> "Levels":
        """Bins in proportion to claim x coordinate x bin of positive ``mass``, as slots allow."""
        share = (1 - _UNIFORM) * mass / mass.sum(axis=2, keepdims=True) + _UNIFORM / _BINS
        counts = np.diff(np.rint(share.cumsum(axis=2) * _SLOTS).astype(np.int64), prepend=0)
        slots = np.broadcast_to(np.arange(_BINS), counts.shape).repeat(counts.ravel())
        return cls(slots.reshape(*mass.shape[:2], -1), counts * _BINS / _SLOTS, crowded)

    @classmethod
    def even(cls, claims: int, size: int, crowded: tuple[int, ...]) -> "Levels":
        """Uniform, apart from the crowding."""
        return cls.of(np.ones((claims, size, _BINS)), crowded)

    def draw(self, claim: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Row x coordinate: levels for those claims, and their density."""
        size = self.slots.shape[1]
        cell, place = (
            claim[:, None] * size + np.arange(size),
            rng.random((len(claim), size)) * _SLOTS,
        )
        slot = place.astype(np.int64)
        levels = (self.slots.take(cell * _SLOTS + slot) + (place - slot)) / _BINS
        for k in self.crowded:
            near = np.flatnonzero(rng.random(len(claim)) < _CROWDED)
            levels[near, k] = rng.random(len(near)) ** (1 / _CROWDING)
        density = self.density.take(cell * _BINS + _bin(levels))
        for k in self.crowded:
            crowd = _CROWDING * levels[:, k] ** (_CROWDING - 1)
            density[:, k] += _CROWDED * (crowd - density[:, k])
        return levels, density

    def adapted(self, levels: Floats, used: Flags, weights: Floats) -> "Levels":
        """Lean toward the heavy ones of claim x trial ``weights``, by the levels that they used."""
        claims, size, _ = self.density.shape
        cell = np.arange(claims).repeat(weights.shape[1])[:, None] * size + np.arange(size)
        # Rejection pays for the greatest weight, so each bin gets a share in proportion to its own.
        top = np.full(self.density.shape, 1e-12)
        weights = (weights.reshape(-1, 1) * used).ravel()
        np.maximum.at(top.reshape(-1), (cell * _BINS + _bin(levels)).ravel(), weights)
        return self.of(top * self.density, self.crowded)


def _bin(levels: Floats) -> Ints:
    return np.minimum((levels * _BINS).astype(np.int64), _BINS - 1)
