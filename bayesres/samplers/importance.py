"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry, 2024)."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bayesres.arrays import Floats, Ints
from bayesres.samplers.mode import Laplace, LogDensity
from bayesres.samplers.proposals import Proposal, effective_size

#: Above this Pareto k, importance weights cannot be trusted.
MAX_PARETO_K = 0.7
_BATCH, _ADAPTATIONS, _MAX_BATCHES = 700, 4, 15


def rounds(
    log_density: LogDensity, mode: Laplace, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Growing sets of points with their log importance ratios.

    The first set is from the Laplace approximation, and later ones from a t proposal adapted to
    it. Stops when the effective sample size falls under 3% of the draws.
    """
    proposal = Proposal(mode.centre, mode.root)

    def propose() -> tuple[Floats, Floats]:
        points, log_proposal = proposal.draw(_BATCH, rng)
        return points, log_density(points) - log_proposal

    steps = rng.standard_normal((_BATCH, len(mode.centre)))
    points = mode.centre + steps @ mode.root.T
    log_ratios = log_density(points) + (steps**2).sum(axis=1) / 2
    yield points, log_ratios
    if not np.isfinite(log_ratios).any():
        return
    for _ in range(_ADAPTATIONS):
        proposal = proposal.adapted(points, log_ratios)
        points, log_ratios = propose()
        if effective_size(log_ratios) > 0.25 * _BATCH:
            break
    for _ in range(_MAX_BATCHES):
        yield points, log_ratios
        if effective_size(log_ratios) < 0.03 * len(points):
            return
        points, log_ratios = map(np.concatenate, zip((points, log_ratios), propose(), strict=True))


def log_sum(logs: Floats) -> Floats:
    """The log of each column's sum, several times as fast as SciPy's."""
    top = np.nan_to_num(logs.max(axis=0), posinf=0.0, neginf=0.0)
    with np.errstate(divide="ignore"):
        return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)))


def smoothed_weights(log_ratios: Floats) -> tuple[Floats, Floats]:
    """Pareto-smoothed, normalised log importance weights for each column, and each one's k."""
    log_weights = log_ratios - log_sum(log_ratios)
    pareto_k = np.zeros(log_ratios.shape[1])
    # The paper rounds the tail's length up and arviz-stats rounds it down: aim half a draw over.
    count = len(log_ratios)
    efficiency = 9 * count / (np.ceil(3 * np.sqrt(count)) + 0.5) ** 2
    # Weights within a factor of e need no smoothing, and have no tail to fit.
    for column in np.flatnonzero(np.ptp(log_ratios, axis=0) > 1):
        from arviz_stats.base import array_stats

        pareto_k[column] = np.inf
        # Tied draws leave no tail to fit. Their weights stay as they are, and are flagged.
        with suppress(ValueError), np.errstate(all="ignore"):
            # ArviZ takes log-likelihoods, which are the negatives of the log ratios.
            smoothed, shape = array_stats.psislw(-log_ratios[:, column], r_eff=efficiency)
            if np.isfinite(smoothed).all():
                log_weights[:, column], pareto_k[column] = smoothed, shape
    return log_weights, pareto_k


def resampled(
    log_ratios: Floats, count: int, rng: np.random.Generator
) -> tuple[Ints, float, float]:
    """That many positions in proportion to their weight, the effective size, and the Pareto k."""
    if not np.isfinite(log_ratios).any():
        return np.zeros(count, dtype=np.int64), 0.0, np.inf
    floor = log_ratios.max() - 700  # An impossible point gets no weight, but stays a number.
    log_weights, pareto_k = smoothed_weights(np.maximum(log_ratios, floor)[:, None])
    weights = np.exp(log_weights[:, 0])
    # Systematic resampling adds the least noise.
    chosen = weights.cumsum().searchsorted((np.arange(count) + rng.random()) / count)
    chosen = rng.permutation(np.minimum(chosen, len(weights) - 1))
    return chosen, float(1 / (weights**2).sum()), float(pareto_k[0])
