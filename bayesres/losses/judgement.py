"""The actuary's judgement on a triangle, as plain data, and the view of the data that follows.

Cells are held by row and column, which stay valid when a triangle is cut to an earlier date.
"""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from bayesres.arrays import Flags, Floats

if TYPE_CHECKING:
    from bayesres.losses.triangle import Triangle

#: A plan's sd where none is given, as a share of its loss ratio.
PLAN_CV = 0.15


@dataclass(frozen=True)
class Exclusion:
    """Cells, by row and column, that one ``exclude`` or ``exclude_diagonal`` entry names."""

    option: str
    label: str
    cells: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class LargeLoss:
    """An amount that is paid in ``column``, and is in incurred from the column ``reported``."""

    label: str
    row: int
    column: int
    reported: int
    amount: float


@dataclass(frozen=True)
class Plan:
    """The prior mean and sd of each origin's ultimate loss ratio; None where not given."""

    loss_ratios: tuple[float | None, ...] = ()
    sds: tuple[float | None, ...] = ()

    def moments(self, origins: int) -> tuple[Floats, Floats]:
        """The means and sds of the first origins, with NaN for None and the default sd."""
        mean, sd = (np.array(x[:origins], dtype=float) for x in (self.loss_ratios, self.sds))
        return mean, np.where(np.isnan(sd), PLAN_CV * mean, sd)


@dataclass(frozen=True)
class Pattern:
    """A prior development pattern.

    Attributes
    ----------
    developed
        The cumulative share of the ultimate at each age. It covers every age of the triangle, may
        go on beyond the last, and ends at 1.
    weight
        The number of average origins, observed at every age, that the pattern counts as.
    """

    developed: tuple[float, ...]
    weight: float


@dataclass(frozen=True, kw_only=True)
class Judgement:
    """All the judgement on one triangle. It is false when there is none.

    Attributes
    ----------
    booked
        The selected reserve of each origin; None where there is none.
    reasons
        Why, by the name of an option or the label of one of its entries.
    """

    large_losses: tuple[LargeLoss, ...] = ()
    exclusions: tuple[Exclusion, ...] = ()
    pattern: Pattern | None = None
    plan: Plan = Plan()
    booked: tuple[float | None, ...] = ()
    reasons: dict[str, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self != Judgement()

    @property
    def has_plan(self) -> bool:
        """Whether any origin has a planned loss ratio."""
        return any(ratio is not None for ratio in self.plan.loss_ratios)

    @property
    def priors(self) -> list[str]:
        """The options given that only some models can use."""
        given = {
            "plan_loss_ratio": self.has_plan,
            "plan_sd": not self.has_plan and any(sd is not None for sd in self.plan.sds),
            "pattern": self.pattern,
        }
        return [option for option, value in given.items() if value]

    def to_json(self) -> str:
        """The judgement as text, for a saved fit."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Judgement":
        """The inverse of :meth:`to_json`."""
        from pydantic import TypeAdapter

        return TypeAdapter(cls).validate_json(text)


def modelled(triangle: "Triangle") -> "Triangle":
    """See :attr:`Triangle.modelled`."""
    judgement, exposure = triangle.judgement, triangle.exposure_values
    if exposure_is_to_date(triangle):
        assert exposure is not None
        exposure = exposure / triangle.earned
    elif not judgement.exclusions and not judgement.large_losses:
        return triangle
    large_paid, large_incurred = large_losses(triangle)
    net = triangle.cumulative_values - large_paid.cumsum(axis=1)
    cumulative, incurred = bridged(net, triangle.excluded, exposure), triangle.incurred_values
    if incurred is not None:
        incurred = incurred - large_incurred.cumsum(axis=1) + np.nan_to_num(cumulative - net)
    increments = np.where(triangle.excluded, np.nan, triangle.incremental_values - large_paid)
    return replace(
        triangle,
        cumulative_values=cumulative,
        incremental_values=increments,
        incurred_values=incurred,
        exposure_values=exposure,
        recorded=triangle,
    )


def exposure_is_to_date(triangle: "Triangle") -> bool:
    """Whether a running origin's exposure is nearer its earned share than a whole period's."""
    exposure, share = triangle.exposure_values, triangle.earned[-1]
    if exposure is None or share == 1 or len(exposure) < 2:
        return False
    return bool(0 < exposure[-1] < np.sqrt(share) * exposure[-2])


def large_losses(triangle: "Triangle") -> tuple[Floats, Floats]:
    """Origin x age: the large losses in the paid increments, and in the incurred increments."""
    paid, incurred = np.zeros((2, *triangle.shape))
    for loss in triangle.judgement.large_losses:
        # A triangle cut to an earlier date may not have reached the cell.
        paid[loss.row : loss.row + 1, loss.column : loss.column + 1] += loss.amount
        incurred[loss.row : loss.row + 1, loss.reported : loss.reported + 1] += loss.amount
    return paid * ~triangle.future, incurred * ~triangle.future


def bridged(cumulative: Floats, excluded: Flags, exposure: Floats | None) -> Floats:
    """Cumulative amounts in which each excluded increment is replaced by its expectation.

    That is the volume-weighted development of the other origins, or at the first age the
    neighbouring origins' amount for each unit of exposure.
    """
    filled, rows = np.array(cumulative), np.arange(len(cumulative))
    size = exposure if exposure is not None and (exposure > 0).all() else np.ones(len(rows))
    ratio: float | Floats
    for age in np.flatnonzero(excluded.any(axis=0)):
        base = filled[:, age - 1] if age else size
        kept = ~excluded[:, age] & np.isfinite(filled[:, age] + base)
        if not kept.any() or not base[kept].sum():
            ratio = float(age > 0)
        elif age:
            ratio = filled[kept, age].sum() / base[kept].sum()
        else:
            ratio = np.interp(rows, rows[kept], filled[kept, 0] / base[kept])
        change = np.nan_to_num(base * ratio - filled[:, age]) * excluded[:, age]
        filled[:, age:] += change[:, None]
    return filled
