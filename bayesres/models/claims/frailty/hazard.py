"""The closure of a claim's coverages under a shared gamma frailty (Yanez, section 3.4)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesres.arrays import Draws, Floats, Ints, Tensor, Values, distinct
from bayesres.distributions import ops
from bayesres.distributions.frailty import ConditionalHazard, SharedGammaFrailty
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.posterior import Posterior
from bayesres.modelling.priors import Priors
from bayesres.modelling.table import Table
from bayesres.models.claims.components.checks import Observations
from bayesres.models.claims.components.families import Family
from bayesres.models.claims.components.predictor import LinearPredictor
from bayesres.models.claims.data.history import Rows
from bayesres.models.claims.frailty.spells import Spells

_OBSERVED = "closure_by_claim"


@dataclass(frozen=True, eq=False, kw_only=True)
class FrailtyHazard(LinearPredictor):
    """hazard = frailty x baseline(t) x exp(level + covariate effects).

    Attributes
    ----------
    baseline, spline_steps
        The baseline's family, and the labels of its steps if it is a spline.
    shared
        Whether there is a frailty.
    marginal
        Whether the baseline is the hazard averaged over the frailty, and not that at frailty 1.
    """

    spells: Spells
    baseline: Family
    spline_steps: list[str]
    shared: bool
    marginal: bool
    priors: Priors

    def declare_closure(self, m: Context, data: Values) -> None:
        """Coverage j of claim i, in Yanez's numbering, with v the frailty's variance::

            level ~ N(0, 3),  effects ~ N(0, 1),  shape ~ LogNormal(0, 1),  v ~ Exponential(1)
            hazard(t) = W[i] * baseline(t) * exp(level + x[i, j] @ effects)           (3.4)
            W[i] ~ Gamma(1 / v, rate 1 / v)                                           (3.7)
            L[i] = prod(hazards at W = 1) * prod_{k<d}(1 + k v) * (1 + v H) ** -(1 / v + d)
            W[i] | history ~ Gamma(1 / v + d, rate 1 / v + H)                         (3.9)

        for d closures, the summed cumulative hazard H, years t and standardised covariates x. The
        thesis writes theta for v. The Weibull baseline is shape * t ** (shape - 1). With
        ``marginal``, H becomes (exp(v H) - 1) / v for each coverage. ``preset="paper",
        clock="accident"`` is the thesis's model, except that a claim is at risk from its report.
        """
        eta = ops.gather(self.declare(m, data), data[self.pattern].ravel())
        shapes = {role: self.parameter(m, role) for role in self.baseline.roles}
        variance = self.parameter(m, "variance") if self.shared else None

        law = SharedGammaFrailty(
            hazard=self._hazard(eta, shapes, variance),
            variance=variance,
            start=data["start"].ravel(),
            limit=data["limit"].ravel(),
            scale=data["scale"],
            spells=self.spells.clusters.padded.shape[1],
            exact=self.spells.exact,
            members=data.get("members"),
        )
        m.observe(_OBSERVED, law, data["duration"])

    def _hazard(self, eta: Tensor, shapes: Values, variance: Tensor | None) -> Any:
        hazard = self.baseline.law(eta, shapes, {})
        return ConditionalHazard(hazard, variance) if self.marginal else hazard

    @cached_property
    def block(self) -> Block:
        """The declaration. The sampler scores each distinct spell and cluster once."""
        spells, design = self.spells, self.design_table()
        columns = {"duration": spells.duration, "start": spells.start, "limit": spells.limit}
        # The last spell is the padding of small clusters, which has the position -1.
        columns = {name: np.append(x, 0) for name, x in (columns | dict(design.rows)).items()}
        padded, shared = spells.clusters.padded, {"scale": np.array(spells.scale)}
        block = Block(
            name=self.name,
            declare=self.declare_closure,
            data=Table({name: x[padded] for name, x in columns.items()}, shared, design.groups),
            priors=self.priors,
            coords=self.coords
            | ({"closure_age_term": self.spline_steps} if self.spline_steps else {}),
            fast_sampler=Posterior,
            dense=True,
        )
        limit = columns["duration"] + (columns["duration"] < columns["limit"])
        example, kind = distinct(*(columns := columns | {"limit": limit}).values())
        kinds = {"members": {name: x[example] for name, x in columns.items()}}
        table = Table({"members": kind[padded]}, shared | dict(design.groups[self.pattern]), kinds)
        return block.sampled_on(table.collapsed())

    @cached_property
    def posterior(self) -> Posterior:
        """Its posterior alone."""
        return Posterior(self.block.factors[0].declaration)

    def law(self, draws: Draws, clusters: Ints) -> tuple[SharedGammaFrailty, Floats]:
        """The law of those clusters under the draws, and their durations."""
        table = self.block.data
        assert isinstance(table, Table)
        law, value, _ = self.block.declaration.at(draws, table.take(clusters)).observed[_OBSERVED]
        return law, value

    def frailty_law(self, draws: Draws, clusters: Ints) -> tuple[Floats, Floats]:
        """Draw x cluster: the gamma shape and rate of the frailty, given the cluster's history."""
        law, value = self.law(draws, clusters)
        return law.posterior_frailty(value)

    @property
    def observations(self) -> Observations:
        """Each cluster's first coverage, so that the percentiles are independent."""
        spells = self.spells
        subject = np.append(spells.subjects.of, -1)[spells.clusters.padded]
        is_first = subject == subject[:, :1]

        def bounds(draws: Draws, index: Ints) -> tuple[Floats, Floats]:
            law, value = self.law(draws, index)
            survived, in_tick, _, event = law.by_spell(value)
            survived, in_tick, event = (
                law.by_cluster(x * is_first[index].ravel()) for x in (survived, in_tick, event)
            )
            low, high = (1 - law.survival(x) for x in (survived, survived + in_tick))
            return low, np.where(event, high, 1.0)

        return Observations(_OBSERVED, spells.rows.take(spells.clusters.first), bounds)

    def curve(self, draws: Draws) -> Callable[[Ints, Rows], Callable[[Floats, Ints], Floats]]:
        """Given rows and their draws, the cumulative hazard at frailty 1 of some of those rows."""
        predict, roles = self.at(draws), [*self.baseline.roles, *["variance"] * self.marginal]
        values = {x: draws[f"closure_{x}"].reshape(len(draws[f"closure_{x}"]), -1) for x in roles}

        def of_rows(draw: Ints, rows: Rows) -> Callable[[Floats, Ints], Floats]:
            eta = predict(draw, rows)

            def cumulative_hazard(times: Floats, at: Ints) -> Floats:
                own = {role: x[draw[at]] for role, x in values.items()}
                hazard = self._hazard(eta[at, None], own, own.get("variance"))
                return np.asarray(hazard.cumulative_hazard(times[:, None])[:, 0] * (times > 0))

            return cumulative_hazard

        return of_rows
