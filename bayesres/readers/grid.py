"""Entries placed by origin and age, with everything after the valuation left out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.periods import GRAIN_NAMES, GRAINS, last_day, months_to_valuation
from bayesres.losses.triangle import Triangle
from bayesres.readers.cells import as_text, shown
from bayesres.readers.development import read_development
from bayesres.readers.entries import Entries
from bayesres.readers.labels import check_spacing, read_origins, usual_step
from bayesres.readers.limits import MAX_PERIODS


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    """Amounts by origin and age, not yet known to be cumulative or incremental.

    Attributes
    ----------
    details
        The attributes of the :class:`Triangle` to be, other than amounts and notes.
    """

    paid: Floats
    incurred: Floats | None
    exposure: Floats | None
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
    _check_repeats(entries, chosen, rows * 10**6 + ages)
    early = (ages <= 0) & (np.nan_to_num(paid) != 0)
    if early.any():
        raise InputError(
            f"{entries.place('paid', chosen[early.argmax()])}: an amount comes before its origin "
            f"{origins.labels[rows[early.argmax()]]} begins; correct the origin or the development"
        )
    ends, past = rows * length + ages, ages > 0
    notes = [*entries.notes, *entries.numbers.notes, *origins.notes, development.note]
    if valuation is not None:
        try:
            limit = months_to_valuation(valuation, origins.labels, length, start)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        past &= ends <= limit
        notes.append(_valuation_note(valuation, limit, ends[~np.isnan(paid)]))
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
    shape = (len(origins.labels), int(columns[known].max()) + 1)
    if shape[1] > MAX_PERIODS:
        raise InputError(f"{name}: has more than {MAX_PERIODS:,} ages, the limit; check the ages")
    inside = past & (columns >= 0) & (columns < shape[1]) & ((ages - first) % step == 0)

    def spread(column: str) -> Floats:
        values = np.full(shape, np.nan)
        values[rows[inside], columns[inside]] = entries.amounts(column, chosen[inside])
        return values

    exposure = None
    if "exposure" in entries.cells:
        exposure = _exposure(entries, chosen[past], rows[past], shape[0])
    if development.first_label is None or first != step:
        age_labels = range(first, first + step * shape[1], step)
    else:
        age_labels = range(development.first_label, development.first_label + shape[1])
    return Grid(
        paid=spread("paid"),
        incurred=spread("incurred") if "incurred" in entries.cells else None,
        exposure=exposure,
        calendar=np.add.outer(np.arange(shape[0]) * (length // step), np.arange(shape[1])),
        details={
            "origins": origins.labels,
            "ages": age_labels,
            "origin_months": length,
            "development_months": step,
            "start_month": start,
            "first_age_months": None if first == step else first,
            "source": name,
        },
        notes=tuple(notes),
    )


def check_last_diagonal(grid: Grid) -> None:
    """Refuse a few amounts that lie beyond the diagonal on which most origins end.

    They would move the valuation date, and leave the other origins without a latest amount.
    """
    known = ~np.isnan(grid.paid)
    ends = np.where(known, grid.calendar, -1).max(axis=1)
    last = ends.max()
    behind = (ends >= 0) & (ends < np.minimum(last, grid.calendar[:, -1]))
    if not behind.any():
        return
    usual = np.bincount(ends[behind]).argmax()
    if (ends == usual).sum() > max((ends > usual).sum(), 1):
        row = int(ends.argmax())
        origin, age = (
            grid.details["origins"][row],
            grid.details["ages"][last - grid.calendar[row, 0]],
        )
        raise InputError(
            f"{grid.details['source']}: origin {origin}, development {age} lies beyond the "
            "diagonal on which most origins end; remove it, or give the date with --valuation"
        )


def _valuation_note(valuation: object, limit: int, ends: Ints) -> str:
    if limit in ends:
        return f"Anything after {valuation} was hidden."
    if limit > ends.max():
        return f"The amounts stop before {valuation}, so the triangle is valued where they stop."
    return f"{valuation} falls between two diagonals, so the triangle is valued at the earlier one."


def _check_repeats(entries: Entries, chosen: Ints, keys: Ints) -> None:
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if not len(repeats):
        return
    at = repeats[order[repeats + 1].argmin()]
    one, two = chosen[order[at]], chosen[order[at + 1]]
    pairs = chosen[order[np.stack([repeats, repeats + 1])[:, :10_000]]]
    texts = {name: as_text(cells.iloc[pairs.ravel()]) for name, cells in entries.others.items()}
    # Columns that differ between repeats, and take few values, are the names of groups.
    apart = [
        str(name)
        for name, text in texts.items()
        if np.not_equal(*np.split(text.to_numpy(dtype=object), 2)).any()
        and entries.others[name].nunique() <= max(len(entries.others) / 3, 2)
    ]
    origin, age = (shown(entries.cells[name].iloc[two]) for name in ("origin", "development"))
    remedy = "keep one of them, or add them up"
    if apart:
        value = as_text(entries.others[apart[0]].iloc[[one]]).iloc[0]
        remedy = (
            f"if the file holds several triangles, use --by {','.join(apart)}, or choose one with "
            f"--where {shown(f'{apart[0]}={value}')}"
        )
    raise InputError(
        f"{entries.place('paid', two)}: origin {origin}, development {age} is repeated from "
        f"{entries.locate('paid', one)}; {remedy}"
    )


def _step(
    entries: Entries, chosen: Ints, ages: Ints, ends: Ints, length: int, start: int | None
) -> int:
    """The months in a development step, for ages given in months or as dates."""
    diagonals = np.unique(ends)
    gaps = np.diff(diagonals)
    if len(gaps) > 1 and (gaps[:-1] == gaps[0]).all() and gaps[-1] < gaps[0] <= length:
        # Every model would take the short diagonal for a whole one, and understate the reserve.
        whole = "DATE" if start is None else last_day(start + int(diagonals[-2]) - 1)
        raise InputError(
            f"{entries.place('development', chosen[ends.argmax()])}: the last diagonal covers "
            f"{gaps[-1]} months and the others {gaps[0]}; leave it out with --valuation {whole}, "
            f"or give every diagonal in the same month (ages {gaps[-1]}, {gaps[-1] + gaps[0]}, ...)"
        )
    step = int(usual_step(ages)) or length
    if step not in GRAIN_NAMES or length % step or (len(gaps) > 1 and gaps.min() > length):
        raise InputError(
            f"{entries.name}: amounts are given every {max(step, gaps.min())} months, for origins "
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
