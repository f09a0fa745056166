"""The effects of a claim's delay and of its accident date on its log payments."""

import numpy as np

from bayesres.arrays import Floats, Tensor, Values
from bayesres.distributions import ops
from bayesres.modelling.declaration import Context

EFFECT_PRIORS = {"size_delay": "normal(0, 0.5)", "size_trend": "normal(0, 0.05)"}
EFFECT_COORDS = {"size_delay_term": ("first payment", "later payments")}


def declare_effects(m: Context, spread: Floats) -> Tensor:
    """Add the parameters, and return :func:`effect_matrix`."""
    values = {"size_delay": m.prior("size_delay", "size_delay_term")}
    return effect_matrix(values | {"size_trend": m.prior("size_trend")}, spread)


def effect_matrix(values: Values, spread: Floats) -> Tensor:
    """Position x covariate, in units of each position's ``spread``; None without the parameters."""
    if "size_trend" not in values:
        return None
    delay = values["size_delay"][..., np.arange(len(spread)).clip(max=1)]
    trend = values["size_trend"] * np.ones(len(spread))
    return ops.concatenate(delay[..., None], trend[..., None]) / spread


def effect_gradients(by_entry: Floats, spread: Floats) -> dict[str, Floats]:
    """The derivatives by the parameters, from those by the entries of the matrix."""
    delay, trend = (by_entry / spread).transpose(2, 0, 1)
    return {
        "size_delay": np.column_stack([delay[:, 0], delay[:, 1:].sum(axis=1)]),
        "size_trend": trend.sum(axis=1, keepdims=True),
    }
