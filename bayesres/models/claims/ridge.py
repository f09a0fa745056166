"""Straightening a posterior that runs along one bent ridge.

However many claims there are, a shape such as a GB2's q stays vague, and the other parameters swing
round as it moves. A normal at the mode then misses the far end of the ridge.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from bayesres.arrays import Floats
from bayesres.models.claims.metropolis import LogDensity, Proposal
from bayesres.progress import tracked

# An axis is bent if, so many standard deviations out, the log density has twice a normal's fall.
_PROBE = 3.0
# The crest is followed in strides of this many standard deviations, down to this fall.
_STRIDE, _MOST_STRIDES, _DEEPEST = 0.5, 24, 10.0
_CLIMBS = 2


@dataclass(frozen=True, eq=False)
class Ridge:
    """A one-to-one map from coordinates in which the posterior is nearly standard normal.

    ``crest`` takes the coordinate ``axis`` to the ridge's top, in the peak's standard deviations.
    """

    peak: Proposal
    axis: int
    crest: Any

    @classmethod
    def traced(
        cls, log_density: LogDensity, slope: Callable[[Floats], Floats], peak: Proposal
    ) -> "Ridge | None":
        """The ridge along the peak's most bent axis; None if no axis is bent."""
        top, axes = log_density(peak.centre[None])[0], np.eye(len(peak.centre))

        def fall(steps: Floats) -> Floats:
            return np.asarray(top - log_density(peak.centre + steps @ peak.root.T))

        falls = np.maximum(fall(_PROBE * axes), fall(-_PROBE * axes))
        if falls.max() < _PROBE**2:
            return None
        axis = int(falls.argmax())
        # A normal falls by half the square of its coordinate, which so labels each point.
        nodes = {0.0: np.zeros(len(axes))}
        for sign in (1, -1):
            here, stride, fallen = nodes[0.0], sign * _STRIDE * axes[axis], 0.0
            for _ in tracked(range(_MOST_STRIDES), "Following a ridge", None):
                ahead = here + stride
                for _ in range(_CLIMBS):
                    uphill = slope((peak.centre + peak.root @ ahead)[None])[0] @ peak.root
                    ahead = ahead + uphill * (1 - axes[axis])
                here, stride, depth = ahead, ahead - here, fall(ahead[None])[0]
                if not depth < _DEEPEST:
                    break
                if depth > fallen:
                    nodes[sign * np.sqrt(2 * depth)], fallen = here, depth
        if not min(nodes) < -2 < 2 < max(nodes):  # The crest was lost too soon.
            return None
        knots = sorted(nodes)
        return cls(peak, axis, make_interp_spline(knots, [nodes[x] for x in knots], k=1))

    def points(self, steps: Floats) -> Floats:
        """The posterior's own coordinates."""
        across = steps * (np.arange(steps.shape[1]) != self.axis)
        crest = self.crest(steps[:, self.axis])
        return np.asarray(self.peak.centre + (crest + across) @ self.peak.root.T)

    def log_jacobian(self, steps: Floats) -> Floats:
        """Up to a constant. Only the stretch along the axis counts: the rest is a shear."""
        return np.asarray(np.log(self.crest(steps[:, self.axis], 1)[:, self.axis]))
