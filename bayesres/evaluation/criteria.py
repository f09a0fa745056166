"""DIC, WAIC and PSIS-LOO, all from densities of the amounts as the user gave them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayesres.arrays import Draws, Floats
from bayesres.inference.fitting import Fit
from bayesres.models.blocks import Likelihood

MAX_PARETO_K = 0.7
# Observations are scored in chunks of this many numbers, so draws x rows is never held whole.
_CHUNK = 4_000_000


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
    parts = [
        pd.concat(_scored_chunks(part, fit, centre)).iloc[part.positions]
        for part in fit.model.likelihoods(fit.losses)
        if len(part.values)
    ]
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


def _scored_chunks(part: Likelihood, fit: Fit, centre: Draws) -> Iterator[pd.DataFrame]:
    step = max(_CHUNK // fit.size, 1)
    for start in range(0, part.positions.max() + 1, step):
        rows = slice(start, start + step)
        scores = part.log_density(fit.draws, rows)
        log_weights, pareto_k = smoothed_weights(-scores)
        yield pd.DataFrame(
            {
                "component": part.name,
                "mean": scores.mean(axis=0),
                "plug_in": part.log_density(centre, rows)[0],
                "lppd": logsumexp(scores, axis=0) - np.log(fit.size),
                "variance": scores.var(axis=0),
                "elpd_loo": logsumexp(scores + log_weights, axis=0),
                "pareto_k": pareto_k,
            }
        )


def smoothed_weights(log_ratios: Floats) -> tuple[Floats, Floats]:
    """Pareto-smoothed, normalised log importance weights for each column, and each one's k."""
    from arviz_stats.base import array_stats

    log_weights = log_ratios - logsumexp(log_ratios, axis=0)
    pareto_k = np.zeros(log_ratios.shape[1])
    for column, ratios in enumerate(log_ratios.T):
        # Weights within a factor of e need no smoothing, and have no tail to fit.
        if np.ptp(ratios) > 1:
            pareto_k[column] = np.inf
            # Tied draws leave no tail to fit. Their weights stay as they are, and are flagged.
            with suppress(ValueError), np.errstate(all="ignore"):
                # ArviZ takes log-likelihoods, which are the negatives of the log ratios.
                smoothed, shape = array_stats.psislw(-ratios)
                if np.isfinite(smoothed).all():
                    log_weights[:, column], pareto_k[column] = smoothed, shape
    return log_weights, pareto_k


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
