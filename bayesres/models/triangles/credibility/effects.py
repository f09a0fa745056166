"""The linear predictors of the credibility model: which parameter moves what, and along which axis.

Processes in time run on yearly knots and are interpolated between them, so that a prior means the
same at every grain. Each is a lower-triangular matrix times independent innovations, so the data
bear on the first innovations only, and a forecast draws the rest from their prior.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from bayesres.arrays import Floats, Ints
from bayesres.models.triangles.credibility.panel import Panel

#: The linear predictors, in the order that the equations take them. One triangle needs six.
(EMERGENCE, REVALUATION, NOISE, PAYOUT, PASS_THROUGH, PAYMENT_NOISE) = (0, 1, 2, 6, 7, 8)
# The forecast runs to this age in years, and for at least this many years past the last age.
_FINAL_AGE, _LEAST_TAIL = 20, 10

Axis = Literal["origin", "age", "calendar"]


class Term(NamedTuple):
    """``basis @ parameter``, by origin, age or calendar period, added to one predictor.

    It is multiplied by the covariate that :attr:`Effects.loadings` holds under ``loading``.
    """

    parameter: str
    predictor: int
    axis: Axis
    basis: Floats
    loading: str = "all"


@dataclass(frozen=True, eq=False)
class _Knots:
    """Bases of processes at the given times in years. Each column is one innovation."""

    times: Floats

    @cached_property
    def knots(self) -> Floats:
        return np.arange(np.floor(self.times.min()), np.ceil(self.times.max()) + 1)

    @cached_property
    def white(self) -> Floats:
        return np.asarray(np.maximum(1 - np.abs(self.times[:, None] - self.knots), 0))

    @cached_property
    def walk(self) -> Floats:
        return np.clip(self.times[:, None] - self.knots[:-1], 0, 1)

    def autoregression(self, memory: float) -> Floats:
        """Stationary with unit variance, and a correlation of exp(-years / memory)."""
        return self.white @ _autoregression(len(self.knots), memory)

    def trend(self, memory: float, steps: Floats | float = 1.0) -> Floats:
        """A random walk whose yearly steps are autoregressive."""
        return (self.walk * steps) @ _autoregression(len(self.knots) - 1, memory)


def _autoregression(size: int, memory: float) -> Floats:
    lags = np.subtract.outer(np.arange(size), np.arange(size))
    basis = np.tril(np.exp(-np.abs(lags) / memory))
    basis[:, 1:] *= np.sqrt(1 - np.exp(-2 / memory))
    return np.asarray(basis)


def _centred(basis: Floats) -> Floats:
    return np.asarray(basis - basis.mean(axis=0))


@dataclass(frozen=True, eq=False)
class Effects:
    """The terms of the predictors, over a triangle and its tail."""

    panel: Panel

    @cached_property
    def step(self) -> float:
        """One development step, in years."""
        return self.panel.triangle.development_months / 12

    @cached_property
    def calendar(self) -> Ints:
        """Origin x age, with the tail: each cell's calendar period."""
        triangle = self.panel.triangle
        ages = triangle.shape[1]
        count = max(round(_FINAL_AGE / self.step), ages + round(_LEAST_TAIL / self.step))
        return np.asarray(triangle.calendar[:, :1] + np.arange(count))

    @cached_property
    def delay(self) -> Floats:
        """By age, the mean years from a loss to its payment: 0, 1, 2 in a yearly triangle."""
        triangle = self.panel.triangle
        start = triangle.months_elapsed(0) / 12 + self.step * (self.calendar[0] - 1)
        whole = start + (self.step - triangle.origin_months / 12) / 2
        return np.asarray(np.maximum(whole, start.clip(0) / 2))

    @cached_property
    def years(self) -> Floats:
        """Each calendar period's end, in years after the valuation date."""
        periods = np.arange(self.calendar.max() + 1) - self.panel.triangle.valuation_index
        return np.asarray(periods * self.panel.triangle.development_months / 12)

    @cached_property
    def loadings(self) -> dict[str, Floats]:
        """Origin x age: the covariates by which an effect can be multiplied."""
        t, maturity = self.delay, self.panel.maturity
        maturity = np.pad(maturity, (0, len(t) - len(maturity)), constant_values=1)
        found = {
            "all": np.ones_like(t),
            "first": np.exp(-t / 0.3),
            "middle": t / 2 * np.exp(1 - t / 2),
            "late": -np.expm1(-((t / 5) ** 2)),
            # Each of these moves amounts from early to late ages, and leaves their sum about even.
            "paid_speed": maturity + np.append(0, maturity[:-1]) - 1,
            "incurred_speed": np.log1p(np.minimum(t, 12)) - 0.7,
            "excess_case": self._excess_case,
        }
        return {name: np.broadcast_to(x, self.calendar.shape) for name, x in found.items()}

    @property
    def _excess_case(self) -> Floats:
        """How high the opening case reserve is for its age; in the future, a fading last value."""
        latest, (rows, ages) = (
            self.panel.triangle.latest_age[:, None],
            np.indices(self.calendar.shape),
        )
        since = np.maximum(ages - 1 - latest, 0)
        excess = self.panel.excess_case[rows, ages - 1 - since] * (ages > 0)
        return np.asarray(excess * np.exp(-since * self.step / 3))

    @cached_property
    def terms(self) -> list[Term]:
        """Every term. Those of ``offset`` have the coefficient one."""
        own = self._paid_and_incurred() if self.panel.joint else self._one_triangle()
        return [*self._emergence(), *self._noise("", NOISE), *own]

    def index(self, axis: Axis, rows: Ints, ages: Ints) -> Ints:
        """The position of each of those cells along an axis."""
        return self.calendar[rows, ages] if axis == "calendar" else ages if axis == "age" else rows

    @cached_property
    def _origins(self) -> _Knots:
        count, months = len(self.calendar), self.panel.triangle.origin_months
        return _Knots(np.arange(1 - count, 1) * months / 12)

    @cached_property
    def _scale(self) -> float:
        """Changes over time are larger in a volatile triangle."""
        return min(float(np.sqrt(self.panel.volatility)), 1.5)

    @cached_property
    def systemic_scale(self) -> float:
        """Future calendar shocks are larger in a volatile triangle, and after a short history."""
        history = (self.panel.triangle.valuation_index + 1) * self.step
        return self._scale * 10 / min(max(history, 5), 10)

    @cached_property
    def _systemic(self) -> Floats:
        return _Knots(self.years.clip(0)).walk * self.systemic_scale

    def _emergence(self) -> Iterator[Term]:
        panel, t, ages = self.panel, self.delay[:, None], _Knots(self.delay)
        count, length = len(panel.size), panel.triangle.origin_months / 12
        log_size = np.log(np.where(panel.size > 0, panel.size, 1.0))[:, None]
        steps = _centred(np.tri(count, count - 1, -1)) * np.sqrt(length)

        def term(name: str, axis: Axis, basis: Floats) -> Term:
            return Term(name, EMERGENCE, axis, basis)

        yield term("offset", "origin", log_size + np.log(length * self.step))
        yield term("level", "age", np.ones_like(t))
        yield term("origin_effect", "origin", np.eye(count) * self._scale)
        yield term("origin_step", "origin", steps * self._scale)
        if panel.exposed:
            yield term("exposure_elasticity", "origin", _centred(log_size))
        else:
            yield term("volume_step", "origin", steps)
            yield term("volume_trend", "origin", _centred(self._origins.times[:, None]))
        yield term("first_age", "age", np.exp(-t / 0.5))
        yield term("early_ages", "age", np.exp(-t / 1.5))
        # The decay slows with age, as in an inverse power curve.
        slowing = 1 / (1 + (ages.knots[:-1] + 0.5) / 12)
        yield term("development_trend", "age", ages.walk @ slowing[:, None])
        yield term("development_slope", "age", ages.trend(6, slowing))
        yield term("development_effect", "age", ages.white)
        yield term("early_step", "age", ages.walk[:, :4] * np.exp(-np.arange(4) / 2))
        if self.step < 1 or panel.triangle.first_age_months:
            yield term("subannual_step", "age", self._subannual)
        yield term("inflation", "calendar", _Knots(self.years).trend(4))
        yield term("systemic", "calendar", self._systemic)

    @cached_property
    def _subannual(self) -> Floats:
        """A random walk over the first three years' ages, whose shape yearly knots cannot give."""
        early = self.delay[1:][self.delay[1:] < 3]
        steps = np.exp(-early / 1.5) * np.sqrt(self.step)
        return np.asarray(np.tri(len(self.delay), len(early), -1) * steps)

    def _noise(self, prefix: str, first: int) -> Iterator[Term]:
        dispersion, cv, zero_scale, skew = range(first, first + 4)
        one = np.ones((len(self.delay), 1))
        log_age = np.log1p(np.minimum(self.delay, 12))[:, None] - 1
        by_age, volatility = _Knots(self.delay).autoregression(3), np.log(self.panel.volatility)
        area = self.step * self.panel.triangle.origin_months / 12
        for predictor in (dispersion, zero_scale):
            yield Term("offset", predictor, "age", 2 * volatility * one)
            yield Term(f"{prefix}dispersion", predictor, "age", one)
            yield Term(f"{prefix}dispersion_trend", predictor, "age", log_age)
        yield Term("offset", cv, "age", (0.7 * volatility - np.log(area) / 4) * one)
        yield Term(f"{prefix}cv", cv, "age", one)
        yield Term(f"{prefix}cv_trend", cv, "age", log_age)
        yield Term(f"{prefix}noise_effect", dispersion, "age", by_age)
        yield Term(f"{prefix}noise_effect", cv, "age", by_age / 2)
        yield Term(f"{prefix}zero_scale", zero_scale, "age", one)
        yield Term(f"{prefix}skew", skew, "age", one)

    def _one_triangle(self) -> Iterator[Term]:
        origins, periods, scale, t = self._origins, _Knots(self.years), self._scale, self.delay
        walk = _centred(origins.walk) * scale
        # A steady triangle has small calendar shocks, so that its diagonals can show inflation.
        shock = min(self.panel.volatility, 1.0)
        yield Term("calendar_step", EMERGENCE, "calendar", periods.walk * shock)
        yield Term("calendar_effect", EMERGENCE, "calendar", periods.white * shock)
        yield Term("speed_effect", EMERGENCE, "origin", origins.white * scale, "paid_speed")
        yield Term("speed_step", EMERGENCE, "origin", walk, "paid_speed")
        yield Term("middle_drift", EMERGENCE, "origin", walk, "middle")
        yield Term("late_drift", EMERGENCE, "origin", origins.autoregression(3) * scale, "late")
        fading = -np.expm1(-t) * np.exp(-t / 10) * np.sqrt(self.step)
        yield Term("revaluation", REVALUATION, "age", fading[:, None])
        if self.panel.source == "incurred-only":
            cycle = periods.autoregression(2) * np.sqrt(self.step)
            yield Term("revaluation_calendar", REVALUATION, "calendar", cycle, "middle")
            yield Term("systemic", REVALUATION, "calendar", 4 * self._systemic * np.sqrt(self.step))

    def _paid_and_incurred(self) -> Iterator[Term]:
        origins, periods, scale = self._origins, _Knots(self.years), self._scale
        t, one = self.delay[:, None], np.ones((len(self.delay), 1))
        yield Term("speed_step", EMERGENCE, "origin", _centred(origins.walk), "incurred_speed")

        def repricing(level: Floats) -> Floats:
            """The revaluation that passes a change in a log level on to open case reserves."""
            return 4 * np.diff(level, axis=0, prepend=level[:1]) / self.step

        yield Term("revaluation", REVALUATION, "age", one)
        yield Term("early_revaluation", REVALUATION, "age", np.exp((1 - t) / 2))
        yield Term("revaluation_origin", REVALUATION, "origin", origins.autoregression(3) * scale)
        yield Term(
            "revaluation_calendar", REVALUATION, "calendar", periods.autoregression(2) * scale
        )
        yield Term("inflation", REVALUATION, "calendar", repricing(periods.trend(4)))
        yield Term("systemic", REVALUATION, "calendar", repricing(self._systemic))
        # Stronger case reserves raise incurred at once and first estimates thereafter. They then
        # pay out at a lower rate, and the excess is released.
        adequacy = periods.autoregression(8) * scale
        opening = np.vstack([adequacy[:1], adequacy[:-1]])
        yield Term("case_adequacy", REVALUATION, "calendar", repricing(adequacy) - 1.6 * opening)
        yield Term("case_adequacy", EMERGENCE, "calendar", 0.7 * adequacy, "first")
        yield Term("case_adequacy", PAYOUT, "calendar", -1.6 * opening)
        yield Term("case_adequacy", PAYOUT, "calendar", 1.6 * (opening - 0.7 * adequacy), "first")

        yield Term("offset", PAYOUT, "age", np.log(2**self.step - 1) * one)
        yield Term("payout", PAYOUT, "age", one)
        yield Term("first_payout", PAYOUT, "age", np.exp(-t / 0.5))
        yield Term("early_payout", PAYOUT, "age", np.exp(-t / 3))
        yield Term("payout_age", PAYOUT, "age", _Knots(self.delay).autoregression(4))
        if self.step < 1 or self.panel.triangle.first_age_months:
            yield Term("subannual_payout", PAYOUT, "age", self._subannual - self._subannual[-1])
        yield Term("payout_calendar", PAYOUT, "calendar", periods.autoregression(4) * scale)
        yield Term("payout_origin", PAYOUT, "origin", origins.white * scale)
        # As in the Munich chain ladder, a case reserve that is high against paid develops less.
        yield Term("excess_case_payout", PAYOUT, "age", one, "excess_case")
        yield Term("excess_case_revaluation", REVALUATION, "age", one, "excess_case")
        yield Term("pass_through", PASS_THROUGH, "age", one)
        yield Term("first_pass_through", PASS_THROUGH, "age", np.exp(-t / 0.5))
        yield from self._noise("payment_", PAYMENT_NOISE)
