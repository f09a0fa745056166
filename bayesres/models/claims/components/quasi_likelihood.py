"""Parameters that are known through estimating equations, and not through a likelihood."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesres.arrays import Draws, Floats, Values, rounded
from bayesres.distributions.normal import Normal
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.posterior import Posterior
from bayesres.modelling.priors import Priors

#: Takes the coefficients; returns the equations' value, minus their Jacobian, and their covariance.
Equations = Callable[[Floats], tuple[Floats, Floats, Floats]]

_FREE_STEPS, _MOST_STEPS = 15, 80


@dataclass(frozen=True, eq=False)
class QuasiLikelihood:
    """The Gaussian likelihood of estimating equations, linearised at the posterior mode.

    Attributes
    ----------
    terms
        The labels of each parameter's entries, or None for a scalar, in the coefficients' order.
        Each parameter has the prior of its own name.
    """

    name: str
    priors: Priors
    terms: Mapping[str, list[str] | None]
    equations: Equations

    @cached_property
    def _columns(self) -> dict[str, slice]:
        ends = np.cumsum([1 if x is None else len(x) for x in self.terms.values()])
        spans = zip(self.terms, [0, *ends[:-1]], ends, strict=True)
        return {name: slice(start, end) for name, start, end in spans if end > start}

    @cached_property
    def _solution(self) -> tuple[dict[str, Floats], Floats, Floats, bool]:
        """Damped Newton steps, in which a normal law with its quantiles stands for each prior."""
        widths = [x.stop - x.start for x in self._columns.values()]
        levels = [0.158655, 0.5, 0.841345]
        quantiles = [self.priors[name].distribution.ppf(levels) for name in self._columns]
        low, centre, high = np.repeat(quantiles, widths, axis=0).T
        precision, mode = 4 / (high - low) ** 2, centre
        for number in range(_MOST_STEPS):
            value, slope, covariance = self.equations(mode)
            # A covariance that keeps moving with the coefficients can make the steps cycle.
            if number < _FREE_STEPS:
                variances, axes = np.linalg.eigh(covariance)
                whiten = axes / np.sqrt(np.abs(variances) + 1e-7 * variances.max() + 1e-12) @ axes.T
            design, response = rounded(whiten @ slope), rounded(whiten @ (value + slope @ mode))
            spread = np.linalg.inv(design.T @ design + np.diag(precision))
            step = spread @ (design.T @ response + precision * centre) - mode
            mode = mode + step / max(1.0, number / _FREE_STEPS, 2 * np.abs(step).max())
            if converged := bool((np.abs(step) < 0.02 * np.sqrt(spread.diagonal())).all()):
                break
        return {"design": design, "response": response}, mode, spread, converged

    @property
    def mode(self) -> Floats:
        """The coefficients at the posterior mode."""
        return self._solution[1]

    @property
    def covariance(self) -> Floats:
        """Their posterior covariance."""
        return self._solution[2]

    @property
    def converged(self) -> bool:
        """Whether the mode was found."""
        return self._solution[3]

    def coefficients(self, draws: Draws) -> Floats:
        """Draw x coefficient."""
        return np.column_stack([draws[name] for name in self._columns])

    def _declare(self, m: Context, data: Values) -> None:
        mean = 0.0
        for name, columns in self._columns.items():
            if self.terms[name] is None:
                mean = mean + m.prior(name) * data["design"][:, columns.start]
            else:
                mean = mean + m.prior(name, f"{name}_term") @ data["design"][:, columns].T
        m.observe(f"{self.name}_equations", Normal(mean, 1.0), data["response"])

    def _draw(self, count: int, rng: np.random.Generator) -> Draws:
        drawn = rng.multivariate_normal(self.mode, self.covariance, count, method="cholesky")
        return {
            name: drawn[:, x.start if self.terms[name] is None else x]
            for name, x in self._columns.items()
        }

    @cached_property
    def block(self) -> Block:
        """The declaration. With normal priors its posterior is normal."""
        normal = all(self.priors[name].law == "normal" for name in self._columns)
        return Block(
            name=self.name,
            declare=self._declare,
            data=self._solution[0],
            priors=self.priors,
            coords={f"{name}_term": labels for name, labels in self.terms.items() if labels},
            in_criteria=False,
            exact=self._draw if normal else None,
            fast_sampler=Posterior,
            dense=True,
        )
