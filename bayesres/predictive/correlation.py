"""The correlation between lines' reserve errors, estimated from their calendar-year residuals.

A triangle has about nine calendar years, so a pair's own correlation has a standard error near
0.4. It is shrunk to a prior that ``benchmarks/company.py`` learns from pairs of lines of one
insurer.
"""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesres.arrays import Floats
from bayesres.losses.triangle import Triangle


class CorrelationPrior(NamedTuple):
    """A Student t law for Fisher's z of the correlation."""

    centre: float
    scale: float
    df: float = 4.0

    def density(self, z: Floats) -> Floats:
        """The density on an even grid, as weights that add up to one."""
        weights = (1 + ((z - self.centre) / self.scale) ** 2 / self.df) ** (-(self.df + 1) / 2)
        return np.asarray(weights / weights.sum())


PRIOR = CorrelationPrior(centre=0.11, scale=0.10)
GRID = np.linspace(-4, 4, 4001)
_FEWEST_RATIOS, _FEWEST_YEARS = 3, 4


def calendar_residuals(losses: Any) -> "pd.Series[float]":
    """The standardised development of each past year, indexed by years before the valuation.

    It is the sum of that year's link-ratio residuals, paid and incurred, over the root of their
    number. It uses no model's fit, so that lines under different models can be compared.
    """
    triangle: Triangle = losses if isinstance(losses, Triangle) else losses.to_triangle()
    amounts = (triangle.cumulative_values, triangle.incurred_values)
    residuals = np.array([_link_residuals(x) for x in amounts if x is not None])
    ago = (triangle.valuation_index - triangle.calendar[:, 1:]) * triangle.development_months // 12
    known = np.isfinite(residuals)
    by_year = pd.Series(residuals[known]).groupby(np.broadcast_to(ago, known.shape)[known])
    return by_year.sum() / np.sqrt(by_year.size())


def observed_correlation(one: "pd.Series[float]", other: "pd.Series[float]") -> tuple[float, int]:
    """The correlation of two lines' residuals, NaN if it has no evidence, and the years shared."""
    both = pd.concat([one, other], axis=1, join="inner").to_numpy()
    if len(both) < _FEWEST_YEARS or (both.std(axis=0) < 1e-9).any():
        return np.nan, len(both)
    return float(np.corrcoef(both.T)[0, 1]), len(both)


def likelihood(observed: float, years: int) -> Floats:
    """The likelihood on :data:`GRID`: Fisher's z is normal with variance 1 / (years - 3)."""
    if np.isnan(observed):
        return np.ones_like(GRID)
    z = np.arctanh(np.clip(observed, -0.99, 0.99))
    return np.asarray(np.exp(-(years - 3) * (z - GRID) ** 2 / 2))


def estimate_correlations(
    lines: Mapping[str, Any], prior: CorrelationPrior = PRIOR
) -> pd.DataFrame:
    """A row for each pair of lines' losses: the evidence, and the posterior mean and 90% range."""
    residuals = {name: calendar_residuals(losses) for name, losses in lines.items()}
    rows = {}
    for pair in combinations(lines, 2):
        observed, years = observed_correlation(*(residuals[name] for name in pair))
        weights = prior.density(GRID) * likelihood(observed, years)
        weights /= weights.sum()
        lower, upper = np.tanh(np.interp([0.05, 0.95], weights.cumsum() - weights / 2, GRID))
        rows[pair] = [years, observed, weights @ np.tanh(GRID), lower, upper]
    index = pd.MultiIndex.from_tuples(list(rows), names=["line", "other_line"])
    return pd.DataFrame(rows.values(), index, ["years", "observed", "estimate", "lower", "upper"])


def matrix_of(pairs: Any, size: int) -> Floats:
    """The matrix of these pairs' correlations, made positive semi-definite if it is not."""
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size, 1)] = pairs
    matrix += matrix.T + np.eye(size)
    sizes, directions = np.linalg.eigh(matrix)
    if sizes[0] >= 0:
        return matrix
    matrix = (directions * sizes.clip(min=0)) @ directions.T
    return np.asarray(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))


def _link_residuals(cumulative: Floats) -> Floats:
    """Origin x step: Mack's residuals, corrected for leverage, with mean square 1 at each step."""
    residuals = np.full((len(cumulative), cumulative.shape[1] - 1), np.nan)
    for step, (before, after) in enumerate(zip(cumulative.T, cumulative.T[1:], strict=False)):
        rows = np.flatnonzero((before > 0) & np.isfinite(after))
        if len(rows) < _FEWEST_RATIOS:
            continue
        base, grown = before[rows], after[rows]
        errors = grown - base * grown.sum() / base.sum()
        if np.abs(errors).max() > 1e-9 * base.max():
            errors /= np.sqrt(base * np.maximum(1 - base / base.sum(), 1e-9))
            residuals[rows, step] = errors / np.sqrt(np.mean(errors**2))
    return residuals
