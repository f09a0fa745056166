"""The run-off of open and unreported claims: the one driver of every claim model's simulation."""

import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesres.arrays import Floats, Ints
from bayesres.models.claims.data.history import History
from bayesres.models.claims.runoff.ledger import BATCH, Flows, Ledger
from bayesres.progress import Item, Result, in_threads, tracked


class Unreported(NamedTuple):
    """Simulated unreported claims: each one's draw and origin, and which count as a new claim."""

    draw: Ints
    origin: Ints
    flows: Flows
    counted: Any = 1


class RunOff(ABC):
    """One simulation for each posterior draw, in batches that are added to a ledger.

    A model says how a batch of claims develops. Each batch has its own random stream and may run
    in its own thread, so the number of cores changes nothing.

    Attributes
    ----------
    totals
        What the batches have counted with :meth:`count`, for warnings.
    """

    def __init__(self, history: History, simulations: int) -> None:
        self.history, self.simulations = history, simulations
        self.totals: Counter[str] = Counter()
        self._lock = threading.Lock()

    @abstractmethod
    def develop_open(self, claims: Ints, rng: np.random.Generator) -> Any:
        """The payments of open claims: every simulation of the first claim, then of the next."""

    @abstractmethod
    def expected_unreported(self) -> Floats:
        """Draw x span of accident time: the expected number of unreported claims."""

    @abstractmethod
    def develop_unreported(self, draw: Ints, span: Ints, rng: np.random.Generator) -> Any:
        """The payments of unreported claims, given each one's draw and span."""

    def open_batches(self) -> Sequence[Ints]:
        """The open claims, in groups that are few enough to simulate at once."""
        claims, step = (
            np.flatnonzero(self.history.claims.is_open),
            max(BATCH // self.simulations, 1),
        )
        return [claims[first : first + step] for first in range(0, len(claims), step)]

    def post_open(self, ledger: Ledger, claims: Ints, result: Any) -> None:
        """Record what :meth:`develop_open` returned, which by default is :class:`Flows`."""
        ledger.add_open(claims, result)

    def post_unreported(self, ledger: Ledger, result: Any) -> None:
        """Record what :meth:`develop_unreported` returned: by default :class:`Unreported`."""
        ledger.add_unreported(*result)

    def count(self, **amounts: Any) -> None:
        """Add to the totals of those names."""
        with self._lock:
            self.totals.update(amounts)

    def share(self, part: str, whole: str) -> float:
        """One total over another."""
        return self.totals[part] / (self.totals[whole] or 1)

    def warnings(self) -> list[str]:
        """What the simulation itself has shown to be doubtful."""
        if (share := self.share("cut_short", "claims")) <= 0.002:
            return []
        return [
            f"{share:.1%} of simulated claims were still open after {self.history.horizon} years "
            "and were closed then; set a longer horizon to see their cost."
        ]

    def run(self, ledger: Ledger, rng: np.random.Generator) -> None:
        """Simulate every open and unreported claim, and add their payments to the ledger."""
        for claims, result in simulated(self.develop_open, self.open_batches(), rng, "open claims"):
            self.post_open(ledger, claims, result)
        expected = self.expected_unreported()
        ends = rng.poisson(expected).cumsum()

        def develop(first: int, rng: np.random.Generator) -> Any:
            cells = ends.searchsorted(np.arange(first, min(first + BATCH, ends[-1])), "right")
            return self.develop_unreported(*np.divmod(cells, expected.shape[1]), rng)

        for _, result in simulated(develop, range(0, ends[-1], BATCH), rng, "unreported claims"):
            self.post_unreported(ledger, result)


def simulated(
    work: Callable[[Item, np.random.Generator], Result],
    batches: Sequence[Item],
    rng: np.random.Generator,
    label: str,
) -> Iterator[tuple[Item, Result]]:
    """Each batch with its result, from a random stream of its own, under a progress bar."""
    results = in_threads(lambda x: (x[0], work(*x)), ((x, rng.spawn(1)[0]) for x in batches))
    return tracked(results, f"Simulating {label}", len(batches))
