"""The location of a regression: the log of a cell's mean, or of its typical size."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from bayesres.arrays import Tensor
from bayesres.distributions import ops
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.models.triangles.regression.cells import Cells, Design
from bayesres.models.triangles.regression.terms import (
    Factor,
    LearntWalk,
    PatternChange,
    PatternWalk,
    Slope,
    Term,
    Walk,
)
from bayesres.options import Positive

#: The thesis's N(0, variance 100).
DIFFUSE = "normal(0, 10)"

# A year arrives from the command line as a number, but origins are labels.
Label = Annotated[str, BeforeValidator(str)]


@dataclass(frozen=True, kw_only=True)
class Located(Model[Triangle]):
    """A triangle model whose log location is the log exposure plus a sum of terms.

    Parameters
    ----------
    location
        ``anova`` has an effect for each origin and each age. ``linear`` has a trend in each.
        ``nelson-siegel`` has a smooth development curve. ``state-space`` lets each age's effect
        wander from origin to origin. ``threshold`` changes the pattern once, and
        ``state-space-threshold`` does both.
    threshold
        The first origin of the later regime. If it is left out, it is inferred.
    decay
        The Nelson-Siegel rate for each year of development.
    calendar
        Add a random walk over calendar periods, which continues into the future.
    use_exposure
        Make amounts proportional to the triangle's exposure, if it has one.
    """

    location: Literal[
        "anova", "linear", "nelson-siegel", "state-space", "threshold", "state-space-threshold"
    ] = "anova"
    threshold: Label | None = None
    decay: Positive = 0.5
    calendar: bool = False
    use_exposure: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.threshold is not None and not self.has_threshold:
            raise InputError("threshold needs location=threshold or location=state-space-threshold")
        if self.decay != Located.decay and self.location != "nelson-siegel":
            raise InputError("decay needs location=nelson-siegel")

    @property
    def has_threshold(self) -> bool:
        """Whether the origins fall into two regimes."""
        return self.location.endswith("threshold")

    @property
    def is_cumulative(self) -> bool:
        """Whether the response is the cumulative amount instead of the increment."""
        return False

    @property
    def location_terms(self) -> tuple[Term, ...]:
        """The terms that add up to the log location, without the exposure."""
        terms = self._main_terms()
        if self.location.startswith("state-space"):
            terms.append(PatternWalk("pattern_sd", "beta(2, 30)"))
        if self.has_threshold:
            terms.append(Slope("level_change", "normal(0, 0.3)", lambda cells: cells.later))
            # A wide jump competes with the walk, and splits the posterior between distant origins.
            narrow = self.location.startswith("state-space") and self.preset != "paper"
            terms.append(PatternChange("pattern_change", f"normal(0, {0.15 if narrow else 0.3})"))
        if self.calendar:
            terms.append(LearntWalk("calendar_effect", "beta(2, 30)", "calendar"))
        return tuple(terms)

    def design(self, triangle: Triangle, **options: Any) -> Design:
        """The triangle as this model sees it. ``options`` go to :meth:`Design.of`."""
        if len(triangle.origins) < 2 and self.location not in ("anova", "linear", "nelson-siegel"):
            raise triangle.error(f"location={self.location} needs two origins; use location=anova")
        return Design.of(
            triangle,
            cumulative=self.is_cumulative,
            use_exposure=self.use_exposure,
            rescale=self.preset != "paper",
            threshold=self.threshold,
            **options,
        )

    def location_tail_index(self, design: Design) -> float:
        """The order from which uncertainty in the location leaves the reserve without moments."""
        return min(term.tail_index(self.prior, design) for term in self.location_terms)

    def _main_terms(self) -> list[Term]:
        paper = self.preset == "paper"

        def slope(name: str, default: str, *covariate: Any) -> Term:
            return Slope(name, DIFFUSE if paper else default, *covariate)

        # A bounded prior on the sd leaves the reserve all its moments.
        origins: Term = LearntWalk("origin_effect", "beta(2, 8)", "origin", 0.5, around_zero=True)
        if self.location == "linear":
            return [
                slope("level", "normal(0, 3)"),
                slope("origin_trend", "normal(0, 0.2)", lambda cells: cells.origin),
                slope("development_trend", "normal(0, 1)", lambda cells: cells.development),
            ]
        if self.location == "nelson-siegel":
            curve = [
                Slope("level", DIFFUSE),
                Slope("slope", DIFFUSE, self._slope_loading),
                Slope("curvature", DIFFUSE, self._curvature_loading),
            ]
            return [*curve] if paper else [*curve, origins]
        if paper:
            if not self.location.startswith("state-space"):
                origins = Factor("origin_effect", DIFFUSE, "origin")
            ages: Term = Factor("development_effect", DIFFUSE, "development")
        else:
            step = "normal(0.05, 0.3)" if self.is_cumulative else "normal(-0.4, 0.6)"
            ages = Walk("development_effect", step, "development", early="normal(0, 1.5)")
        return [slope("level", "normal(0, 2)"), origins, ages]

    def _slope_loading(self, cells: Cells) -> Tensor:
        return -ops.expm1(-self.decay * cells.years) / (self.decay * cells.years)

    def _curvature_loading(self, cells: Cells) -> Tensor:
        return self._slope_loading(cells) - ops.exp(-self.decay * cells.years)
