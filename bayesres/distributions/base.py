"""What the distributions share: a way into PyMC."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bayesres.arrays import Floats, Tensor

Size = int | tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class Distribution(ABC):
    """A univariate distribution whose parameters are numbers, arrays or PyTensor variables.

    ``logpdf`` takes all three. CDFs, quantiles and draws are numeric.
    """

    @abstractmethod
    def logpdf(self, value: Tensor) -> Tensor:
        """The log density."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Random draws; by default one for each element of the broadcast parameters."""

    def transform(self) -> Any:
        """The PyMC transform that maps the support to the real line, for a latent variable."""
        from pymc.distributions import transforms

        return transforms.log

    def typical(self) -> Tensor:
        """A point inside the support, where a sampler can start."""
        return 1.0

    @property
    def parameters(self) -> list[Tensor]:
        """The parameters in the order the constructor takes them."""
        return [getattr(self, field.name) for field in fields(self)]

    def shape(self, size: Size = None) -> tuple[int, ...]:
        """The shape of ``draw(rng, size)``."""
        shapes = [np.shape(parameter) for parameter in self.parameters]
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


def log_gamma_draws(rng: np.random.Generator, shape: Tensor, size: tuple[int, ...]) -> Floats:
    """Logs of gamma draws, which stay finite for shapes so small that the draws underflow."""
    return np.asarray(
        np.log(rng.gamma(shape + 1.0, size=size)) - rng.exponential(size=size) / shape
    )
