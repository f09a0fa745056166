"""The three components, with a claim's past payments in its frequency."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesres.modelling.priors import Prior
from bayesres.models.claims.families import CountFamily
from bayesres.models.claims.scores import ScoreKind
from bayesres.models.claims.three_component import ThreeComponent


@dataclass(frozen=True, kw_only=True)
class ClaimScore(ThreeComponent):
    """Three components, with a score of each claim's past payments that drives its later ones.

    For each type of payment, the log rate gains ``score_effect`` x the claim's score, which is
    updated as each interval ends (Yanez's thesis, chapter 2). The score's jump and cap are
    estimated with the other parameters. The severity formula may use ``score`` too.

    Parameters
    ----------
    score
        ``"M1"`` raises the score by the claim's average rate of payments, and ``"M2"`` by the sum
        of its intervals' rates. ``"M3"`` is M2 capped after every interval.
    """

    name = "claim-score"

    score: ScoreKind = "M1"
    frequency_family: CountFamily = "negative-binomial-linear"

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
