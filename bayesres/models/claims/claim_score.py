"""The three components, with a claim's past payments in its frequency."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from bayesres.modelling.priors import Prior
from bayesres.models.claims.components.families import CountFamily
from bayesres.models.claims.components.scores import ScoreKind
from bayesres.models.claims.data.formulas import parse, variables
from bayesres.models.claims.three_component import ClosureFamily, ThreeComponent


@dataclass(frozen=True, kw_only=True)
class ClaimScore(ThreeComponent):
    """Three components, with a score of each claim's past payments that drives its later ones.

    For each type of payment, the log rate gains ``score_effect`` x the claim's score, which is
    updated as each interval ends (Yanez's thesis, chapter 2). The score's jump and cap are
    estimated with the other parameters. The severity formula may use ``score`` too. The score
    is itself a state, so by default ``state`` is 0.5.

    Parameters
    ----------
    score
        ``"M1"`` raises the score by the claim's average rate of payments, and ``"M2"`` by the sum
        of its intervals' rates. ``"M3"`` is M2 capped after every interval.
    score_throughout
        Whether closure and severity have the score as a covariate too. Busy claims tend to close
        sooner, so a score that raises only the rate of payments overstates the reserve. By default
        they have it, closure is piecewise and counts are Poisson; ``preset="paper"`` has a Weibull
        closure and linear negative binomial counts.
    """

    name = "claim-score"

    former_options: ClassVar = {
        **ThreeComponent.former_options,
        "score_throughout": False,
        "closure_family": "weibull",
        "frequency_family": "negative-binomial-linear",
    }
    _defaults: ClassVar = {
        **ThreeComponent._defaults,
        "state": 0.5,
        "score_throughout": True,
        "closure_family": "piecewise",
        "frequency_family": "poisson",
    }

    score: ScoreKind = "M1"
    score_throughout: bool | None = None
    closure_family: ClosureFamily | None = None  # type: ignore[assignment]
    frequency_family: CountFamily | None = None  # type: ignore[assignment]

    def formula(self, component: str) -> str:
        """The formula of that component, with the score if it is used throughout."""
        given = super().formula(component)
        if not self.score_throughout or component == "frequency" or "score" in variables(given):
            return given
        return f"{given} + score" if parse(given) else "~ score"

    def score_kind(self) -> ScoreKind:
        """The chosen score."""
        return self.score

    def default_priors(self) -> Mapping[str, Prior | str]:
        """The score falls by 1 for each year without a payment, which sets its scale."""
        return {
            **super().default_priors(),
            "frequency_score_effect": "normal(0, 0.5)",
            "frequency_jump": "lognormal(-1.2, 0.8)",
            "frequency_cap": "lognormal(1, 0.6)",
        }
