"""How much the priors matter, by power-scaling them with no refit.

Raising a prior to a power tightens it (above 1) or loosens it (below 1), and the posterior under
the new prior is the old one reweighted (Kallioinen, Paananen, Bürkner and Vehtari, 2024).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.inference.fitting import Fit
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.margin_rules import Outcomes, UltimateRule, create_rule
from bayesres.samplers.importance import MAX_PARETO_K, smoothed_weights

#: A figure is called sensitive when a scaled prior moves it by more than this share.
SENSITIVE = 0.02
_COPIES = 10
_RUNS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The reserve and a margin under scaled priors.

    Attributes
    ----------
    table
        A row for the fit as it is, and one for each prior and power. ``reserve`` is the mean, or
        the median if there is no mean. Changes and their Monte Carlo errors are shares of the first
        row. A row whose ``pareto_k`` is above 0.7 needs a refit.
    """

    table: pd.DataFrame
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:,.3f}".format)
        return "\n".join([table, *(f"Warning: {warning}" for warning in self.warnings)])


def prior_sensitivity(
    fit: Fit,
    margin: str = "apra",
    *,
    powers: Sequence[float] = (0.8, 1.25),
    assumptions: Assumptions | None = None,
    **parameters: Any,
) -> Sensitivity:
    """Scale each prior, and all together, and report the reserve and the margin.

    Parameters
    ----------
    margin, **parameters
        Any margin on the ultimate, and its parameters.
    powers
        A normal prior's variance is divided by the power. Reweighting cannot go far from 1.
    assumptions
        A tail, a cap, inflation or discounting to apply to the gross reserves.
    """
    rule = create_rule(margin, **parameters)
    if not isinstance(rule, UltimateRule):
        raise InputError(
            f"reweighting cannot follow the {margin} margin, because a new prior also changes "
            "each year's re-estimation; choose a margin on the ultimate, or refit"
        )
    if not len(powers) or not all(0 < power < np.inf for power in powers):
        raise InputError(f"powers {powers} cannot be used; give positive numbers such as 0.8")
    adjust = partial((assumptions or Assumptions()).apply, seed=fit.seed)
    reserves = adjust(fit.reserves())
    reserves.require_moment(rule.order, f"the {margin} margin")
    parents = fit.parents(reserves.total.size)
    paths = np.arange(len(parents))
    runs = [paths, *np.array_split(paths, _RUNS)]
    # A model made of others may blend their whole distributions, so that a path does not descend
    # from one posterior draw alone. Its forecast is run again on resampled draws instead.
    blended = any("::" in name for name in fit.draws)

    def figures(weights: Floats) -> Floats:
        """The reserve and the margin: from all the draws, and then from each run of them."""
        totals, found = reserves.total.values, []
        if blended and np.ptp(weights):
            totals = adjust(_redrawn(fit, weights).reserves()).total.values
            weights = np.ones(fit.size)
        for run in runs:
            outcomes = Outcomes.of(_resampled(totals[run], weights[parents[run]]))
            centre = outcomes.mean if reserves.tail_index > 1 else outcomes.quantile(0.5)
            found.append([centre, rule.steps(outcomes)["margin"]])
        return np.array(found)

    # Only the changes come from reweighting; the starting figures are those reported elsewhere.
    centre = reserves.mean() if reserves.tail_index > 1 else reserves.quantile(0.5)
    reported = np.array([centre, reserves.risk_margin(margin, **parameters).amount])
    size, start = np.where(reported, np.abs(reported), np.nan), figures(np.ones(fit.size))

    def row(weights: Floats, pareto_k: float) -> list[float]:
        moves = figures(weights) - start
        error = moves[1:].std(axis=0) / np.sqrt(max(len(moves) - 2, 1))
        columns = np.column_stack([reported + moves[0], moves[0] / size, error / size])
        return [*columns.ravel(), pareto_k]

    densities = _log_priors(fit)
    if len(densities) > 1:
        densities = {"all": np.sum(list(densities.values()), axis=0), **densities}
    rows = {("as fitted", 1.0): row(np.ones(fit.size), np.nan)}
    for name, density in densities.items():
        for power in powers:
            rows[name, power] = row(*_weights((power - 1) * density))
    index = pd.MultiIndex.from_tuples(rows, names=["prior", "power"])
    names = [x + part for x in ("reserve", "margin") for part in ("", "_change", "_change_error")]
    table = pd.DataFrame(list(rows.values()), index, [*names, "pareto_k"])
    return Sensitivity(reserves.marked(table), _warnings(table, margin))


