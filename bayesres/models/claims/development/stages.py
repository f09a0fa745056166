"""Each margin alone, and the copula at fixed margins: to choose them, and to fit in two stages."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats, Values, rounded
from bayesres.distributions import ops
from bayesres.distributions.development.copulas import (
    FrankPair,
    GaussianCopula,
    SequentialCopula,
    StudentCopula,
    inside,
)
from bayesres.distributions.development.vectors import survival
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.posterior import Posterior
from bayesres.models.claims.development.margins import (
    MARGINS,
    OF_LOGS,
    PLAIN,
    declare_margin,
    margin,
)
from bayesres.models.claims.development.patterns import position_name
from bayesres.models.claims.development.timing import Criterion, Timing, observed_law, score

_LIGHT = ("lognormal", "gamma", "weibull")


def declare_copula(m: Context, name: str, dimension: int) -> SequentialCopula:
    """Add a copula's parameters. The partial correlations are held as Fisher transforms."""
    if name == "frank":
        return FrankPair(dimension, m.prior("copula_theta"))
    partials = ops.either("tanh", np.tanh)(m.prior("copula_partial", "copula_partial_term"))
    if name == "student":
        return StudentCopula(dimension, partials, 2 + m.prior("copula_extra_freedom"))
    return GaussianCopula(dimension, partials)


class Stages:
    """The margins and the copula on some claims, as named or as the criterion prefers them."""

    def __init__(
        self, timing: Timing, margins: Sequence[str], copula: str, criterion: Criterion, ranks: bool
    ) -> None:
        self._timing, self._criterion, self._ranks = timing, criterion, ranks
        self.patterns, self._dimension = timing.patterns, len(margins)
        self.margins = tuple(self._chosen(*x) for x in enumerate(margins))
        pairs = zip(*np.tril_indices(len(margins), -1), strict=True)
        self.coords = {"copula_partial_term": [f"{x + 1},{earlier + 1}" for x, earlier in pairs]}
        self.copula = copula if len(margins) > 1 else "gaussian"
        if self.copula == "auto":
            kinds, size = ["gaussian", "student"], len(self.patterns.logs(1))
            kinds += ["frank"] * (len(margins) == 2)
            self.copula = min(kinds, key=lambda x: score(self._copula(x), criterion, size))

    def log_unit(self, position: int, name: str) -> float:
        """Payments are in units of their median, or of a floor just under the least."""
        logs = self.patterns.logs(position)
        if position and self.patterns.ratios:
            return 0.0
        return float(np.median(logs) if name in PLAIN else logs.min() - np.log1p(1 / len(logs)))

    def allowed(self, position: int) -> list[str]:
        """The margins whose support holds all that a position has shown."""
        if not self.patterns.ratios:
            return list(PLAIN)
        if not position:
            return [*PLAIN, *OF_LOGS]
        return list(MARGINS if rounded(self.patterns.logs(position)).min() > 0 else PLAIN)

    def score(self, position: int, name: str) -> float:
        """A margin's criterion at a position, for the logs of the amounts."""
        block = self._marginal(position, name)
        logs = np.log(block.data["amounts"])
        return score(block, self._criterion, len(logs)) - 2 * float(logs.sum())

    def modes(self) -> Draws:
        """The mode of each stage."""
        blocks = [self._copula(self.copula)] if len(self.margins) > 1 else []
        modes = [*self._marginal_modes, *(Posterior(x.declaration).mode() for x in blocks)]
        return {name: x for mode in modes for name, x in mode.items()}

    def blocks(self) -> list[Block]:
        """The margins, and then the copula, whose stage no sampler may join to theirs."""
        copula = self._copula(self.copula)

        def conditional(earlier: Draws, rng: np.random.Generator) -> Draws:
            count = len(next(iter(earlier.values())))
            drawn = Posterior(copula.declaration).sample(1, 2 * count, rng).draws
            return {name: x[::2] for name, x in drawn.items()}

        return [*self._marginals, replace(copula, conditional=conditional)]

    def _chosen(self, position: int, given: str) -> str:
        allowed = self.allowed(position)
        if given not in MARGINS:
            light = [x for x in allowed if x.removeprefix("shifted-") in _LIGHT]
            # With covariates the gamma's CDF cannot be interpolated, and takes 20 times as long.
            light = [x for x in light if self.patterns.ratios or x != "gamma"]
            return min(
                light if given == "light" else allowed, key=lambda x: self.score(position, x)
            )
        if given not in allowed:
            low = (rounded(self.patterns.logs(position)) <= 0).sum()
            raise self.patterns.claims.error(
                f"{position_name(position, True)} is 1 or less on {low} claims, which the margin "
                f"{given} does not allow; use auto, burr or lognormal there"
            )
        return given

    def _marginal(self, position: int, name: str) -> Block:
        def declare(m: Context, data: Values) -> None:
            m.observe("amounts", margin(name, declare_margin(m, name, position)), data["amounts"])

        logs = self.patterns.logs(position)
        if not self.patterns.ratios:
            # The margin's level will differ with the number of payments, and must not set its form.
            count = self.patterns.count[self.patterns.count > position].clip(max=self._dimension)
            logs = logs - pd.Series(logs).groupby(count).transform("mean").to_numpy() + logs.mean()
        logs = rounded(logs - self.log_unit(position, name))
        return self._timing.block(f"margin{position + 1}", declare, {"amounts": np.exp(logs)})

    @cached_property
    def _marginals(self) -> list[Block]:
        return [self._marginal(*x) for x in enumerate(self.margins)]

    @cached_property
    def _marginal_modes(self) -> list[Draws]:
        return [Posterior(x.declaration).mode() for x in self._marginals]

    def _levels(self, position: int) -> Floats:
        """The survival probability of each amount at a position."""
        block = self._marginals[position]
        logs = np.log(block.data["amounts"])
        if self._ranks:
            return np.asarray(pd.Series(-logs).rank() / (len(logs) + 1))
        return np.asarray(survival(observed_law(block, self._marginal_modes[position]), logs)[0])

    def _copula(self, name: str) -> Block:
        size, count = len(self.margins), self.patterns.count
        levels = np.zeros((size, len(count)))
        for position in range(size):
            levels[position, count > position] = inside(rounded(self._levels(position)))
        data = {f"levels_{x}": levels[:x, count.clip(max=size) == x] for x in range(2, size + 1)}

        def declare(m: Context, data: Values) -> None:
            copula = declare_copula(m, name, size)
            for length in range(2, size + 1):
                m.observe(
                    f"copula_{length}", copula, [data[f"levels_{length}"][x] for x in range(length)]
                )

        return replace(self._timing.block("copula", declare, data), coords=self.coords)
