"""A mixture of GB2 regressions on claim size."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesres.arrays import Draws
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.modelling.blocks import Block
from bayesres.modelling.priors import Prior
from bayesres.models.claims.base import ClaimModel
from bayesres.models.claims.components.arrivals import ARRIVAL_PRIORS, Arrivals
from bayesres.models.claims.components.cautions import file_cautions
from bayesres.models.claims.components.closure import RegressionClosure
from bayesres.models.claims.components.families import BERNOULLI, DELAYS, SIZES, ParametricDelay
from bayesres.models.claims.components.regression import Regression
from bayesres.models.claims.cross_check import cross_checked
from bayesres.models.claims.data.formulas import FormulaText, variables
from bayesres.models.claims.gb2_mixture.runoff import MixtureRunOff, Settlement
from bayesres.models.claims.gb2_mixture.settlements import (
    DELAY,
    SettledHistory,
    from_table,
    sized_claims,
)
from bayesres.models.claims.gb2_mixture.sizes import SizeMixture
from bayesres.models.claims.runoff.ledger import ClaimReserves

MODES = (
    "The chains sit in different modes: the claims split into components in more than one way, and "
    "the draws do not weigh those ways rightly. Use fewer components or add covariates."
)
_CLAIMS_FOR_A_COMPONENT = 10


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
            **ARRIVAL_PRIORS,
            "closure_shape": "lognormal(0, 1)",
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

    def sizes(self, claims: Claims) -> SizeMixture:
        """The mixture of the closed claims' sizes."""
        return _fitted(self, claims)[0]

    def blocks(self, losses: Claims) -> Sequence[Block]:
        """The mixture; and for claims with dates, their arrival, closure and chance of no cost.

        Criteria count the sizes alone, as the thesis's do.
        """
        sizes, settlement = _fitted(self, losses)
        if settlement is None:
            return [sizes.block]
        arrivals, closure, nil = settlement
        others: list[Any] = [
            arrivals,
            arrivals.occurrence,
            *closure.components,
            *([nil] if nil else []),
        ]
        return [sizes.block, *(replace(x.block, in_criteria=False) for x in others)]

    def forecast(self, losses: Claims, draws: Draws, rng: np.random.Generator) -> ClaimReserves:
        """Draw the remaining delay and the size of every open and unreported claim."""
        sizes, settlement = _fitted(self, losses)
        if settlement is None:
            raise losses.error(
                "a plain table has no open claims, so no reserve; see the fit's tables, or read "
                "claims with their dates"
            )
        run_off = MixtureRunOff(sizes, settlement, draws)
        run_off.run(ledger := self.ledger(run_off.history, run_off.simulations, split=True), rng)
        warnings = tuple(self._cautions(losses, run_off))
        reserves = ledger.reserves(sizes.tail_index(draws), warnings=warnings)
        return cross_checked(self, losses, reserves)

    def _cautions(self, claims: Claims, run_off: MixtureRunOff) -> Iterator[str]:
        if self.components > 1 and _in_different_modes(run_off.draws):
            yield MODES
        if refunded := int((~claims.is_open & (claims.paid < 0)).sum()):
            yield f"{refunded} closed claims have a negative total; they count as costing nothing."
        yield from run_off.warnings()
        if (share := run_off.share("extrapolated", "paid")) > 0.1:
            yield (
                f"{share:.0%} of the reserve is on claims that outlast any so far; they are sized "
                "like the slowest closed ones."
            )
        yield from self.sizes(claims).unseen_warnings("severity")
        yield from run_off.delay.unseen_warnings()
        yield from file_cautions(self, claims)

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """Each component's weight, median, shapes, effects and density, and Celeux's DIC."""
        sizes = self.sizes(losses)
        return {
            "components": sizes.summary(draws),
            "celeux_dic": sizes.memberships(draws)[1],
            "component_densities": sizes.densities(draws),
        }

    def membership(self, claims: Claims, draws: Draws) -> pd.DataFrame:
        """For each closed claim with a cost, its chance of each component, and the likeliest."""
        sizes = self.sizes(claims)
        chances = sizes.memberships(draws)[0]
        columns = {f"component_{number}": x for number, x in enumerate(chances.T, 1)}
        columns = {"amount": sizes.amounts, **columns, "likeliest": chances.argmax(axis=1) + 1}
        return pd.DataFrame(columns, claims.labels[sized_claims(claims)])


@lru_cache(maxsize=2)
def _fitted(model: GB2Mixture, claims: Claims) -> tuple[SizeMixture, Settlement | None]:
    """The sizes of the closed claims and, if the claims have dates, their delays."""
    history, sized = SettledHistory(claims, (1.0,), model.horizon), sized_claims(claims)
    needed = _CLAIMS_FOR_A_COMPONENT * model.components
    if (distinct := len(np.unique(claims.paid[sized]))) < needed:
        raise claims.error(
            f"closed claims have {distinct} different positive amounts, and {needed} are "
            "needed; use fewer components, or a triangle model"
        )
    by_delay = f"~ log1p({DELAY})" if history.dated else ""
    sizes = SizeMixture(
        name="size",
        kind="size",
        rows=history.settled(np.flatnonzero(sized)),
        formula=by_delay if model.severity is None else model.severity,
        family=SIZES[model.family],
        count=model.components,
        amounts=claims.paid[sized],
        priors=model.prior,
    )
    if not history.dated:
        return sizes, None
    closed = np.flatnonzero(~claims.is_open)
    nil = Regression(
        name="nil",
        kind="nil",
        family=BERNOULLI,
        priors=model.prior,
        rows=history.settled(closed),
        observed={"value": ~sized[closed] * 1},
        formula=by_delay,
    )
    closure = RegressionClosure.of(
        history, DELAYS[model.closure_family], model.closure, model.prior
    )
    arrivals = Arrivals(history, model.prior, model.reporting_family)
    return sizes, Settlement(arrivals, closure, None if sized[closed].all() else nil)


def _in_different_modes(draws: Draws) -> bool:
    """Whether runs of draws differ in some parameter by thrice its spread within a run."""
    values = np.hstack([x for name, x in draws.items() if name.startswith("size_")])
    # The draws come chain after chain; twelve runs keep 2, 3, 4 or 6 chains apart.
    runs = np.array_split(values, min(12, max(len(values) // 20, 1)))
    centres, spreads = np.array([np.median(x, 0) for x in runs]), [x.std(axis=0) for x in runs]
    return bool((np.ptp(centres, axis=0) > 3 * np.median(spreads, axis=0)).any())