def _log_priors(fit: Fit) -> dict[str, Floats]:
    """The log density, by draw, of each parameter that has a named prior.

    Effects drawn from a fitted distribution are left out: scaling them would change the model.
    """
    densities = {}
    for variable in fit.model.build(fit.losses).free_RVs:
        prior = getattr(variable.tag, "prior", None)
        if prior is not None and variable.name in fit.draws:
            values = fit.draws[variable.name].reshape(fit.size, -1)
            densities[variable.name] = prior.distribution.logpdf(values).sum(axis=1)
    # A uniform prior is the same at any power.
    return {name: density for name, density in densities.items() if np.ptp(density) > 0}


def _weights(log_ratios: Floats) -> tuple[Floats, float]:
    """Importance weights and their Pareto k."""
    with np.errstate(divide="ignore", invalid="ignore"):
        smoothed, pareto_k = smoothed_weights(log_ratios[:, None])
    fitted = np.isfinite(smoothed).all() and np.isfinite(pareto_k[0])
    logs = smoothed[:, 0] if fitted else log_ratios
    weights = np.exp(logs - logs.max()) + np.finfo(float).tiny
    if fitted:
        return weights, float(pareto_k[0])
    # Tied weights have no tail to fit. They are sound if a tenth of the draws still count.
    return weights, np.nan if weights.mean() ** 2 > np.mean(weights**2) / 10 else np.inf


def _redrawn(fit: Fit, weights: Floats) -> Fit:
    """The fit with its draws resampled. Those that survive keep their place, and so their noise."""
    order = np.argsort(weights)
    copies = np.empty(fit.size, dtype=int)
    copies[order] = np.diff(np.rint(weights[order].cumsum() / weights.sum() * fit.size), prepend=0)
    chosen = np.arange(fit.size)
    chosen[copies == 0] = np.repeat(chosen, np.maximum(copies - 1, 0))
    posterior = fit.posterior.map(lambda x: x.copy(data=fit.draws[x.name][chosen].reshape(x.shape)))
    return replace(fit, posterior=posterior)


def _resampled(totals: Floats, weights: Floats) -> Floats:
    """Evenly spaced quantiles of the weighted totals: a resample with no noise."""
    order = np.argsort(totals)
    reached = np.rint(weights[order].cumsum() / weights.sum() * _COPIES * len(totals))
    return np.repeat(totals[order], np.diff(reached, prepend=0).astype(int))


def _warnings(table: pd.DataFrame, margin: str) -> tuple[str, ...]:
    if len(table) == 1:
        return ("This model has no priors that can be scaled, so there is nothing to vary.",)
    found = []
    for column, figure in (("reserve", "reserve"), ("margin", f"{margin} margin")):
        moves = table[f"{column}_change"].abs()
        moves = moves[moves > 2.5 * table[f"{column}_change_error"]]
        moves = moves.groupby("prior", sort=False).max()
        if len(moved := moves[moves > SENSITIVE]):
            listed = ", ".join(f"{name} ({move:.0%})" for name, move in moved.items())
            found.append(f"The {figure} is sensitive to these priors: {listed}.")
    if len(far := table.index[table["pareto_k"] > MAX_PARETO_K].unique("prior")):
        found.append(
            f"Scaling these priors moves the posterior too far for reweighting to follow: "
            f"{', '.join(far)}. Refit with changed priors to measure their effect."
        )
    return tuple(found)
