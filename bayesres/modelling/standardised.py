"""A prior whose parameter NUTS samples in standard errors from an estimate."""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np

from bayesres.arrays import Floats, Tensor, Values
from bayesres.distributions import ops
from bayesres.distributions.base import REAL
from bayesres.modelling.declaration import Declaration
from bayesres.modelling.priors import Prior


@dataclass(frozen=True, eq=False)
class Standardised:
    """A prior with the PyMC transform ``(value - centre) / scale``, for ``Context.latent``.

    The distribution is the prior's alone. A scale that depends on other parameters removes the
    funnel between a mean and the standard deviation of its few observations.
    """

    #: The transform does not keep to the prior's bounds; the density does.
    support: ClassVar[tuple[float, float]] = REAL

    prior: Prior
    centre: Tensor
    scale: Tensor

    def logpdf(self, value: Tensor) -> Tensor:
        """The prior's log density."""
        low, high = self.prior.support
        if (low, high) == (-np.inf, np.inf):
            return self.prior.logpdf(value)
        return ops.where((low < value) & (value < high), self.prior.logpdf(value), -np.inf)

    def draw(self, rng: np.random.Generator, size: Any = None) -> Floats:
        """Draws from the prior."""
        return self.prior.draw(rng, size)

    def typical(self) -> Tensor:
        """The centre."""
        return self.centre

    def variable(self, name: str, **options: Any) -> Tensor:
        """Add the parameter to the current PyMC model."""
        import pymc as pm
        import pytensor.tensor as pt

        # The graph must not hold on to this object's own centre and scale.
        law = Standardised(self.prior, 0.0, 1.0)

        def random(centre: Floats, _: Floats, *, rng: np.random.Generator, size: Any) -> Floats:
            return law.draw(rng, np.shape(centre) if size is None else size)

        # A transform may depend on other variables only through its own variable's inputs.
        variable = pm.CustomDist(
            name,
            self.centre,
            self.scale,
            logp=lambda value, *_: law.logpdf(value),
            random=random,
            support_point=lambda rv, size, centre, _: pt.full_like(rv, centre),
            class_name=self.prior.law.title().replace("-", ""),
            default_transform=_transform(),
            **options,
        )
        variable.tag.prior = self.prior
        return variable


def unstandardise(declaration: Declaration, free: Values, values: Values) -> tuple[Values, Tensor]:
    """The same transform as a ``Posterior.reparameterisation``.

    No centre or scale may depend on a parameter that is itself standardised.
    """
    sites = declaration.at(values).latents
    laws = {name: x.law for name, x in sites.items() if isinstance(x.law, Standardised)}
    moved = {name: law.centre + law.scale * free[name] for name, law in laws.items()}
    return moved, sum(np.log(law.scale).sum(axis=-1) for law in laws.values())


@cache
def _transform() -> Any:
    import pytensor.tensor as pt
    from pymc.logprob.transforms import Transform

    class Standardising(Transform):  # type: ignore[misc]
        name = "standardised"
        ndim_supp = 0

        def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
            return (value - inputs[-2]) / inputs[-1]

        def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
            return inputs[-2] + inputs[-1] * value

        def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
            return pt.zeros_like(value) + pt.log(inputs[-1])

    return Standardising()
