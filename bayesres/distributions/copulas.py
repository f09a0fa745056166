"""The Clayton, Gumbel and Frank copulas, in any dimension.

Densities follow Hofert, Mächler and McNeil (2012), written as sums of positive terms so that
nothing cancels in high dimensions. Draws use Marshall and Olkin's (1988) shared frailty.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Size, log_gamma_draws
from bayesres.errors import InputError

# Clayton's and Frank's formulas are 0 / 0 at independence; this near, they are right to rounding.
_NEAR_ZERO = 1e-10
# Stands for the log of zero in tables of coefficients, where infinity would spoil gradients.
_LOG_ZERO = -1e30


@dataclass(frozen=True, eq=False)
class Copula(ABC):
    """An Archimedean copula. Points run along the last axis; ``theta`` broadcasts over the rest.

    ``logpdf`` and ``kendall_tau`` take numbers, arrays and PyTensor variables. The rest is numeric.
    """

    theta: Tensor
    dimension: int = 2

    #: The value of ``theta`` at which the coordinates are independent.
    independence: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        name = type(self).__name__
        if not isinstance(self.dimension, int | np.integer) or self.dimension < 1:
            raise InputError(f"{name} cannot have dimension {self.dimension!r}; give 1 or more")
        if not ops.symbolic(self.theta):
            object.__setattr__(self, "theta", np.asarray(self.theta, dtype=float))
            if not (np.isfinite(self.theta) & (self.theta >= self._lowest)).all():
                raise InputError(
                    f"{name} in {self.dimension} dimensions needs a finite theta of "
                    f"{self._lowest:g} or more"
                )

    @property
    def _lowest(self) -> float:
        return self.independence

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density; minus infinity outside the open unit cube."""
        value = value if ops.symbolic(value) else self._points(value)
        inside = (value > 0) & (value < 1)
        density = self.logpdf_of_logs(ops.log(ops.where(inside, value, 0.5)))
        return ops.where(inside.all(axis=-1) & (self.theta >= self._lowest), density, -np.inf)

    @abstractmethod
    def logpdf_of_logs(self, logs: Tensor) -> Tensor:
        """The log density from the logs of the coordinates, which hold both tails precisely."""

    def cdf(self, value: Tensor) -> Floats:
        """The probability that every coordinate is at most its value."""
        points = self._points(value)
        inner = points.clip(np.finfo(float).tiny, 1 - np.finfo(float).epsneg)
        return np.where((points <= 0).any(axis=-1), 0.0, self._cdf(np.log(inner)))

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """Random points, of shape ``(*size, dimension)``; by default one for each ``theta``."""
        shape = np.broadcast_shapes(np.shape(self.theta), () if size is None else size)
        log_exponentials = np.log(rng.exponential(size=(*shape, self.dimension)))
        return self._draw(rng, np.broadcast_to(self.theta, shape)[..., None], log_exponentials)

    @property
    @abstractmethod
    def kendall_tau(self) -> Tensor:
        """Kendall's rank correlation between any two coordinates."""

    @property
    def lower_tail_dependence(self) -> Floats:
        """The limit of the chance that one coordinate is extremely low, given that another is."""
        return np.zeros(np.shape(self.theta))

    @property
    def upper_tail_dependence(self) -> Floats:
        """The limit of the chance that one coordinate is extremely high, given that another is."""
        return np.zeros(np.shape(self.theta))

    def variable(self, name: str, **options: Any) -> Tensor:
        """Add a variable with this copula to the current PyMC model.

        ``options`` are PyMC's own, such as ``observed`` and ``dims``.
        """
        import pymc as pm
        import pytensor.tensor as pt

        cls, dimension = type(self), self.dimension

        def random(theta: Floats, _: Floats, *, rng: np.random.Generator, size: Size) -> Floats:
            return cls(theta, dimension).draw(rng, size)

        if "observed" not in options:
            options.setdefault("default_transform", pm.distributions.transforms.logodds)
        return pm.CustomDist(
            name,
            pt.as_tensor(self.theta).astype("float64"),
            np.zeros(dimension),  # PyMC reads the length of a point from a parameter.
            logp=lambda value, theta, _: cls(theta, dimension).logpdf(value),
            random=random,
            support_point=lambda rv, *_: pt.full_like(rv, 0.5),
            signature="(),(d)->(d)",
            class_name=cls.__name__,
            **options,
        )

    def _points(self, value: Tensor) -> Floats:
        points = np.asarray(value, dtype=float)
        if points.shape[-1:] != (self.dimension,) or np.isnan(points).any():
            raise InputError(
                f"{type(self).__name__} of dimension {self.dimension} needs that many numbers, "
                f"none missing, along the last axis; the points have shape {points.shape}"
            )
        return points

    @abstractmethod
    def _cdf(self, logs: Floats) -> Floats: ...

    @abstractmethod
    def _draw(
        self, rng: np.random.Generator, theta: Floats, log_exponentials: Floats
    ) -> Floats: ...


