"""The additive terms that a location or a scale is made of.

A term declares its variables once, and evaluates from a mapping of named values. The values are
PyTensor variables in the sampler's graph and NumPy draws (draws first) everywhere else.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesres.arrays import Tensor
from bayesres.distributions import ops
from bayesres.modelling.priors import Prior, Priors
from bayesres.models.triangles.regression.cells import Cells, Design

Values = Mapping[str, Tensor]

_MOST_START_STEPS = 24


@dataclass(frozen=True)
class Term(ABC):
    """One effect, with the default prior of the parameters behind it."""

    name: str
    prior: str

    def priors(self) -> dict[str, str]:
        """Default priors by parameter name."""
        return {self.name: self.prior}

    @abstractmethod
    def declare(self, priors: Priors) -> Values:
        """Add the variables to the current PyMC model; return those that :meth:`at` reads."""

    @abstractmethod
    def at(self, values: Values, cells: Cells) -> Tensor:
        """The effect in each cell."""

    def tail_index(self, priors: Priors, design: Design) -> float:
        """The order from which the exponential of the effect has no moments in future cells."""
        return np.inf


@dataclass(frozen=True)
class Slope(Term):
    """A coefficient times a covariate; by default an intercept."""

    covariate: Callable[[Cells], Tensor] = lambda cells: 1.0

    def declare(self, priors: Priors) -> Values:
        return {self.name: _gently_started(priors[self.name], self.name)}

    def at(self, values: Values, cells: Cells) -> Tensor:
        return values[self.name][..., None] * self.covariate(cells)


@dataclass(frozen=True)
class Factor(Term):
    """An effect for each origin, age or calendar period: the first zero, the rest independent."""

    dim: str

    def declare(self, priors: Priors) -> Values:
        free = _vector(priors[self.name], f"{self.name}_free", f"next_{self.dim}")
        return self._effect(_from_zero(free))

    def at(self, values: Values, cells: Cells) -> Tensor:
        return values[self.name][..., getattr(cells, self.dim)]

    def _effect(self, effect: Tensor) -> Values:
        import pymc as pm

        return {self.name: pm.Deterministic(self.name, effect, dims=self.dim)}

    @property
    def _stem(self) -> str:
        return self.name.removesuffix("_effect")


@dataclass(frozen=True)
class Walk(Factor):
    """A random walk from zero, with a prior on its steps, and optionally one on early steps."""

    early: str | None = None

    def priors(self) -> dict[str, str]:
        early = {} if self.early is None else {f"early_{self._stem}_step": self.early}
        return early | {f"{self._stem}_step": self.prior}

    def declare(self, priors: Priors) -> Values:
        stages = ("next",) if self.early is None else ("early", "late")
        steps = [
            _vector(priors[name], name, f"{stage}_{self.dim}")
            for name, stage in zip(self.priors(), stages, strict=True)
        ]
        return self._effect(_from_zero(*steps).cumsum())

    def tail_index(self, priors: Priors, design: Design) -> float:
        heavy = any(priors[name].law == "student-t" for name in self.priors())
        return 0.0 if heavy and _unseen_steps(design, self.dim) else np.inf


@dataclass(frozen=True)
class LearntWalk(Factor):
    """A random walk with normal steps whose sd is estimated.

    Attributes
    ----------
    centring
        Steps are sampled with sd ``sd ** centring``. Zero suits steps that the data say little
        about, and one suits steps that they pin down. The model is the same.
    around_zero
        Whether the effects average zero, instead of starting from it.
    """

    centring: float = 0.0
    around_zero: bool = False

    def priors(self) -> dict[str, str]:
        return {f"{self._stem}_sd": self.prior}

    def declare(self, priors: Priors) -> Values:
        sd = priors.variable(f"{self._stem}_sd")
        shocks = _normal(f"{self._stem}_shock", sd**self.centring, f"next_{self.dim}")
        walk = _from_zero(shocks).cumsum() * sd ** (1 - self.centring)
        return self._effect(walk - walk.mean() if self.around_zero else walk)

    def tail_index(self, priors: Priors, design: Design) -> float:
        return _walk_tail_index(priors[f"{self._stem}_sd"], _unseen_steps(design, self.dim))


@dataclass(frozen=True)
class SizePower(Slope):
    """Minus a power times the development effect: the smaller an age's payments, the more erratic.

    As a term of the log scale, a power of zero is a constant coefficient of variation, and one
    half is the over-dispersed Poisson's.
    """

    def at(self, values: Values, cells: Cells) -> Tensor:
        return -values[self.name][..., None] * values["development_effect"][..., cells.development]


@dataclass(frozen=True)
class PatternWalk(Term):
    """For each age, a random walk over origins; the walks share one estimated step sd."""

    def declare(self, priors: Priors) -> Values:
        import pymc as pm

        # The large early payments pin their steps down, so those are sampled nearly centred.
        sd, dims = priors.variable(self.name), ("next_origin", "development")
        scale = sd ** np.maximum(0.8 - 0.15 * np.arange(_length("development")), 0)
        shocks = _normal("pattern_step", scale, *dims) / scale
        return {
            self.name: sd,
            "pattern_shock": pm.Deterministic("pattern_shock", shocks, dims=dims),
        }

    def at(self, values: Values, cells: Cells) -> Tensor:
        walks = ops.cumsum(values["pattern_shock"], axis=-2)
        *draws, _, ages = walks.shape
        # One flat index compiles to a plain loop; a pair of indices does not.
        position = ops.maximum(cells.origin - 1, 0) * ages + cells.development
        reached = walks.reshape((*draws, -1))[..., position]
        return values[self.name][..., None] * reached * (cells.origin > 0)

    def tail_index(self, priors: Priors, design: Design) -> float:
        return _walk_tail_index(priors[self.name], int(design.triangle.future.sum(axis=0).max()))


@dataclass(frozen=True)
class PatternChange(Term):
    """How far each age's effect moves after a threshold. Ages not yet seen keep their prior."""

    def declare(self, priors: Priors) -> Values:
        return {self.name: priors.variable(self.name, dims="development")}

    def at(self, values: Values, cells: Cells) -> Tensor:
        return values[self.name][..., cells.development] * cells.later

    def tail_index(self, priors: Priors, design: Design) -> float:
        return 0.0 if priors[self.name].law == "student-t" else np.inf


