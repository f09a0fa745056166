"""DIC, WAIC and PSIS-LOO, all from densities of the amounts as the user gave them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats
from bayesres.inference.fitting import Fit
from bayesres.modelling.blocks import Likelihood
from bayesres.progress import in_threads, tracked
from bayesres.samplers.importance import MAX_PARETO_K, log_sum, smoothed_weights

# Observations are scored in chunks of this many numbers, so draws x rows is never held whole.
_CHUNK = 500_000
_MOST_SCORES, _FEWEST_DRAWS = 40_000_000, 200


@dataclass(frozen=True, eq=False)
class Criteria:
    """Information criteria of one fit.

    Attributes
    ----------
    pointwise
        A row for each observation: its ``component``, its mean log density
        ``mean``, the log density ``plug_in`` at the posterior mean, the log of its mean density
        ``lppd``, the ``variance`` of its log density, its ``elpd_loo`` and its ``pareto_k``.
    """

    pointwise: pd.DataFrame

    def to_mapping(self) -> dict[str, Any]:
        """The criteria over all observations. DIC and WAIC are deviances: lower is better."""
        return _totals(self.pointwise)

    def by_component(self) -> pd.DataFrame:
        """The criteria for each kind of observation, and in total."""
        parts = self.pointwise.groupby("component", sort=False)
        rows = {name: _totals(part) for name, part in parts} | {"total": self.to_mapping()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("component")

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt these criteria."""
        totals, found = self.to_mapping(), []
        if totals["high_pareto_k"]:
            found.append(
                f"{totals['high_pareto_k']} of {totals['observations']} observations have a Pareto "
                f"k above {MAX_PARETO_K}: each sways the fit so much that LOO and WAIC flatter it. "
                "This bears on model comparison, not on the reserve."
            )
        if not totals["p_dic"] >= 0:
            found.append("DIC's parameter count is not positive, so DIC is unreliable; use LOO.")
        return found


def criteria(fit: Fit) -> Criteria | None:
    """DIC, WAIC and PSIS-LOO of a fit; None if its model has no density."""
    centre = posterior_mean(fit.draws)
    with fit.working():
        likelihoods = fit.model.scored_likelihoods(fit.losses)
        parts = [_scored(part, fit, centre) for part in likelihoods if len(part.values)]
    return Criteria(pd.concat(parts, ignore_index=True)) if parts else None


def standard_error(values: pd.Series) -> float:
    """The standard error of a sum over independent observations."""
    return float(np.sqrt(len(values) * values.var(ddof=0)))


def posterior_mean(draws: Draws) -> Draws:
    """The posterior mean, as a single draw."""

    # DIC depends on the scale the mean is taken on. Skewed positive parameters are averaged in
    # logs, where their posterior is nearest to normal; weights that add to one are left alone.
    def centre(values: Floats) -> Floats:
        weights = values.ndim > 1 and np.allclose(values.sum(axis=-1), 1)
        if (values > 0).all() and not weights:
            return np.asarray(np.exp(np.log(values).mean(axis=0, keepdims=True)))
        return np.asarray(values.mean(axis=0, keepdims=True))

    return {
        name: centre(values) if values.dtype.kind == "f" else np.sort(values, 0)[[len(values) // 2]]
        for name, values in draws.items()
    }


def _scored(part: Likelihood, fit: Fit, centre: Draws) -> pd.DataFrame:
    entries = int(part.positions.max()) + 1
    # Among very many observations each one's density barely varies, and a few draws fix it.
    size = min(max(_MOST_SCORES // entries, _FEWEST_DRAWS), fit.size)
    draws = {name: x[fit.parents(size)] for name, x in fit.draws.items()}
    step = max(_CHUNK // size, 1)

    def chunk(start: int) -> pd.DataFrame:
        rows = slice(start, start + step)
        scores = part.log_density(draws, rows)
        log_weights, pareto_k = smoothed_weights(-scores)
        return pd.DataFrame(
            {
                "mean": scores.mean(axis=0),
                "plug_in": part.log_density(centre, rows)[0],
                "lppd": log_sum(scores) - np.log(size),
                "variance": scores.var(axis=0),
                "elpd_loo": log_sum(scores + log_weights),
                "pareto_k": pareto_k,
            }
        )

    starts = range(0, entries, step)
    chunks = tracked(in_threads(chunk, starts), f"Scoring {part.name}", len(starts))
    table = pd.concat(chunks).iloc[part.positions]
    table.insert(0, "component", part.name)
    return table


def _totals(pointwise: pd.DataFrame) -> dict[str, Any]:
    sums = pointwise.sum(numeric_only=True, skipna=False).to_dict()
    p_dic = 2 * (sums["plug_in"] - sums["mean"])
    return {
        "mean_deviance": -2 * sums["mean"],
        "dic": -2 * sums["mean"] + p_dic,
        "p_dic": p_dic,
        "waic": -2 * (sums["lppd"] - sums["variance"]),
        "p_waic": sums["variance"],
        "elpd_loo": sums["elpd_loo"],
        "se_loo": standard_error(pointwise["elpd_loo"]),
        "p_loo": sums["lppd"] - sums["elpd_loo"],
        "high_pareto_k": int((~(pointwise["pareto_k"] <= MAX_PARETO_K)).sum()),
        "observations": len(pointwise),
    }
