"""Payments beyond a triangle's last development age, for any triangle model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr
from scipy import special

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.link_ratios import LinkRatios
from bayesres.losses.triangle import Triangle
from bayesres.options import Count, NonNegative, Options, Positive
from bayesres.predictive.decay import Decay
from bayesres.predictive.past_inflation import Index, nominal_paid
from bayesres.predictive.payments import P, Payments
from bayesres.predictive.rates import inflated

NO_TAIL = "The last ages still pay"
_OPEN_CASE = "Case reserves of about"
# How the warnings begin that another tail makes obsolete.
_OPENINGS = (NO_TAIL, _OPEN_CASE)
#: A tail is material when one year of it would add this share to the reserve.
_MATERIAL = 0.02
_FEWEST_STEPS = 3
# A fitted tail gets a warning when the ends of its 90% interval are this many times apart.
_UNCERTAIN = 1.15
_MOST_YEARS, _MOST_FACTOR = 100, 20


@dataclass(frozen=True, kw_only=True)
class Tail(Options):
    """A tail factor with its sd, ``"decay"`` to fit one, or ``"case"``, paid over some years."""

    factor: Positive | Literal["decay", "case"] = "decay"
    sd: NonNegative = 0.0
    years: Count = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.years > _MOST_YEARS:
            raise InputError(f"a tail of {self.years} years is too long; give up to {_MOST_YEARS}")
        if isinstance(self.factor, str):
            if self.sd:
                raise InputError("a fitted tail estimates its own sd; give one only with a factor")
            return
        if self.factor > _MOST_FACTOR:
            raise InputError(
                f"tail factor {self.factor:g} is over the limit of {_MOST_FACTOR}; "
                "write a tail of 5% as 1.05"
            )
        if self.sd > self.factor:
            raise InputError(
                f"tail sd {self.sd:g} is above the factor itself; write an sd of 2% as 0.02"
            )
        if self.factor < 0.5:
            raise InputError(
                f"tail factor {self.factor:g} would take back most of what was paid; "
                "write a tail of 5% as 1.05"
            )


def with_tail(
    reserves: P,
    tail: Tail,
    seed: int,
    inflation: Sequence[float] = (),
    past_inflation: "Index | None" = None,
) -> P:
    """Add payments after the last age, in place of any tail that the reserves have.

    A factor multiplies nominal amounts. If the losses were restated by ``past_inflation`` and are
    to be given future ``inflation``, its payments are set so that it does so after that.
    """
    reserves.check_nominal("add a tail")
    if not isinstance(reserves.losses, Triangle):
        raise InputError("a tail extends a triangle; claim models run every claim to its closure")
    triangle, reserves = reserves.losses.modelled, without_tail(reserves)
    kept = tuple(text for text in reserves.warnings if not text.startswith(_OPENINGS))
    if tail.factor == "case" and reserves.holds_case_reserves:
        raise InputError(
            "this model's ultimate already holds the case reserves at the last age; leave out "
            "tail=case"
        )
    if tail.factor == 1 and not tail.sd:
        return replace(reserves, warnings=kept)
    for row in np.flatnonzero(np.isnan(triangle.paid_to_date)).tolist():
        raise triangle.error(
            f"a tail multiplies cumulative paid, which is not known at "
            f"{triangle.cell(row, triangle.latest_age[row])}; fill in that origin's missing cells"
        )
    rng = np.random.default_rng([seed, 2])
    paths = reserves.payments.sizes["draw"]
    steps = max(tail.years * 12 // reserves.period_months, 1)
    # The future period, from 0, of each origin's first step in the tail. Negative is in the past.
    first = triangle.calendar[:, -1] - triangle.valuation_index
    payments = _with_periods(reserves.payments, max(int(first.max()) + steps, 0), 0.0)
    paid = LinkRatios(triangle).amounts[np.arange(len(first)), triangle.latest_age]
    base, growth = paid + reserves.by("origin").values, np.ones(payments.shape[2])
    mean_base = None if reserves.expected is None else paid + reserves.expected
    dispersion, notes = 0.0, list[str]()
    if tail.factor == "decay":
        shares, dispersion, notes = _fitted_decay(triangle, steps, paths, rng)
    elif tail.factor == "case":
        held = _case_at_last_age(reserves, triangle, rng)
        shares = _pattern(triangle, held.mean(axis=0).sum() / (base.mean(axis=0).sum() or 1), steps)
        base, mean_base, shares = held, held, shares[None]
    else:
        excess = _draw_excess(tail.factor - 1, tail.sd, paths, rng)
        shares = excess[:, None] * _pattern(triangle, tail.factor - 1, steps)
        if past_inflation is not None and len(inflation):
            ones = replace(reserves, payments=xr.ones_like(payments[:1]), exact=None, expected=None)
            growth = inflated(ones, inflation).cells[0, 0]
            real, base = base, nominal_paid(triangle, past_inflation) + payments.values @ growth
            if mean_base is not None:
                mean_base = mean_base + (base - real).mean(axis=0)

    ahead, deflator = np.zeros_like(base), 1 / growth
    for row, start in enumerate(first):
        periods = slice(max(start, 0), max(start + steps, 0))
        due = shares[:, max(-start, 0) :] * deflator[periods]
        amounts = base[:, [row]] * due
        if dispersion:
            amounts = np.sign(amounts) * dispersion * rng.gamma(np.abs(amounts) / dispersion)
        payments.values[:, row, periods] += amounts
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
    expected, expected_tail, incurred = reserves.expected, None, reserves.incurred
    if expected is not None and mean_base is not None:
        expected_tail = mean_base * ahead
        expected = expected + expected_tail
    return replace(
        reserves,
        payments=payments,
        incurred=None if incurred is None else _with_periods(incurred, len(growth), np.nan),
        expected=expected,
        expected_tail=expected_tail,
        to_ultimate=True,
        exact=None,
        warnings=(*kept, *notes),
    )


def without_tail(reserves: P) -> P:
    """The payments up to the triangle's last age."""
    triangle = reserves.losses
    if not reserves.to_ultimate or not isinstance(triangle, Triangle):
        return reserves
    last = xr.DataArray(triangle.calendar[:, -1] - triangle.valuation_index, dims="origin")

    def cut(cells: xr.DataArray, fill: float) -> xr.DataArray:
        cells = cells.isel(period=slice(max(int(last.max()), 1)))
        return cells.where(cells["period"] <= last, fill)

    expected, beyond = reserves.expected, reserves.expected_tail
    payments = cut(reserves.payments, 0.0)
    payments.values[:, :, 0] += case_due_at_once(reserves, triangle)
    return replace(
        reserves,
        payments=payments,
        incurred=None if reserves.incurred is None else cut(reserves.incurred, np.nan),
        expected=None if expected is None or beyond is None else expected - beyond,
        expected_tail=None,
        to_ultimate=False,
        exact=None,
    )