def priors_of(terms: Iterable[Term]) -> dict[str, str]:
    """The default priors of several terms."""
    return {name: prior for term in terms for name, prior in term.priors().items()}


def declare(terms: Iterable[Term], priors: Priors) -> dict[str, Tensor]:
    """Add several terms to the current PyMC model."""
    return {name: value for term in terms for name, value in term.declare(priors).items()}


def total(terms: Iterable[Term], values: Values, cells: Cells) -> Tensor:
    """The sum of several terms in each cell."""
    return sum((term.at(values, cells) for term in terms), 0.0)


def _length(dim: str) -> int:
    import pymc as pm

    return len(pm.modelcontext(None).coords[dim])


def _vector(prior: Prior, name: str, dim: str) -> Tensor:
    # A triangle may be too small to have any such step, and the sampler takes no empty variable.
    if not (length := _length(dim)):
        return np.zeros(0)
    # A long walk that starts at its mean step in every period ends beyond what floats can hold.
    shrunk = length > _MOST_START_STEPS and prior.distribution.support()[0] < 0
    start = np.full(length, prior.distribution.median() * _MOST_START_STEPS / length)
    return _gently_started(prior, name, dims=dim, initval=start if shrunk else None)


def _gently_started(prior: Prior, name: str, **options: Any) -> Tensor:
    """A variable that is sampled in tenths, which leaves its distribution as it is.

    Samplers start up to one unit from the prior's centre. Added up along a walk or a trend, whole
    units put the amounts so far into a light tail that a chain never finds its way back.
    """
    from pymc.logprob.transforms import ScaleTransform

    return prior.variable(name, transform=ScaleTransform(lambda *_: 10.0), **options)


def _normal(name: str, sd: Tensor, *dims: str) -> Tensor:
    import pymc as pm

    return pm.Normal(name, 0.0, sd, dims=dims) if _length(dims[0]) else np.zeros(0)


def _from_zero(*parts: Tensor) -> Tensor:
    import pytensor.tensor as pt

    return pt.concatenate([np.zeros(1), *parts])


def _unseen_steps(design: Design, dim: str) -> int:
    """The furthest that a future cell lies from any payment, along one dimension."""
    seen = np.unique(getattr(design.cells(design.paying), dim))
    wanted = np.unique(getattr(design.cells(design.triangle.future), dim))
    return int(np.abs(wanted[:, None] - seen).min(axis=1).max(initial=0))


def _walk_tail_index(sd: Prior, steps: int) -> float:
    # E exp(k walk) = E exp(k^2 steps sd^2 / 2), which only a bounded or normal tail of sd survives.
    if not steps or np.isfinite(sd.distribution.support()[1]):
        return np.inf
    return float(1 / (sd.parameters[0] * np.sqrt(steps))) if sd.law == "half-normal" else 0.0
