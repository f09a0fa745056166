"""A mixture of GB2 regressions on claim size."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesres.arrays import Draws, Floats
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.modelling.priors import Prior
from bayesres.models.claims.base import ClaimModel
from bayesres.models.claims.cautions import file_cautions, unseen_cautions
from bayesres.models.claims.delays import ParametricDelay
from bayesres.models.claims.formulas import FormulaText, variables
from bayesres.models.claims.gb2_mixture.parts import Parts
from bayesres.models.claims.gb2_mixture.runoff import Settling
from bayesres.models.claims.gb2_mixture.sampler import MODES, in_different_modes
from bayesres.models.claims.gb2_mixture.settlements import DELAY, from_table
from bayesres.models.claims.ledger import ClaimReserves

_parts = lru_cache(maxsize=2)(Parts)


@dataclass(frozen=True, kw_only=True)
class GB2Mixture(ClaimModel):
    """Each claim's whole size as a mixture of GB2 regressions on its settlement delay.

    A closed claim comes from one of several components, each with its own shapes and effects
    (Dong's thesis, section 2.5). Given its delay a closed claim is like any other, so the sizes
    need no correction for the claims still open. The model also fits a plain table of amounts.

    Parameters
    ----------
    components, family
        How many components, and their law. One GB2 or one gamma serves for comparison.
    severity
        The size's covariates, as a formula that may use ``settlement_delay``, the months from
        report to closure. By default it is ``"~ log1p(settlement_delay)"``, or nothing for a table.
    closure, closure_family, reporting_family
        The covariates and the law of the settlement delay, and the law of the reporting delay.
    amount
        The column of a plain table that holds the amounts.
    """

    name = "gb2-mixture"

    components: Annotated[int, Field(ge=1, le=6)] = 2
    family: Literal["gb2", "gamma"] = "gb2"
    severity: FormulaText | None = None
    closure: FormulaText = ""
    closure_family: ParametricDelay = "weibull"
    reporting_family: ParametricDelay = "weibull"
    amount: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if DELAY in variables(self.closure):
            raise InputError(f"closure explains {DELAY}, so cannot use it; put it in severity")
        for name in {"claim_age", "calendar_time"}.intersection(variables(self.closure)):
            raise InputError(
                f"gb2-mixture draws a claim's delay whole, so closure cannot use {name}; use "
                "accident_time, or the three-component model"
            )

    def default_priors(self) -> Mapping[str, Prior | str]:
        """Amounts are in units of their median, and times in years."""
        return {
            "size_level": "normal(0, 2)",
            "size_effects": "normal(0, 1)",
            # It falls fast toward zero, so that no component collapses onto a round amount.
            "size_sd": "inverse-gamma(4, 3)",
            "size_p": "lognormal(0.5, 1)",
            "size_q": "lognormal(0.5, 1)",
            "size_shape": "exponential(0.2)",
            # The weights are Dirichlet(4, ..., 4), which keeps a component from emptying.
            "size_mass": "gamma(4, 4)",
            "reported_claims": "gamma(0.5, 0.000001)",
            "reporting_first_days": "normal(-3, 2)",
            "reporting_level": "normal(-2, 2)",
            **{f"{x}_shape": "lognormal(0, 1)" for x in ("reporting", "closure")},
            **{f"{x}_level": "normal(0, 3)" for x in ("closure", "same_day", "nil")},
            **{f"{x}_effects": "normal(0, 1)" for x in ("closure", "nil")},
        }

    def paper_priors(self) -> Mapping[str, Prior | str]:
        """The thesis's priors let ``a`` change sign, which gives each component a mirror mode."""
        raise InputError(
            "gb2-mixture does not offer the thesis's priors, which give every component a mirror "
            "image; leave out preset=paper, and replace single priors instead"
        )

    def accept(self, losses: Any) -> Claims:
        """Claims, or a plain table or list of amounts."""
        if isinstance(losses, pd.DataFrame | pd.Series | list) or np.ndim(losses) == 1:
            return from_table(losses, self.amount)
        return super().accept(losses)

    def fitted_to(self, claims: Claims) -> Parts:
        """The mixture and the delays on these claims."""
        return _parts(self, claims)

    def blocks(self, losses: Claims) -> Sequence[Block]:
        """The mixture; and for claims with dates, their arrival, closure and chance of no cost."""
        parts = self.fitted_to(losses)
        if not parts.history.dated:
            return [parts.posterior.block()]
        others = [*parts.closure.regressions, *([parts.nil] if parts.nil else [])]
        delays = parts.arrivals.blocks() + [x.posterior.block() for x in others]
        return [parts.posterior.block(), *delays]

    def likelihoods(self, losses: Claims) -> Sequence[Likelihood]:
        """The size of each closed claim, with its label summed out."""
        parts = self.fitted_to(losses)

        def log_density(draws: Draws, rows: slice) -> Floats:
            return np.asarray(parts.components.mixed(parts.terms(draws, rows)))

        return [Likelihood(name="claim_sizes", values=parts.amounts, log_density=log_density)]

    def forecast(self, losses: Claims, draws: Draws, rng: np.random.Generator) -> ClaimReserves:
        """Draw the remaining delay and the size of every open and unreported claim."""
        parts = self.fitted_to(losses)
        if not parts.history.dated:
            raise losses.error(
                "a plain table has no open claims, so no reserve; see the fit's tables, or read "
                "claims with their dates"
            )
        ledger = self.ledger(parts.history, len(draws["size_level"]), split=True)
        settling = Settling(parts, draws, rng)
        settling.post(ledger)
        tail_index = parts.components.law.tail_index(parts.values(draws))
        return ledger.reserves(tail_index, warnings=tuple(self._cautions(losses, settling, draws)))

    def _cautions(self, claims: Claims, settling: Settling, draws: Draws) -> Iterator[str]:
        # The draws come chain after chain; twelve runs keep 2, 3, 4 or 6 chains apart.
        if self.components > 1 and in_different_modes(draws, "size", 12):
            yield MODES
        if refunded := int((~claims.is_open & (claims.paid < 0)).sum()):
            yield f"{refunded} closed claims have a negative total; they count as costing nothing."
        if settling.cut_short > 0.002 * settling.lives:
            yield (
                f"{settling.cut_short / settling.lives:.1%} of simulated claims were cut to the "
                f"horizon of {self.horizon} years, though their delay is longer."
            )
        if settling.extrapolated > 0.1 * settling.paid:
            yield (
                f"{settling.extrapolated / settling.paid:.0%} of the reserve is on claims that "
                "outlast any so far; they are sized like the slowest closed ones."
            )
        parts = self.fitted_to(claims)
        unseen = ~parts.posterior.data["design"].any(axis=0)
        yield from unseen_cautions("severity", np.array(parts.design.labels)[unseen].tolist())
        yield from unseen_cautions("closure", parts.closure.delay.unseen)
        yield from file_cautions(self, claims)

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """Each component's weight, median, shapes effects and density, and Celeux's DIC."""
        parts = self.fitted_to(losses)
        return {
            "components": parts.summary(draws),
            "celeux_dic": parts.memberships(draws)[1],
            "component_densities": parts.densities(draws),
        }

    def membership(self, claims: Claims, draws: Draws) -> pd.DataFrame:
        """For each closed claim with a cost, its chance of each component, and the likeliest."""
        parts = self.fitted_to(claims)
        chances = parts.memberships(draws)[0]
        columns = {f"component_{number}": x for number, x in enumerate(chances.T, 1)}
        columns = {"amount": parts.amounts, **columns, "likeliest": chances.argmax(axis=1) + 1}
        return pd.DataFrame(columns, claims.labels[parts.claims])
