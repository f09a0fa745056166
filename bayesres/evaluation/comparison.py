"""Ranking fits of the same losses."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesres.errors import InputError, ReservingWarning
from bayesres.evaluation.criteria import criteria, standard_error
from bayesres.evaluation.held_out import check_same_losses, held_out
from bayesres.inference.fitting import Fit
from bayesres.predictive.scoring import crps, percentile

_CRITERIA = ("dic", "p_dic", "mean_deviance", "waic", "p_waic", "p_loo", "high_pareto_k")


def compare(
    fits: Mapping[str, Fit],
    *,
    holdout: int | None = None,
    evidence: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank fits of the same losses, the best first.

    Models with densities of the same observations are ranked by PSIS-LOO, beside DIC and WAIC.
    Otherwise, or if ``holdout`` is given, each is refitted without its last diagonals and ranked
    by the CRPS of its forecasts of them. ``attrs["basis"]`` says which, and ``attrs["warnings"]``
    holds the caveats.

    Parameters
    ----------
    holdout
        How many last diagonals to hold out in turn; three if they are needed and it is not given.
    evidence
        Add BIC, the log evidence with its Monte Carlo error, and the log Bayes factor against the
        model with the most evidence.

    Returns
    -------
    pandas.DataFrame
        A row for each fit. ``elpd_diff`` or ``crps_diff`` is its distance from the best, and
        ``se_diff`` the standard error of that: under two of them, the data do not tell them apart.
    """
    check_same_losses(fits)
    obstacle = _why_not_comparable(fits)
    if evidence and obstacle:
        raise InputError(f"Bayes factors need densities of the same observations, but {obstacle}")
    notes = [f"{label}: {x.diagnostics.verdict()}" for label, x in fits.items() if not x.converged]
    if obstacle is None and holdout is None:
        table, basis = _by_criteria(fits, notes), "criteria"
    else:
        if obstacle:
            notes.append(f"Compared on held-out diagonals, not by DIC, WAIC or LOO: {obstacle}.")
        table, basis = _by_held_out(fits, holdout, progress, notes), "held-out"
    if evidence:
        table = table.join(_evidence(fits, notes))
    table["converged"] = table.pop("converged")
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    table = table.rename_axis("model")
    table.attrs = {"basis": basis, "warnings": notes}
    for note in notes:
        warnings.warn(note, ReservingWarning, stacklevel=2)
    return table


def _why_not_comparable(fits: Mapping[str, Fit]) -> str | None:
    observed = {
        label: {part.name: part.values for part in each.model.scored_likelihoods(each.losses)}
        for label, each in fits.items()
    }
    name, first = next(iter(observed.items()))
    for label, parts in observed.items():
        if not parts:
            return f"{label} has no density"
        if parts.keys() != first.keys():
            kinds = (" and ".join(x).replace("_", " ") for x in (first, parts))
            return f"{name} models {next(kinds)} and {label} models {next(kinds)}"
        if not all(np.array_equal(x, first[part], equal_nan=True) for part, x in parts.items()):
            return f"{name} and {label} fit different values, as when only one replaces zeros"
    return None


def _by_criteria(fits: Mapping[str, Fit], notes: list[str]) -> pd.DataFrame:
    scored = {label: found for label, each in fits.items() if (found := criteria(each))}
    notes += [f"{label}: {note}" for label, found in scored.items() for note in found.warnings]
    totals = pd.DataFrame.from_dict({k: x.to_mapping() for k, x in scored.items()}, orient="index")
    totals = totals.sort_values("elpd_loo", ascending=False, kind="stable")
    pointwise = {
        label: found.pointwise.sort_values("component", kind="stable", ignore_index=True)[
            "elpd_loo"
        ]
        for label, found in scored.items()
    }
    table = totals[["elpd_loo", "se_loo"]].assign(
        elpd_diff=totals["elpd_loo"] - totals["elpd_loo"].iloc[0],
        se_diff=[standard_error(pointwise[x] - pointwise[totals.index[0]]) for x in totals.index],
    )
    converged = pd.Series({label: each.converged for label, each in fits.items()})
    return table.join(totals[list(_CRITERIA)]).assign(converged=converged)


def _by_held_out(
    fits: Mapping[str, Fit], diagonals: int | None, progress: bool | None, notes: list[str]
) -> pd.DataFrame:
    scored = held_out(fits, diagonals, progress)
    pointwise = pd.DataFrame({k: crps(x, scored.actual) for k, x in scored.forecasts.items()})
    for label, index in scored.tail_index.items():
        if index <= 1:
            pointwise[label] = np.nan
            notes.append(f"{label}: has no mean, and so no CRPS; it is listed last, unranked.")
        if not scored.converged[label]:
            notes.append(f"{label}: NOT CONVERGED when refitted without the last diagonals.")
    totals = pointwise.sum(skipna=False).sort_values(kind="stable")
    rows = {}
    for label, total in totals.items():
        levels = np.array(list(map(percentile, scored.forecasts[label].T, scored.actual)))
        rows[label] = {
            "crps": total,
            "crps_diff": total - totals.iloc[0],
            "se_diff": standard_error(pointwise[label] - pointwise[totals.index[0]]),
            "coverage_90": (np.abs(levels - 0.5) <= 0.45).mean(),
            "observations": len(levels),
            "converged": scored.converged[label] and fits[label].converged,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _evidence(fits: Mapping[str, Fit], notes: list[str]) -> pd.DataFrame:
    from bayesres.evaluation.evidence import bic, evidence

    found = {label: evidence(each) for label, each in fits.items()}
    notes += dict.fromkeys(each.note for each in found.values())
    table = pd.DataFrame(
        {
            "bic": {label: bic(each) for label, each in fits.items()},
            "log_evidence": {label: each.log_evidence for label, each in found.items()},
            "mc_error": {label: each.mc_error for label, each in found.items()},
        }
    )
    return table.assign(log_bayes_factor=table["log_evidence"] - table["log_evidence"].max())
