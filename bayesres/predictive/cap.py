"""A cap on simulated amounts, which gives a heavy-tailed reserve its moments."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesres.errors import InputError
from bayesres.predictive.payments import P, Payments
from bayesres.predictive.summaries import NO_MOMENT


def capped(reserves: P, cap: float) -> P:
    """Limit the size of each origin's payment in each period, and say how often that bites."""
    if not 0 < cap < np.inf:
        raise InputError(f"cap {cap} cannot be used; give a positive amount")
    reserves.check_nominal("cap them")
    payments = reserves.payments
    # Parts of a cell, such as statuses, are cut in proportion; each is then within the cap too.
    sizes = abs(payments).sum(payments.dims[3:])
    over = (sizes.values > cap).any(axis=(1, 2))
    if not over.any() and reserves.tail_index == np.inf:
        return reserves
    kept: xr.DataArray = cap / sizes.clip(min=cap)
    limited = (payments * kept).rename("payments")
    note = (
        f"The cap of {cap:,.10g} on one origin's payment in one period cuts "
        f"{over.mean():.2%} of the draws."
    )
    if reserves.tail_index <= 2:
        note += " The moments exist only because of the cap, and grow with it."
    # The review's finding was on the uncapped distribution, so it no longer applies.
    lifted = {x.message for x in reserves.findings if x.code == "extreme-spread"}
    return replace(
        reserves,
        payments=limited,
        ceded=None if reserves.ceded is None else _ceded_under_cap(reserves, limited),
        expected=None if over.any() else reserves.expected,
        exact=None,
        tail_index=np.inf,
        warnings=(*(x for x in reserves.warnings_without(NO_MOMENT) if x not in lifted), note),
        findings=tuple(x for x in reserves.findings if x.message not in lifted),
    )


def _ceded_under_cap(reserves: Payments, limited: xr.DataArray) -> xr.DataArray:
    """What is cut comes off the top layer: the reinsurer's if it is unlimited, else ours."""
    assert reserves.ceded is not None
    size, room = abs(reserves.ceded), abs(limited)
    if reserves.ceded_limit == np.inf:
        size = (size - (abs(reserves.payments) - room)).clip(min=0)
    return size.copy(data=np.copysign(size.clip(max=room).values, reserves.ceded.values))
