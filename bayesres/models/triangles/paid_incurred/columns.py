"""The mean (log development factor) and the standard deviation of each column of ratios."""

from collections.abc import Mapping

import numpy as np

from bayesres.arrays import Floats, Tensor, rounded
from bayesres.distributions import ops
from bayesres.modelling.priors import Prior, Priors
from bayesres.models.triangles.paid_incurred.ratios import Layout, Ratios

# A bounded standard deviation is what gives a lognormal forecast a mean and a variance.
_CEILING_MULTIPLE = 3.0
_LOWEST_CEILING = 0.25
# The number of late steps whose incurred ratios set the scale of the tail's.
_TAIL_MEMORY = 3


def column_data(ratios: Ratios, min_sd: float) -> dict[str, Floats]:
    """For each column: its ``mean`` and ``count``, and the ``ceiling`` of its standard deviation.

    ``tail_scale`` is the size of the late incurred ratios.
    """
    layout, observed = ratios.layout, ratios.observed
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
        size = np.sqrt((observed["value"][:, late] ** 2).sum() / count[late].sum())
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
    values, seen = ratios.observed["value"].copy(), ratios.observed["seen"].copy()
    level = ratios.layout.columns("level")[0]
    values[:, level], seen[:, level] = ratios.levels, 1.0
    count = seen.sum(axis=0)
    mean = values.sum(axis=0) / np.maximum(count, 1)
    squares = (seen * (values - mean) ** 2).sum(axis=0)
    return count, mean, np.sqrt(squares / np.where(count > 1, count - 1, np.nan))


def _final_gaps(ratios: Ratios) -> Floats:
    return np.asarray(ratios.observed["gap"][ratios.latest == ratios.latest.max()])


def hierarchical_sd(
    prior: Priors, layout: Layout, data: Mapping[str, Tensor], min_sd: float
) -> Tensor:
    """Standard deviations whose logs scatter about a straight line in age, for each triangle."""
    import pymc as pm
    import pytensor.tensor as pt

    is_ratio = layout.kind != "level"
    member = (layout.kind[is_ratio, None] == np.array(layout.triangles)).astype(float)
    position = (layout.age[is_ratio] - (layout.steps + 1) / 2) / max(layout.steps - 1, 1)
    middle = prior.variable("log_sd_middle", dims="triangle")
    trend = prior.variable("log_sd_trend", dims="triangle")
    scatter = prior.variable("log_sd_scatter")
    line = (member * (middle + position[:, None] * trend)).sum(axis=1)
    parts = [
        prior.variable("log_sd_level")[None],
        pm.Normal("log_sd", line, scatter, dims="development_ratio"),
    ]
    log_sd = pt.concatenate(parts[::-1] if layout.source == "incurred" else parts)
    return min_sd + data["ceiling"] * pt.sigmoid(log_sd - pt.log(data["ceiling"]))


def factors(prior: Priors, layout: Layout, data: Mapping[str, Tensor], sd: Tensor) -> Tensor:
    """The columns' means, sampled as standard errors away from the columns' averages.

    A late column's mean is as uncertain as its standard deviation is large, which would be a
    funnel. The change of variables leaves the prior as it is stated.
    """
    import pymc as pm
    import pytensor.tensor as pt

    offset = pm.Normal("factor_offset", dims="ratio")
    error = _standard_errors(layout, data, sd)
    factor = data["mean"] + error * offset
    is_level = layout.kind == "level"
    density = pt.log(error).sum() + 0.5 * (offset**2 + np.log(2 * np.pi)).sum()
    is_step = ~is_level
    if layout.tail:
        # Only the difference of the tail's two means is seen, through the last gap.
        factor += _tail(layout, "paid") * factor[-1]
        density += _log_density(prior["tail_factor"], offset[-1]) - pt.log(error[-1])
        is_step[-1] = False
    density += _log_density(prior["level"], factor[int(is_level.argmax())])
    steps = np.flatnonzero(is_step)
    density += _log_density(prior["factor"], factor[int(steps[0]) : int(steps[-1]) + 1])
    pm.Potential("factor_prior", density)
    return pm.Deterministic("factor", factor, dims="ratio")


def factor_offsets(
    layout: Layout, data: Mapping[str, Floats], sd: Floats, factor: Floats
) -> Floats:
    """The sampled variables that give these draws of the factors."""
    shifted = factor - _tail(layout, "paid") * factor[:, -1:]
    return np.asarray((shifted - data["mean"]) / _standard_errors(layout, data, sd))


def _tail(layout: Layout, kind: str) -> Floats:
    return np.asarray(layout.tail * (layout.kind == kind) * (layout.age == layout.steps), float)


def _standard_errors(layout: Layout, data: Mapping[str, Tensor], sd: Tensor) -> Tensor:
    if not layout.tail:
        return sd / ops.sqrt(data["count"])
    paid, incurred = _tail(layout, "paid"), _tail(layout, "incurred")
    variance = (sd**2 + paid * sd[-1] ** 2) / ops.maximum(data["count"], 1)
    return (1 - incurred) * ops.sqrt(variance) + incurred * data["tail_scale"][0]


def _log_density(prior: Prior, value: Tensor) -> Tensor:
    import pymc as pm

    with pm.Model(model=None):
        law = prior.variable("law")
    return pm.logp(law, value).sum()
