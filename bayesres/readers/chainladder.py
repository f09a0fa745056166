"""Conversion to and from chainladder-python's ``Triangle``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesres.arrays import Flags, Floats
from bayesres.errors import InputError
from bayesres.losses.periods import GRAIN_NAMES, last_day
from bayesres.losses.triangle import Triangle
from bayesres.readers.entries import Entries, Layout
from bayesres.readers.limits import MAX_CELLS
from bayesres.readers.long import named_long
from bayesres.readers.sheets import open_sheets
from bayesres.readers.tables import Table

_GRAINS = {"Y": 12, "S": 6, "Q": 3, "M": 1}
_NAME = "chainladder triangle"
_ZEROS = "chainladder stores zero as missing, so its empty past cells were read as zeros."


def is_chainladder(source: Any) -> bool:
    """Whether something is a ``chainladder.Triangle``, without importing that package."""
    return type(source).__module__.startswith("chainladder.") and hasattr(source, "origin_grain")


def chainladder_entries(
    source: Any, layout: Layout, measure: str, by: Sequence[str], where: Mapping[str, str]
) -> Entries:
    """List the cells of a ``chainladder.Triangle``, with its index as the other columns.

    Single claims are added up by the index levels in ``by`` and ``where`` before any dense array
    is made.
    """
    if source.is_pattern or source.is_ultimate or source.shape[3] == 1 < source.shape[2]:
        raise InputError(f"{_NAME}: holds factors, ultimates or one diagonal; give the losses")
    source = source.val_to_dev()
    _, measures, height, width = source.shape
    if hasattr(source.values, "coords"):
        places, amounts = source.values.coords, np.nan_to_num(source.values.data)
    else:
        places = np.array(np.nonzero(np.nan_to_num(source.values)))
        amounts = np.asarray(source.values)[tuple(places)]
    places, amounts = places[:, amounts != 0].astype(np.int64), amounts[amounts != 0]
    index = Table(name=_NAME, cells=source.index.reset_index(drop=True))
    # A claim has one origin, whereas a line or a company has many.
    origins = len(np.unique(places[0] * height + places[2]))
    single = len(index) > height and origins <= 1.1 * len(np.unique(places[0]))
    if single or layout.add_repeats:
        kept = index.cells[list(dict.fromkeys(map(index.require, [*by, *where])))]
    else:
        kept = index.cells if len(index) > 1 or by or where else index.cells[[]]
    groups = np.zeros(len(kept), dtype=np.int64)
    if kept.shape[1]:
        groups = kept.groupby(list(kept), sort=False, dropna=False).ngroup().to_numpy()
    keys = int(groups.max()) + 1
    if keys * measures * height * width > MAX_CELLS // 4:
        raise InputError(
            f"{_NAME}: its {keys:,} triangles have too many cells; select some, or sum them first"
        )
    values = np.zeros((keys, measures, height, width))
    np.add.at(values, (groups[places[0]], *places[1:]), amounts)
    ends = np.asarray(source.valuation).reshape(width, height).T
    past = ends <= np.datetime64(source.valuation_date)
    last = places[2:].max(axis=1, initial=0)
    if source.is_cumulative and last[1] < width - 1:
        # chainladder pads a complete square with empty origins and ages up to its valuation date.
        past[last[0] + 1 :] = past[:, last[1] + 1 :] = False
    rows, columns = np.nonzero(past)
    first = np.unique(groups, return_index=True)[1]
    frame = kept.iloc[np.repeat(first, len(rows))].reset_index(drop=True)
    frame["origin"] = np.tile(source.odims[rows], keys)
    frame["development"] = np.tile(source.ddims[columns], keys)
    unknown = np.zeros(values.shape, dtype=bool) if single else _unknown(values, ends, past, source)
    for at, name in enumerate(source.columns):
        frame[str(name)] = np.where(unknown, np.nan, values)[:, at, rows, columns].ravel()
    notes = [_ZEROS] * bool(((values == 0) & ~unknown & past).any())
    notes += [f"Its {len(index):,} index rows were added up."] * (keys < len(index))
    layout = replace(layout, blanks=layout.blanks or "missing")
    given = {"origin": "origin", "development": "development", **layout.columns}
    period = GRAIN_NAMES[_GRAINS[source.origin_grain]]
    layout = Layout.from_mapping(layout.to_mapping() | {"columns": given, "origin_period": period})
    entries = named_long(replace(open_sheets(frame)[0], file=_NAME), layout, measure)
    assert entries is not None
    cells = entries.cells
    if "exposure" in cells:
        # chainladder repeats exposure along a row, or keeps it in the first increment.
        by_origin = cells["exposure"].groupby([np.repeat(range(keys), len(rows)), cells["origin"]])
        cells = cells.assign(
            exposure=by_origin.transform("last" if source.is_cumulative else "sum")
        )
    kind = {True: "cumulative", False: "incremental"}.get(source.is_cumulative, "")
    return replace(
        entries,
        cells=cells,
        headings={**entries.headings, "declared": kind, "file": ""},
        notes=(*entries.notes, *notes),
    )


def _unknown(values: Floats, ends: NDArray[Any], past: Flags, source: Any) -> Flags:
    """Which empty cells are unknown. chainladder stores zeros as empty too."""
    filled, height = values != 0, values.shape[2]
    # Cells before a measure's first recorded diagonal, unless gaps are usual at those ages.
    recorded = np.where(filled.any(axis=0), ends, ends.max()).min(axis=(1, 2))
    early = ends < recorded[:, None, None]
    later = past & ~early
    rate = (~filled & later).sum(axis=2) / np.maximum(later.sum(axis=1), 1)
    by_chance = np.prod(rate ** early.sum(axis=1), axis=2) > 0.001
    unknown = early & ~by_chance[..., None, None] & filled.any(axis=3, keepdims=True)
    if not source.is_cumulative:
        return np.asarray(unknown)
    # A hole after a cumulative amount is no zero, unless the cell's other measures are there or
    # the triangle has other zeros.
    holes = ~filled & np.logical_or.accumulate(filled, axis=3) & ~filled.any(axis=1, keepdims=True)
    zeros = (past & ~filled & ~holes & ~unknown).sum(axis=(1, 2, 3), keepdims=True)
    holes &= zeros < height * filled.shape[1] / 2
    return np.asarray(unknown | holes)


def to_chainladder(triangle: Triangle) -> Any:
    """The triangle as a cumulative ``chainladder.Triangle``.

    Its columns are ``paid`` and, where given, ``incurred`` and ``exposure``. chainladder needs
    dates, so origins that have none start in January 2000.
    """
    try:
        import chainladder
    except ImportError:
        raise InputError("chainladder is not installed; run: pip install chainladder") from None
    start = 2000 * 12 if triangle.start_month is None else triangle.start_month
    rows, columns = np.nonzero(~triangle.future)
    ends = [start + triangle.months_elapsed(at) for at in triangle.calendar[rows, columns]]
    amounts = {"paid": triangle.cumulative_values[rows, columns]}
    if triangle.incurred_values is not None:
        amounts["incurred"] = triangle.incurred_values[rows, columns]
    if triangle.exposure_values is not None:
        amounts["exposure"] = triangle.exposure_values[rows]
    starts = (start + rows * triangle.origin_months).tolist()
    frame = pd.DataFrame({"origin": starts, "valuation": ends, **amounts})
    step = triangle.development_months
    part_way = triangle.months_elapsed(0) % step
    if part_way:
        # chainladder would move ages 6, 18, 30 to the year's end, unless it starts from months.
        months = pd.DataFrame({"origin": start, "valuation": [start + 1, start + 2]})
        frame = pd.concat([frame, months]).drop_duplicates(["origin", "valuation"])
    frame["origin"] = pd.to_datetime([last_day(x).replace(day=1) for x in frame["origin"]])
    frame["valuation"] = pd.to_datetime([last_day(x - 1) for x in frame["valuation"]])
    converted = chainladder.Triangle(
        frame,
        origin="origin",
        development="valuation",
        columns=list(amounts),
        cumulative=True,
        trailing=bool(start % triangle.origin_months),
    )
    letters = {months: letter for letter, months in _GRAINS.items()}
    grain = f"O{letters[triangle.origin_months]}D{letters[step]}"
    return converted.grain(grain) if part_way else converted
