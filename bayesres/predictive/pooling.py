"""One reserve distribution from several models of the same losses."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesres.arrays import Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.base import same_payments
from bayesres.options import unknown
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.reshaping import with_totals
from bayesres.predictive.tail import without_tail

Method = Literal["mixture", "quantiles"]


def pool(
    members: Mapping[str, Any] | Sequence[Any],
    weights: Mapping[str, float] | Sequence[float] | None = None,
    *,
    method: Method = "mixture",
) -> Reserves:
    """Combine fits, or their reserves, with given weights (equal by default).

    Parameters
    ----------
    method
        ``"mixture"`` takes each draw whole from one member, so disagreement between the members
        widens the result. ``"quantiles"`` gives the total the weighted average of the members'
        quantiles, and every cell the weighted average of their means; it keeps the paths of the
        heaviest member and stretches them to fit.
    """
    if method not in ("mixture", "quantiles"):
        raise unknown("pooling method", method, ["mixture", "quantiles"])
    named = dict(members) if isinstance(members, Mapping) else dict(enumerate(members))
    shares = _shares(list(named), weights)
    parts = [
        member if isinstance(member, Reserves) else member.reserves()
        for member, share in zip(named.values(), shares, strict=True)
        if share > 0
    ]
    shares = shares[shares > 0]
    _check_same_losses(parts)
    if len(parts) == 1:
        return parts[0]
    notes = [note for part in parts for note in part.warnings]
    if len({part.to_ultimate for part in parts}) > 1:
        parts = [without_tail(part) for part in parts]
        notes.append(
            "Only some members forecast a tail, so the pooled reserve leaves it out and stops at "
            "the last age; give each member a tail first, or add one to the pool."
        )
    payments = _aligned([part.payments for part in parts])
    combined = (_mixture if method == "mixture" else _quantile_average)(parts, payments, shares)
    return Reserves(
        **combined,
        losses=parts[0].losses,
        period_months=parts[0].period_months,
        tail_index=min(part.tail_index for part in parts),
        holds_case_reserves=all(part.holds_case_reserves for part in parts),
        to_ultimate=parts[0].to_ultimate,
        earned_scale=parts[0].earned_scale,
        converged=all(part.converged for part in parts),
        warnings=tuple(dict.fromkeys(notes)),
    )


def _shares(names: list[Any], weights: Any) -> Floats:
    if weights is not None and hasattr(weights, "keys"):
        by_name = dict(weights)
        if set(by_name) != set(names):
            raise InputError(f"weights are for {list(by_name)}; give one for each of {names}")
        weights = [by_name[name] for name in names]
    values = np.ones(len(names)) if weights is None else np.asarray(weights, dtype=float)
    if values.shape != (len(names),) or not (values >= 0).all() or not 0 < values.sum() < np.inf:
        raise InputError(
            f"cannot pool {len(names)} members with the weights {values.tolist()}; give one for "
            "each, none negative and not all zero"
        )
    return np.asarray(values / values.sum())


def _check_same_losses(parts: list[Reserves]) -> None:
    first = parts[0]
    for part in parts[1:]:
        if part.period_months != first.period_months or not same_payments(
            part.losses, first.losses
        ):
            raise InputError(
                "only reserves for the same losses at the same valuation date can be pooled; "
                "to add different lines together, use combine"
            )
    for part in parts:
        part.check_nominal("pool them")
        if part.ceded is not None:
            raise InputError("reserves with an excess of loss cannot be pooled; leave it out")


def _aligned(payments: list[xr.DataArray]) -> list[xr.DataArray]:
    """Payments on common periods. A split by status is kept only if all members share it."""
    if len({tuple(x["status"].values) if "status" in x.dims else () for x in payments}) > 1:
        payments = [x.sum("status") if "status" in x.dims else x for x in payments]
    return list(xr.align(*payments, join="outer", fill_value=0.0, exclude=["draw"]))


def turns(shares: Floats, count: int) -> Ints:
    """Each draw's member, so that any run of draws has the right mix and a fair error."""
    places = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    return np.asarray(np.searchsorted(shares.cumsum()[:-1] / shares.sum(), places, "right"))


def _mixture(parts: list[Reserves], payments: list[xr.DataArray], shares: Floats) -> dict[str, Any]:
    count = min(x.sizes["draw"] for x in payments)
    member = turns(shares, count)

    def mixed(arrays: Sequence[Any]) -> Any:
        if any(x is None or x.shape[1:] != arrays[0].shape[1:] for x in arrays):
            return None
        result = arrays[0][:count].copy()
        for position, x in enumerate(arrays):
            taken = np.flatnonzero(member == position)
            result[taken] = np.asarray(x)[taken * len(x) // count]
        return result

    return {
        "payments": mixed(payments),
        "expected": mixed([part.expected for part in parts]),
        "expected_tail": mixed([part.expected_tail for part in parts]),
        "incurred": mixed([part.incurred for part in parts]),
    }


def _quantile_average(
    parts: list[Reserves], payments: list[xr.DataArray], shares: Floats
) -> dict[str, Any]:
    if min(part.tail_index for part in parts) <= 1:
        raise InputError("averaging quantiles needs members that have a mean; use a mixture")
    heaviest = int(np.argmax(shares))
    lead, paths = parts[heaviest], payments[heaviest]
    levels = (lead.total.values.argsort().argsort() + 0.5) / len(paths)
    quantiles = []
    for part in parts:
        ordered = np.sort(part.total.values)
        quantiles.append(np.interp(levels, (np.arange(len(ordered)) + 0.5) / len(ordered), ordered))
    means = np.tensordot(shares, [x.values.mean(axis=0) for x in payments], 1)
    recentring = means - paths.values.mean(axis=0)
    moved = recentring.reshape(len(recentring), -1).sum(axis=1)
    totals, expected = shares @ quantiles, lead.expected
    if expected is not None:
        # Stretched as the payments are, so that the shares of process and parameter risk stay.
        centre = expected.mean(axis=0)
        expected = (
            centre + moved + (expected - centre) * totals.std() / (lead.total.values.std() or 1)
        )
    return {
        "payments": paths.copy(data=with_totals(paths.values + recentring, totals)),
        "expected": expected,
        "expected_tail": lead.expected_tail,
        "incurred": None if lead.incurred is None else lead.incurred + moved[:, None],
    }