class ClaytonCopula(Copula):
    """C(u) = (1 + sum(u ** -theta - 1)) ** (-1 / theta), with theta >= 0: lower tail dependence."""

    @property
    def _theta(self) -> Tensor:
        return ops.maximum(self.theta, _NEAR_ZERO)

    def _log_base(self, logs: Tensor) -> Tensor:
        powers = -self._theta[..., None] * logs
        return ops.softplus(_log_sum_exp(powers + _log1mexp(powers)))

    def logpdf_of_logs(self, logs: Tensor) -> Tensor:
        theta = self._theta
        constant = ops.log1p(theta[..., None] * np.arange(self.dimension)).sum(axis=-1)
        power = self.dimension + 1 / theta
        return constant - (1 + theta) * logs.sum(axis=-1) - power * self._log_base(logs)

    def _cdf(self, logs: Floats) -> Floats:
        return np.asarray(np.exp(-self._log_base(logs) / self._theta))

    def _draw(self, rng: np.random.Generator, theta: Floats, log_exponentials: Floats) -> Floats:
        theta = theta.clip(min=_NEAR_ZERO)
        log_frailty = log_gamma_draws(rng, 1 / theta, theta.shape)
        return np.asarray(np.exp(-ops.softplus(log_exponentials - log_frailty) / theta))

    @property
    def kendall_tau(self) -> Tensor:
        return self.theta / (self.theta + 2)

    @property
    def lower_tail_dependence(self) -> Floats:
        return np.asarray(2 ** (-1 / self._theta))


class GumbelCopula(Copula):
    """C(u) = exp(-sum((-log u) ** theta) ** (1 / theta)), theta >= 1: upper tail dependence."""

    independence = 1.0

    def logpdf_of_logs(self, logs: Tensor) -> Tensor:
        theta, size = self.theta, self.dimension
        log_logs = ops.log(-logs)
        log_norm = _log_sum_exp(theta[..., None] * log_logs) / theta
        log_excess = ops.log(ops.maximum(1 - 1 / theta, 1e-300))[..., None, None]
        coefficients = _log_sum_exp(_gumbel_table(size) + np.arange(size) * log_excess)
        powers = np.arange(1, size + 1) * (log_norm - ops.log(theta))[..., None]
        margins = (theta - 1) * log_logs.sum(axis=-1) - logs.sum(axis=-1)
        generator = size * (ops.log(theta) - theta * log_norm) - ops.exp(log_norm)
        return margins + generator + _log_sum_exp(coefficients + powers)

    def _cdf(self, logs: Floats) -> Floats:
        log_norm = _log_sum_exp(self.theta[..., None] * np.log(-logs)) / self.theta
        return np.asarray(np.exp(-np.exp(log_norm)))

    def _draw(self, rng: np.random.Generator, theta: Floats, log_exponentials: Floats) -> Floats:
        # Kanter's positive stable frailty, raised to the power 1 / theta.
        index, angle = 1 / theta, rng.uniform(0, np.pi, theta.shape)
        rest = np.sin((1 - index) * angle) / rng.exponential(size=theta.shape)
        log_frailty = index * np.log(np.sin(index * angle)) - np.log(np.sin(angle))
        log_frailty += special.xlogy(1 - index, rest)
        return np.asarray(np.exp(-np.exp(index * log_exponentials - log_frailty)))

    @property
    def kendall_tau(self) -> Tensor:
        return 1 - 1 / self.theta

    @property
    def upper_tail_dependence(self) -> Floats:
        return np.asarray(2 - 2 ** (1 / self.theta))


