"""Pooling fits with the weights that forecast held-out diagonals best."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.evaluation.held_out import held_out
from bayesres.inference.fitting import Fit
from bayesres.predictive.pooling import pool
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.scoring import crps


@dataclass(frozen=True, eq=False)
class Stack:
    """Stacking weights by label, and the mixture of the fits' reserves with those weights."""

    weights: pd.Series
    reserves: Reserves


def stack(
    fits: Mapping[str, Fit], *, holdout: int | None = None, progress: bool | None = None
) -> Stack:
    """Mix fits with the weights that minimise CRPS on the last ``holdout`` diagonals (default 3).

    Each model is refitted once for every diagonal. One triangle has few held-out cells, so the
    weights are noisy: equal weights through :func:`bayesres.pool` are often as good.
    """
    scored = held_out(fits, holdout, progress)
    for label, index in scored.tail_index.items():
        if index <= 1:
            raise InputError(f"{label} has no mean, and so no CRPS to stack on; leave it out")
    weights = stacking_weights(list(scored.forecasts.values()), scored.actual)
    named = dict(zip(fits, weights, strict=True))
    return Stack(pd.Series(named, name="weight"), pool(fits, named))


def stacking_weights(forecasts: list[Floats], actual: Floats) -> Floats:
    """The weights of the mixture with the lowest total CRPS. Forecasts are draw x observation.

    A mixture's CRPS is quadratic in its weights, so the scores of the members and of their
    equal pairs fix it.
    """
    pairs = np.array(
        [[crps(np.vstack([a, b]), actual).sum() for b in forecasts] for a in forecasts]
    )
    alone = pairs.diagonal()
    quadratic = (2 * pairs - np.add.outer(alone, alone) / 2) / (alone.mean() or 1)
    count = len(forecasts)
    best = optimize.minimize(
        lambda w: (w @ quadratic @ w, 2 * quadratic @ w),
        np.full(count, 1 / count),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        options={"ftol": 1e-12},
    )
    weights: Floats = np.where(best.x < 1e-6, 0.0, best.x)
    return np.asarray(weights / weights.sum())
