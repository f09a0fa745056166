"""Payments beyond the development vector."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesres.arrays import Floats
from bayesres.models.claims.development.patterns import Patterns


@dataclass(frozen=True)
class Tail:
    """Each further payment multiplies the total by ``factor``, or else is ``size x base ** power``.

    The base is the claim's total after ``after`` payments, over ``unit``. An estimated constant
    factor would compound: where a late payment is often the settlement, to several times the truth.

    Attributes
    ----------
    error
        The standard error of ``size``.
    """

    factor: float | None = None
    after: int = 1
    unit: float = 1.0
    size: float = 1.0
    error: float = 0.0
    power: float = 1.0

    @classmethod
    def estimated(cls, patterns: Patterns, dimension: int) -> Self:
        """Fit to the payments beyond the vector, keeping their sum; or else to its last ones."""
        after = max(min(dimension, int(patterns.position.max())), 1)
        late = np.flatnonzero(patterns.position >= after)
        if not len(late):
            return cls()
        amounts, claim = patterns.total[late] - patterns.total[late - 1], patterns.claim[late]
        logs = np.log(patterns.totals(after)[-1, claim])
        # Quasi-Poisson regression on the log base. Ties go to a size in proportion.
        powers, centred = np.linspace(1, 0, 21)[:, None], logs - logs.mean()
        fits = special.log_softmax(powers * centred, axis=1) @ (
            np.abs(amounts) / np.abs(amounts).sum()
        )
        power = float(powers[fits.round(9).argmax(), 0])
        scales = np.exp(power * centred)
        size = float(amounts.sum() / scales.sum())
        errors = np.bincount(claim, amounts - size * scales) / scales.sum()
        return cls(
            None, after, float(np.exp(logs.mean())), size, float(np.hypot.reduce(errors)), power
        )

    def payment(self, base: Floats, paid: Floats, shock: Floats) -> Floats:
        """The next payment of claims with those bases and totals, at so many standard errors."""
        if self.factor:
            return (self.factor - 1) * paid
        size = (self.size + self.error * shock) * (base / self.unit) ** self.power
        return np.asarray(np.maximum(size, -paid))
