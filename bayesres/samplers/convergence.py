"""The rules of convergence (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021)."""

import numpy as np

from bayesres.arrays import Floats

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.005


def rhat_and_ess(values: Floats) -> tuple[Floats, Floats]:
    """R-hat, and the smaller of bulk and tail ESS, of a parameter x chain x draw array."""
    from arviz_stats.base import array_stats

    # ArviZ gives no R-hat for a single chain, so that is compared with itself in halves.
    half = values.shape[2] // 2
    chains = values if values.shape[1] > 1 else values[..., : 2 * half].reshape(-1, 2, half)
    with np.errstate(divide="ignore", invalid="ignore"):
        bulk = array_stats.ess(values, method="bulk")
        tail = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
        return np.asarray(array_stats.rhat(chains)), np.fmin(bulk, tail)
