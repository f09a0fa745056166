"""Re-estimating the reserve at each future year end, by regression on the simulated paths.

Each path draws parameters from the posterior and then payments, so the paths are a sample of the
joint law of next year's observations and of all that follows. The reserve after a Bayesian refit is
the mean of what follows given those observations, and least squares across the paths estimates that
mean without any refit (Longstaff and Schwartz, 2001).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesres.arrays import Floats

_MOST_TERMS = 700
_PATHS_PER_TERM = 12
_FIRST_YEAR_SHARE = 0.2
_EXTREME_PATHS = 10
_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9, 0.98)


class Revaluation(NamedTuple):
    """One-year losses, draw x origin x year, with the variances that show how far to trust them.

    ``noise`` is the part of each year's variance that comes from overfitting. ``missed`` is
    what a richer regression would add to the first year's.
    """

    losses: Floats
    noise: Floats
    missed: float


def revalue(payments: Floats, observed: Sequence[Floats]) -> Revaluation:
    """Split each path's deviation from the mean into yearly claims development results.

    Parameters
    ----------
    payments
        Draw x origin x year: the amounts to be valued.
    observed
        Arrays of the same shape: what is seen in each year.
    """
    paths, origins, years = payments.shape
    by_year = np.ascontiguousarray(np.moveaxis(payments, 2, 0))
    remaining = by_year[::-1].cumsum(axis=0)[::-1]
    first, later = _groups(observed, paths)
    basis = _Basis(paths)
    losses, noise, missed = np.zeros_like(by_year), np.zeros(years), 0.0
    estimate = np.broadcast_to(remaining[0].mean(axis=0), (paths, origins))
    for year in range(years):
        revised = np.zeros((paths, origins))
        if year < years - 1:
            outstanding, groups = remaining[year + 1], later if year else first
            seen = np.column_stack([values[:, :, year] @ groups for values in observed])
            added = basis.extend(_levels_and_logs(seen))
            unsettled = outstanding.any(axis=0)
            revised[:, unsettled] = basis.fit(outstanding[:, unsettled])
            # Effects multiply and covers have kinks, so add nonlinear terms in the estimate.
            linear = revised @ groups
            nonlinear = basis.extend(_nonlinear_terms(linear))
            revised += nonlinear @ (nonlinear.T @ outstanding)
            residual = (outstanding - revised).sum(axis=1)
            noise[year] = _overfit(added, residual) + _overfit(nonlinear, residual)
            if not year:
                probes = basis.beyond(_interactions(seen, linear.sum(axis=1)))
                missed = np.sum((residual @ probes) ** 2) / paths - _overfit(probes, residual)
        losses[year] = by_year[year] + revised - estimate
        estimate = revised
    return Revaluation(np.moveaxis(losses, 0, 2), noise, max(missed, 0.0))


class _Basis:
    """Orthonormal terms, a row each, that grow year by year, so that all earlier years are used."""

    def __init__(self, paths: int) -> None:
        self.rows, self.count = np.full((1, paths), paths**-0.5), 1

    def fit(self, targets: Floats) -> Floats:
        terms = self.rows[: self.count]
        return np.asarray((terms @ targets).T @ terms).T

    def beyond(self, candidates: Floats) -> Floats:
        """An orthonormal basis of what the candidates add."""
        new = _standardised(candidates) / np.sqrt(len(candidates))
        new -= self.fit(new)
        sizes, directions = np.linalg.eigh(new.T @ new)
        kept = sizes > 1e-6
        return np.asarray(new @ (directions[:, kept] / np.sqrt(sizes[kept])))

    def extend(self, candidates: Floats) -> Floats:
        added = self.beyond(candidates)
        start, self.count = self.count, self.count + added.shape[1]
        if self.count > len(self.rows):  # Doubling avoids a copy of all the terms every year.
            earlier, self.rows = self.rows[:start], np.empty((2 * self.count, len(added)))
            self.rows[:start] = earlier
        self.rows[start : self.count] = added.T
        return added


def _groups(observed: Sequence[Floats], paths: int) -> tuple[Floats, Floats]:
    """Origin x group, for the first year and for later ones.

    Neighbouring origins are joined where the paths are too few for them all. The first year gives
    the capital, so a long run-off must not cost it its detail.
    """
    live = np.array([np.ptp(values, axis=0) > 0 for values in observed])
    terms = 2 * live.sum(axis=(0, 1)) + live.any(axis=0).sum(axis=0)
    allowed = min(paths / _PATHS_PER_TERM, _MOST_TERMS)

    def groups(share: float) -> Floats:
        group = np.arange(live.shape[1])[::-1] // int(max(np.ceil(share), 1))
        return np.asarray(group[:, None] == np.unique(group), dtype=float)

    overall = terms.sum() / allowed
    return groups(min(terms[0] / (_FIRST_YEAR_SHARE * allowed), overall)), groups(overall)


def _standardised(values: Floats) -> Floats:
    """The columns that vary, with mean 0 and sd 1."""
    varied = values[:, np.ptp(values, axis=0) > 1e-9 * np.abs(values).max(axis=0)]
    return np.asarray((varied - varied.mean(axis=0)) / varied.std(axis=0))


def _trimmed(values: Floats) -> Floats:
    # A lone extreme path would otherwise be fitted exactly, as if its future had been foreseen.
    share = min(_EXTREME_PATHS / len(values), 0.05)
    low, high = np.quantile(values, [share, 1 - share], axis=0)
    room = (high - low) / 2  # Enough that light tails lose nothing.
    return np.asarray(np.clip(values, low - room, high + room))


def _levels_and_logs(seen: Floats) -> Floats:
    levels = _trimmed(seen[:, np.ptp(seen, axis=0) > 0])
    typical = np.maximum(np.abs(levels).mean(axis=0), np.finfo(float).tiny)
    return np.column_stack([levels, np.arcsinh(4 * levels / typical)])


def _nonlinear_terms(linear: Floats) -> Floats:
    total = _trimmed(linear.sum(axis=1, keepdims=True))
    hinges = np.maximum(total - np.quantile(total, _KNOTS), 0)
    varies = np.ptp(total) > 1e-9 * np.abs(total).max()
    return np.column_stack([_standardised(_trimmed(linear)) ** 2, hinges * varies])


def _interactions(seen: Floats, total: Floats) -> Floats:
    bounded = np.tanh(_standardised(_trimmed(seen)))
    overall = np.tanh((total - total.mean()) / (total.std() or 1))
    neighbours = bounded[:, 1:] * bounded[:, :-1]
    return np.column_stack([bounded, bounded**2, neighbours, bounded * overall[:, None]])


def _overfit(terms: Floats, residual: Floats) -> float:
    """The variance that these terms would explain if they were independent of the target."""
    return float((terms**2).sum(axis=1) @ residual**2 / len(residual))
