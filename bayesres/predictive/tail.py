"""Payments beyond a triangle's last development age, for any triangle model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr
from scipy import special

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.options import Count, NonNegative, Options, Positive
from bayesres.predictive.decay import Decay
from bayesres.predictive.reserves import Reserves

NO_TAIL = "The last ages still pay"
#: A tail is material when one year of it would add this share to the reserve.
_MATERIAL = 0.02
_FEWEST_STEPS = 3
_MOST_YEARS, _MOST_FACTOR = 100, 20


@dataclass(frozen=True, kw_only=True)
class Tail(Options):
    """A tail factor with its sd, or ``"decay"`` to fit one, paid over a number of years."""

    factor: Positive | Literal["decay"] = "decay"
    sd: NonNegative = 0.0
    years: Count = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.factor == "decay" and self.sd:
            raise InputError("a fitted tail estimates its own sd; give the sd only with a factor")
        if self.years > _MOST_YEARS:
            raise InputError(f"a tail of {self.years} years is too long; give up to {_MOST_YEARS}")
        if self.factor != "decay" and self.factor > _MOST_FACTOR:
            raise InputError(
                f"tail factor {self.factor:g} is over the limit of {_MOST_FACTOR}; "
                "write a tail of 5% as 1.05"
            )
        if self.factor != "decay" and self.sd > self.factor:
            raise InputError(
                f"tail sd {self.sd:g} is above the factor itself; write an sd of 2% as 0.02"
            )
        if self.factor != "decay" and self.factor < 0.5:
            raise InputError(
                f"tail factor {self.factor:g} would take back most of what was paid; "
                "write a tail of 5% as 1.05"
            )


def with_tail(reserves: Reserves, tail: Tail, seed: int) -> Reserves:
    """Add payments after the last age, in proportion to each path's amount at that age."""
    reserves.check_nominal("add a tail")
    triangle = reserves.losses
    if not isinstance(triangle, Triangle):
        raise InputError("a tail extends a triangle; claim models run every claim to its closure")
    if tail.factor == 1 and not tail.sd:
        return replace(reserves, warnings=reserves.warnings_without(NO_TAIL))
    for row in np.flatnonzero(np.isnan(triangle.paid_to_date)).tolist():
        raise triangle.error(
            f"a tail multiplies cumulative paid, which is not known at "
            f"{triangle.cell(row, triangle.latest_age[row])}; fill in that origin's missing cells"
        )
    rng = np.random.default_rng([seed, 2])
    paths = reserves.payments.sizes["draw"]
    steps = max(tail.years * 12 // reserves.period_months, 1)
    if tail.factor == "decay":
        shares, dispersion, notes = _fitted_decay(triangle, steps, paths, rng)
    else:
        excess = _draw_excess(tail.factor - 1, tail.sd, paths, rng)
        shares = excess[:, None] * _pattern(triangle, tail.factor - 1, steps)
        dispersion, notes = 0.0, []

    # The future period, from 0, of each origin's first step in the tail. Negative is in the past.
    first = triangle.calendar[:, -1] - triangle.valuation_index
    periods = max(reserves.payments.sizes["period"], int(first.max()) + steps)
    payments = _lengthened(reserves.payments, periods, 0.0)
    base = triangle.paid_to_date + reserves.by("origin").values
    ahead = np.zeros_like(base)
    for row, start in enumerate(first):
        due = shares[:, max(-start, 0) :]
        amounts = base[:, [row]] * due
        if dispersion:
            amounts = np.sign(amounts) * dispersion * rng.gamma(np.abs(amounts) / dispersion)
        payments.values[:, row, max(start, 0) : max(start, 0) + due.shape[1]] += amounts
        ahead[:, row] = due.sum(axis=1)
    if (first < 0).any():
        notes.append(
            f"{(first < 0).sum()} origins are older than the last age. Only the part of their "
            "tail that falls after the valuation date is in the reserve."
        )
    if reserves.holds_case_reserves:
        notes.append(
            "This model's ultimate already holds the case reserves at the last age, so the tail "
            "should cover only development beyond incurred."
        )
    expected, incurred = reserves.expected, reserves.incurred
    if expected is not None:
        expected = expected + (triangle.paid_to_date + expected) * ahead
    return replace(
        reserves,
        payments=payments,
        incurred=None if incurred is None else _lengthened(incurred, periods, np.nan),
        expected=expected,
        exact=None,
        warnings=(*reserves.warnings_without(NO_TAIL), *notes),
    )


def tail_warnings(reserves: Reserves) -> list[str]:
    """Say so if the reserve stops at an age where the triangle still pays materially."""
    triangle = reserves.losses
    if not isinstance(triangle, Triangle):
        return []
    reserve = float(np.median(reserves.total.values))
    # An ultimate that is incurred has already reserved for the claims still open at the end.
    pace = _final_pace(triangle, incurred=reserves.holds_case_reserves)
    pace *= max(12 / triangle.development_months, 1)
    one_more_year = pace * (np.nansum(triangle.paid_to_date) + reserve)
    if one_more_year <= _MATERIAL * abs(reserve):
        return []
    added = f"{float(f'{one_more_year:.2g}'):,.15g}"
    return [
        f"{NO_TAIL} {pace:.1%} of the cumulative amount a year, but the triangle ends at "
        f"development {triangle.ages[-1]}. One more such year would add about {added} to the "
        "reserve; consider a tail."
    ]


def _steps(cumulative: Floats, incremental: Floats) -> tuple[Floats, Floats]:
    """Origin x step: the cumulative amount before each known payment, and that payment."""
    before, paid = cumulative[:, :-1], incremental[:, 1:]
    usable = (before > 0) & np.isfinite(paid)
    return np.where(usable, before, 0.0), np.where(usable, paid, 0.0)


def _final_pace(triangle: Triangle, incurred: bool = False) -> float:
    """One step's payment as a share of the cumulative, over the last year or last two steps."""
    last = max(12 // triangle.development_months, 2)
    amounts = triangle.cumulative_values, triangle.incremental_values
    if incurred and triangle.incurred_values is not None:
        amounts = triangle.incurred_values, np.diff(triangle.incurred_values, prepend=0.0)
    before, paid = (values[:, -last:].sum() for values in _steps(*amounts))
    return float(paid / before) if before else 0.0


def _draw_excess(mean: float, sd: float, paths: int, rng: np.random.Generator) -> Floats:
    """The factor less one: lognormal if positive, else normal, with exactly that mean."""
    scores = rng.permutation(special.ndtri((np.arange(paths) + 0.5) / paths))
    if mean <= 0:
        return np.asarray(mean + sd * scores)
    relative = np.exp(np.sqrt(np.log1p((sd / mean) ** 2)) * scores)
    return np.asarray(mean * relative / relative.mean())


def _pattern(triangle: Triangle, excess: float, steps: int) -> Floats:
    """Geometric shares of a given tail, at the rate that carries on from the last payments."""
    pace = _final_pace(triangle)
    halving_yearly = 0.5 ** (triangle.development_months / 12)
    ratio = excess / (excess + pace) if excess * pace > 0 else halving_yearly
    shares = ratio ** np.arange(steps)
    return np.asarray(shares / shares.sum())


def _fitted_decay(
    triangle: Triangle, steps: int, paths: int, rng: np.random.Generator
) -> tuple[Floats, float, list[str]]:
    """Draw x step shares of the last cumulative amount, their dispersion, and any warnings."""
    before, paid = _steps(triangle.cumulative_values, triangle.incremental_values)
    available = paid.shape[1]
    later_half = max(available // 2, _FEWEST_STEPS)
    if available >= _FEWEST_STEPS and before[:, -1].any() and paid[:, 1 - later_half :].sum() <= 0:
        note = "The last ages pay nothing on balance, so the fitted tail is nil."
        return np.zeros((paths, steps)), 0.0, [note]
    for used in range(later_half, available + 1):
        if decay := Decay.fit(before[:, -used:], paid[:, -used:]):
            break
    else:
        raise triangle.error(
            "the payments show no decay with age that can be fitted; give a tail factor"
        )
    notes = []
    if used > later_half:
        notes.append(
            "The later ages alone show no clear decay, so the tail is fitted from development "
            f"{triangle.ages[-used]} on, and may be too short; consider giving a tail factor."
        )
    if (beyond := np.exp(decay.slope * steps)) > 0.05:
        notes.append(
            f"{beyond:.0%} of the fitted tail falls after the years allowed for it and is left "
            "out; allow more tail years."
        )
    return decay.shares(steps, paths, rng), decay.dispersion, notes


def _lengthened(cells: xr.DataArray, periods: int, fill: float) -> xr.DataArray:
    return cells.reindex(period=np.arange(1, periods + 1), fill_value=fill, copy=True)
