"""Shared frailty for the closure of coverages."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field

from bayesres.arrays import Draws
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.losses.durations import Durations
from bayesres.modelling.base import Trial
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.modelling.priors import Prior
from bayesres.models.claims.accidents import Reports
from bayesres.models.claims.assembly import Assembly
from bayesres.models.claims.cautions import cautions
from bayesres.models.claims.components import ComponentModel
from bayesres.models.claims.counts import COUNTS, CountFamily, Poisson
from bayesres.models.claims.delays import DELAYS, Delay
from bayesres.models.claims.frailty import summaries
from bayesres.models.claims.frailty.baselines import BaselineName, baseline
from bayesres.models.claims.frailty.closure import FrailClosure, FrailRunOff
from bayesres.models.claims.frailty.hazard import Hazard
from bayesres.models.claims.frailty.spells import Clock, Spells
from bayesres.models.claims.history import History
from bayesres.models.claims.ledger import ClaimReserves

_FEWEST_SHARING = 20


@dataclass(frozen=True, kw_only=True)
class Frailty(ComponentModel):
    """The three components, with a frailty that makes a claim's coverages close together.

    A coverage closes at the rate frailty x baseline x exp(covariate effects). The frailty is gamma
    with mean 1, is shared within a claim, and is integrated out (Yanez's thesis, chapter 3).
    Payments follow the frequency and severity of ``three-component``. A formula that is left empty
    takes the kind of coverage; ``"~ 1"`` takes nothing.

    It also fits a plain table with the columns ``duration``, ``event`` and ``cluster``, which gives
    every table about closure but no reserves.

    Parameters
    ----------
    baseline
        The baseline hazard. ``"spline"`` is made of cubic M-splines, and ``"piecewise"`` is the
        counterpart of Cox's model. Under ``"log-logistic"`` and ``"lognormal"`` the covariates
        speed up the clock instead.
    knots
        The inner knots of those two flexible baselines. By default there are more for more data.
    frailty
        False leaves the frailty out, so that coverages close independently.
    clock
        Where the baseline starts. From the ``"accident"``, a coverage is at risk once reported.
    frequency_family
        The law of an interval's payments.
    """

    name = "frailty"

    baseline: BaselineName = "weibull"
    knots: Annotated[int, Field(ge=1, le=30)] | None = None
    frailty: bool = True
    clock: Clock = "report"
    frequency_family: CountFamily = "negative-binomial-quadratic"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.knots and self.baseline not in ("spline", "piecewise"):
            raise InputError("knots is for baseline=spline or baseline=piecewise only")

    def closure_law(self) -> Delay:
        """The law of the plain component, of which only the same-day closures are kept."""
        return DELAYS["weibull"]

    def count_law(self) -> Poisson:
        """The chosen family."""
        return COUNTS[self.frequency_family]

    def default_priors(self) -> Mapping[str, Prior | str]:
        """Those of the components. ``closure_age`` is a step between a spline's log weights."""
        return {**super().default_priors(), "closure_variance": "exponential(1)"}

    def accept(self, losses: Any) -> Any:
        """Claims, or a table of durations."""
        if isinstance(losses, pd.DataFrame | str | os.PathLike):
            from bayesres.readers.durations import read_durations

            losses = read_durations(losses)
        if isinstance(losses, Durations) and self.clock != "report":
            raise InputError("a table of durations has its own clock; give it a start column")
        return losses if isinstance(losses, Durations) else super().accept(losses)

    def resolve(self, losses: Claims | Durations, trial: Trial) -> Self:
        """Empty formulas take the kind of coverage, if the claims have a few kinds."""
        kinds = losses.records.get("coverage", np.zeros(0))
        if not 1 < len(set(kinds)) <= summaries.MOST_KINDS:
            return self
        for name, column in losses.covariates.items():
            if pd.factorize(column)[0].tolist() == pd.factorize(kinds)[0].tolist():
                term = f"~ C({name})" if name.isidentifier() else f"~ C(`{name}`)"
                parts: Any = {
                    x: getattr(self, x) or term for x in ("closure", "frequency", "severity")
                }
                return replace(self, **parts)
        return self

    def assembly(self, claims: Claims) -> "_Parts":
        """The components on these claims."""
        return _assembled(self, claims)

    def hazard(self, losses: Claims | Durations) -> Hazard:
        """The model of closure on its own."""
        if isinstance(losses, Durations):
            return _hazard(self, Spells.of_table(losses, self.closure))
        return self.assembly(losses).closure.hazard

    def blocks(self, losses: Claims | Durations) -> Sequence[Block]:
        """The closure's block, and for claims those of the other components."""
        others = [] if isinstance(losses, Durations) else super().blocks(losses)
        return [self.hazard(losses).posterior.block(), *others]

    def likelihoods(self, losses: Claims | Durations) -> Sequence[Likelihood]:
        """Closures are scored a whole claim at a time, with or without the frailty."""
        if isinstance(losses, Durations):
            return [self.hazard(losses).observations.likelihood()]
        return super().likelihoods(losses)

    def paths(self, losses: Claims | Durations) -> int:
        """As for any claim model; a table of durations has no future to simulate."""
        return super().paths(_with_money(losses))

    def forecast(
        self, losses: Claims | Durations, draws: Draws, rng: np.random.Generator
    ) -> ClaimReserves:
        """Draw each claim's frailty given its history, and simulate its coverages to closure."""
        parts = self.assembly(_with_money(losses))
        ledger = self.ledger(parts.history, len(draws["closure_level"]))
        run_off = FrailRunOff(parts.arrivals, parts.closure, parts.streams, draws, rng)
        run_off.post_claims(ledger, parts.closure, parts.reports)
        severities = [x for stream in parts.streams for x in stream.severities]
        warnings = (*_heavy_tail(run_off, draws), *cautions(parts, run_off, draws))
        return ledger.reserves(min(x.tail_index(draws) for x in severities), warnings=warnings)

    def tables(self, losses: Claims | Durations, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """Dependence, effects, survival, remaining time and frailties, and the components' own."""
        hazard = self.hazard(losses)
        found = {"dependence": summaries.dependence(hazard, draws)}
        if hazard.design.labels:
            found["closure_effects"] = summaries.effects(hazard, draws)
        found |= summaries.survival_curves(hazard, draws)
        if self.frailty:
            found["frailties"] = summaries.frailties(hazard, draws)
        if isinstance(losses, Durations):
            return found
        remaining = summaries.remaining_time(self.assembly(losses).closure, draws)
        return {**found, "remaining_years": remaining, **super().tables(losses, draws)}


def _with_money(losses: Claims | Durations) -> Claims:
    if isinstance(losses, Durations):
        raise InputError(
            f"{losses.source}: a table of durations holds no money to reserve; see the fit's "
            "tables, or read claims and payments with read_claims"
        )
    return losses


def _hazard(model: Frailty, spells: Spells) -> Hazard:
    return Hazard(
        spells=spells,
        baseline=baseline(model.baseline, model.knots, spells.stop[spells.ends]),
        shared=model.frailty,
        formula=model.closure,
        priors=model.prior,
    )


class _Parts(Assembly):
    """The three components, with arrivals and closures taken a claim at a time."""

    closure: FrailClosure

    def __init__(self, model: Frailty, history: History) -> None:
        super().__init__(model, history)
        hazard = _hazard(model, Spells.of_claims(history, model.closure, model.clock))
        plain, self.reports = self.closure, Reports.of(self.arrivals)
        kept = [x for x in self.observations if x.density not in (self.arrivals, plain.delay)]
        self.observations = [self.reports.observations, hazard.observations, *kept]
        self.arrivals = self.reports.arrivals
        self.closure = FrailClosure(plain.law, plain.delay, plain.same_day, hazard, model.clock)
        self.notes += _doubts(history.claims) if model.frailty else []


def _doubts(claims: Claims) -> list[str]:
    """Where the claims cannot tell a frailty, or are not of the kind that one makes."""
    dates = pd.Series(claims.settled).groupby(claims.records["claim_id"])
    sharing, closed = int((dates.size() > 1).sum()), dates.count() > 1
    if sharing < _FEWEST_SHARING:
        return [
            f"Only {sharing} claims have several coverages, so the frailty's variance rests on "
            "the shape of the baseline and on its prior, and is no evidence of dependence."
        ]
    if (together := (dates.nunique() == 1)[closed].mean()) > 0.5:
        return [
            f"{together:.0%} of claims close all their coverages on one day, which no frailty "
            "does: the variance and the time left open are too large. Use multi-coverage."
        ]
    return []


def _heavy_tail(run_off: FrailRunOff, draws: Draws) -> list[str]:
    """At a constant baseline, a variance of 1 or more leaves the time to closure no mean."""
    variance = np.mean(draws.get("closure_variance", 0.0))
    if variance < 1 or run_off.extrapolated <= 0.25 * run_off.paid:
        return []
    return [
        f"The frailty's variance is {variance:.1f}, so some claims stay open far longer than any "
        "in the data, and the reserve may be several times too high. Compare it with that of "
        "frailty=false or multi-coverage."
    ]


@lru_cache(maxsize=2)
def _assembled(model: Frailty, claims: Claims) -> _Parts:
    return _Parts(model, History(claims, model.intervals, model.horizon))
