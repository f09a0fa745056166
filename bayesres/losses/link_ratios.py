"""Link ratios, their usual averages, and Mack's (1994) tests of the chain ladder's assumptions."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import comb, erfc, sqrt
from typing import Literal

import numpy as np
import pandas as pd

from bayesres.arrays import Flags, Floats
from bayesres.losses.judgement import bridged
from bayesres.losses.triangle import Triangle

Source = Literal["paid", "incurred"]


@dataclass(frozen=True, eq=False)
class LinkRatios:
    """The steps of a paid or an incurred triangle. Step ``j`` leads from age ``j`` to the next."""

    triangle: Triangle
    source: Source = "paid"

    @cached_property
    def amounts(self) -> Floats:
        """Cumulative amounts as recorded, less large losses."""
        recorded = self.triangle.recorded or self.triangle
        paid, incurred = recorded.large_losses
        if self.source == "paid":
            net = recorded.cumulative_values - paid.cumsum(axis=1)
        elif recorded.incurred_values is None:
            raise recorded.error(
                "source=incurred needs incurred amounts; give them with --incurred"
            )
        else:
            net = recorded.incurred_values - incurred.cumsum(axis=1)
        tail = self.triangle.shape[1] - recorded.shape[1]
        return np.pad(net, ((0, 0), (0, tail)), constant_values=np.nan)

    @cached_property
    def fitted(self) -> Floats:
        """The amounts with each excluded increment replaced by its expectation."""
        return bridged(self.amounts, self.triangle.excluded, self.triangle.modelled.exposure_values)

    @cached_property
    def known(self) -> Flags:
        """Origin x step: whether both amounts are known, and the step is not excluded."""
        known, excluded = np.isfinite(self.amounts), self.triangle.excluded
        steps = known[:, :-1] & known[:, 1:] & ~excluded[:, 1:]
        steps[:, :1] &= ~excluded[:, :1]
        return np.asarray(steps)

    @cached_property
    def ratios(self) -> Floats:
        """Origin x step: the link ratios that count; NaN elsewhere, and after a zero."""
        return np.where(self.known, ratio(self.fitted[:, 1:], self.fitted[:, :-1], np.nan), np.nan)

    @property
    def steps(self) -> pd.Index:
        """Labels such as ``1-2``."""
        ages = self.triangle.ages
        return pd.Index([f"{a}-{b}" for a, b in pairwise(ages)], name="step")

    def chosen(self, periods: int | None = None, high: int = 0, low: int = 0) -> Flags:
        """The latest origins' steps, less the highest and lowest ratios if any others stay."""
        chosen = self.known.copy()
        if periods:
            chosen &= (~self.triangle.future[::-1, 1:]).cumsum(axis=0)[::-1] <= periods
        for step in range(chosen.shape[1]) if high or low else ():
            rows = np.flatnonzero(chosen[:, step] & np.isfinite(self.ratios[:, step]))
            if len(rows) > high + low:
                order = rows[np.lexsort((self.fitted[rows, step], self.ratios[rows, step]))]
                chosen[[*order[:low], *order[len(order) - high :]], step] = False
        return chosen

    def ends(self, chosen: Flags) -> tuple[Floats, Floats]:
        """The amounts before and after each chosen step, and zero elsewhere."""
        return np.where(chosen, self.fitted[:, :-1], 0.0), np.where(chosen, self.fitted[:, 1:], 0.0)

    def average(self, chosen: Flags, simple: bool = False) -> Floats:
        """Each step's volume-weighted or simple average; NaN where it has no volume."""
        before, after = self.ends(chosen)
        if simple:
            return ratio(ratio(after, before, 0.0).sum(axis=0), (before != 0).sum(axis=0), np.nan)
        volume = before.sum(axis=0)
        # Amounts that cancel leave rounding error, which must not become a denominator.
        volume[np.abs(volume) <= 1e-12 * np.abs(before).sum(axis=0)] = 0.0
        return ratio(after.sum(axis=0), volume, np.nan)

    def table(self) -> pd.DataFrame:
        """The triangle of link ratios of the amounts as recorded, less large losses."""
        values = ratio(self.amounts[:, 1:], self.amounts[:, :-1], np.nan)
        table = pd.DataFrame(values, pd.Index(self.triangle.origins, name="origin"), self.steps)
        return table.dropna(how="all")

    def averages(self) -> pd.DataFrame:
        """The averages that a review sets beside its selection."""
        columns = {
            "volume_all": self.average(self.known),
            "volume_last_5": self.average(self.chosen(5)),
            "volume_last_3": self.average(self.chosen(3)),
            "simple_all": self.average(self.known, simple=True),
            "simple_ex_high_low": self.average(self.chosen(None, 1, 1), simple=True),
        }
        return pd.DataFrame(columns, self.steps)

    def mack_tests(self) -> pd.DataFrame:
        """Tests for calendar-period effects and for correlation between successive factors.

        Each is normal under the chain ladder. Mack rejects the first outside its 95% range, and
        the second outside its 50% range.
        """
        rows = {}
        for name, (value, mean, variance), level in (
            ("calendar effects", self._calendar_test(), 0.05),
            ("correlated factors", self._correlation_test(), 0.5),
        ):
            if variance:
                p_value = erfc(abs(value - mean) / sqrt(2 * variance))
                verdict = f"{'' if p_value < level else 'not '}significant at {level:.0%}"
                rows[name] = value, mean, sqrt(variance), p_value, verdict
        columns = ["statistic", "expected", "sd", "p_value", "verdict"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"), columns)

    def _calendar_test(self) -> tuple[float, float, float]:
        """The sum over diagonals of the lesser of their counts of large and of small factors."""
        side = np.sign(self.ratios - pd.DataFrame(self.ratios).median().to_numpy())
        diagonal, total = self.triangle.calendar[:, 1:], np.zeros(3)
        for period in np.unique(diagonal):
            small, large = (int((side[diagonal == period] == sign).sum()) for sign in (-1, 1))
            if (n := small + large) > 1:
                term = comb(n - 1, (n - 1) // 2) * n / 2**n
                mean = n / 2 - term
                total += min(small, large), mean, (n / 4 - term) * (n - 1) + mean - mean**2
        return total[0], total[1], total[2]

    def _correlation_test(self) -> tuple[float, float, float]:
        """Spearman's correlations of neighbouring steps, weighted by their precision."""
        total, weight = 0.0, 0
        for step in range(self.ratios.shape[1] - 1):
            pairs = self.ratios[:, step : step + 2]
            pairs = pairs[np.isfinite(pairs).all(axis=1)]
            if len(pairs) > 1 and np.ptp(pairs, axis=0).all():
                ranks = np.sign(pairs[:, None] - pairs).sum(axis=1)  # Centred, with ties averaged.
                total += (len(pairs) - 1) * np.corrcoef(ranks.T)[0, 1]
                weight += len(pairs) - 1
        return (total / weight, 0.0, 1 / weight) if weight else (0.0, 0.0, 0.0)


def ratio(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    """A quotient, with a stated value where the divisor is zero."""
    return np.asarray(
        np.divide(
            top, bottom, np.full(np.broadcast(top, bottom).shape, otherwise), where=bottom != 0
        )
    )
