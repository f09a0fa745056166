"""Time at risk, cut wherever a covariate changes."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.losses.durations import Durations
from bayesres.models.claims.components.accidents import Groups
from bayesres.models.claims.data.formulas import variables
from bayesres.models.claims.data.history import BUILT_IN, History, Rows
from bayesres.options import unknown

Clock = Literal["report", "accident"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Spells:
    """Spells of constant covariates. Each is at risk from ``start``, and survives for ``duration``.

    It then ends, unless the duration is its censoring ``limit``.

    Attributes
    ----------
    subjects, clusters
        The spells of each coverage and of each claim.
    names, kinds
        Each cluster's label, and each spell's kind of coverage.
    exact
        Whether times are exact and in a table's own unit; otherwise they are whole ticks.
    scale
        What turns times into the hazard's unit: years for claims.
    """

    subjects: Groups
    clusters: Groups
    names: pd.Index
    kinds: pd.Series
    rows: Rows
    start: Floats
    duration: Floats
    limit: Floats
    exact: bool
    scale: float

    @property
    def ends(self) -> Flags:
        """Which spells end in an event."""
        return self.duration < self.limit

    @property
    def unit(self) -> float:
        """The hazard's unit of time, in years or in a table's own unit."""
        return 1 / self.scale if self.exact else 1.0

    @property
    def at_risk(self) -> tuple[Floats, Floats]:
        """When each spell starts and stops, in the hazard's unit."""
        stop = self.start + self.duration + (0 if self.exact else self.ends)
        return self.start * self.scale, stop * self.scale

    @classmethod
    def of_claims(cls, history: History, formula: str, clock: Clock) -> "Spells":
        """Each coverage from its report. A closure is known to the tick."""
        claims, used = history.claims, set(variables(formula))
        record, age = np.arange(len(claims)), np.zeros(len(claims), dtype=np.int64)
        if used & {"claim_age", "calendar_time"}:
            record, age = history.cells.claim, history.cells.start
        if any(f"new_{name}" in claims.changes for name in used):
            changed = claims.changes["claim"]
            at = history.tick(claims.changes["date"]) - history.report[changed]
            inside = (at > 0) & (at < history.age[changed])
            cuts = np.append([record, age], [changed[inside], at[inside]], axis=1)
            record, age = np.unique(cuts, axis=1)
        last = np.diff(record, append=-1) != 0
        stop = np.where(last, history.age[record], np.roll(age, -1))
        # A closure on the day of the report has no time at risk, and a chance of its own.
        ends = last & ~claims.is_open[record] & (stop > 0)
        interval = history.interval_of(age + 1)
        rows = history.rows(record, age, interval)
        entry = entry_ticks(rows, clock)
        ids, by_claim = claims.records["claim_id"], Groups.by(claims.records["claim_id"])
        return cls(
            subjects=Groups(record),
            clusters=Groups(by_claim.of[record]),
            names=pd.Index(ids[by_claim.first], name="claim_id"),
            kinds=pd.Series(claims.records["coverage"][record]),
            rows=replace(rows, age=history.edges[interval]),
            start=(entry + age) * 1.0,
            duration=(stop - age - ends) * 1.0,
            limit=np.where(ends, -history.report[record], stop) - age * 1.0,
            exact=False,
            scale=1 / history.per_year,
        )

    @classmethod
    def of_table(cls, table: Durations, formula: str) -> "Spells":
        """The rows of a table, in multiples of its time at risk for each event."""
        for name in variables(formula):
            if name not in table.covariates:
                where = " without claims' dates" if name in BUILT_IN else ""
                raise InputError(
                    f"{table.source}: {unknown(f'covariate{where}', name, table.covariates)}"
                )
        cluster, subject, start, stop, ends = (
            table.records[name] for name in ("cluster", "subject", "start", "stop", "event")
        )
        clusters = Groups.by(cluster)
        return cls(
            subjects=Groups.by(cluster, subject),
            clusters=clusters,
            names=pd.Index(cluster[clusters.first], name="cluster"),
            kinds=pd.Series("", range(len(stop))),
            rows=_undated_rows(table),
            start=start * 1.0,
            duration=(stop - start) * 1.0,
            # A table does not say when an event would have been censored: the longest time serves.
            limit=np.where(ends, 1.001 * stop.max(), stop) - start,
            exact=True,
            scale=float(ends.sum() / (stop - start).sum()),
        )


def entry_ticks(rows: Rows, clock: Clock) -> Ints:
    """What the clock shows at the report."""
    return (rows.report - rows.accident) * (clock == "accident")


def _undated_rows(table: Durations) -> Rows:
    """A table's covariates as formulas read them: on claims whose dates say nothing."""
    count, day = len(table.records["stop"]), np.datetime64("2000-01-15")
    dates = {f"{name}_date": np.full(count, day) for name in ("accident", "report", "close")}
    claims = Claims(
        records={"claim_id": table.records["cluster"], **dates},
        transactions={"date": np.zeros(0, "M8[D]")},
        covariates=table.covariates,
        valuation=day,
        source=table.source,
    )
    zeros = np.zeros(count, dtype=np.int64)
    return Rows(History(claims, (1.0,), 1), np.arange(count), zeros, zeros, zeros, zeros)
