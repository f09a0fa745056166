"""Orthant probabilities inside a PyTensor graph."""

from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesres.distributions.orthant import log_orthant, log_orthant_gradient


def _inputs(bounds: Any, correlation: Any) -> list[Any]:
    return [pt.as_tensor_variable(x).astype("float64") for x in (bounds, correlation)]


class _Slopes(Op):  # type: ignore[misc]
    __props__ = ()

    def make_node(self, bounds: Any, correlation: Any) -> Any:
        return Apply(self, _inputs(bounds, correlation), [pt.dmatrix(), pt.dtensor3()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = log_orthant_gradient(*inputs)


class LogOrthant(Op):  # type: ignore[misc]
    """:func:`log_orthant` of row x coordinate bounds, with its gradient in closed form."""

    __props__ = ()

    def make_node(self, bounds: Any, correlation: Any) -> Any:
        """One log probability for each row."""
        return Apply(self, _inputs(bounds, correlation), [pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        """Evaluate it in NumPy."""
        outputs[0][0] = log_orthant(*inputs)

    def pullback(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        """Carry the slopes of the rows back to the bounds and the correlations."""
        by_bound, by_pair = _Slopes()(*inputs)
        return [slopes[0][:, None] * by_bound, (slopes[0][:, None, None] * by_pair).sum(axis=0)]

    L_op = pullback  # Its name before PyTensor 3.
