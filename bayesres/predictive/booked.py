"""Booked reserves: where they lie in the distribution, and the distribution moved onto them."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from bayesres.arrays import Floats
from bayesres.predictive.rates import is_restated
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.scoring import percentile
from bayesres.predictive.ultimates import reweighted

Recentring = Literal["shift", "scale"]
#: An origin whose mean is near zero would have its spread multiplied without limit.
_LARGEST_SCALE = 3.0


def booked_table(reserves: Reserves, booked: Floats) -> pd.DataFrame:
    """Booked against modelled reserves, and the share of the draws below each booked one.

    An origin with no booked reserve counts in the total at the model's mean.
    """
    means = reserves.origin_means()
    amounts = np.append(booked, np.where(np.isnan(booked), means, booked).sum())
    draws = [*reserves.by("origin").values.T, reserves.total.values]
    levels = [
        percentile(x, amount) if np.ptp(x) and np.isfinite(amount) else np.nan
        for x, amount in zip(draws, amounts, strict=True)
    ]
    paid, mean = reserves.losses.paid_to_date, np.append(means, reserves.mean())
    columns = {
        "booked_ultimate": np.nan
        if is_restated(reserves)
        else np.append(paid, paid.sum()) + amounts,
        "booked": amounts,
        "mean": mean,
        "difference": amounts - mean,
        "percentile": levels,
    }
    index = pd.Index([*reserves.losses.origins, "total"], name="origin")
    return reserves.marked(pd.DataFrame(columns, index))


def recentred(reserves: Reserves, booked: Floats, method: Recentring) -> Reserves:
    """Move each origin's mean to its booked reserve.

    ``"shift"`` keeps the sd. ``"scale"`` keeps the coefficient of variation up to a factor of
    three, and shifts by what is left. A shift is paid on the origin's expected pattern.
    """
    reserves.check_nominal("recentre them")
    reserves.require_moment(1, "recentring on booked reserves")
    means = reserves.origin_means()
    target = np.where(np.isnan(booked), means, booked)
    if method == "scale":
        ratio = np.divide(target, means, out=np.ones_like(means), where=means > 0)
        reserves = reweighted(reserves, ratio.clip(0, _LARGEST_SCALE))
    shift = target - reserves.origin_means()
    pattern = np.abs(reserves.payments.values.mean(axis=0))
    flat = pattern.reshape(len(shift), -1)
    flat[~flat.any(axis=1), 0] = 1.0
    added = (flat * (shift / flat.sum(axis=1))[:, None]).reshape(pattern.shape)
    exact, expected = reserves.exact, reserves.expected
    return replace(
        reserves,
        payments=reserves.payments.copy(data=reserves.payments.values + added),
        exact=exact and replace(exact, mean=np.append(target, target.sum()), weighted=None),
        expected=None if expected is None else expected + shift,
    )