class FrankCopula(Copula):
    """The copula with generator -log((1 - exp(-theta u)) / (1 - exp(-theta))): no tail dependence.

    A negative ``theta`` gives negative dependence, in two dimensions only.
    """

    @property
    def _lowest(self) -> float:
        return -np.inf if self.dimension <= 2 else 0.0

    @property
    def _theta(self) -> Tensor:
        return ops.maximum(abs(self.theta), _NEAR_ZERO)

    def _reflected(self, points: Tensor) -> Tensor:
        """Turning the second coordinate over changes the sign of theta."""
        if self.dimension != 2:
            return points
        return ops.where((self.theta[..., None] < 0) & np.array([False, True]), 1 - points, points)

    def _log_product(self, points: Tensor) -> Tensor:
        terms = _log1mexp(self._theta[..., None] * points).sum(axis=-1)
        return terms - (self.dimension - 1) * _log1mexp(self._theta)

    def logpdf_of_logs(self, logs: Tensor) -> Tensor:
        theta, size, points = self._theta, self.dimension, self._reflected(ops.exp(logs))
        log_product = self._log_product(points)
        table = _eulerian_numbers(size - 1)
        polynomial = _log_sum_exp(table + np.arange(len(table)) * log_product[..., None])
        constant = (size - 1) * (ops.log(theta) - _log1mexp(theta))
        return constant - theta * points.sum(axis=-1) + polynomial - size * _log1mexp(-log_product)

    def _cdf(self, logs: Floats) -> Floats:
        points = np.exp(logs)
        positive = -_log1mexp(-self._log_product(self._reflected(points))) / self._theta
        turned = (self.theta < 0) & (self.dimension == 2)
        return np.asarray(np.where(turned, points[..., 0] - positive, positive).clip(0, 1))

    def _draw(self, rng: np.random.Generator, theta: Floats, log_exponentials: Floats) -> Floats:
        theta = np.abs(theta).clip(min=_NEAR_ZERO)
        # Kemp's logarithmic frailty, a mixed geometric count, kept as a float: it can be vast.
        hazard = -_log1mexp(theta * rng.uniform(size=theta.shape))
        frailty = np.floor(1 + rng.exponential(size=theta.shape) / hazard)
        points = -_log1mexp(np.exp(log_exponentials) / frailty - _log1mexp(theta)) / theta
        return np.asarray(self._reflected(points))

    @property
    def kendall_tau(self) -> Tensor:
        theta = ops.maximum(self._theta, 0.01)
        # The integral of t / (exp(t) - 1) from zero to theta; past 40 it adds nothing.
        (nodes, weights), half = np.polynomial.legendre.leggauss(40), ops.minimum(theta, 40) / 2
        points = half[..., None] * (nodes + 1)
        integral = half * (points / ops.expm1(points) @ weights)
        tau = (1 - 4 / theta + 4 * integral / theta**2) * self.theta / theta
        return ops.where(self._theta < 0.01, self.theta / 9 - self.theta**3 / 900, tau)


def _log1mexp(value: Tensor) -> Tensor:
    """log(1 - exp(-value)) for a positive value."""
    value = ops.maximum(value, 1e-300)
    if ops.symbolic(value):
        import pytensor.tensor as pt

        return pt.log1mexp(-value)
    small = np.log(-np.expm1(-value))
    return np.where(value < 1, small, np.log1p(-np.exp(-value.clip(min=1))))


def _log_sum_exp(values: Tensor) -> Tensor:
    """Over the last axis. PyTensor's own is stable only once the graph has been rewritten."""
    top = values.max(axis=-1, keepdims=True)
    if ops.symbolic(values):
        from pytensor.gradient import disconnected_grad

        top = disconnected_grad(top)
    return top[..., 0] + ops.log(ops.exp(values - top).sum(axis=-1))


@cache
def _gumbel_table(size: int) -> Floats:
    """Logs of T[k - 1, m], where the generator's derivative has terms T a^k (1 - a)^m t^(a k).

    With a = 1 / theta, one more derivative of order n multiplies term k by (n - k) + k (1 - a),
    and passes it on to term k + 1.
    """
    table = np.full((size, size), -np.inf)
    table[0, 0], term = 0.0, np.arange(1, size + 1)[:, None]
    for order in range(1, size):
        padded = np.pad(table, (1, 0), constant_values=-np.inf)
        kept = np.where(term < order, table + np.log(np.maximum(order - term, 1)), -np.inf)
        table = np.logaddexp.reduce([kept, padded[1:, :-1] + np.log(term), padded[:-1, 1:]])
    return table.clip(min=_LOG_ZERO)


@cache
def _eulerian_numbers(order: int) -> Floats:
    """Logs of the coefficients in the polylogarithm of order ``-order``."""
    row = np.zeros(1)
    for size in range(2, order + 1):
        rising = np.append(row, -np.inf) + np.log(np.arange(1, size + 1))
        row = np.logaddexp(rising, rising[::-1])
    return row
