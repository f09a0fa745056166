"""Payments beyond a triangle's last development age, for any triangle model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr
from scipy import optimize, special

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.options import Count, NonNegative, Options, Positive
from bayesres.predictive.reserves import Reserves

NO_TAIL = "The last ages still pay"
#: A tail is material when one year of it would add this share to the reserve.
_MATERIAL = 0.02
_FEWEST_STEPS = 3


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
        if self.factor != "decay" and self.factor < 0.5:
            raise InputError(
                f"tail factor {self.factor:g} would take back most of what was paid; "
                "write a tail of 5% as 1.05"
            )


def with_tail(reserves: Reserves, tail: Tail, seed: int) -> Reserves:
    """Add payments after the last age, in proportion to each path's amount at that age."""
    triangle = reserves.losses
    if not isinstance(triangle, Triangle):
        raise InputError("a tail extends a triangle; claim models run every claim to its closure")
    reserves.check_nominal("add a tail")
    for row in np.flatnonzero(np.isnan(triangle.paid_to_date)):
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
    if reserves.incurred is not None:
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
    pace = _final_pace(triangle) * max(12 / triangle.development_months, 1)
    one_more_year = pace * (np.nansum(triangle.paid_to_date) + reserve)
    if one_more_year <= _MATERIAL * abs(reserve):
        return []
    return [
        f"{NO_TAIL} {pace:.1%} of the cumulative amount a year, but the triangle ends at "
        f"development {triangle.ages[-1]}. One more such year would add {one_more_year:,.0f} to "
        "the reserve; consider a tail."
    ]


def _steps(triangle: Triangle) -> tuple[Floats, Floats]:
    """Origin x step: the cumulative amount before each known payment, and that payment."""
    before, paid = triangle.cumulative_values[:, :-1], triangle.incremental_values[:, 1:]
    usable = (before > 0) & np.isfinite(paid)
    return np.where(usable, before, 0.0), np.where(usable, paid, 0.0)


def _final_pace(triangle: Triangle) -> float:
    """One step's payment as a share of the cumulative, over the last year or last two steps."""
    last = max(12 // triangle.development_months, 2)
    before, paid = (values[:, -last:].sum() for values in _steps(triangle))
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
    """Draw x step shares of the last cumulative amount, their dispersion, and any warnings.

    Over the later half of the ages, payment = cumulative x exp(level + slope x age), fitted by
    quasi-Poisson likelihood, which unlike a regression on logs keeps the zeros and negatives.
    """
    used = max((triangle.shape[1] - 1) // 2, _FEWEST_STEPS)
    before, paid = (values[:, -used:] for values in _steps(triangle))
    volume, amount = before.sum(axis=0), paid.sum(axis=0)
    age = np.arange(1.0 - len(volume), 1)
    refusal = triangle.error(
        "the payments at the later ages show no decay that can be fitted; give a tail factor"
    )
    if (volume > 0).sum() < _FEWEST_STEPS or amount.sum() <= 0:
        raise refusal

    def imbalance(slope: float) -> float:
        weights = special.softmax(slope * age[volume > 0] + np.log(volume[volume > 0]))
        return float(weights @ age[volume > 0] - amount @ age / amount.sum())

    if not imbalance(-5.0) < 0 < imbalance(0.0):
        raise refusal
    slope = optimize.brentq(imbalance, -5.0, 0.0)
    rates = np.exp(slope * age) * amount.sum() / (volume @ np.exp(slope * age))
    means = (before * rates)[before > 0]
    dispersion = float(np.sum((paid[before > 0] - means) ** 2 / means) / (len(means) - 2))

    # About the payments' mean age, the level and the slope are uncorrelated.
    weights = volume * rates
    centre = weights @ age / weights.sum()
    level_sd = np.sqrt(dispersion / weights.sum())
    slope_sd = np.sqrt(dispersion / (weights @ (age - centre) ** 2))
    falling = special.ndtr(-slope / slope_sd) if slope_sd else 1.0
    slopes = slope + slope_sd * special.ndtri(falling * rng.uniform(size=(paths, 1)))
    levels = level_sd * rng.standard_normal((paths, 1)) - level_sd**2 / 2 + slope * centre
    growth = rates[-1] * np.exp(levels + slopes * (np.arange(1, steps + 1) - centre))
    shares = np.diff(np.cumprod(1 + growth, axis=1), axis=1, prepend=1.0)
    notes = []
    if falling < 0.95:
        notes.append(
            "The data barely show that payments decay, so the fitted tail rests on assuming "
            "that they do; consider giving a tail factor."
        )
    if (beyond := np.exp(slope * steps)) > 0.05:
        notes.append(
            f"{beyond:.0%} of the fitted tail falls after the years allowed for it and is left "
            "out; allow more tail years."
        )
    return shares, dispersion, notes


def _lengthened(cells: xr.DataArray, periods: int, fill: float) -> xr.DataArray:
    return cells.reindex(period=np.arange(1, periods + 1), fill_value=fill, copy=True)
