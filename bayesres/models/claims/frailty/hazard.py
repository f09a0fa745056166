"""The likelihood of clustered durations, with a gamma frailty integrated out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats, Ints, Tensor, distinct
from bayesres.distributions import ops
from bayesres.modelling.priors import Priors
from bayesres.models.claims.checks import Observations
from bayesres.models.claims.formulas import Design
from bayesres.models.claims.frailty.baselines import Baseline
from bayesres.models.claims.frailty.spells import Spells
from bayesres.models.claims.history import Rows
from bayesres.models.claims.posterior import Data, Parameter, Posterior, Specification, Values


@dataclass(frozen=True)
class ClusterLikelihood:
    """With d events and the summed cumulative hazard H, a cluster's likelihood is

        product of its events' hazards x product over j < d of (1 + j v) x (1 + v H) ** -(1/v + d)

    where v is the frailty's variance (Yanez, section 3.4.3). An event that is known to the tick
    takes the hazard of the whole tick, and is at risk for half of it.
    """

    baseline: Baseline

    def by_spell(self, values: Values, data: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The cumulative hazard that each kind of spell outlasted, and that of its last tick."""
        predictor = values["level"] + 0.0 * data["ends"]
        if "effects" in values:
            predictor = predictor + values["effects"] @ data["effects"].T
        start, before, stop = (
            self.baseline.cumulative(data[name], predictor, values)
            for name in ("start", "before", "stop")
        )
        return before - start, ops.maximum(stop - before, 1e-300)

    def by_cluster(self, values: Values, data: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Each cluster's log-likelihood, and its summed cumulative hazard."""
        outlasted, in_tick = self.by_spell(values, data)
        exposure = _added(outlasted + in_tick / 2, data)
        events = ops.log(in_tick) * data["ends"] - data["log_width"]
        if "variance" not in values:
            return _added(events, data) - exposure, exposure
        variance = values["variance"]
        events = _added(events + ops.log1p(variance * data["rank"]), data)
        return events - (1 / variance + data["events"]) * ops.log1p(variance * exposure), exposure

    def __call__(self, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        return self.by_cluster(values, data)[0] @ data["weight"]


def _added(by_kind: Tensor, data: Mapping[str, Tensor], counted: Tensor = None) -> Tensor:
    """Each cluster's sum over its spells, or over those ``counted``."""
    by_spell = ops.gather(by_kind, data["kind"])
    by_spell = by_spell if counted is None else by_spell * counted
    if not ops.symbolic(by_spell):
        return np.add.reduceat(by_spell, data["first"], axis=-1)
    so_far = ops.cumsum(by_spell, axis=-1)
    return so_far[data["last"]] - (so_far - by_spell)[data["first"]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Hazard:
    """hazard = frailty x baseline x exp(level + covariate effects), fitted to spells."""

    spells: Spells
    baseline: Baseline
    shared: bool
    formula: str
    priors: Priors

    @cached_property
    def design(self) -> Design:
        """The formula's columns."""
        return Design(self.formula, self.spells.rows)

    @cached_property
    def likelihood(self) -> ClusterLikelihood:
        """The likelihood, without its data."""
        return ClusterLikelihood(self.baseline)

    @cached_property
    def specification(self) -> Specification:
        """The parameters, their priors and the likelihood."""
        labels = {"level": None, "effects": tuple(self.design.labels), **self.baseline.parameters}
        labels |= {"variance": None} if self.shared else {}
        parameters = [
            Parameter(role, self.priors[f"closure_{role}"], own) for role, own in labels.items()
        ]
        return Specification("closure", tuple(x for x in parameters if x.size), self.likelihood)

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        spells = self.spells
        times = {"start": spells.start, "before": spells.before, "stop": spells.stop}
        so_far = pd.Series(spells.ends).groupby(spells.clusters.of).cumsum().to_numpy()
        columns = {name: self.baseline.columns(x) for name, x in times.items()} | {
            "ends": spells.ends.astype(float),
            "rank": (so_far - 1.0) * spells.ends,
            "log_width": spells.log_width,
        }
        return columns | (
            {"effects": self.design.matrix(spells.rows)} if self.design.labels else {}
        )

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints]:
        """An example of each distinct spell, and each spell's number among them."""
        return distinct(*self._columns.values())

    def data(self, clusters: Ints) -> Data:
        """The distinct spells of those clusters, and the ``kind`` of each, cluster by cluster."""
        spell, owner = self.spells.clusters.members(clusters)
        sizes, (example, kind) = self.spells.clusters.sizes[clusters], self._kinds
        used, own = np.unique(kind[spell], return_inverse=True)
        return {name: x[example[used]] for name, x in self._columns.items()} | {
            "kind": own,
            "first": sizes.cumsum() - sizes,
            "last": sizes.cumsum() - 1,
            "events": np.bincount(owner, self.spells.ends[spell]),
        }

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior given every cluster, with equal ones collapsed into weights."""
        alike = self.spells.clusters.alike(self._kinds[1])
        weight = alike.sizes.astype(float)
        return Posterior(self.specification, {**self.data(alike.first), "weight": weight})

    @property
    def observations(self) -> Observations:
        """One observation a cluster: its time at risk and its events."""
        spells, clusters = self.spells, self.spells.clusters
        at_risk = np.bincount(clusters.of, spells.stop - spells.start) * spells.unit
        values = np.column_stack([at_risk, np.bincount(clusters.of, spells.ends)])
        rows, keys = spells.rows.take(clusters.first), [np.arange(len(clusters))]
        return Observations("closure_by_claim", values, self, rows, keys)

    def log_density(self, draws: Draws, index: Ints) -> Floats:
        """Draw x cluster."""
        values = self.specification.values(draws)
        return np.asarray(self.likelihood.by_cluster(values, self.data(index))[0])

    def percentiles(self, draws: Draws, index: Ints) -> tuple[Floats, Floats]:
        """Of each cluster's first coverage, so that the percentiles are independent."""
        values, data, spells = self.specification.values(draws), self.data(index), self.spells
        subject = spells.subjects.of[spells.clusters.members(index)[0]]
        first = subject == subject[data["first"]].repeat(spells.clusters.sizes[index])
        outlasted, in_tick, ends = (
            _added(x, data, first) for x in (*self.likelihood.by_spell(values, data), data["ends"])
        )
        low, high = (1 - survival(x, values) for x in (outlasted, outlasted + in_tick))
        return low, np.where(ends, high, 1.0)

    def frailty_law(self, draws: Draws, clusters: Ints) -> tuple[Floats, Floats]:
        """Draw x cluster: the gamma shape and rate of the frailty, given the cluster's history."""
        values, data = self.specification.values(draws), self.data(clusters)
        prior = 1 / values["variance"]
        return prior + data["events"], prior + self.likelihood.by_cluster(values, data)[1]

    def curve(self, draws: Draws) -> Callable[[Ints, Rows], Callable[[Floats, Ints], Floats]]:
        """Given rows and their draws, the cumulative hazard at frailty 1 of some of those rows."""
        values = self.specification.values(draws)
        # The extra column is for reference levels, which have the position -1.
        effects = np.pad(values.get("effects", values["level"][:, :0]), ((0, 0), (0, 1)))

        def of_rows(draw: Ints, rows: Rows) -> Callable[[Floats, Ints], Floats]:
            predictor = values["level"][draw, 0]
            for column, value in self.design.entries(rows):
                predictor += effects[draw, column] * value
            return lambda times, at: self.baseline.each(
                times, predictor[at], {x: values[x][draw[at]] for x in self.baseline.parameters}
            )

        return of_rows


def survival(hazard: Floats, values: Values) -> Floats:
    """The chance of outlasting a cumulative hazard, averaged over the frailty."""
    if "variance" not in values:
        return np.exp(-hazard)
    return np.asarray((1 + values["variance"] * hazard) ** (-1 / values["variance"]))
