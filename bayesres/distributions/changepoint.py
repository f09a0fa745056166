"""A sequence of observations whose law changes once, at an unknown position."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size


@dataclass(frozen=True, eq=False)
class DiscreteUniform(Distribution):
    """Each whole number from ``lower`` to ``upper`` is equally likely."""

    lower: int
    upper: int

    def logpdf(self, value: Tensor) -> Tensor:
        return 0.0 * value - np.log(self.upper - self.lower + 1)

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        return np.asarray(rng.integers(self.lower, self.upper + 1, size))

    def typical(self) -> Tensor:
        """The middle."""
        return (self.lower + self.upper) // 2

    def variable(self, name: str, **options: Any) -> Tensor:
        """PyMC's own variable."""
        import pymc as pm

        return pm.DiscreteUniform(name, self.lower, self.upper, **options)


@dataclass(frozen=True, eq=False)
class Changepoint(Distribution):
    """Independent values that follow ``before``, and from one of ``splits`` on follow ``after``.

    The splits are equally likely and are summed out, so the whole sequence is one observation.
    """

    before: Distribution
    after: Distribution
    splits: Tensor

    def log_likelihoods(self, value: Tensor) -> Tensor:
        """The sequence's log density given each split."""
        first, last = self.before.logpdf(value), self.after.logpdf(value)[..., ::-1]
        heads, tails = (ops.cumsum(ops.concatenate(np.zeros(1), x), axis=-1) for x in (first, last))
        return ops.gather(heads, self.splits) + ops.gather(tails[..., ::-1], self.splits)

    def logpdf(self, value: Tensor) -> Tensor:
        total = ops.logsumexp(self.log_likelihoods(value)) - ops.log(self.splits.shape[0])
        return total[..., None]

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        before, after = self.before.draw(rng, size), self.after.draw(rng, size)
        return np.where(np.arange(before.shape[-1]) < rng.choice(self.splits), before, after)
