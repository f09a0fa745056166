"""From entries to triangles, with each ambiguity settled once for all the triangles of a file."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from bayesres.arrays import Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.readers import blanks, cumulation
from bayesres.readers.cells import shown
from bayesres.readers.entries import Entries
from bayesres.readers.grid import Grid, check_last_diagonal, place_entries
from bayesres.readers.names import is_case_reserve, role, says_change, words
from bayesres.readers.tables import Table

Key: TypeAlias = tuple[str, ...]
Given = TypeVar("Given")
Made = TypeVar("Made")


def group_name(file: str, by: list[str], where: Mapping[str, str], key: Key) -> str:
    """What messages call one of a file's triangles."""
    group = (*where.items(), *zip(by, key, strict=True))
    return ", ".join([file, *(f"{column} {value}" for column, value in group)])


def each(
    groups: Mapping[Key, Given | InputError], step: Callable[[Key, Given], Made]
) -> dict[Key, Made | InputError]:
    """Take every group one step further. A group that fails keeps its error."""
    results: dict[Key, Made | InputError] = {}
    for key, value in groups.items():
        try:
            results[key] = value if isinstance(value, InputError) else step(key, value)
        except InputError as error:
            results[key] = error
    return results


def group_rows(table: Table, by: list[str], where: Mapping[str, str]) -> dict[Key, Ints]:
    """The rows that ``where`` selects, by their values in the ``by`` columns."""
    chosen = np.arange(len(table))
    for name, value in where.items():
        text = table.text(table.require(name))[chosen]
        if not (text == value).any():
            some = ", ".join(map(shown, text.unique()[:8]))
            raise InputError(f"{table.name}: no row has {name} {value!r}; it has {some}")
        chosen = chosen[np.asarray(text == value, dtype=bool)]
    if not by:
        return {(): chosen}
    keys = pd.DataFrame(dict(enumerate(table.text(table.require(name))[chosen] for name in by)))
    return {
        key if isinstance(key, tuple) else (key,): chosen[rows]
        for key, rows in sorted(
            keys.groupby(list(keys), sort=False).indices.items(), key=lambda group: group[1][0]
        )
    }


def triangles_among(
    entries: Entries,
    by: list[str],
    where: Mapping[str, str],
    valuation: object,
    cumulative: bool | None,
) -> tuple[dict[Key, Triangle | InputError], bool]:
    """The triangles among the entries, and whether their amounts were cumulative."""
    _ = entries.numbers  # An ambiguous decimal mark concerns the whole file.
    others = Table(name=entries.name, cells=entries.others.reset_index(drop=True))
    keys = {others.require(x) for x in (*where, *by)}
    unused = [shown(name) for name in entries.others if name not in keys]
    notes = [f"Not used: the columns {', '.join(unused)}."] if unused else []

    def place(key: Key, chosen: Ints) -> Grid:
        return place_entries(entries, chosen, group_name(entries.name, by, where, key), valuation)

    grids = each(group_rows(others, by, where), place)
    good = {key: grid for key, grid in grids.items() if isinstance(grid, Grid)}
    if not good:
        return each(grids, lambda _, grid: grid.triangle(True)), True
    past = [cumulation.before_any_filling(grid) for grid in good.values()]
    pairs = [(x.paid, x.incurred) for x in good.values() if x.incurred is not None]
    cumulative, why = cumulation.decide_cumulative(
        past, cumulative, entries.headings, entries.name, pairs
    )
    if cumulative:
        good = {key: _carrying(grid, "paid") for key, grid in good.items()}
    future_cells = {key: cumulation.filled_future(grid, cumulative) for key, grid in good.items()}
    # One small triangle may stand still by chance, so the file decides as a whole.
    votes = [verdict for _, verdict in future_cells.values() if verdict is not None]
    filled = sum(votes) >= len(votes) / 2

    for key, (cells, _) in future_cells.items():
        if filled and cells.any():
            good[key] = good[key].without(
                cells,
                f"{cells.sum()} cells after the last diagonal hold only zeros or repeats, and "
                "were taken as the future.",
            )

    def checked(key: Key, _: Grid) -> Grid:
        if valuation is None and good[key].single is None:
            check_last_diagonal(good[key], not cumulative or entries.layout.blanks == "zero")
        return good[key]

    grids = each(grids, checked)
    sound = [grid for grid in grids.values() if isinstance(grid, Grid)]
    if zeros := blanks.blanks_are_zero(sound, entries, cumulative):
        stated = entries.layout.blanks is not None
        grids = each(grids, lambda _, grid: blanks.with_zeros(grid, cumulative, stated))
    sound = [grid for grid in grids.values() if isinstance(grid, Grid)]
    layers = [(x.paid, x.incurred) for x in sound if x.incurred is not None]
    said = _said_of_incurred(entries, "incurred")
    running, reason = cumulation.decide_incurred(layers, cumulative, said, entries.name)
    measure = _measure(entries.headings)
    if measure == "incurred" and "incurred" not in entries.cells:
        notes.append("There are no paid amounts, so the incurred ones stand in for them.")

    def finish(_: Key, grid: Grid) -> Triangle:
        more = []
        if grid.incurred is not None:
            values = (_carrying(grid, "incurred") if running else grid).incurred
            assert values is not None
            if zeros:
                idle = np.isnan(values) & ~np.isnan(grid.paid)
                values = np.where(idle, np.nan_to_num(blanks.carried(values)) * running, values)
            grid, more = (
                replace(grid, incurred=values if running else values.cumsum(axis=1)),
                [reason],
            )
        elif grid.outstanding is not None:
            paid = grid.paid if cumulative else grid.paid.cumsum(axis=1)
            # A claim that is not listed at an age has no case reserve there.
            reserves = np.nan_to_num(grid.outstanding) if grid.single else grid.outstanding
            reserves = np.where(np.isnan(paid), np.nan, reserves)
            values, note = _plus_outstanding(paid, reserves, entries.headings["outstanding"])
            grid, more = replace(grid, incurred=values), [note]
        triangle = grid.triangle(cumulative, why, *notes, *more)
        return replace(triangle, measure=measure if grid.incurred is None else "paid")

    return each(grids, finish), cumulative


