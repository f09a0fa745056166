"""An unknown threshold, summed out of the likelihood so that NUTS never meets a discrete value."""

from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Tensor
from bayesres.distributions import ops
from bayesres.losses.triangle import Triangle
from bayesres.models.triangles.regression.cells import Cells

#: The posterior variable that holds the position of the first origin of the later regime.
POSITION = "threshold_position"
# A regime of one or two origins would fit an outlier instead of a change, and trap the sampler.
_LEAST_SHARE = 0.2


def in_both_regimes(cells: Cells) -> Cells:
    """Every cell twice: first as if before the threshold, and then as if after it."""
    twice = Cells(*(np.tile(values, 2) for values in cells))
    return twice._replace(later=np.repeat([0.0, 1.0], len(cells.origin)))


def sum_out(log_densities: Tensor, cells: Cells) -> None:
    """Add the likelihood of :func:`in_both_regimes` cells, averaged over the possible thresholds.

    Every threshold that leaves each regime enough origins is equally likely. Each posterior draw
    also gets a threshold, from its distribution given the other parameters.
    """
    import pymc as pm
    import pytensor.tensor as pt

    origins = len(pm.modelcontext(None).coords["origin"])
    gains = pt.zeros(origins)[cells.origin].inc(log_densities * (1 - 2 * cells.later))
    possible = _possible(origins)
    scores = gains.cumsum()[possible.start - 1 : possible.stop - 1]
    evidence = ops.logsumexp(scores)
    all_later = (log_densities * cells.later).sum()
    pm.Potential("log_size", all_later + evidence - np.log(len(possible)))
    passed = pt.exp(scores - evidence).cumsum() < pm.Uniform("threshold_level")
    pm.Deterministic(POSITION, (possible.start + passed[:-1].sum()).astype("int64"))


def with_drawn_regimes(cells: Cells, draws: Draws) -> Cells:
    """The cells with each draw's own regimes, if the threshold was inferred."""
    if POSITION not in draws:
        return cells
    return cells._replace(later=(cells.origin >= draws[POSITION][:, None]).astype(float))


def threshold_tables(triangle: Triangle, draws: Draws) -> dict[str, Any]:
    """The posterior probability that each origin starts the later regime, if it was inferred."""
    if POSITION not in draws:
        return {}
    chances = {
        triangle.origins[position]: np.mean(draws[POSITION] == position)
        for position in _possible(len(triangle.origins))
    }
    return {"threshold": pd.DataFrame({"probability": chances}).rename_axis("first_later_origin")}


def _possible(origins: int) -> range:
    least = max(round(_LEAST_SHARE * origins), 1)
    return range(least, origins - least + 1)
