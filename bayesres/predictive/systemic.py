"""Systemic risk, added to a model's own parameter and process risk (Marshall and others, 2008)."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr
from scipy import optimize

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.predictive.payments import P
from bayesres.predictive.track_record import calibrated_systemic

#: A coefficient of variation, or the one that calibrated the model in its back-tests.
Systemic = float | Literal["calibrated"]
_MAX_COV = 2.0


def check_systemic(cov: Systemic) -> None:
    """Refuse what cannot be a systemic coefficient of variation."""
    if cov != "calibrated" and (isinstance(cov, str) or not 0 <= cov <= _MAX_COV):
        raise InputError(
            f"systemic {cov} cannot be used; give calibrated, or a coefficient of variation "
            f"from 0 to {_MAX_COV:g}, writing 10% as 0.1"
        )


def systemic_index(by_period: Floats, cov: float, has_mean: bool, seed: int = 0) -> Floats:
    """Draw x period: an index with mean 1 whose log is a random walk, for those payments.

    Its step is set so that the index alone gives their total the coefficient of variation ``cov``.
    """
    weights = np.abs(by_period.mean(axis=0) if has_mean else np.median(by_period, axis=0))
    if not (cov and weights.any()):
        return np.ones(by_period.shape)
    weights, steps = weights / weights.sum(), np.arange(1, len(weights) + 1)
    shared_steps = np.minimum.outer(steps, steps)

    def excess(variance: float) -> float:
        return float(
            weights @ np.expm1(np.minimum(variance * shared_steps, 500)) @ weights - cov**2
        )

    variance = optimize.brentq(excess, 0, 1.01 * np.log1p(cov**2))
    shocks = np.random.default_rng([seed, 5]).standard_normal(by_period.shape)
    return np.asarray(np.exp(np.sqrt(variance) * shocks.cumsum(axis=1) - variance * steps / 2))


def with_systemic(reserves: P, cov: Systemic, seed: int = 0) -> P:
    """Multiply all the payments of each future period by one :func:`systemic_index`."""
    cov = calibrated_systemic(reserves.track_record) if cov == "calibrated" else cov
    check_systemic(cov)
    reserves.check_nominal("add systemic risk")
    if not cov:
        return reserves
    index = systemic_index(reserves.by("period").values, cov, reserves.tail_index > 1, seed)
    factor = xr.DataArray(index, dims=("draw", "period"))
    earlier = 1.0 if reserves.systemic_index is None else reserves.systemic_index
    return replace(
        reserves,
        payments=(reserves.payments * factor).rename("payments"),
        ceded=None if reserves.ceded is None else reserves.ceded * factor,
        systemic_index=index * earlier,
        exact=None,
    )
