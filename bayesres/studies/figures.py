"""Setting published figures beside ours."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesres.errors import InputError
from bayesres.inference.fitting import Fit
from bayesres.options import unknown
from bayesres.studies.study import Published


def parameter_table(fit: Fit, most: int = 3) -> pd.DataFrame:
    """The posterior of each parameter that has at most that many elements."""
    rows = {}
    for name, variable in fit.posterior.data_vars.items():
        draws, dims = fit.draws[str(name)], variable.dims[2:]
        if not dims:
            rows[str(name)] = draws
        elif len(dims) == 1 and draws.shape[1] <= most:
            labels = variable[dims[0]].values
            rows |= {f"{name}[{label}]": x for label, x in zip(labels, draws.T, strict=True)}
    columns = ["mean", "sd", "5%", "median", "95%"]
    values = [[x.mean(), x.std(), *np.quantile(x, [0.05, 0.5, 0.95])] for x in rows.values()]
    return pd.DataFrame(values, pd.Index(list(rows), name="parameter"), columns, dtype=float)


def side_by_side(
    published: Sequence[Published], results: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each published figure, and a warning for each that the results do not hold."""
    rows, warnings = [], []
    for entry in published:
        try:
            ours = look_up(results, entry.figure) + entry.plus
        except InputError as error:
            ours = np.nan
            warnings.append(f"The published figure {entry.figure} has no counterpart: {error}.")
        rows.append((entry.figure, entry.value, ours, entry.note))
    table = pd.DataFrame(rows, columns=["figure", "published", "ours", "note"]).set_index("figure")
    table.insert(2, "difference", table["ours"] - table["published"])
    return table, warnings


def look_up(results: Any, path: str) -> float:
    """The number at a dotted path; NaN if it is null. A table's row is named by its first field."""
    while path:
        if isinstance(results, list) and all(isinstance(row, Mapping) and row for row in results):
            results = {str(next(iter(row.values()))): row for row in results}
        if not isinstance(results, Mapping):
            raise InputError(f"there is nothing under it called {path}")
        # A key may hold a dot itself, as a quantile's level does.
        keys = [key for key in results if f"{path}.".startswith(f"{key}.")]
        if not keys:
            raise unknown("name", path, results)
        key = max(keys, key=len)
        results, path = results[key], path[len(key) + 1 :]
    if not isinstance(results, int | float | None):
        raise InputError("it is not a single number")
    return np.nan if results is None else float(results)
