"""The location of a regression: the log of a cell's mean, or of its typical size."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator

from bayesres.arrays import Tensor, Values
from bayesres.distributions import ops
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.modelling.declaration import Context
from bayesres.models.triangles.regression.effects import JITTER, effect, pattern_walk
from bayesres.options import Positive

#: The thesis's N(0, variance 100).
DIFFUSE = "normal(0, 10)"

# A year arrives from the command line as a number, but origins are labels.
Label = Annotated[str, BeforeValidator(str)]


@dataclass(frozen=True, kw_only=True)
class Located(Model[Triangle]):
    """A triangle model whose log location is the log exposure plus a linear predictor.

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

    def location_priors(self) -> dict[str, str]:
        """The priors of the location's parameters under the preset in force."""
        paper, state_space = self.preset == "paper", self.location.startswith("state-space")
        # A bounded prior on the sd of a walk leaves the reserve all its moments.
        origins = {"origin_sd": "beta(2, 8)"}
        if self.location == "linear":
            priors = {"level": "normal(0, 3)", "origin_trend": "normal(0, 0.2)"}
            priors |= {"development_trend": "normal(0, 1)"}
            priors = dict.fromkeys(priors, DIFFUSE) if paper else priors
        elif self.location == "nelson-siegel":
            priors = dict.fromkeys(("level", "slope", "curvature"), DIFFUSE)
            priors |= {} if paper else origins
        elif paper:
            origins = origins if state_space else {"origin_effect": DIFFUSE}
            priors = {"level": DIFFUSE, **origins, "development_effect": DIFFUSE}
        else:
            step = "normal(0.05, 0.3)" if self.is_cumulative else "normal(-0.4, 0.6)"
            priors = {"level": "normal(0, 2)", **origins}
            priors |= {"early_development_step": "normal(0, 1.5)", "development_step": step}
        if state_space:
            priors["pattern_sd"] = "beta(2, 30)"
        if self.has_threshold:
            priors["level_change"] = "normal(0, 0.3)"
            # A wide jump competes with the walk, and splits the posterior between distant origins.
            priors["pattern_change"] = f"normal(0, {0.15 if state_space and not paper else 0.3})"
        return priors | ({"calendar_sd": "beta(2, 30)"} if self.calendar else {})

    def declare_location(self, m: Context, cells: Values) -> tuple[Tensor, Tensor, Tensor]:
        """Each cell's linear predictor, its change after a threshold, and each age's effect."""
        i, j, change, by_age = cells["origin"], cells["development"], 0.0, None
        predictor = m.prior("level", jitter=JITTER)
        if "origin_sd" in self.prior or "origin_effect" in self.prior:
            predictor = predictor + ops.gather(effect(m, self.prior, "origin", "origin"), i)
        if self.location == "linear":
            predictor = predictor + m.prior("origin_trend", jitter=JITTER) * i
            predictor = predictor + m.prior("development_trend", jitter=JITTER) * j
        elif self.location == "nelson-siegel":
            t = self.decay * cells["years"]
            slope, curvature = (m.prior(x, jitter=JITTER) for x in ("slope", "curvature"))
            loading = -ops.expm1(-t) / t
            predictor = predictor + slope * loading + curvature * (loading - ops.exp(-t))
        else:
            by_age = effect(m, self.prior, "development", "development")
            predictor = predictor + ops.gather(by_age, j)
        if self.location.startswith("state-space"):
            predictor = predictor + pattern_walk(m, i, j)
        if self.calendar:
            by_period = effect(m, self.prior, "calendar", "calendar")
            predictor = predictor + ops.gather(by_period, cells["calendar"])
        if self.has_threshold:
            change = m.prior("level_change", jitter=JITTER)
            change = change + ops.gather(m.prior("pattern_change", "development"), j)
        return predictor, change, by_age
