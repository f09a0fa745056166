"""The PyTensor node that runs a kernel. Importing this module loads PyTensor."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesres.arrays import Tensor

_DATA = ("value", "seen", "loading", "gap")


@cache
def _compiled(kernel: Callable[..., Any]) -> Any:
    # One signature serves every array layout, so a kernel is compiled once for an installation.
    kinds = [(numba.float64, axes) for axes in (1, 2, 2, 2, 1)] + [(numba.int64, 1)]
    signature = tuple(numba.types.Array(*kind, "A", readonly=True) for kind in kinds)
    return numba.njit(signature, cache=True, error_model="numpy")(kernel)


class _Kernel(Op):  # type: ignore[misc]
    """From one vector of parameters, the data and the settings to the value and its gradients."""

    __props__ = ("kernel",)

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self.kernel = kernel

    def __str__(self) -> str:
        # The default holds the function's address, which would change the graph's cache key.
        return f"ChainKernel{{{self.kernel.__name__}}}"

    def make_node(self, *inputs: Tensor) -> Any:
        return Apply(self, inputs, [pt.dscalar(), inputs[0].type(), inputs[1].type()])

    def perform(self, node: Any, inputs: list[Any], outputs: list[list[Any]]) -> None:
        for output, found in zip(outputs, _compiled(self.kernel)(*inputs), strict=True):
            output[0] = np.asarray(found)

    def infer_shape(self, *context: Any) -> list[Any]:
        return [(), *context[-1][:2]]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], seeds: list[Tensor]) -> Any:
        gradients = [grad_not_implemented(self, place, x) for place, x in enumerate(inputs)]
        if all(isinstance(seed.type, DisconnectedType) for seed in seeds[1:]):
            gradients[:2] = seeds[0] * outputs[1], seeds[0] * outputs[2]
        return gradients

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


def _for_numba(op: _Kernel, node: Any = None, **_: Any) -> tuple[Any, str]:
    kernel = _compiled(op.kernel)

    def run(parameters: Any, value: Any, seen: Any, loading: Any, gap: Any, settings: Any) -> Any:
        total, gradient, d_value = kernel(parameters, value, seen, loading, gap, settings)
        return np.array(total), gradient, d_value

    # PyTensor keeps compiled graphs on disk under this key, which must change with the code.
    source = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    return numba_njit(run), hashlib.sha256(source + op.kernel.__name__.encode()).hexdigest()


register_funcify_and_cache_key(_Kernel)(_for_numba)


def log_likelihood(
    kernel: Callable[..., Any],
    parameters: Sequence[Tensor],
    data: Mapping[str, Tensor],
    settings: Sequence[int],
) -> Tensor:
    """A kernel's value at the parameters, which it reads one after another."""
    joined = pt.concatenate([pt.as_tensor(x).ravel() for x in parameters])
    arrays = [pt.as_tensor(data[name]) for name in _DATA]
    return _Kernel(kernel)(joined, *arrays, pt.constant(np.array(settings, dtype=np.int64)))[0]
