"""What the data show between two valuations of one book: the payments since, and restatements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.judgement import Judgement, LargeLoss, Plan
from bayesres.losses.triangle import Triangle
from bayesres.predictive.past_inflation import restated
from bayesres.predictive.rates import RESTATED
from bayesres.readers.curves import read_index

#: Two histories are of different books if most cells differ, by this share of the amounts in all.
_DIFFERENT = 0.10
#: The same, where the two share no age and the later one is interpolated.
_DIFFERENT_INTERPOLATED = 0.25
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class History:
    """Two triangles of one book, as recorded. Arrays have an entry for each origin of ``old``.

    Attributes
    ----------
    months
        From the old valuation date to the new.
    rows
        Each origin's row in ``new``, or -1 if it has been dropped.
    """

    old: Triangle
    new: Triangle
    months: int
    rows: Ints

    @classmethod
    def of(cls, old: Triangle, new: Triangle) -> "History":
        """Match the origins, and refuse triangles that are not of one book or not in order."""
        rows = np.array([new.origins.index(x) if x in new.origins else -1 for x in old.origins])
        if old.origin_months != new.origin_months or (rows < 0).all():
            spans = " and ".join(f"{x.origins[0]} to {x.origins[-1]}" for x in (old, new))
            raise InputError(
                f"not the same book: the origins ({spans}) do not match; value both with the same "
                "origin periods, which for claims means a grain no longer than the time between"
            )
        if old.measure != new.measure:
            raise InputError(
                f"the old valuation is of {old.measure} amounts and the new of {new.measure}, so "
                "one is a whole reserve and the other only IBNR; value both on one basis"
            )
        first = int(np.argmax(rows >= 0))
        months = int(_ages_today(new)[rows[first]] - _ages_today(old)[first])
        if months < 0:
            raise InputError(
                f"the old valuation ({old.valuation}) is later than the new ({new.valuation}); "
                "give the earlier one first"
            )
        history = cls(old, new, months, rows)
        history._check_same_book()
        return history

    def matched(self, values: Any, missing: float = 0.0) -> Floats:
        """Values by origin of ``new``, for the origins of ``old``."""
        return np.where(self.rows >= 0, np.asarray(values, dtype=float)[self.rows], missing)

    @property
    def added(self) -> Flags:
        """Which origins of ``new`` the old valuation did not have."""
        return ~np.isin(np.arange(self.new.shape[0]), self.rows)

    @property
    def running(self) -> Flags:
        """The origins that have earned more exposure since."""
        return (self.old.earned < 1) & (self.rows >= 0) & (self.months > 0)

    @property
    def observed(self) -> Flags:
        """The origins whose payments since are all in ``new``."""
        reached = _ages(self.new)[self.new.latest_age] == _ages_today(self.new)
        seen = self.matched(reached) > 0 if self.months else self.rows >= 0
        return np.asarray(seen & np.isfinite(self.change("paid")))

    @property
    def added_ages(self) -> Flags:
        """The ages of ``new`` that lie wholly after the last age of ``old``."""
        return np.asarray(_ages(self.new) - self.new.development_months >= _ages(self.old)[-1])

    def change(self, measure: str) -> Floats:
        """The growth of ``"paid"`` or ``"incurred"`` since the old date, NaN where not known.

        Both ends come from ``new`` where it has them, so a restatement is not taken for a payment.
        """
        before, after = (_cumulative(x, measure) for x in (self.old, self.new))
        latest = np.arange(self.old.shape[0]), self.old.latest_age
        start = self._again(measure)[latest]
        end = self.matched(after[np.arange(len(after)), self.new.latest_age], np.nan)
        change = end - np.where(np.isnan(start), before[latest], start)
        if measure == "paid":  # Around a missing cell the increments are known, though no total is.
            age = _ages(self.new) > _ages(self.old)[self.old.latest_age][:, None]
            since = age & ~self.new.future[self.rows]
            steps = np.where(since, self.new.incremental_values[self.rows], 0.0).sum(axis=1)
            change = np.where(np.isnan(change) & (self.rows >= 0), steps, change)
        return np.asarray(change)

    def restatements(self) -> pd.DataFrame:
        """Each cumulative amount or exposure that both valuations hold and that differs."""
        found = []
        for measure in ("paid", "incurred"):
            before, after = _cumulative(self.old, measure), self._again(measure)
            for row, column in np.argwhere(_differs(before, after)):
                cell = row, column
                label = self.old.origins[row], str(self.old.ages[column])
                found.append((measure, *label, before[cell], after[cell]))
        if self.old.exposure_values is not None and self.new.exposure_values is not None:
            before = self.old.exposure_values
            after = self.matched(self.new.exposure_values, np.nan)
            for row in np.flatnonzero(_differs(before, after) & ~self.running):
                found.append(("exposure", self.old.origins[row], "", before[row], after[row]))
        table = pd.DataFrame(found, columns=["measure", "origin", "development", "old", "new"])
        return table.assign(change=table["new"] - table["old"]).set_index(list(table.columns[:3]))

    def judgement(self, old: Judgement, repeated: Mapping[LargeLoss, LargeLoss]) -> Judgement:
        """The old judgement on the new triangle's cells, with the new plan for new origins.

        ``repeated`` gives the new form of each large loss that both valuations state alike.
        """
        at = dict(enumerate(self.rows.tolist()))

        def planned(before: tuple[Any, ...], after: tuple[Any, ...]) -> tuple[Any, ...]:
            kept = {at[row]: value for row, value in enumerate(before)}
            rows = range(self.new.shape[0] if before else 0)
            return tuple(kept.get(row, after[row] if after else None) for row in rows)

        large = (repeated.get(x, replace(x, row=at[x.row])) for x in old.large_losses)
        pattern, plan = old.pattern, self.new.judgement.plan
        if pattern:
            padding = (1.0,) * (self.new.shape[1] - len(pattern.developed))
            pattern = replace(pattern, developed=pattern.developed + padding)
        return Judgement(
            large_losses=tuple(x for x in large if x.row >= 0),
            exclusions=tuple(
                replace(x, cells=tuple((at[row], age) for row, age in x.cells if at[row] >= 0))
                for x in old.exclusions
            ),
            pattern=pattern,
            plan=Plan(*map(planned, vars(old.plan).values(), vars(plan).values())),
        )

    def _again(self, measure: str) -> Floats:
        """The old triangle's cells as the new one gives them."""
        same_age = _ages(self.old)[:, None] == _ages(self.new)
        values = _cumulative(self.new, measure)[np.ix_(self.rows, same_age.argmax(axis=1))]
        return np.where(np.outer(self.rows >= 0, same_age.any(axis=1)), values, np.nan)

    def _check_same_book(self) -> None:
        measure = "paid" if np.isfinite(self.old.cumulative_values).any() else "incurred"
        before, after, limit = _cumulative(self.old, measure), self._again(measure), _DIFFERENT
        if not np.isfinite(before + after).any():
            ages, known = (_ages(self.old), _ages(self.new)), _cumulative(self.new, measure)
            after = np.array([np.interp(*ages, known[row], np.nan, np.nan) for row in self.rows])
            after[self.rows < 0], limit = np.nan, _DIFFERENT_INTERPOLATED
        both = np.isfinite(before + after) & ((before != 0) | (after != 0))
        gap, size = np.abs(after - before)[both].sum(), np.abs(before[both]).sum()
        differing = _differs(before, after).sum()
        if 2 * differing > both.sum() and gap > limit * size:
            raise InputError(
                f"not the same book: {differing} of the {both.sum()} past {measure} amounts that "
                f"{self.old.source} and {self.new.source} share differ (they add up to "
                f"{before[both].sum():,.10g} and {after[both].sum():,.10g}); check the line, the "
                "currency and the unit"
            )


