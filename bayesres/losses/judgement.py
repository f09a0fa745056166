"""The actuary's judgement on a triangle, as plain data.

Cells are held by row and column, which stay valid when a triangle is cut to an earlier date.
"""

import json
from dataclasses import asdict, dataclass, field

import numpy as np

from bayesres.arrays import Flags, Floats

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
