"""Reinsurance, applied draw by draw."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, Generic

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from bayesres.errors import InputError
from bayesres.options import NonNegative, Options, Positive
from bayesres.predictive.payments import P, Payments
from bayesres.predictive.rates import scaled
from bayesres.predictive.summaries import NO_MOMENT


@dataclass(frozen=True, kw_only=True)
class Treaties(Options):
    """The covers that apply to any model's reserves."""

    quota_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    adc_attachment: NonNegative | None = None
    adc_limit: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.adc_limit is not None and self.adc_attachment is None:
            raise InputError(
                "an adverse-development cover has a limit but no attachment; give adc_attachment, "
                "the future payments above which it pays"
            )


@dataclass(frozen=True, eq=False, repr=False)
class Cession(Generic[P]):
    """Reserves before and after reinsurance. Gross is ceded plus net in every draw and cell."""

    gross: P
    ceded: P
    net: P

    def summary(self) -> pd.DataFrame:
        """The total's mean, sd and quantiles on each basis."""
        rows = {name: part.summary("period").iloc[-1:] for name, part in vars(self).items()}
        return pd.concat(rows.values()).set_axis(pd.Index(list(rows), name="basis"))

    def __repr__(self) -> str:
        return str(self.summary().to_string(float_format="{:,.1f}".format))


def reinsured(reserves: P, treaties: Treaties) -> Cession[P]:
    """Apply the excess of loss, then the quota share, then the adverse-development cover."""
    reserves.check_adjustable()
    share, gross = treaties.quota_share, reserves.payments
    plain = replace(reserves, ceded=None, ceded_limit=None, gross=gross)
    if reserves.ceded is None and treaties.adc_attachment is None:
        ceded = replace(scaled(plain, share), tail_index=_index(plain, share > 0))
        kept = replace(scaled(plain, 1 - share), tail_index=_index(plain, share < 1))
        return Cession(reserves, ceded, kept)

    net = (gross if reserves.ceded is None else gross - reserves.ceded) * (1 - share)
    if treaties.adc_attachment is not None:
        net = net * (1 - _covered_share(net, reserves, treaties))
    # A heavy tail goes to whoever takes the top layer.
    unlimited_cover = treaties.adc_attachment is not None and treaties.adc_limit is None
    top_is_ceded = unlimited_cover or reserves.ceded_limit == np.inf
    # A triangle model that forecasts recoveries gives them the same tail, and no cover takes that.
    two_sided = reserves.ceded is None and bool((gross < 0).any())
    limits_known = reserves.ceded is None or reserves.ceded_limit is not None

    def part(payments: xr.DataArray, heavy: bool) -> P:
        return replace(
            plain,
            payments=payments.rename("payments"),
            exact=None,
            expected=None,
            tail_index=_index(plain, heavy),
            warnings=plain.warnings if heavy else plain.warnings_without(NO_MOMENT),
        )

    return Cession(
        reserves,
        part(gross - net, heavy=top_is_ceded or share > 0 or not limits_known),
        part(net, heavy=(two_sided or not top_is_ceded) and share < 1),
    )


def _index(reserves: Payments, heavy: bool) -> float:
    return reserves.tail_index if heavy else np.inf


def _covered_share(net: xr.DataArray, reserves: Payments, treaties: Treaties) -> xr.DataArray:
    """Draw x period: the share of that period's payments that falls in the cover's layer."""
    paid = net.sum([name for name in net.dims if name not in ("draw", "period")])
    if reserves.discount is not None:  # The contract counts money as it is paid.
        paid = paid / reserves.discount.period_factors(reserves)
    running = paid.values.cumsum(axis=1) - (treaties.adc_attachment or 0.0)
    recovered = np.diff(running.clip(0, treaties.adc_limit), axis=1, prepend=0.0)
    share = np.divide(recovered, paid.values, out=np.zeros(paid.shape), where=paid.values != 0)
    return paid.copy(data=share.clip(0, 1))
