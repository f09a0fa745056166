"""Whether a cell is zero, negative or positive: two logistic regressions on the log of its age."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesres.arrays import Draws, Flags, Floats, Tensor
from bayesres.modelling.blocks import Block
from bayesres.modelling.priors import Prior, Priors
from bayesres.models.triangles.regression.cells import Cells, Design

_PARTS = ("zero", "negative")
_COARSE, _FINE = 64, 256
# The grid leaves out parameters whose posterior density is below exp(-this) of the highest.
_NEGLIGIBLE = 18.0

#: The log odds at the middle age, and their change with the log of the age.
SIGN_PRIORS = {
    f"{part}_{name}": prior
    for part in _PARTS
    for name, prior in (("log_odds", "normal(-2, 2.5)"), ("trend", "normal(1, 3)"))
}


class Chances(NamedTuple):
    """The probability of each sign, draw x cell."""

    negative: Floats
    zero: Floats
    positive: Floats

    def log_of(self, amounts: Floats) -> Floats:
        """The log probability of these amounts' signs."""
        with np.errstate(divide="ignore"):
            return np.log(np.select([amounts < 0, amounts == 0], self[:2], self.positive))

    def draw(self, rng: np.random.Generator) -> Floats:
        """A random sign for each draw and cell: -1, 0 or 1."""
        level = rng.random(self.positive.shape)
        return np.select([level < self.negative, level < self.negative + self.zero], [-1.0, 0], 1)


def sign_blocks(design: Design, priors: Priors, parts: tuple[str, ...] = _PARTS) -> list[Block]:
    """A block for P(zero) and one for P(negative | not zero), if the triangle has such a cell."""
    live = design.observed & ~design.dormant[:, None]
    counted: dict[str, tuple[Flags, Flags]] = {
        "zero": (live & (design.amounts == 0), live),
        "negative": (design.amounts < 0, design.paying),
    }
    blocks = []
    for part in parts:
        events, trials = (cells.sum(axis=0) for cells in counted[part])
        if events.any():
            logistic = _Logistic(part, priors[f"{part}_log_odds"], priors[f"{part}_trend"])
            data = {
                f"{part}_age": _log_ages(design),
                f"{part}_trials": trials,
                f"{part}_events": events,
            }
            exact = partial(logistic.sample, *data.values())
            blocks.append(Block(name=f"{part} cells", graph=logistic.graph, data=data, exact=exact))
    return blocks


def sign_chances(design: Design, draws: Draws, cells: Cells) -> Chances:
    """The chances of each sign. A part that was not fitted has no chance."""
    ages, size = _log_ages(design), len(next(iter(draws.values())))

    def log_odds(part: str) -> Floats:
        if f"{part}_trend" not in draws:
            return np.full((size, len(ages)), -np.inf)
        return draws[f"{part}_log_odds"][:, None] + draws[f"{part}_trend"][:, None] * ages

    zero, negative = log_odds("zero"), log_odds("negative")
    paying = special.expit(-zero)
    by_age = (
        paying * special.expit(negative),
        special.expit(zero),
        paying * special.expit(-negative),
    )
    chances = Chances(*(chance[:, cells.development] for chance in by_age))
    for chance, if_dormant in zip(chances, (0.0, 1.0, 0.0), strict=True):
        chance[:, design.dormant[cells.origin]] = if_dormant
    return chances


@dataclass(frozen=True)
class _Logistic:
    part: str
    log_odds: Prior
    trend: Prior

    def graph(self, data: Mapping[str, Tensor]) -> None:
        import pymc as pm

        age, trials, events = (data[f"{self.part}_{name}"] for name in ("age", "trials", "events"))
        log_odds = self.log_odds.variable(f"{self.part}_log_odds")
        trend = self.trend.variable(f"{self.part}_trend")
        pm.Binomial(f"{self.part}_cells", trials, logit_p=log_odds + trend * age, observed=events)

    def sample(
        self, ages: Floats, trials: Floats, events: Floats, count: int, rng: np.random.Generator
    ) -> Draws:
        """Independent draws from a grid that first closes in on the posterior."""
        laws = self.log_odds.distribution, self.trend.distribution
        bounds = np.array([law.ppf([1e-12, 1 - 1e-12]) for law in laws]).clip(-200, 200)
        for points in (_COARSE, _COARSE, _COARSE, _FINE):
            widths = np.diff(bounds)[:, 0] / points
            axes = bounds[:, :1] + widths[:, None] * (np.arange(points) + 0.5)
            density = laws[0].logpdf(axes[0])[:, None] + laws[1].logpdf(axes[1])
            for age, tried, seen in zip(ages, trials, events, strict=True):
                log_odds = axes[0][:, None] + axes[1] * age
                density += seen * log_odds - tried * np.logaddexp(0, log_odds)
            kept = np.nonzero(density > density.max() - _NEGLIGIBLE)
            near = [axis[[k.min(), k.max()]] for axis, k in zip(axes, kept, strict=True)]
            bounds = np.clip(near + np.outer(widths, [-1.5, 1.5]), bounds[:, :1], bounds[:, 1:])
        chosen = rng.choice(density.size, count, p=special.softmax(density).ravel())
        return {
            f"{self.part}_{name}": axis[index] + width * rng.uniform(-0.5, 0.5, count)
            for name, axis, index, width in zip(
                ("log_odds", "trend"), axes, np.divmod(chosen, _FINE), widths, strict=True
            )
        }


def _log_ages(design: Design) -> Floats:
    logs = np.log(np.arange(1.0, len(design.triangle.ages) + 1))
    return np.asarray(logs - logs.mean())
