"""The predictive distribution of what is still to be paid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.base import Losses
from bayesres.losses.triangle import Triangle
from bayesres.predictive.monte_carlo import monte_carlo_error, tail_mean

if TYPE_CHECKING:
    from bayesres.predictive.margins import RiskMargin

QUANTILES = (0.025, 0.5, 0.75, 0.975, 0.995)


@dataclass(frozen=True, eq=False)
class ExactMoments:
    """Closed-form moments: one entry for each origin, and then one for the total.

    Attributes
    ----------
    emerging
        Period x entry: the variance of the change in the estimated ultimate during that period.
    weighted
        Gives these moments for payments multiplied by an origin x period array.
    """

    mean: Floats
    sd: Floats
    process_sd: Floats
    emerging: Floats | None = None
    weighted: "Callable[[Floats], ExactMoments] | None" = None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Reserves:
    """Simulated future payments, with parameter and process uncertainty in every draw.

    Attributes
    ----------
    payments
        Draw x origin x period (x status, for claims). Period 1 follows the valuation date.
    period_months
        The length of one future period.
    expected
        Draw x origin: the reserve's mean given that draw's parameters, where the model knows it.
    incurred
        Draw x origin x period: future cumulative incurred, from models that forecast it.
    ceded
        Shaped as ``payments``, which stay gross: what a per-claim excess of loss recovers.
    ceded_limit
        The most that the excess of loss pays on one claim: infinite if it is unlimited.
    exact
        Closed-form moments. Where they exist they are reported in place of the draws' own.
    tail_index
        Moments of this order and above do not exist, and are reported as NaN.
    """

    payments: xr.DataArray
    losses: Losses
    period_months: int
    expected: Floats | None = None
    incurred: xr.DataArray | None = None
    ceded: xr.DataArray | None = None
    ceded_limit: float | None = None
    exact: ExactMoments | None = None
    tail_index: float = np.inf
    converged: bool = True
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_cells(
        cls, triangle: Triangle, increments: Floats, *, incurred: Floats | None = None, **more: Any
    ) -> "Reserves":
        """Build from draw x cell arrays, the cells in the order of ``np.nonzero(triangle.future)``.

        ``incurred`` is cumulative. ``more`` are further attributes of the class.
        """
        rows = np.nonzero(triangle.future)[0]
        periods = triangle.calendar[triangle.future] - triangle.valuation_index
        shape = (len(increments), len(triangle.origins), int(periods.max(initial=1)))

        def by_period(cells: Floats, fill: float) -> xr.DataArray:
            values = np.full(shape, fill)
            values[:, rows, periods - 1] = cells
            coords = {"origin": list(triangle.origins), "period": np.arange(1, shape[2] + 1)}
            return xr.DataArray(values, dims=("draw", "origin", "period"), coords=coords)

        return cls(
            payments=by_period(increments, 0.0).rename("payments"),
            incurred=None if incurred is None else by_period(incurred, np.nan),
            losses=triangle,
            period_months=triangle.development_months,
            **more,
        )

    def by(self, dimension: str) -> xr.DataArray:
        """Draws of the reserve for each ``"origin"``, ``"period"`` or ``"status"``."""
        others = [name for name in self.payments.dims if name not in ("draw", dimension)]
        if dimension == "draw" or dimension not in self.payments.dims:
            known = ", ".join(map(str, self.payments.dims[1:]))
            raise InputError(f"reserves cannot be split by {dimension!r}; choose from {known}")
        return self.payments.sum(others, skipna=False)

    @cached_property
    def total(self) -> xr.DataArray:
        """Draws of all that is still to be paid."""
        return self.by("origin").sum("origin", skipna=False).rename("total")

    def mean(self) -> float:
        """The best estimate; NaN if the distribution has no mean."""
        return float(self._moments("origin")[0][-1])

    def sd(self) -> float:
        """The standard deviation; NaN if the distribution has no variance."""
        return float(self._moments("origin")[1][-1])

    def quantile(self, level: float) -> float:
        """The amount that the total stays under with that probability."""
        return float(np.quantile(self.total.values, check_level(level)))

    def value_at_risk(self, level: float) -> float:
        """VaR of the total: its quantile at that level."""
        return self.quantile(level)

    def tail_value_at_risk(self, level: float) -> float:
        """TVaR of the total: its mean beyond the quantile; NaN if there is no mean."""
        return tail_mean(self.total.values, check_level(level)) if self.tail_index > 1 else np.nan

    def summary(self, by: str = "origin", quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Mean, sd and quantiles by origin, period or status, with a total row.

        A fit that has not converged adds a column ``converged`` that says so.
        """
        mean, sd = self._moments(by)
        labels = [*self.payments[by].values.tolist(), "total"]
        table = pd.DataFrame({"mean": mean, "sd": sd}, index=pd.Index(labels, name=by))
        if by == "origin":
            paid = self.losses.paid_to_date
            table.insert(0, "paid", np.append(paid, paid.sum()))
        levels = [check_level(level) for level in quantiles]
        values = np.quantile(self._columns(by), levels, axis=0)
        for level, row in zip(levels, values, strict=True):
            table[f"{100 * level:g}%"] = row
        return self.marked(table)

    def risk_measures(self, levels: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """The total's mean, sd, VaR and TVaR, each with its Monte Carlo error."""
        draws = self.total.values
        measures = {"mean": (self.mean(), np.mean), "sd": (self.sd(), np.std)}
        rows = {
            name: (value, 0.0 if self.exact else monte_carlo_error(draws, statistic))
            for name, (value, statistic) in measures.items()
        }
        for level in levels:
            rows[f"VaR {100 * level:g}%"] = (
                self.quantile(level),
                monte_carlo_error(draws, partial(np.quantile, q=level)),
            )
            rows[f"TVaR {100 * level:g}%"] = (
                self.tail_value_at_risk(level),
                monte_carlo_error(draws, partial(tail_mean, level=level)),
            )
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "mc_error"])
        table["mc_error"] = table["mc_error"].where(table["value"].notna())
        return self.marked(table.rename_axis("measure"))

    def risk_split(self) -> pd.DataFrame:
        """The sd by origin, and its process and parameter parts, whose squares add up to it."""
        sd = self._moments("origin")[1]
        if self.exact is not None:
            process = self.exact.process_sd
        elif self.expected is not None:
            means = np.column_stack([self.expected, self.expected.sum(axis=1)])
            # The two variances add up only in expectation; shares make them add up exactly.
            noise, spread = (self._columns("origin") - means).var(axis=0), means.var(axis=0)
            process = sd * np.sqrt(noise / np.maximum(noise + spread, np.finfo(float).tiny))
        else:
            process = np.full_like(sd, np.nan)
        parameter = np.sqrt(np.maximum(sd**2 - process**2, 0))
        index = pd.Index([*self.payments["origin"].values.tolist(), "total"], name="origin")
        columns = {"sd": sd, "process_sd": process, "parameter_sd": parameter}
        return self.marked(pd.DataFrame(columns, index=index))

    def risk_margin(self, name: str = "apra", **parameters: Any) -> "RiskMargin":
        """A risk margin by name, with its workings."""
        from bayesres.predictive.margins import risk_margin

        return risk_margin(self, name, **parameters)

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """Flag a table of these reserves' figures if the fit has not converged."""
        return table if self.converged else table.assign(converged=False)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:,.1f}".format)
        return "\n".join([table, *(f"Warning: {warning}" for warning in self.warnings)])

    def _columns(self, by: str) -> Floats:
        return np.column_stack([self.by(by).values, self.total.values])

    def _moments(self, by: str) -> tuple[Floats, Floats]:
        columns = self._columns(by)
        mean, sd = columns.mean(axis=0), columns.std(axis=0, ddof=1)
        if self.exact is not None:
            known = slice(None) if by == "origin" else slice(-1, None)
            mean[known], sd[known] = self.exact.mean[known], self.exact.sd[known]
        random = sd > 0  # An origin with nothing left to pay has moments whatever the tail.
        return (
            np.where(random & (self.tail_index <= 1), np.nan, mean),
            np.where(random & (self.tail_index <= 2), np.nan, sd),
        )


def check_level(level: float) -> float:
    """Refuse a probability level outside (0, 1)."""
    if not 0 < level < 1:
        raise InputError(f"level {level} is not between 0 and 1; write 99.5% as 0.995")
    return level
