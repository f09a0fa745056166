"""The paid-incurred chain's options, priors and graph."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from bayesres.arrays import Draws, Floats, Tensor
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.models.triangles.paid_incurred import columns
from bayesres.models.triangles.paid_incurred.archimedean import FAMILIES, Archimedean
from bayesres.models.triangles.paid_incurred.by_origin import PooledGaussian, Telescoping
from bayesres.models.triangles.paid_incurred.cautions import cautions
from bayesres.models.triangles.paid_incurred.dependence import (
    Gaussian,
    Independent,
    InverseWishart,
    Lagged,
)
from bayesres.models.triangles.paid_incurred.exact import ClosedForm
from bayesres.models.triangles.paid_incurred.payments import future_amounts, labelled
from bayesres.models.triangles.paid_incurred.ratios import Layout, Ratios, Source
from bayesres.models.triangles.paid_incurred.summaries import factor_table
from bayesres.options import Positive, unknown
from bayesres.predictive.reserves import Reserves

# Draws are worked through in batches of about this many numbers.
_BATCH = 1_000_000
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
        """Priors on log ratios, which have no unit."""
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

    def _structure(self, layout: Layout) -> Independent:
        common: dict[str, Any] = {"layout": layout, "prior": self.prior}
        if self.dependence == "archimedean":
            return Archimedean(**common, families=self.copulas)
        if self.dependence != "gaussian":
            plain = {"independent": Independent, "lagged": Lagged, "telescoping": Telescoping}
            return plain[self.dependence](**common)
        shape = self.lkj_shape or layout.size / 2
        common |= {"lkj_shape": shape, "linked": self.covariance == "kronecker"}
        if self.covariance == "by-origin":
            limit = np.inf if self.preset == "paper" else _MAX_SPREAD
            return PooledGaussian(**common, max_spread=limit)
        if self._wishart:
            return InverseWishart(**common, scale=self.wishart_scale)
        return Gaussian(**common)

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

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """The factors, variances and dependence, which the gaps tie into one block."""
        ratios = Ratios(losses, self.source)
        structure, exact = self._structure(ratios.layout), self._closed_form(ratios)
        steps = np.array(ratios.labels)[ratios.layout.kind != "level"].tolist()
        coords = {
            "ratio": ratios.labels,
            "development_ratio": steps,
            "triangle": ratios.layout.triangles,
        }
        block = Block(
            name="paid-incurred chain",
            graph=_Graph(structure, self.variances == "empirical", self.min_sd).add,
            data=self._data(ratios),
            coords={**coords, **structure.coords(ratios)},
            exact=None if exact is None else exact.draw,
            dims=dict.fromkeys(("factor_offset", "factor", "sd"), ("ratio",)),
            log_jacobian=ratios.log_jacobian,
        )
        return [block]

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Draw each origin's remaining ratios, given that paid and incurred must meet."""
        ratios = Ratios(losses, self.source)
        structure, parts = self._structure(ratios.layout), []
        for batch in _batches(ratios, draws):
            vectors, expected = structure.complete(ratios.observed, batch, rng)
            amounts = future_amounts(ratios, vectors, batch["factor"])
            reserve = expected * np.exp(ratios.log_unit) - losses.paid_to_date
            settled = ratios.latest == ratios.layout.steps
            amounts["expected"] = np.where(settled, ratios.due_at_once, reserve)
            parts.append(amounts)
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        incurred, exact = joined.get("incurred"), self._closed_form(ratios)
        return Reserves(
            payments=labelled(ratios, "payments", joined["payments"]),
            incurred=None if incurred is None else labelled(ratios, "incurred", incurred),
            holds_case_reserves=self.source != "paid",
            expected=joined["expected"],
            losses=losses,
            period_months=losses.development_months,
            exact=None if exact is None else exact.moments(),
            tail_index=np.inf if self._has_moments(ratios.layout) else 0.0,
            warnings=(*cautions(ratios, self.min_sd), *structure.cautions),
        )

    def _has_moments(self, layout: Layout) -> bool:
        """Inverse-gamma and inverse-Wishart variances make the ultimate log-t."""
        unbounded = self.variances == "hierarchical" or self.covariance == "by-origin"
        # Nothing but its prior holds the tail's common factor.
        light = ("normal", "half-normal", "uniform", "beta")
        loose_tail = layout.tail and self.prior["tail_factor"].law not in light
        return not (loose_tail or (self.preset == "paper" and unbounded))

    def likelihoods(self, losses: Triangle) -> Sequence[Likelihood]:
        """The density of each observed cell, given the cells that come before it."""
        ratios = Ratios(losses, self.source)
        structure = self._structure(ratios.layout)

        def log_density(name: str, draws: Draws, chosen: slice) -> Floats:
            rows, ages, entries = (index[chosen] for index in ratios.cells(name))
            parts = []
            for batch in _batches(ratios, draws):
                found = structure.entry_densities(ratios.observed, batch)
                if name == "incurred":
                    gaps = structure.gap_densities(ratios.observed, batch)
                    found = np.concatenate([found, gaps[..., None]], axis=-1)
                parts.append(found[:, rows, entries])
            return np.asarray(np.concatenate(parts) - np.log(ratios.amounts(name)[rows, ages]))

        # Given the cell before it, a cumulative amount has the density of its increment.
        # Other models give a zero a probability, which cannot be ranked against a density.
        zeros = (losses.incremental_values == 0).any()
        observed = {
            "paid": ("paid_densities" if zeros else "paid_increments", losses.incremental_values),
            "incurred": ("incurred_amounts", ratios.amounts("incurred")),
        }
        return [
            Likelihood(
                name=observed[name][0],
                values=observed[name][1][rows, ages],
                log_density=partial(log_density, name),
                labels=[losses.cell(row, age) for row, age in zip(rows, ages, strict=True)],
            )
            for name in ratios.layout.triangles
            for rows, ages, _ in [ratios.cells(name)]
        ]

    def tables(self, losses: Triangle, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The log development factors, and summaries of the dependence beside its prior."""
        ratios = Ratios(losses, self.source)
        dependence = self._structure(ratios.layout).tables(ratios, draws)
        return {"factors": factor_table(ratios, draws), **dependence}


@dataclass(frozen=True)
class _Graph:
    structure: Independent
    fixed: bool
    min_sd: float

    def add(self, data: Mapping[str, Tensor]) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        layout, prior = self.structure.layout, self.structure.prior
        values = dict(self.structure.variables())
        if self.fixed:
            values["sd"] = data["fixed_sd"]
        elif "variance" in prior:
            values["sd"] = pt.sqrt(prior.variable("variance", dims="ratio"))
        elif "sd" not in values:
            values["sd"] = columns.hierarchical_sd(prior, layout, data, self.min_sd)
        values["sd"] = pm.Deterministic("sd", values["sd"], dims="ratio")
        values["factor"] = columns.factors(prior, layout, data, values["sd"])
        pm.Potential("likelihood", self.structure.log_likelihood(data, values))


def _batches(ratios: Ratios, draws: Draws) -> Iterator[Draws]:
    origins, size = ratios.observed["seen"].shape
    step = max(_BATCH // (size * max(size, origins**2)), 20)
    for start in range(0, len(draws["factor"]), step):
        yield {name: values[start : start + step] for name, values in draws.items()}
