"""Shared frailty for the closure of coverages."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field

from bayesres.arrays import Draws
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.losses.durations import Durations
from bayesres.modelling.base import Trial
from bayesres.modelling.blocks import Block
from bayesres.modelling.priors import Prior
from bayesres.models.claims.components.accidents import CoverageArrivals
from bayesres.models.claims.components.assembly import Assembly
from bayesres.models.claims.components.checks import thinned
from bayesres.models.claims.components.closure import same_day_closure
from bayesres.models.claims.components.families import COUNTS, CountFamily, Family
from bayesres.models.claims.components.model import ComponentModel
from bayesres.models.claims.data.history import History
from bayesres.models.claims.frailty import summaries
from bayesres.models.claims.frailty.baselines import BaselineName, baseline
from bayesres.models.claims.frailty.hazard import FrailtyHazard
from bayesres.models.claims.frailty.runoff import FrailtyClosure, FrailtyRunOff
from bayesres.models.claims.frailty.spells import Clock, Spells
from bayesres.models.claims.runoff.ledger import ClaimReserves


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
    margins
        ``"conditional"`` is the thesis's model: the baseline is the hazard at frailty 1, and the
        variance also lengthens each coverage's tail. Under ``"baseline"`` a coverage taken alone
        follows the baseline, and the variance sets only the dependence. ``"auto"`` takes whichever
        has the higher posterior density at its mode; for a table it is ``"conditional"``.
    clock
        Where the baseline starts. From the ``"accident"``, a coverage is at risk once reported.
    frequency_family
        The law of an interval's payments.
    """

    name = "frailty"
    former_options: ClassVar = {**ComponentModel.former_options, "margins": "conditional"}
    _defaults: ClassVar = {**ComponentModel._defaults, "margins": "auto"}

    baseline: BaselineName = "weibull"
    knots: Annotated[int, Field(ge=1, le=30)] | None = None
    frailty: bool = True
    margins: Literal["auto", "conditional", "baseline"] | None = None
    clock: Clock = "report"
    frequency_family: CountFamily = "negative-binomial-quadratic"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.knots and self.baseline not in ("spline", "piecewise"):
            raise InputError("knots is for baseline=spline or baseline=piecewise only")

    def arrivals(self, history: History) -> CoverageArrivals:
        """Coverages that are reported together arrive as one claim."""
        return CoverageArrivals.of(super().arrivals(history))

    def closure_component(self, history: History) -> FrailtyClosure:
        """The frailty model, and the chance of closing on the day of the report."""
        same_day = same_day_closure(history, self.prior)
        hazard = self._hazard(Spells.of_claims(history, self.closure, self.clock))
        return FrailtyClosure(hazard, same_day, self.clock)

    def count_family(self) -> Family:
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
        """This model with its formulas and its margins chosen."""
        model = self._by_kind(losses)
        if model.margins != "auto":
            return model
        conditional, marginal = (replace(model, margins=x) for x in ("conditional", "baseline"))
        if not model.frailty or isinstance(losses, Durations):
            return conditional
        hazard = conditional.closure_component(model._history(losses)).delay
        posteriors = (hazard.posterior, replace(hazard, marginal=True).posterior)
        first, second = (x.log_density(x.laplace.centre[None])[0] for x in posteriors)
        return marginal if second > first else conditional

    def _by_kind(self, losses: Claims | Durations) -> Self:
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

    def hazard(self, losses: Claims | Durations) -> FrailtyHazard:
        """The model of closure on its own."""
        if isinstance(losses, Durations):
            return self._hazard(Spells.of_table(losses, self.closure))
        hazard: FrailtyHazard = self.assembly(losses).closure.delay
        return hazard

    def _hazard(self, spells: Spells) -> FrailtyHazard:
        family, steps = baseline(self.baseline, self.knots, spells.at_risk[1][spells.ends])
        return FrailtyHazard(
            name="closure",
            kind="closure",
            rows=spells.rows,
            formula=self.closure,
            spells=spells,
            baseline=family,
            spline_steps=steps,
            shared=self.frailty,
            marginal=self.frailty and self.margins == "baseline",
            priors=self.prior,
        )

    def blocks(self, losses: Claims | Durations) -> Sequence[Block]:
        """The closure's block, and for claims those of the other components."""
        return (
            [self.hazard(losses).block] if isinstance(losses, Durations) else super().blocks(losses)
        )

    def run_off(self, parts: Assembly, draws: Draws) -> FrailtyRunOff:
        """Each claim's frailty is drawn given its history."""
        return FrailtyRunOff(parts.arrivals, parts.closure, parts.streams, draws)

    def paths(self, losses: Claims | Durations) -> int:
        """As for any claim model; a table of durations has nothing to simulate."""
        return super().paths(_with_money(losses))

    def forecast(
        self, losses: Claims | Durations, draws: Draws, rng: np.random.Generator
    ) -> ClaimReserves:
        """Draw each claim's frailty given its history, and simulate its coverages to closure."""
        return super().forecast(_with_money(losses), draws, rng)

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
        remaining = summaries.remaining_time(
            self.run_off(self.assembly(losses), thinned(draws, 1_000))
        )
        return {**found, "remaining_years": remaining, **super().tables(losses, draws)}


def _with_money(losses: Claims | Durations) -> Claims:
    if isinstance(losses, Durations):
        raise InputError(
            f"{losses.source}: a table of durations holds no money to reserve; see the fit's "
            "tables, or read claims and payments with read_claims"
        )
    return losses
