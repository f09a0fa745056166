"""The arithmetic of the chain ladder: factors, Mack's error, and its run-off year by year."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesres.arrays import Flags, Floats, Ints
from bayesres.losses.judgement import Pattern
from bayesres.losses.link_ratios import LinkRatios, ratio
from bayesres.losses.triangle import Triangle
from bayesres.predictive.exact import ExactMoments


@dataclass(frozen=True, eq=False)
class Mack:
    """Mack's model of one cumulative triangle. Step ``j`` leads from age ``j`` to age ``j + 1``.

    A step's variance is proportional to the size of the amount it starts from, so that negative
    amounts are allowed; on positive ones this is Mack's model exactly.

    Attributes
    ----------
    pairs
        Origin x step: the link ratios that are used.
    simple
        Simple averages, for which the variance is proportional to the squared amount (Mack, 1999).
    selected
        Factors that replace the estimates and keep their errors; NaN where there is none.
    pattern
        A prior that counts as further origins. The triangle must have all of its ages.
    """

    links: LinkRatios
    pairs: Flags
    simple: bool = False
    selected: Floats | float = np.nan
    pattern: Pattern | None = None

    @property
    def triangle(self) -> Triangle:
        """The triangle that is projected."""
        return self.links.triangle

    @cached_property
    def estimates(self) -> Floats:
        """The average link ratios; NaN where a step has no volume."""
        return self.links.average(self.pairs, self.simple)

    @cached_property
    def credibility(self) -> Floats:
        """The weight of each step's own average against the pattern."""
        count = np.where(np.isnan(self.estimates), 0, self.pairs.sum(axis=0))
        return np.asarray(
            count / (count + self.pattern.weight) if self.pattern else count * 0 + 1.0
        )

    @cached_property
    def prior_factors(self) -> Floats:
        """The pattern's factors, or ones."""
        developed = (
            np.array(self.pattern.developed) if self.pattern else np.ones(self.triangle.shape[1])
        )
        return np.asarray(developed[1:] / developed[:-1])

    @cached_property
    def factors(self) -> Floats:
        """The development factors; 1 where a step has neither volume nor a prior."""
        own = np.nan_to_num(self.estimates, nan=1.0)
        blended = self.credibility * own + (1 - self.credibility) * self.prior_factors
        return np.where(np.isnan(self.selected), blended, self.selected)

    def size(self, amounts: Floats) -> Floats:
        """What the variance of a step from these amounts is proportional to."""
        return amounts**2 if self.simple else np.abs(amounts)

    @cached_property
    def variances(self) -> Floats:
        """Each step's process variance for one unit of size: Mack's sigma squared."""
        # One chosen link ratio shows no spread, so that step's variance comes from all of them.
        counts = (self.pairs & np.isfinite(self.links.ratios)).sum(axis=0)
        pairs = np.where(counts > 1, self.pairs, self.links.known)
        before, after = self.links.ends(pairs)
        misses = after - np.nan_to_num(self.links.average(pairs, self.simple), nan=1.0) * before
        freedom = (before != 0).sum(axis=0) - 1.0
        squares = ratio(misses**2, self.size(before), 0.0).sum(axis=0)
        variances = ratio(squares, np.maximum(freedom, 0), np.nan)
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
        # Mack's rule would make a pattern's tail almost certain. It gets the later steps' ratio
        # of variance to development, as in the over-dispersed Poisson model.
        growth, later = np.abs(self.factors - 1), known[len(known) // 2 :]
        dispersion = variances[later].sum() / (growth[later].sum() or np.inf)
        return np.where(self.credibility > 0, variances, dispersion * growth)

    @cached_property
    def factor_variances(self) -> Floats:
        """The estimation variance of each factor."""
        before = self.links.ends(self.pairs)[0]
        volume = np.where(np.isnan(self.estimates), 0.0, before.sum(axis=0))
        if self.simple:
            own = ratio(self.variances, (before != 0).sum(axis=0), 0.0)
        else:
            own = ratio(self.variances * np.abs(before).sum(axis=0), volume**2, 0.0)
        if not self.pattern:
            return own
        typical = np.nanmean(np.abs(self.projected[:, :-1]), axis=0)
        prior = ratio(self.variances * self.size(typical), self.pattern.weight * typical**2, 0.0)
        return np.where(self.credibility > 0, self.credibility * own, prior)

    @cached_property
    def projected(self) -> Floats:
        """Cumulative amounts, with the future and any gaps filled in by the factors."""
        square = np.array(self.links.amounts)
        for step, factor in enumerate(self.factors):
            start, moved = square[:, step], self.triangle.incremental_values[:, step + 1]
            known = np.isfinite(moved) & (self.links.source == "paid")
            gaps = np.isnan(square[:, step + 1])
            square[gaps, step + 1] = np.where(known, start + moved, start * factor)[gaps]
        return square

    @property
    def latest(self) -> Floats:
        """The amount that each origin develops from."""
        return self.projected[np.arange(len(self.projected)), self.triangle.latest_age]

    @cached_property
    def _starts(self) -> Floats:
        """Origin x step: the expected amount that each future step starts from, else zero."""
        return np.where(self.triangle.future[:, 1:], self.projected[:, :-1], 0.0)

    @property
    def _unestimated(self) -> Flags:
        return np.asarray(np.isnan(self.estimates) & np.isnan(self.selected) & (not self.pattern))

    def check(self, from_zero: bool = False) -> None:
        """Refuse a triangle that cannot be completed, ``from_zero`` amounts too if that is set."""
        triangle = self.triangle
        for row in np.flatnonzero(np.isnan(self._starts).any(axis=1)).tolist():
            raise triangle.error(
                f"{triangle.cell(row, 0)} is missing, so that origin has no cumulative amount to "
                "project; fill it in, or choose a model of increments such as gamma"
            )
        after = self.links.ends(self.pairs)[1]
        unfounded = self._unestimated & (~self.pairs.any(axis=0) | after.any(axis=0))
        needed = triangle.future[:, 1:] if from_zero else self._starts != 0
        for row, step in np.argwhere(needed & unfounded):
            reason = "add up to zero" if self.pairs[:, step].any() else "are missing"
            raise triangle.error(
                f"{triangle.cell(row, step + 1)} cannot be projected: the earlier origins' amounts "
                f"for the factor from development {triangle.ages[step]} {reason}; choose a model "
                "of increments such as gamma, or select that factor"
            )

    def warnings(self, from_zero: bool = False) -> list[str]:
        """Where the triangle strains the model, and what was done there."""
        triangle, (before, after) = self.triangle, self.links.ends(self.pairs)
        cumulative = self.links.amounts[:, :-1]
        ahead = triangle.future[:, 1:]
        opening = np.diff(triangle.future, axis=1)  # Each open origin's latest cell.
        opening[:, (triangle.recorded or triangle).shape[1] :] = False
        findings = {
            "is not known, and is estimated from that origin's other cells; the error leaves out "
            "the uncertainty of this": opening & np.isnan(cumulative),
            "is zero, so the chain ladder gives that origin no development and no error": (
                opening & (self._starts == 0) & (not from_zero)
            ),
            "is zero and the next amount is not: the step counts in the factor, but Mack's error "
            "cannot allow for it and is too small": (before == 0) & (after != 0) & ahead.any(0),
            "is negative; its variance is taken from its size": cumulative < 0,
            "has only zeros before it at that age, so its next factor is taken as 1": (
                (self._starts != 0) & self._unestimated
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
        process = _with_total((self.variances * self.size(starts) * effect**2).sum(axis=1))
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

        Each new cell is an innovation that moves its own origin directly, and the younger origins
        through the factor it revises. Innovations are uncorrelated, so their variances add.
        """
        variance = np.zeros((int(periods.max(initial=0)) + 1, len(effect) + 1))
        for step, process in enumerate(self.variances):
            error = self.factor_variances[step]
            for row in np.flatnonzero(self._starts[:, step] * process):
                start = self._starts[row, step]
                innovation = start**2 * error + process * self.size(start)
                revision = start * error / innovation
                moves = revision * self._starts[:, step] * effect[:, step]
                moves[:row], moves[row] = 0.0, effect[row, step]
                variance[periods[row, step]] += innovation * _with_total(moves) ** 2
                error *= 1 - revision * start
        return variance


def _with_total(values: Floats) -> Floats:
    return np.concatenate([values, values.sum(axis=0, keepdims=True)])
