"""From incurred to paid: the share of the open case reserves that each age pays."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesres.arrays import Draws, Floats, Tensor, rounded
from bayesres.losses.triangle import Triangle
from bayesres.modelling.blocks import Block

# The share is a random walk over ages, with this sd a year, from a vague start.
_STEP, _FIRST_SD = 0.08, 0.3


def payout_block(triangle: Triangle) -> Block:
    """The shares by age: a normal random walk observed with normal noise."""
    data = _data(triangle)
    return Block(
        name="payout",
        graph=_graph,
        data=data,
        coords={"later_age": triangle.ages[1:]},
        exact=partial(_draw, data),
        dims={"payout": ("later_age",)},
    )


def pay(
    triangle: Triangle,
    outstanding: Floats,
    changes: Floats,
    surprises: Floats,
    payout: Floats,
    rng: np.random.Generator | None,
) -> tuple[Floats, Floats]:
    """Run off the case reserves; return future payments and the reserves left after each.

    ``changes`` in incurred are draw x origin x age, and ``surprises`` revalue the open reserves in
    each future period. Without ``rng`` each age pays exactly its mean share.
    """
    years = triangle.development_months / 12
    payout = np.clip(payout, 0.02 * years, 0.98)
    concentration = np.maximum(payout * (1 - payout) / _data(triangle)["variance"] - 1, 1)
    payments, left = np.zeros((2, *changes.shape))
    held = np.tile(outstanding, (len(changes), 1))
    for age in range(1, triangle.shape[1]):
        rows = triangle.future[:, age]
        period = triangle.calendar[rows, age] - triangle.valuation_index - 1
        available = held[:, rows] * surprises[:, period] + changes[:, rows, age]
        share, weight = payout[:, [age - 1]], concentration[:, [age - 1]]
        if rng is not None:
            share = rng.beta(share * weight, (1 - share) * weight, available.shape)
        payments[:, rows, age] = share * available
        left[:, rows, age] = held[:, rows] = (1 - share) * available
    return payments, left


def _data(triangle: Triangle) -> Mapping[str, NDArray[Any]]:
    assert triangle.incurred_values is not None
    available = triangle.incurred_values[:, 1:] - triangle.cumulative_values[:, :-1]
    paid = triangle.incremental_values[:, 1:]
    used = (available > 0) & np.isfinite(paid)
    # Recoveries and payments above the reserve say nothing more of the speed than 0 or 1 does.
    shares = np.clip(np.where(used, paid / np.where(used, available, 1), 0), 0, 1)
    weights = np.where(used, available, 0)
    weights = weights / np.where(used.any(axis=0), weights.sum(axis=0), 1)
    counts, mean = used.sum(axis=0), (weights * shares).sum(axis=0)
    squares = (counts * weights * (shares - mean) ** 2).sum()
    years = triangle.development_months / 12
    steps = np.append(_FIRST_SD, np.full(len(mean) - 1, _STEP * years**0.5))
    arrays = {
        "mean_share": mean,
        "cells": counts,
        # Two cells' worth of a typical sd keeps a thin triangle from claiming certainty.
        "variance": (squares + 2 * 0.1**2) / (np.maximum(counts - 1, 0).sum() + 2),
        "start": 1 - 0.6**years,
        "step_sd": steps,
    }
    return {name: np.asarray(rounded(values)) for name, values in arrays.items()}


def _graph(data: Mapping[str, Tensor]) -> None:
    import pymc as pm

    steps = pm.Normal("payout_step", 0, data["step_sd"], dims="later_age")
    payout = pm.Deterministic("payout", data["start"] + steps.cumsum(), dims="later_age")
    errors = data["cells"] * (data["mean_share"] - payout) ** 2
    pm.Potential("shares", -errors.sum() / (2 * data["variance"]))


def _draw(data: Mapping[str, NDArray[Any]], count: int, rng: np.random.Generator) -> Draws:
    ages = len(data["cells"])
    steps = (np.eye(ages) - np.eye(ages, k=-1)) / data["step_sd"][:, None]
    precision = data["cells"] / data["variance"]
    covariance = np.linalg.inv(steps.T @ steps + np.diag(precision))
    mean = data["start"] + covariance @ (precision * (data["mean_share"] - data["start"]))
    return {"payout": rng.multivariate_normal(mean, covariance, count, method="cholesky")}
