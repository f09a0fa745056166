"""A Gaussian copula over a settlement time and some amounts, any of which may be censored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size
from bayesres.distributions.normal_scores import at_normal_score, interval_score, normal_score
from bayesres.distributions.orthant import log_orthant

#: A symmetric matrix of tensors, entry by entry. Variable 0 is the settlement time.
Matrix = dict[tuple[int, int], Tensor]
#: The state of a variable in a claim. A censored value is a lower bound.
ABSENT, KNOWN, CENSORED = "-", "k", "c"


def correlations(partials: Tensor | None, size: int) -> Matrix:
    """The matrix with these partial correlations, each given all earlier variables (a C-vine).

    Any values between -1 and 1 make a valid matrix. Without them it is the identity.
    """
    root: list[list[Tensor]] = [[] for _ in range(size)]
    left: list[Tensor] = [1.0] * size
    matrix: Matrix = {(i, j): float(i == j) for i in range(size) for j in range(size)}
    for k, (i, j) in enumerate(combinations(range(size), 2)):
        if partials is None:
            break
        partial = partials[k] if partials.ndim == 1 else partials[:, k : k + 1]
        root[j].append(partial * ops.sqrt(left[j]))
        left[j] = left[j] * (1 - partial**2)
        earlier = sum(x * y for x, y in zip(root[i], root[j], strict=False))
        matrix[i, j] = matrix[j, i] = earlier + ops.sqrt(left[i]) * root[j][i]
    return matrix


def vine(matrices: Floats) -> Floats:
    """The partial correlations of each matrix, given all earlier variables.

    Pairs that were estimated apart may not fit together. Such a matrix is first made valid by
    raising its eigenvalues.
    """
    sizes, axes = np.linalg.eigh(matrices)
    root = np.linalg.cholesky(axes * np.maximum(sizes, 1e-4)[:, None] @ axes.swapaxes(1, 2))
    left = np.sqrt((root[..., ::-1] ** 2).cumsum(axis=2)[..., ::-1])
    earlier, later = np.triu_indices(matrices.shape[1], 1)
    return np.asarray(root[:, later, earlier] / left[:, later, earlier])


def conditioned(
    matrix: Matrix, known: Mapping[int, Tensor], rest: Sequence[int]
) -> tuple[Tensor, dict[int, Tensor], Matrix]:
    """The known scores' log copula density, and the rest's means and covariances given them."""
    remaining = [*known, *rest]
    means: dict[int, Tensor] = dict.fromkeys(remaining, 0.0)
    density: Tensor = 0.0
    for k, score in known.items():
        remaining.remove(k)
        residual, variance = score - means[k], matrix[k, k]
        density = density + (score**2 - residual**2 / variance - ops.log(variance)) / 2
        means = {i: means[i] + matrix[i, k] / variance * residual for i in remaining}
        matrix = {
            (i, j): matrix[i, j] - matrix[i, k] * matrix[j, k] / variance
            for i in remaining
            for j in remaining
        }
    return density, means, matrix


def as_array(matrix: Matrix, variables: Sequence[int]) -> Tensor:
    """Those rows and columns, on two last axes."""
    return _stacked([_stacked([matrix[i, j] for j in variables]) for i in variables])


def _stacked(parts: list[Tensor]) -> Tensor:
    if ops.symbolic(*parts):
        import pytensor.tensor as pt

        return pt.stack(parts, axis=-1)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def _log_beyond(gaps: Mapping[int, Tensor], covariance: Matrix) -> Tensor:
    """The log of the chance that centred normals with that covariance all exceed their gaps."""
    sd = {i: ops.sqrt(covariance[i, i]) for i in gaps}
    bounds = [gap / sd[i] for i, gap in gaps.items()]
    if len(gaps) == 1 and ops.symbolic(*bounds):
        return ops.log(ops.erfc(bounds[0] / np.sqrt(2)) / 2)
    matrix = {(i, j): covariance[i, j] / (sd[i] * sd[j]) for i in gaps for j in gaps}
    given = _stacked(bounds), as_array(matrix, list(gaps))
    if not ops.symbolic(*given):
        return log_orthant(*given)
    from bayesres.distributions.orthant_op import LogOrthant

    return LogOrthant()(*given)


@dataclass(frozen=True, eq=False)
class CensoredCopula(Distribution):
    """Claims under a Gaussian copula (Turcotte and Shi, equation 6).

    A value is claim x variable: the whole ticks that the claim outlasted, and then its amounts. A
    claim adds the density of what is known and, given that, the probability of its lower bounds.

    Attributes
    ----------
    margins, rows, positions
        For each variable: its law for some ``rows`` of the value, and each claim's position among
        those. Claims that are alike in a variable may share a row.
    partials
        The partial correlations; None for independence.
    patterns, order
        The claims by their variables' states, as a letter each; and the order that undoes that.
    limit
        The ticks at which each claim's time is censored.
    """

    margins: tuple[Any, ...]
    rows: tuple[Tensor, ...]
    positions: tuple[Tensor, ...]
    partials: Tensor | None
    patterns: dict[str, Tensor]
    order: Tensor
    limit: Tensor
    tick: Tensor

    def scored(self, variable: int, value: Tensor) -> tuple[Tensor, Tensor]:
        """One margin's normal scores and log densities, for each of its rows."""
        law, own = self.margins[variable], value[:, variable][self.rows[variable]]
        if variable:
            return normal_score(law, own), law.logpdf(own)
        after = ops.minimum(own + 1, self.limit[self.rows[0]])
        return interval_score(law, own * self.tick, after * self.tick)

    def logpdf(self, value: Tensor) -> Tensor:
        size = len(self.margins)
        scored = [self.scored(k, value) for k in range(size)]
        matrix, terms = correlations(self.partials, size), []
        for states, claims in self.patterns.items():
            known, censored = (
                [k for k in range(size) if states[k] == x] for x in (KNOWN, CENSORED)
            )
            rows = {k: self.positions[k][claims] for k in known + censored}
            scores = {k: ops.gather(scored[k][0], at) for k, at in rows.items()}
            term, means, covariance = conditioned(matrix, {k: scores[k] for k in known}, censored)
            term = term + sum(ops.gather(scored[k][1], rows[k]) for k in known)
            gaps = {k: scores[k] - means[k] for k in censored}
            # Independent bounds need no quadrature.
            dependent = gaps and self.partials is not None
            for together in [gaps] if dependent else [{k: gaps[k]} for k in gaps]:
                term = term + _log_beyond(together, covariance)
            terms.append(term)
        return ops.gather(ops.concatenate(*terms), self.order)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Replicates given which claims are closed. A censored amount is replicated in full."""
        count, variables = len(self.order), len(self.margins)
        states = np.concatenate([[list(x)] * len(own) for x, own in self.patterns.items()])
        states, time = states[self.order], self.margins[0].take(self.positions[0])
        closed = states[:, 0] == KNOWN
        hazard = time.cumulative_hazard(self.limit * self.tick)
        levels = rng.random(count)
        drawn = np.where(closed, -np.log1p(levels * np.expm1(-hazard)), hazard - np.log1p(-levels))
        matrix = as_array(correlations(self.partials, variables), range(variables))
        noise = rng.standard_normal((variables, count))
        noise[0] = -special.ndtri_exp(-np.maximum(drawn, 1e-300))
        scores, found = np.linalg.cholesky(matrix) @ noise, np.zeros((count, variables))
        ticks = np.minimum(time.at_hazard(drawn) // self.tick, self.limit - 1)
        found[:, 0] = np.where(closed, ticks, self.limit)
        for k, law in enumerate(self.margins[1:], 1):
            own = np.flatnonzero(states[:, k] != ABSENT)
            found[own, k] = at_normal_score(law.take(self.positions[k][own]), scores[k, own])
        return found
