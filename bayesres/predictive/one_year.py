"""The one-year view: how far the estimate of the ultimate can move in each future year."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.predictive.monte_carlo import monte_carlo_error
from bayesres.predictive.payments import Payments
from bayesres.predictive.revaluation import Revaluation, revalue
from bayesres.predictive.summaries import QUANTILES, check_level, marked

#: The regression is called unreliable when it may put an sd out by more than this share.
TOLERANCE = 0.05
_FEWEST_PATHS = 200


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class OneYear:
    """Each year's payments plus the reserve re-estimated at its end, less the reserve before it.

    A positive amount is a loss. Discounted reserves give present values at the valuation date.

    Attributes
    ----------
    losses
        Draw x origin x year. Year 1 is the next twelve months.
    best_estimates
        The expected reserve as each year opens.
    exact_sd
        Year x (origins, total), where the model has a formula.
    diagnostics
        Shares by which the regression may put the sd out: ``overfit`` and ``overfit_later``
        overstate the first year's and the sum over years, and ``underfit`` understates.
    """

    losses: xr.DataArray
    best_estimates: Floats
    exact_sd: Floats | None
    diagnostics: dict[str, float]
    warnings: tuple[str, ...]
    converged: bool

    @property
    def method(self) -> str:
        """Where the standard deviations come from."""
        return "regression" if self.exact_sd is None else "formula"

    @property
    def reliable(self) -> bool:
        """Whether there is no reason to doubt the re-estimation."""
        return not self.warnings

    @property
    def total(self) -> xr.DataArray:
        """Draws of next year's loss over all origins."""
        return self.losses.isel(year=0, drop=True).sum("origin")

    def sd(self) -> float:
        """The standard deviation of next year's loss."""
        return float(self._sd()[0, -1])

    def quantile(self, level: float = 0.995) -> float:
        """A quantile of next year's loss; at 99.5% it is the capital for reserve risk."""
        return float(np.quantile(self.total.values, check_level(level)))

    def summary(self, quantiles: Sequence[float] = (0.75, 0.995)) -> pd.DataFrame:
        """By future year: the opening best estimate, and the loss's sd and quantiles."""
        totals = self.losses.sum("origin").values
        columns = {
            "best_estimate": self.best_estimates,
            "sd": self._sd()[:, -1],
            "sd_mc_error": self.mc_error(lambda x: x.std(axis=0)) * (self.exact_sd is None),
        }
        for level in quantiles:
            columns[f"{100 * level:g}%"] = np.quantile(totals, check_level(level), axis=0)
        return marked(pd.DataFrame(columns, self.losses.indexes["year"]), self.converged)

    def mc_error(self, statistic: Callable[[Floats], Any]) -> Any:
        """The Monte Carlo error of a statistic of the draw x year total losses.

        Other draws would give other slopes in the regression too, and so larger or smaller losses.
        """
        totals = self.losses.sum("origin").values
        whole = _slopes(totals)

        def refitted(part: Floats) -> Any:
            if self.exact_sd is None:
                return statistic(part * (1 + _slopes(part) - whole))
            sd = part.std(axis=0)
            return statistic(part * self.exact_sd[:, -1] / np.where(sd > 0, sd, 1))

        return monte_carlo_error(totals, refitted)

    def by_origin(self) -> pd.DataFrame:
        """The sd of next year's loss for each origin, and in total."""
        index = pd.Index([*self.losses["origin"].values.tolist(), "total"], name="origin")
        return marked(pd.DataFrame({"sd": self._sd()[0]}, index), self.converged)

    def to_mapping(self) -> dict[str, Any]:
        """The view as plain data."""
        return {
            "sd": self.sd(),
            "quantiles": {f"{level:g}": self.quantile(level) for level in QUANTILES},
            "method": self.method,
            "reliable": self.reliable,
            "diagnostics": self.diagnostics,
            "by_year": self.summary().reset_index().to_dict("records"),
            "by_origin": self.by_origin().iloc[:-1].reset_index().to_dict("records"),
        }

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:,.1f}".format)
        return "\n".join([table, *(f"Warning: {warning}" for warning in self.warnings)])

    def _sd(self) -> Floats:
        if self.exact_sd is not None:
            return self.exact_sd
        values = self.losses.values
        columns = np.concatenate([values, values.sum(axis=1, keepdims=True)], axis=1)
        return np.asarray(columns.std(axis=0, ddof=1).T)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Revalued(Payments):
    """Payments that keep their one-year view once it is worked out."""

    def one_year(self) -> OneYear:
        """The distribution of next year's change in the estimated ultimate, and of later years'."""
        return self._one_year

    @cached_property
    def _one_year(self) -> OneYear:
        return one_year(self)


