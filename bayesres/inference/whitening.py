"""Coordinates in which a posterior is close to a standard normal, from its mode and curvature.

Much data ties the steps of a random walk tightly together. NUTS takes most of its warm-up, at its
longest trajectories, to learn that; Newton's method learns it in seconds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bayesres.arrays import Flags, Floats

#: Takes a point on the unbounded scale; returns the log density and its gradient.
Density = Callable[[Floats], tuple[float, Floats]]

_NUDGE, _MOST_STEPS = 1e-5, 60
# No direction is taken to be wider than the priors allow.
_LEAST_CURVATURE = 0.05
_HELD_WIDTH = 0.3


class Frame(NamedTuple):
    """A point is ``centre + root @ z``."""

    centre: Floats
    root: Floats


def frame_at_mode(density: Density, start: Floats, held: Flags) -> Frame | None:
    """The frame of the mode uphill of a point; None if Newton's method does not settle there.

    The ``held`` coordinates stay at the start, and are given a width of their own.
    """
    point = start.copy()

    def loss(free: Floats) -> tuple[float, Floats]:
        point[~held] = free
        value, slope = density(point)
        usable = np.isfinite(value) and np.isfinite(slope).all()
        return (-value, -slope[~held]) if usable else (1e30, np.zeros_like(free))

    centre = optimize.minimize(
        loss, start[~held], jac=True, method="L-BFGS-B", options={"maxiter": 300}
    ).x
    for _ in range(_MOST_STEPS):
        value, slope = loss(centre)
        bends = np.array([loss(centre + x)[1] - slope for x in _NUDGE * np.eye(len(centre))])
        sizes, axes = linalg.eigh((bends + bends.T) / (2 * _NUDGE))
        root = axes / np.sqrt(np.maximum(np.abs(sizes), _LEAST_CURVATURE))
        if np.abs(slope @ root).max() < 0.2:
            point[~held], whole = centre, np.diag(np.where(held, _HELD_WIDTH, 0.0))
            whole[np.ix_(~held, ~held)] = root
            return Frame(point, whole) if value < 1e30 else None
        trials = centre - np.outer(0.5 ** np.arange(16), root @ (slope @ root))
        centre = min(trials, key=lambda trial: loss(trial)[0])
    return None
