"""The families of a payment or a link ratio, by name. ``level`` is the log of a scale."""

import inspect
from collections.abc import Callable

from bayesres.arrays import Tensor, Values
from bayesres.distributions import Gamma, LogNormal, ops
from bayesres.distributions.burr import Burr
from bayesres.distributions.composite import Scaled
from bayesres.distributions.development.margins import Exponentiated, GeneralizedPareto, Shifted
from bayesres.distributions.line import LogLine
from bayesres.distributions.weibull import Weibull
from bayesres.modelling.declaration import Context


def _gamma(level: Tensor, shape: Tensor) -> LogLine:
    return Scaled(Gamma.from_mean(1.0, shape), level)


def _burr(level: Tensor, shape: Tensor, tail: Tensor) -> LogLine:
    """Survival ``(1 + x ** shape / k) ** -k`` with ``k = tail / shape``: a Weibull as k grows."""
    return Scaled(Burr(shape, tail / shape), level + ops.log(tail / shape) / shape)


#: The families of any positive amount.
PLAIN: dict[str, Callable[..., LogLine]] = {
    "lognormal": lambda level, shape: LogNormal(level, 1 / shape),
    "gamma": _gamma,
    "weibull": lambda level, shape: Scaled(Weibull(shape), level),
    "pareto-2": lambda level, tail: _burr(level, 1.0, tail),
    "generalized-pareto": lambda level, index: Scaled(GeneralizedPareto(index), level),
    "burr": _burr,
    "log-logistic": lambda level, shape: Scaled(Burr(shape), level),
}
#: The families of an amount above one, which are set by the law of its log.
OF_LOGS: dict[str, Callable[..., LogLine]] = {
    "pareto-1": lambda level: Exponentiated(Scaled(Weibull(), level), ops.exp(-level)),
    "log-gamma": lambda level, shape: Exponentiated(_gamma(level, shape), shape / ops.exp(level)),
}
MARGINS = (*PLAIN, *OF_LOGS, *(f"shifted-{name}" for name in PLAIN))
_FAMILIES = PLAIN | OF_LOGS
_PARAMETERS = {name: list(inspect.signature(x).parameters) for name, x in _FAMILIES.items()}


def declare_margin(m: Context, name: str, position: int) -> dict[str, Tensor]:
    """Add the parameters of that family at a position. All positions share their priors."""
    own = _PARAMETERS[name.removeprefix("shifted-")]
    return {x: m.prior(f"margin{position + 1}_{x}", key=f"margin_{x}") for x in own}


def margin(name: str, parameters: Values) -> LogLine:
    """The law of that family with those parameters."""
    law = _FAMILIES[name.removeprefix("shifted-")](**parameters)
    return Shifted(law) if name.startswith("shifted-") else law
