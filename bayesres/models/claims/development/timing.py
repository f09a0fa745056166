"""The time structure: the laws of the delays, their choice, and the counts of claims."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator
from scipy import special

from bayesres.arrays import Data, Draws, Floats, Values
from bayesres.distributions import ops
from bayesres.distributions.counts import NegativeBinomial, Poisson
from bayesres.distributions.development.claim import GroupedDevelopment
from bayesres.distributions.development.delays import (
    LOG_ZERO,
    Categorical,
    FirstEvent,
    PaymentTimes,
    TruncatedDelay,
)
from bayesres.errors import InputError
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.posterior import Posterior
from bayesres.modelling.priors import Priors
from bayesres.models.claims.components.occurrence import Occurrence
from bayesres.models.claims.development.patterns import Patterns

Criterion = Literal["bic", "aic"]
PAYING = ("further_payments", "gap", "closing_wait")
DELAYS = ("reporting", "first_payment", "nil_wait", *PAYING)
TAILS = ("geometric", "poisson", "negative-binomial", "binomial")
_MAX_MASSES = 9
_WRITTEN = re.compile(rf"(?:(\d)-)?({'|'.join(TAILS)})")
# No delay is longer than the history and this many years more.
_YEARS_BEYOND = 30


def _checked(text: str) -> str:
    if text != "auto" and not _WRITTEN.fullmatch(text):
        raise InputError(
            f"unknown law {text!r}; use auto or one of {', '.join(TAILS)}, with any number of "
            "point masses in front, as in 2-geometric"
        )
    return text


#: An option that names a law, or leaves it to a criterion.
LawText = Annotated[str, AfterValidator(_checked)]


class Delay(NamedTuple):
    """The form of a law on 0, 1, ..., ``length - 1``: point masses, then a tail."""

    name: str
    tail: str
    masses: int
    length: int
    trials: int

    @classmethod
    def written(cls, name: str, text: str, length: int, largest: int) -> Self:
        """The form that an option names. A binomial can exceed the ``largest`` value by one."""
        masses, tail = _WRITTEN.findall(text)[0]
        return cls(name, tail, int(masses or 0), length, max(largest, int(masses or 0)) + 1)

    def __str__(self) -> str:
        return f"{self.masses}-{self.tail}" if self.masses else self.tail

    def declare(self, m: Context) -> Categorical:
        """``level`` is the log of the tail's mean, or of a binomial's odds times its trials."""
        level, values = m.prior(f"{self.name}_level"), np.arange(self.length, dtype=float)
        logits = m.prior(f"{self.name}_masses", f"{self.name}_masses_term")
        if self.tail == "geometric":
            log_tail = -values * ops.softplus(-level)
        elif self.tail == "negative-binomial":
            dispersion = m.prior(f"{self.name}_dispersion")
            log_tail = NegativeBinomial(1 / dispersion, dispersion * ops.exp(level)).logpdf(values)
        elif self.tail == "poisson":
            log_tail = Poisson(ops.exp(level)).logpdf(values)
        else:
            ways = special.comb(self.trials, values)
            log_ways = np.log(ways, out=np.full(self.length, LOG_ZERO), where=ways > 0)
            log_tail = log_ways + values * (level - np.log(self.trials))
        return Categorical.with_masses(log_tail, self.length, logits, self.masses)


def score(block: Block, criterion: Criterion, observations: int) -> float:
    """AIC or BIC at the posterior mode: lower is better."""
    posterior = Posterior(block.declaration)
    with np.errstate(all="ignore"):
        deviance = -2 * block.declaration.at(posterior.mode()).log_likelihood()[0]
    penalty = np.log(observations) if criterion == "bic" else 2.0
    return float(np.nan_to_num(deviance, nan=np.inf) + penalty * len(posterior.start))


@dataclass(frozen=True, eq=False)
class Timing:
    """The blocks of the delays on some claims. Without a claim that closed unpaid, none is nil."""

    patterns: Patterns
    priors: Priors
    delays: Mapping[str, Delay]

    @classmethod
    def chosen(
        cls, patterns: Patterns, priors: Priors, given: Mapping[str, str], criterion: Criterion
    ) -> "Timing":
        """Each law as the options name it, or as the criterion prefers it."""
        largest = patterns.longest_delays
        length = len(patterns.claims.origins) + int(_YEARS_BEYOND * patterns.history.per_year) + 12

        def timing(texts: Mapping[str, str]) -> "Timing":
            delays = {x: Delay.written(x, texts[x], length, largest[x]) for x in largest}
            return cls(patterns, priors, delays)

        texts = {x: given[x].replace("auto", "negative-binomial") for x in largest}
        # One law at a time. Each tail gains point masses for as long as the criterion improves.
        for name in (x for x in largest if given[x] == "auto"):
            scores: dict[str, float] = {}
            for tail in TAILS if largest[name] else TAILS[:1]:
                last = np.inf
                for masses in range(min(largest[name], _MAX_MASSES) + 1):
                    text = f"{masses}-{tail}"
                    scores[text] = timing(texts | {name: text})._score(name, criterion)
                    if scores[text] > last:
                        break
                    last = scores[text]
            texts[name] = min(scores, key=scores.__getitem__)
        return timing(texts)

    def _score(self, name: str, criterion: Criterion) -> float:
        if name in PAYING:
            return score(self.paying, criterion, int((self.patterns.count > 0).sum()))
        block = self.reporting if name == "reporting" else self.before_payment
        return score(block.factors[0], criterion, len(self.patterns.count))

    @property
    def coords(self) -> dict[str, list[str]]:
        """The labels of the point masses."""
        return {
            f"{x.name}_masses_term": list(map(str, range(x.masses))) for x in self.delays.values()
        }

    def block(self, name: str, declare: Callable[[Context, Values], None], data: Data) -> Block:
        """A block with these priors and labels, sampled by Metropolis."""
        shared = {"priors": self.priors, "coords": self.coords, "fast_sampler": Posterior}
        return Block(name=name, declare=declare, data=data, dense=True, **shared)  # type: ignore[arg-type]

    @cached_property
    def reporting(self) -> Block:
        """The periods from accident to report, given that the claim is reported by now."""

        def declare(m: Context, data: Values) -> None:
            law = TruncatedDelay(self.delays["reporting"].declare(m), data["lag"])
            m.observe("reporting_periods", law, data["delay"])

        table, collapsed = self.patterns.reports
        return self.block("reporting", declare, table).sampled_on(collapsed)

    @cached_property
    def before_payment(self) -> Block:
        """The periods from report to the first payment, or to a closure without one."""

        def declare(m: Context, data: Values) -> None:
            payment = self.delays["first_payment"].declare(m)
            law = FirstEvent(data["age"], payment, payment, 0.0)
            if "nil_wait" in self.delays:
                nil = self.delays["nil_wait"].declare(m)
                law = replace(law, nil=nil, nil_chance=m.prior("nil_chance"))
            m.observe("before_payment_periods", law, data["event"])

        table, collapsed = self.patterns.first_events
        return self.block("before_payment", declare, table).sampled_on(collapsed)

    def payment_times(self, m: Context) -> PaymentTimes:
        """Declare the laws of the dates that follow a first payment."""
        return PaymentTimes(*(self.delays[name].declare(m) for name in PAYING))

    @cached_property
    def paying(self) -> Block:
        """Those laws given the dates alone."""

        def declare(m: Context, data: Values) -> None:
            m.observe("paying", GroupedDevelopment(self.payment_times(m), None), data)

        return self.block("paying", declare, self.patterns.grouped_times(self.delays["gap"].length))

    @cached_property
    def occurrence(self) -> Occurrence:
        """With an exposure there is one rate of accidents; without, one for each year."""
        claims = self.patterns.claims
        back = np.arange(len(claims.origins))[::-1] * claims.period_months // 12
        years = [f"year to {int(str(claims.valuation)[:4]) - x}" for x in np.unique(back)[::-1]]
        rates = (["all"], 0 * back) if claims.exposure else (years, back[0] - back)
        return Occurrence(
            claims=claims,
            priors=self.priors,
            span=claims.origin_index,
            volume=np.ones(len(back)) if claims.exposure_values is None else claims.exposure_values,
            classes={"reported_claims": rates},
        )

    def expected_unreported(self, draws: Draws) -> Floats:
        """Draw x origin: the rate x the exposure x the probability of being unreported still."""
        delay = observed_law(self.reporting, draws).law
        later = delay.at_least[:, len(self.patterns.claims.origins) : 0 : -1]
        return self.occurrence.expected_unreported(draws, -np.log(later))


def observed_law(block: Block, draws: Draws) -> Any:
    """The law of a block's one observed variable under those draws."""
    (site,) = block.declaration.at(draws).observed.values()
    return site.law
