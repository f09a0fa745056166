"""Development vectors as margins joined by a copula: their likelihood and their forecast."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from bayesres.arrays import Floats, Ints, Tensor, rounded
from bayesres.distributions import ops
from bayesres.models.claims.development.choosing import Roles
from bayesres.models.claims.development.dependence import Dependence, inside
from bayesres.models.claims.development.margins import Margin
from bayesres.models.claims.development.patterns import Patterns
from bayesres.models.claims.development.timing import Tensors
from bayesres.models.claims.posterior import Values

_NODES, _WIDEST = chebyshev.chebpts1(64), 9.0
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T


@dataclass(frozen=True)
class Position:
    """A margin at a position. Called with data, it is the log-likelihood of that position alone."""

    number: int
    margin: Margin

    @property
    def name(self) -> str:
        """What its parameters' names start with, and the name of its column of data."""
        return f"margin{self.number + 1}"

    @property
    def roles(self) -> Roles:
        """Its parameters."""
        return {f"{self.name}_{role}": None for role in self.margin.roles}

    def own(self, values: Values) -> Values:
        """Its parameters by their short names."""
        return {role: values[f"{self.name}_{role}"] for role in self.margin.roles}

    def log_density(self, values: Values, linked: Tensor) -> Tensor:
        """The log density of linked logs."""
        own = self.own(values)
        return self.margin.family.log_density(linked - own["level"], own)

    def survival(self, values: Values, linked: Tensor) -> Tensor:
        """The chance of more."""
        own, family = self.own(values), self.margin.family
        if family.slow and not ops.symbolic(linked) and own["level"].ndim > 1 and len(linked) > 150:
            # Every draw meets the same long column, so a polynomial through a few nodes serves.
            middle, half = (linked.max() + linked.min()) / 2, np.ptp(linked) / 2 + 1e-9
            at_nodes = family.survival(middle + half * _NODES - own["level"], own)
            if half < _WIDEST and (at_nodes > 1e-300).all():
                basis = chebyshev.chebvander((linked - middle) / half, len(_NODES) - 1)
                return inside(np.exp(np.log(at_nodes) @ _TO_COEFFICIENTS @ basis.T))
        return inside(family.survival(linked - own["level"], own))

    def __call__(self, values: Values, data: Tensors) -> Tensor:
        return self.log_density(values, data[self.name]).sum(axis=-1)


@dataclass(frozen=True)
class CopulaAlone:
    """The log-likelihood of a copula at points that are taken as known."""

    copula: Dependence

    def __call__(self, values: Values, data: Tensors) -> Tensor:
        points = [data[f"points{x + 1}"] for x in range(self.copula.dimension)]
        return sum(x.sum(axis=-1) for x in self.copula.log_densities(values, points))


@dataclass(frozen=True)
class Together:
    """The log-likelihood of the margins and the copula."""

    positions: tuple[Position, ...]
    copula: Dependence

    def __call__(self, values: Values, data: Tensors) -> Tensor:
        points = {f"points{x.number + 1}": x.survival(values, data[x.name]) for x in self.positions}
        return CopulaAlone(self.copula)(values, points) + sum(
            x(values, data) for x in self.positions
        )


class Observed:
    """The claims' logs, and what each margin makes of them."""

    def __init__(self, patterns: Patterns, dimension: int) -> None:
        self.logs, self.count = patterns.logs(dimension), np.minimum(patterns.count, dimension)
        first = self.logs[self.count > 0, 0]
        self._median, self._floor = np.median(first), first.min() - np.log1p(1 / len(first))
        self.order = self.longest_first(np.flatnonzero(self.count))

    def longest_first(self, claims: Ints) -> Ints:
        """Those claims, in the order that the copulas take them."""
        return np.asarray(claims[np.argsort(-self.count[claims], kind="stable")])

    def log_unit(self, position: Position) -> float:
        """First payments are in units of their median, or of a floor just under the least."""
        if position.number:
            return 0.0
        return float(self._median if position.margin.link == "plain" else self._floor)

    def column(self, number: int, claims: Ints | None = None) -> Floats:
        """One position's logs, for those of the claims that have reached it."""
        claims = self.order if claims is None else claims
        return np.asarray(self.logs[claims[self.count[claims] > number], number])

    def linked(self, position: Position, claims: Ints | None = None) -> tuple[Floats, Floats]:
        """That column as the margin's family takes it, and the log of the Jacobian."""
        logs = self.column(position.number, claims) - self.log_unit(position)
        linked, jacobian = position.margin.linked(logs)
        return rounded(linked), jacobian


class CopulaVectors:
    """The law of the development vector under some posterior draws."""

    classes = 1

    def __init__(self, together: Together, observed: Observed, values: Values) -> None:
        self._positions, self.copula = together.positions, together.copula
        self._observed, self._values = observed, values

    def log_density(self, claims: Ints) -> Floats:
        """Draw x claim x 1: the log density of the logs that those claims have shown."""
        values, order = self._values, np.argsort(-self._observed.count[claims], kind="stable")
        terms, points = [], []
        for position in self._positions:
            linked, jacobian = self._observed.linked(position, claims[order])
            terms.append(position.log_density(values, linked) + jacobian)
            points.append(position.survival(values, linked))
        total = np.zeros_like(terms[0])
        for term in (*terms, *self.copula.log_densities(values, points)):
            total[:, order[: term.shape[1]]] += term
        return np.asarray(total[..., None])

    def complete(
        self, draw: Ints, logs: Floats, seen: Ints, count: Ints, rng: np.random.Generator
    ) -> Floats:
        """Fill each row of ``logs`` from position ``seen`` up to ``count``, given those before."""
        points, logs = np.full(logs.shape, 0.5), logs.copy()
        for position in self._positions:
            rows = seen > position.number
            own = logs[rows, position.number] - self._observed.log_unit(position)
            values = {role: self._values[role].take(draw[rows]) for role in position.roles}
            points[rows, position.number] = position.survival(
                values, position.margin.linked(own)[0]
            )
        points = inside(self.copula.complete(self._values, draw, points, seen, rng))
        for position in self._positions:
            rows, margin = (seen <= position.number) & (position.number < count), position.margin
            values = {role: x.take(draw[rows]) for role, x in position.own(self._values).items()}
            linked = values["level"] + margin.family.inverse(points[rows, position.number], values)
            logs[rows, position.number] = margin.unlinked(linked) + self._observed.log_unit(
                position
            )
        return logs

    @property
    def tail_indices(self) -> Floats:
        """Draw x position."""
        return np.hstack([x.margin.tail_index(x.own(self._values)) for x in self._positions])

    @property
    def tail_index(self) -> float:
        """A claim's moments below this order exist under every draw."""
        return float(self.copula.tail_index(self._values, self.tail_indices).min())
