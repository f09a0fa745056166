"""From whole vectors of log ratios to payments by period."""

import numpy as np
import xarray as xr

from bayesres.arrays import Floats
from bayesres.models.triangles.paid_incurred.ratios import Ratios


def future_amounts(ratios: Ratios, vectors: Floats, factors: Floats) -> dict[str, Floats]:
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
        found["incurred"] = _by_period(ratios, paths["incurred"][..., 1:], np.nan)
    return found


def labelled(ratios: Ratios, name: str, values: Floats) -> xr.DataArray:
    """Label a draw x origin x period array."""
    coords = {"origin": list(ratios.triangle.origins), "period": np.arange(values.shape[2]) + 1}
    return xr.DataArray(values, dims=("draw", "origin", "period"), coords=coords, name=name)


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
