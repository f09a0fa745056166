"""Quantiles of the total reserve: by simulation, and by the shortcuts in Dong's section 3.4."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats, Ints
from bayesres.errors import InputError
from bayesres.evaluation.cellwise import cellwise
from bayesres.inference.fitting import Fit
from bayesres.options import unknown
from bayesres.predictive.monte_carlo import monte_carlo_error
from bayesres.predictive.reserves import QUANTILES, check_level

METHODS = ("simulation", "plug-in", "comonotonic", "heavy-tail")


def total_quantiles(
    fit: Fit, levels: Sequence[float] = QUANTILES, method: str = "simulation"
) -> pd.DataFrame:
    """Quantiles of all that is still to be paid: a ``value`` and its ``mc_error`` at each level.

    Parameters
    ----------
    method
        ``simulation`` is the predictive distribution. The others fix the parameters at their
        posterior mean, so leave out parameter risk. ``plug-in`` simulates the cells from there.
        ``comonotonic`` adds the cells' quantiles, as if they were perfectly dependent (equation
        47). ``heavy-tail`` is the largest cell quantile at level ``1 - (1 - u) / cells`` (equation
        49), which holds only where one cell's tail outweighs the sum of all the others.
    """
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    levels = [check_level(float(level)) for level in np.atleast_1d(levels)]
    if method == "simulation":
        rows = _simulated(fit.reserves().total.values, levels)
    else:
        rows = _at_posterior_mean(fit, levels, method)
    table = pd.DataFrame(rows, pd.Index(levels, name="level"), ["value", "mc_error"])
    return table if fit.converged else table.assign(converged=False)


def _at_posterior_mean(fit: Fit, levels: list[float], method: str) -> list[tuple[float, float]]:
    model = cellwise(fit, f"{method} quantiles", "use the method simulation")
    future = fit.losses.future
    if method == "heavy-tail" and model.is_cumulative:
        raise InputError("the heavy-tail method adds up increments; use response=incremental")
    if not future.any():
        return [(0.0, 0.0)] * len(levels)
    # The posterior mean, and then the same without each run of draws in turn.
    centres = _jackknife_means(fit.draws, fit.size)
    amounts = model.amounts(fit.losses, centres, future)

    def comonotonic(level: float) -> Floats:
        return np.asarray(model.increments(fit.losses, amounts.quantile(level)).sum(axis=1))

    def heavy_tail(level: float) -> Floats:
        return np.asarray(amounts.quantile(1 - (1 - level) / future.sum()).max(axis=1))

    def with_error(statistic: Callable[[float], Floats], level: float) -> tuple[float, float]:
        value, *others = statistic(level)
        return float(value), float(np.sqrt((len(others) - 1) * np.var(others)))

    if method != "plug-in":
        statistic = comonotonic if method == "comonotonic" else heavy_tail
        return [with_error(statistic, level) for level in levels]
    paths = fit.model.paths(fit.losses)
    fixed = {name: values[:1].repeat(paths, axis=0) for name, values in centres.items()}
    totals = fit.model.forecast(fit.losses, fixed, np.random.default_rng([fit.seed, 2])).total
    # An error in the posterior mean shifts the whole distribution about as it does the medians.
    shift = with_error(comonotonic, 0.5)[1]
    return [(x, float(np.hypot(error, shift))) for x, error in _simulated(totals.values, levels)]


def _simulated(totals: Floats, levels: list[float]) -> list[tuple[float, float]]:
    def row(level: float) -> tuple[float, float]:
        def quantile(draws: Floats) -> float:
            return float(np.quantile(draws, level))

        return quantile(totals), monte_carlo_error(totals, quantile)

    return [row(level) for level in levels]


def _jackknife_means(draws: Draws, size: int, batches: int = 40) -> Draws:
    runs: list[Ints] = np.array_split(np.arange(size), min(batches, size))

    def means(values: Floats) -> Floats:
        if values.dtype.kind != "f":  # A position has no mean, so takes its most likely value.
            found, counts = np.unique(values, axis=0, return_counts=True)
            return np.asarray(found[[counts.argmax()] * (len(runs) + 1)])
        whole = values.sum(axis=0)
        others = [(whole - values[run].sum(axis=0)) / (size - len(run)) for run in runs]
        return np.stack([whole / size, *others])

    return {name: means(values) for name, values in draws.items()}