def case_due_at_once(reserves: Payments, triangle: Triangle) -> Floats:
    """By origin: case reserves in the forecast that are paid after the last age but are no tail."""
    incurred = triangle.incurred_to_date
    if incurred is None or not reserves.holds_case_reserves:
        return np.zeros(triangle.shape[0])
    return np.where(triangle.future[:, -1], 0.0, np.nan_to_num(incurred - triangle.paid_to_date))


def tail_warnings(reserves: Payments) -> list[str]:
    """Say so if the reserve stops at an age where the triangle still pays materially."""
    triangle = reserves.losses
    if not isinstance(triangle, Triangle) or reserves.to_ultimate:
        return []
    reserve, found = float(np.median(reserves.total.values)), []
    if reserves.incurred is not None and not reserves.holds_case_reserves:
        held = _case_at_last_age(reserves, triangle, np.random.default_rng(0)).mean(axis=0).sum()
        if held > _MATERIAL * abs(reserve):
            found.append(
                f"{_OPEN_CASE} {float(f'{held:.3g}'):,.15g} are expected to be still open at the "
                f"last age ({triangle.ages[-1]}). They are not in the reserve; give --tail case."
            )
    # An ultimate that is incurred has already reserved for the claims still open at the end.
    pace = _final_pace(triangle, incurred=reserves.holds_case_reserves)
    pace *= max(12 / triangle.development_months, 1)
    one_more_year = pace * (np.nansum(triangle.paid_to_date) + reserve)
    if one_more_year > _MATERIAL * abs(reserve):
        added = f"{float(f'{one_more_year:.2g}'):,.15g}"
        found.append(
            f"{NO_TAIL} {pace:.1%} of the cumulative amount a year, but the triangle ends at "
            f"development {triangle.ages[-1]}. One more such year would add about {added} to the "
            "reserve; consider a tail."
        )
    return found


