"""Changing conditions for a simulated portfolio: settlement speed, inflation, case reserving."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Floats, Ints
from bayesres.losses.claims import Claims
from bayesres.options import NonNegative, Options, Positive
from bayesres.simulation.portfolio import YEAR, Portfolio, Share


@dataclass(frozen=True, eq=False)
class EstimatedPortfolio(Portfolio):
    """A portfolio with each claim's case reserve after every change."""

    estimates: pd.DataFrame

    def known(self, **options: Any) -> Claims:
        """The claims as known at the valuation date; ``estimates=None`` leaves those out."""
        return super().known(**{"estimates": self.estimates, **options})


@dataclass(frozen=True, kw_only=True)
class _Conditions(Options):
    start: float = -4.0
    duration: Positive = 3.0
    speed: Positive = 1.0
    inflation: float = 0.03
    inflation_shock: float = 0.0
    calendar_sd: NonNegative = 0.0
    adequacy: Positive = 0.9
    strengthening: Positive = 1.0
    information: Share = 0.5
    reviews: NonNegative = 1.5

    def progress(self, days: Any) -> Floats:
        """The share of the change that has taken place by each day."""
        return np.asarray(np.clip((days / YEAR - self.start) / self.duration, 0, 1))

    def log_prices(self, days: Ints, rng: np.random.Generator) -> Floats:
        """The log price index on consecutive days; it is zero at the valuation date."""
        walk = rng.normal(0, self.calendar_sd / np.sqrt(YEAR), len(days)).cumsum()
        index = self.inflation * days / YEAR + self.inflation_shock * self.progress(days) + walk
        return np.asarray(index - index[-days[0]])

    def case_reserves(
        self, life: Ints, days: Ints, amounts: Floats, sizes: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """One claim's dates of review and payment, and its case reserve after each.

        The handler sees the log of the outstanding amount with a persistent error that falls as
        the claim nears closure, and shrinks it toward the mean of the log ``sizes``.
        """
        report, close = life
        reviews = rng.integers(report, close, rng.poisson(self.reviews * (close - report) / YEAR))
        dates = np.unique(np.concatenate([[report], reviews, days[days < close]]))
        outstanding = amounts @ (days[:, None] > dates)
        known = self.information + (0.9 - self.information) * (dates - report) / (close - report)
        noise = 0.8 * rng.normal() + 0.6 * rng.normal(size=len(dates))
        centre, sd = sizes
        signal = np.log(np.maximum(outstanding, np.exp(centre - 2.5 * sd)))
        signal += sd * np.sqrt(1 / np.maximum(known, 0.01) - 1) * noise
        expected = np.exp(centre + known * (signal - centre) + (1 - known) * sd**2 / 2)
        return dates, self.adequacy * expected * self.strengthening ** self.progress(dates)


def under_conditions(portfolio: Portfolio, seed: int = 0, **options: Any) -> EstimatedPortfolio:
    """A portfolio simulated at constant prices, under changing conditions and with case estimates.

    Parameters
    ----------
    start, duration
        When the changes begin, in years from the valuation date, and how long they take.
    speed
        The factor by which the payments and closures of all reported claims speed up.
    inflation, inflation_shock, calendar_sd
        The yearly trend in log prices, their further rise during the change, and the yearly
        standard deviation of a random walk about both.
    adequacy, strengthening
        Case reserves relative to the handler's expectation at current prices, and the factor by
        which that rises during the change.
    information, reviews
        The share of the variance of a claim's log size that is known at its report, and the
        yearly rate of reviews.
    """
    world, rng = _Conditions.from_mapping(options), np.random.default_rng([seed, 1])
    claims, payments, valuation = portfolio.claims, portfolio.payments, portfolio.valuation

    def days(dates: pd.Series) -> Ints:
        return np.asarray((dates - valuation).dt.days)

    def dates(days: Ints) -> pd.DatetimeIndex:
        return valuation + pd.to_timedelta(days, unit="D")

    report, close = days(claims["report_date"]), days(claims["close_date"])
    owner = pd.Index(claims["claim_id"]).get_indexer(pd.Index(payments["claim_id"]))
    calendar = np.arange(report.min(), int((close.max() + 2) / min(world.speed, 1)) + 4000)
    clock = (world.speed ** world.progress(calendar)).cumsum()
    prices = np.exp(world.log_prices(calendar, rng))

    def moved(day: Ints, report: Ints) -> Ints:
        due = clock[report - calendar[0]] + day - report
        return np.asarray(calendar[np.searchsorted(clock, due - 1e-6)])

    close, paid_on = moved(close, report), moved(days(payments["payment_date"]), report[owner])
    amounts = payments["amount"].to_numpy()
    totals = np.bincount(owner, amounts)
    sizes = np.array([f(np.log(totals[totals > 0])) for f in (np.mean, np.std)])
    rows = []
    for claim in np.flatnonzero(close > report):
        own, life = owner == claim, np.array([report[claim], close[claim]])
        on, reserves = world.case_reserves(life, paid_on[own], amounts[own], sizes, rng)
        rows.append([np.full(len(on), claim), on, reserves * prices[on - calendar[0]]])
    holder, on, reserves = (np.concatenate(column) for column in zip(*rows, strict=True))
    estimates = {
        "claim_id": claims["claim_id"].to_numpy()[holder],
        "estimate_date": dates(on),
        "case_reserve": reserves.round(2),
    }
    amounts = (amounts * prices[paid_on - calendar[0]]).round(2)
    return EstimatedPortfolio(
        claims.assign(close_date=dates(close)),
        payments.assign(payment_date=dates(paid_on), amount=amounts),
        valuation,
        pd.DataFrame(estimates),
    )
