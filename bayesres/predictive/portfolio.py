"""Several lines of business together."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.predictive.correlation import estimate_correlations, matrix_of
from bayesres.predictive.dependence import Copula, Dependence, stretched
from bayesres.predictive.one_year import OneYear
from bayesres.predictive.rates import Discount
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.summaries import QUANTILES

_INDEPENDENT = (
    "The lines are assumed to be independent, which understates the range and the margins: the "
    "errors of one insurer's lines are positively correlated. Give --correlation estimate, or "
    "your own figure."
)


@dataclass(frozen=True, eq=False)
class _Book:
    """The lines' losses as one set, whose origins are named by line and origin."""

    origins: tuple[str, ...]
    paid_to_date: Floats
    source: str
    valuation: str
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Portfolio(Reserves):
    """The reserves of several lines, added draw by draw. Build it with :func:`combine`.

    It has the summaries and margins of any reserves, and can also be split ``by="line"``.

    Attributes
    ----------
    lines
        Each line's own reserves, as they were given.
    correlations
        If the correlation was estimated: each pair's evidence, estimate and 90% interval.
    fits
        The lines that were given as fits.
    """

    lines: Mapping[str, Reserves]
    dependence: Dependence
    seed: int
    correlations: pd.DataFrame | None = None
    fits: Mapping[str, Any] = field(default_factory=dict)

    @property
    def valuation(self) -> str:
        """The valuation date."""
        return cast(_Book, self.losses).valuation

    def summary(self, by: str = "line", quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Mean, sd and quantiles by line, origin or period, with a total row."""
        return super().summary(by, quantiles)

    def ultimates(self) -> pd.DataFrame:
        """Each line's undiscounted ultimate, IBNR and loss ratio, and their totals."""
        rows = {name: line.ultimates().iloc[-1] for name, line in self.lines.items()}
        table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="line"))
        table = table.drop(columns="converged", errors="ignore").astype(float)
        if "expenses" in table:
            table["expenses"] = table["expenses"].fillna(0.0)
        table.loc["total"] = table.sum(skipna=False)
        table["loss_ratio"] = table["ultimate"] / table["exposure"].where(table["exposure"] > 0)
        return self.marked(table)

    def sensitivity(self) -> pd.DataFrame:
        """The total's sd and quantiles from independence to complete dependence."""
        used, names = self.dependence, self.dependence.names
        cases = {"independent": Dependence.of(names, "independent", None, None), "as used": used}
        if self.correlations is not None:
            for end in ("lower", "upper"):
                matrix = matrix_of(self.correlations[end], len(names))
                cases[f"{end} ends of the intervals"] = replace(used, correlation=matrix)
        cases["correlation 0.5"] = Dependence.of(names, "gaussian", 0.5, None)
        cases["comonotonic"] = Dependence.of(names, "comonotonic", None, None)
        rows = {}
        for label, dependence in cases.items():
            draws = [line.total.values for line in self.lines.values()]
            total = dependence.total(draws, np.random.default_rng([self.seed, 3]))
            sd = total.std(ddof=1) if self.tail_index > 2 else np.nan
            rows[label] = [sd, *np.quantile(total, [0.75, 0.995])]
        table = pd.DataFrame.from_dict(rows, "index", columns=["sd", "75%", "99.5%"])
        return self.marked(table.sort_values("99.5%").rename_axis("dependence"))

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

    def _moments(self, by: str) -> tuple[Floats, Floats]:
        """Each line keeps the moments that it reports alone, so that the means add up exactly."""
        mean, sd = super()._moments(by)
        if by in ("line", "origin"):
            part = slice(-1, None) if by == "line" else slice(-1)
            own = [np.array(line._moments("origin"))[:, part] for line in self.lines.values()]
            mean[:-1], sd[:-1] = np.hstack(own)
        mean[-1] = sum(line.mean() for line in self.lines.values())
        return mean, sd

    @cached_property
    def _one_year(self) -> OneYear:
        """Each year's losses get the copula afresh.

        Ranking the ultimates alone would leave one-year losses far less dependent than was asked
        for, because a year shows only part of each line's outcome.
        """
        views = {name: line.one_year() for name, line in self.lines.items()}
        years = max(len(view.best_estimates) for view in views.values())
        count = self.payments.sizes["draw"]
        losses = np.zeros((years, count, self.payments.sizes["origin"]))
        rng = np.random.default_rng([self.seed, 4])
        for year in range(years):
            own = [view.losses.values[:, :, year : year + 1].sum(axis=2) for view in views.values()]
            own = [loss[stretched(loss.sum(axis=1), count)] for loss in own]
            orders = self.dependence.orders([loss.sum(axis=1) for loss in own], rng)
            losses[year] = np.hstack([x[order] for x, order in zip(own, orders, strict=True)])
        coords = {**self.by("origin").coords, "year": np.arange(1, years + 1)}
        remaining = [view.best_estimates for view in views.values()]
        return OneYear(
            losses=xr.DataArray(np.moveaxis(losses, 0, 2), coords, ("draw", "origin", "year")),
            best_estimates=np.sum([np.pad(x, (0, years - len(x))) for x in remaining], axis=0),
            exact_sd=None,
            diagnostics={},
            warnings=by_line({name: view.warnings for name, view in views.items()}),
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
        Fits or reserves by name, from triangles or claims, in one currency and unit, at one
        valuation date and discounted alike.
    copula
        ``"independent"``, ``"comonotonic"``, ``"gaussian"`` or ``"student"``. By default it is
        Gaussian if a correlation is given, and otherwise independent.
    correlation
        The copula's: one number for every pair, a matrix in the order of ``lines``, a DataFrame
        labelled by their names, or ``"estimate"`` to take it from the lines' calendar residuals.
    df
        The Student copula's degrees of freedom; 4 by default.
    """
    if not isinstance(lines, Mapping):
        raise InputError("combine takes the lines by name, as in {'motor': fit, 'home': other}")
    dependence = Dependence.of(list(map(str, lines)), copula, correlation, df)
    reserves = {str(name): _reserves(name, x) for name, x in lines.items()}
    fits = {str(name): x for name, x in lines.items() if not isinstance(x, Reserves)}
    return replace(joined(reserves, dependence, seed), fits=fits)


def joined(given: Mapping[str, Reserves], dependence: Dependence, seed: int) -> Portfolio:
    """The portfolio of these reserves, which are in the order of the dependence's names."""
    parts = list(given.values())
    notes, correlations = check_dates({name: x.losses for name, x in given.items()}), None
    check_discounting({name: x.discount for name, x in given.items()})
    measures = {name: getattr(x.losses, "measure", "paid") for name, x in given.items()}
    if len(set(measures.values())) > 1:
        listed = ", ".join(f"{name} from {measure}" for name, measure in measures.items())
        raise InputError(
            f"the lines are on different bases ({listed}), and incurred alone gives only the IBNR; "
            "give paid amounts for every line"
        )
    if dependence.estimated:
        if any(isinstance(line, Portfolio) for line in parts):
            raise InputError("a correlation is estimated from single lines; combine all at once")
        correlations = estimate_correlations({name: x.losses for name, x in given.items()})
        matrix = matrix_of(correlations["estimate"], len(parts))
        dependence = replace(dependence, correlation=matrix)
    if dependence.copula == "independent":
        notes.append(_INDEPENDENT)

    count = max(line.payments.sizes["draw"] for line in parts)
    rows = [stretched(line.total.values, count) for line in parts]
    totals = [line.total.values[row] for line, row in zip(parts, rows, strict=True)]
    orders = dependence.orders(totals, np.random.default_rng([seed, 3]))
    months = math.lcm(*(line.period_months for line in parts))
    cells = [_regrained(line, months) for line in parts]
    periods = max(values.shape[2] for values in cells)
    starts = np.cumsum([0, *(values.shape[1] for values in cells)])
    payments = np.zeros((count, starts[-1], periods))
    for values, row, order, start in zip(cells, rows, orders, starts, strict=False):
        payments[:, start : start + values.shape[1], : values.shape[2]] = values[row[order]]
    pairs = [(name, x) for name, line in given.items() for x in line.payments["origin"].values]
    book = _Book(
        origins=tuple(f"{name} {origin}" for name, origin in pairs),
        paid_to_date=np.concatenate([line.losses.paid_to_date for line in parts]),
        source=", ".join(given),
        valuation=min(str(cast(Any, line.losses).valuation) for line in parts),
    )
    coords = {
        "origin": list(book.origins),
        "line": ("origin", [name for name, _ in pairs]),
        "period": np.arange(1, periods + 1),
    }
    dims = ("draw", "origin", "period")
    return Portfolio(
        payments=xr.DataArray(payments, coords, dims, name="payments"),
        losses=book,
        period_months=months,
        tail_index=min(line.tail_index for line in parts),
        discount=parts[0].discount,
        converged=all(line.converged for line in parts),
        warnings=(*notes, *by_line({k: x.warnings for k, x in given.items()})),
        lines=given,
        dependence=dependence,
        seed=seed,
        correlations=correlations,
    )


def _reserves(name: str, line: Any) -> Reserves:
    if isinstance(line, Reserves):
        return line
    if not callable(getattr(line, "reserves", None)):
        raise InputError(f"line {name} is a {type(line).__name__}; give a fit or its reserves")
    reserves: Reserves = line.reserves()
    return reserves


def _regrained(line: Reserves, months: int) -> Floats:
    if months == line.period_months:
        return line.cells
    starts = np.arange(0, line.payments.sizes["period"], months // line.period_months)
    return np.asarray(np.add.reduceat(line.cells, starts, axis=2))


def check_dates(lines: Mapping[str, Any]) -> list[str]:
    """Refuse different valuation dates. Origins without dates can only be warned of."""
    dates = {name: str(losses.valuation) for name, losses in lines.items()}
    listed = ", ".join(f"{name} at {date}" for name, date in dates.items())
    if len({date for date in dates.values() if re.fullmatch(r"\d{4}-\d\d-\d\d", date)}) > 1:
        raise InputError(
            f"the lines have different valuation dates ({listed}); value them all at one date "
            "with --valuation"
        )
    if len(set(dates.values())) < 2:
        return []
    return [f"Some origins have no dates, so the lines are taken as valued at one date ({listed})."]


def check_discounting(lines: Mapping[str, Discount | None]) -> None:
    """Refuse lines on different rates or timing."""
    if len(set(lines.values())) > 1:
        bases = "; ".join(f"{k}: {x or 'undiscounted'}" for k, x in lines.items())
        raise InputError(
            f"the lines are not discounted alike ({bases}); give all the same rates and timing, "
            "as with --discount"
        )


def by_line(warnings: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Each text once, after the names of the lines that it concerns."""
    texts = dict.fromkeys(text for each in warnings.values() for text in each)
    return tuple(
        f"{', '.join(name for name, each in warnings.items() if text in each)}: {text}"
        for text in texts
    )
