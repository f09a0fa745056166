"""Triangular algebra and its derivatives, in plain loops, which Numba compiles quickly.

Here and in the kernels, ``d_x`` is the derivative of the log-likelihood with respect to ``x``.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from bayesres.arrays import Floats

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a helper, with NumPy's infinities in place of errors."""
    made: _Function = numba.njit(error_model="numpy")(function)
    return made


@compiled
def factorise(matrix: Floats) -> None:
    """Replace a matrix's lower triangle by its Cholesky factor."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            matrix[row, column] = np.sqrt(rest) if row == column else rest / matrix[column, column]


@compiled
def factorise_back(root: Floats, d_root: Floats) -> None:
    """Turn the derivatives for a Cholesky factor into those for its matrix's lower triangle."""
    for row in range(len(root) - 1, -1, -1):
        for column in range(row, -1, -1):
            d_rest = d_root[row, column] / root[column, column]
            if row == column:
                d_rest /= 2
            else:
                d_root[column, column] -= d_rest * root[row, column]
            d_root[row, column] = d_rest
            for inner in range(column):
                d_root[row, inner] -= d_rest * root[column, inner]
                d_root[column, inner] -= d_rest * root[row, inner]


@compiled
def whiten(root: Floats, band: int, values: Floats, count: int) -> float:
    """Replace the leading values by their innovations, and return the log Jacobian.

    ``root`` has no entries further than ``band`` below its diagonal.
    """
    log_jacobian = 0.0
    for row in range(count):
        for column in range(max(row - band, 0), row):
            values[row] -= root[row, column] * values[column]
        values[row] /= root[row, row]
        log_jacobian -= np.log(root[row, row])
    return log_jacobian


@compiled
def whiten_back(
    root: Floats, band: int, innovations: Floats, count: int, d_values: Floats, d_root: Floats
) -> None:
    """Turn the innovations' derivatives into the values', and add those for the root."""
    for row in range(count - 1, -1, -1):
        d_values[row] /= root[row, row]
        d_root[row, row] -= d_values[row] * innovations[row] + 1 / root[row, row]
        for column in range(max(row - band, 0), row):
            d_values[column] -= d_values[row] * root[row, column]
            d_root[row, column] -= d_values[row] * innovations[column]