def _case_at_last_age(reserves: Payments, triangle: Triangle, rng: np.random.Generator) -> Floats:
    """Draw x origin: the case reserves open at the last age.

    They are the model's own if it forecasts incurred. Otherwise the latest ones run off at each
    age's median ratio, so that one standing reserve does not lift every other origin's.
    """
    if triangle.incurred_values is None:
        raise triangle.error("has no case reserves for tail=case; give --incurred FILE or a factor")
    case = triangle.incurred_values - triangle.cumulative_values
    origins, paths = np.arange(len(case)), reserves.payments.sizes["draw"]
    held = np.tile(np.nan_to_num(case[origins, triangle.latest_age]), (paths, 1))
    if reserves.incurred is not None:
        last = triangle.calendar[:, -1] - triangle.valuation_index
        incurred = reserves.incurred.values[:, origins, np.maximum(last, 1) - 1]
        forecast = incurred - reserves.losses.paid_to_date - reserves.by("origin").values
        return np.where((last > 0) & np.isfinite(forecast), forecast, held)
    ratios = case[:, 1:] / np.where(case[:, :-1] > 0, case[:, :-1], np.nan)
    for age in range(1, case.shape[1]):
        # A late age borrows from those before it until it has five ratios.
        seen = [x for column in ratios.T[:age][::-1] for x in column[np.isfinite(column)]]
        own = np.array(seen[: max(np.isfinite(ratios[:, age - 1]).sum(), 5)] or [0.5]).clip(0)
        low, median, high = np.quantile(own, [0.25, 0.5, 0.75])
        sd = min((high - low) / 1.35 / median, 1.0) if median else 0.0
        rows, shared = triangle.future[:, age], rng.normal(size=(paths, 1)) / np.sqrt(len(own))
        errors = sd * (shared + rng.normal(size=(paths, rows.sum())))
        held[:, rows] *= median * np.exp(errors - sd**2 * (1 + 1 / len(own)) / 2)
    return np.asarray(held * triangle.earned)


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
    fits = {n: Decay.fit(before[:, -n:], paid[:, -n:]) for n in range(later_half, available + 1)}
    clear = [(count, decay) for count, decay in fits.items() if decay]
    if not clear:
        raise triangle.error(
            "the payments show no decay with age that can be fitted; give a tail factor"
        )
    used, decay = next((x for x in clear if x[1].stable), clear[-1])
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
    shares = decay.shares(steps, paths, rng)
    low, median, high = 1 + np.quantile(shares.sum(axis=1), [0.05, 0.5, 0.95])
    if high > _UNCERTAIN * low:
        notes.append(
            f"The fitted tail factor is {median:.2f}, with a 90% interval from {low:.2f} to "
            f"{high:.2f}, so it makes up much of the risk. Give a tail factor, or tail=case."
        )
    return shares, decay.dispersion, notes


def _with_periods(cells: xr.DataArray, periods: int, fill: float) -> xr.DataArray:
    """A copy with at least that many periods."""
    count = max(periods, cells.sizes["period"])
    return cells.reindex(period=np.arange(1, count + 1), fill_value=fill, copy=True)
