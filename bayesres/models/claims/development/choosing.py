"""Small posteriors whose parameters keep their own names, and the choice between them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.modelling.priors import Prior
from bayesres.models.claims.posterior import Parameter, Posterior, Specification, Values

Criterion = Literal["bic", "aic"]
Roles = Mapping[str, tuple[str, ...] | None]


@dataclass(frozen=True)
class _OwnNames(Specification):
    def title(self, parameter: Parameter) -> str:
        return parameter.role


# Candidates share their parameters, because SciPy takes a millisecond to set up each prior.
_parameter = lru_cache(maxsize=512)(Parameter)


def specified(
    name: str,
    roles: Roles,
    priors: Mapping[str, Prior],
    log_likelihood: Callable[[Values, Mapping[str, Tensor]], Tensor],
) -> Specification:
    """A specification whose parameters are called the same whichever block holds them."""
    parameters = tuple(_parameter(role, priors[role], labels) for role, labels in roles.items())
    return _OwnNames(name, parameters, log_likelihood)


@dataclass(frozen=True, eq=False, kw_only=True)
class Assembled(Posterior):
    """A posterior over the parameters of several others, whose modes are near its own."""

    parts: tuple[Posterior, ...]

    def _start(self) -> Floats:
        return np.concatenate([part._laplace.centre for part in self.parts])


def score(posterior: Posterior, criterion: Criterion, observations: int) -> float:
    """AIC or BIC at the posterior mode: lower is better."""
    spec = posterior.specification
    with np.errstate(all="ignore"):
        deviance = -2 * float(spec.log_likelihood(posterior.mode(), posterior.data)[0])
    penalty = np.log(observations) if criterion == "bic" else 2.0
    return float(
        np.nan_to_num(deviance, nan=np.inf) + penalty * sum(x.size for x in spec.parameters)
    )
