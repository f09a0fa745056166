"""Duration, frequency and severity."""

from dataclasses import dataclass
from typing import Literal

from bayesres.models.claims.components.closure import Closure, RegressionClosure
from bayesres.models.claims.components.families import (
    COUNTS,
    DELAYS,
    CountFamily,
    Family,
    ParametricDelay,
)
from bayesres.models.claims.components.model import ComponentModel
from bayesres.models.claims.data.history import History

ClosureFamily = Literal[ParametricDelay, "piecewise"]


@dataclass(frozen=True, kw_only=True)
class ThreeComponent(ComponentModel):
    """Each claim's time open, number of payments and size of payments.

    A claim is reported after a right-truncated delay and closes after a right-censored one. In each
    interval of its age it makes a number of payments whose mean is proportional to its time open,
    and each payment's size depends on its age (Yanez's thesis, chapter 1).

    Parameters
    ----------
    closure_family
        The law of the time to closure. ``"piecewise"`` has a constant hazard in each interval.
    frequency_family
        The law of an interval's payments. The negative binomials are named by their variance.
    """

    name = "three-component"

    closure_family: ClosureFamily = "weibull"
    frequency_family: CountFamily = "negative-binomial-quadratic"

    def closure_component(self, history: History) -> Closure:
        """A regression of the chosen family."""
        return RegressionClosure.of(
            history, DELAYS[self.closure_family], self.formula("closure"), self.prior
        )

    def count_family(self) -> Family:
        """The chosen family."""
        return COUNTS[self.frequency_family]
