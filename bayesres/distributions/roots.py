"""A numeric root-finder as a node of a PyTensor graph. Importing this module loads PyTensor."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesres.arrays import Floats, Tensor

Solver = Callable[..., Floats]
Slopes = Callable[..., Sequence[Tensor]]


class _Solve(Op):  # type: ignore[misc]
    __props__ = ("solver", "slopes")

    def __init__(self, solver: Solver, slopes: Slopes) -> None:
        self.solver, self.slopes = solver, slopes

    def make_node(self, *vectors: Tensor) -> Any:
        return Apply(self, vectors, [pt.dvector()])

    def perform(self, node: Any, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.solver(*inputs)

    def infer_shape(self, *context: Any) -> list[Any]:
        return [context[-1][0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        return [cotangents[0] * slope for slope in self.slopes(outputs[0], *inputs)]

    L_op = pullback  # Its name before PyTensor 3.


def _compiled(op: _Solve, **_: Any) -> Any:
    # An operation without a key would keep the whole graph out of Numba's cache.
    return numba_njit(op.solver), hashlib.sha256(inspect.getsource(op.solver).encode()).hexdigest()


register_funcify_and_cache_key(_Solve)(_compiled)


def solved(solver: Solver, slopes: Slopes, *arguments: Tensor) -> Tensor:
    """Apply an elementwise solver that Numba can compile.

    ``slopes(root, *arguments)`` gives the root's derivative in each argument. Unrolling the
    iteration in the graph instead takes minutes to compile.
    """
    arrays = pt.broadcast_arrays(*(pt.as_tensor(x).astype("float64") for x in arguments))
    root = _Solve(solver, slopes)(*(array.ravel() for array in arrays))
    return root.reshape(arrays[0].shape, ndim=arrays[0].ndim)
