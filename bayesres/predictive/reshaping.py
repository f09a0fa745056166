"""Giving simulated paths another distribution of the total."""

import numpy as np

from bayesres.arrays import Floats


def with_totals(payments: Floats, totals: Floats) -> Floats:
    """Paths that add up to ``totals``, which should rank the paths as their own totals do.

    Spreading each path's whole change over its cells would let the first year's payments give the
    ultimate away, and inflate the one-year view. So every cell's deviation from its mean is
    stretched alike, and only the small change of shape that is left is spread, by each cell's
    regression on the total.
    """
    means = payments.mean(axis=0)
    deviations = payments - means
    centred = deviations.reshape(len(payments), -1).sum(axis=1)
    if not centred.any():
        sizes = np.abs(means) if means.any() else np.ones_like(means)
        return np.asarray(means + np.multiply.outer(totals - means.sum(), sizes / sizes.sum()))
    stretch = (totals - totals.mean()) @ centred / (centred @ centred)
    shares = np.tensordot(centred, deviations, 1) / (centred @ centred)
    left = totals - means.sum() - stretch * centred
    return np.asarray(means + stretch * deviations + np.multiply.outer(left, shares))
