"""The results of a comparison: the ranking, and each model's total reserve."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesres.errors import ReservingWarning
from bayesres.evaluation.comparison import compare
from bayesres.inference.fitting import Fit
from bayesres.valuation.results import records


def ranked(
    fits: Mapping[str, Fit], holdout: int | None, evidence: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of :func:`bayesres.compare`, and the total reserves in its order."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReservingWarning)  # The table holds them.
        table = compare(fits, holdout=holdout, evidence=evidence)
    totals = {label: fits[label].reserves().summary().iloc[-1] for label in table.index}
    reserves = pd.DataFrame.from_dict(totals, orient="index").rename_axis("model")
    reserves = reserves[["mean", "sd", "50%", "75%", "99.5%"]].astype(float)
    reserves["converged"] = [fits[label].converged for label in table.index]
    return table, reserves


def comparison_summary(table: pd.DataFrame, reserves: pd.DataFrame) -> dict[str, Any]:
    """Both tables as plain data."""
    return {"comparison": records(table), "reserves": records(reserves), **table.attrs}
