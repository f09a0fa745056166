"""The priors of each log ratio's mean, which is its log development factor, and of its sd."""

import numpy as np

from bayesres.arrays import Floats, Tensor, Values
from bayesres.distributions import Normal, ops
from bayesres.distributions.chain.layout import Layout
from bayesres.modelling.declaration import Context
from bayesres.modelling.priors import Priors
from bayesres.modelling.standardised import Standardised


def hierarchical_sd(m: Context, layout: Layout, data: Values, min_sd: float) -> Tensor:
    """Bounded standard deviations whose logs scatter about a line in age, for each triangle."""
    is_ratio = layout.kind != "level"
    member = (layout.kind[is_ratio, None] == np.array(layout.triangles)).astype(float)
    position = (layout.age[is_ratio] - (layout.steps + 1) / 2) / max(layout.steps - 1, 1)
    middle, trend = m.prior("log_sd_middle", "triangle"), m.prior("log_sd_trend", "triangle")
    line = (member * (middle[..., None, :] + position[:, None] * trend[..., None, :])).sum(axis=-1)
    scatter, level = m.prior("log_sd_scatter"), m.prior("log_sd_level")
    log_sd = _joined(layout, level, m.latent("log_sd", Normal(line, scatter), "development_ratio"))
    return min_sd + data["ceiling"] * ops.sigmoid(log_sd - ops.log(data["ceiling"]))


def factors(m: Context, prior: Priors, layout: Layout, data: Values, sd: Tensor) -> Tensor:
    """The means: ``level``, ``step_factor``, and the tail's incurred one through ``tail_factor``.

    NUTS samples them in standard errors from the columns' averages, which leaves the priors as
    they are stated.
    """
    centre, variance, tail = data["mean"], sd**2, []
    if layout.tail:
        tail = [np.ones(1) * data["tail_scale"][0] * m.prior("tail_factor")]
        # Only the difference of the tail's two means is seen, through the last gap.
        is_paid_tail = np.arange(layout.size) == layout.size - 2
        centre = centre + is_paid_tail * tail[0]
        variance = variance + is_paid_tail * variance[..., -1:]
    error = ops.sqrt(variance / ops.maximum(data["count"], 1))
    first, steps = _positions(layout)
    at = (..., first) if ops.symbolic(sd) else (..., [first])
    level = m.latent("level", Standardised(prior["level"], centre[at], error[at]))
    law = Standardised(prior["factor"], centre[..., steps], error[..., steps])
    factor = _joined(layout, level, m.latent("step_factor", law, "step"), *tail)
    return m.deterministic("factor", factor, "ratio")


def factor_parameters(layout: Layout, data: Values, factor: Floats) -> dict[str, Floats]:
    """The parameters that give these draws of the means."""
    first, steps = _positions(layout)
    found = {"level": factor[..., first], "step_factor": factor[..., steps]}
    return found | ({"tail_factor": factor[..., -1] / data["tail_scale"]} if layout.tail else {})


def step_labels(layout: Layout, labels: list[str]) -> list[str]:
    """The labels of ``step_factor``."""
    return labels[_positions(layout)[1]]


def _positions(layout: Layout) -> tuple[int, slice]:
    """Where the level is in the vector, and where the entries of ``step_factor`` are."""
    if layout.source == "incurred":
        return layout.size - 1, slice(0, layout.size - 1)
    return 0, slice(1, layout.size - layout.tail)


def _joined(layout: Layout, level: Tensor, *ratios: Tensor) -> Tensor:
    level = level[None] if level.ndim == 0 else level
    return ops.concatenate(*((*ratios, level) if layout.source == "incurred" else (level, *ratios)))
