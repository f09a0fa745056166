"""Back-tests: fit at an earlier date, and score against what was later paid."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesres.errors import InputError
from bayesres.evaluation.batch import Job, by_triangle, run_jobs
from bayesres.evaluation.result_file import Row
from bayesres.inference.fitting import fit
from bayesres.inference.sampling import Sampling, split_sampling
from bayesres.modelling.base import Model
from bayesres.models.registry import create, labelled
from bayesres.predictive.scoring import crps, earlier, outcome, percentile

#: The label of the default baseline: Mack on paid, with a lognormal total ultimate.
MACK = "mack"
_COLUMNS = ("outcome", "mean", "sd", "percentile", "crps", "scale", "converged")
_PATHS = 4_000


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The scores of a back-test.

    Attributes
    ----------
    rows
        One for each triangle, valuation and model: the ``outcome``, the forecast's ``mean`` and
        ``sd``, the outcome's ``percentile`` in it, its ``crps``, and whether the fit ``converged``;
        or the ``error`` that stopped it. ``scale`` is the triangle's total exposure, or else its
        paid to date, and puts triangles of different sizes on one footing.
    baseline
        The label of the model that CRPS is measured against.
    """

    rows: pd.DataFrame
    baseline: str | None = MACK

    def summary(self) -> pd.DataFrame:
        """Calibration and accuracy for each model. Fits that did not converge are scored too.

        ``ks`` is the Kolmogorov-Smirnov distance of the percentiles from uniform. ``crps``,
        ``mean_error`` and ``absolute_error`` are averages over triangles after dividing by their
        scale. ``crps_ratio`` is against the baseline, on the rows that both scored.
        """
        names = list(self.rows.columns[: self.rows.columns.get_loc("model")])
        rows = self.rows.set_index(names)
        rows["scaled"] = rows["crps"] / rows["scale"]
        base = rows.loc[rows["model"] == self.baseline, "scaled"]
        table = {
            label: _calibration(part) | _against(part["scaled"], base)
            for label, part in rows.groupby("model", sort=False)
        }
        return pd.DataFrame.from_dict(table, orient="index").rename_axis("model")

    def __repr__(self) -> str:
        return str(self.summary().to_string(float_format="{:.3f}".format))


