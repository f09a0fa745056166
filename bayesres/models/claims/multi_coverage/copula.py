"""The likelihood of claims under a Gaussian copula (Turcotte and Shi, equation 6)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Ints, Tensor, distinct
from bayesres.distributions import ops
from bayesres.distributions.orthant import log_orthant
from bayesres.models.claims.multi_coverage.margins import Family, Margin, own
from bayesres.models.claims.posterior import Data, Values

#: A symmetric matrix of tensors, entry by entry. Variable 0 is the settlement time.
Matrix = dict[tuple[int, int], Tensor]
#: The variables that are known, and those that have a lower bound.
Pattern = tuple[tuple[int, ...], tuple[int, ...]]
#: A margin's normal scores and log densities.
Scored = tuple[Tensor, Tensor]

#: The roles of the correlations with the settlement time, and of partial ones between coverages.
TIME, PARTIAL = "time_correlation", "partial_correlation"

_erfc = ops.either("erfc", special.erfc)


def correlations(values: Values, size: int) -> Matrix:
    """The matrix with these partial correlations, each given all earlier variables (a C-vine).

    Any values between -1 and 1 make a valid matrix. Without them it is the identity.
    """
    partials = [
        values[role][k] if ops.symbolic(values[role]) else values[role][:, k : k + 1]
        for role, count in ((TIME, size - 1), (PARTIAL, (size - 1) * (size - 2) // 2))
        if role in values
        for k in range(count)
    ]
    root: list[list[Tensor]] = [[] for _ in range(size)]
    left: list[Tensor] = [1.0] * size
    matrix: Matrix = {(i, j): float(i == j) for i in range(size) for j in range(size)}
    for (i, j), partial in zip(combinations(range(size), 2), partials, strict=False):
        root[j].append(partial * ops.sqrt(left[j]))
        left[j] = left[j] * (1 - partial**2)
        earlier = sum(x * y for x, y in zip(root[i], root[j], strict=False))
        matrix[i, j] = matrix[j, i] = earlier + ops.sqrt(left[i]) * root[j][i]
    return matrix


def conditioned(
    matrix: Matrix, known: Mapping[int, Tensor], rest: Sequence[int]
) -> tuple[Tensor, dict[int, Tensor], Matrix]:
    """The known scores' log copula density, and the rest's means and covariances given them."""
    waiting = [*known, *rest]
    means: dict[int, Tensor] = dict.fromkeys(waiting, 0.0)
    density: Tensor = 0.0
    for k, score in known.items():
        waiting.remove(k)
        miss, variance = score - means[k], matrix[k, k]
        density = density + (score**2 - miss**2 / variance - ops.log(variance)) / 2
        means = {i: means[i] + matrix[i, k] / variance * miss for i in waiting}
        matrix = {
            (i, j): matrix[i, j] - matrix[i, k] * matrix[j, k] / variance
            for i in waiting
            for j in waiting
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
        return ops.log(_erfc(bounds[0] / np.sqrt(2)) / 2)
    matrix = {(i, j): covariance[i, j] / (sd[i] * sd[j]) for i in gaps for j in gaps}
    return log_orthant(_stacked(bounds), as_array(matrix, list(gaps)))


@dataclass(frozen=True)
class ClaimLikelihood:
    """A claim adds the density of what is known, and given that, the chance of its lower bounds."""

    families: tuple[tuple[str, Family], ...]
    patterns: tuple[Pattern, ...]

    def scored(self, variable: int, values: Values, data: Mapping[str, Tensor]) -> Scored:
        """One margin's scores and densities, for each of its distinct rows."""
        name, family = self.families[variable]
        return family.regressed(own(name, values), own(name, data))

    def by_pattern(
        self, scored: Sequence[Scored], values: Values, data: Mapping[str, Tensor]
    ) -> list[Tensor]:
        """The log-likelihood of each pattern's claims."""
        matrix, terms = correlations(values, len(scored)), []
        for number, (known, bounded) in enumerate(self.patterns):
            rows = {k: data[f"_rows_{number}_{k}"] for k in known + bounded}
            scores = {k: ops.gather(scored[k][0], at) for k, at in rows.items()}
            term, means, covariance = conditioned(matrix, {k: scores[k] for k in known}, bounded)
            term = term + sum(ops.gather(scored[k][1], rows[k]) for k in known)
            gaps = {k: scores[k] - means[k] for k in bounded}
            # Independent bounds need no quadrature.
            for together in [gaps] if gaps and TIME in values else [{k: gaps[k]} for k in gaps]:
                term = term + _log_beyond(together, covariance)
            terms.append(term)
        return terms

    def __call__(self, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        scored = [self.scored(k, values, data) for k in range(len(self.families))]
        return sum(term.sum(axis=-1) for term in self.by_pattern(scored, values, data))


@dataclass(frozen=True, eq=False)
class Sample:
    """Some claims, in rising order, as seen through the settlement time and some coverages."""

    margins: Sequence[Margin]
    claims: Ints

    @cached_property
    def _rows(self) -> list[Ints]:
        return [np.flatnonzero(np.isin(x.claim, self.claims)) for x in self.margins]

    @cached_property
    def _distinct(self) -> list[tuple[Ints, Ints]]:
        """Times are whole ticks, so few rows differ, and each is scored only once."""
        pairs = zip(self.margins, self._rows, strict=True)
        return [distinct(*(x[rows] for x in margin.columns.values())) for margin, rows in pairs]

    @cached_property
    def _layout(self) -> tuple[Ints, dict[Pattern, Ints]]:
        """Variable x claim: its row in that margin's data. And the claims of each pattern."""
        position, state = np.zeros((2, len(self.margins), len(self.claims)), dtype=np.int64)
        for k, (margin, rows) in enumerate(zip(self.margins, self._rows, strict=True)):
            at = self.claims.searchsorted(margin.claim[rows])
            position[k, at], state[k, at] = self._distinct[k][1], 2 - margin.known[rows]
        # Read as digits, the states sort far quicker than as rows.
        code = np.ravel_multi_index(tuple(state), [3] * len(state))
        _, example, kind = np.unique(code, return_index=True, return_inverse=True)
        return position, {
            (_where(x == 1), _where(x == 2)): np.flatnonzero(kind == number)
            for number, x in enumerate(state.T[example])
        }

    @cached_property
    def likelihood(self) -> ClaimLikelihood:
        """The likelihood, without its data."""
        families = tuple((x.name, x.family) for x in self.margins)
        return ClaimLikelihood(families, tuple(self._layout[1]))

    @cached_property
    def data(self) -> Data:
        """Each margin's columns, and the rows of them that each pattern takes."""
        position, patterns = self._layout
        data = {
            f"{margin.name}_{name}": column[rows[alike[0]]]
            for margin, rows, alike in zip(self.margins, self._rows, self._distinct, strict=True)
            for name, column in margin.columns.items()
        }
        for number, ((known, bounded), claims) in enumerate(patterns.items()):
            data |= {f"_rows_{number}_{k}": position[k, claims] for k in known + bounded}
        return data

    def leading(self, values: Values) -> Scored:
        """Draw x claim: the scores and densities of the first margin, which every claim has."""
        score, density = self.likelihood.scored(0, values, self.data)
        return score[:, self._layout[0][0]], density[:, self._layout[0][0]]

    def log_density(self, values: Values) -> Floats:
        """Draw x claim, as a density of money and a chance of the settlement's tick."""
        scored = [self.likelihood.scored(k, values, self.data) for k in range(len(self.margins))]
        terms = self.likelihood.by_pattern(scored, values, self.data)
        found = np.empty((len(terms[0]), len(self.claims)))
        for ((known, _), claims), term in zip(self._layout[1].items(), terms, strict=True):
            found[:, claims] = term - sum(np.log(self.margins[k].unit) for k in known)
        return found


def _where(flags: Tensor) -> tuple[int, ...]:
    return tuple(np.flatnonzero(flags).tolist())
