"""The paid-incurred chain: its options, priors and declaration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Annotated, Any, Literal, cast

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator

from bayesres.arrays import Draws, Floats, Values
from bayesres.distributions import Gamma, Normal, ops
from bayesres.distributions.beta import Dirichlet
from bayesres.distributions.chain import correlations as forms
from bayesres.distributions.chain.amounts import ChainAmounts
from bayesres.distributions.chain.archimedean import FAMILIES, ArchimedeanRatios
from bayesres.distributions.chain.layout import Layout, Source
from bayesres.distributions.chain.ratios import (
    KroneckerRatios,
    NormalRatios,
    PooledRatios,
    TelescopingRatios,
)
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.standardised import unstandardise
from bayesres.models.triangles.paid_incurred import columns, parameters
from bayesres.models.triangles.paid_incurred.exact import ClosedForm
from bayesres.models.triangles.paid_incurred.notes import notes
from bayesres.models.triangles.paid_incurred.payments import forecast
from bayesres.models.triangles.paid_incurred.ratios import Ratios
from bayesres.models.triangles.paid_incurred.tables import dependence_tables, factor_table
from bayesres.options import Positive, unknown
from bayesres.predictive.reserves import Reserves

_PRIOR_DRAWS = 4000
# The most by which an origin's own covariance may widen its future, so that moments exist.
_MAX_SPREAD = 3.0
_ONLY_FOR = {
    "covariance": "gaussian",
    "lkj_shape": "gaussian",
    "wishart_scale": "gaussian",
    "copulas": "archimedean",
}
# Priors on each copula's distance from independence: the default, and the thesis's. The defaults
# put Kendall's tau near 0.2 on average.
_COPULA_PRIORS = {
    "clayton": ("exponential(2)", "uniform(0, 50)"),
    "gumbel": ("exponential(4)", "uniform(0, 49)"),
    "frank": ("exponential(0.5)", "half-normal(10)"),
}


def _families(chosen: Any) -> tuple[str, ...]:
    given = chosen if isinstance(chosen, list | tuple) else str(chosen).split(",")
    names = [str(name).strip().lower() for name in given] or [""]
    for name in names:
        if name not in FAMILIES:
            raise unknown("copula", name, FAMILIES)
    return tuple(name for name in FAMILIES if name in names)


@dataclass(frozen=True, kw_only=True)
class PaidIncurred(Model[Triangle]):
    """The paid-incurred chain: paid and incurred triangles that meet at one ultimate.

    Log development ratios of paid and of incurred are normal, with a mean and a variance for each
    step. Paid runs forward to the ultimate and incurred runs back from it, so the latest
    log(incurred / paid) is known to equal the paid ratios to come less the incurred ratios to come
    (Merz and Wüthrich, 2010). The reserve is the ultimate less paid. The dependence structures are
    those of Dong's thesis, chapter 4.

    Cumulative amounts must be positive; increments may be zero or negative, and incurred may be
    below paid. If paid and incurred still differ at the last age, one more step is added as a tail.

    Parameters
    ----------
    source
        ``"paid"`` is Hertig's (1985) model, and ``"incurred"`` is Gogol's (1993).
    dependence
        Between one origin's ratios: none (Model I); ``"lagged"``, Happ and Wüthrich's three
        correlations; ``"gaussian"``, a full covariance (Model II); ``"telescoping"``, blocks for
        each origin (Model III); or ``"archimedean"``, mixtures of copulas (Model IV).
    variances
        ``"hierarchical"`` estimates them about a trend in age. ``"empirical"`` fixes them at the
        sample variances, which makes Model I's posterior and moments exact.
    covariance
        For ``"gaussian"``: one ``"shared"`` by all origins, one ``"by-origin"`` pooled towards a
        shared one, or ``"kronecker"``, which also correlates neighbouring origins.
    lkj_shape
        For ``"gaussian"``: larger values pull the correlations towards zero. The default is half
        the length of an origin's vector. A triangle has fewer origins than that length, so a much
        smaller shape lets the matrix come near to singular, which is hard to sample.
    wishart_scale
        For ``"gaussian"`` with ``preset="paper"``: the prior mean of every variance.
    copulas
        For ``"archimedean"``: any of Clayton, Gumbel and Frank, as ``"clayton,gumbel"``.
    min_sd
        The least standard deviation of a log ratio, which a column with no movement is given.
    """

    name = "paid-incurred"

    source: Source = "both"
    dependence: Literal["independent", "lagged", "gaussian", "telescoping", "archimedean"] = (
        "independent"
    )
    variances: Literal["hierarchical", "empirical"] = "hierarchical"
    covariance: Literal["shared", "by-origin", "kronecker"] = "shared"
    lkj_shape: Positive | None = None
    wishart_scale: Positive = 1.0
    copulas: Annotated[
        tuple[Literal["clayton", "gumbel", "frank"], ...], BeforeValidator(_families)
    ] = ("clayton", "gumbel", "frank")
    min_sd: Positive = 0.0005

    def __post_init__(self) -> None:
        super().__post_init__()
        changed = {x.name for x in fields(self) if getattr(self, x.name) != x.default}
        for name, owner in _ONLY_FOR.items():
            if name in changed and self.dependence != owner:
                raise InputError(f"option {name} needs dependence={owner}; set it or drop {name}")
        if self.dependence == "lagged" and self.source != "both":
            raise InputError("dependence=lagged links paid to incurred, so it needs source=both")
        if ("lkj_shape" if self._wishart else "wishart_scale") in changed:
            raise InputError(
                "wishart_scale belongs to preset=paper with a shared or Kronecker covariance and "
                "estimated variances, and lkj_shape to the other cases; drop the one not in use"
            )

    @property
    def _wishart(self) -> bool:
        return (self.dependence, self.preset, self.variances) == (
            "gaussian",
            "paper",
            "hierarchical",
        ) and self.covariance != "by-origin"

    def default_priors(self) -> Mapping[str, str]:
        """Priors on log ratios, which have no unit.

        ``level`` is measured from the origins' mean, and ``tail_factor`` in units of the last three
        steps' incurred ratios. ``lag_strength`` is a correlation before it is bounded, and
        ``origin_link`` is (1 + ``origin_correlation``) / 2. ``concentration`` is an origin's
        inverse-Wishart degrees of freedom, less its size plus one. A copula's prior is on its
        parameter's distance from independence, and the mixture's weights are uniform.
        """
        if self.variances == "empirical":
            # As good as flat, like Merz and Wüthrich's, but proper.
            means = {"level": "normal(0, 1000)", "factor": "normal(0, 1000)"}
            return means | self._shared_priors()
        return {
            "level": "normal(0, 10)",
            "factor": "normal(0, 2)",
            "log_sd_level": "normal(-1.5, 1)",
            "log_sd_middle": "normal(-3.5, 1.5)",
            "log_sd_trend": "normal(-3, 2)",
            "log_sd_scatter": "lognormal(-0.6, 0.4)",
        } | self._shared_priors()

    def paper_priors(self) -> Mapping[str, str]:
        """The thesis's forms of prior. It prints few of their constants, so most are chosen here.

        A normal factor whose variance is inverse-gamma is a Student t.
        """
        priors = {"level": "student-t(4, 0, 10)", "factor": "student-t(4, 0, 1)"}
        if self.variances == "hierarchical" and not self._wishart:
            priors["variance"] = "inverse-gamma(1, 0.001)"
        return priors | self._shared_priors()

    def _shared_priors(self) -> dict[str, str]:
        priors = {"tail_factor": "normal(0, 1)"} if self.source == "both" else {}
        if self.dependence == "lagged":
            priors["lag_strength"] = "student-t(4, 0, 0.4)"
        if self.dependence == "telescoping" or self.covariance == "by-origin":
            priors["concentration"] = "gamma(2, 0.1)"
        if self.covariance == "kronecker":
            priors["origin_link"] = "beta(4, 4)"
        if self.dependence == "archimedean":
            priors |= {name: _COPULA_PRIORS[name][self.preset == "paper"] for name in self.copulas}
        return priors

    def log_ratios(self, m: Context, layout: Layout, data: Values) -> NormalRatios:
        """The priors, and the law of each origin's log ratios, in Dong's numbering::

            xi[0] = log P[0],  xi[j] = log(P[j] / P[j - 1]) ~ N(Phi[j], sigma[j]^2)   (4.2.1)
            zeta[j] = log(I[j + 1] / I[j]) ~ N(Psi[j], tau[j]^2),  I[J] = P[J]
            log(I[k] / P[k]) = sum_{j>k} xi[j] - sum_{j>=k} zeta[j], at the latest age k

        ``factor`` is (Phi, Psi) and ``sd`` is (sigma, tau). Models III and IV act on these ratios.
        Phi[0] is measured from the origins' mean. The priors are::

                            default                            preset="paper"
            Phi[0]          N(0, 10)                           StudentT(4, 0, 10)
            Phi[j], Psi[j]  N(0, 2)                            StudentT(4, 0, 1)
            sigma, tau      lognormal about a trend in age     squared: InverseGamma(1, 0.001)
            Model II        LKJ(size / 2)                      InverseWishart(I, size + 2)
        """
        correlations: forms.Correlations | None = None
        if self._wishart:  # Model II with the thesis's prior: size + 2 degrees of freedom.
            chi_squared = Gamma((np.arange(layout.size) + 3) / 2, 2.0)
            diagonal = m.latent("wishart_diagonal", chi_squared, "ratio")
            lower = m.latent("wishart_lower", Normal(), "ratio_pair")
            sd, correlations = forms.from_bartlett(diagonal, lower, layout.size)
            sd = sd * np.sqrt(self.wishart_scale)
        elif self.variances == "empirical":
            sd = data["fixed_sd"]
        elif self.preset == "paper":
            sd = ops.sqrt(m.prior("variance", "ratio"))
        else:
            sd = parameters.hierarchical_sd(m, layout, data, self.min_sd)
        sd = m.deterministic("sd", sd, "ratio")
        factor = parameters.factors(m, self.prior, layout, data, sd)

        if self.dependence == "lagged":  # Happ and Wüthrich
            lags = forms.within_bounds(m.prior("lag_strength", "paid_lag"))
            correlations = forms.LagCorrelations(m.deterministic("correlation", lags, "paid_lag"))
        elif self.dependence == "gaussian" and not self._wishart:  # Model II
            lkj = forms.lkj_partials(layout.size, self.lkj_shape or layout.size / 2)
            correlations = forms.PartialCorrelations(m.latent("partial", lkj, "ratio_pair"))
        normal: dict[str, Any] = {"layout": layout, "data": data, "factor": factor, "sd": sd}
        normal["correlations"] = correlations
        if m.shape("excluded_ratio") != (0,):
            normal["excluded"] = m.latent("excluded_score", Normal(), "excluded_ratio")

        if self.covariance == "kronecker":  # Model II, between origins too
            link = m.deterministic("origin_correlation", 2 * m.prior("origin_link") - 1)
            return KroneckerRatios(**normal, link=link)
        if self.covariance == "by-origin":  # Model II, with a matrix for each origin
            limit = np.inf if self.preset == "paper" else _MAX_SPREAD
            return PooledRatios(**normal, concentration=m.prior("concentration"), max_spread=limit)
        if self.dependence == "telescoping":  # Model III
            return TelescopingRatios(**normal, concentration=m.prior("concentration"))
        if self.dependence == "archimedean":  # Model IV
            normal["strengths"] = {name: m.prior(name, "triangle") for name in self.copulas}
            if len(self.copulas) > 1:
                uniform = Dirichlet(np.ones(m.shape(("triangle", "copula"))))
                normal["weights"] = m.latent("weight", uniform, ("triangle", "copula"))
            return ArchimedeanRatios(**normal)
        return NormalRatios(**normal)  # Model I, if there are no correlations

    def _in_money(self, ratios: Ratios, m: Context, data: Values) -> None:
        """The declaration: the paid increments and the incurred amounts that the ratios imply."""
        law = replace(self.log_ratios(m, ratios.layout, data), data=ratios.observed)
        for triangle, (name, values) in ratios.observations.items():
            m.observe(name, ChainAmounts(law, ratios.pair, triangle), values)

    def _unit_free(self, layout: Layout, m: Context, data: Values) -> None:
        """What NUTS samples: the same posterior, from one density of the log ratios."""
        law = self.log_ratios(m, layout, data)
        if isinstance(law, ArchimedeanRatios):
            law = replace(law, unseen=m.latent("unseen_noise", Normal(), "unseen_ratio"))
        m.observe("log_ratios", law, data["value"])

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """The factors, variances and dependence, which the gaps tie into one block."""
        ratios = Ratios(losses.modelled, self.source)
        layout, exact = ratios.layout, self._closed_form(ratios)
        block = Block(
            name="paid-incurred chain",
            declare=partial(self._in_money, ratios),
            data=self._data(ratios),
            priors=self.prior,
            coords={
                "ratio": ratios.labels,
                "development_ratio": np.array(ratios.labels)[layout.kind != "level"].tolist(),
                "step": parameters.step_labels(layout, ratios.labels),
                "triangle": layout.triangles,
                "ratio_pair": ratios.pair_labels,
                "paid_lag": forms.LAGS,
                "copula": self.copulas,
                "unseen_ratio": ratios.cell_labels(~layout.seen(ratios.latest)),
                "excluded_ratio": ratios.cell_labels(ratios.pair.excluded),
            },
            labels={
                name: list(map(losses.cell, *ratios.pair.cells(triangle)[:2]))
                for triangle, (name, _) in ratios.observations.items()
            },
            exact=exact.draw if exact else None,
        )
        sampled = replace(block, declare=partial(self._unit_free, layout))
        sampled = replace(sampled, reparameterisation=partial(unstandardise, sampled.declaration))
        return [replace(block, factors=[sampled])]

    def _data(self, ratios: Ratios) -> dict[str, Floats]:
        data = ratios.observed | columns.column_data(ratios, self.min_sd)
        if self.variances == "empirical":
            data["fixed_sd"] = columns.empirical_sd(ratios, self.min_sd)
        return data

    def _closed_form(self, ratios: Ratios) -> ClosedForm | None:
        normal = all(prior.law == "normal" for prior in self.prior.values())
        if normal and (self.dependence, self.variances) == ("independent", "empirical"):
            return ClosedForm(ratios, self._data(ratios), self.prior)
        return None

    def _law(self, losses: Triangle, draws: Draws) -> NormalRatios:
        """The law of the log ratios under those draws."""
        (block,) = self.blocks(losses)
        evaluated = (block.factors[0] if "unseen_noise" in draws else block).declaration.at(draws)
        law = next(iter(evaluated.observed.values())).law
        return law if isinstance(law, NormalRatios) else cast(ChainAmounts, law).ratios

    def upgrade(self, losses: Triangle, posterior: xr.Dataset) -> xr.Dataset:
        """The first release kept the factors as one vector only."""
        if "step_factor" in posterior:
            return posterior
        ratios = Ratios(losses, self.source)
        layout, factor = ratios.layout, posterior["factor"].values
        added = parameters.factor_parameters(layout, self._data(ratios), factor)
        posterior = posterior.assign_coords(step=parameters.step_labels(layout, ratios.labels))
        dims = ("chain", "draw", "step")
        return posterior.assign({name: (dims[: x.ndim], x) for name, x in added.items()})

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Draw each origin's remaining ratios, given that paid and incurred must meet."""
        ratios = Ratios(losses.modelled, self.source)
        exact = self._closed_form(ratios)
        return replace(
            forecast(ratios, self._law(losses, draws), rng),
            exact=exact.moments() if exact else None,
            tail_index=np.inf if self._has_moments(ratios.layout) else 0.0,
            warnings=tuple(notes(ratios, self.min_sd, self.dependence)),
        )

    def _has_moments(self, layout: Layout) -> bool:
        """Inverse-gamma and inverse-Wishart variances make the ultimate log-t."""
        unbounded = self.variances == "hierarchical" or self.covariance == "by-origin"
        # Nothing but its prior holds the tail's common factor.
        light = ("normal", "half-normal", "uniform", "beta")
        loose_tail = layout.tail and self.prior["tail_factor"].law not in light
        return not (loose_tail or (self.preset == "paper" and unbounded))

    def tables(self, losses: Triangle, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The log development factors, and summaries of the dependence beside its prior."""
        ratios = Ratios(losses.modelled, self.source)
        tables = {"factors": factor_table(ratios, draws)}
        if self.dependence == "independent":
            return tables
        # Draws from each prior alone serve, as no prior of the dependence rests on another.
        rng, latents = np.random.default_rng(0), self.blocks(losses)[0].declaration.sites.latents
        prior = {
            x: law.draw(rng, (_PRIOR_DRAWS, *at.shape[1:])) for x, (law, at, _) in latents.items()
        }
        laws = self._law(losses, draws), self._law(losses, prior)
        return tables | dependence_tables(ratios, *laws)
