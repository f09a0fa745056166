"""Two ways to compile a PyMC model for nutpie.

nutpie's own wraps the gradient in a C callback, so that chains run in parallel. LLVM optimises the
whole graph again for that in every process, which takes several times as long as sampling a
triangle. Small models are therefore called through Python, straight from Numba's cache on disk,
one chain after another.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayesres.arrays import Floats

_POINT = "unconstrained"


@dataclass(frozen=True, eq=False)
class Compiled:
    """A compiled model.

    Attributes
    ----------
    sampled
        What ``nutpie.sample`` takes.
    expand
        Turns nutpie's posterior into the model's variables.
    """

    model: Any
    sampled: Any
    expand: Callable[[xr.Dataset], xr.Dataset]
    parallel: bool

    def with_data(self, data: Mapping[str, NDArray[Any]]) -> Any:
        """Point the model at other data, and return what ``nutpie.sample`` takes."""
        for name, values in data.items():
            self.model[name].set_value(np.array(values, dtype=self.model[name].dtype, order="C"))
        if not self.parallel:
            return self.sampled
        used = {name: x for name, x in data.items() if name in self.sampled.shared_data}
        return self.sampled.with_data(**used)


def for_parallel_chains(model: Any) -> Compiled:
    """Compile with nutpie's own callback."""
    import nutpie

    names = [x.name for x in (*model.free_RVs, *model.deterministics)]
    return Compiled(model, nutpie.compile_pymc_model(model), lambda x: x[names], parallel=True)


def for_a_quick_start(model: Any) -> Compiled:
    """Compile plain PyTensor functions of one flat vector."""
    import pytensor
    import pytensor.tensor as pt
    from nutpie.compiled_pyfunc import from_pyfunc
    from pymc import pytensorf
    from pymc.initial_point import make_initial_point_fn
    from pytensor.graph.replace import clone_replace

    start = make_initial_point_fn(
        model=model, jitter_rvs=set(model.free_RVs), return_transformed=True
    )
    values, example = model.value_vars, start(0)
    ends = np.cumsum([0, *(example[x.name].size for x in values)]).tolist()
    point = pt.vector(_POINT, shape=(ends[-1],), dtype="float64")
    pieces = {
        x: x.type.filter_variable(point[first:last].reshape(example[x.name].shape))
        for x, first, last in zip(values, ends, ends[1:], strict=False)
    }

    def function(outputs: list[Any]) -> Any:
        compiled = pytensorf.compile([point], clone_replace(outputs, pieces), mode="NUMBA")
        compiled.trust_input = True
        return compiled

    logp = pytensorf.rewrite_pregrad(model.logp())
    gradient = pt.concatenate([x.ravel() for x in pytensor.grad(logp, values)])
    variables = [*model.free_RVs, *model.deterministics]
    density, constrain = (
        function([logp, gradient]),
        function(model.replace_rvs_by_values(variables)),
    )

    def flat_start(seed: int) -> Floats:
        drawn = start(seed)
        return np.concatenate([drawn[x.name].ravel() for x in values]).astype(float)

    def density_at(position: Floats, /) -> tuple[float, Floats]:
        try:
            value, slope = density(position)
        except (ArithmeticError, np.linalg.LinAlgError):
            return np.nan, np.zeros_like(position)  # The sampler counts this as a divergence.
        return float(value), slope

    def expand(posterior: xr.Dataset) -> xr.Dataset:
        positions = np.ascontiguousarray(posterior[_POINT].values)
        rows = [constrain(x) for x in positions.reshape(-1, ends[-1])]
        expanded = xr.Dataset(coords={name: posterior[name] for name in ("chain", "draw")})
        for variable, drawn in zip(variables, zip(*rows, strict=True), strict=True):
            shape = np.shape(drawn[0])
            dims = model.named_vars_to_dims.get(variable.name) or [None] * len(shape)
            named = [x or f"{variable.name}_dim_{axis}" for axis, x in enumerate(dims)]
            stacked = np.reshape(drawn, positions.shape[:2] + shape)
            expanded[variable.name] = (("chain", "draw", *named), stacked)
        return expanded

    # Compile now, in this thread, so that an error is raised as itself.
    density_at(flat_start(0))
    sampled = from_pyfunc(
        ends[-1],
        lambda: density_at,
        lambda *seeds: lambda position: {_POINT: position},
        [np.dtype(float)],
        [(ends[-1],)],
        [_POINT],
        make_initial_point_fn=flat_start,
    )
    return Compiled(model, sampled, expand, parallel=False)
