"""The regression of what a claim has still to pay on its state, and the scaling of simulations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Flags, Floats, Ints
from bayesres.modelling.priors import Priors
from bayesres.models.claims.components.quasi_likelihood import QuasiLikelihood
from bayesres.models.claims.components.state import States
from bayesres.models.claims.data.history import Rows
from bayesres.models.claims.runoff.ledger import Flows

# The variance of a claim's outstanding amount is proportional to this power of its mean.
_POWER = 1.5
_FEWEST_CLOSED = 50
# The regression's credibility is a half at this posterior sd of the log of its total.
_HALF_CREDIBLE = 0.25
# The prior of these effects is wider by this factor, and that of an interaction narrower.
_MAIN_EFFECTS = {"at report", "log age", "typical payment", "case reserve", "no case reserve"}
_MAIN_SCALE, _INTERACTION_SCALE = 3.0, 0.6


class Outstanding:
    """log E(outstanding) = level + age steps + effects of the state, by Poisson quasi-likelihood.

    A past state's response is what the claim has paid since, plus its fitted outstanding amount if
    it is still open (Buckley and James, 1979). The fit reproduces the total of the responses, and
    does not depend on when the payments were made.
    """

    name = "outstanding"

    def __init__(self, states: States, priors: Priors) -> None:
        self.states, self._priors = states, priors
        self._labels = [label for label, x in states.columns.items() if x.any()]
        self._scales = {
            x: _MAIN_SCALE if x in _MAIN_EFFECTS else _INTERACTION_SCALE if ":" in x else 1.0
            for x in self._labels
        }
        columns = [*states.ages.values(), *(states.columns[x] for x in self._labels)]
        scales, now = [*(1.0 for _ in states.ages), *self._scales.values()], states.date == 0
        self._past, self._now = (_design(columns, scales, rows) for rows in (~now, now))
        states.columns.clear()  # The designs hold them now, and they are large.
        self._claim, self._paid = states.claim[~now], states.later_paid[~now]
        self._position = np.full(len(states.history.age), -1)
        self._position[states.claim[now]] = np.arange(now.sum())

    @property
    def estimable(self) -> bool:
        """Whether enough claims have been followed from an earlier date to their closure."""
        followed = (self.states.date[self.states.date != 0] > 0) & (self._paid > 0)
        closed = np.unique(self._claim[followed & (self._position[self._claim] < 0)])
        return len(closed) >= _FEWEST_CLOSED and self.fit.converged

    def _means(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The fitted amount of each past state, and of the same claim today."""
        today = np.append(np.exp(self._now @ coefficients), 0.0)
        return np.exp(self._past @ coefficients), today[self._position[self._claim]]

    def _equations(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        past, (then, today) = self._past, self._means(coefficients)
        residuals, still = self._paid + today - then, np.flatnonzero(today)
        slope = past.T * then @ past
        slope -= past[still].T * today[still] @ self._now[self._position[self._claim[still]]]
        variances = then**_POWER
        variances *= np.sum(np.bincount(self._claim, residuals) ** 2) / variances.sum()
        return past.T @ residuals, slope, past.T * variances @ past

    @cached_property
    def fit(self) -> QuasiLikelihood:
        """The coefficients."""
        terms = {
            "outstanding_level": None,
            "outstanding_age": list(self.states.ages),
            "outstanding_effects": self._labels,
        }
        return QuasiLikelihood(self.name, self._priors, terms, self._equations)

    @cached_property
    def dispersion(self) -> float:
        """The variance of an open claim's outstanding amount, over a power of its mean."""
        opened = self.states.date[self.states.date != 0] > 0
        then, today = (x[opened] for x in self._means(self.fit.mode))
        resolved = max(np.sum(then**_POWER - today**_POWER), 0.2 * np.sum(then**_POWER))
        return float(np.sum((self._paid[opened] + today - then) ** 2) / resolved)

    @property
    def total(self) -> float:
        """What the open claims have still to pay, at the valuation date's prices."""
        return float(self.states.unit * np.exp(self._now @ self.fit.mode).sum())

    @cached_property
    def credibility(self) -> float:
        """A weight that falls steeply with its error: on a young book the priors bias it low."""
        fitted = np.exp(self._now @ self.fit.mode)
        gradient = fitted @ self._now / (fitted.sum() or 1)
        sd = np.sqrt(gradient @ self.fit.covariance @ gradient)
        return float(1 / (1 + (sd / _HALF_CREDIBLE) ** 4))

    @cached_property
    def elasticity(self) -> float:
        """How much of a rise in all of the open claims' amounts passes into their outstanding."""
        first, mode = 1 + len(self.states.ages), self.fit.mode
        columns = dict(zip(self._labels, self._now.T[first:], strict=True))
        effects = dict(zip(self._labels, mode[first:], strict=True))
        slopes = np.zeros(len(self._now))
        for size in ("typical payment", "case reserve"):
            # Each of these terms is the log size times something that does not depend on it.
            terms = [x * effects[label] for label, x in columns.items() if label.startswith(size)]
            if size in columns:
                slopes += _MAIN_SCALE * sum(terms) / np.where(columns[size], columns[size], np.inf)
        fitted = np.exp(self._now @ mode)
        return float(np.clip(np.sum(slopes * fitted) / (fitted.sum() or 1), 0, 1))

    def design(self, claims: Ints | Rows) -> Floats:
        """The design of open claims today, or of the rows of unreported ones at their report."""
        if not isinstance(claims, Rows):
            return np.asarray(self._now[self._position[claims]])
        # The fit at the report already allows for the changes that follow it.
        claims = replace(claims, state=claims.history.state_at_report(claims.state))
        columns = self.states.covariates(claims, np.ones(len(claims), dtype=bool))
        design = np.zeros((len(claims), self._now.shape[1]))
        design[:, 0] = 1
        for number, label in enumerate(self._labels, 1 + len(self.states.ages)):
            design[:, number] = columns.get(label, 0.0) * self._scales[label]
        return design

    def effects(self, draws: Draws) -> pd.DataFrame:
        """Draws of the effects of the state."""
        return pd.DataFrame(draws["outstanding_effects"], columns=self._labels) * [
            *self._scales.values()
        ]


def _design(columns: Sequence[Floats], scales: Sequence[float], rows: Flags) -> Floats:
    """A constant and those rows of the columns, filled in place to avoid a second large copy."""
    design = np.ones((rows.sum(), 1 + len(columns)))
    for number, (column, scale) in enumerate(zip(columns, scales, strict=True), 1):
        design[:, number] = column[rows] * scale
    return design


class Scaling:
    """Scales simulated payments so that their mean moves to the regression's, by a ``weight``.

    The simulation still gives the payments' number, dates and relative sizes.
    """

    def __init__(self, outstanding: Outstanding, draws: Draws, weight: float) -> None:
        self._outstanding, self._weight, fit = outstanding, weight, outstanding.fit
        self._errors = fit.coefficients(draws) - fit.mode
        self._strength_error = np.zeros(len(self._errors))
        if strength := outstanding.states.strength:
            elasticity = outstanding.effects(draws)["case reserve"].to_numpy()
            self._strength_error = -elasticity * strength.level_error(draws)

    def _fitted(self, design: Floats) -> tuple[Floats, Floats]:
        """The fitted amounts in money, and half the posterior variance of their logs."""
        fit, unit = self._outstanding.fit, self._outstanding.states.unit
        return unit * np.exp(design @ fit.mode), (design @ fit.covariance * design).sum(axis=1) / 2

    def open_claims(self, claims: Ints, flows: Flows) -> tuple[Floats, float]:
        """A factor for every simulation of each claim, and the regression's total for them all.

        The state explains part of a claim's variance, so a power below 1 narrows its simulations.
        """
        design, shape = self._outstanding.design(claims), (len(claims), len(self._errors))
        fitted, offset = (x[:, None] for x in self._fitted(design))
        net, gross = (
            np.bincount(flows.life, x, shape[0] * shape[1]).reshape(shape)
            for x in (flows.amount, np.abs(flows.amount))
        )
        relative = gross / np.maximum(gross.mean(axis=1, keepdims=True), 1e-300)
        sizes = fitted / self._outstanding.states.unit
        wanted = np.log1p(self._outstanding.dispersion * sizes ** (_POWER - 2))
        simulated = np.maximum(np.log1p(relative.var(axis=1, keepdims=True)), wanted + 1e-9)
        factor = np.maximum(relative, 1e-12) ** (self._weight * (np.sqrt(wanted / simulated) - 1))
        # The floor keeps refunds that cancel the payments from making the factor huge.
        mean = np.maximum((factor * net).mean(axis=1), 0.2 * (factor * gross).mean(axis=1))
        target = (
            self._weight * fitted * np.exp(design @ self._errors.T + self._strength_error - offset)
        )
        target += (1 - self._weight) * net.mean(axis=1, keepdims=True)
        factor *= target / np.where(mean > 0, mean, np.inf)[:, None]
        return factor.ravel(), float(fitted.sum() * shape[1])

    def unreported_claims(self, draw: Ints, rows: Rows, flows: Flows) -> tuple[Floats, float]:
        """The same for unreported claims, which share one scale."""
        design = self._outstanding.design(rows)
        fitted, offset = self._fitted(design)
        mean = max(flows.amount.sum(), 0.2 * np.abs(flows.amount).sum()) or np.inf
        errors = np.exp(np.einsum("ij,ij->i", design, self._errors[draw]) - offset)
        return 1 + self._weight * (errors * fitted.sum() / mean - 1), float(fitted.sum())
