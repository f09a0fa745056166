"""Coordinates that straighten a posterior with one curved ridge.

However much data there is, a shape such as a GB2's q can stay weakly identified, and the other
parameters change nonlinearly with it. A normal at the mode then misses the far end of the ridge.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesres.arrays import Floats
from bayesres.progress import tracked
from bayesres.samplers.mode import Gradient, Laplace, LogDensity

# An axis is curved if, this many sds out, the log density has fallen twice as far as a normal's.
_PROBE = 3.0
# The ridge is followed in steps of this many sds, until the log density has fallen this far.
_STEP, _MAX_STEPS, _MAX_FALL = 0.5, 24, 10.0
_NEWTON_STEPS = 2


@dataclass(frozen=True, eq=False)
class Ridge:
    """A one-to-one map from coordinates in which the posterior is nearly standard normal.

    ``profile`` takes the coordinate ``axis`` to the conditional mode, in the mode's coordinates.
    """

    mode: Laplace
    axis: int
    profile: Any

    @classmethod
    def traced(cls, log_density: LogDensity, gradient: Gradient, mode: Laplace) -> "Ridge | None":
        """The ridge along the most curved axis; None if there is none, or it cannot be followed."""
        from scipy.interpolate import make_interp_spline

        top, axes = log_density(mode.centre[None])[0], np.eye(len(mode.centre))

        def fall(steps: Floats) -> Floats:
            return np.asarray(top - log_density(mode.centre + steps @ mode.root.T))

        falls = np.maximum(fall(_PROBE * axes), fall(-_PROBE * axes))
        if falls.max() < _PROBE**2:
            return None
        axis = int(falls.argmax())
        # A normal's log density falls by half its squared coordinate, which so labels each point.
        nodes = {0.0: np.zeros(len(axes))}
        for sign in (1, -1):
            here, step, lowest = nodes[0.0], sign * _STEP * axes[axis], 0.0
            for _ in tracked(range(_MAX_STEPS), "Profiling the posterior", None):
                ahead = here + step
                for _ in range(_NEWTON_STEPS):
                    whitened = gradient((mode.centre + mode.root @ ahead)[None])[0] @ mode.root
                    ahead = ahead + whitened * (1 - axes[axis])
                here, step, fallen = ahead, ahead - here, fall(ahead[None])[0]
                if not fallen < _MAX_FALL:
                    break
                if fallen > lowest:
                    nodes[sign * np.sqrt(2 * fallen)], lowest = here, fallen
        if not min(nodes) < -2 < 2 < max(nodes):
            return None
        knots = sorted(nodes)
        return cls(mode, axis, make_interp_spline(knots, [nodes[x] for x in knots], k=1))

    def points(self, steps: Floats) -> Floats:
        """The posterior's own coordinates."""
        across = steps * (np.arange(steps.shape[1]) != self.axis)
        along = self.profile(steps[:, self.axis])
        return np.asarray(self.mode.centre + (along + across) @ self.mode.root.T)

    def log_jacobian(self, steps: Floats) -> Floats:
        """Up to a constant. Only the stretch along the axis counts: the rest is a shear."""
        return np.asarray(np.log(self.profile(steps[:, self.axis], 1)[:, self.axis]))
