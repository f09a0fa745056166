"""Several lines of business together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Floats, Ints
from bayesres.errors import InputError
from bayesres.predictive.dependence import Copula, Dependence
from bayesres.predictive.one_year import OneYear
from bayesres.predictive.reserves import QUANTILES, Reserves


@dataclass(frozen=True, eq=False)
class _Book:
    """The lines' losses as one set, whose origins are named by line and origin."""

    origins: tuple[str, ...]
    paid_to_date: Floats
    source: str
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Portfolio(Reserves):
    """The reserves of several lines, added draw by draw. Build it with :func:`combine`.

    It has the summaries and margins of any reserves, and can also be split ``by="line"``.

    Attributes
    ----------
    lines
        Each line's own reserves, as they were given.
    """

    lines: Mapping[str, Reserves]
    dependence: Dependence
    seed: int

    def summary(self, by: str = "line", quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Mean, sd and quantiles by line, origin or period, with a total row."""
        table = super().summary(by, quantiles)
        if by == "line":  # One line's heavy tail does not take the others' moments away.
            draws, index = self.by("line"), np.array([x.tail_index for x in self.lines.values()])
            means, sds = draws.mean("draw").values, draws.std("draw", ddof=1).values
            table.iloc[:-1, :2] = np.where(index > [[1], [2]], [means, sds], np.nan).T
        return table

    def diversification(self, name: str = "apra", **parameters: Any) -> pd.DataFrame:
        """Each line's margin alone, its share of the joint margin, and the benefit between them."""
        joint = self.risk_margin(name, **parameters)
        alone = [line.risk_margin(name, **parameters).amount for line in self.lines.values()]
        table = joint.allocate("line")[["margin"]].rename(columns={"margin": "allocated"})
        table.insert(0, "standalone", [*alone, sum(alone)])
        return self.marked(table.assign(benefit=table["standalone"] - table["allocated"]))

    def check_adjustable(self) -> None:
        """Refuse any adjustment, after which the lines would no longer add up to the total."""
        raise InputError(
            "tails, caps, inflation, discounting and reinsurance belong to each line; apply them "
            "before combining"
        )

    @cached_property
    def _one_year(self) -> OneYear:
        """Each year's losses get the copula afresh.

        Ranking the ultimates alone would leave one-year losses far less dependent than was asked
        for, because a year shows only part of each line's outcome.
        """
        views = {name: line.one_year() for name, line in self.lines.items()}
        years = max(len(view.best_estimates) for view in views.values())
        count = self.payments.sizes["draw"]
        parts = []
        for view in views.values():
            losses = view.losses.values
            parts.append(np.zeros((count, losses.shape[1], years)))
            for year, loss in enumerate(np.moveaxis(losses, 2, 0)):
                parts[-1][:, :, year] = loss[_stretched(loss.sum(axis=1), count)]
        rng = np.random.default_rng([self.seed, 4])
        for year in range(years):
            orders = self.dependence.orders([x[:, :, year].sum(axis=1) for x in parts], rng)
            for part, order in zip(parts, orders, strict=True):
                part[:, :, year] = part[order, :, year]
        coords = {**self.by("origin").coords, "year": np.arange(1, years + 1)}
        remaining = [view.best_estimates for view in views.values()]
        return OneYear(
            losses=xr.DataArray(np.concatenate(parts, axis=1), coords, ("draw", "origin", "year")),
            best_estimates=np.sum([np.pad(x, (0, years - len(x))) for x in remaining], axis=0),
            exact_sd=None,
            diagnostics={},
            warnings=_by_line({name: view.warnings for name, view in views.items()}),
            converged=self.converged,
        )


def combine(
    lines: Mapping[str, Any],
    copula: Copula | None = None,
    *,
    correlation: Any = None,
    df: float | None = None,
    seed: int = 0,
) -> Portfolio:
    """Add several lines' reserves under a stated dependence, by reordering whole draws.

    Each line keeps its own distribution, and each of its paths stays in one piece.

    Parameters
    ----------
    lines
        Fits or reserves by name, from triangles or claims, in one currency and unit.
    copula
        ``"independent"``, ``"comonotonic"``, ``"gaussian"`` or ``"student"``. By default it is
        Gaussian if a correlation is given, and otherwise independent.
    correlation
        The copula's: one number for every pair, a matrix in the order of ``lines``, or a
        DataFrame labelled by their names.
    df
        The Student copula's degrees of freedom; 4 by default.
    """
    if not isinstance(lines, Mapping):
        raise InputError("combine takes the lines by name, as in {'motor': fit, 'home': other}")
    dependence = Dependence.of(list(map(str, lines)), copula, correlation, df)
    return joined({str(name): _reserves(name, x) for name, x in lines.items()}, dependence, seed)


def joined(given: Mapping[str, Reserves], dependence: Dependence, seed: int) -> Portfolio:
    """The portfolio of these reserves, which are in the order of the dependence's names."""
    parts = list(given.values())
    if len({line.discount for line in parts}) > 1:
        raise InputError("the lines are not discounted alike; give all the same rates and timing")

    count = max(line.payments.sizes["draw"] for line in parts)
    rows = [_stretched(line.total.values, count) for line in parts]
    totals = [line.total.values[row] for line, row in zip(parts, rows, strict=True)]
    orders = dependence.orders(totals, np.random.default_rng([seed, 3]))
    months = math.lcm(*(line.period_months for line in parts))
    cells = [_regrained(line, months) for line in parts]
    periods = max(values.shape[2] for values in cells)
    blocks = [
        np.pad(values[row[order]], ((0, 0), (0, 0), (0, periods - values.shape[2])))
        for values, row, order in zip(cells, rows, orders, strict=True)
    ]
    pairs = [(name, x) for name, line in given.items() for x in line.payments["origin"].values]
    book = _Book(
        origins=tuple(f"{name} {origin}" for name, origin in pairs),
        paid_to_date=np.concatenate([line.losses.paid_to_date for line in parts]),
        source=", ".join(given),
    )
    coords = {
        "origin": list(book.origins),
        "line": ("origin", [name for name, _ in pairs]),
        "period": np.arange(1, periods + 1),
    }
    dims = ("draw", "origin", "period")
    return Portfolio(
        payments=xr.DataArray(np.concatenate(blocks, axis=1), coords, dims, name="payments"),
        losses=book,
        period_months=months,
        tail_index=min(line.tail_index for line in parts),
        discount=parts[0].discount,
        converged=all(line.converged for line in parts),
        warnings=(*_mismatches(given), *_by_line({k: x.warnings for k, x in given.items()})),
        lines=given,
        dependence=dependence,
        seed=seed,
    )


def _reserves(name: str, line: Any) -> Reserves:
    if isinstance(line, Reserves):
        return line
    if not callable(getattr(line, "reserves", None)):
        raise InputError(f"line {name} is a {type(line).__name__}; give a fit or its reserves")
    reserves: Reserves = line.reserves()
    return reserves


def _stretched(totals: Floats, count: int) -> Ints:
    """Positions that repeat a line's draws evenly over their ranks until there are that many."""
    ranks = (2 * np.arange(count) + 1) * len(totals) // (2 * count)
    return np.sort(np.argsort(totals)[ranks])


def _regrained(line: Reserves, months: int) -> Floats:
    starts = np.arange(0, line.payments.sizes["period"], months // line.period_months)
    return np.asarray(np.add.reduceat(line.cells, starts, axis=2))


def _mismatches(lines: Mapping[str, Reserves]) -> list[str]:
    dates = {name: str(getattr(line.losses, "valuation", "")) for name, line in lines.items()}
    if len(set(dates.values()) - {""}) < 2:
        return []
    listed = ", ".join(f"{name} at {date}" for name, date in dates.items())
    return [f"The lines are valued at different dates ({listed}), but are added as if at one."]


def _by_line(warnings: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    return tuple(f"{name}: {text}" for name, texts in warnings.items() for text in texts)
