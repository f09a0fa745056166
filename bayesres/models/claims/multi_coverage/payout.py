"""Whether a coverage costs anything, and how it pays while its claim is open.

All of it is learnt from closed claims, whose ultimates and settlement times are known. Each is
looked at once, at a point spread evenly over its life, to see what share it had paid by then.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesres.arrays import Data, Draws, Flags, Floats, Ints, Tensor, Values, rounded
from bayesres.distributions import ops
from bayesres.distributions.beta import Beta
from bayesres.distributions.counts import Bernoulli
from bayesres.modelling.priors import Priors
from bayesres.models.claims.components.families import Family
from bayesres.models.claims.components.regression import Regression
from bayesres.models.claims.multi_coverage.book import Book, LogScaler

#: What a share depends on: two terms in the part of its life that the claim has lived, the length
#: of that life, and the coverage's ultimate.
SLOPES = ("early", "late", "time", "size")
FEWEST_FOR_SLOPES = 10
_INSTALMENTS = 4
_GOLDEN = (np.sqrt(5) - 1) / 2


def _logistic(eta: Tensor, shapes: Values, data: Values) -> Bernoulli | Beta:
    """A chance, or with a precision a beta share, whose logit has a slope on some columns."""
    logit = eta + sum(x * data[role] for role, x in shapes.items() if role != "precision")
    if "precision" not in shapes:
        return Bernoulli(logit)
    return Beta(*(shapes["precision"] * ops.sigmoid(x) for x in (logit, -logit)))


def _middle(ticks: Ints) -> Floats:
    return np.asarray(ticks + 0.5)


class Payout:
    """One kind of coverage's way of paying.

    Attributes
    ----------
    steps
        The regressions that the data calls for. ``nil`` is the chance of costing nothing. The rest
        come in turn: has it ``closed`` before its claim, is it ``unpaid``, has it paid in ``full``,
        and else what ``share`` has it paid.
    """

    def __init__(self, book: Book, kind: int, unit: float, priors: Priors) -> None:
        self._book, self._word, self._priors, self._unit = book, book.words[kind], priors, unit
        self._records = np.flatnonzero(book.settled & (book.kind == kind))
        self._claim = book.claims.of[self._records]
        self._life, self._amount = book.whole.age[self._claim], book.paid[self._records] / unit
        self._time = LogScaler.of(_middle(self._life))
        self._size = LogScaler.of(self._amount[self._amount > 0])
        self.steps: dict[str, Regression] = {}

    def columns(self, age: Ints, life: Ints, amount: Floats) -> dict[str, Floats]:
        """What the steps depend on, for a claim that is open at ``age`` and closes at ``life``."""
        lived = np.clip((age + 0.5) / np.maximum(life, 1), 0.01, 0.99)
        return {
            "early": 1 + np.log(lived),
            "late": -1 - np.log1p(-lived),
            "time": self._time(_middle(life)),
            "size": self._size(amount) * (amount > 0),
            "nil": (amount <= 0).astype(float),
        }

    def _add(
        self, step: str, roles: tuple[str, ...], among: Flags, data: Data, formula: str = ""
    ) -> None:
        self.steps[step] = Regression(
            name=f"{self._word}_{step}",
            kind="nil" if step == "nil" else "share",
            family=Family(_logistic, roles),
            priors=self._priors,
            rows=self._book.rows(self._records[among]),
            observed={x: rounded(data[x][among]) for x in roles if x in data}
            | {"value": data["value"][among]},
            formula=formula,
        )

    def _add_chance(
        self, step: str, event: Flags, among: Flags, slopes: Data, formula: str = ""
    ) -> None:
        enough = min(event[among].sum(), (~event[among]).sum()) >= FEWEST_FOR_SLOPES
        roles = tuple(name for name, x in slopes.items() if enough and x[among].any())
        self._add(step, roles, among, {**slopes, "value": event * 1}, formula)

    def add_nil(self, formula: str, by_time: bool) -> None:
        """Fit the chance of costing nothing, if that has ever happened."""
        nil = self._amount <= 0
        if nil.any():
            slopes = {"time": self._time(_middle(self._life))} if by_time else {}
            self._add_chance("nil", nil, np.ones_like(nil), slopes, formula)

    def add_shares(self) -> None:
        """Fit the steps that tell what a claim's payments so far say of its ultimate."""
        book, history, records = self._book, self._book.history, self._records
        age = (np.arange(1, len(records) + 1) * _GOLDEN % 1 * self._life).astype(np.int64)
        ticks = np.zeros(len(book.kind), dtype=np.int64)
        ticks[records] = tick = book.whole.report[self._claim] + age
        positive = self._amount > 0
        share = rounded(book.paid_by(ticks)[records] / np.where(positive, book.paid[records], 1))
        columns = self.columns(age, self._life, self._amount)
        slopes = {name: columns[name] for name in SLOPES}

        among = (self._life > 0) & (history.report[records] <= tick)
        closed = history.report[records] + history.age[records] <= tick
        if closed[among].any():
            self._add_chance("closed", closed, among, columns)
        among = among & ~closed & positive
        if among.any():
            self._add_chance("unpaid", share <= 0, among, slopes)
        among = among & (share > 0)
        if (share[among] >= 1).any():
            self._add_chance("full", share >= 1, among, slopes)
        among = among & (share < 1)
        if among.sum() >= FEWEST_FOR_SLOPES:
            inside = {"value": np.clip(share, 1e-9, 1 - 1e-9)}
            self._add("share", (*SLOPES, "precision"), among, slopes | inside)

    def located(self, draws: Draws, draw: Ints, rows: Any) -> "LocatedPayout":
        """The steps for simulated coverages, each under its own draw."""
        return LocatedPayout(
            {k: (x.at(draws)(draw, rows), x.shapes(draws, draw)) for k, x in self.steps.items()}
        )

    @cached_property
    def _pattern(self) -> tuple[Floats, Floats]:
        """The parts of a claim's life at which money was paid, and the share paid up to each."""
        book, paid = self._book, self._book.history.claims.transactions
        own = np.isin(paid["claim"], self._records) & (paid["amount"] > 0)
        claim = book.claims.of[paid["claim"][own]]
        age = book.history.tick(book.history.claims.booked[own]) - book.whole.report[claim]
        lived = (age + 1) / (book.whole.age[claim] + 1)
        order = np.argsort(lived, kind="stable")
        amounts = paid["amount"][own][order]
        return lived[order], np.append(0.0, rounded(amounts.cumsum() / amounts.sum()))

    def instalments(self, age: Ints, life: Ints, rng: np.random.Generator) -> Ints:
        """Instalment x coverage: the ages at which equal parts of what is outstanding are paid."""
        lived, so_far = self._pattern
        done = so_far[lived.searchsorted((age + 1) / (life + 1), "right")]
        levels = (np.arange(_INSTALMENTS)[:, None] + rng.random(len(age))) / _INSTALMENTS
        at = so_far.searchsorted(done + (1 - done) * levels, "right") - 1
        ages = np.rint(np.append(lived, 1.0)[at] * (life + 1)) - 1
        return np.asarray(np.clip(ages, age + 1, life), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class LocatedPayout:
    """Each step's predictor and slopes for simulated coverages."""

    steps: Mapping[str, tuple[Floats, Values]]

    def log_density(
        self, step: str, at: Any, columns: Data, event: Tensor, **changed: Tensor
    ) -> Tensor:
        """The log density of what is seen at that step; 0 if it has no regression.

        A share's event is the logs of the parts that are paid and left.
        """
        if step not in self.steps:
            return 0.0
        eta, shapes = self.steps[step]
        law = _logistic(
            eta[at], {role: x[at] for role, x in shapes.items()}, {**columns, **changed}
        )
        return law.logpdf_of_logs(*event) if isinstance(law, Beta) else law.logpdf(event)

    def unpaid(self, at: Any, columns: Data, rng: np.random.Generator) -> tuple[Flags, Tensor]:
        """Which open, unpaid coverages cost nothing, and the log chance of being open and unpaid.

        The chance is summed over both cases: drawing a rare nil first would make a rare weight.
        """
        nil = np.zeros(len(columns["time"]), dtype=bool)
        costly = self.log_density("closed", at, columns, event=0)
        costly += self.log_density("unpaid", at, columns, event=1)
        if "nil" not in self.steps:
            return nil, costly
        free = self.log_density("closed", at, columns, event=0, size=0.0, nil=1.0)
        chance = np.exp(self.log_density("nil", at, columns, event=1))
        free = chance * np.exp(free)
        either = np.maximum(free + (1 - chance) * np.exp(costly), 1e-300)
        return rng.random(len(nil)) * either < free, np.log(either)

    def draw_nil(self, at: Any, columns: Data, rng: np.random.Generator) -> Flags:
        """Which of those coverages cost nothing."""
        count = len(columns["time"])
        if "nil" not in self.steps:
            return np.zeros(count, dtype=bool)
        return np.asarray(np.log(rng.random(count)) < self.log_density("nil", at, columns, event=1))
