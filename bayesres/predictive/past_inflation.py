"""Restating past payments at the prices of the latest period, before they are fitted."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.losses.link_ratios import LinkRatios
from bayesres.losses.periods import Period, last_day, parse_period
from bayesres.losses.triangle import Triangle
from bayesres.predictive.rates import RESTATED, check_rates
from bayesres.readers.curves import read_index

#: A flat annual rate, an index file, or index levels by period.
Index: TypeAlias = "float | str | os.PathLike[str] | Mapping[Any, float] | pd.Series"


def restated(losses: Triangle | Claims, index: Index) -> Triangle | Claims:
    """The losses with every payment, and every case reserve, at the latest period's prices."""
    if any(note.startswith(RESTATED) for note in losses.notes):
        raise losses.error("past inflation is already removed; start from the original amounts")
    prices, basis = _prices(index, losses)
    note = (
        f"{RESTATED} {basis}: all amounts, paid to date among them, are at the prices of the "
        "latest period."
    )
    if isinstance(losses, Claims):
        tables: dict[str, Any] = {}
        for name, column in (("transactions", "amount"), ("estimates", "case_reserve")):
            if table := getattr(losses, name):
                periods = losses.period_of(table["date"])
                ago = (np.arange(-periods.min(initial=0) + 1) + 0.5) * losses.period_months
                tables[name] = {**table, column: table[column] * prices(ago)[-periods]}
        return replace(losses, **tables, notes=(*losses.notes, note))

    factors = _by_cell(prices, losses)
    increments = losses.incremental_values * factors
    cumulative = increments.cumsum(axis=1)
    for row, column in np.argwhere(np.isnan(increments) & np.isfinite(losses.cumulative_values)):
        raise losses.error(
            f"the payment at {losses.cell(row, column)} is not known, so its inflation cannot be "
            "removed; fill in the missing cell before it"
        )
    incurred = losses.incurred_values
    if incurred is not None:
        incurred = cumulative + (incurred - losses.cumulative_values) * factors
    return replace(
        losses,
        cumulative_values=cumulative,
        incremental_values=increments,
        incurred_values=incurred,
        notes=(*losses.notes, note),
    )


def nominal_paid(triangle: Triangle, index: Index) -> Floats:
    """By origin, the nominal paid, less large losses, of a triangle restated by that index."""
    increments = np.diff(LinkRatios(triangle).amounts, axis=1, prepend=0.0)
    return np.asarray(np.nansum(increments / _by_cell(_prices(index, triangle)[0], triangle), 1))


def _by_cell(prices: Callable[[Floats], Floats], triangle: Triangle) -> Floats:
    ago = (np.arange(triangle.valuation_index + 1) + 0.5) * triangle.development_months
    return prices(ago)[np.maximum(triangle.valuation_index - triangle.calendar, 0)]


def _prices(index: Index, losses: Triangle | Claims) -> tuple[Callable[[Floats], Floats], str]:
    """A function from months before the valuation date to factors, relative to the first given."""
    if isinstance(index, int | float):
        growth = 1 + check_rates(index, "past inflation")[0]
        return lambda ago: growth ** ((ago - ago[0]) / 12), f"at {100 * index:.4g}% a year"

    name = os.fspath(index) if isinstance(index, str | os.PathLike) else "the index"
    levels = read_index(pd.Series(index) if isinstance(index, Mapping) else index)
    before = np.array([_months_before(str(label), name, losses) for label in levels.index])
    order = np.argsort(before)
    before, logs, labels = before[order], np.log(levels.to_numpy())[order], levels.index[order]
    if len(before) < 2 or not np.diff(before).all():
        raise InputError(f"{name}: needs one value for each of at least two periods")

    def prices(ago: Floats) -> Floats:
        # A value stands for the time around it, so the ends reach half a step further.
        reach = before[[0, -1]] + (before[[0, -1]] - before[[1, -2]]) / 2
        if ago[0] < reach[0] - 0.1 or ago[-1] > reach[1] + 0.1:
            raise InputError(
                f"{name}: runs from {labels[-1]} to {labels[0]}, but must cover every period "
                f"from origin {losses.origins[0]} to the valuation date; extend it"
            )
        ends = logs[[0, -1]] + (logs[[0, -1]] - logs[[1, -2]]) / 2
        level = np.interp(ago, [reach[0], *before, reach[1]], [ends[0], *logs, ends[1]])
        return np.asarray(np.exp(level[0] - level))

    return prices, f"by {name}"


def _months_before(label: str, name: str, losses: Triangle | Claims) -> float:
    """How long before the valuation date the middle of an index period lies."""
    period = parse_period(label)
    if isinstance(losses, Claims):
        today = parse_period(str(losses.valuation))
        assert today is not None
        valuation, dated = _middle(today), True
    else:
        dated = losses.start_month is not None
        valuation = (losses.start_month or 0) + losses.months_elapsed(losses.valuation_index)
        if not dated and period and period.kind == "number" and losses.origins[0].isdecimal():
            return valuation - (period.start - int(losses.origins[0]) + 0.5) * losses.origin_months
    if period is None or period.kind == "number" or not dated:
        raise InputError(
            f"{name}: period {label!r} cannot be placed among the origins of {losses.source}; "
            f"label it like {losses.origins[-1]}"
        )
    return valuation - _middle(period)


def _middle(period: Period) -> float:
    if period.kind == "date":
        return period.start + period.day / last_day(period.start).day
    return period.start + period.months / 2
