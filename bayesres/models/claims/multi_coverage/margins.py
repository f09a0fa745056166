"""The copula's margins: regressions that turn times and amounts into normal scores and back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from bayesres.arrays import Flags, Floats, Ints, Tensor
from bayesres.distributions import gb2, ops
from bayesres.distributions.gamma_table import quantile_at_score
from bayesres.distributions.orthant import log_normal_density
from bayesres.modelling.priors import Priors
from bayesres.models.claims.delays import Delay
from bayesres.models.claims.formulas import Design
from bayesres.models.claims.history import Rows
from bayesres.models.claims.posterior import Data, Parameter, Values
from bayesres.models.claims.sizes import SIZES

AmountFamily = Literal["gamma", "gb2", "lognormal"]

#: Normal scores stop here, just before the tail's probability underflows.
FARTHEST = 36.0
_SMALLEST = float(special.ndtr(-FARTHEST))
_GRID = 64
_erfcinv = ops.either("erfcinv", special.erfcinv)
_gammainc = ops.either("gammainc", special.gammainc)
_gammaincc = ops.either("gammaincc", special.gammaincc)
_betainc = ops.either("betainc", special.betainc)


def own(name: str, joint: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """One margin's parameters or columns, without its name before them."""
    prefix = f"{name}_"
    return {key.removeprefix(prefix): x for key, x in joint.items() if key.startswith(prefix)}


def _ndtri(chance: Tensor) -> Tensor:
    if not ops.symbolic(chance):
        return special.ndtri(np.maximum(chance, _SMALLEST))
    return -np.sqrt(2) * _erfcinv(2 * chance.clip(_SMALLEST, 1 - 1e-12))


def _score(below: Callable[..., Tensor], above: Callable[..., Tensor], *given: Tensor) -> Tensor:
    """The normal score from whichever tail keeps its digits."""
    chance = below(*given)
    far = chance > 0.999
    if ops.symbolic(chance):
        return ops.where(far, -_ndtri(above(*given)), _ndtri(chance))
    score = _ndtri(chance)
    score[far] = -_ndtri(above(*(np.broadcast_to(x, far.shape)[far] for x in given)))
    return score


