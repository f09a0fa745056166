"""The time structure fitted to some claims: its laws, and the counts of claims."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from bayesres.arrays import Draws, Floats, Tensor, distinct
from bayesres.distributions import ops
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.modelling.priors import Priors
from bayesres.models.claims.development.choosing import Criterion, score, specified
from bayesres.models.claims.development.counts import MOST_MASSES, TAILS, CountLaw
from bayesres.models.claims.development.patterns import Patterns
from bayesres.models.claims.development.timing import BeforePayment, Paying, Reporting, Stage
from bayesres.models.claims.posterior import Posterior, Values

Kind = TypeVar("Kind", bound=Stage)

# No wait is longer than the history and this many years more.
_YEARS_BEYOND = 30
_MOST_UNREPORTED = 3e6


def by_role(draws: Draws) -> dict[str, Floats]:
    """The draws with a second axis for scalars too, as the likelihoods take them."""
    return {name: x.reshape(len(x), -1) for name, x in draws.items()}


class Structure:
    """The three stages, with each law as the options name it or as the criterion prefers it."""

    def __init__(
        self, patterns: Patterns, laws: Mapping[str, str], priors: Priors, criterion: Criterion
    ) -> None:
        self.patterns, self._priors, self._criterion = patterns, priors, criterion
        self.reporting = self._chosen(Reporting, laws)
        self.before_payment = self._chosen(BeforePayment, laws)
        self.paying = self._chosen(Paying, laws)
        stages = (self.reporting, self.before_payment, self.paying)
        self.laws = {law.name: law for stage in stages for law in stage.laws}

    def _chosen(self, kind: type[Kind], given: Mapping[str, str]) -> Kind:
        patterns = self.patterns
        seen = kind.observed(patterns)
        largest, claims = kind.largest(seen), len(next(iter(seen.values())))
        length = len(patterns.claims.origins) + int(_YEARS_BEYOND * patterns.history.per_year) + 12

        def stage(texts: Mapping[str, str]) -> Kind:
            return kind(tuple(CountLaw.written(x, texts[x], length, largest[x]) for x in largest))

        texts = {x: given[x].replace("auto", "negative-binomial") for x in largest}
        data = stage(texts).collapsed(patterns)
        # One law at a time. Each tail gains point masses for as long as they pay their way.
        for name in (x for x in largest if given[x] == "auto"):
            scores: dict[str, float] = {}
            for tail in TAILS if largest[name] else TAILS[:1]:
                last = np.inf
                for masses in range(min(largest[name], MOST_MASSES) + 1):
                    text = f"{masses}-{tail}"
                    tried = self.posterior(stage(texts | {name: text}), data)
                    scores[text] = score(tried, self._criterion, claims)
                    if scores[text] > last:
                        break
                    last = scores[text]
            texts[name] = min(scores, key=scores.__getitem__)
        return stage(texts)

    def posterior(self, stage: Stage, data: Mapping[str, Tensor] | None = None) -> Posterior:
        """One stage's posterior, given the dates alone."""
        specification = specified(stage.name, stage.roles, self._priors, stage)
        return Posterior(specification, data or stage.collapsed(self.patterns))

    def likelihood(self, stage: Stage) -> Likelihood:
        """The chance of each claim's passage through a stage."""
        seen = stage.observed(self.patterns)
        example, entries = distinct(*seen.values())

        def log_density(draws: Draws, part: slice) -> Floats:
            rows = {name: x[example[part]] for name, x in seen.items()}
            return np.asarray(stage.log_chance(by_role(draws), rows))

        values = np.column_stack(list(seen.values())) * 1.0
        name = f"{stage.name}_periods"
        return Likelihood(name=name, values=values, log_density=log_density, entries=entries)

    @cached_property
    def _rates(self) -> tuple[tuple[str, ...], Floats]:
        """The spans that have a rate of accidents each, and origin x span membership.

        With an exposure there is one rate; without, each year back from the valuation has its own.
        """
        claims = self.patterns.claims
        back = np.arange(len(claims.origins))[::-1] * claims.period_months // 12
        if claims.exposure:
            return ("all",), np.ones((len(back), 1))
        years = np.unique(back)[::-1]
        labels = tuple(f"year to {int(str(claims.valuation)[:4]) - x}" for x in years)
        return labels, (back[:, None] == years) * 1.0

    def occurrence(self) -> Block:
        """The expected reported claims. In these terms the thinned Poisson counts are conjugate."""
        (labels, members), prior = self._rates, self._priors["reported_claims"]
        seen = members[self.patterns.claims.origin_index].sum(axis=0)
        spec = specified("occurrence", {"reported_claims": labels}, self._priors, _poisson)

        def exact(size: int, rng: np.random.Generator) -> Draws:
            gammas = rng.standard_gamma(prior.parameters[0] + seen, (size, len(seen)))
            return {"reported_claims": gammas / (prior.parameters[1] + 1)}

        block = Posterior(spec, {"seen": seen}).block()
        return replace(block, exact=exact) if prior.law == "gamma" else block

    def expected_unreported(self, draws: Draws) -> Floats:
        """Draw x origin: the rate x the exposure x the chance of being unreported still."""
        claims, members = self.patterns.claims, self._rates[1]
        chances = self.laws["reporting"].chances(by_role(draws))
        lags = np.arange(len(claims.origins))[::-1]
        exposure = claims.exposure_values if claims.exposure else 1.0
        thinned = (exposure * chances.exactly.cumsum(axis=1)[:, lags]) @ members
        rates = (draws["reported_claims"] / thinned) @ members.T
        expected = rates * exposure * chances.at_least[:, lags + 1]
        if not expected.sum(axis=1).max() < _MOST_UNREPORTED:
            raise claims.error(
                "too few accident periods are known to bound the unreported claims; use a finer "
                "grain, or a tighter prior for reporting_level"
            )
        return np.asarray(expected)


def _poisson(values: Values, data: Mapping[str, Tensor]) -> Tensor:
    means = values["reported_claims"]
    return ops.log(means) @ data["seen"] - means.sum(axis=-1)
