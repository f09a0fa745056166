"""The arithmetic of the chain ladder: factors, Mack's error, and its run-off year by year."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesres.arrays import Flags, Floats, Ints
from bayesres.losses.triangle import Triangle
from bayesres.predictive.reserves import ExactMoments


@dataclass(frozen=True, eq=False)
class Mack:
    """Mack's model of one cumulative triangle. Step ``j`` leads from age ``j`` to age ``j + 1``.

    A step's variance is proportional to the size of the amount it starts from, so that negative
    amounts are allowed; on positive ones this is Mack's model exactly.
    """

    triangle: Triangle
    cumulative: Floats
    incremental: Floats

    @cached_property
    def pairs(self) -> Flags:
        """Origin x step: whether the amounts at both ends are known."""
        known = np.isfinite(self.cumulative)
        return np.asarray(known[:, :-1] & known[:, 1:])

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        before, after = self.cumulative[:, :-1], self.cumulative[:, 1:]
        return np.where(self.pairs, before, 0.0), np.where(self.pairs, after, 0.0)

    @cached_property
    def _volume(self) -> Floats:
        before = self._ends[0]
        volume = before.sum(axis=0)
        # Amounts that cancel leave rounding error, which must not become a denominator.
        return np.where(np.abs(volume) > 1e-12 * np.abs(before).sum(axis=0), volume, 0.0)

    @cached_property
    def factors(self) -> Floats:
        """Volume-weighted development factors; 1 where a step has no volume."""
        return _ratio(self._ends[1].sum(axis=0), self._volume, 1.0)

    @cached_property
    def variances(self) -> Floats:
        """Each step's process variance for one unit of money: Mack's sigma squared."""
        before, after = self._ends
        squares = _ratio((after - self.factors * before) ** 2, np.abs(before), 0.0).sum(axis=0)
        freedom = (before != 0).sum(axis=0) - 1.0
        variances = _ratio(squares, np.maximum(freedom, 0), np.nan)
        known = np.flatnonzero(freedom > 0)
        if not len(known):
            if self._starts.any():
                raise self.triangle.error(
                    "the chain ladder needs two origins with a non-zero amount at one age and a "
                    "known amount at the next, to estimate its error; give more data or choose "
                    "another model"
                )
            return np.zeros_like(variances)
        variances[: known[0]] = variances[known[0]]
        for step in np.flatnonzero(np.isnan(variances)).tolist():
            older, last = variances[max(step - 2, 0)], variances[step - 1]
            variances[step] = min(last**2 / older, older, last) if older else 0.0  # Mack's rule.
        return variances

    @cached_property
    def factor_variances(self) -> Floats:
        """The estimation variance of each factor."""
        return _ratio(self.variances * np.abs(self._ends[0]).sum(axis=0), self._volume**2, 0.0)

    @cached_property
    def projected(self) -> Floats:
        """Cumulative amounts, with the future and any gaps filled in by the factors."""
        square = np.array(self.cumulative)
        for step, factor in enumerate(self.factors):
            start, moved = square[:, step], self.incremental[:, step + 1]
            estimate = np.where(np.isnan(moved), start * factor, start + moved)
            gaps = np.isnan(square[:, step + 1])
            square[gaps, step + 1] = estimate[gaps]
        return square

    @cached_property
    def _starts(self) -> Floats:
        """Origin x step: the expected amount that each future step starts from, else zero."""
        return np.where(self.triangle.future[:, 1:], self.projected[:, :-1], 0.0)

    def check(self) -> None:
        """Refuse a triangle that the chain ladder cannot complete."""
        triangle = self.triangle
        for row in np.flatnonzero(np.isnan(self._starts).any(axis=1)).tolist():
            raise triangle.error(
                f"{triangle.cell(row, 0)} is missing, so that origin has no cumulative amount to "
                "project; fill it in, or choose a model of increments such as gamma"
            )
        unfounded = ~self.pairs.any(axis=0) | (self._volume == 0) & self._ends[1].any(axis=0)
        for row, step in np.argwhere((self._starts != 0) & unfounded):
            reason = "add up to zero" if self.pairs[:, step].any() else "are missing"
            raise triangle.error(
                f"{triangle.cell(row, step + 1)} cannot be projected: the earlier origins' amounts "
                f"for the factor from development {triangle.ages[step]} {reason}; choose a model "
                "of increments such as gamma"
            )

    def warnings(self) -> list[str]:
        """Where the triangle strains the model, and what was done there."""
        triangle, (before, after) = self.triangle, self._ends
        ahead = triangle.future[:, 1:]
        opening = np.diff(triangle.future, axis=1)  # Each open origin's latest cell.
        findings = {
            "is not known, and is estimated from that origin's other cells; the error leaves out "
            "the uncertainty of this": opening & np.isnan(self.cumulative[:, :-1]),
            "is zero, so the chain ladder gives that origin no development and no error": (
                opening & (self._starts == 0)
            ),
            "is zero and the next amount is not: the step counts in the factor, but Mack's error "
            "cannot allow for it and is too small": (before == 0) & (after != 0) & ahead.any(0),
            "is negative; its variance is taken from its size": self.cumulative[:, :-1] < 0,
            "has only zeros before it at that age, so its next factor is taken as 1": (
                (self._starts != 0) & (self._volume == 0)
            ),
        }
        found = []
        for finding, cells in findings.items():
            places = np.argwhere(cells)
            if len(places):
                more = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
                cell = triangle.cell(*places[0])
                found.append(f"The cumulative amount at {cell}{more} {finding}.")
        return found

    def moments(self, weights: Floats | None = None) -> ExactMoments:
        """Mean and error of the future movements, each times its origin x period weight.

        Mack's formula is the variance of the reserve to first order in each step's noise and each
        factor's error, so it holds as well for discounted or inflated payments.
        """
        triangle = self.triangle
        periods = np.maximum(triangle.calendar - triangle.valuation_index - 1, 0)
        worth = np.ones(triangle.shape)
        if weights is not None:
            worth = np.take_along_axis(weights, periods, axis=1)
        # What one more unit of cumulative amount in a future cell adds to the weighted reserve.
        effect = worth.copy()
        for step in reversed(range(len(self.factors))):
            effect[:, step] += self.factors[step] * effect[:, step + 1] - worth[:, step + 1]
        starts, effect = self._starts, effect[:, 1:]
        mean = (starts * (self.factors - 1) * worth[:, 1:]).sum(axis=1)
        process = _with_total((self.variances * np.abs(starts) * effect**2).sum(axis=1))
        parameter = _with_total(starts * effect) ** 2 @ self.factor_variances
        return ExactMoments(
            mean=_with_total(mean),
            sd=np.sqrt(process + parameter),
            process_sd=np.sqrt(process),
            emerging=self._emerging(effect, periods[:, 1:]),
            weighted=self.moments,
        )

    def _emerging(self, effect: Floats, periods: Ints) -> Floats:
        """Merz and Wüthrich's variances of the development result: period x (origins, total).

        Each new cell is a surprise that moves its own origin directly, and the younger origins
        through the factor it revises. Surprises are uncorrelated, so their variances add.
        """
        variance = np.zeros((int(periods.max(initial=0)) + 1, len(effect) + 1))
        for step, process in enumerate(self.variances):
            doubt = self.factor_variances[step]
            for row in np.flatnonzero(self._starts[:, step] * process):
                start = self._starts[row, step]
                surprise = start**2 * doubt + process * abs(start)
                revision = start * doubt / surprise
                moves = revision * self._starts[:, step] * effect[:, step]
                moves[:row], moves[row] = 0.0, effect[row, step]
                variance[periods[row, step]] += surprise * _with_total(moves) ** 2
                doubt *= 1 - revision * start
        return variance


def _ratio(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    return np.asarray(np.divide(top, bottom, np.full(top.shape, otherwise), where=bottom != 0))


def _with_total(values: Floats) -> Floats:
    return np.concatenate([values, values.sum(axis=0, keepdims=True)])
