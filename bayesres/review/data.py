"""Checks of a triangle as a whole."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from bayesres.arrays import Floats
from bayesres.findings import Finding
from bayesres.losses.triangle import Triangle
from bayesres.readers.cumulation import looks_cumulative
from bayesres.review.benchmarks import Amounts, benchmarks, factors, latest
from bayesres.review.slips import slips
from bayesres.review.wording import about, amount, cells, finding

_reviewed: WeakKeyDictionary[Triangle, tuple[Finding, ...]] = WeakKeyDictionary()


def review_data(triangle: Triangle) -> tuple[Finding, ...]:
    """What is doubtful in the amounts, leaving aside excluded cells and declared large losses."""
    if triangle not in _reviewed:
        seen = triangle.modelled
        with np.errstate(all="ignore"):
            # A fault of the whole triangle would make many of its cells look wrong.
            found = [*_incremental(seen)] or [*_incurred_unit(seen)] or [*_falling_ages(seen)]
            found = found or [*_incurred_below_paid(seen), *slips(seen), *_vanishing(seen)]
            _reviewed[triangle] = (*found, *_exposure_unit(seen))
    return _reviewed[triangle]


def _named(triangle: Triangle) -> Iterator[tuple[str, Floats]]:
    yield triangle.measure, triangle.cumulative_values
    if triangle.incurred_values is not None:
        yield "incurred", triangle.incurred_values


def _incremental(triangle: Triangle) -> Iterator[Finding]:
    for position, (name, values) in enumerate(_named(triangle)):
        steps = np.diff(values)
        shrinks = latest(values, triangle.latest_age) < 0.5 * np.fmax.reduce(values, axis=1)
        mature = triangle.latest_age >= triangle.latest_age.max() / 2
        if (steps < 0).sum() > max((steps > 0).sum(), 2) and shrinks[mature].mean() > 0.6:
            flag = "--incurred-incremental" if position else "--incremental"
            yield finding(
                "looks-incremental",
                True,
                f"The {name} amounts were read as cumulative, but they fall in {(steps < 0).sum()} "
                f"of {np.isfinite(steps).sum()} steps, as increments do. If they are increments, "
                f"give {flag}.",
            )
            return
    steps = triangle.incremental_values
    late = factors(steps)[len(triangle.ages) // 2 :]
    if len(late) >= 2 and looks_cumulative([steps]) and ((late >= 1) & (late < 1.25)).all():
        yield finding(
            "looks-cumulative",
            True,
            f"The {triangle.measure} amounts were read as increments, but they never fall with "
            "age and level off, as cumulative amounts do. If they are cumulative, give "
            "--cumulative.",
        )


def _incurred_unit(triangle: Triangle) -> Iterator[Finding]:
    paid, incurred, _ = Amounts.of(triangle)
    ratios = latest(incurred, triangle.latest_age) / latest(paid, triangle.latest_age)
    oldest = ratios[np.isfinite(ratios) & (ratios > 0)][:3]
    if not len(oldest):
        return
    ratio = float(np.median(oldest))
    # While paid still grows quickly at the last age, incurred may well be several times paid.
    growth = np.append(1.0, factors(paid))[-1]
    if ratio < 0.25 or ratio > np.clip(4 * growth**3, 4, 50):
        larger, smaller = ("Incurred", "paid") if ratio > 1 else ("Paid", "incurred")
        yield finding(
            "incurred-unit",
            True,
            f"{larger} is about {about(max(ratio, 1 / ratio), 2)} times {smaller} on the oldest "
            "origins, where the two should be close. They may be in another unit, or incurred may "
            "hold case reserves only; give both in one unit, with incurred as paid plus case.",
        )


def _falling_ages(triangle: Triangle) -> Iterator[Finding]:
    for name, values in _named(triangle):
        links = np.diff(np.log(np.where(values > 0, values, np.nan)))
        usual = np.array(
            [np.median(x[np.isfinite(x)]) if np.isfinite(x).any() else 0 for x in links.T]
        )
        rises = np.maximum(np.append(usual[1:], 0), np.append(0, usual[:-1]))
        known, falls = np.isfinite(links).sum(axis=0), (links < 0).sum(axis=0)
        # Recoveries and released case reserves make amounts fall too, but not between two rises.
        odd = (usual < -0.07) & (rises > -0.9 * usual) | (usual < (-0.3 if name == "paid" else -1))
        odd[1:] &= (usual[1:] < -0.2) | (np.append(usual[2:], 0) > 0)
        for step in np.flatnonzero(odd & (known >= 3) & (falls >= 0.75 * known))[:1]:
            yield finding(
                "falling-age",
                True,
                f"Cumulative {name} falls by about {-np.expm1(usual[step]):.0%} from development "
                f"{triangle.ages[step]} to {triangle.ages[step + 1]}, on {falls[step]} of "
                f"{known[step]} origins. Unless recoveries explain it, two columns are swapped or "
                "one is in another unit; correct them.",
            )
            return


def _incurred_below_paid(triangle: Triangle) -> Iterator[Finding]:
    amounts, ages = Amounts.of(triangle), triangle.latest_age
    shortfall = amounts.paid - amounts.incurred
    below = shortfall > 0.01 * np.abs(amounts.paid)
    if not below.any():
        return
    now = float(np.nansum(latest(np.where(below, shortfall, 0), ages)))
    reserve = max(map(abs, benchmarks(amounts, ages).values()), default=0.0)
    common = below.sum() > 0.4 * np.isfinite(shortfall).sum()
    if not common and now < 0.02 * reserve:
        return
    yield finding(
        "incurred-below-paid",
        common or now > 0.2 * reserve,
        f"Incurred is below paid in {below.sum()} of {np.isfinite(shortfall).sum()} cells "
        f"({cells(triangle, below)}), so case reserves are negative there. Unless recoveries are "
        "expected, the two are swapped or on different bases; correct them, or use paid alone.",
    )


def _vanishing(triangle: Triangle) -> Iterator[Finding]:
    """Amounts that are not positive have no log ratio, so the search for slips misses them."""
    for name, values in _named(triangle):
        before = np.pad(values[:, :-1], ((0, 0), (1, 0)))
        typical = np.nansum(np.abs(latest(values, triangle.latest_age))) / len(values)
        gone = (values <= 0) & (before > 0.3 * typical)
        if gone.any() and (values > 0).sum() > 0.8 * np.isfinite(values).sum():
            row, column = np.argwhere(gone)[0]
            yield finding(
                "vanishing-amount",
                True,
                f"Cumulative {name} drops from {amount(before[row, column])} to "
                f"{amount(values[row, column])} at {cells(triangle, gone)}. Look for a wrong sign, "
                "or a zero that stands for a missing amount, which should be left blank.",
            )
            return


def _exposure_unit(triangle: Triangle) -> Iterator[Finding]:
    paid, _, exposure = Amounts.of(triangle)
    ratios = latest(paid, triangle.latest_age) / exposure
    oldest = ratios[np.isfinite(ratios) & (ratios > 0)][:3]
    if len(oldest) and not 0.01 < (ratio := float(np.median(oldest))) < 5:
        yield Finding(
            "premium-unit",
            "note",
            f"The oldest origins have paid {about(ratio, 2)} for each unit of exposure. If the "
            "exposure is premium it is in another unit, and so are the loss ratios.",
        )
