"""Plots. Each takes optional Matplotlib axes as ``ax``, and returns the axes it drew on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import special

from bayesres.errors import InputError
from bayesres.evaluation.checks import Checks
from bayesres.evaluation.quantile_regression import QuantileFits
from bayesres.losses.triangle import Triangle
from bayesres.options import unknown
from bayesres.predictive.margins import RiskMargin
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.ultimates import earned_exposure, ultimate_draws
from bayesres.report.style import (
    BLUE,
    DIVERGING,
    GREEN,
    GREY,
    RED,
    amounts_on,
    labels_on,
    legend,
    literal,
    prepared,
    short_amount,
)

__all__ = [
    "actual_over_expected",
    "cash_flows",
    "comparison",
    "correlation",
    "development_fan",
    "loss_ratios",
    "mixture_components",
    "percentiles",
    "qq",
    "quantile_curves",
    "reserve_distribution",
    "residuals",
    "survival_curves",
]


def reserve_distribution(
    reserves: Reserves,
    *,
    margin: RiskMargin | None = None,
    benchmark: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The total's distribution, with its mean, a margin above it and the chain ladder marked."""
    ax = prepared(ax, "Total still to be paid", "Amount", "", reserves.converged)
    centre, name = reserves.mean(), "Mean"
    if np.isnan(centre):
        centre, name = reserves.quantile(0.5), "Median"
    ends = (reserves.quantile(0.0005), reserves.quantile(0.997))
    ax.hist(reserves.total.values, bins=70, range=ends, color=BLUE, alpha=0.35)
    marks = [(name, centre, BLUE, "-"), ("99.5% quantile", reserves.quantile(0.995), GREY, ":")]
    if margin is not None:
        marks.insert(1, (f"With the {margin.name} margin", centre + margin.amount, RED, "--"))
    if benchmark is not None:
        marks.append(("Chain ladder", benchmark, GREEN, "-."))
    for label, value, colour, line in marks:
        ax.axvline(value, color=colour, linestyle=line, label=f"{label}: {short_amount(value)}")
    amounts_on(ax.xaxis)
    ax.yaxis.set_visible(False)
    ax.spines["left"].set_visible(False)
    ax.legend(fontsize="small", edgecolor="none", framealpha=0.9, loc="upper right")
    return ax