def as_recorded(losses: Any, past_inflation: float | str | None) -> Any:
    """A fit's losses in the money of the day, with any past inflation put back."""
    notes = tuple(note for note in losses.notes if not note.startswith(RESTATED))
    if notes == losses.notes:
        return losses
    if past_inflation is None:
        raise losses.error(
            "past inflation was removed, and its index is not known; give the valuation's folder"
        )
    if isinstance(past_inflation, str):
        levels = read_index(past_inflation)
        inverse = 100 * levels.max() / levels
    else:
        inverse = 1 / (1 + past_inflation) - 1
    return replace(restated(replace(losses, notes=notes), inverse), notes=notes)


def as_triangle(losses: Any) -> Triangle:
    """The triangle, or the claims added up to one."""
    return losses if isinstance(losses, Triangle) else losses.to_triangle()


def _ages(triangle: Triangle) -> Ints:
    """The months from an origin's start to the end of each age."""
    return np.array([triangle.months_elapsed(step) for step in range(triangle.shape[1])])


def _ages_today(triangle: Triangle) -> Ints:
    """The months from each origin's start to the valuation date."""
    starts = np.arange(triangle.shape[0]) * triangle.origin_months
    return np.asarray(triangle.months_elapsed(triangle.valuation_index) - starts)


def _cumulative(triangle: Triangle, measure: str) -> Floats:
    values = triangle.cumulative_values if measure == "paid" else triangle.incurred_values
    return np.full(triangle.shape, np.nan) if values is None else values


def _differs(before: Floats, after: Floats) -> Flags:
    return np.asarray(np.abs(after - before) > _ROUNDING * np.nanmax(np.abs(before), initial=0))