@dataclass(frozen=True)
class Family(ABC):
    """A law with a location. Covariates may also act on the first of its ``roles``."""

    @property
    @abstractmethod
    def roles(self) -> tuple[str, ...]:
        """Its shapes."""

    @abstractmethod
    def scored(
        self, predictor: Tensor, shapes: Values, data: Mapping[str, Tensor]
    ) -> tuple[Tensor, Tensor]:
        """Each observation's normal score and log density."""

    @abstractmethod
    def inverse(self, score: Floats, predictor: Floats, shapes: Values) -> Floats:
        """The value that has each normal score."""

    def regressed(self, values: Values, data: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The scores and log densities under the regression's parameters."""
        predictor, shapes = values["level"], {role: values[role] for role in self.roles}
        if "effects" in values:
            predictor = predictor + values["effects"] @ data["effects"].T
        if "shape_effects" in values:
            factor = ops.exp(values["shape_effects"] @ data["shape_effects"].T)
            shapes[self.roles[0]] = shapes[self.roles[0]] * factor
        return self.scored(predictor, shapes, data)


@dataclass(frozen=True)
class Time(Family):
    """An accelerated failure time that lies between ``before`` and ``after``.

    It is scored at the middle of that chance. The two are equal for an open claim's time so far.
    """

    law: Delay

    @property
    def roles(self) -> tuple[str, ...]:
        return self.law.roles

    def scored(
        self, predictor: Tensor, shapes: Values, data: Mapping[str, Tensor]
    ) -> tuple[Tensor, Tensor]:
        before, after = (self.law.hazard(data[x], predictor, shapes) for x in ("before", "after"))
        within = ops.maximum(-ops.expm1(before - after), 1e-300)
        hazard = before - ops.log1p(-within / 2)
        score = _score(lambda x: -ops.expm1(-x), lambda x: ops.exp(-x), hazard)
        return score, ops.log(within) - before

    def inverse(self, score: Floats, predictor: Floats, shapes: Values) -> Floats:
        return self.law.time(-special.log_ndtr(-score), predictor, shapes)


@dataclass(frozen=True)
class Amount(Family):
    """A positive amount, by one of the laws of sizes."""

    name: AmountFamily

    @property
    def roles(self) -> tuple[str, ...]:
        return SIZES[self.name].roles

    def scored(
        self, predictor: Tensor, shapes: Values, data: Mapping[str, Tensor]
    ) -> tuple[Tensor, Tensor]:
        density = SIZES[self.name].log_density(predictor, shapes, data)
        centred = data["log"] - predictor
        alike = not ops.symbolic(centred) and np.shape(shapes[self.roles[0]])[1:] == (1,)
        if alike and centred.shape[1] > 2 * _GRID and self.name != "lognormal":
            return self._interpolated(centred, shapes), density
        return self._exact(centred, shapes), density

    def _interpolated(self, centred: Floats, shapes: Values) -> Floats:
        """Scores by cubic Hermite interpolation for each draw: incomplete functions are slow."""
        low = centred.min(axis=1, keepdims=True)
        step = (centred.max(axis=1, keepdims=True) - low) / (_GRID - 1.001) + 1e-9
        grid = low + step * np.arange(_GRID)
        value = self._exact(grid, shapes)
        density = SIZES[self.name].log_density(0.0, shapes, {"log": grid, "amount": np.exp(grid)})
        slope = step * np.exp(density + grid - log_normal_density(value))
        rise, start, end = np.diff(value), slope[:, :-1], slope[:, 1:]
        place = (centred - low) / step
        cell = place.astype(np.int64)
        within = place - cell
        cell += np.arange(len(cell))[:, None] * (_GRID - 1)
        score = np.zeros(cell.shape)
        for term in (start + end - 2 * rise, 3 * rise - 2 * start - end, start, value[:, :-1]):
            score = score * within + term.take(cell, mode="clip")
        return score

    def _exact(self, centred: Tensor, shapes: Values) -> Tensor:
        if self.name == "lognormal":
            return centred / shapes["sd"]
        if self.name == "gamma":
            shape = shapes["shape"]
            return _score(_gammainc, _gammaincc, shape, shape * ops.exp(centred))
        p, q = shapes["p"], shapes["q"]
        logit = centred * ops.sqrt(1 / p + 1 / q) / shapes["sd"] + ops.log(p / q)
        return _score(_beta_below, lambda p, q, x: _beta_below(q, p, -x), p, q, logit)

    def inverse(self, score: Floats, predictor: Floats, shapes: Values) -> Floats:
        if self.name == "lognormal":
            return np.asarray(np.exp(predictor + shapes["sd"] * score))
        score = np.clip(score, -FARTHEST - 1, FARTHEST + 1)
        if self.name == "gamma":
            return np.asarray(quantile_at_score(shapes["shape"], score) * np.exp(predictor))
        p, q, side = shapes["p"], shapes["q"], np.where(score < 0, 1, -1)
        near, other = np.where(score < 0, [p, q], [q, p])
        logit = side * gb2.logit_beta_quantile(special.ndtr(side * score), near, other)
        centred = (logit - np.log(p / q)) * shapes["sd"] / np.sqrt(1 / p + 1 / q)
        return np.asarray(np.exp(np.minimum(predictor + centred, 300)))


def _beta_below(p: Tensor, q: Tensor, logit: Tensor) -> Tensor:
    if ops.symbolic(p, q, logit):
        return _betainc(p, q, ops.sigmoid(logit))
    return gb2.logit_beta_cdf(logit, p, q)


class Located(NamedTuple):
    """A margin's law for simulated claims, each under its own draw."""

    family: Family
    predictor: Floats
    shapes: Values

    def scored(self, data: Data) -> tuple[Floats, Floats]:
        """The normal score and log density of one value for each claim."""
        return self.family.scored(self.predictor, self.shapes, data)

    def inverse(self, score: Floats, at: Any = slice(None)) -> Floats:
        """The values at those normal scores, for some of the claims."""
        shapes = {role: x[at] for role, x in self.shapes.items()}
        return self.family.inverse(score, self.predictor[at], shapes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Margin:
    """One variable of the copula, with the claims that tell of it.

    Attributes
    ----------
    name, kind
        Parameters have the roles ``{name}_{role}``, and take the priors ``{kind}_{role}``.
    claim, known
        Each observation's claim, and whether it is the value itself or a lower bound.
    unit
        What amounts were divided by.
    """

    name: str
    kind: str
    family: Family
    priors: Priors
    rows: Rows
    claim: Ints
    known: Flags
    observed: Data
    formula: str
    shape_formula: str = ""
    unit: float = 1.0

    @cached_property
    def designs(self) -> dict[str, Design]:
        """The columns of each formula that has any, by role."""
        formulas = {"effects": self.formula, "shape_effects": self.shape_formula}
        designs = {role: Design(formula, self.rows) for role, formula in formulas.items()}
        return {role: design for role, design in designs.items() if design.labels}

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its parameters, under their roles in the whole copula."""
        labels = {"level": None, **dict.fromkeys(self.family.roles)}
        labels |= {role: tuple(design.labels) for role, design in self.designs.items()}
        return tuple(
            Parameter(f"{self.name}_{role}", self.priors[f"{self.kind}_{role}"], terms)
            for role, terms in labels.items()
        )

    @cached_property
    def columns(self) -> Data:
        """All its data, with a row for each observation."""
        return {**self.observed, **{role: x.matrix(self.rows) for role, x in self.designs.items()}}

    def located(self, values: Values, draw: Ints, rows: Rows) -> Located:
        """Its law for each of those rows, under that row's draw."""
        mine = own(self.name, values)
        sums = {"effects": mine["level"][draw, 0], "shape_effects": np.zeros(len(draw))}
        for role, design in self.designs.items():
            for column, value in design.entries(rows):
                sums[role] += np.where(column < 0, 0.0, mine[role][draw, column] * value)
        shapes = {role: mine[role][draw, 0] for role in self.family.roles}
        shapes[self.family.roles[0]] *= np.exp(sums["shape_effects"])
        return Located(self.family, sums["effects"], shapes)
