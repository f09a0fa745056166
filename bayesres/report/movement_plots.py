"""The pictures of a movement."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesres.report.style import (
    BLUE,
    GREEN,
    GREY,
    RED,
    amounts_on,
    labels_on,
    legend,
    prepared,
    short_amount,
)
from bayesres.valuation.line_movement import Forecast


def waterfall(steps: "pd.Series[float]", money: str, *, ax: Axes | None = None) -> Axes:
    """The first and last amounts as columns, and the steps between them."""
    ax = prepared(ax, "From opening to closing", "", "Reserve")
    amounts, at = steps.to_numpy(), np.arange(len(steps))
    tops = np.append(amounts[:-1].cumsum(), amounts[-1])
    ends = np.isin(at, [0, at[-1]])
    colours = np.where(ends, BLUE, np.where(amounts > 0, RED, GREEN))
    ax.bar(at, amounts, bottom=tops - amounts, color=colours.tolist(), width=0.7)
    ax.hlines(tops[:-1], at[:-1] - 0.35, at[1:] + 0.35, color=GREY, linewidth=0.7)
    for place, amount, top, end in zip(at, amounts, tops, ends, strict=True):
        text = format(amount, money if end else f"+{money}")
        above: dict[str, Any] = {"xytext": (0, 3), "textcoords": "offset points", "ha": "center"}
        ax.annotate(text, (place, max(top, top - amount)), fontsize="small", **above)
    ax.set_xticks(at, [name.replace(" ", "\n") for name in steps.index], fontsize="small")
    ax.use_sticky_edges = False
    ax.set_ylim(min(tops.min() * 1.1, 0), max(tops.max() * 1.1, 0) or 1)
    amounts_on(ax.yaxis)
    return ax


def against_forecast(forecast: Forecast, title: str, *, ax: Axes | None = None) -> Axes:
    """The old valuation's distribution of an amount, with what came about."""
    ax = prepared(ax, title, "", "")
    low, high = np.quantile(forecast.draws, [0.001, 0.999])
    ax.hist(forecast.draws, bins=50, range=(low, high), color=BLUE, alpha=0.35, label="Forecast")
    ax.axvline(forecast.actual, color=RED, label=f"Actual: {short_amount(forecast.actual)}")
    amounts_on(ax.xaxis)
    ax.locator_params(axis="x", nbins=4)
    ax.yaxis.set_visible(False)
    ax.spines["left"].set_visible(False)
    ax.set_ylim(top=1.3 * ax.get_ylim()[1])
    ax.legend(fontsize="small", edgecolor="none", framealpha=0.9, loc="upper right")
    return ax


def actual_and_expected(table: pd.DataFrame, title: str, *, ax: Axes | None = None) -> Axes:
    """Payments on each of the old origins, beside those expected."""
    ax = prepared(ax, title, "", "Paid")
    at = np.arange(len(table))
    ax.bar(at - 0.2, table["expected_paid"], 0.4, color=BLUE, alpha=0.35, label="Expected")
    ax.bar(at + 0.2, table["actual_paid"], 0.4, color=BLUE, label="Actual")
    labels_on(ax.xaxis, table.index, 4)
    amounts_on(ax.yaxis)
    legend(ax)
    return ax
