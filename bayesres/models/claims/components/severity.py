"""The spliced severity: a truncated gamma up to a threshold, and an excess above it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesres.arrays import Draws, Flags, Floats, Ints, Values
from bayesres.distributions.composite import Spliced, exceeds
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.table import Table
from bayesres.models.claims.components.checks import Observations
from bayesres.models.claims.components.families import BERNOULLI, SIZES, TRUNCATED_GAMMA, Size
from bayesres.models.claims.components.regression import AmountSampler, Regression
from bayesres.models.claims.data.history import Rows
from bayesres.samplers.mode import find_mode

#: A splice needs this many payments on each side of its threshold.
FEWEST_ON_A_SIDE = 40
_CANDIDATE_LEVELS = (0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.995)
_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Splice:
    """A logistic chance of exceeding the threshold, a truncated gamma below, and an excess above.

    This is the threshold severity model of Yanez's section 1.2.3.

    Attributes
    ----------
    whole
        The plain regression of all the amounts, whose rows and predictor each part takes.
    """

    whole: Regression
    threshold: float
    excess_family: Size

    @property
    def name(self) -> str:
        """The name of the observed variable."""
        return self.whole.name

    @cached_property
    def regressions(self) -> Sequence[Regression]:
        """The chance of a large payment, the bulk and the excess."""
        whole, amounts = self.whole, self.whole.observed["value"]
        over = exceeds(amounts, self.threshold)
        excesses = amounts[over] - self.threshold
        parts = {
            "large": ("large", BERNOULLI, slice(None), over * 1, None),
            "bulk": ("severity", TRUNCATED_GAMMA, ~over, amounts[~over], self.threshold),
            "excess": ("excess", self.excess_family, over, excesses, excesses.mean()),
        }
        return [
            replace(
                whole,
                name=f"{whole.name}_{name}",
                kind=kind,
                family=family,
                rows=whole.rows.take(chosen),
                observed={"value": values},
                unit=unit,
                prices=None,
            )
            for name, (kind, family, chosen, values, unit) in parts.items()
        ]

    def _declare(self, m: Context, data: Values) -> None:
        large, bulk, excess = (part.law(m, data) for part in self.regressions)
        self.whole.observe(m, Spliced(self.threshold, large, bulk, excess), data)

    @cached_property
    def block(self) -> Block:
        """The declaration. Its three regressions share no parameter, and are sampled apart."""
        tables = [part.table(self.whole.rows) for part in self.regressions]
        return Block(
            name=self.name,
            declare=self._declare,
            data=self.whole.nominal(Table.joined(tables)),
            priors=self.whole.priors,
            coords={dim: x for part in self.regressions for dim, x in part.coords.items()},
            factors=[part.block for part in self.regressions],
        )

    @property
    def observations(self) -> Observations:
        """Its observations, for residual checks."""
        return Observations.of(self.block, self.whole.rows)

    def tail_index(self, draws: Draws) -> float:
        """The order from which amounts have no moments under some draw."""
        return self.regressions[-1].tail_index(draws)

    def sampler(self, draws: Draws) -> AmountSampler:
        """A function that draws amounts."""
        large, bulk, excess = (part.sampler(draws) for part in self.regressions)

        def sample(draw: Ints, rows: Rows, rng: np.random.Generator) -> Floats:
            over = large(draw, rows, rng) > 0
            below, above = np.flatnonzero(~over), np.flatnonzero(over)
            amounts = np.empty(len(draw))
            amounts[below] = bulk(draw[below], rows.take(below), rng)
            amounts[above] = self.threshold + excess(draw[above], rows.take(above), rng)
            return amounts

        return sample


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
    for family, side, shift in ((TRUNCATED_GAMMA, ~over, 0), (SIZES["gamma"], over, 1)):
        train, test = scaled[side & ~held] - shift, scaled[side & held] - shift
        if not len(train):
            return -np.inf
        level, log_shape = _best_fit(family, train)
        density = family.law(level, {"shape": np.exp(log_shape)}, {}).logpdf(test)
        share = len(train) / (~held).sum()
        score += amounts[side & held] @ (density + np.log(share / threshold))
    return float(score)


def _best_fit(family: Size, amounts: Floats) -> Floats:
    table = family.collapsed(Table({"value": amounts, "group": np.zeros(len(amounts), np.int8)}))

    def log_density(points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            level, shape = points[:, :1], np.exp(points[:, 1:])
            fit = family.law(level, {"shape": shape}, {}).logpdf(table["value"]) @ table["weight"]
            # A light penalty keeps equal amounts from sending the shape to infinity.
            total = fit - (level**2 / 20 + shape / 5)[:, 0]
        return np.asarray(np.where(np.isfinite(total), total, -np.inf))

    return find_mode(log_density, np.array([np.log(table["value"].mean()), 0.0])).centre
