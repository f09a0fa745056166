"""Moments of the reserve that a model knows in closed form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesres.arrays import Floats


@dataclass(frozen=True, eq=False)
class ExactMoments:
    """Closed-form moments: one entry for each origin, and then one for the total.

    Attributes
    ----------
    emerging
        Period x entry: the variance of the change in the estimated ultimate during that period.
    weighted
        Gives these moments for payments multiplied by an origin x period array.
    """

    mean: Floats
    sd: Floats
    process_sd: Floats
    emerging: Floats | None = None
    weighted: "Callable[[Floats], ExactMoments] | None" = None

    def times(self, weights: Floats) -> "ExactMoments | None":
        """The moments after weighting by origin and period; None if there is no formula."""
        if self.weighted is not None:
            return replace(self.weighted(weights), weighted=partial(_both, self.weighted, weights))
        if np.ptp(weights):
            return None
        factor = float(weights.flat[0])
        emerging = None if self.emerging is None else self.emerging * factor**2
        return ExactMoments(
            self.mean * factor, self.sd * factor, self.process_sd * factor, emerging
        )


def _both(moments: Callable[[Floats], ExactMoments], first: Floats, second: Floats) -> ExactMoments:
    return moments(first * second)
