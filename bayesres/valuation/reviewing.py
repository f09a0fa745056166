"""The whole review of a run, with the checks that need the fit itself."""

import warnings
from functools import partial
from typing import Any

from bayesres.errors import ConvergenceWarning
from bayesres.evaluation.criteria import Criteria
from bayesres.findings import Finding, ordered
from bayesres.inference import fitting
from bayesres.losses.triangle import Triangle
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.one_year import OneYear
from bayesres.predictive.reserves import Reserves
from bayesres.review.diagonals import missed_diagonals
from bayesres.review.options import review_assumptions
from bayesres.review.result import review_final
from bayesres.valuation.exhibits import benchmark

_SHORT_RUN: dict[str, Any] = {"chains": 2, "draws": 200, "retry": False}
_SIMULATIONS = 2_000


def findings_of(
    fit: fitting.Fit,
    reserves: Reserves,
    assumptions: Assumptions,
    one_year: OneYear | None = None,
    criteria: Criteria | None = None,
) -> tuple[Finding, ...]:
    """Every finding on a fit's gross reserves under their assumptions, the most severe first."""
    found = [*review_assumptions(assumptions, reserves), *reserves.findings]
    found += review_final(reserves, one_year)
    # After a serious finding on the data or the result, a miss would add nothing.
    if isinstance(fit.losses, Triangle) and not any(x.serious for x in reserves.findings):
        screen = partial(benchmark, name="chain-ladder", paths=_SIMULATIONS)
        own = partial(_refitted, fit)
        is_slow = "nuts" in fit.diagnostics.method
        found += missed_diagonals(fit.losses, reserves.quantile(0.5), screen, own, is_slow)
    found += [Finding("criteria", "note", text) for text in (criteria.warnings if criteria else ())]
    return ordered(found)


def _refitted(fit: fitting.Fit, losses: Triangle) -> Reserves:
    with warnings.catch_warnings(), fit.working():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return fitting.fit(losses, fit.model, seed=fit.seed, **_SHORT_RUN).reserves(_SIMULATIONS)
