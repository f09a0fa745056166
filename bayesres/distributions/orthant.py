"""A multivariate normal above a corner: its probability, and draws from it, however far out.

Coordinates are taken one at a time, each from a normal that is shifted so as to make the largest
importance weight as small as it can be (minimax tilting; Botev, 2017). The weights are then nearly
constant, so few nodes integrate them and few draws are rejected.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np
from scipy import special

from bayesres.arrays import Flags, Floats, Ints, Tensor

# Gauss-Hermite nodes for each coordinate but the last, by dimension. Sobol points take over above.
_NODES = {2: (10, 32, 128), 3: (10, 24, 56), 4: (8, 20, 32)}
# More nodes are taken where a variance is this many times what the earlier coordinates leave of it.
_STEEP = (5.0, 16.0)
_SOBOL_POINTS = (2**12, 2**13, 2**15)
_NO_BOUND = -40.0
_BATCH = 100_000


def log_normal_density(z: Tensor) -> Tensor:
    """The standard normal's."""
    return -(z**2 + np.log(2 * np.pi)) / 2


class Orthants:
    """For each row, a centred normal with that covariance, above those bounds.

    Attributes
    ----------
    ceiling
        The greatest log weight that :meth:`propose` can give each row without pins.
    """

    def __init__(self, bounds: Floats, covariance: Floats) -> None:
        row, size = np.arange(len(bounds))[:, None], bounds.shape[1]
        sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        bounds = np.maximum(bounds, _NO_BOUND * sd)
        self._order = order = _tightest_first(bounds, covariance)
        root = np.linalg.cholesky(covariance[row[..., None], order[..., None], order[:, None]])
        self._scale = np.diagonal(root, axis1=1, axis2=2)
        self._bounds, self._root = bounds[row, order] / self._scale, root / self._scale[..., None]
        gaps = _saddle(self._bounds, self._root @ self._root.swapaxes(1, 2) - np.eye(size))
        excess = _mills(gaps)
        self._shift = np.einsum("nk,nkj->nj", excess, self._root) - excess
        peak = special.log_ndtr(-gaps) - self._shift * (self._shift / 2 + excess)
        self.ceiling: Floats = peak.sum(axis=1)

    def _walk(
        self, rows: Ints, levels: Sequence[Floats], pins: Flags | None = None
    ) -> tuple[list[Floats], Floats]:
        """Independent scores at those quantiles of each tilted tail, and their log weight."""
        bounds, root, shifts = self._bounds[rows].T, self._root[rows].T, self._shift[rows].T
        scores: list[Floats] = []
        log_weight = np.zeros(1)
        for k, (bound, shift) in enumerate(zip(bounds, shifts, strict=True)):
            for j, score in enumerate(scores):
                bound = bound - root[j, k] * score
            term = special.log_ndtr(shift - bound)
            # The last shift is 0, so integration needs no level for it.
            if k < len(levels):
                score = shift - special.ndtri_exp(term + np.log1p(-levels[k]))
                term = term + shift * (shift / 2 - score)
                if pins is not None:
                    density = log_normal_density(bound) - np.log(self._scale[rows, k])
                    score, term = np.where(pins[k], [bound, density], [score, term])
                scores.append(score)
            log_weight = log_weight + term
        return scores, log_weight

    def log_probability(self) -> Floats:
        """The log of each orthant's probability, by quadrature."""
        found, size = self.ceiling.copy(), self._bounds.shape[1]
        # A coordinate that the earlier ones nearly fix makes a steep integrand, and so
        # does a strong tilt.
        steepness = np.searchsorted(_STEEP, (self._root**2).sum(axis=2).max(axis=1))
        steepness = np.maximum(steepness, np.searchsorted((2, 4), np.abs(self._shift).max(axis=1)))
        for grade in np.unique(steepness):
            levels, log_weights = _rule(size, int(grade))
            alike = np.flatnonzero(steepness == grade)
            for rows in np.array_split(
                alike, min(len(alike) * log_weights.size // _BATCH + 1, len(alike))
            ):
                ratios = np.exp(self._walk(rows, levels)[1] - self.ceiling[rows] + log_weights)
                found[rows] += np.log(ratios.reshape(log_weights.size, -1).sum(axis=0))
        return found

    def propose(
        self, rows: Ints, levels: Floats, pins: Flags | None = None
    ) -> tuple[Floats, Floats]:
        """A point for each of those rows from uniform ``levels``, and its log importance weight.

        Keeping a point with the chance ``exp(log weight - ceiling)`` gives an exact draw. A level
        near 0 is near the bound. A pinned coordinate is put on it, and weighs in by its density.
        """
        line, order = np.arange(len(rows))[:, None], self._order[rows]
        pinned = None if pins is None else pins[line, order].T
        scores, log_weight = self._walk(rows, list(levels[line, order].T.clip(1e-15)), pinned)
        points = np.empty(levels.shape)
        points[line, order] = np.einsum("nkj,jn->nk", self._root[rows], scores) * self._scale[rows]
        return points, log_weight


def _mills(gaps: Floats) -> Floats:
    """The mean of a standard normal above each gap."""
    return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(np.maximum(gaps, -30) / np.sqrt(2)))


