"""The options, priors and results that the development models share."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import special

from bayesres.arrays import Draws, Floats
from bayesres.losses.claims import Claims
from bayesres.modelling.base import Trial
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.modelling.priors import Prior
from bayesres.models.claims.base import ClaimModel
from bayesres.models.claims.cautions import file_cautions
from bayesres.models.claims.development.choosing import Criterion
from bayesres.models.claims.development.counts import LawText
from bayesres.models.claims.development.patterns import Patterns, position_name
from bayesres.models.claims.development.runoff import RunOff, Vectors
from bayesres.models.claims.development.structure import Structure, by_role
from bayesres.models.claims.development.tail import Tail
from bayesres.models.claims.development.timing import BeforePayment, Paying, Reporting
from bayesres.models.claims.ledger import ClaimReserves, spread
from bayesres.options import Positive

LAWS = (*Reporting.options, *BeforePayment.options, *Paying.options)

# By default the vector grows, up to this length, while so many claims have reached a position.
_DIMENSION, _CLAIMS_FOR_A_POSITION = 5, 20
_FEWEST_VALUES = 5


@dataclass(frozen=True, kw_only=True)
class DevelopmentModel(ClaimModel):
    """A claim is a first payment and link ratios, paid at waits counted in the claims' periods.

    Parameters
    ----------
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

    reporting: LawText = "auto"
    first_payment: LawText = "auto"
    further_payments: LawText = "auto"
    gap: LawText = "auto"
    closing_wait: LawText = "auto"
    nil_wait: LawText = "auto"
    criterion: Criterion = "bic"
    max_dimension: Annotated[int, Field(ge=1, le=10)] | None = None
    tail_factor: Positive | None = None

    @abstractmethod
    def amount_blocks(self, losses: Claims) -> list[Block]:
        """The blocks of the amounts and of the paying stage, which they may be tied to."""

    @abstractmethod
    def vectors(self, losses: Claims, draws: Draws) -> Vectors:
        """The law of the amounts under those draws."""

    def default_priors(self) -> Mapping[str, Prior | str]:
        """Waits are in periods."""
        laws = {"level": "normal(0, 2)", "masses": "normal(0, 2)", "dispersion": "lognormal(-1, 1)"}
        return {
            "reported_claims": "gamma(0.5, 0.000001)",
            "nil_chance": "beta(1, 1)",
            **{f"{law}_{role}": prior for law in LAWS for role, prior in laws.items()},
        }

    def patterns(self, claims: Claims) -> pd.DataFrame:
        """The claims as the model sees them: a row for each period in which one paid."""
        return Patterns(claims, self.horizon).table()

    def structure(self, claims: Claims) -> Structure:
        """The time structure on these claims."""
        return _structure(self, claims)

    def dimension(self, claims: Claims) -> int:
        """The length of the development vector on these claims."""
        patterns = self.structure(claims).patterns
        reached = (patterns.seen(_DIMENSION).sum(axis=0) >= _CLAIMS_FOR_A_POSITION).sum()
        values = [
            len(np.unique(np.log(patterns.factor[patterns.position == position]).round(6)))
            for position in range(self.max_dimension or max(reached, 1))
        ]
        usable = int(np.cumprod(np.array(values) >= _FEWEST_VALUES).sum())
        if usable < (self.max_dimension or 1):
            remedy = f"set max_dimension={usable}" if usable else "use a triangle model"
            raise claims.error(
                f"the {position_name(usable)} takes {values[usable]} different values, and "
                f"{self.name} needs {_FEWEST_VALUES}; {remedy}"
            )
        return usable

    def resolve(self, losses: Claims, trial: Trial) -> Self:
        """This model with its laws and its dimension chosen."""
        laws = {name: str(law) for name, law in self.structure(losses).laws.items()}
        return replace(self, max_dimension=self.dimension(losses), **laws)  # type: ignore[arg-type]

    def blocks(self, losses: Claims) -> Sequence[Block]:
        """The counts of claims, the two stages before payment, and the rest."""
        structure = self.structure(losses)
        early = (structure.reporting, structure.before_payment)
        timing = [structure.posterior(stage).block() for stage in early]
        return [structure.occurrence(), *timing, *self.amount_blocks(losses)]

    def likelihoods(self, losses: Claims) -> Sequence[Likelihood]:
        """Each claim's reporting, its wait for a payment, and its payments' dates and amounts."""
        structure, dimension = self.structure(losses), self.dimension(losses)
        patterns = structure.patterns
        claims, seen = np.flatnonzero(patterns.count), Paying.observed(patterns)
        jacobian = patterns.log_jacobian(dimension)

        def log_density(draws: Draws, part: slice) -> Floats:
            vectors, found = self.vectors(losses, draws), []
            rows = np.arange(len(claims))[part]
            for some in np.array_split(rows, len(rows) // 50 + 1):
                own = {name: x[some] for name, x in seen.items()}
                dates = structure.paying.log_chances(by_role(draws), own, vectors.classes)
                joint = dates + vectors.log_density(claims[some])
                found.append(special.logsumexp(joint, axis=2) + jacobian[claims[some]])
            return np.hstack(found)

        totals = np.exp(patterns.logs(dimension).cumsum(axis=1)) * patterns.seen(dimension)
        values = np.column_stack([seen["count"], seen["quiet"], totals[claims]])
        return [
            structure.likelihood(structure.reporting),
            structure.likelihood(structure.before_payment),
            Likelihood(name="development", values=values, log_density=log_density),
        ]

    def forecast(self, losses: Claims, draws: Draws, rng: np.random.Generator) -> ClaimReserves:
        """Simulate every open claim given what it has paid, and every unreported one."""
        structure, dimension = self.structure(losses), self.dimension(losses)
        paths, vectors = len(draws["reported_claims"]), self.vectors(losses, draws)
        ledger = self.ledger(structure.patterns.history, paths, split=True)
        run_off = RunOff(structure, vectors, dimension, self._tail(losses), draws, rng)
        run_off.post(ledger)
        return ledger.reserves(vectors.tail_index, warnings=tuple(self.cautions(losses, run_off)))

    def _tail(self, claims: Claims) -> Tail:
        if self.tail_factor:
            return Tail(self.tail_factor)
        return Tail.estimated(self.structure(claims).patterns, self.dimension(claims))

    def cautions(self, claims: Claims, run_off: RunOff) -> Iterator[str]:
        """Each way in which this forecast leans on an assumption more than on the data."""
        patterns = self.structure(claims).patterns
        actual, replayed = run_off.replay()
        ratio, outside = np.median(replayed) / actual, not replayed.min() < actual < replayed.max()
        if outside and abs(np.log(ratio)) > 0.15:
            yield (
                f"Given their numbers of payments, the model would have the closed claims cost "
                f"{ratio:.2f} times what they did: it fits their sizes badly, and the reserve is "
                f"likely too {'high' if ratio > 1 else 'low'}. Compare another claim model."
            )
        effect, error = patterns.slow_to_quick()
        if abs(effect) > max(0.2, 3.5 * error):
            yield (
                f"Closed claims that were slow to start paying cost {np.exp(effect):.2f} times as "
                "much as quick ones with as many payments. The model takes them to be alike, which "
                f"pulls the reserve {'down' if effect > 0 else 'up'}. Compare "
                "three-component or gb2-mixture."
            )
        if patterns.joined:
            yield (
                f"{patterns.joined} claims had a running total of zero or less, which has no link "
                "ratio: such a period is joined to the claim's next payment, and a claim that "
                "stands there now counts as unpaid."
            )
        if run_off.by_tail_factor > 0.1 * run_off.paid:
            yield (
                f"{run_off.by_tail_factor / run_off.paid:.0%} of the reserve comes from payments "
                f"after a claim's first {self.dimension(claims)}, which the tail rule sizes; "
                "raise max_dimension, or use a coarser grain."
            )
        if run_off.cut_short > 0.002 * run_off.lives:
            yield (
                f"{run_off.cut_short / run_off.lives:.1%} of simulated claims had payments left "
                f"after {self.horizon} years, which are left out; set a longer horizon to see them."
            )
        if len(claims.origins) < 3:
            yield (
                "With fewer than three accident periods the waits rest on their priors and on the "
                "shape of their laws; use a finer grain."
            )
        yield from file_cautions(self, claims)

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The laws of the time structure, the chances of closing unpaid, and the tail."""
        structure, values = self.structure(losses), by_role(draws)
        chances = {name: law.chances(values) for name, law in structure.laws.items()}
        rows = {
            name: {"law": str(structure.laws[name]), "mean": own.at_least[:, 1:].sum(axis=1).mean()}
            | {f"chance_of_{x}": own.exactly[:, x].mean() for x in range(4)}
            for name, own in chances.items()
        }
        counts = np.random.default_rng(0).poisson(structure.expected_unreported(draws)).T
        origins = pd.Index([*losses.origins, "total"], name="origin")
        found = {
            "time_structure": pd.DataFrame.from_dict(rows, "index").rename_axis("wait"),
            "unreported_claims": spread(np.vstack([counts, counts.sum(axis=0)]), origins),
        }
        if not (tail := self._tail(losses)).factor:
            columns = {"total_then": tail.unit, "each_later_payment": tail.size}
            columns |= {"standard_error": tail.error, "power_of_total": tail.power}
            found["tail"] = pd.DataFrame(columns, pd.Index([tail.after], name="after_payment"))
        if "nil_wait" in chances:
            nil = values["nil_chance"] * chances["nil_wait"].at_least[:, :4]
            pays = (1 - values["nil_chance"]) * chances["first_payment"].at_least[:, :4]
            states = ["unreported", *(f"unpaid after period {x}" for x in (1, 2, 3))]
            table = spread((nil / (nil + pays)).T, pd.Index(states, name="claim"))
            found["closure_without_payment"] = table[INTERVAL]
        return found


#: The columns of a parameter's summary.
INTERVAL = ["mean", "sd", "2.5%", "97.5%"]


# Fitting, forecasting and scoring all need the structure, and choosing its laws takes time.
@lru_cache(maxsize=4)
def _structure(model: DevelopmentModel, claims: Claims) -> Structure:
    patterns = Patterns(claims, model.horizon)
    if not (patterns.count[~patterns.is_open] > 0).any():
        raise claims.error(
            "no claim has paid and closed yet, so the number of payments is unknown; check "
            "close_date, or use a triangle model"
        )
    laws = {name: getattr(model, name) for name in LAWS}
    return Structure(patterns, laws, model.prior, model.criterion)
