"""The regression that every component is made of: a law, and a predictor for its location."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats, Ints, Tensor, distinct, rounded
from bayesres.distributions import ops
from bayesres.modelling.priors import Priors
from bayesres.models.claims.formulas import Design
from bayesres.models.claims.history import Rows
from bayesres.models.claims.posterior import Data, Parameter, Posterior, Specification, Values, Warp

#: Takes each row's draw and the rows; returns the predictor and the law's scalars, row by row.
Predictor = Callable[[Ints, Rows], tuple[Floats, Values]]

# The age effect changes at an interval only if this many events are seen, or due, from there on.
_EVENTS_FOR_A_STEP = 10
# Where events are this many times too few, the prior of the step is as many times wider.
_CLIFF = 6.0


@dataclass(frozen=True)
class Law(ABC):
    """The distribution of an observation given its predictor, in NumPy and PyTensor alike."""

    #: The roles of its own parameters.
    scalars: ClassVar[tuple[str, ...]] = ()
    #: Columns in which the log density is linear: rows that differ only in them are averaged.
    pooled: ClassVar[tuple[str, ...]] = ()
    #: Parameters in which the log density has kinks.
    kinked: ClassVar[tuple[str, ...]] = ()

    @property
    def roles(self) -> tuple[str, ...]:
        """The roles of all the parameters it needs beside the predictor."""
        return self.scalars

    @property
    def linear(self) -> tuple[str, ...]:
        """All the columns that may be averaged."""
        return self.pooled

    @abstractmethod
    def log_density(self, predictor: Tensor, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        """The log density of each row."""

    @abstractmethod
    def percentiles(self, predictor: Floats, values: Values, data: Data) -> tuple[Floats, Floats]:
        """The chances of less than what was seen, and of no more. They agree for amounts."""

    def by_pattern(self, predictor: Floats, pattern: Ints, values: Values, data: Data) -> Floats:
        """The log densities from each distinct predictor, so that a law can share costly terms."""
        return np.asarray(self.log_density(predictor[:, pattern], values, data))

    def warp(self, design: Data, data: Data) -> Warp | None:
        """A change of coordinates for the sampler, if the posterior needs one."""
        return None

    def total(self, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        """The log-likelihood of collapsed rows."""
        predictor = ops.gather(_predictor(values, data), data["pattern"])
        return self.log_density(predictor, values, data) @ data["weight"]


def _predictor(values: Values, design: Mapping[str, Tensor]) -> Tensor:
    predictor = values["level"] * design["level"]
    for role in ("age", "effects"):
        if role in design:
            predictor = predictor + values[role] @ design[role].T
    return predictor + values["trend"] * design["trend"] if "trend" in design else predictor


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression:
    """predictor = level + age steps so far + covariate effects + trend x calendar time.

    Attributes
    ----------
    name, kind
        Parameters are called ``{name}_{role}``, and take the priors ``{kind}_{role}``.
    observed
        The law's columns, with an entry for each of ``rows``.
    events
        How much each row tells about the age effect; None for no age effect.
    trend_years
        How long the calendar trend runs on after the valuation date; None for no trend.
    """

    name: str
    kind: str
    law: Law
    priors: Priors
    rows: Rows
    observed: Data
    formula: str = ""
    events: Any = None
    trend_years: float | None = None

    @cached_property
    def design(self) -> Design:
        """The formula's columns."""
        return Design(self.formula, self.rows)

    @cached_property
    def _step_sizes(self) -> Floats:
        """For each interval, what its step is multiplied by; zero where there is no step."""
        if self.events is None or not len(self.rows):
            return np.zeros(0)
        events = np.bincount(self.rows.interval, np.broadcast_to(self.events, len(self.rows)))
        rows = np.bincount(self.rows.interval)
        seen = events[::-1].cumsum()[::-1]
        # Events that fail to come, where the interval before would expect them, tell as much.
        due = np.append(0.0, events[:-1] / np.maximum(rows[:-1], 1)) * rows[::-1].cumsum()[::-1]
        sizes: Floats = np.where(seen * _CLIFF < due, _CLIFF, 1.0) * (
            np.fmax(seen, due) >= _EVENTS_FOR_A_STEP
        )
        sizes[: self.rows.interval.min() + 1] = 0.0
        return sizes

    @cached_property
    def steps(self) -> Ints:
        """The intervals at which the age effect changes."""
        return np.flatnonzero(self._step_sizes)

    def _ages(self, interval: Ints) -> Floats:
        return np.asarray((interval[:, None] >= self.steps) * self._step_sizes[self.steps])

    @cached_property
    def specification(self) -> Specification:
        """The parameters, their priors and the likelihood."""
        history = self.rows.history
        labels: dict[str, tuple[str, ...] | None] = {
            "level": None,
            "age": tuple(history.interval_label(step) for step in self.steps),
            "effects": tuple(self.design.labels),
            "trend": () if self.trend_years is None else None,
            **dict.fromkeys(self.law.roles),
        }
        parameters = tuple(
            Parameter(role, self.priors[f"{self.kind}_{role}"], own)
            for role, own in labels.items()
            if own != ()
        )
        return Specification(self.name, parameters, _Total(self.law))

    @cached_property
    def _patterns(self) -> tuple[dict[str, Floats], Ints]:
        """The distinct rows of the design by role, and each observation's number among them."""
        rows = self.rows
        keys = [np.minimum(rows.interval, self.steps.max(initial=0))]
        keys += [rows.variable(name) for name in self.design.variables]
        keys += [] if self.trend_years is None else [rows.calendar_time]
        example, pattern = distinct(*keys)
        rows = rows.take(example)
        design = {
            "level": np.ones(len(rows)),
            "age": self._ages(rows.interval),
            "effects": self.design.matrix(rows),
            "trend": rows.calendar_time,
        }
        roles = [x.role for x in self.specification.parameters if x.role in design]
        return {role: design[role] for role in roles}, pattern

    @property
    def pattern(self) -> Ints:
        """Equal for observations that have the same predictor."""
        return self._patterns[1]

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior, over rows collapsed to weights and sufficient statistics."""
        design, pattern = self._patterns
        linear = self.law.linear
        example, group = distinct(
            pattern, *(x for n, x in self.observed.items() if n not in linear)
        )
        weight = np.bincount(group).astype(float)
        columns = {
            name: rounded(np.bincount(group, x) / weight if name in linear else x[example])
            for name, x in self.observed.items()
        }
        columns["weight"] = weight
        data = design | columns | {"pattern": pattern[example]}
        warp = self.law.warp(design, data)

        def thinned(every: int) -> Posterior:
            # A share of the observations: a share of the rows could miss one that holds most.
            share = np.diff(weight.cumsum() // every, prepend=0)
            used, own = np.unique(pattern[example[share > 0]], return_inverse=True)
            few = {name: x[share > 0] for name, x in (columns | {"weight": share}).items()}
            few |= {role: x[used] for role, x in design.items()}
            return Posterior(self.specification, {**few, "pattern": own}, warp)

        return Posterior(self.specification, data, warp, thinned, self.law.kinked)

    def log_density(self, draws: Draws, index: Any) -> Floats:
        """Draw x observation, for some of the observations."""
        return self.law.by_pattern(*self._at(draws, index))

    def percentiles(self, draws: Draws, index: Any) -> tuple[Floats, Floats]:
        """The law's percentiles, as draw x observation."""
        predictor, pattern, values, data = self._at(draws, index)
        return self.law.percentiles(predictor[:, pattern], values, data)

    def _at(self, draws: Draws, index: Any) -> tuple[Floats, Ints, Values, Data]:
        design, pattern = self._patterns
        values = self.specification.values(draws)
        used, own = np.unique(pattern[index], return_inverse=True)
        predictor = _predictor(values, {role: x[used] for role, x in design.items()})
        return predictor, own, values, {name: x[index] for name, x in self.observed.items()}

    def by_age(self, draws: Draws, intervals: int) -> Floats:
        """Draw x interval: the predictor at the valuation date, without covariates."""
        values = self.specification.values(draws)
        steps = values.get("age", values["level"][:, :0])
        return np.asarray(values["level"] + steps @ self._ages(np.arange(intervals)).T)

    def predictor(self, draws: Draws) -> Predictor:
        """A function that applies the fitted regression to simulated rows."""
        values = self.specification.values(draws)
        last = int(self.steps.max(initial=0))
        by_age = self.by_age(draws, last + 1)
        # The extra column is for reference levels, which have the position -1.
        effects = np.pad(values.get("effects", by_age[:, :0]), ((0, 0), (0, 1)))

        def predict(draw: Ints, rows: Rows) -> tuple[Floats, Values]:
            predictor = by_age.take(draw * (last + 1) + np.minimum(rows.interval, last))
            for column, value in self.design.entries(rows):
                predictor += effects.take(draw * effects.shape[1] + column) * value
            if self.trend_years is not None:
                years = np.minimum(rows.calendar_time, self.trend_years)
                predictor += values["trend"].take(draw) * years
            return predictor, {role: values[role].take(draw) for role in self.law.roles}

        return predict

    @property
    def unseen(self) -> list[str]:
        """Columns of the formula that no observation fills, so that only their prior speaks."""
        used = self._patterns[0].get("effects", np.zeros((1, 0))).any(axis=0)
        return [self.design.labels[column] for column in np.flatnonzero(~used)]

    def effects(self, draws: Draws) -> pd.DataFrame:
        """Draws of the covariate effects, for one unit of each covariate."""
        values = self.specification.values(draws)
        effects = values.get("effects", values["level"][:, :0])
        return pd.DataFrame(effects / self.design.scales, columns=self.design.labels)


@dataclass(frozen=True)
class _Total:
    """A law's log-likelihood. Unlike a bound method, it is equal for equal laws."""

    law: Law

    def __call__(self, values: Values, data: Mapping[str, Tensor]) -> Tensor:
        return self.law.total(values, data)
