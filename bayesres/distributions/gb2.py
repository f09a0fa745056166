"""The generalized beta distribution of the second kind."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Size, log_gamma_draws
from bayesres.distributions.line import LogLine

# Below this logit the incomplete beta function equals its leading term to machine precision.
_FAR = -60.0


@dataclass(frozen=True, eq=False)
class GB2(LogLine):
    """GB2 with density ``a y^(ap-1) / (b^(ap) B(p, q) (1 + (y/b)^a)^(p+q))`` (McDonald, 1984).

    Moments exist below the order ``a q``. GB2(-a, b, p, q) is GB2(a, b, q, p), so ``a`` is kept
    positive. Burr XII has p = 1, Dagum q = 1, the log-logistic p = q = 1 and Lomax a = p = 1.

    Parameters
    ----------
    a, p, q
        Positive shapes.
    b
        The scale; see :meth:`from_mean` to give the mean instead.
    """

    a: Tensor
    b: Tensor
    p: Tensor
    q: Tensor

    @classmethod
    def from_mean(cls, mean: Tensor, a: Tensor, p: Tensor, q: Tensor) -> Self:
        """The GB2 with that mean. Its scale is NaN unless ``a q > 1``."""
        ratio = ops.where(a * q > 1, _log_moment(1, a, p, q), np.nan)
        return cls(a, mean * ops.exp(-ratio), p, q)

    @classmethod
    def from_log_mode(cls, sd: Tensor, p: Tensor, q: Tensor) -> Self:
        """The GB2 whose log has its mode at zero, and the curvature there of a normal with ``sd``.

        In these terms (Prentice, 1975) location and width barely change with ``p`` and ``q``.
        """
        a = ops.sqrt(1 / p + 1 / q) / sd
        return cls(a, ops.exp(ops.log(q / p) / a), p, q)

    def log_kernel(self, x: Tensor) -> Tensor:
        z = self.a * (x - ops.log(self.b))
        return self.p * z - (self.p + self.q) * ops.rough_softplus(z)

    def log_constant(self) -> Tensor:
        return ops.log(self.a) - ops.betaln(self.p, self.q)

    def line_cdf(self, x: Tensor) -> Tensor:
        return logit_beta_cdf(self.a * (x - ops.log(self.b)), self.p, self.q)

    def line_log_survival(self, x: Tensor) -> Tensor:
        return ops.log(logit_beta_cdf(self.a * (ops.log(self.b) - x), self.q, self.p) + 1e-300)

    def line_inverse_survival(self, log_survival: Tensor) -> Floats:
        logit = logit_beta_quantile(np.exp(log_survival), self.q, self.p)
        return np.asarray(np.log(self.b) - logit / self.a)

    def line_quantile(self, level: Tensor) -> Floats:
        return np.asarray(np.log(self.b) + logit_beta_quantile(level, self.p, self.q) / self.a)

    def line_draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        shape = self.shape(size)
        z = log_gamma_draws(rng, self.p, shape) - log_gamma_draws(rng, self.q, shape)
        return np.asarray(np.log(self.b) + z / self.a)

    @property
    def tail_index(self) -> Tensor:
        return self.a * self.q

    def exp_moment(self, order: float) -> Floats:
        exists = (-self.a * self.p < order) & (order < self.tail_index)
        logs = order * np.log(self.b) + _log_moment(order, self.a, self.p, self.q)
        return np.exp(np.where(exists, logs, np.inf))


def logit_beta_cdf(z: Tensor, p: Tensor, q: Tensor) -> Tensor:
    """The CDF of the logit of a beta variable, worked from the nearer tail."""
    if ops.symbolic(z, p, q):
        return ops.betainc(p, q, ops.sigmoid(z))
    near, far, depth = np.where(z < 0, p, q), np.where(z < 0, q, p), -np.abs(z)
    leading = np.exp(near * np.minimum(depth, _FAR) - np.log(near) - special.betaln(p, q))
    tail = np.where(depth < _FAR, leading, special.betainc(near, far, special.expit(depth)))
    return np.asarray(np.where(z < 0, tail, 1 - tail))


def logit_beta_quantile(level: Tensor, p: Tensor, q: Tensor) -> Floats:
    """The inverse of :func:`logit_beta_cdf`."""
    low = level < special.betainc(p, q, 0.5)
    near, far, tail = np.where(low, p, q), np.where(low, q, p), np.where(low, level, 1 - level)
    with np.errstate(divide="ignore"):
        leading = (np.log(tail) + np.log(near) + special.betaln(p, q)) / near
    depth = np.where(leading < _FAR, leading, special.logit(special.betaincinv(near, far, tail)))
    return np.asarray(np.where(low, depth, -depth))


def _log_moment(order: float, a: Tensor, p: Tensor, q: Tensor) -> Tensor:
    return ops.gammaln(p + order / a) + ops.gammaln(q - order / a) - ops.gammaln(p) - ops.gammaln(q)
