"""From future payments to ultimates, IBNR and loss ratios, for earned exposure."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.predictive.payments import P, Payments
from bayesres.predictive.tail import case_due_at_once

#: Negative IBNR is material beyond both this share of the origin's case reserves ...
_OF_CASE = 0.1
#: ... and this share of the total reserve.
_OF_RESERVE = 0.01
#: The origins that show how much of a running one should be paid by now.
_RECENT = slice(-6, -1)


def ultimates(reserves: Payments) -> pd.DataFrame:
    """See :meth:`Reserves.ultimates`."""
    if reserves.gross is not None:
        raise InputError("paid and incurred are known only gross; take the gross ultimates")
    losses: Any = reserves.losses
    unknown = np.full(len(losses.origins), np.nan)
    cells = reserves.cells.mean(axis=0)
    if reserves.discount:
        cells = cells / reserves.discount.period_factors(reserves)
    mean = reserves.origin_means()
    # Undiscounted means may be exact, and should then agree with the summary to the last digit.
    reserve = (0 * mean + cells.sum(axis=1) if reserves.discount else mean) / (
        1 + reserves.expenses
    )
    tail = unknown
    if isinstance(losses, Triangle):
        tail = 0 * mean + (cells * _in_tail(reserves, losses)).sum(axis=1) / (1 + reserves.expenses)
        if reserves.holds_case_reserves:
            tail = tail - case_due_at_once(reserves, losses) if reserves.to_ultimate else 0 * mean
    exposure, incurred = earned_exposure(losses), getattr(losses, "incurred_to_date", None)
    paid, incurred = losses.paid_to_date, unknown if incurred is None else incurred
    columns = {
        "exposure": unknown if exposure is None else exposure,
        "paid": paid,
        "case": incurred - paid,
        "incurred": incurred,
        "ibnr": paid + reserve - incurred,
        "reserve": reserve,
        "tail": tail,
        "ultimate": paid + reserve,
    }
    if getattr(losses, "measure", "paid") == "incurred":
        columns |= dict.fromkeys(("paid", "case", "reserve"), unknown)
        columns |= {"incurred": paid, "ibnr": reserve}
    table = pd.DataFrame(
        {name: np.append(values, values.sum()) for name, values in columns.items()},
        pd.Index([*losses.origins, "total"], name="origin"),
    )
    table["loss_ratio"] = table["ultimate"] / table["exposure"].where(table["exposure"] > 0)
    if reserves.expenses:
        table["expenses"] = reserves.expenses * np.append(reserve, reserve.sum())
    return table


def earned_exposure(losses: Any) -> Floats | None:
    """Each origin's exposure up to the valuation date, if there is any."""
    if not isinstance(losses, Triangle):
        return getattr(losses, "exposure_values", None)
    exposure = losses.modelled.exposure_values
    return None if exposure is None else exposure * losses.earned


def ultimate_draws(reserves: Payments) -> Floats:
    """Draw x origin: paid to date plus the undiscounted claims still to be paid."""
    factors = reserves.discount.period_factors(reserves) if reserves.discount else 1.0
    future = (reserves.cells / factors).sum(axis=2) / (1 + reserves.expenses)
    return np.asarray(reserves.losses.paid_to_date + future)


def negative_ibnr(table: pd.DataFrame) -> list[str]:
    """A warning if the ultimates are materially below incurred."""
    floor = np.maximum(_OF_CASE * table["case"].abs(), _OF_RESERVE * abs(table["reserve"].iloc[-1]))
    short = table["ibnr"][table["ibnr"] < -floor]
    if short.empty:
        return []
    listed = [f"{label} ({float(f'{x:.3g}'):,.15g})" for label, x in short.sort_values().items()]
    more = f" and {len(listed) - 4} more" if len(listed) > 4 else ""
    return [
        f"IBNR is negative for {', '.join(listed[:4])}{more}: the reserve is below the case "
        "reserves. Unless those are known to be redundant, add a tail or use a model of incurred."
    ]


