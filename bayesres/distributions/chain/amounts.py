"""The law of one triangle's amounts under the paid-incurred chain."""

from dataclasses import dataclass, replace

import numpy as np

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size
from bayesres.distributions.chain.layout import Pair
from bayesres.distributions.chain.ratios import NormalRatios


@dataclass(frozen=True, eq=False)
class ChainAmounts(Distribution):
    """Paid increments or cumulative incurred amounts, in the cells of ``pair.cells(triangle)``.

    A cell's density is that of its log ratio given the earlier ratios of both triangles, with the
    gap last, times the Jacobian. The two triangles' densities so multiply to the joint density.
    A draw is one triangle of a whole new pair.
    """

    ratios: NormalRatios
    pair: Pair
    triangle: str

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density of each cell."""
        rows, ages, _ = self.pair.cells(self.triangle)
        amounts = self.pair.amounts[self.triangle]
        known = (np.diff(amounts, prepend=0) if self.triangle == "paid" else amounts).ravel()
        index = np.arange(amounts.size).reshape(amounts.shape)
        index[rows, ages] = amounts.size + np.arange(len(rows))
        amounts = ops.concatenate(known, value)[index]
        if self.triangle == "paid":
            past = np.arange(self.pair.ages) <= self.pair.latest[:, None]
            amounts = ops.where(past, ops.cumsum(amounts, axis=1), 1.0)
        ratios = replace(self.ratios, data=self.pair.data(**{self.triangle: amounts}))
        if ops.symbolic(ratios.factor):
            densities = self._densities(ratios)
        else:
            densities = np.concatenate([self._densities(x) for x in ratios.batches()])
        return densities - ops.log(amounts[rows, ages])

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """One replicate of the cells."""
        pair, (rows, ages, _) = self.pair, self.pair.cells(self.triangle)
        logs = self.ratios.draw(rng) @ pair.layout.weights(self.triangle, pair.ages).T
        amounts = np.exp(pair.log_unit[:, None] + logs)
        return (np.diff(amounts, prepend=0) if self.triangle == "paid" else amounts)[rows, ages]

    def _densities(self, ratios: NormalRatios) -> Tensor:
        found, cells = ratios.entry_densities(), self.pair.cells(self.triangle)
        if ratios.excluded is not None:
            found = found - ratios.excluded_densities()
        if self.triangle == "incurred":
            found = ops.concatenate(found, ratios.gap_densities()[..., None])
        densities = found[..., cells.rows, cells.entries]
        excluded = self.pair.cells(self.triangle, excluded=True)
        if not len(excluded.rows):
            return densities
        # What the dependence adds to an excluded entry's density goes to the next observed cell.
        kept, missing = (x.rows * self.pair.ages + x.ages for x in (cells, excluded))
        following = kept.searchsorted(missing).clip(max=len(cells.rows) - 1)
        moved = following[:, None] == np.arange(len(cells.rows))
        return densities + found[..., excluded.rows, excluded.entries] @ moved
