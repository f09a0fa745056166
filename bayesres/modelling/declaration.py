"""A model's declaration, and its evaluation on NumPy arrays.

A declaration is a function ``declare(m, data)`` that states priors and observed variables through
a :class:`Context`. Run with one context it builds a PyMC model; run with another it gives log
densities for many draws at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesres.arrays import Data, Draws, Floats, Tensor, Values
from bayesres.modelling.priors import Prior
from bayesres.modelling.table import WEIGHT, Table

Dims = str | tuple[str, ...]
Coords = Mapping[str, Sequence[Any]]


class Context(ABC):
    """What a declaration states its variables through.

    The values it returns are PyTensor variables, or NumPy arrays with a first axis of draws. A
    scalar then has the shape ``(draws, 1)``, so that it broadcasts along the observations. Index
    and reduce on the last axes, and use :mod:`bayesres.distributions.ops` for functions.
    """

    def __init__(self, declaration: "Declaration") -> None:
        self._priors, self.coords = declaration.priors, declaration.coords

    def prior(self, name: str, dims: Dims = (), key: str | None = None, **options: Any) -> Tensor:
        """A parameter with the prior called ``key``, or by default ``name``, which users can set.

        ``jitter`` is how far from its typical value NUTS may start it, by default one unit, and
        ``ordered=True`` keeps a vector rising. Other ``options``, such as ``initval``, go to PyMC.
        """
        return self.latent(name, self._priors[key or name], dims, **options)

    def latent(self, name: str, law: Any, dims: Dims = (), **options: Any) -> Tensor:
        """A parameter with that distribution, which may depend on other parameters.

        A dimension of length zero gives an empty array, and no parameter.
        """
        dims = _tuple(dims)
        if 0 in (shape := self.shape(dims)):
            return self._empty(shape)
        return self._latent(name, law, dims, options)

    def shape(self, dims: Dims) -> tuple[int, ...]:
        """The lengths of those dimensions."""
        return tuple(len(self.coords[dim]) for dim in _tuple(dims))

    def deterministic(self, name: str, value: Tensor, dims: Dims = ()) -> Tensor:
        """A function of parameters that the posterior records."""
        return self._deterministic(name, value, _tuple(dims))

    @abstractmethod
    def observe(self, name: str, law: Any, value: Tensor) -> None:
        """An observed variable, whose first axis runs over the observations.

        ``law.logpdf(value)`` gives one log density for each observation, and
        ``law.draw(rng, value.shape)`` replicates them.
        """

    @abstractmethod
    def _latent(self, name: str, law: Any, dims: tuple[str, ...], options: Values) -> Tensor: ...

    @abstractmethod
    def _deterministic(self, name: str, value: Tensor, dims: tuple[str, ...]) -> Tensor: ...

    @abstractmethod
    def _empty(self, shape: tuple[int, ...]) -> Tensor: ...


class Site(NamedTuple):
    """A variable in one evaluation. A deterministic one has no law."""

    law: Any
    value: Floats
    dims: tuple[str, ...] = ()


class Evaluation(Context):
    """A declaration run on draws, or without them at each law's typical value.

    A deterministic variable that the draws hold is taken from them.
    """

    def __init__(self, declaration: "Declaration", draws: Draws | None, data: Data) -> None:
        super().__init__(declaration)
        self._draws, self._weight = draws, data.get(WEIGHT)
        self._size = len(next(iter(draws.values()))) if draws else 1
        self.latents: dict[str, Site] = {}
        self.deterministics: dict[str, Site] = {}
        self.observed: dict[str, Site] = {}
        declaration.declare(self, data)

    def observe(self, name: str, law: Any, value: Tensor) -> None:
        self.observed[name] = Site(law, value)

    def log_likelihood(self) -> Floats:
        """Each draw's log-likelihood."""
        total = np.zeros(self._size)
        for law, value, _ in self.observed.values():
            terms = law.logpdf(value)
            total += terms.sum(axis=-1) if self._weight is None else terms @ self._weight
        return total

    def log_prior(self) -> Floats:
        """Each draw's log prior density."""
        total = np.zeros(self._size)
        for law, value, _ in self.latents.values():
            total += law.logpdf(value).reshape(self._size, -1).sum(axis=1)
        return total

    def _latent(self, name: str, law: Any, dims: tuple[str, ...], options: Values) -> Tensor:
        shape = (self._size, *(self.shape(dims) or (1,)))
        if self._draws is None:
            value = np.broadcast_to(law.typical(), shape) * 1.0
        else:
            value = self._draws[name].reshape(shape)
        self.latents[name] = Site(law, value, dims)
        return value

    def _deterministic(self, name: str, value: Tensor, dims: tuple[str, ...]) -> Tensor:
        shape = (self._size, *(self.shape(dims) or (1,)))
        if self._draws and name in self._draws:
            value = self._draws[name].reshape(shape)
        self.deterministics[name] = Site(None, np.broadcast_to(value, shape), dims)
        return self.deterministics[name].value

    def _empty(self, shape: tuple[int, ...]) -> Tensor:
        return np.zeros((self._size, *shape))


@dataclass(frozen=True, eq=False)
class Declaration:
    """A declaration with its data, its named priors and the labels of its dimensions."""

    name: str
    declare: Callable[[Context, Values], None]
    data: Data
    priors: Mapping[str, Prior] = field(default_factory=dict)
    coords: Coords = field(default_factory=dict)

    def at(self, draws: Draws | None, data: Data | None = None) -> Evaluation:
        """Its variables under those draws, on its own data or on other."""
        with np.errstate(all="ignore"):
            return Evaluation(self, draws, self.data if data is None else data)

    @cached_property
    def _one_row(self) -> Data:
        return self.data.take(slice(1)) if isinstance(self.data, Table) else self.data

    @cached_property
    def sites(self) -> Evaluation:
        """Its parameters and deterministic variables, at their typical values."""
        return self.at(None, self._one_row)

    @cached_property
    def observed_values(self) -> Data:
        """The values of each observed variable."""
        return {name: np.asarray(x.value) for name, x in self.at(None).observed.items()}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each variable of the posterior."""
        return {
            name: x.dims for name, x in (self.sites.latents | self.sites.deterministics).items()
        }

    def completed(self, draws: Draws) -> dict[str, Floats]:
        """Draws of the parameters, with the deterministic variables added."""
        missing = self.sites.deterministics.keys() - draws.keys()
        sites = self.at(draws, self._one_row).deterministics if missing else {}
        added = {name: x.value if x.dims else x.value[:, 0] for name, x in sites.items()}
        return {name: np.ascontiguousarray(x) for name, x in {**draws, **added}.items()}


def _tuple(dims: Dims) -> tuple[str, ...]:
    return (dims,) if isinstance(dims, str) else tuple(dims)
