"""Compiling a PyMC model for nutpie.

nutpie's own compiler wraps the gradient in a C callback, for which LLVM optimises the whole graph
again in every process. That takes several times as long as sampling a triangle. Here the gradient
is called through Python, straight from Numba's cache on disk, one chain after another.
"""

from typing import Any

import numpy as np
import xarray as xr

from bayesres.arrays import Floats
from bayesres.inference.function_cache import cached
from bayesres.samplers.nuts import shrunk_start


class Compiled:
    """A model's log density, gradient and variables, as functions of one flat vector."""

    def __init__(self, model: Any) -> None:
        import pytensor
        import pytensor.tensor as pt
        from pymc import pytensorf
        from pymc.initial_point import make_initial_point_fn
        from pytensor.graph.replace import clone_replace

        self.model, self._variables = model, [*model.free_RVs, *model.deterministics]
        self.free = [x.name for x in model.free_RVs]
        self._start = make_initial_point_fn(
            model=model, jitter_rvs=set(model.free_RVs), return_transformed=True
        )
        values, example = model.value_vars, self._start(0)
        ends = np.cumsum([0, *(example[x.name].size for x in values)]).tolist()
        self.size: int = ends[-1]
        #: The variable behind each entry of the vector.
        self.names = np.repeat([model.values_to_rvs[x].name for x in values], np.diff(ends))
        point = pt.vector("unconstrained", shape=(self.size,), dtype="float64")
        pieces = {
            x: x.type.filter_variable(point[first:last].reshape(example[x.name].shape))
            for x, first, last in zip(values, ends, ends[1:], strict=False)
        }
        # The data are arguments, since a stored function would keep its own copy of shared ones.
        pieces |= {x: x.type(x.name) for x in model.data_vars}
        inputs = [point, *(pieces[x] for x in model.data_vars)]
        graph = [model.logp(), *model.replace_rvs_by_values(self._variables)]
        self._data = [np.array(x.get_value(borrow=True), order="C") for x in model.data_vars]

        def function(outputs: list[Any], mode: Any = "NUMBA") -> Any:
            outputs = _with_plain_digamma(clone_replace(outputs, pieces))
            return pytensorf.compile(inputs, outputs, mode=mode, on_unused_input="ignore")

        def build() -> tuple[Any, Any]:
            logp = pytensorf.rewrite_pregrad(graph[0])
            gradient = pt.concatenate([x.ravel() for x in pytensor.grad(logp, values)])
            return function([logp, gradient]), function(graph[1:])

        def agrees(stored: tuple[Any, Any]) -> bool:
            given = self.start(0), *self._data
            expected = function(graph, pytensor.Mode("py", None))(*given)
            found = [stored[0](*given)[0], *stored[1](*given)]
            pairs = zip(expected, found, strict=True)
            return all(np.allclose(*pair, rtol=1e-9, atol=1e-12) for pair in pairs)

        self._density, self._constrain = cached(graph, build, agrees)
        self._density.trust_input = self._constrain.trust_input = True
        # Compile now, in this thread, so that an error is raised as itself.
        self.density(self.start(0))

    def start(self, seed: int) -> Floats:
        """A jittered starting point."""
        drawn = self._start(seed)
        return np.concatenate([drawn[x.name].ravel() for x in self.model.value_vars]).astype(float)

    def safe_start(self, seed: int) -> Floats:
        """That point, or a nearer one if its density is extremely low."""
        return shrunk_start(self.density, self.start(seed))

    def density(self, position: Floats, /) -> tuple[float, Floats]:
        """The log density and its gradient."""
        try:
            value, gradient = self._density(position, *self._data)
        except (ArithmeticError, np.linalg.LinAlgError):
            return np.nan, np.zeros_like(position)  # The sampler counts this as a divergence.
        return float(value), gradient

    def expand(self, positions: Floats) -> xr.Dataset:
        """The model's variables, from chain x draw x unconstrained parameter."""
        rows = [self._constrain(x, *self._data) for x in positions.reshape(-1, self.size)]
        expanded = xr.Dataset(
            coords={"chain": range(len(positions)), "draw": range(positions.shape[1])}
        )
        for variable, drawn in zip(self._variables, zip(*rows, strict=True), strict=True):
            shape = np.shape(drawn[0])
            dims = self.model.named_vars_to_dims.get(variable.name) or [None] * len(shape)
            named = [x or f"{variable.name}_dim_{axis}" for axis, x in enumerate(dims)]
            stacked = np.reshape(drawn, positions.shape[:2] + shape)
            expanded[variable.name] = (("chain", "draw", *named), stacked)
        return expanded


def _with_plain_digamma(outputs: list[Any]) -> list[Any]:
    """Put a series in place of SciPy's digamma, which keeps a whole graph out of Numba's cache."""
    import pytensor.scalar as ps
    import pytensor.tensor as pt
    from pytensor.graph.rewriting.basic import in2out, node_rewriter
    from pytensor.graph.rewriting.utils import rewrite_graph
    from pytensor.tensor.elemwise import Elemwise

    from bayesres.samplers.tape import plain_digamma

    x = ps.float64("x")
    digamma = Elemwise(ps.Composite([x], [plain_digamma(x, ps.log)]))

    def replaced(_: Any, node: Any) -> list[Any]:
        return [digamma(node.inputs[0].astype("float64")).astype(node.outputs[0].dtype)]

    rewriter = in2out(node_rewriter([pt.psi])(replaced))
    return list(rewrite_graph(outputs, include=(), custom_rewrite=rewriter))
