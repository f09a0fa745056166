"""Reading triangles from files and DataFrames."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle


def _frame(source: Any) -> tuple[pd.DataFrame, str]:
    if isinstance(source, pd.DataFrame):
        return (
            source if "origin" in source else source.rename_axis("origin").reset_index()
        ), "DataFrame"
    try:
        return pd.read_csv(source), Path(source).name
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: cannot be read ({error}); check the file") from None


def _wide(frame: pd.DataFrame, column: str = "paid") -> pd.DataFrame:
    if "development" in frame:
        return frame.pivot(index="origin", columns="development", values=column)
    return frame.set_index("origin").drop(columns="exposure", errors="ignore")


def read_triangle(
    source: Any,
    *,
    cumulative: bool | None = None,
    incurred: Any = None,
    exposure: Any = None,
    valuation: Any = None,
) -> Triangle:
    """Read a wide or long triangle."""
    frame, name = _frame(source)
    paid = _wide(frame)
    if cumulative is None:
        steps = np.diff(paid.to_numpy(float), axis=1)
        cumulative = bool((steps < 0).sum() < 0.2 * np.isfinite(steps).sum())
    if incurred is not None:
        incurred = _wide(_frame(incurred)[0], "incurred")
    elif "incurred" in frame:
        incurred = _wide(frame, "incurred")
    if exposure is None and "exposure" in frame:
        exposure = frame.groupby("origin")["exposure"].first().reindex(paid.index)
    months = 3 if "-" in str(paid.index[0]) else 12
    triangle = Triangle.from_array(
        paid,
        cumulative=cumulative,
        origins=list(paid.index),
        ages=[int(age) for age in paid.columns],
        incurred=incurred,
        exposure=exposure,
        origin_months=months,
        development_months=months,
        source=name,
    )
    if valuation is None:
        return triangle
    return triangle.without_last(triangle.valuation_index - triangle.origins.index(str(valuation)))


def read_triangles(
    source: Any, by: Sequence[str], **options: Any
) -> dict[tuple[str, ...], Triangle | InputError]:
    """Read many triangles from one long file."""
    frame, _ = _frame(source)
    options = {"cumulative": True} | options
    return {
        tuple(map(str, key)): read_triangle(rows, **options)
        for key, rows in frame.groupby(list(by))
    }
