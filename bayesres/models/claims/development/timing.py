"""The likelihood of the time structure, in three stages: reporting, before payment, and paying.

Only the reporting delay is truncated. Every later wait is censored at the valuation date, and an
open claim sums over the states it may be in.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bayesres.arrays import Floats, Ints, Tensor, distinct
from bayesres.distributions import ops
from bayesres.models.claims.development.counts import LOG_ZERO, CountLaw
from bayesres.models.claims.development.patterns import Patterns
from bayesres.models.claims.posterior import Values

Tensors = Mapping[str, Tensor]
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Stage(ABC):
    """Some laws, and the chance under them of each claim's passage through one stage."""

    laws: tuple[CountLaw, ...]

    name: ClassVar[str]
    #: The names of its laws, which are also the options that choose them.
    options: ClassVar[tuple[str, ...]]

    @property
    def roles(self) -> dict[str, tuple[str, ...] | None]:
        """Its parameters, with the labels of those that are vectors."""
        return {role: labels for law in self.laws for role, labels in law.roles.items()}

    @staticmethod
    @abstractmethod
    def observed(patterns: Patterns) -> Arrays:
        """Whole numbers that describe each claim in this stage."""

    @staticmethod
    @abstractmethod
    def largest(seen: Arrays) -> dict[str, int]:
        """For each law that the data need, the largest value that they hold or may imply."""

    @abstractmethod
    def log_chance(self, values: Values, rows: Tensors) -> Tensor:
        """The log of the chance of each row."""

    def collapsed(self, patterns: Patterns) -> Arrays:
        """The distinct rows, each with its ``weight``."""
        seen = self.observed(patterns)
        example, group = distinct(*seen.values())
        return {name: x[example] for name, x in seen.items()} | {"weight": np.bincount(group) * 1.0}

    def __call__(self, values: Values, data: Tensors) -> Tensor:
        return self.log_chance(values, data) @ data["weight"]


@dataclass(frozen=True)
class Reporting(Stage):
    """The periods from accident to report, given that the claim is reported by now."""

    name = "reporting"
    options = ("reporting",)

    @staticmethod
    def observed(patterns: Patterns) -> Arrays:
        history = patterns.history
        return {"delay": history.report - history.accident, "lag": -history.accident}

    @staticmethod
    def largest(seen: Arrays) -> dict[str, int]:
        return {"reporting": int(seen["delay"].max())}

    def log_chance(self, values: Values, rows: Tensors) -> Tensor:
        exactly = self.laws[0].chances(values).exactly
        reported = ops.cumsum(exactly, axis=-1)
        return ops.log(exactly[..., rows["delay"]] / reported[..., rows["lag"]])


@dataclass(frozen=True)
class BeforePayment(Stage):
    """The periods from report to the first payment, or to a closure without one.

    A claim that is still waiting may end either way, so its chance of closing without payment
    moves with its age, and differs from an unreported claim's.
    """

    name = "before_payment"
    options = ("first_payment", "nil_wait")

    @property
    def roles(self) -> dict[str, tuple[str, ...] | None]:
        return super().roles | ({"nil_chance": None} if self.laws[1:] else {})

    @staticmethod
    def observed(patterns: Patterns) -> Arrays:
        paid, wait = patterns.count > 0, patterns.history.age.copy()
        wait[paid] = patterns.gap[patterns.position == 0]
        return {"wait": wait, "paid": paid * 1, "nil": (~paid & ~patterns.is_open) * 1}

    @staticmethod
    def largest(seen: Arrays) -> dict[str, int]:
        found = {"first_payment": int(seen["wait"][seen["nil"] == 0].max())}
        if seen["nil"].any():
            found["nil_wait"] = int(seen["wait"][seen["paid"] == 0].max())
        return found

    def log_chance(self, values: Values, rows: Tensors) -> Tensor:
        waiting = 1 - rows["paid"] - rows["nil"]

        def ending(law: CountLaw, now: Tensor) -> Tensor:
            exactly, at_least = law.chances(values)
            return now * exactly[..., rows["wait"]] + waiting * at_least[..., rows["wait"] + 1]

        chance = ending(self.laws[0], rows["paid"])
        if self.laws[1:]:
            nil = values["nil_chance"]
            chance = (1 - nil) * chance + nil * ending(self.laws[1], rows["nil"])
        return ops.log(chance)


