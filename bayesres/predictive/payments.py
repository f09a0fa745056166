"""Simulated future payments and their summaries, which every adjustment starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.findings import Finding
from bayesres.formats import notebook_html
from bayesres.losses.base import Losses
from bayesres.losses.triangle import Triangle
from bayesres.predictive.discount import Discount
from bayesres.predictive.exact import ExactMoments
from bayesres.predictive.monte_carlo import monte_carlo_error, tail_mean, tail_measures
from bayesres.predictive.spectral import Spectrum
from bayesres.predictive.summaries import QUANTILES, check_level, marked, split
from bayesres.predictive.track_record import TrackRecord


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Payments:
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
    holds_case_reserves
        Whether the ultimate is incurred, so that what is open at the last age is in the reserve.
    to_ultimate
        Whether the payments go on beyond the triangle's last age, so that no tail is missing.
    expected_tail
        The part of ``expected`` that falls after the last age.
    earned_scale
        By origin: the factor that has cut the payments down to those for earned exposure.
    expenses
        The claims-handling expenses that the payments include, as a share of the claims.
    systemic_index
        Draw x period: the index of systemic risk that the payments have been multiplied by.
    track_record
        How the model's intervals held on real run-off, if it has been back-tested.
    ceded
        Shaped as ``payments``, which stay gross: what a per-claim excess of loss recovers.
    ceded_limit
        The most that the excess of loss pays on one claim: infinite if it is unlimited.
    exact
        Closed-form moments. Where they exist they are reported in place of the draws' own.
    tail_index
        Moments of this order and above do not exist, and are reported as NaN.
    discount
        The rates and timing, once the payments are present values.
    gross
        The payments before reinsurance, when these are the ceded or the net part.
    findings
        Those of the plausibility review. ``warnings`` repeats all but the notes.
    """

    payments: xr.DataArray
    losses: Losses
    period_months: int
    expected: Floats | None = None
    incurred: xr.DataArray | None = None
    holds_case_reserves: bool = False
    to_ultimate: bool = False
    expected_tail: Floats | None = None
    earned_scale: Floats | None = None
    expenses: float = 0.0
    systemic_index: Floats | None = None
    track_record: TrackRecord | None = None
    ceded: xr.DataArray | None = None
    ceded_limit: float | None = None
    exact: ExactMoments | None = None
    tail_index: float = np.inf
    discount: Discount | None = None
    gross: xr.DataArray | None = None
    converged: bool = True
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()

    @classmethod
    def from_cells(
        cls, triangle: Triangle, increments: Floats, *, incurred: Floats | None = None, **more: Any
    ) -> Self:
        """Build from draw x cell arrays, the cells in the order of ``np.nonzero(triangle.future)``.

        ``incurred`` is cumulative. ``triangle`` may be a modelled or an extended view: the
        reserves then belong to the recorded triangle. ``more`` are further attributes of the class.
        """
        recorded = triangle.recorded or triangle
        rows = np.nonzero(triangle.future)[0]
        periods = triangle.calendar[triangle.future] - triangle.valuation_index
        shape = (len(increments), len(triangle.origins), int(periods.max(initial=1)))
        more.setdefault("to_ultimate", triangle.shape[1] > recorded.shape[1])
        if incurred is not None:
            incurred = incurred + np.nan_to_num(recorded.paid_to_date - triangle.paid_to_date)[rows]

        def by_period(cells: Floats, fill: float) -> xr.DataArray:
            values = np.full(shape, fill)
            values[:, rows, periods - 1] = cells
            coords = {"origin": list(triangle.origins), "period": np.arange(1, shape[2] + 1)}
            return xr.DataArray(values, dims=("draw", "origin", "period"), coords=coords)

        return cls(
            payments=by_period(increments, 0.0).rename("payments"),
            incurred=None if incurred is None else by_period(incurred, np.nan),
            losses=recorded,
            period_months=triangle.development_months,
            **more,
        )

    def by(self, dimension: str) -> xr.DataArray:
        """Draws of the reserve for each ``"origin"``, ``"period"`` or ``"status"``."""
        if dimension not in self._splits:
            self._splits[dimension] = split(self.payments, dimension)
        return self._splits[dimension].copy()

    @property
    def cells(self) -> Floats:
        """The payments as a plain draw x origin x period array."""
        values = self.payments.values
        return values if values.ndim == 3 else values.reshape(*values.shape[:3], -1).sum(axis=3)

    @cached_property
    def total(self) -> xr.DataArray:
        """Draws of all that is still to be paid."""
        return self.by("origin").sum("origin", skipna=False).rename("total")

    def mean(self) -> float:
        """The best estimate; NaN if the distribution has no mean."""
        return float(self._moments("origin")[0][-1])

    def origin_means(self) -> Floats:
        """The mean of each origin's reserve; NaN where it has none."""
        return self._moments("origin")[0][:-1]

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

    def spectral_risk(self, spectrum: str = "exponential", aversion: float | None = None) -> float:
        """A spectral risk measure of the total; NaN if the tail is too heavy for it.

        The spectra are exponential, proportional-hazard, dual-power and wang.
        """
        weighting = Spectrum.from_mapping({"spectrum": spectrum, "aversion": aversion})
        exists = self.tail_index > weighting.order
        return weighting.measure(self.total.values) if exists else np.nan

    def confidence_level(self, margin: float) -> float:
        """The probability that the best estimate plus this amount is enough."""
        self.require_moment(1, "a margin's confidence level")
        return float(np.mean(self.total.values <= self.mean() + margin))

    def summary(self, by: str = "origin", quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Mean, sd and quantiles by origin, period or status, with a total row.

        A fit that has not converged adds a column ``converged`` that says so.
        """
        mean, sd = self._moments(by)
        labels = [*self.by(by)[by].values.tolist(), "total"]
        table = pd.DataFrame({"mean": mean, "sd": sd}, index=pd.Index(labels, name=by))
        if by == "origin" and self.gross is None:
            paid = self.losses.paid_to_date
            table.insert(0, "paid", np.append(paid, paid.sum()))
        levels = [check_level(level) for level in quantiles]
        values = np.quantile(self._columns(by), levels, axis=0)
        for level, row in zip(levels, values, strict=True):
            table[f"{100 * level:g}%"] = row
        return self.marked(table)

    def risk_measures(self, levels: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """The total's mean, sd, VaR and TVaR, each with its Monte Carlo error."""
        chosen = np.array([check_level(level) for level in levels])

        def measures(draws: Floats) -> Floats:
            return np.append([draws.mean(), draws.std()], tail_measures(draws, chosen))

        names = [f"{name} {100 * level:g}%" for level in chosen for name in ("VaR", "TVaR")]
        values, errors = measures(self.total.values), monte_carlo_error(self.total.values, measures)
        values[:2] = self.mean(), self.sd()
        if self.tail_index <= 1:
            values[3::2] = np.nan
        errors = np.where(np.isnan(values), np.nan, errors)
        if self.exact:
            errors[:2] = 0.0
        index = pd.Index(["mean", "sd", *names], name="measure")
        return self.marked(pd.DataFrame({"value": values, "mc_error": errors}, index))

    def risk_split(self) -> pd.DataFrame:
        """The sd by origin, and its process, parameter and any systemic parts.

        The squares of the parts add up to that of the sd.
        """
        sd, draws, tiny = self._moments("origin")[1], self._columns("origin"), np.finfo(float).tiny
        own_sd, systemic = sd, {}
        if self.systemic_index is not None:
            own = (self.cells / self.systemic_index[:, None]).sum(axis=2)
            own = np.column_stack([own, own.sum(axis=1)])
            added = (draws - own).var(axis=0)
            share, draws = added / np.maximum(added + own.var(axis=0), tiny), own
            own_sd, systemic = sd * np.sqrt(1 - share), {"systemic_sd": sd * np.sqrt(share)}
        if self.exact is not None:
            process = self.exact.process_sd
        elif self.expected is not None:
            means = np.column_stack([self.expected, self.expected.sum(axis=1)])
            # The variances add up only in expectation; shares make them add up exactly.
            noise, spread = (draws - means).var(axis=0), means.var(axis=0)
            process = own_sd * np.sqrt(noise / np.maximum(noise + spread, tiny))
        else:
            process = np.full_like(sd, np.nan)
        parameter = np.sqrt(np.maximum(own_sd**2 - process**2, 0))
        index = pd.Index([*self.payments["origin"].values.tolist(), "total"], name="origin")
        columns = {"sd": sd, "process_sd": process, "parameter_sd": parameter, **systemic}
        return self.marked(pd.DataFrame(columns, index=index))

    def require_moment(self, order: float, purpose: str) -> None:
        """Refuse a calculation that needs a moment these reserves do not have."""
        if order and self.tail_index <= order:
            moment = {1.0: "mean", 2.0: "variance"}.get(order, f"moment of order {order:g}")
            raise InputError(
                f"{purpose} needs a finite {moment}, which the reserve lacks under this model; "
                "cap the amounts with --cap AMOUNT or reserves.capped(amount)"
            )

    def check_adjustable(self) -> None:
        """Called before any change to the payments, for a kind of reserves that allows none."""

    def check_nominal(self, action: str) -> None:
        """Refuse a step that makes no sense on present values, or after reinsurance."""
        self.check_adjustable()
        if self.discount is not None or self.gross is not None:
            done = "discounted" if self.discount else "reinsured"
            raise InputError(f"these reserves are already {done}; {action} before that")

    def warnings_without(self, opening: str) -> tuple[str, ...]:
        """The warnings, less any that begin with these words."""
        return tuple(text for text in self.warnings if not text.startswith(opening))

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """Flag a table of these reserves' figures if the fit has not converged."""
        return marked(table, self.converged)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Splits that only this model's simulation gives, such as by claim."""
        return {}

    def _repr_html_(self) -> str:
        return notebook_html(f"Reserves for {self.losses.source}", self.summary(), self.warnings)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:,.1f}".format)
        return "\n".join([table, *(f"Warning: {warning}" for warning in self.warnings)])

    @cached_property
    def _splits(self) -> dict[str, xr.DataArray]:
        return {}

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


#: An adjustment returns the kind of payments that it is given.
P = TypeVar("P", bound=Payments)
