"""A finite mixture of laws of positive amounts, and the gradient of a mixture of regressions."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor, Values
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size
from bayesres.distributions.line import LogLine


@dataclass(frozen=True, eq=False)
class Mixture(Distribution):
    """Each amount comes from one of ``count`` components, whose label is summed out.

    The last axis of ``weights`` runs over the components. The parameters of ``components`` have
    the last axes component x observation.
    """

    weights: Tensor
    components: LogLine
    count: int

    def log_terms(self, x: Tensor) -> Tensor:
        """Component x observation: the log of the weight times the density of the log amount."""
        constant = self.components.log_constant() + ops.log(self.weights)[..., None]
        return self.components.log_kernel(x) + constant

    def logpdf(self, value: Tensor) -> Tensor:
        terms = self.log_terms(x := ops.log(value))
        each = [terms[..., number, :] for number in range(self.count)]
        top = reduce(ops.maximum, each)
        return top + ops.log(sum(ops.exp(term - top) for term in each)) - x

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        amounts = self.components.draw(rng)
        label = rng.choice(self.count, amounts.shape[-1:], p=self.weights)
        return amounts[label, np.arange(len(label))]


def mixture_gradient(residual: Floats, weights: Floats, shapes: Values) -> dict[str, Floats]:
    """The derivatives of a mixture's log-likelihood, for gamma or GB2 errors.

    ``residual`` is point x component x observation, on the log scale. ``shapes`` holds a gamma's
    ``shape``, or the ``sd``, ``p`` and ``q`` of ``GB2.from_log_mode``, as point x component. The
    result has those names, ``location`` for each observation, and ``log_weight``.
    """
    errors = (
        _GammaErrors(residual, **shapes) if "shape" in shapes else _GB2Errors(residual, **shapes)
    )
    shares = errors.kernel + (errors.constant + np.log(weights))[..., None]
    shares = np.exp(shares - shares.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    members = shares.sum(axis=2)
    return errors.gradient(shares, members) | {"log_weight": members}


class _GB2Errors:
    def __init__(self, residual: Floats, sd: Floats, p: Floats, q: Floats) -> None:
        self._sd, self._p, self._q, self._a = sd, p, q, np.sqrt(1 / p + 1 / q) / sd
        self._z = self._a[..., None] * residual + np.log(p / q)[..., None]
        self._softplus = ops.rough_softplus(self._z)
        self.kernel = p[..., None] * self._z - (p + q)[..., None] * self._softplus
        self.constant = np.log(self._a) - special.betaln(p, q)

    def gradient(self, shares: Floats, members: Floats) -> dict[str, Floats]:
        p, q = self._p, self._q
        by_z = shares * (p[..., None] - (p + q)[..., None] * np.exp(self._z - self._softplus))
        by_shift = by_z.sum(axis=2)
        by_log_a = np.vecdot(by_z, self._z) - by_shift * np.log(p / q) + members
        both = members * special.digamma(p + q) - np.vecdot(shares, self._softplus)
        by_p = both - members * special.digamma(p) + np.vecdot(shares, self._z)
        by_q = both - members * special.digamma(q)
        return {
            "location": -self._a[..., None] * by_z,
            "sd": -by_log_a / self._sd,
            "p": by_p + (by_shift - by_log_a * q / (2 * (p + q))) / p,
            "q": by_q - (by_shift + by_log_a * p / (2 * (p + q))) / q,
        }


class _GammaErrors:
    def __init__(self, residual: Floats, shape: Floats) -> None:
        self._shape, self._ratio = shape, np.exp(residual)
        self.kernel = shape[..., None] * (residual - self._ratio)
        self.constant = shape * np.log(shape) - special.gammaln(shape)

    def gradient(self, shares: Floats, members: Floats) -> dict[str, Floats]:
        shape = self._shape
        by_shape = np.vecdot(shares, self.kernel) / shape
        by_shape += members * (np.log(shape) + 1 - special.digamma(shape))
        return {"location": shares * shape[..., None] * (self._ratio - 1), "shape": by_shape}
