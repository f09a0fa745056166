"""The linear predictor of every claim regression."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats, Ints, Tensor, Values, distinct
from bayesres.modelling.declaration import Context
from bayesres.modelling.table import Table
from bayesres.models.claims.data.formulas import Design
from bayesres.models.claims.data.history import Rows

# The age effect changes at an interval only if this many events are seen, or due, from there on.
_EVENTS_FOR_A_STEP = 10
# Where events are this many times too few, the prior of the step is as many times wider.
_SHARP_FALL = 6.0


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearPredictor:
    """eta = level + age steps so far + covariate effects + trend x calendar time.

    Attributes
    ----------
    name, kind
        Parameters are called ``{name}_{role}``, and take the priors ``{kind}_{role}``.
    rows
        The observations that it is fitted to.
    events
        How much each row tells about the age effect; None for no age effect.
    trend_years
        How long the calendar trend runs on after the valuation date; None for no trend.
    """

    name: str
    kind: str
    rows: Rows
    formula: str = ""
    events: Any = None
    trend_years: float | None = None
    intercept: bool = True

    def parameter(self, m: Context, role: str) -> Tensor:
        """Declare one of its parameters."""
        dim = f"{self.name}_{role}_term"
        return m.prior(f"{self.name}_{role}", dim if dim in m.coords else (), f"{self.kind}_{role}")

    def declare(self, m: Context, data: Values) -> Tensor:
        """Declare its parameters, and return its value for each covariate pattern."""
        eta = 0.0
        for role in self._roles:
            parameter, column = self.parameter(m, role), data[f"{self.name}_{role}"]
            eta = eta + (parameter * column if column.ndim == 1 else parameter @ column.T)
        return eta

    @property
    def pattern(self) -> str:
        """The name of the column that holds each observation's covariate pattern."""
        return f"{self.name}_pattern"

    def design_table(self, rows: Rows | None = None) -> Table:
        """The distinct rows of the design, and the pattern of each of those rows or of its own."""
        rows = self.rows if rows is None else rows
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
        columns = {f"{self.name}_{role}": design[role] for role in self._roles}
        return Table({self.pattern: pattern}, groups={self.pattern: columns})

    @cached_property
    def design(self) -> Design:
        """The formula's columns."""
        return Design(self.formula, self.rows)

    @cached_property
    def coords(self) -> dict[str, list[str]]:
        """The labels of its vector parameters."""
        ages = [self.rows.history.interval_label(step) for step in self.steps]
        labels = {"age": ages, "effects": self.design.labels}
        return {f"{self.name}_{role}_term": own for role, own in labels.items() if own}

    @cached_property
    def _roles(self) -> list[str]:
        used = {"level": self.intercept, "age": len(self.steps), "effects": self.design.labels}
        return [role for role, x in used.items() if x] + ["trend"] * (self.trend_years is not None)

    @cached_property
    def _step_sizes(self) -> Floats:
        """For each interval, what its step is multiplied by; zero where there is no step."""
        if self.events is None or not len(self.rows):
            return np.zeros(0)
        events = np.bincount(self.rows.interval, np.broadcast_to(self.events, len(self.rows)))
        rows = np.bincount(self.rows.interval)
        seen = events[::-1].cumsum()[::-1]
        # Expected events count too, because their absence is evidence of a lower rate.
        due = np.append(0.0, events[:-1] / np.maximum(rows[:-1], 1)) * rows[::-1].cumsum()[::-1]
        sizes: Floats = np.where(seen * _SHARP_FALL < due, _SHARP_FALL, 1.0)
        sizes *= np.fmax(seen, due) >= _EVENTS_FOR_A_STEP
        sizes[: self.rows.interval.min() + 1] = 0.0
        return sizes

    @cached_property
    def steps(self) -> Ints:
        """The intervals at which the age effect changes."""
        return np.flatnonzero(self._step_sizes)

    def _ages(self, interval: Ints) -> Floats:
        return np.asarray((interval[:, None] >= self.steps) * self._step_sizes[self.steps])

    def _draws(self, draws: Draws, role: str) -> Floats:
        """Draw x entry of one parameter; no entries if it has none of that role."""
        if role not in self._roles:
            return np.zeros((len(next(iter(draws.values()))), 0))
        values = draws[f"{self.name}_{role}"]
        return values.reshape(len(values), -1)

    def by_age(self, draws: Draws, intervals: int) -> Floats:
        """Draw x interval: the predictor at the valuation date, without covariates."""
        level = self._draws(draws, "level").sum(axis=1, keepdims=True)
        return np.asarray(level + self._draws(draws, "age") @ self._ages(np.arange(intervals)).T)

    def at(self, draws: Draws) -> Callable[[Ints, Rows], Floats]:
        """A function that gives the predictor of simulated rows, each under its own draw."""
        last = int(self.steps.max(initial=0))
        by_age, trend = self.by_age(draws, last + 1), self._draws(draws, "trend")
        # The extra column is for reference levels, which have the position -1.
        effects = np.pad(self._draws(draws, "effects"), ((0, 0), (0, 1)))

        def predict(draw: Ints, rows: Rows) -> Floats:
            eta: Floats = by_age.take(draw * (last + 1) + np.minimum(rows.interval, last))
            for column, value in self.design.entries(rows):
                eta += effects.take(draw * effects.shape[1] + column) * value
            if self.trend_years is not None:
                eta += trend.take(draw) * np.minimum(rows.calendar_time, self.trend_years)
            return eta

        return predict

    def effects(self, draws: Draws) -> pd.DataFrame:
        """Draws of the covariate effects, for one unit of each covariate."""
        effects = self._draws(draws, "effects") / self.design.scales
        return pd.DataFrame(effects, columns=self.design.labels)

    def unseen_warnings(self, label: str = "") -> list[str]:
        """A warning if no observation fills some column, so that its effect is the prior's."""
        filled = np.zeros(len(self.design.labels) + 1, dtype=bool)
        for column, value in self.design.entries(self.rows):
            filled[column[np.broadcast_to(value != 0, column.shape)]] = True
        if not (
            unseen := [x for x, seen in zip(self.design.labels, filled, strict=False) if not seen]
        ):
            return []
        return [
            f"{label or self.name} has no observation of {', '.join(unseen[:3])}"
            f"{', ...' if unseen[3:] else ''}: that effect is drawn from its prior."
        ]
