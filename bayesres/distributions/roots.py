"""A numeric root-finder as a node of a PyTensor graph. Importing this module loads PyTensor."""

from collections.abc import Callable
from typing import Any

import numba
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from bayesres.arrays import Floats, Tensor


class _Solve(Op):  # type: ignore[misc]
    __props__ = ("solver",)

    def __init__(self, solver: Callable[..., Floats]) -> None:
        self.solver = solver

    def make_node(self, *vectors: Tensor) -> Any:
        return Apply(self, vectors, [vectors[0].type()])

    def perform(self, node: Any, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.solver(*inputs)

    def infer_shape(self, *context: Any) -> list[Any]:
        return [context[-1][0]]


def _compiled(op: _Solve, **_: Any) -> Any:
    return numba.njit(op.solver, error_model="numpy")


numba_funcify.register(_Solve, _compiled)


def solved(solver: Callable[..., Floats], *arguments: Tensor) -> Tensor:
    """Apply an elementwise solver that Numba can compile. Its result has no gradient.

    Unrolling the iteration in the graph instead takes minutes to compile.
    """
    arrays = pt.broadcast_arrays(*(pt.as_tensor(x).astype("float64") for x in arguments))
    root = _Solve(solver)(*(disconnected_grad(array).ravel() for array in arrays))
    return disconnected_grad(root.reshape(arrays[0].shape, ndim=arrays[0].ndim))
