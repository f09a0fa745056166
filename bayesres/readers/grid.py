"""Entries placed by origin and age, with everything after the valuation left out."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.periods import GRAIN_NAMES, GRAINS, last_day, months_to_valuation
from bayesres.losses.triangle import Triangle
from bayesres.readers.adding import (
    SingleClaims,
    added_up,
    repeated_cell,
    signs_by_type,
    single_claims,
)
from bayesres.readers.cells import as_text
from bayesres.readers.development import read_development
from bayesres.readers.entries import Entries
from bayesres.readers.labels import check_spacing, read_origins, usual_step
from bayesres.readers.limits import MAX_PERIODS
from bayesres.readers.names import origin_basis
from bayesres.readers.questions import Question


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    """Amounts by origin and age, not yet known to be cumulative or incremental.

    Attributes
    ----------
    details
        The attributes of the :class:`Triangle` to be, other than amounts and notes.
    blanks
        For each cell without a paid amount, what the file has there: see :func:`blank_kinds`.
    single
        What is known of the single claims, if the cells add them up.
    """

    paid: Floats
    incurred: Floats | None
    exposure: Floats | None
    outstanding: Floats | None
    blanks: NDArray[np.str_]
    single: SingleClaims | None
    calendar: Ints
    details: dict[str, Any]
    notes: tuple[str, ...]

    def without(self, cells: Flags, note: str) -> "Grid":
        """The grid with some cells made blank."""
        return replace(
            self,
            paid=np.where(cells, np.nan, self.paid),
            incurred=None if self.incurred is None else np.where(cells, np.nan, self.incurred),
            notes=(*self.notes, note),
        )

    def triangle(self, cumulative: bool, *notes: str) -> Triangle:
        """The triangle, given what its paid amounts are."""
        return Triangle.from_array(
            self.paid,
            cumulative=cumulative,
            incurred=self.incurred,
            exposure=self.exposure,
            notes=(*self.notes, *notes),
            **self.details,
        )


def place_entries(entries: Entries, chosen: Ints, name: str, valuation: object) -> Grid:
    """Arrange some entries as one triangle, which messages call ``name``."""
    paid, layout = entries.amounts("paid", chosen, strict=False), entries.layout
    if np.isnan(paid).all():
        raise InputError(f"{name}: holds no amounts; give at least one paid amount")
    labels, at, place = entries.labels("origin", chosen)
    origins = read_origins(labels, place, layout.dayfirst, GRAINS.get(layout.origin_period or ""))
    rows = origins.rows[at]
    development = read_development(entries, chosen, origins, rows, paid)
    ages, length, start = development.months, development.origin_months, development.start_month
    keys = rows * 10**6 + ages
    adding = len(np.unique(keys)) < len(keys)
    if adding and not layout.add_repeats and entries.claims is None:
        raise repeated_cell(entries, chosen, keys)
    signs, added = signs_by_type(entries, chosen, paid) if adding else (np.ones(len(paid)), [])
    early = (ages <= 0) & (np.nan_to_num(paid) != 0)
    if early.any():
        raise InputError(
            f"{entries.place('paid', chosen[early.argmax()])}: an amount comes before its origin "
            f"{origins.labels[rows[early.argmax()]]} begins; correct the origin or the development"
        )
    ends, past = rows * length + ages, ages > 0
    notes = [*entries.notes, *entries.numbers.notes, *origins.notes, development.note, *added]
    if valuation is not None:
        try:
            limit = months_to_valuation(valuation, origins.labels, length, start)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        past &= ends <= limit
        notes.append(_valuation_note(valuation, limit, ends[~np.isnan(paid)]))
    elif adding and entries.claims is not None:
        # A claim's row has zeros for the periods that are still to come.
        newest = ends[past & (rows == rows.max())].min(initial=ends.max())
        past &= ends <= ends[np.nan_to_num(paid) != 0].max(initial=newest)
    known = past & ~np.isnan(paid)
    if not known.any():
        raise InputError(
            f"{name}: holds nothing on or before {valuation}; choose a later valuation"
        )
    step = development.step or _step(
        entries, chosen[known], ages[known], ends[known], length, start
    )
    first = int(ages[known].min())
    # Ages 15, 27, 39 begin with a long period; ages 24, 36 have lost their first column.
    first = first if first % step and first < 2 * step else (first - 1) % step + 1
    columns = (ages - first) // step
    # The blanks of a single claim are zeros, so a column of them is an age like any other.
    spanned = past if adding and entries.claims is not None else known
    shape = (len(origins.labels), int(columns[spanned].max()) + 1)
    if shape[1] > MAX_PERIODS:
        raise InputError(f"{name}: has more than {MAX_PERIODS:,} ages, the limit; check the ages")
    # What lies after the last amount and the newest origin's first age is the future.
    past &= (ends <= ends[known].max()) | (columns == 0)
    inside = past & (columns >= 0) & (columns < shape[1]) & ((ages - first) % step == 0)
    cells = rows[inside], columns[inside]
    calendar = np.add.outer(np.arange(shape[0]) * (length // step), np.arange(shape[1]))
    amounts = {
        name: entries.amounts(name, chosen[inside]) * (signs[inside] if name == "paid" else 1)
        for name in ("paid", "incurred", "outstanding")
        if name in entries.cells
    }
    sums = {name: added_up(cells, values, shape) for name, values in amounts.items()}
    single = None
    if adding and entries.claims is not None:
        single = single_claims(entries.claims[chosen[inside]], cells, amounts, calendar)
    exposure = None
    if "exposure" in entries.cells:
        kept = past & (known | ~np.isnan(entries.amounts("exposure", chosen, strict=False)))
        exposure = _exposure(entries, chosen[kept], rows[kept], shape[0])
    blanks = np.full(shape, "absent")
    unknown = inside & np.isnan(paid)
    blanks[rows[unknown], columns[unknown]] = blank_kinds(entries, chosen[unknown])
    outside = ~past & (columns >= 0) & (columns < shape[1]) & np.isnan(paid)
    blanks[rows[outside], columns[outside]] = blank_kinds(entries, chosen[outside])
    if development.first_label is None or first != step:
        age_labels = range(first, first + step * shape[1], step)
    else:
        age_labels = range(development.first_label, development.first_label + shape[1])
    return Grid(
        paid=sums["paid"],
        incurred=sums.get("incurred"),
        outstanding=sums.get("outstanding"),
        exposure=exposure,
        blanks=blanks,
        single=single,
        calendar=calendar,
        details={
            "origins": origins.labels,
            "ages": age_labels,
            "origin_months": length,
            "development_months": step,
            "start_month": start,
            "first_age_months": None if first == step else first,
            "source": name,
            "origin_basis": origin_basis(entries.headings),
        },
        notes=tuple(notes),
    )


def check_last_diagonal(grid: Grid, sparse: bool) -> None:
    """Refuse a few amounts that lie beyond the diagonal on which most origins end.

    They would move the valuation date, and leave the other origins without a latest amount. If the
    amounts are ``sparse`` increments, any diagonal within the newest origin may be the last.
    """
    known = ~np.isnan(grid.paid)
    ends = np.where(known, grid.calendar, -1).max(axis=1)
    last = ends.max()
    behind = (ends >= 0) & (ends < np.minimum(last, grid.calendar[:, -1]))
    steps = grid.details["origin_months"] // grid.details["development_months"]
    established = (ends >= grid.calendar[-1, 0]).sum() > 1 or ends[-1] >= 0
    if not behind.any() or (sparse and established and last < grid.calendar[-1, 0] + steps):
        return
    usual = np.bincount(ends[behind]).argmax()
    if (ends == usual).sum() > max((ends > usual).sum(), 1):
        row = int(ends.argmax())
        origin, age = (
            grid.details["origins"][row],
            grid.details["ages"][last - grid.calendar[row, 0]],
        )
        earlier = grid.triangle(True).without_last(int(last - usual))
        raise Question(
            f"{grid.details['source']}: origin {origin}, development {age} lies beyond the "
            "diagonal on which most origins end; remove it, or give the date with --valuation",
            {"valuation": str(earlier.valuation_date or earlier.origins[-1])},
        )


def _valuation_note(valuation: object, limit: int, ends: Ints) -> str:
    if limit in ends:
        return f"Anything after {valuation} was hidden."
    if limit > ends.max():
        return f"The amounts stop before {valuation}, so the triangle is valued where they stop."
    return f"{valuation} falls between two diagonals, so the triangle is valued at the earlier one."


def blank_kinds(entries: Entries, chosen: Ints) -> NDArray[np.str_]:
    """Whether entries without an amount are ``empty``, a ``dash`` or a ``word`` such as NA."""
    if not len(chosen):
        return np.zeros(0, dtype=str)
    text = as_text(entries.cells["paid"].iloc[chosen]).to_numpy(dtype=str)
    dashes = [not re.search(r"[\w.]", x) for x in text]
    return np.where(text == "", "empty", np.where(dashes, "dash", "word"))


def _step(
    entries: Entries, chosen: Ints, ages: Ints, ends: Ints, length: int, start: int | None
) -> int:
    """The months in a development step, for ages given in months or as dates."""
    diagonals = np.unique(ends)
    gaps = np.diff(diagonals)
    if len(gaps) > 1 and (gaps[:-1] == gaps[0]).all() and gaps[-1] < gaps[0] <= length:
        # Every model would take the short diagonal for a whole one, and understate the reserve.
        whole = "DATE" if start is None else last_day(start + int(diagonals[-2]) - 1)
        raise Question(
            f"{entries.place('development', chosen[ends.argmax()])}: the last diagonal covers "
            f"{gaps[-1]} months and the others {gaps[0]}; leave it out with --valuation {whole}, "
            f"or give every diagonal in the same month "
            f"(ages {gaps[-1]}, {gaps[-1] + gaps[0]}, ...)",
            {"valuation": str(whole)},
        )
    step = int(usual_step(ages)) or length
    if step not in GRAIN_NAMES or length % step or (len(gaps) > 1 and gaps.min() > length):
        every = max(step, min(gaps, default=0))
        raise InputError(
            f"{entries.name}: amounts are given every {every} months, for origins "
            f"by {GRAIN_NAMES[length]}; give them every month, quarter, half-year or year, and "
            "at least once in each origin period"
        )
    distinct, first = np.unique(ages, return_index=True)
    labels = as_text(entries.cells["development"].iloc[chosen[first]]).tolist()
    check_spacing(
        distinct, step, labels, lambda at: entries.place("development", chosen[first[at]])
    )
    return step


def _exposure(entries: Entries, chosen: Ints, rows: Ints, size: int) -> Floats:
    given = entries.amounts("exposure", chosen)
    known = ~np.isnan(given)
    exposure = np.full(size, np.nan)
    exposure[rows[known][::-1]] = given[known][::-1]
    differs = known & (given != exposure[rows])
    if differs.any():
        at = int(differs.argmax())
        raise InputError(
            f"{entries.place('exposure', chosen[at])}: exposure is {given[at]:g} here but "
            f"{exposure[rows[at]]:g} earlier for the same origin; give one value for each origin, "
            "or leave the column out with --column exposure="
        )
    return exposure