def loss_ratios(reserves: Reserves, *, ax: Axes | None = None) -> Axes:
    """Undiscounted ultimate loss ratios with 50% and 90% intervals, over paid and case reserves.

    Without exposure it shows the ultimates.
    """
    losses, table = reserves.losses, reserves.ultimates().iloc[:-1]
    exposure = earned_exposure(losses)
    if exposure is None:
        ax, size = prepared(ax, "Ultimates", "Origin", "Amount", reserves.converged), np.ones(1)
        amounts_on(ax.yaxis)
    else:
        ax = prepared(ax, "Ultimate loss ratios", "Origin", "Of exposure", reserves.converged)
        size = np.where(exposure > 0, exposure, np.nan)
    low, lower, median, upper, high = (
        np.quantile(ultimate_draws(reserves), [0.05, 0.25, 0.5, 0.75, 0.95], axis=0) / size
    )
    rows, paid, case = np.arange(len(table)), table["paid"] / size, table["case"] / size
    if paid.notna().any():
        ax.bar(rows, paid, color="0.8", label="Paid")
    if table["incurred"].notna().any():
        top, label = (
            (case, "Case") if case.notna().any() else (table["incurred"] / size, "Incurred")
        )
        ax.bar(rows, top, bottom=paid.fillna(0), color=BLUE, alpha=0.25, label=label)
    ax.vlines(rows, low, high, color=BLUE, linewidth=1, label="90%")
    ax.vlines(rows, lower, upper, color=BLUE, linewidth=4, label="50%")
    centre, name = (
        (table["ultimate"] / size, "Mean") if reserves.tail_index > 1 else (median, "Median")
    )
    ax.plot(rows, centre, "o", color="black", markersize=4, label=name)
    if isinstance(losses, Triangle) and losses.plan:
        ax.plot(
            rows, losses.plan[0], "_", color=RED, markersize=16, markeredgewidth=2, label="Plan"
        )
    if (
        exposure is not None and 0.02 < np.nanmax(median, initial=0) < 10
    ):  # The exposure is premium.
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    labels_on(ax.xaxis, losses.origins)
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def development_fan(reserves: Reserves, origin: object = None, *, ax: Axes | None = None) -> Axes:
    """One origin's cumulative paid (by default the latest's), with 50% and 90% bands ahead."""
    losses: Any = reserves.losses
    triangle = losses if isinstance(losses, Triangle) else losses.to_triangle()
    label = triangle.origins[-1] if origin is None else str(origin)
    if label not in triangle.origins:
        raise unknown("origin", label, triangle.origins)
    row = triangle.origins.index(label)
    ax = prepared(ax, f"Origin {label}", "Periods of development", "Paid", reserves.converged)
    past = triangle.cumulative_values[row, : triangle.latest_age[row] + 1]
    ahead = reserves.cells[:, row, : _paying_periods(reserves.cells[:, row])].cumsum(axis=1)
    paths = past[-1] + np.pad(ahead, ((0, 0), (1, 0))) / (1 + reserves.expenses)
    low, lower, median, upper, high = np.quantile(paths, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    ages = len(past) + np.arange(paths.shape[1])
    ax.fill_between(ages, low, high, color=BLUE, alpha=0.15, linewidth=0, label="90%")
    ax.fill_between(ages, lower, upper, color=BLUE, alpha=0.3, linewidth=0, label="50%")
    ax.plot(ages, median, color=BLUE, linestyle="--", label="Median")
    ax.plot(np.arange(1, len(past) + 1), past, "o-", color="black", markersize=3, label="Paid")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    amounts_on(ax.yaxis)
    legend(ax)
    return ax


def cash_flows(reserves: Reserves, *, ax: Axes | None = None) -> Axes:
    """Payments in each future period: the mean (or the median, if none) and the 90% range."""
    unit = {1: "Months", 3: "Quarters", 12: "Years"}.get(reserves.period_months, "Periods")
    ax = prepared(ax, "Future payments", f"{unit} ahead", "Amount", reserves.converged)
    flows = reserves.cells.sum(axis=1)
    flows = flows[:, : max(_paying_periods(flows), 1)]
    low, median, high = np.quantile(flows, [0.05, 0.5, 0.95], axis=0)
    centre, name = (flows.mean(axis=0), "Mean") if reserves.tail_index > 1 else (median, "Median")
    periods = np.arange(1, len(centre) + 1)
    ax.bar(periods, centre, color=BLUE, alpha=0.5, label=name)
    ax.vlines(periods, low, high, color="black", linewidth=1, label="90% range")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlim(0.4, len(centre) + 0.6)
    amounts_on(ax.yaxis)
    legend(ax)
    return ax


def actual_over_expected(checks: Checks, *, ax: Axes | None = None) -> Axes:
    """Each cell's actual amount over its expected one; red is more than expected."""
    ax = prepared(ax, "Actual over expected", "Development", "Origin", checks.converged)
    ratios = checks.cells["actual_over_expected"].unstack().clip(0.25, 4)
    bar = _heat_map(ax, ratios, LogNorm(0.25, 4))
    bar.set_ticks([0.25, 0.5, 1, 2, 4], labels=["0.25 or less", "0.5", "1", "2", "4 or more"])
    bar.minorticks_off()
    return ax


def residuals(checks: Checks, by: str = "origin", *, ax: Axes | None = None) -> Axes:
    """Normal scores by ``origin``, ``development`` or ``calendar`` period, with their means."""
    triangle, (rows, columns) = checks.triangle, checks.cells.index.codes
    periods = np.arange(triangle.valuation_index + 1) - triangle.valuation_index
    axes = {
        "origin": (rows, triangle.origins, "Origin"),
        "development": (columns, triangle.ages, "Development"),
        "calendar": (
            triangle.calendar[rows, columns],
            periods,
            "Calendar period (0 is the latest)",
        ),
    }
    if by not in axes:
        raise unknown("direction", by, axes)
    positions, labels, name = axes[by]
    ax = prepared(ax, f"Residuals by {by}", name, "Normal score", checks.converged)
    scores = checks.cells["normal_score"].clip(-5, 5)
    ax.axhspan(-1.96, 1.96, color="0.94", zorder=0)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(positions, scores, "o", color=BLUE, markersize=3, alpha=0.6)
    ax.plot(scores.groupby(np.asarray(positions)).mean(), color=RED)
    labels_on(ax.xaxis, labels)
    return ax


def qq(levels: Checks | Sequence[float], *, ax: Axes | None = None) -> Axes:
    """Normal scores of predictive percentiles against those of a normal sample."""
    ordered, expected, converged = _ordered(levels)
    ax = prepared(ax, "Normal QQ plot", "Expected score", "Actual score", converged)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    ax.plot(special.ndtri(expected), special.ndtri(ordered).clip(-5, 5), "o", markersize=3)
    return ax


def percentiles(
    levels: Checks | Sequence[float], *, title: str = "Percentiles", ax: Axes | None = None
) -> Axes:
    """Predictive percentiles against uniform ones, in the 95% Kolmogorov-Smirnov band."""
    ordered, expected, converged = _ordered(levels)
    ax = prepared(ax, title, "Expected percentile", "Actual percentile", converged)
    line, band = np.array([0.0, 1.0]), 1.36 / np.sqrt(len(ordered))
    ax.fill_between(line, line - band, line + band, color="0.92", linewidth=0)
    ax.plot(line, line, color=GREY, linewidth=0.6)
    ax.plot(expected, ordered, "o", color=BLUE, markersize=2 if len(ordered) > 100 else 4)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    return ax


def quantile_curves(fits: QuantileFits, origin: object = None, *, ax: Axes | None = None) -> Axes:
    """Each fitted quantile of one origin's payments by age (by default the first origin's)."""
    triangle = next(iter(fits.fits.values())).losses
    label = triangle.origins[0] if origin is None else str(origin)
    if label not in triangle.origins:
        raise unknown("origin", label, triangle.origins)
    ax = prepared(ax, f"Quantiles, origin {label}", "Development", "Payment", fits.converged)
    for level, curve in fits.cells.loc[label].items():
        ax.plot(curve, label=f"{100 * level:g}%")
    ax.plot(triangle.incremental.loc[label], "o", color="black", markersize=3, label="Paid")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    amounts_on(ax.yaxis)
    legend(ax)
    return ax


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each model's distance from the best in :func:`bayesres.compare`, with two standard errors."""
    column = "elpd_diff" if "elpd_diff" in table else "crps_diff"
    name = "Loss in LOO log density" if column == "elpd_diff" else "Extra held-out CRPS"
    ax = prepared(ax, "Distance from the best model", name, "", table["converged"].all())
    positions = np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.6)
    ax.errorbar(table[column].abs(), positions, xerr=2 * table["se_diff"], fmt="o", capsize=3)
    ax.set_yticks(positions, [literal(label) for label in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    amounts_on(ax.xaxis)
    return ax


def correlation(
    matrix: pd.DataFrame, *, title: str = "Correlation", ax: Axes | None = None
) -> Axes:
    """A correlation matrix as a heat map from -1 to 1. A small one shows its figures."""
    ax = prepared(ax, title, "", "")
    _heat_map(ax, matrix, Normalize(-1, 1), most_labels=20)
    ax.tick_params(labelsize="small")
    if len(matrix) <= 8:
        for (row, column), value in np.ndenumerate(matrix.to_numpy(dtype=float)):
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:z.2f}", ha="center", va="center", color=colour)
    return ax


def survival_curves(curves: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The chance of being still open against time, a line for each column."""
    time = str(curves.index.name or "time").replace("_", " ").capitalize()
    ax = _curves(prepared(ax, "Survival", time, "Still open"), curves)
    ax.set_ylim(0, 1)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def mixture_components(densities: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Weighted densities of the log amount against the amount, a line for each column."""
    ax = _curves(prepared(ax, "Mixture components", "Amount", "Density of the log"), densities)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(lambda value, _: short_amount(value))
    ax.set_ylim(bottom=0)
    return ax


def _curves(ax: Axes, table: pd.DataFrame) -> Axes:
    lines = [ax.plot(values)[0] for _, values in table.items()]
    # Given outright, since Matplotlib would hide a label that starts with an underscore.
    ax.legend(lines, [literal(name) for name in table.columns], frameon=False, fontsize="small")
    return ax


def _heat_map(ax: Axes, table: pd.DataFrame, scale: Normalize, most_labels: int = 12) -> Any:
    values = table.to_numpy(dtype=float)
    image = ax.imshow(values, cmap=DIVERGING, norm=scale, aspect="auto", interpolation="nearest")
    labels_on(ax.xaxis, table.columns, most_labels)
    labels_on(ax.yaxis, table.index, most_labels)
    return ax.figure.colorbar(image, ax=ax)


def _ordered(levels: Checks | Sequence[float]) -> tuple[Any, Any, bool]:
    values = np.asarray(levels.cells["percentile"] if isinstance(levels, Checks) else levels, float)
    ordered = np.sort(values[~np.isnan(values)])
    if not len(ordered) or ordered[0] < 0 or ordered[-1] > 1:
        raise InputError("give percentiles between 0 and 1, or the result of bayesres.check")
    converged = levels.converged if isinstance(levels, Checks) else True
    return ordered, (np.arange(len(ordered)) + 0.5) / len(ordered), converged


def _paying_periods(flows: Any) -> int:
    """The number of periods that hold all but a thousandth of the payments."""
    running = np.abs(flows).mean(axis=0).cumsum()
    return int(np.searchsorted(running, 0.999 * running[-1])) + 1 if running[-1] else 0