def _carrying(grid: Grid, name: str) -> Grid:
    """The grid with a cumulative layer to which each claim keeps adding its last amount."""
    carried: dict[str, Any] = {} if grid.single is None else {name: grid.single.carried[name]}
    return replace(grid, **carried)


def _measure(headings: Mapping[str, str]) -> Literal["paid", "incurred"]:
    """What the words nearest to the amounts call them."""
    for key in ("paid", "title", "sheet", "file"):
        # "Years in which losses were incurred" and "as reported at" say nothing of the amounts.
        text = " ".join(words(headings.get(key, "")))
        text = re.sub(r"(were|as) (incurred|reported)|incurred (in|year|month|quarter)\b", "", text)
        said = [x for x in map(role, text.split()) if x in ("paid", "incurred")]
        if said:
            return "paid" if "paid" in said else "incurred"
    return "paid"


def _plus_outstanding(paid: Floats, reserves: Floats, name: str) -> tuple[Floats, str]:
    """Incurred, from cumulative paid and the balances of case reserves or their movements."""
    totals = np.nancumsum(reserves, axis=1)
    falls = (reserves < 0).sum() >= 0.25 * (~np.isnan(reserves[:, 1:])).sum() > 0
    moves = says_change(name) or (falls and totals.min() >= -0.01 * totals.max())
    what = "the sum of the movements" if moves else "the case reserves"
    return paid + (totals if moves else reserves), f"Incurred is paid plus {what} in {name!r}."


def _said_of_incurred(entries: Entries, column: str) -> bool | None:
    if entries.layout.incurred_cumulative is not None:
        return entries.layout.incurred_cumulative
    # A file named for its increments of paid may well hold running incurred beside them.
    own = {key: x for key, x in entries.headings.items() if key in (column, "declared")}
    return cumulation.stated_cumulative(entries.headings if column == "paid" else own, column)[0]


def with_incurred(
    paid: Triangle, cumulative: bool, other: Triangle | InputError | None, more: Entries
) -> Triangle:
    """A paid triangle with the incurred amounts, or the case reserves, of another source."""
    if other is None:
        raise paid.error(f"{more.name} has no incurred amounts for it; add its rows")
    if isinstance(other, InputError):
        raise other
    alike = other.origins == paid.origins or (
        other.start_month == paid.start_month is not None and other.shape[0] == paid.shape[0]
    )
    timing = [(x.origin_months, x.development_months, x.valuation_index) for x in (paid, other)]
    if not alike or timing[0] != timing[1] or other.shape != paid.shape:
        raise InputError(
            f"paid and incurred do not match. {paid.describe()} {other.describe()} Give both the "
            "same origins and ages, or cut both with --valuation"
        )
    said = _said_of_incurred(more, "paid")
    values = other.cumulative_values
    named = [more.headings.get(key, "") for key in ("paid", "title", "sheet", "file")]
    named = [x for x in named if is_case_reserve(x) or _measure({"paid": x}) == "incurred"]
    if named and is_case_reserve(named[0]):
        values, note = _plus_outstanding(paid.cumulative_values, values, named[0])
        return replace(paid, incurred_values=values, notes=(*paid.notes, note))
    layers = [(paid.cumulative_values if cumulative else paid.incremental_values, values)]
    running, note = cumulation.decide_incurred(layers, cumulative, said, more.name)
    values = values if running else values.cumsum(axis=1)
    fresh = [
        x
        for x in other.notes
        if x not in paid.notes and not x.startswith(("Amounts are", "There are no paid"))
    ]
    notes = [f"Incurred is from {more.name}.", *(f"Incurred: {x}" for x in fresh), note]
    exposure = other.exposure_values if paid.exposure_values is None else paid.exposure_values
    return replace(
        paid,
        measure="paid",
        incurred_values=values,
        exposure_values=exposure,
        notes=(*paid.notes, *notes),
    )
