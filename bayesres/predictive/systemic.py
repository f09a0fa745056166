"""Systemic risk, added to a model's own parameter and process risk (Marshall and others, 2008)."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import optimize

from bayesres.errors import InputError
from bayesres.predictive.payments import P

_MAX_COV = 2.0


def check_systemic(cov: float) -> None:
    """Refuse what cannot be a systemic coefficient of variation."""
    if not 0 <= cov <= _MAX_COV:
        raise InputError(
            f"systemic {cov:g} cannot be used; give a coefficient of variation from 0 to "
            f"{_MAX_COV:g}, writing 10% as 0.1"
        )


def with_systemic(reserves: P, cov: float, seed: int = 0) -> P:
    """Multiply all the payments of each future period by one index, whose mean is 1.

    The log of the index is a random walk, so the risk emerges over time. Its step is set so that
    the index alone gives the total the coefficient of variation ``cov``.
    """
    check_systemic(cov)
    reserves.check_nominal("add systemic risk")
    by_period = reserves.by("period").values
    weights = np.abs(by_period.mean(axis=0) if reserves.tail_index > 1 else np.median(by_period, 0))
    if not (cov and weights.any()):
        return reserves
    weights, steps = weights / weights.sum(), np.arange(1, len(weights) + 1)
    shared_steps = np.minimum.outer(steps, steps)

    def excess(variance: float) -> float:
        return float(
            weights @ np.expm1(np.minimum(variance * shared_steps, 500)) @ weights - cov**2
        )

    variance = optimize.brentq(excess, 0, 1.01 * np.log1p(cov**2))
    shocks = np.random.default_rng([seed, 5]).standard_normal(by_period.shape)
    index = np.exp(np.sqrt(variance) * shocks.cumsum(axis=1) - variance * steps / 2)
    factor = xr.DataArray(index, dims=("draw", "period"))
    earlier = 1.0 if reserves.systemic_index is None else reserves.systemic_index
    return replace(
        reserves,
        payments=(reserves.payments * factor).rename("payments"),
        ceded=None if reserves.ceded is None else reserves.ceded * factor,
        systemic_index=index * earlier,
        exact=None,
    )
