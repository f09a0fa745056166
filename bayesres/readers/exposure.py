"""Exposure given apart from the triangle."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.readers.cells import shown
from bayesres.readers.labels import read_origins
from bayesres.readers.names import is_summary, role
from bayesres.readers.tables import Table, read_table


def open_exposure(source: Any, **options: Any) -> Table | Floats:
    """A table of exposure by origin, or bare values in the order of the origins."""
    if isinstance(source, Mapping):
        source = pd.Series(source)
    if isinstance(source, pd.Series) and not source.index.equals(pd.RangeIndex(len(source))):
        source = pd.DataFrame({"origin": source.index, "exposure": source.to_numpy()})
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        return read_table(source, header=None, **options)
    try:
        return np.array(source, dtype=float, ndmin=1).ravel()
    except (TypeError, ValueError):
        raise InputError("exposure must be a file, a table or numbers by origin") from None


def exposure_for(
    triangle: Triangle, given: Table | Floats, group: Mapping[str, str], dayfirst: bool | None
) -> tuple[Floats, list[str]]:
    """The exposure of each origin. ``group`` picks the rows, if the table has such columns."""
    size = len(triangle.origins)
    if not isinstance(given, Table):
        return _in_order(triangle, given), ["Exposure was taken in the order of the origins."]
    keys = {column: value for name, value in group.items() if (column := given.find(name))}
    names = [name for name in given.columns if name not in keys]
    if len(names) == 1:
        return exposure_for(triangle, given.numbers(names[0]), {}, dayfirst)
    origin = next((x for x in names if role(x) in ("origin", "period")), None)
    values = [x for x in names if role(x) == "exposure"]
    if len(names) == 2:
        origin = origin or next(x for x in names if x not in values[:1])
        values = [x for x in names if x != origin]
    if origin is None or len(values) != 1:
        raise InputError(f"{given.name}: needs one column named origin and one named exposure")
    labels = given.text(origin)
    wanted = ~np.asarray(labels.map(is_summary), dtype=bool)
    for column, value in keys.items():
        wanted &= np.asarray(given.text(column) == value, dtype=bool)
    at = np.flatnonzero(wanted)
    if not len(at):
        raise triangle.error(f"{given.name} has no exposure for it; add its rows")
    found = read_origins(labels[at].tolist(), lambda i: given.place(origin, at[i]), dayfirst, None)
    repeated = pd.Index(found.rows).duplicated()
    if repeated.any():
        again = at[repeated.argmax()]
        raise InputError(
            f"{given.place(origin, again)}: {shown(labels[again])} is repeated; give one "
            "exposure for each origin"
        )
    if found.start_month is not None and triangle.start_month is not None:
        shift, rest = divmod(found.start_month - triangle.start_month, triangle.origin_months)
        rows = found.rows + shift
        if rest or found.months != triangle.origin_months:
            rows = np.full(len(at), -1)
    else:
        rows = pd.Index(triangle.origins).get_indexer(np.array(found.labels)[found.rows])
    inside = (rows >= 0) & (rows < size)
    if not inside.any():
        raise InputError(
            f"{given.name}: its origins, such as {shown(labels[at[0]])}, are not those of "
            f"{triangle.source}, such as {triangle.origins[0]!r}; label them alike"
        )
    exposure = np.full(size, np.nan)
    exposure[rows[inside]] = given.numbers(values[0])[at[inside]]
    return exposure, [f"Exposure is from {given.name}.", *given.notes]


def _in_order(triangle: Triangle, values: Floats) -> Floats:
    if len(values) != len(triangle.origins):
        raise triangle.error(
            f"has {len(triangle.origins)} origins but {len(values)} exposures; give one for each "
            "origin, or label them with their origins"
        )
    return values