@dataclass(frozen=True)
class Paying(Stage):
    """The number of further payments, the gaps between them, and the wait from the last to closure.

    The gap's law is that of the periods *without* payment between two that have one.
    """

    name = "paying"
    options = ("further_payments", "gap", "closing_wait")

    @staticmethod
    def observed(patterns: Patterns) -> Arrays:
        later = patterns.position > 0
        gaps = np.zeros((len(patterns.count), patterns.gap[later].max(initial=1)), dtype=np.int64)
        np.add.at(gaps, (patterns.claim[later], patterns.gap[later] - 1), 1)
        columns = {"count": patterns.count, "quiet": patterns.quiet, "open": patterns.is_open * 1}
        return {name: x[patterns.count > 0] for name, x in (columns | {"gaps": gaps}).items()}

    @staticmethod
    def largest(seen: Arrays) -> dict[str, int]:
        return {
            "further_payments": int(seen["count"].max()) - 1,
            "gap": max(seen["gaps"].shape[1] - 1, int((seen["quiet"] * seen["open"]).max())),
            "closing_wait": int(seen["quiet"].max()),
        }

    def collapsed(self, patterns: Patterns) -> Arrays:
        """Counts of each value that is known for certain, and the open claims' distinct states."""
        seen = self.observed(patterns)
        closed, length = seen["open"] == 0, self.laws[0].length
        count, quiet = seen["count"][~closed], seen["quiet"][~closed]
        example, state = distinct(count, quiet)
        gaps = seen["gaps"].sum(axis=0)
        return {
            "further_payments": np.bincount(seen["count"][closed] - 1, minlength=length) * 1.0,
            "gap": np.pad(gaps, (0, length - len(gaps))) * 1.0,
            "closing_wait": np.bincount(seen["quiet"][closed], minlength=length) * 1.0,
            "count": count[example],
            "quiet": quiet[example],
            "weight": np.bincount(state) * 1.0,
        }

    def terms(self, values: Values, data: Tensors, classes: int) -> tuple[Tensor, Tensor]:
        """The log-likelihood of what is certain, and state x class for the open claims.

        A class is a final number of payments; the last takes in all larger numbers.
        """
        chances = [law.chances(values) for law in self.laws]
        pairs = zip(self.laws, chances, strict=True)
        certain = sum(ops.log(own.exactly) @ data[law.name] for law, own in pairs)
        done, more = self.prospects(chances, data["count"], data["quiet"], classes)
        own = ops.minimum(data["count"], classes)[:, None]
        numbers = np.arange(1, classes + 1)
        chance = more + done[..., None] * (abs(own - numbers) < 0.5)
        return certain, ops.log(chance + 1e-300) + LOG_ZERO * (own > numbers)

    @staticmethod
    def prospects(
        chances: Any, count: Tensor, quiet: Tensor, classes: int
    ) -> tuple[Tensor, Tensor]:
        """The chance of staying open so long with nothing left to pay; and with more, by class."""
        further, gap, closing = chances
        done = further.exactly[..., count - 1] * closing.at_least[..., quiet + 1]
        numbers = np.arange(1, classes + 1)
        below = (count[:, None] < numbers) * (numbers < classes)
        beyond = further.at_least[..., ops.maximum(count, classes - 1)]
        more = further.exactly[..., None, :classes] * below
        more = more + beyond[..., None] * (numbers == classes)
        return done, more * gap.at_least[..., quiet][..., None]

    def log_chance(self, values: Values, rows: Tensors) -> Floats:
        return np.asarray(self.log_chances(values, rows, 1)[..., 0])

    def log_chances(self, values: Values, rows: Tensors, classes: int) -> Floats:
        """Draw x claim x class: the log of the chance of its dates and of ending in that class."""
        further, gap, closing = chances = [law.chances(values) for law in self.laws]
        count: Ints = rows["count"]
        done, more = self.prospects(chances, count, rows["quiet"], classes)
        closed = further.exactly[:, count - 1] * closing.exactly[:, rows["quiet"]]
        own = np.minimum(count, classes)[:, None] == np.arange(1, classes + 1)
        chance = np.where(rows["open"], done, closed)[..., None] * own
        gaps = np.log(gap.exactly[:, : rows["gaps"].shape[1]]) @ rows["gaps"].T
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(chance + more * rows["open"][:, None]) + gaps[..., None])

    def __call__(self, values: Values, data: Tensors) -> Tensor:
        certain, states = self.terms(values, data, 1)
        return certain + states[..., 0] @ data["weight"]
