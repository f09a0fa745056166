"""The results of a comparison: the ranking, and each model's total reserve."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesres.errors import ReservingWarning
from bayesres.evaluation.comparison import compare
from bayesres.findings import Finding, ordered, warning_texts
from bayesres.inference.fitting import Fit
from bayesres.valuation.results import records


def ranked(
    fits: Mapping[str, Fit], holdout: int | None, evidence: bool
) -> tuple[pd.DataFrame, pd.DataFrame, tuple[Finding, ...]]:
    """The table of :func:`bayesres.compare`, the total reserves in its order, and the findings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReservingWarning)  # The table holds them.
        table = compare(fits, holdout=holdout, evidence=evidence)
    totals, found = {}, {}
    for label in table.index:
        simulated = fits[label].reserves()
        totals[label], found[label] = simulated.summary().iloc[-1], simulated.findings
    # A finding that all the models share is about the data, and stands once.
    findings = ordered(
        x if all(x in others for others in found.values()) else x.of(label)
        for label, own in found.items()
        for x in own
    )
    table.attrs["warnings"] = [*warning_texts(findings), *table.attrs["warnings"]]
    reserves = pd.DataFrame.from_dict(totals, orient="index").rename_axis("model")
    reserves = reserves[["mean", "sd", "50%", "75%", "99.5%"]].astype(float)
    reserves["converged"] = [fits[label].converged for label in table.index]
    return table, reserves, findings


def comparison_summary(
    table: pd.DataFrame, reserves: pd.DataFrame, findings: Sequence[Finding]
) -> dict[str, Any]:
    """What :func:`ranked` gives, as plain data."""
    return {
        "comparison": records(table),
        "reserves": records(reserves),
        **table.attrs,
        "findings": [x.to_mapping() for x in findings],
    }
