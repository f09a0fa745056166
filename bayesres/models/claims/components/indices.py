"""Calendar indices: of the speed of settlement, of prices, and of the strength of case reserves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats, Ints, distinct
from bayesres.losses.claim_dates import Dates, shift_months, year_of
from bayesres.modelling.priors import Priors
from bayesres.models.claims.components.quasi_likelihood import QuasiLikelihood
from bayesres.models.claims.data.history import History, Payments

#: Ages, in multiples of the mean time open, between which claims are compared with each other.
AGE_BANDS = np.array([0.06, 0.125, 0.25, 0.375, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5])
# Amounts count up to this quantile, so that one large claim cannot set a year's level.
_CAP_LEVEL = 0.97
# A claim's amounts are correlated, which about doubles the variance of a year's total.
_DESIGN_EFFECT = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class CalendarIndex:
    """A log index, zero at the valuation date: a random walk by year, and perhaps a linear trend.

    It is a Poisson quasi-likelihood regression with a free level for each stratum, so it compares
    like claims across time, and weights amounts by their size.

    Attributes
    ----------
    years, values
        Each observation's time from the valuation date, and its amount or its count of events.
    exposure
        For counts of events; None for amounts.
    trend
        The name of the trend, if there is one.
    """

    name: str
    history: History
    priors: Priors
    strata: Sequence[Any]
    years: Floats
    values: Floats
    exposure: Floats | None = None
    trend: str | None = None

    @cached_property
    def _year_ends(self) -> Ints:
        return np.arange(int(self.history.report.min() / self.history.per_year), 1)

    def _design(self, years: Floats) -> Floats:
        steps = np.clip(years[:, None] - self._year_ends, -1, 0)
        return np.column_stack([years, steps]) if self.trend else steps

    @cached_property
    def _cells(self) -> tuple[Ints, Ints, Floats]:
        """Each observation's cell, which is a stratum in a quarter; its stratum; its design."""
        example, cell = distinct(*self.strata, np.ceil(4 * self.years - 0.02))
        design = self._design(np.bincount(cell, self.years) / np.bincount(cell))
        return cell, distinct(*(x[example] for x in self.strata))[1], design

    def _equations(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        cell, stratum, design = self._cells
        index, values = np.exp(design @ coefficients), self.values
        if self.exposure is None:
            values = values / index[cell]
            values = np.minimum(values / np.quantile(values, _CAP_LEVEL), 1)
        volume = np.bincount(cell, self.exposure) * (1.0 if self.exposure is None else index)
        observed, share = np.bincount(cell, values), volume / np.bincount(stratum, volume)[stratum]
        expected = share * np.bincount(stratum, observed)[stratum]
        means = np.column_stack([np.bincount(stratum, share * x) for x in design.T])
        centred, uncapped, dispersion = design - means[stratum], 1.0, 1.0
        information = centred.T * expected @ centred
        if self.exposure is None:
            uncapped = values[values < 1].sum() / values.sum()
            variance = np.sum((values - (expected / volume)[cell]) ** 2)
            variance /= max(len(values) - len(means), 1)
            dispersion = _DESIGN_EFFECT * max(variance / values.mean(), 0.01)
        return centred.T @ (observed - expected), uncapped * information, dispersion * information

    @cached_property
    def fit(self) -> QuasiLikelihood:
        """The trend and the steps."""
        labels = [f"year to {year_of(self.history.claims.valuation) + x}" for x in self._year_ends]
        terms: dict[str, list[str] | None] = {self.trend: None} if self.trend else {}
        terms[f"{self.name}_steps"] = labels
        return QuasiLikelihood(self.name, self.priors, terms, self._equations)

    def at(self, years: Floats) -> Floats:
        """The log index at its posterior mode, at times up to the valuation date."""
        knots = np.append(self._year_ends[0] - 1.0, self._year_ends)
        return np.asarray(np.interp(years, knots, self._design(knots) @ self.fit.mode))

    def by_year(self, draws: Draws) -> pd.DataFrame:
        """Draws of the index at each anniversary of the valuation date."""
        values = np.exp(
            self._design(self._year_ends.astype(float)) @ self.fit.coefficients(draws).T
        )
        years = self._year_ends + year_of(self.history.claims.valuation)
        return pd.DataFrame(values.T, columns=years)

    def level_error(self, draws: Draws) -> Floats:
        """By draw: the log of what the amounts restated at the mode should be multiplied by."""
        cell, _, design = self._cells
        centre = np.bincount(cell, self.values) @ design / self.values.sum()
        return np.asarray((self.fit.mode - self.fit.coefficients(draws)) @ centre)


def speed_index(history: History, priors: Priors) -> CalendarIndex:
    """The rate of closure, among claims of the same operational age in the same season."""
    # Calendar quarters, since some files date every closure at a quarter's or a year's end.
    quarters = range(int(-4 * history.report.min() / history.per_year) + 3)
    bounds = history.tick(
        np.array([shift_months(history.claims.valuation, -3 * x) for x in quarters])
    )
    ends = history.report + history.age
    first, last = (np.searchsorted(-bounds, -x, "right") - 1 for x in (history.report + 1, ends))
    counts = np.maximum(first - last + 1, 0) * (history.age > 0)
    claim = np.repeat(np.arange(len(counts)), counts)
    back = first[claim] - np.arange(len(claim)) + (counts.cumsum() - counts)[claim]
    start = np.maximum(bounds[back + 1], history.report[claim])
    exposure = np.minimum(bounds[back], ends[claim]) - start
    timed = history
    # Ages depend on the index, which depends on them only weakly.
    for _ in range(3):
        ages = timed.tick(history.date(start)) - timed.report[claim]
        index = CalendarIndex(
            name="speed",
            history=history,
            priors=priors,
            strata=[np.searchsorted(AGE_BANDS * timed.mean_time_open, ages), back % 4],
            years=-(back + 0.5) / 4,
            values=((back == last[claim]) & ~history.claims.is_open[claim]) * 1.0,
            exposure=exposure * 1.0,
        )
        timed = OperationalHistory(history.claims, history.grid, history.horizon, index)
    return index


def price_index(history: History, paid: Payments, priors: Priors) -> CalendarIndex:
    """The size of payments of the same type, number and age, the final ones apart."""
    claim, age, amount, kind = paid.where(paid.amount > 0)
    return CalendarIndex(
        name="price",
        history=history,
        priors=priors,
        strata=[
            kind,
            np.searchsorted(AGE_BANDS * history.mean_time_open, age),
            np.minimum(np.arange(len(claim)) - np.searchsorted(claim, claim), 4),
            (age == history.age[claim]) & ~history.claims.is_open[claim],
        ],
        years=history.calendar_years(history.report[claim] + age),
        values=amount,
        trend="severity_trend",
    )


def future_prices(
    index: CalendarIndex, draws: Draws, years: Floats, reversion: float, rng: np.random.Generator
) -> Floats:
    """Draw x time: log prices, with a trend that reverts to its prior's median, and new steps."""
    trend, usual = draws["severity_trend"][:, None], index.priors["severity_trend"].typical()
    lasting = -np.expm1(-reversion * years) / reversion if reversion else years
    ends = np.arange(np.ceil(years.max()))[:, None]
    steps = index.priors["price_steps"].draw(rng, (len(trend), len(ends)))
    return np.asarray(
        usual * years + (trend - usual) * lasting + steps @ np.clip(years - ends, 0, 1)
    )


@dataclass(frozen=True, eq=False)
class OperationalHistory(History):
    """Claims on a clock that runs at the speed of settlement, which is 1 from the valuation on."""

    speed: CalendarIndex

    @cached_property
    def _clock(self) -> tuple[Ints, Floats]:
        ticks = np.arange(self.speed.history.accident.min() - 1, 1)
        elapsed = np.exp(self.speed.at(ticks / self.per_year)).cumsum()
        return ticks, elapsed - elapsed[-1]

    def tick(self, dates: Dates) -> Ints:
        ticks = super().tick(dates)
        return np.where(ticks < 0, np.interp(ticks, *self._clock).round().astype(np.int64), ticks)

    def calendar_years(self, ticks: Ints) -> Floats:
        return np.asarray(np.interp(ticks, *self._clock[::-1]) / self.per_year)

    @cached_property
    def accident(self) -> Ints:
        """The reporting delay does not follow this clock."""
        calendar = self.speed.history
        return self.report - (calendar.report - calendar.accident)
