"""Conversion to and from chainladder-python's ``Triangle``."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesres.errors import InputError
from bayesres.losses.periods import GRAIN_NAMES, last_day
from bayesres.losses.triangle import Triangle
from bayesres.readers.entries import Entries, Layout
from bayesres.readers.long import named_long
from bayesres.readers.sheets import open_sheets

_GRAINS = {"Y": 12, "S": 6, "Q": 3, "M": 1}
_NAME = "chainladder triangle"
_ZEROS = "chainladder stores zero as missing, so its empty past cells were read as zeros."


def is_chainladder(source: Any) -> bool:
    """Whether something is a ``chainladder.Triangle``, without importing that package."""
    return type(source).__module__.startswith("chainladder.") and hasattr(source, "origin_grain")


def chainladder_entries(source: Any, layout: Layout, measure: str) -> Entries:
    """List the cells of a ``chainladder.Triangle``, with its index as the other columns."""
    if source.is_pattern or source.is_ultimate or source.shape[3] == 1 < source.shape[2]:
        raise InputError(f"{_NAME}: holds factors, ultimates or one diagonal; give the losses")
    source = source.val_to_dev().set_backend("numpy")
    keys, _, height, width = source.shape
    past = np.asarray(source.valuation <= source.valuation_date).reshape(width, height).T
    rows, columns = np.nonzero(past)
    frame = source.index.iloc[np.repeat(range(keys), len(rows))].reset_index(drop=True)
    frame = frame if keys > 1 else frame[[]]
    frame["origin"] = np.tile(source.odims[rows], keys)
    frame["development"] = np.tile(source.ddims[columns], keys)
    values = np.asarray(source.values, dtype=float)
    empty = np.isnan(values)
    # A hole after a cumulative amount is no zero: the amount would have to vanish.
    zero = np.logical_and.accumulate(empty, axis=3) if source.is_cumulative else empty
    for at, name in enumerate(source.columns):
        frame[str(name)] = np.where(zero, 0.0, values)[:, at, rows, columns].ravel()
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
        headings={"declared": kind},
        notes=(*entries.notes, *[_ZEROS] * bool((zero & past).any())),
    )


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
