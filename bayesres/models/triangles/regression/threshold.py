"""An unknown threshold, summed out of the likelihood so that NUTS never meets a discrete value."""

from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Tensor
from bayesres.losses.triangle import Triangle
from bayesres.models.triangles.regression.cells import Cells

#: The posterior variable that holds the position of the first origin of the later regime.
POSITION = "threshold_position"


def in_both_regimes(cells: Cells) -> Cells:
    """Every cell twice: first as if before the threshold, and then as if after it."""
    twice = Cells(*(np.tile(values, 2) for values in cells))
    return twice._replace(later=np.repeat([0.0, 1.0], len(cells.origin)))


def sum_out(log_densities: Tensor, cells: Cells) -> None:
    """Add the likelihood of :func:`in_both_regimes` cells, averaged over the possible thresholds.

    Each origin but the first is equally likely to start the later regime. Each posterior draw also
    gets a threshold, from its distribution given the other parameters.
    """
    import pymc as pm
    import pytensor.tensor as pt

    origins = len(pm.modelcontext(None).coords["origin"])
    gains = pt.zeros(origins)[cells.origin].inc(log_densities * (1 - 2 * cells.later))
    scores = gains.cumsum()[:-1]
    evidence = pt.logsumexp(scores)
    all_later = (log_densities * cells.later).sum()
    pm.Potential("log_size", all_later + evidence - np.log(origins - 1))
    passed = pt.exp(scores - evidence).cumsum() < pm.Uniform("threshold_level")
    pm.Deterministic(POSITION, pt.minimum(1 + passed.sum(), origins - 1).astype("int64"))


def with_drawn_regimes(cells: Cells, draws: Draws) -> Cells:
    """The cells with each draw's own regimes, if the threshold was inferred."""
    if POSITION not in draws:
        return cells
    return cells._replace(later=(cells.origin >= draws[POSITION][:, None]).astype(float))


def threshold_tables(triangle: Triangle, draws: Draws) -> dict[str, Any]:
    """The posterior probability that each origin starts the later regime, if it was inferred."""
    if POSITION not in draws:
        return {}
    counts = np.bincount(draws[POSITION].astype(int), minlength=len(triangle.origins))[1:]
    index = pd.Index(triangle.origins[1:], name="first_later_origin")
    return {"threshold": pd.DataFrame({"probability": counts / counts.sum()}, index=index)}
