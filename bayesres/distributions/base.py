"""What the distributions share: their parameters as a tree, and a way into PyMC."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops

Size = int | tuple[int, ...] | None
REAL = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Distribution(ABC):
    """A distribution whose parameters are numbers, arrays or PyTensor variables.

    ``logpdf`` takes all three. Quantiles and draws are numeric. A parameter may also be another
    distribution, or a tuple or dictionary of parameters.
    """

    #: The least and the greatest value.
    support: ClassVar[tuple[float, float]] = (0.0, np.inf)

    @abstractmethod
    def logpdf(self, value: Tensor) -> Tensor:
        """The log density."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Random draws; by default one for each element of the broadcast parameters."""

    def transform(self) -> Any:
        """The PyMC transform that maps the support to the real line, for a latent variable."""
        from pymc.distributions import transforms

        low, high = self.support
        return transforms.logodds if high == 1 else transforms.log if low == 0 else None

    def typical(self) -> Tensor:
        """A point inside the support, where a sampler can start."""
        return 1.0

    @property
    def parameters(self) -> list[Tensor]:
        """The parameters in the order the constructor takes them."""
        return [getattr(self, field.name) for field in fields(self)]

    def leaves(self) -> Iterator[Tensor]:
        """Every array and variable among the parameters, however deeply nested."""
        return _leaves(self.parameters)

    def mapped(self, function: Callable[[Tensor], Tensor]) -> Self:
        """The same law with a function applied to each of :meth:`leaves`, in their order."""
        changes = {x.name: _mapped(getattr(self, x.name), function) for x in fields(self)}
        return replace(self, **changes)

    def take(self, index: Tensor) -> Self:
        """The distributions at these positions along the parameters' last axis."""
        changes = {x.name: _taken(getattr(self, x.name), index) for x in fields(self)}
        return replace(self, **changes)

    def shape(self, size: Size = None) -> tuple[int, ...]:
        """The shape of ``draw(rng, size)``."""
        shapes = [
            x.shape() if isinstance(x, Distribution) else np.shape(x) for x in self.parameters
        ]
        return np.broadcast_shapes(*shapes, () if size is None else size)

    def variable(self, name: str, **options: Any) -> Tensor:
        """Add a variable with this distribution to the current PyMC model.

        ``options`` are PyMC's own, such as ``observed`` and ``dims``.
        """
        import pymc as pm
        import pytensor.tensor as pt

        cls: Any = type(self)

        def random(*given: Any, rng: np.random.Generator, size: Size) -> Floats:
            return np.asarray(cls(*given).draw(rng, size))

        if "observed" not in options:
            options.setdefault("default_transform", self.transform())
        return pm.CustomDist(
            name,
            *(pt.as_tensor(parameter).astype("float64") for parameter in self.parameters),
            logp=lambda value, *given: cls(*given).logpdf(value),
            random=random,
            support_point=lambda rv, size, *given: pt.full_like(rv, cls(*given).typical()),
            class_name=cls.__name__,
            **options,
        )


def take(values: Tensor, index: Tensor) -> Tensor:
    """Index the last axis, unless the values are the same all along it."""
    if ops.symbolic(values):
        constant = values.ndim == 0 or values.type.shape[-1] == 1
    else:
        constant = np.ndim(values) == 0 or values.shape[-1] == 1
    return values if constant else ops.gather(values, index)


def _taken(value: Any, index: Tensor) -> Any:
    return value.take(index) if isinstance(value, Distribution) else take(value, index)


def _leaves(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Distribution):
        yield from value.leaves()
    elif isinstance(value, tuple | list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item)
    elif isinstance(value, np.ndarray) or ops.symbolic(value):
        yield value


def _mapped(value: Any, function: Callable[[Tensor], Tensor]) -> Any:
    if isinstance(value, Distribution):
        return value.mapped(function)
    if isinstance(value, dict):
        return {name: _mapped(item, function) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return getattr(value, "_make", type(value))(_mapped(item, function) for item in value)
    return function(value) if isinstance(value, np.ndarray) or ops.symbolic(value) else value


def log_gamma_draws(rng: np.random.Generator, shape: Tensor, size: tuple[int, ...]) -> Floats:
    """Logs of gamma draws, which stay finite for shapes so small that the draws underflow."""
    return np.asarray(
        np.log(rng.gamma(shape + 1.0, size=size)) - rng.exponential(size=size) / shape
    )
