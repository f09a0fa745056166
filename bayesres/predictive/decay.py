"""The exponential decay of payments with age, from which a tail is extrapolated."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayesres.arrays import Floats

_STEEPEST = -5.0
# A slope this many standard errors below zero counts as a decay.
_CLEAR = 2.0
# The largest standard error of the log tail factor that a few late ages may give.
_STABLE = 0.15


@dataclass(frozen=True)
class Decay:
    """payment = cumulative x exp(level + slope x (age - centre)), with the last age as 0.

    About ``centre``, the payments' mean age, the errors of the level and slope are uncorrelated.
    A payment's variance is ``dispersion`` times its mean.
    """

    level: float
    slope: float
    centre: float
    level_sd: float
    slope_sd: float
    dispersion: float

    @classmethod
    def fit(cls, before: Floats, paid: Floats) -> "Decay | None":
        """Fit origin x step amounts; None if they show no clear decay.

        Quasi-Poisson likelihood keeps the zeros and negatives that a regression on logs drops.
        """
        volume, amount, seen = before.sum(axis=0), paid.sum(axis=0), before > 0
        age = np.arange(1.0 - len(volume), 1)
        if np.count_nonzero(volume) < 3 or amount.sum() <= 0:
            return None
        centre = amount @ age / amount.sum()

        def imbalance(slope: float) -> float:
            return float(np.average(age - centre, weights=volume * np.exp(slope * (age - age[0]))))

        if not imbalance(_STEEPEST) < 0 < imbalance(0.0):
            return None
        slope = optimize.brentq(imbalance, _STEEPEST, 0.0)
        shape = np.exp(slope * (age - centre))
        level = np.log(amount.sum() / (volume @ shape))
        means = before * np.exp(level) * shape
        dispersion = np.sum((paid - means)[seen] ** 2 / means[seen]) / (seen.sum() - 2)
        slope_sd = np.sqrt(dispersion / (means.sum(axis=0) @ (age - centre) ** 2))
        if slope > -_CLEAR * slope_sd:
            return None
        return cls(level, slope, centre, np.sqrt(dispersion / amount.sum()), slope_sd, dispersion)

    @property
    def stable(self) -> bool:
        """Whether the log of the tail factor has a small enough error for its moments to be used.

        The factor compounds, so an uncertain slope on large payments gives it a huge variance.
        """
        log_factor = np.exp(self.level + self.slope * (1 - self.centre)) / -np.expm1(self.slope)
        by_slope = 1 - self.centre + 1 / np.expm1(-self.slope)
        return bool(log_factor * np.hypot(self.level_sd, by_slope * self.slope_sd) < _STABLE)

    def shares(self, steps: int, paths: int, rng: np.random.Generator) -> Floats:
        """Draw x step: each later payment as a share of the cumulative amount at the last age."""
        falling = special.ndtr(-self.slope / self.slope_sd) if self.slope_sd else 1.0
        slopes = self.slope + self.slope_sd * special.ndtri(falling * rng.random((paths, 1)))
        levels = rng.normal(self.level - self.level_sd**2 / 2, self.level_sd, (paths, 1))
        growth = np.exp(levels + slopes * (np.arange(1, steps + 1) - self.centre))
        return np.diff(np.cumprod(1 + growth, axis=1), axis=1, prepend=1.0)
