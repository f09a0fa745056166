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
from bayesres.inference.function_cache import cached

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

    # The data are arguments, since a stored function would keep its own copy of shared ones.
    data = list(model.data_vars)
    pieces |= {x: x.type(x.name) for x in data}
    inputs = [point, *(pieces[x] for x in data)]
    variables = [*model.free_RVs, *model.deterministics]
    graph = [model.logp(), *model.replace_rvs_by_values(variables)]

    def function(outputs: list[Any], mode: Any = "NUMBA") -> Any:
        outputs = _with_plain_digamma(clone_replace(outputs, pieces))
        return pytensorf.compile(inputs, outputs, mode=mode, on_unused_input="ignore")

    def build() -> tuple[Any, Any]:
        logp = pytensorf.rewrite_pregrad(graph[0])
        gradient = pt.concatenate([x.ravel() for x in pytensor.grad(logp, values)])
        return function([logp, gradient]), function(graph[1:])

    def given() -> list[Any]:
        return [x.get_value(borrow=True) for x in data]

    def agrees(stored: tuple[Any, Any]) -> bool:
        plain = function(graph[:1], pytensor.Mode("py", None))(at := flat_start(0), *given())
        return bool(np.isclose(plain[0], stored[0](at, *given())[0], rtol=1e-9))

    def flat_start(seed: int) -> Floats:
        drawn = start(seed)
        return np.concatenate([drawn[x.name].ravel() for x in values]).astype(float)

    density, constrain = cached(graph, build, agrees)
    density.trust_input = constrain.trust_input = True

    def chain_density() -> Callable[[Floats], tuple[float, Floats]]:
        arrays = given()

        def density_at(position: Floats, /) -> tuple[float, Floats]:
            try:
                value, slope = density(position, *arrays)
            except (ArithmeticError, np.linalg.LinAlgError):
                return np.nan, np.zeros_like(position)  # The sampler counts this as a divergence.
            return float(value), slope

        return density_at

    def expand(posterior: xr.Dataset) -> xr.Dataset:
        positions = np.ascontiguousarray(posterior[_POINT].values)
        arrays = given()
        rows = [constrain(x, *arrays) for x in positions.reshape(-1, ends[-1])]
        expanded = xr.Dataset(coords={name: posterior[name] for name in ("chain", "draw")})
        for variable, drawn in zip(variables, zip(*rows, strict=True), strict=True):
            shape = np.shape(drawn[0])
            dims = model.named_vars_to_dims.get(variable.name) or [None] * len(shape)
            named = [x or f"{variable.name}_dim_{axis}" for axis, x in enumerate(dims)]
            stacked = np.reshape(drawn, positions.shape[:2] + shape)
            expanded[variable.name] = (("chain", "draw", *named), stacked)
        return expanded

    # Compile now, in this thread, so that an error is raised as itself.
    chain_density()(flat_start(0))
    sampled = from_pyfunc(
        ends[-1],
        chain_density,
        lambda *seeds: lambda position: {_POINT: position},
        [np.dtype(float)],
        [(ends[-1],)],
        [_POINT],
        make_initial_point_fn=flat_start,
    )
    return Compiled(model, sampled, expand, parallel=False)


def _with_plain_digamma(outputs: list[Any]) -> list[Any]:
    """Put a series in place of SciPy's digamma, which keeps a whole graph out of Numba's cache."""
    import pytensor.scalar as ps
    import pytensor.tensor as pt
    from pytensor.graph.rewriting.basic import in2out, node_rewriter
    from pytensor.graph.rewriting.utils import rewrite_graph
    from pytensor.tensor.elemwise import Elemwise

    x = ps.float64("x")
    digamma = Elemwise(ps.Composite([x], [plain_digamma(x, ps.log)]))

    def replaced(_: Any, node: Any) -> list[Any]:
        return [digamma(node.inputs[0].astype("float64")).astype(node.outputs[0].dtype)]

    rewriter = in2out(node_rewriter([pt.psi])(replaced))
    return list(rewrite_graph(outputs, include=(), custom_rewrite=rewriter))


def plain_digamma(x: Any, log: Callable[[Any], Any]) -> Any:
    """The digamma function of a positive number, to eight digits: ample for a gradient."""
    far = x + 4.0
    square = 1.0 / (far * far)
    series = square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    return log(far) - 0.5 / far - series - sum(1.0 / (x + step) for step in range(4))
