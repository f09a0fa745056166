"""Reading triangles from files, DataFrames and chainladder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from bayesres.arrays import Ints
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.readers import cumulation
from bayesres.readers.cells import cell_text, shown
from bayesres.readers.entries import Entries, Layout
from bayesres.readers.exposure import exposure_for, open_exposure
from bayesres.readers.grid import Grid, check_last_diagonal, place_entries
from bayesres.readers.sources import read_entries
from bayesres.readers.tables import Table

Key: TypeAlias = tuple[str, ...]
Given = TypeVar("Given")
Made = TypeVar("Made")


def read_triangle(
    source: Any,
    *,
    cumulative: bool | None = None,
    incurred: Any = None,
    exposure: Any = None,
    valuation: Any = None,
    **options: Any,
) -> Triangle:
    """Read a triangle of paid amounts. Its ``notes`` state every assumption made.

    What cannot be told from the file is asked for, by an :class:`InputError` that names the option.

    Parameters
    ----------
    source
        A path (CSV, TSV, gzip, xlsx or Parquet), a DataFrame or a ``chainladder.Triangle``. Wide
        has origins down and development across; long has the columns ``origin``, ``development``
        and ``paid``, and perhaps ``incurred`` and ``exposure``.
    cumulative
        Whether the paid amounts are cumulative, where the file does not show it.
    incurred
        An incurred triangle, from any such source.
    exposure
        A file or table of origin and exposure, a Series or dict by origin, or values in order.
    valuation
        A date, or a period such as ``2007``. Everything after it is hidden.

    Other Parameters
    ----------------
    sheet, range, incurred_sheet, incurred_range, exposure_sheet
        Where to look, as in ``sheet="Paid", range="B3:L13"``. Without ``incurred``, its sheet and
        range are those of ``source``; likewise for exposure.
    columns
        The file's names for the columns, as in ``{"paid": "net"}``. An empty name leaves one out.
    where
        Picks one triangle from a file of many, as in ``{"line": "motor"}``.
    incurred_cumulative
        Whether the incurred amounts are cumulative, where the file does not show it.
    decimal, dayfirst, encoding
        The decimal mark, the order of day and month, and the text's encoding.
    origin_period, development_period
        ``"year"``, ``"half-year"``, ``"quarter"`` or ``"month"``, where the labels are numbers.
    grain
        Regroups to such a period; see :meth:`Triangle.regroup`.
    """
    given = {"cumulative": cumulative, "incurred": incurred, "exposure": exposure}
    found = read_triangles(source, (), valuation=valuation, **given, **options)[()]
    if isinstance(found, InputError):
        raise found
    return found


def read_triangles(
    source: Any,
    by: str | Sequence[str],
    *,
    cumulative: bool | None = None,
    incurred: Any = None,
    exposure: Any = None,
    valuation: Any = None,
    where: Mapping[str, object] | None = None,
    grain: str | None = None,
    incurred_sheet: str | None = None,
    incurred_range: str | None = None,
    exposure_sheet: str | None = None,
    **options: Any,
) -> dict[Key, Triangle | InputError]:
    """Read every triangle of a file that holds many, by its values in the ``by`` columns.

    A triangle that cannot be read gives its error, and the others are kept. Whether amounts are
    cumulative is decided once for the file. The options are those of :func:`read_triangle`.
    """
    options["cumulative"] = cumulative
    by = [name.strip() for name in by.split(",")] if isinstance(by, str) else list(by)
    where = {name: cell_text(value) for name, value in (where or {}).items()}
    layout = Layout.from_mapping({name: x for name, x in options.items() if x is not None})
    entries = read_entries(source, layout)
    found, cumulative = _triangles(entries, by, where, valuation, layout.cumulative)
    if incurred is not None or incurred_sheet or incurred_range:
        sheet = incurred_sheet or (layout.sheet if incurred is None else None)
        named = {field: x for field, x in layout.columns.items() if field != "paid"}
        place = replace(
            layout,
            cumulative=layout.incurred_cumulative,
            sheet=sheet,
            range=incurred_range,
            columns=named,
        )
        more = read_entries(source if incurred is None else incurred, place, "incurred")
        others, _ = _triangles(more, by, where, valuation, True)
        found = _each(
            found, lambda key, paid: _with_incurred(paid, cumulative, others.get(key), more)
        )
    if exposure is not None or exposure_sheet:
        table = open_exposure(
            source if exposure is None else exposure,
            sheet=exposure_sheet,
            decimal=layout.decimal,
            encoding=layout.encoding,
        )

        def with_exposure(key: Key, triangle: Triangle) -> Triangle:
            group = where | dict(zip(by, key, strict=True))
            shown_origins = len(triangle.origins) if valuation is not None else None
            given = table if isinstance(table, Table) else table[:shown_origins]
            values, notes = exposure_for(triangle, given, group, layout.dayfirst)
            return replace(triangle, exposure_values=values, notes=(*triangle.notes, *notes))

        found = _each(found, with_exposure)
    if grain is not None:
        found = _each(found, lambda _, triangle: triangle.regroup(grain))
    return _each(found, lambda _, triangle: _with_remarks(triangle))


def _each(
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


def _groups(entries: Entries, by: list[str], where: Mapping[str, str]) -> dict[Key, Ints]:
    table = Table(name=entries.name, cells=entries.others)
    chosen = np.arange(len(entries.cells))
    for name, value in where.items():
        text = table.text(table.require(name))[chosen]
        if not (text == value).any():
            some = ", ".join(map(shown, text.unique()[:8]))
            raise InputError(f"{entries.name}: no row has {name} {value!r}; it has {some}")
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


def _triangles(
    entries: Entries,
    by: list[str],
    where: Mapping[str, str],
    valuation: object,
    cumulative: bool | None,
) -> tuple[dict[Key, Triangle | InputError], bool]:
    """The triangles among the entries, and whether their amounts were cumulative."""
    _ = entries.numbers  # A doubt about the decimal mark concerns the whole file.
    keys = {Table(name=entries.name, cells=entries.others).require(x) for x in (*where, *by)}
    unused = [shown(name) for name in entries.others if name not in keys]
    notes = [f"Not used: the columns {', '.join(unused)}."] if unused else []

    def place(key: Key, chosen: Ints) -> Grid:
        group = (*where.items(), *zip(by, key, strict=True))
        name = ", ".join([entries.name, *(f"{column} {value}" for column, value in group)])
        return place_entries(entries, chosen, name, valuation)

    grids = _each(_groups(entries, by, where), place)
    good = {key: grid for key, grid in grids.items() if isinstance(grid, Grid)}
    if not good:
        return _each(grids, lambda _, grid: grid.triangle(True)), True
    past = [cumulation.before_any_filling(grid) for grid in good.values()]
    cumulative, why = cumulation.decide_cumulative(past, cumulative, entries.headings, entries.name)
    futures = {key: cumulation.filled_future(grid, cumulative) for key, grid in good.items()}
    # One small triangle may stand still by chance, so the file decides as a whole.
    votes = [verdict for _, verdict in futures.values() if verdict is not None]
    filled = sum(votes) >= len(votes) / 2

    layers = [(x.paid, x.incurred) for x in good.values() if x.incurred is not None]
    said = _said_of_incurred(entries, "incurred")
    running, reason = cumulation.decide_incurred(layers, cumulative, said, entries.name)

    def finish(key: Key, grid: Grid) -> Triangle:
        cells = futures[key][0]
        if filled and cells.any():
            grid = grid.without(
                cells,
                f"{cells.sum()} cells after the last diagonal hold only zeros or repeats, and "
                "were taken as the future.",
            )
        if valuation is None:
            check_last_diagonal(grid)
        triangle = grid.triangle(cumulative, why, *notes)
        if triangle.incurred_values is None:
            return triangle
        values = triangle.incurred_values if running else triangle.incurred_values.cumsum(axis=1)
        return replace(triangle, incurred_values=values, notes=(*triangle.notes, reason))

    return _each(grids, finish), cumulative


def _said_of_incurred(entries: Entries, column: str) -> bool | None:
    if entries.layout.incurred_cumulative is not None:
        return entries.layout.incurred_cumulative
    # A file named for its increments of paid may well hold running incurred beside them.
    own = {key: x for key, x in entries.headings.items() if key in (column, "declared")}
    return cumulation.stated_cumulative(entries.headings if column == "paid" else own, column)[0]


def _with_incurred(
    paid: Triangle, cumulative: bool, other: Triangle | InputError | None, more: Entries
) -> Triangle:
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
    layers = [(paid.cumulative_values if cumulative else paid.incremental_values, values)]
    running, note = cumulation.decide_incurred(layers, cumulative, said, more.name)
    values = values if running else values.cumsum(axis=1)
    fresh = [x for x in other.notes if x not in paid.notes and not x.startswith("Amounts are")]
    notes = [f"Incurred is from {more.name}.", *(f"Incurred: {x}" for x in fresh), note]
    exposure = other.exposure_values if paid.exposure_values is None else paid.exposure_values
    return replace(
        paid, incurred_values=values, exposure_values=exposure, notes=(*paid.notes, *notes)
    )


def _with_remarks(triangle: Triangle) -> Triangle:
    """Add what a reader of the triangle should know of its content."""
    notes, past = [], ~triangle.future
    unknown = np.isnan(triangle.cumulative_values) & np.isnan(triangle.incremental_values) & past
    absent = (unknown == past).all(axis=1)
    if absent.any():
        names = ", ".join(np.array(triangle.origins)[absent][:12])
        notes.append(f"These origins have no amounts, and stay missing: {names}.")
    if (cells := np.argwhere(unknown & ~absent[:, None])).size:
        notes.append(
            f"Past cells left blank or dashed stay missing: {len(cells)}, the first at "
            f"{triangle.cell(*cells[0])}. Write 0 where nothing was paid."
        )
    elapsed = triangle.months_elapsed(triangle.valuation_index)
    run = elapsed - (len(triangle.origins) - 1) * triangle.origin_months
    if run < triangle.origin_months:
        notes.append(
            f"Origin {triangle.origins[-1]} is {run} months old. Its forecast is for the whole "
            "period, so it includes claims that have not yet happened."
        )
    elif run >= triangle.origin_months + triangle.months_elapsed(0):
        notes.append(
            f"Amounts go on after the last origin, {triangle.origins[-1]}. To value the triangle "
            f"then, give --valuation {triangle.origins[-1]}."
        )
    return replace(triangle, notes=(*triangle.notes, *notes))
