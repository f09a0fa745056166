"""Reserves for each of many triangles, as one table."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesres.errors import InputError
from bayesres.evaluation.batch import Job, by_triangle, run_jobs
from bayesres.evaluation.result_file import Row
from bayesres.inference.fitting import fit
from bayesres.inference.sampling import Sampling
from bayesres.modelling.base import Model
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.reserves import QUANTILES
from bayesres.valuation.results import margins_of


def reserve_each(
    triangles: Mapping[Any, Any],
    by: Sequence[str],
    model: Model[Any],
    assumptions: Assumptions,
    sampling: Mapping[str, Any],
    *,
    seed: int,
    **running: Any,
) -> pd.DataFrame:
    """A row for each triangle: its total reserve and margins, or the reason it has none.

    ``running`` goes to :func:`run_jobs`.
    """
    if assumptions.allocate or assumptions.prior_sensitivity:
        raise InputError("allocation and prior sensitivity are for one triangle; leave out --by")
    settings = {"model": model, "assumptions": assumptions, "sampling": Sampling(**sampling)}
    jobs = [
        Job(labels, _reserve, losses, settings, seed)
        for labels, losses in by_triangle(triangles, by)
    ]
    columns = [
        "paid",
        "mean",
        "sd",
        *(f"{100 * level:g}%" for level in QUANTILES),
        *dict.fromkeys(["apra", *assumptions.wanted_margins()]),
        "net_mean",
        *(["one_year_sd"] if assumptions.one_year else []),
        "converged",
        "warnings",
    ]
    rows = run_jobs(jobs, columns, **running)
    return rows if rows["net_mean"].notna().any() else rows.drop(columns="net_mean")


def _reserve(
    losses: Any, seed: int, *, model: Model[Any], assumptions: Assumptions, sampling: Sampling
) -> Row:
    restated = assumptions.restate(losses)
    fitted = fit(restated, model, seed=seed, cores=1, progress=False, **sampling.to_mapping())
    reserves = assumptions.apply(fitted.reserves(), seed)
    margins, cession = margins_of(reserves, assumptions), assumptions.cession(reserves)
    one_year = reserves.one_year() if assumptions.one_year else None
    parts = (reserves, one_year, *margins.values())
    return {
        **reserves.summary().iloc[-1].to_dict(),
        **{label: margin and margin.amount for label, margin in margins.items()},
        "net_mean": cession and cession.net.mean(),
        "one_year_sd": one_year and one_year.sd(),
        "converged": fitted.converged,
        "warnings": " ".join(dict.fromkeys(x for part in parts if part for x in part.warnings)),
    }
