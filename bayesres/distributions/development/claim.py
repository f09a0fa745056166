"""The law of a claim's payments from its first on: their number, their dates and their amounts."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayesres.arrays import Floats, Ints, Tensor, Values
from bayesres.distributions import ops
from bayesres.distributions.base import Distribution, Size
from bayesres.distributions.development.delays import PaymentTimes
from bayesres.distributions.development.vectors import Vector


@dataclass(frozen=True, eq=False)
class Scale:
    """How a claim's running totals, as position x claim, become its development vector.

    The vector holds the logs of the payments, or with ``ratios`` of the first payment and the link
    ratios, less ``centre`` and over ``spread``. Both are position x 1.
    """

    ratios: bool
    centre: Floats
    spread: Floats

    def vector(self, totals: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        """The vectors, with ones where unseen, and each one's log Jacobian."""
        steps = np.eye(len(self.centre)) - np.eye(len(self.centre), k=-1)
        logs = ops.log(ops.where(seen, totals if self.ratios else steps @ totals, 1.0))
        jacobian = -((logs + np.log(self.spread)) * seen).sum(axis=0)
        vector = ((steps @ logs if self.ratios else logs) - self.centre) / self.spread
        return ops.where(seen, vector, 1.0), jacobian

    def totals(self, vector: Floats) -> Floats:
        """The inverse of :meth:`vector`."""
        logs = self.centre + self.spread * vector
        return np.exp(logs.cumsum(axis=0)) if self.ratios else np.exp(logs).cumsum(axis=0)


class Amounts(NamedTuple):
    """The law of a claim's development vector, given its final number of payments.

    Attributes
    ----------
    laws
        One for all claims, or one for each number of payments. The last takes in all larger ones.
    effects
        Position x covariate: what a claim's covariates add to its vector. None for no covariates.
    """

    scale: Scale
    laws: tuple[Vector, ...]
    effects: Tensor | None

    def residuals(self, vector: Tensor, covariates: Tensor, length: int) -> Tensor:
        """The leading positions of vectors, less their covariates' effects."""
        if self.effects is None:
            return vector[:length]
        return vector[:length] - self.effects[..., :length, :] @ covariates

    def log_densities(self, totals: Tensor, count: Tensor, covariates: Tensor) -> Tensor:
        """Claim x class: the log density of the first ``count`` totals, in money."""
        seen = count > np.arange(len(self.scale.centre))[:, None]
        vector, jacobian = self.scale.vector(totals, seen)
        parts = (
            law.leading_logpdf(self.residuals(vector, covariates, size), seen[:size], size)
            for law in self.laws
            for size in [law.length]
        )
        return ops.concatenate(*((part + jacobian)[..., None] for part in parts))

    def completed(
        self,
        draw: Ints,
        totals: Floats,
        counts: tuple[Ints, Ints],
        covariates: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Running totals, drawn from the number of payments seen up to the final number."""
        (seen, final), positions = counts, np.arange(len(totals))[:, None]
        vector, shift = self.scale.vector(totals, seen > positions)[0], 0.0
        if self.effects is not None:
            shift = np.einsum("npc,cn->pn", self.effects[draw], covariates)
        vector -= shift
        for length in range(1, len(totals) + 1):
            rows = np.flatnonzero((np.minimum(final, len(totals)) == length) & (seen < length))
            law = self.laws[min(length, len(self.laws)) - 1]
            vector[:length, rows] = law.completed(
                draw[rows], vector[:length, rows], seen[rows], rng
            )
        return self.scale.totals(vector + shift)


@dataclass(frozen=True, eq=False)
class ClaimDevelopment(Distribution):
    """A claim's payments up to the valuation date, which is ``age`` periods after its first.

    A value is a row of: the number of payments; the idle periods since the last; the running total
    at each position of the vector, or zero; whether the claim is open; and how many of its gaps
    had each of the first ``gaps`` lengths. An open claim sums over its final number of payments.
    """

    times: PaymentTimes
    amounts: Amounts
    covariates: Tensor
    age: Tensor
    gaps: int

    def logpdf(self, value: Tensor) -> Tensor:
        """The log density of each row, in money."""
        count, idle = value[:, 0].astype("int64"), value[:, 1].astype("int64")
        totals, is_open = value[:, 2 : -self.gaps - 1].T, value[:, -self.gaps - 1]
        states = self.times.log_states(count, idle, is_open, len(self.amounts.laws))
        sizes = self.amounts.log_densities(totals, count, self.covariates.T)
        gaps = ops.log(self.times.gap.exactly[..., : self.gaps]) @ value[:, -self.gaps :].T
        return ops.logsumexp(states + sizes) + gaps

    def draw(self, rng: np.random.Generator, size: Size = None) -> Floats:
        """A row for each claim. A gap longer than any column counts in the last."""
        claims, (further, gap, closing) = len(self.age), self.times
        final, count, idle = 1 + further.draw(rng, claims), np.ones(claims, int), self.age.copy()
        gaps, rows = np.zeros((claims, self.gaps)), np.arange(claims)
        while len(rows := rows[count[rows] < final[rows]]):
            delay = gap.draw(rng, len(rows)).astype(int)
            rows, delay = rows[delay < idle[rows]], delay[delay < idle[rows]]
            count[rows], idle[rows] = count[rows] + 1, idle[rows] - delay - 1
            gaps[rows, delay.clip(max=self.gaps - 1)] += 1
        delay = np.where(count < final, np.inf, closing.draw(rng, claims))
        # The amounts' laws take a first axis of draws.
        amounts = self.mapped(lambda x: np.atleast_1d(x)[None]).amounts
        positions, none = np.arange(len(amounts.scale.centre))[:, None], np.zeros(claims, int)
        blank = np.zeros((len(positions), claims))
        totals = amounts.completed(none, blank, (none, final.astype(int)), self.covariates.T, rng)
        shown = np.where(count > positions, totals, 0.0).T
        return np.column_stack([count, np.minimum(delay, idle), shown, delay > idle, gaps])


class GroupedDevelopment(NamedTuple):
    """The total of :class:`ClaimDevelopment`'s log densities, from tables that are quick to score.

    The data are those of ``PaymentTimes.grouped``, and for each number of payments a table of unit-
    free vectors, position x claim. With a law for each number, every table starts with all open
    claims, whose ``state`` is given. Otherwise the times and the amounts may be scored apart.
    """

    times: PaymentTimes | None
    amounts: Amounts | None

    def logpdf(self, data: Values) -> Tensor:
        """The log-likelihood, up to a constant, as one observation."""
        total: Tensor = 0.0
        amounts, by_class = self.amounts, []
        if self.times:
            total, states = self.times.grouped(data, len(amounts.laws) if amounts else 1)
        if amounts is None:
            return (total + states[..., 0] @ data["state_size"])[..., None]
        opened = data["state"].shape[0]
        for size in range(1, len(amounts.scale.centre) + 1):
            law = amounts.laws[min(size, len(amounts.laws)) - 1]
            vectors = amounts.residuals(data[f"vectors_{size}"], data[f"covariates_{size}"], size)
            density = law.leading_logpdf(vectors, data[f"seen_{size}"], size)
            total = total + density[..., opened:].sum(axis=-1)
            if self.times:
                by_class.append(
                    density[..., :opened] + ops.gather(states[..., size - 1], data["state"])
                )
        if by_class:
            top = reduce(ops.maximum, by_class)
            total = total + (top + ops.log(sum(ops.exp(x - top) for x in by_class))).sum(axis=-1)
        return total[..., None]
