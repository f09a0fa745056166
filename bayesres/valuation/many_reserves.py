"""Reserves for each of many triangles, as one table."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from bayesres.errors import InputError
from bayesres.evaluation.batch import Job, Store, by_triangle, run_jobs
from bayesres.evaluation.result_file import Row
from bayesres.files import digest
from bayesres.inference.fitting import fit
from bayesres.inference.sampling import Sampling
from bayesres.modelling.base import Model
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.reserves import QUANTILES
from bayesres.valuation.results import summarise


def reserve_each(
    triangles: Mapping[Any, Any],
    by: Sequence[str],
    model: Model[Any],
    assumptions: Assumptions,
    sampling: Mapping[str, Any],
    *,
    seed: int,
    files: Sequence[str] = (),
    store: Store | None = None,
    **running: Any,
) -> pd.DataFrame:
    """A row for each triangle: its total reserve and margins, or the reason it has none.

    ``files`` are those that the assumptions name. ``store`` gets each fit with its summary, and
    ``running`` goes to :func:`run_jobs`.
    """
    if assumptions.allocate or assumptions.prior_sensitivity:
        raise InputError("allocation and prior sensitivity are for one triangle; leave out --by")
    settings = {"model": model, "assumptions": assumptions, "sampling": Sampling(**sampling)}
    # The files are read here, once, since a worker on another machine cannot reach them.
    work, checksums = partial(_reserve, stored=store is not None), [digest(x) for x in files]
    jobs = [
        Job(labels, work, _restated(losses, assumptions), settings, seed, checksums)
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
        "serious",
        "warnings",
    ]
    rows = run_jobs(jobs, columns, store=store, **running)
    return rows if rows["net_mean"].notna().any() else rows.drop(columns="net_mean")


def _restated(losses: Any, assumptions: Assumptions) -> Any:
    try:
        return losses if isinstance(losses, InputError) else assumptions.restate(losses)
    except InputError as error:
        return error


def _reserve(
    losses: Any,
    seed: int,
    *,
    model: Model[Any],
    assumptions: Assumptions,
    sampling: Sampling,
    stored: bool,
) -> Row:
    fitted = fit(losses, model, seed=seed, cores=1, progress=False, **sampling.to_mapping())
    results = summarise(fitted, assumptions)
    row = {
        **results.reserves.summary().iloc[-1].to_dict(),
        **{label: margin and margin.amount for label, margin in results.margins.items()},
        "net_mean": results.cession and results.cession.net.mean(),
        "one_year_sd": results.one_year and results.one_year.sd(),
        "converged": fitted.converged,
        "serious": " ".join(dict.fromkeys(x.code for x in results.findings if x.serious)),
        "warnings": " ".join(results.warnings),
    }
    return row | ({"stored": (fitted, results.to_mapping())} if stored else {})
