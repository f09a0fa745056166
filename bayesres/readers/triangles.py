"""Reading triangles from files, DataFrames and chainladder."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesres.arrays import Ints
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.readers.cells import cell_text
from bayesres.readers.chainladder import chainladder_entries, is_chainladder
from bayesres.readers.claim_files import ClaimFile
from bayesres.readers.entries import Entries, Layout
from bayesres.readers.exposure import exposure_for, open_exposure
from bayesres.readers.groups import (
    Key,
    each,
    group_name,
    group_rows,
    triangles_among,
    with_incurred,
)
from bayesres.readers.listings import listed_triangle
from bayesres.readers.questions import about, asking_once
from bayesres.readers.sources import read_entries
from bayesres.readers.tables import Table


@asking_once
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
        A path (CSV, TSV, gzip, a workbook or Parquet), a DataFrame or a ``chainladder.Triangle``.
        Wide has origins down and development across; long has the columns ``origin``,
        ``development`` and ``paid``, and perhaps ``incurred`` or ``outstanding``, and ``exposure``.
        Dated payments, stacked loss runs and rows of single claims are added up.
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
    blanks
        ``"zero"`` or ``"missing"``: what a past cell without an amount means.
    add_repeats
        Add up rows that fall in the same cell.
    types, drop_invalid
        For transactions, as in :func:`bayesres.read_claims`.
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


@asking_once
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
    entries = _open(source, layout, "paid", by, where)
    if isinstance(entries, ClaimFile):
        found, cumulative = _listed(entries, layout, by, where, valuation, grain), True
        grain = None
    elif layout.drop_invalid:
        raise InputError("--drop-invalid is for claims; add --payments")
    else:
        found, cumulative = triangles_among(entries, by, where, valuation, layout.cumulative)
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
        with about("incurred"):
            more = _open(source if incurred is None else incurred, place, "incurred", by, where)
        if isinstance(more, ClaimFile):
            raise InputError(f"{more.table.name}: lists transactions; give an incurred triangle")
        others, _ = triangles_among(more, by, where, valuation, True)
        found = each(
            found, lambda key, paid: with_incurred(paid, cumulative, others.get(key), more)
        )
    if exposure is not None or exposure_sheet:
        with about("exposure"):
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

        found = each(found, with_exposure)
    if grain is not None:
        found = each(found, lambda _, triangle: triangle.regroup(grain))
    return each(found, lambda _, triangle: _with_remarks(triangle))


def _open(
    source: Any, layout: Layout, measure: str, by: list[str], where: Mapping[str, str]
) -> Entries | ClaimFile:
    if is_chainladder(source):
        return chainladder_entries(source, layout, measure, by, where)
    return read_entries(source, layout, measure)


def _listed(
    file: ClaimFile,
    layout: Layout,
    by: list[str],
    where: Mapping[str, str],
    valuation: object,
    grain: str | None,
) -> dict[Key, Triangle | InputError]:
    """The triangles of a list of transactions, all valued at one date."""
    if valuation is None and (by or where):
        every = np.arange(len(file.table))
        valuation = listed_triangle(
            file, every, file.table.name, layout, None, grain
        ).valuation_date

    def add_up(key: Key, rows: Ints) -> Triangle:
        name = group_name(file.table.name, by, where, key)
        return listed_triangle(file, rows, name, layout, valuation, grain)

    return each(group_rows(file.table, by, where), add_up)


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
            f"{triangle.cell(*cells[0])}. Write 0 where nothing was paid, or give --blanks zero."
        )
    if triangle.incurred_values is not None:
        paid, incurred = triangle.cumulative_values[0], triangle.incurred_values[0]
        both = np.flatnonzero((paid > 0) & (incurred > 0))
        ratio = incurred[both[-1]] / paid[both[-1]] if len(both) > 2 else 1.0
        if not 0.01 < ratio < 100:
            notes.append(
                f"Incurred is about {float(f'{ratio:.1g}'):,g} times paid at "
                f"{triangle.cell(0, both[-1])}, and may be in another unit."
            )
    elapsed = triangle.months_elapsed(triangle.valuation_index)
    run = elapsed - (len(triangle.origins) - 1) * triangle.origin_months
    if run >= triangle.origin_months + triangle.months_elapsed(0):
        notes.append(
            f"Amounts go on after the last origin, {triangle.origins[-1]}. To value the triangle "
            f"then, give --valuation {triangle.origins[-1]}."
        )
    return replace(triangle, notes=(*triangle.notes, *notes))
