"""Sample statistics of each column of log ratios."""

import numpy as np

from bayesres.arrays import Floats, rounded
from bayesres.models.triangles.paid_incurred.ratios import Ratios

# A bounded standard deviation is what gives a lognormal forecast a mean and a variance.
_CEILING_MULTIPLE = 3.0
_LOWEST_CEILING = 0.25
# The number of late steps whose incurred ratios set the scale of the tail's.
_TAIL_MEMORY = 3


def column_data(ratios: Ratios, min_sd: float) -> dict[str, Floats]:
    """For each column: its ``mean`` and ``count``, and the ``ceiling`` of its standard deviation.

    ``tail_scale`` is the size of the late incurred ratios.
    """
    layout = ratios.layout
    count, mean, spread = _statistics(ratios)
    ceiling = np.nan_to_num(spread)
    for name in layout.triangles:
        # The largest spread from the step before onwards: a late column has too few ratios to
        # be trusted alone.
        own = ceiling[layout.columns(name)]
        onwards = np.maximum.accumulate(own[::-1])[::-1]
        ceiling[layout.columns(name)] = np.r_[onwards[0], onwards[:-1]]
    data = {
        "mean": mean,
        "count": count,
        "ceiling": np.maximum(_CEILING_MULTIPLE * ceiling, _LOWEST_CEILING),
    }
    if layout.tail:
        mean[-2] = _final_gaps(ratios).mean()
        late = layout.columns("incurred")[-1 - _TAIL_MEMORY : -1]
        size = np.sqrt(
            (ratios.observed["value"] ** 2 * ratios.kept)[:, late].sum() / count[late].sum()
        )
        data["tail_scale"] = np.array([max(size, min_sd)])
    return {name: rounded(values) for name, values in data.items()}


def empirical_sd(ratios: Ratios, min_sd: float) -> Floats:
    """Each column's sample standard deviation, with Mack's rule where it has only one ratio."""
    layout = ratios.layout
    sd = np.maximum(_statistics(ratios)[2], min_sd)
    for name in layout.triangles:
        columns = layout.columns(name)
        for step in np.flatnonzero(np.isnan(sd[columns])):
            before = sd[columns[max(step - 2, 0) : step]]
            if not len(before):
                raise ratios.triangle.error(
                    "variances=empirical needs two origins past their first age; "
                    "use variances=hierarchical"
                )
            sd[columns[step]] = max(min(before[-1] ** 2 / before[0], *before), min_sd)
    if layout.tail:
        # No ratio of the tail is seen. It may span years, so it is not extrapolated downwards.
        sd[-2:] = sd[-4:-2]
        sd[-2] = max(sd[-2], np.sqrt(np.mean(_final_gaps(ratios) ** 2)) / 2)
    return np.asarray(np.round(sd, 12))


def flat_columns(ratios: Ratios) -> list[str]:
    """The columns of two ratios or more that are all the same."""
    flat = (_statistics(ratios)[2] < 1e-8) & (ratios.layout.kind != "level")
    return [label for label, is_flat in zip(ratios.labels, flat, strict=True) if is_flat]


def _statistics(ratios: Ratios) -> tuple[Floats, Floats, Floats]:
    values, seen = ratios.observed["value"] * ratios.kept, 1.0 * ratios.kept
    if ratios.source == "incurred":
        values[:, -1], seen[:, -1] = ratios.levels, 1.0
    count = seen.sum(axis=0)
    mean = values.sum(axis=0) / np.maximum(count, 1)
    squares = (seen * (values - mean) ** 2).sum(axis=0)
    return count, mean, np.sqrt(squares / np.where(count > 1, count - 1, np.nan))


def _final_gaps(ratios: Ratios) -> Floats:
    return np.asarray(ratios.observed["gap"][ratios.latest == ratios.latest.max()])
