"""The options, priors and results that the development models share."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field

from bayesres.arrays import Draws, Values
from bayesres.distributions.development.claim import (
    Amounts,
    ClaimDevelopment,
    GroupedDevelopment,
    Scale,
)
from bayesres.distributions.development.vectors import Vector
from bayesres.losses.claims import Claims
from bayesres.modelling.base import Trial
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context, Coords
from bayesres.modelling.priors import Prior
from bayesres.models.claims.base import ClaimModel
from bayesres.models.claims.components.cautions import file_cautions
from bayesres.models.claims.components.occurrence import OCCURRENCE_PRIORS
from bayesres.models.claims.cross_check import cross_checked
from bayesres.models.claims.development.effects import EFFECT_COORDS, EFFECT_PRIORS, declare_effects
from bayesres.models.claims.development.patterns import Patterns, position_name
from bayesres.models.claims.development.runoff import DevelopmentRunOff
from bayesres.models.claims.development.tail import Tail
from bayesres.models.claims.development.timing import (
    DELAYS,
    PAYING,
    Criterion,
    LawText,
    Timing,
    observed_law,
)
from bayesres.models.claims.runoff.ledger import INTERVAL, ClaimReserves, spread
from bayesres.options import Positive

# By default the vector grows, up to this length, while so many claims have reached a position.
_DIMENSION, _CLAIMS_FOR_A_POSITION = 5, 20
_FEWEST_VALUES = 5
# The limit on a simulated payment, in multiples of the largest claim so far.
_LARGEST_PAYMENT = 10


@dataclass(frozen=True, kw_only=True)
class DevelopmentModel(ClaimModel):
    """A claim is a vector of amounts, paid at delays that are counted in the claims' periods.

    Parameters
    ----------
    vector
        ``"payments"`` models the log payments, with a law for each final number of them and with
        effects of the delay to the first and of the accident date. ``"link-ratios"`` is the papers'
        first payment and link ratios. It is the default under ``preset="paper"``, and with any
        option that describes link ratios.
    reporting, first_payment, further_payments, gap, closing_wait, nil_wait
        The laws of the periods from accident to report and from there to the first payment, of the
        number of payments after it, of the idle periods between two, and of the periods to closure
        from the last payment or, without one, from the report. Each is ``"geometric"``,
        ``"poisson"``, ``"binomial"`` or ``"negative-binomial"``, with any point masses in front as
        in ``"2-geometric"``, or ``"auto"``.
    criterion
        What makes each ``"auto"`` choice.
    max_dimension
        How many payments have a law for their size. By default as many, up to five, as 20 claims
        have reached.
    tail_factor
        The link ratio of every payment beyond those. By default such payments are sized like the
        ones in the data, in proportion to a fitted power of what the claim has paid.
    """

    former_options: ClassVar[Mapping[str, Any]] = {"vector": "link-ratios"}

    vector: Literal["payments", "link-ratios"] | None = None
    reporting: LawText = "auto"
    first_payment: LawText = "auto"
    further_payments: LawText = "auto"
    gap: LawText = "auto"
    closing_wait: LawText = "auto"
    nil_wait: LawText = "auto"
    criterion: Criterion = "bic"
    max_dimension: Annotated[int, Field(ge=1, le=10)] | None = None
    tail_factor: Positive | None = None

    @property
    def ratios(self) -> bool:
        """Whether the vector holds link ratios."""
        return self.vector == "link-ratios" if self.vector else self._implies_ratios

    @property
    def _implies_ratios(self) -> bool:
        return self.preset == "paper" or self.tail_factor is not None

    @abstractmethod
    def _new_scale(self, claims: Claims) -> Scale: ...

    def scale(self, claims: Claims) -> Scale:
        """The units of the development vector."""
        return _scale(self, claims)

    @abstractmethod
    def vector_coords(self, claims: Claims) -> Coords:
        """The labels of the vector's parameters."""

    @abstractmethod
    def vector_laws(self, claims: Claims, m: Context) -> tuple[Vector, ...]:
        """Declare the vector's law: one for all claims, or one for each number of payments."""

    @abstractmethod
    def sampled(self, claims: Claims, block: Block) -> Sequence[Block]:
        """The factors that the samplers run on, in place of the block of the payments."""

    def default_priors(self) -> Mapping[str, Prior | str]:
        """Delays are in periods."""
        laws = {"level": "normal(0, 2)", "masses": "normal(0, 2)", "dispersion": "lognormal(-1, 1)"}
        return {
            **OCCURRENCE_PRIORS,
            "nil_chance": "beta(1, 1)",
            **{f"{delay}_{name}": prior for delay in DELAYS for name, prior in laws.items()},
            **({} if self.ratios else EFFECT_PRIORS),
        }

    def paper_priors(self) -> Mapping[str, Prior | str]:
        """The papers use maximum likelihood, so their form has the default priors."""
        return self.default_priors()

    def patterns(self, claims: Claims) -> pd.DataFrame:
        """The claims as the model sees them: a row for each period in which one paid."""
        return Patterns(claims, self.horizon, self.ratios).table()

    def timing(self, claims: Claims) -> Timing:
        """The time structure on these claims."""
        return _timing(self, claims)

    def dimension(self, claims: Claims) -> int:
        """The length of the development vector on these claims."""
        patterns = self.timing(claims).patterns
        reached = (np.bincount(patterns.position)[:_DIMENSION] >= _CLAIMS_FOR_A_POSITION).sum()
        positions = range(self.max_dimension or max(reached, 1))
        values = [len(np.unique(patterns.logs(x).round(6))) for x in positions]
        usable = int(np.cumprod(np.array(values) >= _FEWEST_VALUES).sum())
        if usable < (self.max_dimension or 1):
            remedy = f"set max_dimension={usable}" if usable else "use a triangle model"
            raise claims.error(
                f"the {position_name(usable, self.ratios)} takes {values[usable]} different "
                f"values, and {self.name} needs {_FEWEST_VALUES}; {remedy}"
            )
        return usable

    def resolve(self, losses: Claims, trial: Trial) -> Self:
        """This model with its vector, its laws and its dimension chosen."""
        chosen: dict[str, Any] = {x.name: str(x) for x in self.timing(losses).delays.values()}
        chosen["vector"] = "link-ratios" if self.ratios else "payments"
        return replace(self, max_dimension=self.dimension(losses), **chosen)

    def amounts(self, claims: Claims, m: Context) -> Amounts:
        """Declare the law of a claim's amounts, given its final number of payments."""
        scale, laws = self.scale(claims), self.vector_laws(claims, m)
        return Amounts(scale, laws, None if self.ratios else declare_effects(m, scale.spread))

    def _declare(self, claims: Claims, gaps: int, m: Context, data: Values) -> None:
        times, amounts = self.timing(claims).payment_times(m), self.amounts(claims, m)
        law = ClaimDevelopment(times, amounts, data["covariates"], data["age"], gaps)
        m.observe("development", law, data["value"])

    def grouped(self, claims: Claims, block: Block, by_count: bool = True) -> Block:
        """That block on grouped unit-free data. With one law for all counts, without the dates."""
        timing = self.timing(claims)

        def declare(m: Context, data: Values) -> None:
            times = timing.payment_times(m) if by_count else None
            m.observe("development", GroupedDevelopment(times, self.amounts(claims, m)), data)

        data = timing.patterns.grouped_amounts(self.scale(claims), by_count)
        return replace(block, declare=declare, data={**timing.paying.data, **data})

    def _payments(self, claims: Claims) -> Block:
        timing, dimension = self.timing(claims), self.dimension(claims)
        table = timing.patterns.developments(dimension)
        declare = partial(self._declare, claims, table["value"].shape[1] - dimension - 3)
        coords = {**timing.coords, **EFFECT_COORDS, **self.vector_coords(claims)}
        return replace(timing.block("development", declare, table), coords=coords)

    def blocks(self, losses: Claims) -> Sequence[Block]:
        """The counts of claims, the two delays before payment, and the payments."""
        timing, payments = self.timing(losses), self._payments(losses)
        payments = replace(payments, factors=self.sampled(losses, payments))
        return [timing.occurrence.block, timing.reporting, timing.before_payment, payments]

    def law(self, claims: Claims, draws: Draws) -> ClaimDevelopment:
        """The law of the claims' payments under those draws."""
        law: ClaimDevelopment = observed_law(self._payments(claims), draws)
        return law

    def forecast(self, losses: Claims, draws: Draws, rng: np.random.Generator) -> ClaimReserves:
        """Simulate every open claim given what it has paid, and every unreported one."""
        timing, law = self.timing(losses), self.law(losses, draws)
        tail_index = min(float(np.min(x.tail_index(self.ratios))) for x in law.amounts.laws)
        # A wide law of log payments takes its mean from amounts far beyond any claim. A power tail
        # or a cap is the user's own choice, and is kept.
        limited = not self.ratios and np.isinf(tail_index) and self.cap is None
        largest = _LARGEST_PAYMENT * losses.paid.max() if limited else np.inf
        run_off = DevelopmentRunOff(timing, law, self._tail(losses), draws, rng, largest)
        ledger = self.ledger(timing.patterns.history, run_off.simulations, split=True)
        run_off.run(ledger, rng)
        warnings = (*run_off.warnings(), *self.cautions(losses))
        return cross_checked(self, losses, ledger.reserves(tail_index, warnings=warnings))

    def _tail(self, claims: Claims) -> Tail:
        if self.tail_factor:
            return Tail(self.tail_factor)
        return Tail.estimated(self.timing(claims).patterns, self.dimension(claims))

    def cautions(self, claims: Claims) -> Iterator[str]:
        """What the claims themselves say against the model."""
        if (joined := self.timing(claims).patterns.joined) and self.ratios:
            yield (
                f"{joined} claims had a running total of zero or less, which has no link "
                "ratio: such a period is joined to the claim's next payment, and a claim that "
                "stands there now counts as unpaid."
            )
        elif joined:
            yield (
                f"{joined} claims had a period of net refunds, which has no log: it is netted "
                "against the claim's earlier payments, and no refund is forecast. "
                "vector=link-ratios forecasts refunds."
            )
        if len(claims.origins) < 3:
            yield (
                "With fewer than three accident periods the delays rest on their priors and on the "
                "shape of their laws; use a finer grain."
            )
        yield from file_cautions(self, claims)

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The laws of the time structure, the chances of closing unpaid, and the tail."""
        timing = self.timing(losses)
        first = observed_law(timing.before_payment, draws)
        laws = {"reporting": observed_law(timing.reporting, draws).law}
        laws |= {"first_payment": first.payment, "nil_wait": first.nil}
        laws |= dict(zip(PAYING, observed_law(timing.paying, draws).times, strict=True))
        rows = {
            name: {"law": str(delay), "mean": laws[name].at_least[:, 1:].sum(axis=1).mean()}
            | {f"chance_of_{x}": laws[name].exactly[:, x].mean() for x in range(4)}
            for name, delay in timing.delays.items()
        }
        counts = np.random.default_rng(0).poisson(timing.expected_unreported(draws)).T
        origins = pd.Index([*losses.origins, "total"], name="origin")
        found = {
            "time_structure": pd.DataFrame.from_dict(rows, "index").rename_axis("wait"),
            "unreported_claims": spread(np.vstack([counts, counts.sum(axis=0)]), origins),
        }
        if not (tail := self._tail(losses)).factor:
            columns = {"total_then": tail.unit, "each_later_payment": tail.size}
            columns |= {"standard_error": tail.error, "power_of_total": tail.power}
            found["tail"] = pd.DataFrame(columns, pd.Index([tail.after], name="after_payment"))
        if "nil_wait" in timing.delays:
            nil = 1 - first.paying_chance(np.arange(len(first.nil_chance)), np.arange(4)[:, None])
            states = ["unreported", *(f"unpaid after period {x}" for x in (1, 2, 3))]
            table = spread(nil, pd.Index(states, name="claim"))
            found["closure_without_payment"] = table[INTERVAL]
        return found


# Fitting, forecasting and scoring all need the time structure, and choosing its laws takes time.
@lru_cache(maxsize=4)
def _timing(model: DevelopmentModel, claims: Claims) -> Timing:
    patterns = Patterns(claims, model.horizon, model.ratios)
    if not (patterns.count[~patterns.is_open] > 0).any():
        raise claims.error(
            "no claim has paid and closed yet, so the number of payments is unknown; check "
            "close_date, or use a triangle model"
        )
    laws = {name: getattr(model, name) for name in DELAYS}
    return Timing.chosen(patterns, model.prior, laws, model.criterion)


@lru_cache(maxsize=4)
def _scale(model: DevelopmentModel, claims: Claims) -> Scale:
    return model._new_scale(claims)
