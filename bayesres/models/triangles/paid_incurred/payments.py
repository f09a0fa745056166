"""From whole vectors of log ratios to payments by period."""

import numpy as np
import xarray as xr

from bayesres.arrays import Floats
from bayesres.distributions.chain.ratios import NormalRatios
from bayesres.models.triangles.paid_incurred.ratios import Ratios
from bayesres.predictive.reserves import Reserves


def forecast(ratios: Ratios, law: NormalRatios, rng: np.random.Generator) -> Reserves:
    """Complete each origin's vector under each of the law's draws."""
    triangle, layout, parts = ratios.triangle, ratios.layout, []
    seen = np.exp(ratios.log_unit + ratios.observed["value"] @ layout.ultimate)
    for batch in law.batches():
        vectors, growth = batch.complete(rng)
        reserve = growth * seen - triangle.paid_to_date
        expected = np.where(ratios.latest == layout.steps, ratios.due_at_once, reserve)
        parts.append(_future_amounts(ratios, vectors, batch.factor) | {"expected": expected})
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    periods = np.arange(joined["payments"].shape[2]) + 1
    coords, dims = (
        {"origin": list(triangle.origins), "period": periods},
        ("draw", "origin", "period"),
    )
    expected = joined.pop("expected")
    labelled = {name: xr.DataArray(x, coords, dims, name) for name, x in joined.items()}
    return Reserves(
        payments=labelled["payments"],
        incurred=labelled.get("incurred"),
        holds_case_reserves=ratios.source != "paid",
        expected=expected,
        losses=triangle.recorded or triangle,
        period_months=triangle.development_months,
    )


def _future_amounts(ratios: Ratios, vectors: Floats, factors: Floats) -> dict[str, Floats]:
    """Draw x origin x period: ``payments``, and cumulative ``incurred`` where it is modelled."""
    layout = ratios.layout
    paths = {}
    for name in layout.triangles:
        columns = layout.columns(name)
        to_come = vectors[..., columns] * (1 - ratios.observed["seen"][:, columns])
        paths[name] = ratios.to_date(name)[:, None] * np.exp(_running_sum(to_come))
    if layout.source == "incurred":
        payments = _payout(ratios, paths["incurred"], factors[:, layout.columns("incurred")])
    else:
        payments = np.diff(paths["paid"], axis=-1)
    found = {"payments": _by_period(ratios, payments, 0.0)}
    found["payments"][..., 0] += ratios.due_at_once
    if "incurred" in paths:
        # Large losses and excluded increments go back into the amounts to date.
        left_out = (ratios.triangle.recorded or ratios.triangle).paid_to_date - ratios.to_date(
            "paid"
        )
        incurred = paths["incurred"][..., 1:] + left_out[:, None]
        found["incurred"] = _by_period(ratios, incurred, np.nan)
    return found


def _running_sum(steps: Floats) -> Floats:
    return np.concatenate([np.zeros((*steps.shape[:-1], 1)), steps.cumsum(axis=-1)], axis=-1)


def _by_period(ratios: Ratios, by_step: Floats, fill: float) -> Floats:
    steps = ratios.layout.steps
    step = ratios.latest[:, None] + np.arange(max(steps - ratios.latest.min(), 1))
    rows = np.arange(len(step))[:, None]
    return np.where(step < steps, by_step[:, rows, np.minimum(step, steps - 1)], fill)


def _payout(ratios: Ratios, incurred: Floats, factors: Floats) -> Floats:
    """Each step pays its share of the reserve as it is estimated by then.

    The shares come from the paid triangle's chain-ladder pattern. Spreading the final ultimate
    instead would let the first payment give the outcome away.
    """
    paid = ratios.amounts("paid")
    both = ~np.isnan(paid[:, 1:] + paid[:, :-1])
    before, after = (np.where(both, x, 0.0).sum(axis=0) for x in (paid[:, :-1], paid[:, 1:]))
    kept = np.divide(before, after, out=np.ones_like(after), where=after > 0).clip(0, 1)
    unpaid = 1 - np.append(np.cumprod(kept[::-1])[::-1], 1.0)
    shares = 1 - np.divide(unpaid[1:], unpaid[:-1], out=0 * kept, where=unpaid[:-1] > 0)
    to_ultimate = np.exp(_running_sum(factors[:, ::-1])[:, ::-1])
    payments = np.zeros_like(incurred[..., 1:])
    so_far = np.tile(ratios.to_date("paid"), (len(incurred), 1))
    for step, share in enumerate(shares):
        outstanding = incurred[..., step + 1] * to_ultimate[:, [step + 1]] - so_far
        payments[..., step] = share * outstanding * (ratios.latest <= step)
        so_far += payments[..., step]
    return payments
