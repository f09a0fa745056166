"""Laws of a number of periods or of payments: point masses, then a parametric tail."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator
from scipy import special

from bayesres.arrays import Floats, Ints, Tensor
from bayesres.distributions import ops
from bayesres.errors import InputError
from bayesres.models.claims.posterior import Values

TAILS = ("geometric", "poisson", "negative-binomial", "binomial")
MOST_MASSES = 9
#: Stands for the log of zero where infinity would spoil a gradient.
LOG_ZERO = -1e30
_TINY = 1e-140  # The product of two such chances is still a number.
_WRITTEN = re.compile(rf"(?:(\d)-)?({'|'.join(TAILS)})")


def _checked(text: str) -> str:
    if text != "auto" and not _WRITTEN.fullmatch(text):
        raise InputError(
            f"unknown law {text!r}; use auto or one of {', '.join(TAILS)}, with any number of "
            "point masses in front, as in 2-geometric"
        )
    return text


#: An option that names a law, or leaves it to a criterion.
LawText = Annotated[str, AfterValidator(_checked)]


class Chances(NamedTuple):
    """The chances of exactly, and of at least, each whole number along the last axis."""

    exactly: Tensor
    at_least: Tensor


@dataclass(frozen=True)
class CountLaw:
    """A law on 0, 1, ..., ``length - 1`` (Pigeon, Antonio and Denuit, equation 2).

    Each of the first ``masses`` values has its own chance, held as the logit of its hazard. The
    rest follow the tail, given that they get so far. ``level`` is the log of the tail's mean, or
    for a binomial the log of its odds times its ``trials``.
    """

    name: str
    tail: str
    masses: int
    length: int
    trials: int

    @classmethod
    def written(cls, name: str, text: str, length: int, largest: int) -> Self:
        """The law that an option names. A binomial can exceed the ``largest`` value seen by one."""
        found = _WRITTEN.fullmatch(text)
        assert found is not None
        masses = int(found[1] or 0)
        return cls(name, found[2], masses, length, max(largest, masses) + 1)

    def __str__(self) -> str:
        return f"{self.masses}-{self.tail}" if self.masses else self.tail

    @property
    def roles(self) -> dict[str, tuple[str, ...] | None]:
        """Its parameters, with the labels of those that are vectors."""
        roles: dict[str, tuple[str, ...] | None] = {f"{self.name}_level": None}
        if self.masses:
            roles[f"{self.name}_masses"] = tuple(map(str, range(self.masses)))
        if self.tail == "negative-binomial":
            roles[f"{self.name}_dispersion"] = None
        return roles

    @cached_property
    def _fixed(self) -> tuple[Floats, Floats]:
        """The whole numbers, and the part of the tail's log mass that no parameter moves."""
        x = np.arange(self.length, dtype=float)
        base = np.zeros(self.length) if self.tail == "geometric" else -special.gammaln(x + 1)
        if self.tail == "binomial":
            base -= np.where(x > self.trials, -LOG_ZERO, special.gammaln(abs(self.trials - x) + 1))
            base -= x * np.log(self.trials)
        return x, np.where(x < self.masses, LOG_ZERO, base)

    def chances(self, values: Values) -> Chances:
        """The whole law, for each draw."""
        (x, kernel), level = self._fixed, values[f"{self.name}_level"]
        if self.tail == "geometric":
            level = -ops.softplus(-level)
        elif self.tail == "negative-binomial":
            size = 1 / values[f"{self.name}_dispersion"]
            kernel, level = kernel + ops.gammaln(x + size), -ops.softplus(ops.log(size) - level)
        kernel = kernel + x * level
        mass = ops.exp(kernel - kernel.max(axis=-1, keepdims=True))
        mass = mass / mass.sum(axis=-1, keepdims=True)
        if self.masses:
            logits, first = values[f"{self.name}_masses"], np.arange(self.masses)[:, None]
            reached = ops.exp(-ops.softplus(logits) @ ((x > first) * 1.0))
            mass = reached * (mass + ops.sigmoid(logits) @ ((x == first) * 1.0))
        mass = mass + _TINY
        return Chances(mass, ops.cumsum(mass[..., ::-1], axis=-1)[..., ::-1])


class Sampler:
    """Draws from a law that differs with the posterior draw, by inversion."""

    def __init__(self, chances: Chances) -> None:
        self.exactly, self.at_least = chances
        # Cumulative hazards stay under 1,000, so the draws' rows line up as one sorted array.
        self._hazard = -np.log(self.at_least) + 1000.0 * np.arange(len(self.at_least))[:, None]

    def draw(self, draw: Ints, at_least: Ints | int, rng: np.random.Generator) -> Ints:
        """A value for each entry of ``draw``, given that it is at least so much."""
        length = self._hazard.shape[1]
        fatal = self._hazard[draw, at_least] + rng.exponential(size=len(draw))
        found = np.searchsorted(self._hazard.ravel(), fatal, side="right")
        return np.asarray(found - 1 - draw * length)