def one_year(reserves: Payments) -> OneYear:
    """The one-year view of any model's reserves."""
    reserves.require_moment(2, "the one-year view")
    if 12 % reserves.period_months:
        raise InputError(
            f"{reserves.losses.source}: periods of {reserves.period_months} months do not fit "
            "into a year, so there is no one-year view; use a finer grain"
        )
    if reserves.payments.sizes["draw"] < _FEWEST_PATHS:
        raise InputError(f"the one-year view needs at least {_FEWEST_PATHS} draws; simulate more")
    starts = np.arange(0, reserves.payments.sizes["period"], 12 // reserves.period_months)
    payments = np.add.reduceat(reserves.cells, starts, axis=2)
    found = revalue(payments, _observations(reserves, starts))
    losses, exact_sd, diagnostics, notes = found.losses, None, {}, []
    if reserves.exact is not None and reserves.exact.emerging is not None:
        exact_sd = np.sqrt(np.add.reduceat(reserves.exact.emerging, starts))
        # The draws give the shape, and the formula the size.
        simulated = losses.sum(axis=1).std(axis=0, ddof=1)
        losses *= exact_sd[:, -1] / np.where(simulated > 0, simulated, 1)
    else:
        diagnostics = _diagnose(found)
        notes = _warnings(diagnostics, found)
    if "status" in reserves.payments.dims:
        notes.append(
            "The one-year view learns from next year's payments by origin and status, not from "
            "which claims are reported or closed, so it understates how soon the risk emerges."
        )
    coords = reserves.by("origin").coords
    labelled = xr.DataArray(losses, dims=("draw", "origin", "year"), coords=coords, name="loss")
    remaining = payments.sum(axis=1).mean(axis=0)[::-1].cumsum()[::-1]
    return OneYear(
        losses=labelled.assign_coords(year=np.arange(1, len(starts) + 1)),
        best_estimates=np.append(reserves.mean(), remaining[1:]),
        exact_sd=exact_sd,
        diagnostics=diagnostics,
        warnings=tuple(notes),
        converged=reserves.converged,
    )


def development_within(reserves: Revalued, periods: int) -> Floats:
    """Draw x origin: the loss over the next few periods, as the one-year view gives it for a year.

    It is their payments plus the reserve re-estimated at their end, less the reserve today.
    """
    if periods * reserves.period_months == 12:
        return np.asarray(reserves.one_year().losses.values[:, :, 0])
    reserves.require_moment(2, "the distribution of development")
    starts = np.array([0, periods][: 1 + (periods < reserves.payments.sizes["period"])])
    payments = np.add.reduceat(reserves.cells, starts, axis=2)
    losses = revalue(payments, _observations(reserves, starts)).losses[:, :, 0]
    if reserves.exact is not None and reserves.exact.emerging is not None:
        exact_sd = np.sqrt(reserves.exact.emerging[:periods, -1].sum())
        losses *= exact_sd / (losses.sum(axis=1).std(ddof=1) or 1)
    return losses


def _slopes(losses: Floats) -> Floats:
    """The regression of all later years' losses on each year's."""
    centred = losses - losses.mean(axis=0)
    later = centred.sum(axis=1, keepdims=True) - centred.cumsum(axis=1)
    squares = (centred**2).sum(axis=0)
    squares[squares <= 1e-12 * squares.sum()] = np.inf  # A year with no loss has no slope.
    return np.asarray((centred * later).sum(axis=0) / squares)


def _observations(reserves: Payments, starts: Any) -> list[Floats]:
    """What each year shows: gross payments, by status if known, incurred and any systemic index."""
    gross = (reserves.payments if reserves.gross is None else reserves.gross).values
    yearly = np.add.reduceat(gross, starts, axis=2)
    observed = list(np.moveaxis(yearly.reshape(*yearly.shape[:3], -1), 3, 0))
    if reserves.incurred is not None:
        incurred = reserves.incurred.values
        latest = np.zeros(yearly.shape[:3])
        for period in range(incurred.shape[2]):
            # An amount that only some paths have would give away which model drew them.
            known = np.isfinite(incurred[:, :, period]).all(axis=0)
            latest[:, known, (starts <= period).sum() - 1] = incurred[:, known, period]
        observed.append(latest)
    if reserves.systemic_index is not None:
        observed.append(index := np.zeros(yearly.shape[:3]))
        ends = np.append(starts[1:], gross.shape[2]) - 1
        index[:, -1] = reserves.systemic_index[:, ends]
    return observed


def _diagnose(found: Revaluation) -> dict[str, float]:
    variance = found.losses.sum(axis=1).var(axis=0)
    sd, clean = np.sqrt(variance), np.sqrt(np.maximum(variance - found.noise, 0))
    return {
        "overfit": float((sd[0] - clean[0]) / (sd[0] or 1)),
        "overfit_later": float((sd - clean).sum() / (sd.sum() or 1)),
        "underfit": float((np.sqrt(variance[0] + found.missed) - sd[0]) / (sd[0] or 1)),
    }


def _warnings(diagnostics: dict[str, float], found: Revaluation) -> list[str]:
    first = found.losses[:, :, 0].sum(axis=1)
    more = "simulate more draws, or cap the amounts"
    shares = {
        f"of its sd comes from overfitting the regression; {more}": max(
            diagnostics["overfit"], diagnostics["overfit_later"]
        ),
        "would be added to its sd by a richer regression; take it as a lower bound": (
            diagnostics["underfit"]
        ),
        f"is the Monte Carlo error of its sd, which a few extreme draws drive; {more}": (
            monte_carlo_error(first, np.std) / (first.std() or 1)
        ),
    }
    return [
        f"The one-year view is unreliable: {share:.0%} {reason}."
        for reason, share in shares.items()
        if share > TOLERANCE
    ]
