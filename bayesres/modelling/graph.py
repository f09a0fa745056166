"""A declaration as a PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesres.arrays import Tensor, Values
from bayesres.distributions import ops
from bayesres.modelling.declaration import Context, Coords, Declaration
from bayesres.modelling.table import WEIGHT


def observed_dims(name: str, ndim: int) -> tuple[str, ...]:
    """The dimensions of an observed variable."""
    return (f"{name}_index", *(f"{name}_{axis}" for axis in range(1, ndim)))


def qualified(prefix: str, name: str) -> str:
    """A variable's name in a model that holds several others."""
    return f"{prefix}::{name}" if prefix else name


def add_coords(coords: Coords) -> None:
    """Add dimensions to the current PyMC model. Constant lengths give the compiler fixed shapes."""
    import pymc as pm
    import pytensor.tensor as pt

    model = pm.modelcontext(None)
    for name, labels in coords.items():
        if name not in model.coords:
            model.add_coord(name, labels, length=pt.constant(len(labels), dtype="int64"))


def _ordered() -> Any:
    """PyMC's ordered transform, but for which equal values are a possible start."""
    import pytensor.tensor as pt
    from pymc.distributions.transforms import Ordered

    def forward(self: Any, value: Tensor, *inputs: Tensor) -> Tensor:
        steps = pt.diff(value)
        return pt.concatenate([value[:1], pt.log(pt.where(steps > 0, steps, 1.0))])

    return type("Ordered", (Ordered,), {"forward": forward})()


class Graph(Context):
    """Adds a declaration's variables to the current PyMC model.

    The data are constants. As ``pm.Data`` they would make PyMC's posterior predictive sampling
    draw again, from its prior, any parameter whose distribution depends on them.
    """

    def __init__(
        self,
        declaration: Declaration,
        prefix: str = "",
        observed_prefix: str = "",
        labels: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        super().__init__(declaration)
        self._declaration, self._labels = declaration, labels or {}
        self._prefix, self._observed_prefix = prefix, observed_prefix

    def add(self) -> None:
        """Run the declaration."""
        import pytensor.tensor as pt

        data = {name: pt.constant(x) for name, x in self._declaration.data.items()}
        self._declaration.declare(self, data)

    def observe(self, name: str, law: Any, value: Tensor) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        values = self._declaration.observed_values[name]
        title = qualified(self._observed_prefix, name)
        dims = observed_dims(title, values.ndim)
        coords: dict[str, Any] = dict(zip(dims, map(range, values.shape), strict=True))
        add_coords(coords | ({dims[0]: self._labels[name]} if name in self._labels else {}))

        inputs = [x for x in law.leaves() if ops.symbolic(x)]

        def rebuilt(given: Sequence[Tensor]) -> Any:
            remaining = iter(given)
            return law.mapped(lambda x: next(remaining) if ops.symbolic(x) else x)

        def random(*given: Any, rng: np.random.Generator, size: Any) -> Any:
            with np.errstate(all="ignore"):
                return np.asarray(rebuilt(given).draw(rng, values.shape))

        # Every axis is a core one, because a law's parameters need not broadcast to its values.
        axes = [[f"p{k}_{axis}" for axis in range(x.ndim)] for k, x in enumerate(inputs)]
        signature = ",".join(f"({','.join(own)})" for own in axes)
        pm.CustomDist(
            title,
            *inputs,
            logp=lambda value, *given: rebuilt(given).logpdf(value),
            random=random,
            support_point=lambda *_: pt.as_tensor(values),
            signature=f"{signature}->({','.join(map(str, values.shape))})",
            dtype=values.dtype.name,
            class_name=type(law).__name__,
            observed=values,
            dims=dims,
        )

    def _latent(self, name: str, law: Any, dims: tuple[str, ...], options: Values) -> Tensor:
        add_coords({dim: self.coords[dim] for dim in dims})
        options = dict(options)
        if jitter := options.pop("jitter", None):
            from pymc.logprob.transforms import ScaleTransform

            # PyMC jitters a start by up to one unit of the transformed variable.
            options["transform"] = ScaleTransform(lambda *_: 1 / jitter)
        if not isinstance(self, SamplerGraph):
            options.pop("initval", None)  # pm.do and compute_log_likelihood refuse it.
        if options.pop("ordered", False):
            options["transform"] = _ordered()
        return law.variable(qualified(self._prefix, name), dims=dims or None, **options)

    def _deterministic(self, name: str, value: Tensor, dims: tuple[str, ...]) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        add_coords({dim: self.coords[dim] for dim in dims})
        return pm.Deterministic(
            qualified(self._prefix, name), pt.as_tensor(value), dims=dims or None
        )

    def _empty(self, shape: tuple[int, ...]) -> Tensor:
        return np.zeros(shape)


class SamplerGraph(Graph):
    """The graph that NUTS compiles: data that can be replaced, and rows that may have weights."""

    def add(self) -> None:
        import pymc as pm

        self._data = {
            name: pm.Data(f"data_{name}", x) for name, x in self._declaration.data.items()
        }
        self._declaration.declare(self, self._data)

    def observe(self, name: str, law: Any, value: Tensor) -> None:
        import pymc as pm

        pm.Potential(name, (law.logpdf(value) * self._data.get(WEIGHT, 1.0)).sum())
