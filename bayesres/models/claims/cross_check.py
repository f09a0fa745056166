"""A claim model's reserve beside what claims in the same state have gone on to pay."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.models.claims.base import ClaimModel
from bayesres.models.claims.components.cautions import against_the_state
from bayesres.models.claims.poisson_process import PoissonProcess
from bayesres.models.claims.runoff.ledger import ClaimReserves

R = TypeVar("R", bound=ClaimReserves)


def cross_checked(model: ClaimModel, claims: Claims, reserves: R) -> R:
    """The reserves of a model that ignores the state, with a warning if they are far from it."""
    if model.cap is not None or not claims.is_open.any():
        return reserves
    try:
        state = PoissonProcess(severity_family="gamma", by_type=False).assembly(claims).outstanding
    except InputError:
        return reserves
    if state is None:
        return reserves
    reported = reserves.payments.drop_sel(status="unreported").sum(("origin", "period", "status"))
    centre = np.mean if reserves.tail_index > 1 else np.median
    excess = state.credibility * (float(centre(reported.values)) / state.total - 1)
    return replace(reserves, warnings=(*reserves.warnings, *against_the_state(excess)))
