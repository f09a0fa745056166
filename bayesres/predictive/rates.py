"""The time value of future payments: discounting and inflation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.predictive.discount import Discount as Discount
from bayesres.predictive.discount import Rates as Rates
from bayesres.predictive.discount import Timing as Timing
from bayesres.predictive.discount import check_rates as check_rates
from bayesres.predictive.payments import P, Payments

#: How the note on losses begins once past inflation has been taken out of them.
RESTATED = "Past inflation is removed"


def discounted(reserves: P, rates: Rates, timing: Timing) -> P:
    """Present values at the valuation date."""
    if reserves.discount is not None:
        raise InputError("these reserves are already discounted; start from the undiscounted ones")
    discount = Discount.of(rates, timing)
    notes = []
    horizon = reserves.payments.sizes["period"] * reserves.period_months / 12
    if len(discount.terms) > 1 and horizon > discount.terms[-1]:
        notes.append(
            f"Payments run for {horizon:g} years but the yield curve ends at "
            f"{discount.terms[-1]:g}; its last spot rate is used beyond that."
        )
    present = scaled(reserves, discount.period_factors(reserves))
    return replace(present, discount=discount, warnings=(*reserves.warnings, *notes))


def inflated(reserves: P, rates: float | Sequence[float]) -> P:
    """Grow payments from the prices of the latest past period, the last rate continuing."""
    yearly = np.log1p(check_rates(rates, "inflation"))
    years = reserves.payments["period"].values * reserves.period_months / 12
    elapsed = np.clip(years[:, None] - np.arange(len(yearly)), 0, None)
    elapsed[:, :-1] = np.minimum(elapsed[:, :-1], 1)
    notes = []
    if yearly.any() and not is_restated(reserves):
        notes.append(
            "Past inflation was not removed, so the model already projects it: the inflation "
            "assumed comes on top of that."
        )
    grown = scaled(reserves, np.exp(elapsed @ yearly))
    return replace(grown, warnings=(*reserves.warnings, *notes))


def is_restated(reserves: Payments) -> bool:
    """Whether past inflation was taken out of the losses before they were fitted."""
    return any(note.startswith(RESTATED) for note in reserves.losses.notes)


def scaled(reserves: P, factors: float | Floats) -> P:
    """Multiply each period's payments by a factor, keeping closed forms where they survive."""
    reserves.check_adjustable()
    sizes = reserves.payments.sizes
    weights = np.broadcast_to(factors, (sizes["origin"], sizes["period"]))
    by_period = xr.DataArray(weights[0], dims="period")
    uniform = not np.ptp(weights)
    return replace(
        reserves,
        payments=(reserves.payments * by_period).rename("payments"),
        ceded=None if reserves.ceded is None else reserves.ceded * by_period,
        exact=reserves.exact and reserves.exact.times(weights),
        expected=(
            reserves.expected * weights[0, 0] if uniform and reserves.expected is not None else None
        ),
    )
