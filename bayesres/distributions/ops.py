"""One set of elementwise functions for NumPy arrays and PyTensor variables.

A density written with these serves both the sampler's graph and the NumPy code that scores and
forecasts, so the two cannot drift apart. PyTensor is imported only when it is handed a variable.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayesres.arrays import Tensor


def symbolic(*values: Tensor) -> bool:
    """Whether any value is a PyTensor variable."""
    return any(hasattr(value, "owner") for value in values)


def either(name: str, numeric: Callable[..., Any]) -> Callable[..., Tensor]:
    """A function that is ``pytensor.tensor.<name>`` on variables and ``numeric`` on arrays."""

    def apply(*values: Tensor, **options: Any) -> Tensor:
        if symbolic(*values):
            import pytensor.tensor as pt

            return getattr(pt, name)(*values, **options)
        return numeric(*values, **options)

    return apply


cumsum = either("cumsum", np.cumsum)
betainc = either("betainc", special.betainc)
erfc = either("erfc", special.erfc)
erfcx = either("erfcx", special.erfcx)
exp = either("exp", np.exp)
gammainc = either("gammainc", special.gammainc)
gammaincc = either("gammaincc", special.gammaincc)
expm1 = either("expm1", np.expm1)
gammaln = either("gammaln", special.gammaln)
log = either("log", np.log)
log1p = either("log1p", np.log1p)
maximum = either("maximum", np.maximum)
minimum = either("minimum", np.minimum)
sigmoid = either("sigmoid", special.expit)
# Several times as fast as NumPy's logaddexp.
softplus = either("softplus", lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))))
sqrt = either("sqrt", np.sqrt)
where = either("where", np.where)


def gather(values: Tensor, positions: Tensor) -> Tensor:
    """Those positions on the last axis. NumPy's indexing would be slower, and transpose memory."""
    return values[..., positions] if symbolic(values) else values.take(positions, axis=-1)


def concatenate(*parts: Tensor) -> Tensor:
    """Join on the last axis. In NumPy, the other axes are broadcast."""
    if symbolic(*parts):
        import pytensor.tensor as pt

        return pt.concatenate(parts, axis=-1)
    first = np.broadcast_shapes(*(x.shape[:-1] for x in parts))
    return np.concatenate([np.broadcast_to(x, (*first, x.shape[-1])) for x in parts], axis=-1)


def log_normal_cdf(z: Tensor) -> Tensor:
    """The log of the standard normal CDF, precise far into the lower tail."""
    if not symbolic(z):
        return special.log_ndtr(z)
    low, high = minimum(z, 0) / -np.sqrt(2), maximum(z, 0) / np.sqrt(2)
    return where(z < 0, log(erfcx(low) / 2) - low**2, log1p(-erfc(high) / 2))


def rough_softplus(x: Tensor) -> Tensor:
    """The softplus to an absolute 1e-16, which is all a log density needs, in half the time."""
    return softplus(x) if symbolic(x) else np.maximum(x, 0) + np.log(1 + np.exp(-np.abs(x)))


def logsumexp(logs: Tensor) -> Tensor:
    """The log of the sum of the exponentials, over the last axis."""
    if not symbolic(logs):
        top = np.maximum(logs.max(axis=-1), -1e300)
        with np.errstate(divide="ignore"):
            return top + np.log(np.exp(logs - top[..., None]).sum(axis=-1))
    from pytensor.gradient import disconnected_grad

    # PyTensor's own differentiates through the maximum, which now and then gives NaN under Numba.
    top = disconnected_grad(logs.max(axis=-1))
    return top + log(exp(logs - top[..., None]).sum(axis=-1))


def betaln(p: Tensor, q: Tensor) -> Tensor:
    """The log of the beta function."""
    return gammaln(p) + gammaln(q) - gammaln(p + q)
