"""Gamma quantiles at normal scores, for copulas that need them by the million."""

from functools import cache

import numpy as np
from scipy import ndimage, special

from bayesres.arrays import Floats

# The table's least and greatest log shape and score. Beyond them the quantile is exact.
_LOW, _HIGH = np.array([[np.log(0.3)], [-7.0]]), np.array([[np.log(500.0)], [7.0]])
_STEP, _DEGREE = 0.05, 5
# Extra nodes keep the spline's edge effects out of the range that is used.
_MARGIN = 28


def _exact(shape: Floats, score: Floats) -> Floats:
    # The upper tail is inverted from above, where its probability keeps its digits.
    tail, far = special.ndtr(-np.abs(score)), score > 0
    found = np.empty(score.shape)
    found[~far] = special.gammaincinv(shape[~far], tail[~far])
    found[far] = special.gammainccinv(shape[far], tail[far])
    return found / shape


@cache
def _table() -> Floats:
    """The coefficients of a spline through the log quantiles."""
    log_shape, score = np.meshgrid(
        *(
            low + _STEP * np.arange(-_MARGIN, (high - low) / _STEP + _MARGIN)
            for low, high in np.hstack([_LOW, _HIGH])
        ),
        indexing="ij",
    )
    return np.asarray(ndimage.spline_filter(np.log(_exact(np.exp(log_shape), score)), _DEGREE))


def quantile_at_score(shape: Floats, score: Floats) -> Floats:
    """Quantiles of gamma laws with mean one, to a relative error under 1e-8.

    Both arguments are vectors of one length. A table stands in for SciPy's root finding.
    """
    points = np.array([np.log(shape), score])
    beyond = ~((points >= _LOW) & (points <= _HIGH)).all(axis=0)
    points[:, beyond] = _LOW
    nodes = (points - _LOW) / _STEP + _MARGIN
    found = np.exp(ndimage.map_coordinates(_table(), nodes, order=_DEGREE, prefilter=False))
    found[beyond] = _exact(shape[beyond], score[beyond])
    return np.asarray(found)
