"""The severity component: one law for every payment, or a splice of a bulk and an excess."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesres.arrays import Draws, Flags, Floats, Ints, rounded
from bayesres.models.claims import metropolis
from bayesres.models.claims.counts import Bernoulli
from bayesres.models.claims.history import Rows
from bayesres.models.claims.regression import Regression
from bayesres.models.claims.sizes import Gamma, Size, TruncatedGamma

#: Takes each payment's draw, the payments' rows and a generator; returns their amounts.
Sampler = Callable[[Ints, Rows, np.random.Generator], Floats]

#: A splice needs this many payments on each side of its threshold.
FEWEST_ON_A_SIDE = 40
_CANDIDATE_LEVELS = (0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.995)
_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Severity:
    """A regression on amounts. It is fitted in multiples of ``unit``, and speaks in money."""

    regression: Regression
    law: Size
    unit: float

    @classmethod
    def of(cls, template: Regression, law: Size, amounts: Floats, unit: float) -> "Severity":
        """Fit that law to amounts, with the template's rows and predictor."""
        return cls(replace(template, law=law, observed=law.columns(amounts / unit)), law, unit)

    @property
    def regressions(self) -> list[Regression]:
        """The regressions it is made of."""
        return [self.regression]

    def log_density(self, draws: Draws, index: Ints) -> Floats:
        """Draw x payment, as a density of money."""
        return np.asarray(self.regression.log_density(draws, index) - np.log(self.unit))

    def percentiles(self, draws: Draws, index: Ints) -> tuple[Floats, Floats]:
        """The CDF at each payment, twice."""
        return self.regression.percentiles(draws, index)

    def tail_index(self, draws: Draws) -> float:
        """Moments of this order and above do not exist."""
        return self.law.tail_index(self.regression.specification.values(draws))

    def sampler(self, draws: Draws) -> Sampler:
        """A function that draws amounts."""
        predict = self.regression.predictor(draws)
        return lambda draw, rows, rng: self.unit * self.law.draw(*predict(draw, rows), rng)


@dataclass(frozen=True, eq=False)
class Splice:
    """A logistic chance of exceeding the threshold, a truncated gamma below, and an excess above.

    This is the threshold severity model of Yanez's section 1.2.3.
    """

    threshold: float
    large: Regression
    bulk: Severity
    excess: Severity

    @classmethod
    def of(cls, template: Regression, law: Size, amounts: Floats, threshold: float) -> "Splice":
        """Fit amounts with that law for the excess, and the template's rows and predictor."""
        over = exceeds(amounts, threshold)
        excesses = amounts[over] - threshold

        def part(name: str, kind: str, chosen: Flags | slice) -> Regression:
            rows = template.rows.take(chosen)
            return replace(template, name=f"{template.name}_{name}", kind=kind, rows=rows)

        chance = part("large", "large", slice(None))
        return cls(
            threshold,
            replace(chance, law=Bernoulli(), observed={"event": over * 1.0}),
            Severity.of(
                part("bulk", "severity", ~over), TruncatedGamma(), amounts[~over], threshold
            ),
            Severity.of(part("excess", "excess", over), law, excesses, excesses.mean()),
        )

    @property
    def regressions(self) -> list[Regression]:
        """The regressions it is made of."""
        return [self.large, self.bulk.regression, self.excess.regression]

    @cached_property
    def _sides(self) -> tuple[Flags, Ints]:
        over = self.large.observed["event"] > 0
        return over, np.where(over, over.cumsum(), (~over).cumsum()) - 1

    def _by_side(self, index: Ints, find: Callable[[Severity, Ints], Floats]) -> Floats:
        over, position = self._sides[0][index], self._sides[1][index]
        below, above = find(self.bulk, position[~over]), find(self.excess, position[over])
        joined = np.empty((len(below), len(over)))
        joined[:, ~over], joined[:, over] = below, above
        return joined

    def log_density(self, draws: Draws, index: Ints) -> Floats:
        """Draw x payment, as a density of money."""
        within = self._by_side(index, lambda side, at: side.log_density(draws, at))
        return self.large.log_density(draws, index) + within

    def percentiles(self, draws: Draws, index: Ints) -> tuple[Floats, Floats]:
        """The CDF at each payment, twice."""
        low, high = self.large.percentiles(draws, index)
        within = self._by_side(index, lambda side, at: side.percentiles(draws, at)[0])
        below = low + (high - low) * within
        return below, below

    def tail_index(self, draws: Draws) -> float:
        """Moments of this order and above do not exist."""
        return self.excess.tail_index(draws)

    def sampler(self, draws: Draws) -> Sampler:
        """A function that draws amounts."""
        chance = self.large.predictor(draws)
        bulk, excess = self.bulk.sampler(draws), self.excess.sampler(draws)

        def sample(draw: Ints, rows: Rows, rng: np.random.Generator) -> Floats:
            over = Bernoulli.draw(chance(draw, rows)[0], rng)
            below, above = np.flatnonzero(~over), np.flatnonzero(over)
            amounts = np.empty(len(draw))
            amounts[below] = bulk(draw[below], rows.take(below), rng)
            amounts[above] = self.threshold + excess(draw[above], rows.take(above), rng)
            return amounts

        return sample


def exceeds(amounts: Floats, threshold: float) -> Flags:
    """Which amounts are over the threshold, in any currency unit."""
    return rounded(amounts / threshold) > 1


def can_splice(amounts: Floats, threshold: float) -> bool:
    """Whether enough payments lie on each side."""
    over = int(exceeds(amounts, threshold).sum())
    return min(over, len(amounts) - over) >= FEWEST_ON_A_SIDE


def cross_validated_threshold(amounts: Floats, claim: Ints) -> float | None:
    """The quantile at which a splice of two gammas best predicts held-out claims' payments.

    Each payment's log density is weighted by its amount, since a reserve is a sum of money. That
    is the log score of the size-biased law, and so a proper one. None if the payments are too few.
    """
    quantiles = np.unique(np.quantile(amounts, _CANDIDATE_LEVELS, method="lower"))
    candidates = [float(x) for x in quantiles if can_splice(amounts, x)]
    fold = np.unique(claim, return_inverse=True)[1] % _FOLDS
    scores = [
        sum(_held_out_score(amounts, fold == held, threshold) for held in range(_FOLDS))
        for threshold in candidates
    ]
    return candidates[int(np.argmax(scores))] if candidates else None


def _held_out_score(amounts: Floats, held: Flags, threshold: float) -> float:
    over, scaled, score = exceeds(amounts, threshold), amounts / threshold, 0.0
    for law, side, shift in ((TruncatedGamma(), ~over, 0), (Gamma(), over, 1)):
        train, test = scaled[side & ~held] - shift, scaled[side & held] - shift
        if not len(train):
            return -np.inf
        level, log_shape = _best_fit(law, train)
        density = law.log_density(level, {"shape": np.exp(log_shape)}, law.columns(test))
        share = len(train) / (~held).sum()
        score += amounts[side & held] @ (density + np.log(share / threshold))
    return float(score)


def _best_fit(law: Size, amounts: Floats) -> Floats:
    means = {name: rounded(column.mean()) for name, column in law.columns(amounts).items()}

    def log_density(points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            shape = np.exp(points[:, 1])
            fit = len(amounts) * law.log_density(points[:, 0], {"shape": shape}, means)
            # A light penalty keeps equal amounts from sending the shape to infinity.
            total = fit - points[:, 0] ** 2 / 20 - shape / 5
        return np.asarray(np.where(np.isfinite(total), total, -np.inf))

    return metropolis.laplace(log_density, np.array([np.log(means["amount"]), 0.0])).centre