def backtest(
    data: Any,
    models: Any = "auto",
    *,
    valuation: Any = None,
    holdout: int | Sequence[int] | None = None,
    by: str | Sequence[str] | None = None,
    baseline: str | Model[Any] | None = MACK,
    cap: float | None = None,
    seed: int = 1,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Cut the data at earlier dates, fit each model, and score it against the later payments.

    Parameters
    ----------
    data
        A triangle or claims that include the later run-off, a mapping of many, or a triangle file.
    models
        A name, a model, a list of them, or a mapping from labels to them.
    valuation, holdout
        Where to cut: one or several dates, or numbers of last diagonals to hold out. By default
        one, two and three diagonals are held out in turn.
    by
        The columns that tell the triangles of a file apart.
    baseline
        A model, or the label of one in ``models``. It is added if it is not there.
    cap
        Cap each simulated total at this multiple of the triangle's scale. Without it, a model with
        no mean gets a percentile but no mean or CRPS.
    out
        A CSV file that gets each row as it is finished. Rows already there are not run again.
    workers, scheduler
        The number of local processes (default: one a core), or the address of a Dask scheduler.
        Neither changes the numbers.
    **options
        Sampler settings, and options for every model in ``models``.
    """
    by = [by] if isinstance(by, str) else list(by or ())
    options, settings = split_sampling(options)
    chosen = labelled(models, **options)
    if isinstance(baseline, Model):
        chosen, baseline = chosen | {"baseline": baseline}, "baseline"
    elif baseline is not None and baseline not in chosen:
        mack = baseline == MACK
        chosen[baseline] = (
            create("chain-ladder", distribution="lognormal") if mack else create(baseline)
        )
    if cap is not None and not cap > 0:
        raise InputError(f"cap {cap} cannot be used; give a positive multiple, such as 10")
    shared = {"cap": cap, "sampling": Sampling(**settings).to_mapping()}
    triangles, cuts = by_triangle(_read(data, by), by), _cuts(valuation, holdout)
    jobs = [
        Job(
            labels | {"valuation": when, "model": label},
            _score,
            losses,
            shared | {"model": model, "cut": cut},
            seed,
        )
        for label, model in chosen.items()
        for labels, losses in triangles
        for when, cut in cuts.items()
    ]
    rows = run_jobs(
        jobs, _COLUMNS, out=out, workers=workers, scheduler=scheduler, progress=progress
    )
    return Backtest(rows, baseline)


def _read(data: Any, by: Sequence[str]) -> Any:
    if not isinstance(data, str | os.PathLike | pd.DataFrame):
        return data
    from bayesres.readers.triangles import read_triangle, read_triangles

    return read_triangles(data, by) if by else read_triangle(data)


def _cuts(valuation: Any, holdout: Any) -> dict[str, Mapping[str, Any]]:
    if valuation is not None and holdout is not None:
        raise InputError("give valuation or holdout, not both")

    def listed(given: Any) -> list[Any]:
        return list(given) if isinstance(given, list | tuple | range) else [given]

    if valuation is not None:
        return {str(date): {"valuation": str(date)} for date in listed(valuation)}
    counts = listed((1, 2, 3) if holdout is None else holdout)
    if not counts or not all(isinstance(count, int | np.integer) and count > 0 for count in counts):
        raise InputError(f"cannot hold out {holdout} diagonals; give whole numbers from 1")
    return {f"{count} back": {"holdout": int(count)} for count in counts}


def _score(
    losses: Any,
    seed: int,
    *,
    model: Model[Any],
    cut: Mapping[str, Any],
    cap: float | None,
    sampling: Mapping[str, Any],
) -> Row:
    then = losses.at(cut["valuation"]) if "valuation" in cut else earlier(losses, cut["holdout"])
    later = outcome(then, losses)
    actual, exposure = float(later.amounts.sum()), then.exposure_values
    usable = exposure is not None and np.nansum(exposure) > 0
    scale = float(np.nansum(exposure if usable else np.abs(then.paid_to_date))) or np.nan
    row: Row = {"outcome": actual, "scale": scale}
    try:
        fitted = fit(then, model, seed=seed, cores=1, progress=False, **sampling)
        reserves = fitted.reserves(_PATHS)
    except InputError as error:
        return row | {"error": str(error)}
    draws, moments = later.forecast(reserves).sum(axis=1), reserves.tail_index
    row |= {"percentile": percentile(draws, actual), "converged": fitted.converged}
    if cap is not None and np.isfinite(scale):
        draws, moments = draws.clip(-cap * scale, cap * scale), np.inf
    if moments > 1:
        row |= {"mean": float(draws.mean()), "crps": float(crps(draws, actual))}
    return row | ({"sd": float(draws.std(ddof=1))} if moments > 2 else {})


def _calibration(rows: pd.DataFrame) -> dict[str, Any]:
    levels = rows["percentile"].dropna().sort_values()
    steps = np.arange(len(levels) + 1) / max(len(levels), 1)
    error = (rows["mean"] - rows["outcome"]) / rows["scale"]
    return {
        "scored": len(levels),
        "failed": int(rows["error"].notna().sum()),
        "not_converged": int((~rows["converged"]).sum()),
        "ks": np.maximum(steps[1:] - levels, levels - steps[:-1]).max(),
        "coverage_50": levels.between(0.25, 0.75).mean(),
        "coverage_90": levels.between(0.05, 0.95).mean(),
        "above_75": (levels > 0.75).mean(),
        "above_99.5": (levels > 0.995).mean(),
        "mean_error": error.mean(),
        "absolute_error": error.abs().mean(),
        "crps": rows["scaled"].mean(),
    }


def _against(scores: pd.Series, baseline: pd.Series) -> dict[str, float]:
    pairs = pd.DataFrame({"own": scores, "base": baseline.reindex(scores.index)}).dropna()
    if not pairs["base"].sum() > 0:
        return {"crps_ratio": np.nan, "crps_ratio_se": np.nan}
    # Valuations of one triangle share their later payments, so they count as one observation.
    sums = pairs.groupby(level=list(range(pairs.index.nlevels - 1))).sum()
    ratio = sums["own"].sum() / sums["base"].sum()
    spread = (sums["own"] - ratio * sums["base"]).std(ddof=1)
    return {"crps_ratio": ratio, "crps_ratio_se": spread / sums["base"].mean() / np.sqrt(len(sums))}
