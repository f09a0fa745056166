"""The asymmetric Laplace regression, which at a fixed level is quantile regression."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats, Tensor, Values
from bayesres.distributions import asymmetric_laplace, ops
from bayesres.distributions.line import Line
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.models.triangles.regression.model import SPREAD, Regression
from bayesres.options import Probability


@dataclass(frozen=True, kw_only=True)
class AsymmetricLaplace(Regression):
    """Asymmetric Laplace regression on log amounts; with quantile=, Bayesian quantile regression.

    Chapter 3 of Dong's thesis, with its equation numbers. For origin i and age j::

        log Y[i, j] ~ AsymmetricLaplace(mu[i, j], sigma[i, j], p)                     (5), (6)
        mu[i, j] = level + origin_effect[i] + development_effect[j]                   (28)
        sigma[i, j] = sigma * exp(origin_scale_effect[i] + development_scale_effect[j])  (34)

    Equation 34 is for log sigma^2, so its coefficients are twice these. In its model M_ab, a is the
    ``location``: 0 ``linear``, 1 ``nelson-siegel``, 2 ``anova``, and 3 ``anova`` with a
    ``quantile``. b is the ``scale``: 0 ``constant``, 1 ``origin``, 2 ``development``, 3 ``both``.
    That is ``preset="paper"``, whose priors are N(0, 10) for the level and effects, N(0, 5) for
    log sigma and its effects, and Uniform(0, 1) for p. By default the effects are random walks, and
    the prior is on ``spread``, the sd of a log amount, in place of sigma.
    :meth:`Regression.declare` is the declaration; it adds the exposure, zeros and negatives.

    Parameters
    ----------
    quantile
        Fix p at this level. The likelihood is then only a working one.
    skew
        Whether an estimated p is ``constant`` or varies by ``origin`` (the thesis's M23').
    finite_variance
        Replace sigma by 1 / (1 / sigma + 2 / p), which is under p / 2, so that amounts have a mean
        and a variance. The default is true, or false with ``preset="paper"``.
    """

    name = "asymmetric-laplace"

    quantile: Probability | None = None
    skew: Literal["constant", "origin"] = "constant"
    finite_variance: bool | None = None

    def noise(self, given: Values, scale: Tensor) -> Line:
        p = self.quantile or given["p"]
        if self.skew == "origin":
            p = ops.sigmoid(ops.log(p / (1 - p)) + given["skew"])
        if self.preset == "paper":
            sigma = given["sigma"] * scale
        else:
            sigma = given["spread"] / ops.sqrt(1 / p**2 + 1 / (1 - p) ** 2)  # Equation 12.
        if self.finite_variance:
            sigma = 1 / (1 / sigma + 2 / p)
        return asymmetric_laplace.AsymmetricLaplace(0.0, sigma, p)

    def shape_priors(self) -> Mapping[str, str]:
        if self.preset == "paper":
            scale, level = {"sigma": "lognormal(0, 5)"}, "uniform(0, 1)"
        else:
            scale, level = {"spread": SPREAD}, "beta(5, 5)"
        return scale | ({"p": level} if self.quantile is None else {})

    @property
    def shape_effects(self) -> Mapping[str, str]:
        if self.skew == "constant":
            return {}
        paper = self.preset == "paper"
        return {"skew_effect": "normal(0, 1.5)"} if paper else {"skew_step": "normal(0, 0.25)"}

    def __post_init__(self) -> None:
        if isinstance(self.quantile, list | tuple):
            raise InputError(
                "one fit takes one quantile; for several use bayesres.fit_quantiles, or "
                "quantile_regression in a study file"
            )
        if self.finite_variance is None:
            object.__setattr__(self, "finite_variance", self.preset != "paper")
        super().__post_init__()
        if self.quantile is not None and self.skew == "origin":
            raise InputError("quantile fixes p and skew=origin estimates it; give one of them")

    @property
    def target_accept(self) -> float:
        """At the density's kink, a higher rate needs far smaller steps and gains nothing."""
        return 0.7

    def caveats(self) -> list[str]:
        if self.quantile is None:
            return super().caveats()
        return [
            *super().caveats(),
            f"At the fixed level {self.quantile:g} the likelihood is only a working one. It "
            "locates that quantile of each cell, but intervals and the reserve's distribution are "
            "not calibrated.",
        ]

    def tables(self, losses: Triangle, draws: Draws) -> Mapping[str, pd.DataFrame]:
        found = dict(super().tables(losses, draws))
        if self.preset == "paper":
            found["deviance"] = self._conditional_deviance(losses, draws)
        if self.skew == "origin":
            found["skew"] = self._skew(losses, draws)
        return found

    def _conditional_deviance(self, losses: Triangle, draws: Draws) -> pd.DataFrame:
        """The thesis's deviance of the log amounts. It cannot rank models; the marginal one can."""
        design = self.design(losses)
        law: Any = self.amounts(losses, draws, design.paying)
        residuals = law.residuals(design.amounts[design.paying])
        mean, at_mean = law.noise.law.take(law.noise.group).conditional_deviances(residuals)
        row = {"mean_deviance": mean, "dic": 2 * mean - at_mean, "p_dic": mean - at_mean}
        return pd.DataFrame(row, pd.Index(["conditional"], name="deviance"))

    def _skew(self, losses: Triangle, draws: Draws) -> pd.DataFrame:
        grouped: Any = self.amounts(losses, draws, ~losses.future).noise
        noise = grouped.law.take(grouped.group)
        rows = np.nonzero(~losses.future)[0][:, None] == np.arange(len(losses.origins))

        def by_origin(values: Floats) -> Floats:
            cells = np.broadcast_to(values, grouped.shape())
            return np.asarray(cells @ (rows / rows.sum(axis=0)))

        low, high = np.quantile(by_origin(noise.p), [0.05, 0.95], axis=0)
        columns = {
            "p": by_origin(noise.p).mean(axis=0),
            "p_5%": low,
            "p_95%": high,
            # The median: the variance has no posterior mean when p can come near 0 or 1.
            "log_variance": np.median(by_origin(noise.variance()), axis=0),
            "log_skewness": by_origin(noise.skewness()).mean(axis=0),
        }
        return pd.DataFrame(columns, pd.Index(losses.origins, name="origin"))
