"""Adding a triangle up to longer periods."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayesres.arrays import Floats
from bayesres.losses.periods import grain_months, period_label

if TYPE_CHECKING:
    from bayesres.losses.triangle import Triangle


def regrouped(triangle: "Triangle", origin: str, development: str | None) -> "Triangle":
    """See :meth:`Triangle.regroup`."""
    length, step = grain_months(origin), grain_months(development or origin)
    if length % triangle.origin_months or step % triangle.development_months or length % step:
        raise triangle.error(
            f"cannot be regrouped by {origin} and {development or origin}; choose periods at "
            "least as long as its own, with origins at least as long as development steps"
        )
    merged, joined = length // triangle.origin_months, step // triangle.development_months
    # Months by which the first new origin starts before the first old one.
    lead = (triangle.start_month or 0) % length // triangle.origin_months * triangle.origin_months
    starts = lead + np.arange(triangle.shape[0]) * triangle.origin_months
    group = starts // length
    first = (lead + triangle.months_elapsed(triangle.valuation_index) - 1) % step + 1
    # The new column that each old cell is paid in.
    ends = lead + triangle.months_elapsed(0) + triangle.calendar * triangle.development_months
    column = np.maximum(-((first + group[:, None] * length - ends) // step), 0)
    shape = (group[-1] + 1, column[~triangle.future].max() + 1)
    latest = (column[:, :, None] <= np.arange(shape[1])).sum(axis=1) - 1

    def standing(values: Floats) -> Floats:
        total = np.zeros(shape)
        np.add.at(total, group, np.where(latest < 0, 0, np.take_along_axis(values, latest, 1)))
        return total

    cumulative, paid, past = standing(triangle.cumulative_values), np.zeros(shape), ~triangle.future
    np.add.at(paid, (group[np.nonzero(past)[0]], column[past]), triangle.incremental_values[past])
    start = None if triangle.start_month is None else triangle.start_month - lead
    if merged == 1:
        origins = triangle.origins
    elif start is None:
        origins = tuple(map(str, range(1, shape[0] + 1)))
    else:
        origins = tuple(period_label(start + at * length, length) for at in range(shape[0]))
    notes = [f"Regrouped to origins by {origin} and development by {development or origin}."]
    notes += [
        f"Origin {origins[at]} holds only {count} of its {merged} periods, so it develops "
        "unlike the others."
        for at, count in enumerate(np.bincount(group))
        if count < merged
    ]
    incurred, exposure = triangle.incurred_values, triangle.exposure_values
    in_months = tuple(first + at * step for at in range(shape[1]))
    return replace(
        triangle,
        origins=origins,
        ages=triangle.ages if merged == joined == 1 else in_months,
        cumulative_values=cumulative,
        incremental_values=np.where(np.isnan(paid), np.diff(cumulative, prepend=0.0), paid),
        incurred_values=None if incurred is None else standing(incurred),
        exposure_values=None if exposure is None else np.bincount(group, exposure).astype(float),
        origin_months=length,
        development_months=step,
        start_month=start,
        first_age_months=None if first == step else first,
        notes=(*triangle.notes, *notes),
    )._cut((lead + triangle.months_elapsed(triangle.valuation_index) - first) // step)
