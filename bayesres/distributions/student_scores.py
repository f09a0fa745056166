"""Normal and Student quantiles for NumPy and PyTensor alike."""

import numpy as np
from scipy import special

from bayesres.arrays import Tensor
from bayesres.distributions import ops


def normal_score(level: Tensor) -> Tensor:
    """The standard normal's quantile."""
    if not ops.symbolic(level):
        return special.ndtri(level)
    return -np.sqrt(2) * ops.either("erfcinv", special.erfcinv)(2 * level)


def student_score(level: Tensor, freedom: Tensor) -> Tensor:
    """Student's quantile for two or more degrees of freedom, by Hill's (1970) expansions.

    Unlike the exact inverse it has a gradient in the degrees of freedom, and it is twenty times as
    fast. Its relative error is under 0.2%, and under 0.01% from three degrees of freedom on.
    """
    n, a = freedom, 1 / (freedom - 0.5)
    b = 48 / a**2
    c = ((20700 * a / b - 98) * a - 16) * a + 96.36
    d = ((94.5 / (b + c) - 3) / b + 1) * ops.sqrt(a * np.pi / 2) * n
    tail = ops.minimum(level, 1 - level)
    y = ops.exp(2 / n * ops.log(2 * d * tail))

    x = normal_score(tail)
    square = x * x
    c = c + 0.3 * ops.minimum(n - 4.5, 0) * (x + 0.6)
    c = (((0.05 * d * x - 5) * x - 7) * x - 2) * x + b + c
    near = (((((0.4 * square + 6.3) * square + 36) * square + 94.5) / c - square - 3) / b + 1) * x
    near = ops.expm1(ops.minimum(a * near * near, 600.0))

    small = ops.minimum(y, 0.05 + a)
    far = 1 / (((n + 6) / (n * small) - 0.089 * d - 0.822) * ((n + 2) * 3)) + 0.5 / (n + 4)
    far = (far * small - 1) * ((n + 1) / (n + 2)) + 1 / small
    size = ops.sqrt(n * ops.where(y > 0.05 + a, near, far) + 1e-300)
    return ops.where(level < 0.5, -size, size)
