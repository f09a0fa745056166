"""Discount rates, and the factors that they give."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.options import unknown
from bayesres.readers.curves import read_yield_curve

Timing = Literal["start", "middle", "end"]
#: A flat rate, a yield-curve file, or spot rates by term in years.
Rates: TypeAlias = "float | str | os.PathLike[str] | Mapping[float, float] | pd.Series"

_PART_OF_PERIOD = {"start": 0.0, "middle": 0.5, "end": 1.0}


class Periodic(Protocol):
    """Payments by future period."""

    @property
    def payments(self) -> xr.DataArray: ...

    @property
    def period_months(self) -> int: ...


@dataclass(frozen=True)
class Discount:
    """Annual effective spot rates by term in years, and when in its period a payment falls."""

    terms: tuple[float, ...]
    rates: tuple[float, ...]
    timing: str

    @classmethod
    def of(cls, rates: Rates, timing: str = "middle") -> Discount:
        """Check a flat rate or a curve, reading it if it is a file."""
        if timing not in _PART_OF_PERIOD:
            raise unknown("payment timing", timing, _PART_OF_PERIOD)
        if isinstance(rates, str | os.PathLike):
            rates = read_yield_curve(rates)
        curve = pd.Series(rates if hasattr(rates, "items") else {1.0: rates}).sort_index()
        curve = curve[curve.index != 0]  # Nothing is discounted over no time.
        terms = curve.index.to_numpy(float)
        if not len(terms) or not (terms > 0).all() or not curve.index.is_unique:
            raise InputError("a yield curve needs one rate for each term, in years above zero")
        return cls(tuple(terms), tuple(check_rates(curve.to_numpy(), "discount")), timing)

    def factors(self, years: ArrayLike) -> Floats:
        """Today's value of one unit paid after that many years.

        Forward rates are constant between terms, and the last spot rate holds beyond the curve.
        """
        years, force = np.asarray(years, dtype=float), np.log1p(self.rates)
        within = np.interp(years, [0, *self.terms], [0, *(force * self.terms)])
        return np.asarray(np.exp(-np.where(years > self.terms[-1], years * force[-1], within)))

    def period_factors(self, reserves: Periodic, elapsed: int = 0) -> Floats:
        """The factor for each future period's payments, or what is left of them months later."""
        ends = np.maximum(reserves.payments["period"].values * reserves.period_months - elapsed, 0)
        starts = np.maximum(ends - reserves.period_months, 0)
        return self.factors((starts + _PART_OF_PERIOD[self.timing] * (ends - starts)) / 12)

    def __str__(self) -> str:
        low, high = (f"{100 * rate:.4g}%" for rate in (min(self.rates), max(self.rates)))
        rates = f"{low} a year" if low == high else f"spot rates from {low} to {high}"
        return f"{rates}, with payments at the {self.timing} of each period"


def check_rates(rates: ArrayLike, kind: str) -> Floats:
    """Refuse annual rates that must be percentages or mistakes."""
    values = np.array(rates, dtype=float, ndmin=1)
    if not values.size:
        raise InputError(f"no {kind} rate is given; write 3% as 0.03")
    for rate in values[~(np.abs(values) < 1)]:
        raise InputError(f"{kind} rate {rate:g} is not between -1 and 1; write 3% as 0.03")
    return values
