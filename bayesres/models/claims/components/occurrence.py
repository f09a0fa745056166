"""Accidents as a Poisson process, thinned by the reporting delay (Yanez, equation 1.10)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesres.arrays import Draws, Floats, Ints, Values
from bayesres.distributions.counts import Poisson
from bayesres.losses.claims import Claims
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.priors import Priors

OCCURRENCE_PRIORS = {"reported_claims": "gamma(0.5, 0.000001)"}
_MAX_UNREPORTED = 3e6


@dataclass(frozen=True, eq=False, kw_only=True)
class Occurrence:
    """The intensity of accidents in spans of time: a volume x one factor for each classification.

    It is parameterised by the expected number of *reported* claims in each class, whose posterior
    is conjugate and free of the reporting delay's. The intensity is recovered draw by draw.

    Attributes
    ----------
    span, volume
        Each reported claim's span, and each span's exposure.
    classes
        By parameter name, the labels of the classes and each span's position among them.
    """

    claims: Claims
    priors: Priors
    span: Ints
    volume: Floats
    classes: Mapping[str, tuple[Sequence[str], Ints]]

    def _declare(self, m: Context, data: Values) -> None:
        for name in self.classes:
            expected = m.prior(name, f"{name}_term", key="reported_claims")
            m.observe(f"{name}_count", Poisson(expected), data[name])

    @cached_property
    def block(self) -> Block:
        """The counts of reported claims. Each has a parameter, so criteria leave them out."""
        prior = self.priors["reported_claims"]
        counts = {
            name: np.bincount(position[self.span], minlength=len(labels))
            for name, (labels, position) in self.classes.items()
        }

        def exact(size: int, rng: np.random.Generator) -> Draws:
            shape, rate = prior.parameters
            return {
                name: rng.gamma(shape + seen, 1 / (rate + 1), (size, len(seen)))
                for name, seen in counts.items()
            }

        return Block(
            name="occurrence",
            declare=self._declare,
            data=counts,
            priors=self.priors,
            coords={f"{name}_term": labels for name, (labels, _) in self.classes.items()},
            labels={f"{name}_count": labels for name, (labels, _) in self.classes.items()},
            exact=exact if prior.law == "gamma" else None,
            in_criteria=False,
        )

    def expected_unreported(self, draws: Draws, hazard: Floats) -> Floats:
        """Draw x span, given the cumulative hazard of a report by the valuation date."""
        reported, intensity = -np.expm1(-hazard), np.tile(self.volume, (len(hazard), 1)) * 1.0
        # Iterative proportional fitting. It ends on the first classification, which sets the total.
        for _ in range(12 if len(self.classes) > 1 else 1):
            for name, (labels, position) in reversed(list(self.classes.items())):
                members = (position[:, None] == np.arange(len(labels))) * 1.0
                intensity *= (draws[name] / ((intensity * reported) @ members)) @ members.T
        expected = intensity * np.exp(-hazard)
        if not expected.sum(axis=1).max() < _MAX_UNREPORTED:
            raise self.claims.error(
                "the history is too short beside the reporting delays to bound the unreported "
                "claims; give more accident periods, or a tighter prior for reporting_level"
            )
        return np.asarray(expected)
