"""The chain ladder, as the benchmark for every other model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtri

from bayesres.arrays import Draws
from bayesres.losses.triangle import Triangle
from bayesres.models.triangles.factors import FactorModel, gamma_step, to_ultimate
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.reshaping import with_totals


@dataclass(frozen=True, kw_only=True)
class ChainLadder(FactorModel):
    """The chain ladder with Mack's exact mean and error, and draws.

    The next cumulative amount has mean ``factor x C`` and variance ``sigma^2 x |C|``, where C is
    the current one (Mack, 1993). The mean and error are Mack's formulas, and the one-year error
    is Merz and Wüthrich's (2008) linearised one. Quantiles come from draws: normal factors, which
    is their posterior under a vague prior, and gamma steps, centred on the exact means.

    Zero and negative increments need no special treatment. A cumulative amount of zero stays at
    zero, and a warning says so.

    Parameters
    ----------
    source
        The triangle to project. The reserve is always the ultimate less paid; from ``"incurred"``
        it is paid out on the paid triangle's pattern.
    periods, drop_high, drop_low, average
        Each factor is the ``"volume"``-weighted or ``"simple"`` average of the latest ``periods``
        origins' link ratios, less that many of the highest and the lowest if any others remain.
    factors
        Selected factors, as a list with None for an estimated one, or by step: ``{"1-2": 1.8}``.
    distribution
        ``"lognormal"`` makes the total ultimate lognormal with Mack's mean and error.
    """

    name = "chain-ladder"

    distribution: Literal["simulation", "lognormal"] = "simulation"

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Develop each origin step by step from its latest amount."""
        mack, factors = self.mack(losses), draws["factor"]
        future = mack.triangle.future
        paths = np.repeat(mack.projected[None], len(factors), axis=0)
        for step, variance in enumerate(mack.variances):
            rows = future[:, step + 1]
            start = paths[:, rows, step]
            mean = start * factors[:, [step]]
            paths[:, rows, step + 1] = gamma_step(mean, variance * mack.size(start), rng)
        # Centring makes every linear figure, such as a discounted mean, free of Monte Carlo error.
        paths += np.where(future, mack.projected - paths.mean(axis=0), 0.0)
        growth = to_ultimate(factors)[:, mack.triangle.latest_age] - 1
        expected, estimates = np.nan_to_num(mack.latest) * growth, paths * to_ultimate(mack.factors)
        reserves = self._reserves(
            mack, paths, estimates, expected, mack.projected[-1, -1], mack.moments()
        )
        return _as_lognormal(reserves, losses) if self.distribution == "lognormal" else reserves


def _as_lognormal(reserves: Reserves, triangle: Triangle) -> Reserves:
    """Move each path's total to the lognormal quantile of its rank."""
    total, sd = reserves.total.values, reserves.sd()
    if not sd or not total.var():
        return reserves
    paid = np.nansum(triangle.paid_to_date)
    ultimate = paid + reserves.mean()
    if ultimate <= 0:
        raise triangle.error(
            "the total ultimate is not positive, so it cannot be lognormal; "
            "use distribution=simulation"
        )
    spread = np.sqrt(np.log1p((sd / ultimate) ** 2))
    scores = ndtri((total.argsort().argsort() + 0.5) / len(total))
    totals = ultimate * np.exp(spread * scores - spread**2 / 2) - paid
    moved = with_totals(reserves.payments.values, totals)
    return replace(reserves, payments=reserves.payments.copy(data=moved))