def _tightest_first(bounds: Floats, covariance: Floats) -> Ints:
    """Genz's order: next comes the bound that is tightest at the earlier coordinates' means."""
    row, order = np.arange(len(bounds)), np.zeros(bounds.shape, dtype=np.int64)
    for k in range(bounds.shape[1]):
        sd = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-30))
        gaps = bounds / sd
        gaps[row[:, None], order[:, :k]] = -np.inf
        order[:, k] = chosen = gaps.argmax(axis=1)
        loadings = covariance[row, chosen] / sd[row, chosen, None]
        bounds = bounds - loadings * _mills(gaps[row, chosen, None])
        covariance = covariance - loadings[:, None] * loadings[..., None]
    return order


def _saddle(bounds: Floats, coupling: Floats) -> Floats:
    """Botev's saddle point reduces to gaps + coupling @ mills(gaps) = bounds. Newton solves it."""
    gaps, size = bounds.copy(), bounds.shape[1]
    rows = np.arange(len(gaps) if size > 1 else 0)
    for _ in range(100):
        if not len(rows):
            break
        now, own = gaps[rows], coupling[rows]
        mean = _mills(now)
        miss = now + np.einsum("nij,nj->ni", own, mean) - bounds[rows]
        jacobian = np.eye(size) + own * np.clip(mean * (mean - now), 0, 1)[:, None]
        step = np.linalg.solve(jacobian, miss[..., None])[..., 0]
        gaps[rows] -= step
        rows = rows[np.abs(step).max(axis=1) > 1e-4]
    return gaps


@cache
def _rule(size: int, grade: int) -> tuple[list[Floats], Floats]:
    """Levels for each coordinate but the last, and log weights, with a last axis for rows."""
    if size > max(_NODES):
        from scipy.stats import qmc

        points = qmc.Sobol(size - 1, rng=0).random(_SOBOL_POINTS[grade])
        return list(points.T[..., None]), np.full((len(points), 1), -np.log(len(points)))
    nodes, weights = special.roots_hermitenorm(_NODES[size][grade] if size > 1 else 1)
    shapes = [(-1, *[1] * (size - 1 - k)) for k in range(size - 1)]
    log_weights = (np.log(weights / weights.sum()).reshape(shape) for shape in shapes)
    levels = np.minimum(special.ndtr(nodes), 1 - 1e-16)
    return [levels.reshape(shape) for shape in shapes], sum(log_weights, np.zeros(1))


def log_orthant(bounds: Tensor, correlation: Tensor) -> Tensor:
    """The log of the chance that standard normals with that correlation all exceed their bounds.

    Coordinates run along the last axis. The other axes broadcast, and impossible input gives NaN.
    """
    shape, size = np.broadcast_shapes(bounds.shape[:-1], correlation.shape[:-2]), bounds.shape[-1]
    bounds = np.broadcast_to(bounds, (*shape, size))
    if size <= 1:
        return special.log_ndtr(-bounds).sum(axis=-1)
    usable = (bounds < np.inf).all(axis=-1)
    usable &= np.linalg.eigvalsh(np.nan_to_num(correlation, posinf=2, neginf=2))[..., 0] > 1e-10
    usable &= np.isfinite(correlation).all(axis=(-1, -2))
    found = np.full(shape, np.nan)
    if usable.any():
        matrices = np.broadcast_to(correlation, (*shape, size, size))[usable]
        found[usable] = Orthants(bounds[usable], matrices).log_probability()
    return found


def log_orthant_gradient(bounds: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """The slopes of :func:`log_orthant` for each row: in its bounds, and in the correlations.

    Each is the density on a face or an edge of the orthant over its probability (Plackett, 1954).
    A correlation's slope is split between its two entries.
    """
    size, whole = bounds.shape[1], log_orthant(bounds, correlation)

    def share(fixed: list[int]) -> Floats:
        rest, at = [k for k in range(size) if k not in fixed], bounds[:, fixed]
        block, cross = correlation[np.ix_(fixed, fixed)], correlation[np.ix_(fixed, rest)]
        precision = np.linalg.inv(block)
        covariance = correlation[np.ix_(rest, rest)] - cross.T @ precision @ cross
        sd = np.sqrt(np.diag(covariance))
        beyond = (bounds[:, rest] - at @ precision @ cross) / sd
        density = (
            -((at @ precision * at).sum(axis=1) + np.log(np.linalg.det(2 * np.pi * block))) / 2
        )
        return np.asarray(
            np.exp(density + log_orthant(beyond, covariance / np.outer(sd, sd)) - whole)
        )

    by_bound, by_pair = np.full(bounds.shape, np.nan), np.zeros((len(bounds), size, size))
    if np.isfinite(whole).all():
        by_bound = -np.column_stack([share([k]) for k in range(size)])
        for i, j in combinations(range(size), 2):
            by_pair[:, i, j] = by_pair[:, j, i] = share([i, j]) / 2
    return by_bound, by_pair