def tail_draws(reserves: Payments) -> Floats | None:
    """See :attr:`Reserves.tail`."""
    if not isinstance(reserves.losses, Triangle):
        return None
    return np.asarray(np.einsum("dop,op->do", reserves.cells, _in_tail(reserves, reserves.losses)))


def earned_only(reserves: P, ultimate: float | None = None) -> P:
    """Scale a running origin's payments down by the expected cost of its unearned exposure.

    That is the unearned share of ``ultimate``, which a whole period is expected to cost. By default
    it is the reserve over the share that the origins before had left to pay at that age. Paid plus
    reserve would not do: heavy payments to date would then lower the reserve.
    """
    triangle = reserves.losses
    if not isinstance(triangle, Triangle) or reserves.earned_scale is not None:
        return reserves
    share = triangle.earned[-1]
    if share == 1:
        return reserves
    draws, modelled = reserves.by("origin").values, triangle.modelled
    centres = reserves.origin_means() if reserves.tail_index > 1 else np.median(draws, axis=0)
    if ultimate is None:
        paid = modelled.cumulative_values[_RECENT, triangle.latest_age[-1]]
        final = (modelled.paid_to_date + centres)[_RECENT]
        known = np.isfinite(paid + final)
        left = 1 - paid[known].sum() / (final[known].sum() or np.inf)
    else:
        left = centres[-1] / ultimate if ultimate > 0 else 1.0
    scale, notes = np.ones(triangle.shape[0]), reserves.warnings
    if left > 1 - share:
        scale[-1] = 1 - (1 - share) / left
    else:
        scale[-1] = 1e-9  # Nil, but invertible.
        notes += (
            f"Origin {triangle.origins[-1]} gets no reserve: {1 - left:.0%} of a period's losses "
            f"are developed by its age, when only {share:.0%} of it has run. If losses are "
            "seasonal or origins are underwriting periods, give --origin-basis underwriting.",
        )
    return replace(reweighted(reserves, scale), earned_scale=scale, warnings=notes)


def earned_statement(losses: Any) -> str:
    """What is reserved of an origin period that is still running; empty if none is."""
    if not isinstance(losses, Triangle):
        return ""
    share, origin = replace(losses, origin_basis="accident").earned[-1], losses.origins[-1]
    if share == 1:
        return ""
    run = f"{round(share * losses.origin_months)} of its {losses.origin_months} months"
    if losses.origin_basis == "underwriting":
        return f"Origin {origin} has run {run} and is reserved whole, unearned exposure included."
    text = f"Earned exposure only: origin {origin} is reserved for {run}."
    if losses.exposure_values is not None:
        basis = "earned to date" if losses.exposure_is_to_date else "that of the whole period"
        text += f" Its exposure is read as {basis}."
    return text


def reweighted(reserves: P, scale: Floats) -> P:
    """Multiply each origin's future payments by a factor, keeping any closed forms."""
    weights = np.repeat(scale[:, None], reserves.payments.sizes["period"], axis=1)
    by_origin, incurred = xr.DataArray(scale, dims="origin"), reserves.incurred
    if incurred is not None:
        paid = xr.DataArray(reserves.losses.paid_to_date, dims="origin")
        incurred = (incurred - paid) * by_origin + paid
    return replace(
        reserves,
        payments=(reserves.payments * by_origin).rename("payments"),
        ceded=None if reserves.ceded is None else reserves.ceded * by_origin,
        incurred=incurred,
        expected=None if reserves.expected is None else reserves.expected * scale,
        expected_tail=None if reserves.expected_tail is None else reserves.expected_tail * scale,
        exact=reserves.exact and reserves.exact.times(weights),
    )


def _in_tail(reserves: Payments, triangle: Triangle) -> Floats:
    """Origin x period: 1 where the period lies after the origin's last age."""
    last = triangle.calendar[:, -1] - triangle.valuation_index
    return np.asarray(reserves.payments["period"].values > last[:, None], dtype=float)
