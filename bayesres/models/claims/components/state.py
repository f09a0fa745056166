"""A claim's state at past evaluation dates: its age, its payments so far and its case reserve."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesres.arrays import Flags, Floats, Ints, rounded
from bayesres.losses.claim_dates import shift_months
from bayesres.modelling.priors import Priors
from bayesres.models.claims.components.indices import AGE_BANDS, CalendarIndex
from bayesres.models.claims.data.formulas import Design
from bayesres.models.claims.data.history import History, Rows

Columns = dict[str, Floats]

# The age effect has a step at these multiples of the mean time open, if enough claims were older.
_AGE_STEPS = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4.5, 7, 10, 15])
_CLAIMS_FOR_A_STEP = 15
# Terms that change with time, and so cannot describe a state to be forecast from.
_MOVING = re.compile(r"\b(score|calendar_time)\b")


class States:
    """A row for each claim at its report, and for each claim that was open at an evaluation date.

    Amounts are at the valuation date's prices, in multiples of ``unit``.

    Attributes
    ----------
    days
        The evaluation dates, from the valuation date back.
    claim, date
        Each row's claim, and its position among the ``days``; -1 at the report.
    later_paid
        What the claim has paid since.
    columns
        The covariates by label, until a regression takes them; ``ages`` are the age effect's steps.
    strength
        The index by which past case reserves were restated; None if they are not used.
    """

    def __init__(
        self,
        history: History,
        prices: CalendarIndex | None,
        priors: Priors,
        formulas: Sequence[str],
        estimates: bool,
    ) -> None:
        self.history, self._scale = history, history.mean_time_open
        # An operational clock can give two days one tick, so the past is cut by the calendar.
        self._calendar = calendar = History(history.claims, history.grid, history.horizon)
        paid = calendar.payments(by_type=False)
        ticks = calendar.report[paid.claim] + paid.age
        amounts = paid.amount / np.exp(prices.at(calendar.calendar_years(ticks)) if prices else 0)
        self.unit = float(np.abs(amounts).mean())
        amounts = rounded(amounts / self.unit)

        days = self._evaluation_days(ticks)
        # Without earlier estimates, nothing shows how a case reserve develops.
        known = [day for day in days if estimates and self._are_estimated(day)]
        estimates = bool(known and known[0] == days[0] and known[-1] <= days[0] - 365)
        self.days = days = known if estimates else days
        found = [np.arange(len(history.age)), *map(self._open_at, days)]
        self.claim = claim = np.concatenate(found)
        self.date = np.repeat(np.arange(-1, len(days)), list(map(len, found)))
        at = history.tick(np.array(days))[self.date]
        age = np.where(self.date < 0, -1, at - history.report[claim])

        span = calendar.age.max() + 2
        elapsed = calendar.tick(np.array(days))[self.date] - calendar.report[claim]
        keys = paid.claim * span + paid.age
        wanted = claim * span + np.where(self.date < 0, -1, elapsed)
        running = np.append(0.0, amounts.cumsum())
        self.later_paid = running[paid.claim.searchsorted(claim, "right")]
        self.later_paid -= running[keys.searchsorted(wanted, "right")]

        rows = history.rows(claim, np.maximum(age, 0), history.interval_of(age + 1))
        self._designs = [Design(x, _unscored(rows)) for x in formulas]
        self._delays = np.log(rows.take(self.date < 0).variable("report_delay") + 7)
        self._delays = np.array([f(self._delays) for f in (np.mean, np.std, np.max)])
        plus = amounts > 0
        first, end = keys[plus].searchsorted(claim * span), keys[plus].searchsorted(wanted, "right")
        self.columns = self.covariates(rows, self.date < 0)
        self.columns |= _payments(paid.claim[plus], np.log(amounts[plus]), first, end)
        paid_at = history.tick(calendar.date(ticks[plus]))[np.maximum(end - 1, 0)]
        since = np.where(end > first, at - paid_at, age).clip(0)
        self.columns["time since payment"] = np.minimum(since / self._scale, 1.5)
        self.columns["log age"] = np.log((age + 1) / self._scale + 0.25)
        self.ages = {
            f"over {step / history.per_year:.3g}": age > step
            for step in np.unique(np.ceil(_AGE_STEPS * self._scale))
            if len(np.unique(claim[(age > step) & (self.date > 0)])) >= _CLAIMS_FOR_A_STEP
        }
        self.strength: CalendarIndex | None = None
        if estimates:
            standing = [history.claims.case_reserves(x)[self._open_at(x)] for x in days]
            years = history.calendar_years(at)
            reserves = np.concatenate([np.zeros(len(history.age)), *standing]) / self.unit
            reserves = rounded(reserves / np.exp(prices.at(years) if prices else 0))
            self.columns |= self._case_reserves(reserves, years, age, priors)

    def _evaluation_days(self, payments: Ints) -> list[np.datetime64]:
        """The valuation date, and dates back from it that follow a period with payments."""
        history = self.history
        months = 6 if self._scale > 0.7 * history.per_year else 3
        count = int(-history.calendar_years(history.report).min() * 12 / months) + 2
        days = [shift_months(history.claims.valuation, -months * x) for x in range(count)]
        seen = np.sort(payments).searchsorted(self._calendar.tick(np.array(days)), "right")
        return [days[0], *(days[x] for x in range(1, count - 1) if seen[x] > seen[x + 1])]

    def _open_at(self, day: np.datetime64) -> Ints:
        claims = self.history.claims
        return np.flatnonzero((claims.records["report_date"] <= day) & ~claims.closed_on(day))

    def _are_estimated(self, day: np.datetime64) -> bool:
        if not self.history.claims.estimates:
            return False
        reserves = self.history.claims.case_reserves(day)[self._open_at(day)]
        return bool(2 * np.count_nonzero(reserves) > len(reserves))

    def covariates(self, rows: Rows, at_report: Flags) -> Columns:
        """What is known of a claim from its report on: its delay, and the formulas' terms."""
        mean, sd, longest = self._delays
        delay = (np.minimum(np.log(rows.variable("report_delay") + 7), longest) - mean) / (sd + 0.1)
        found = {
            "at report": at_report * 1.0,
            "log delay": delay,
            "log delay:at report": delay * at_report,
        }
        for design in self._designs:
            columns = zip(design.labels, design.matrix(_unscored(rows)).T, strict=True)
            found |= {x: y for x, y in columns if not _MOVING.search(x)}
        return found

    def _case_reserves(self, reserves: Floats, years: Floats, age: Ints, priors: Priors) -> Columns:
        """The log case reserve, restated to today's strength (Berquist and Sherman, 1977)."""
        held, columns = reserves > 0, self.columns
        strata = [
            np.searchsorted(AGE_BANDS[2::2] * self._scale, age),
            columns["over 0 payments"] + columns["over 2 payments"],
            rounded(columns["typical payment"] / 0.7).round(),
            rounded(columns["largest payment"]) > 1,
        ]
        self.strength = CalendarIndex(
            name="strength",
            history=self.history,
            priors=priors,
            strata=[x[held] for x in strata],
            years=years[held],
            values=reserves[held],
        )
        logs = np.log(reserves[held]) - self.strength.at(years[held])
        size = np.zeros(len(held))
        size[held] = np.maximum(logs, np.quantile(logs, 0.01)) - logs.mean()
        return {
            "case reserve": size,
            "case reserve:high": np.maximum(size, 0),
            "case reserve:over 0 payments": size * columns["over 0 payments"],
            "case reserve:log age": size * columns["log age"],
            "no case reserve": (~held & (self.date >= 0)) * 1.0,
        }


def _payments(owner: Ints, logs: Floats, first: Ints, end: Ints) -> Columns:
    """Of each run of payments: the count, geometric mean, and largest and last relative to it."""
    count, last = end - first, np.maximum(end - 1, 0)
    logs = np.clip(logs, *np.quantile(logs, [0.005, 0.9995])) - logs.mean()
    running, paying = np.append(0.0, logs.cumsum()), count > 0
    typical = (running[end] - running[first]) / np.maximum(count, 1)
    largest = (pd.Series(logs).groupby(owner).cummax().to_numpy()[last] - typical) * paying
    latest = (logs[last] - typical) * paying
    return {
        **{f"over {x} payments": (count > x) * 1.0 for x in (0, 1, 2, 3, 5, 8)},
        "typical payment": typical,
        "typical payment:high": np.maximum(typical, 0),
        "typical payment:over 1 payment": typical * (count > 1),
        "largest payment": largest,
        "largest payment:low": np.minimum(largest, 1),
        "last payment": latest,
        "last payment:high": np.clip(latest, 0, 1),
    }


def _unscored(rows: Rows) -> Rows:
    return replace(rows, score=np.zeros(len(rows)))
