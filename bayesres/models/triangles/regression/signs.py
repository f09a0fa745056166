"""Whether a cell is zero, negative or positive: two logistic regressions on the log of its age."""

from collections.abc import Collection
from functools import partial

import numpy as np

from bayesres.arrays import Tensor, Values
from bayesres.distributions import ops
from bayesres.distributions.counts import Bernoulli
from bayesres.distributions.signed import Signs
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.posterior import Posterior
from bayesres.modelling.priors import Priors
from bayesres.modelling.table import Table
from bayesres.models.triangles.regression.design import Design

#: The log odds at the middle age, and their change with the log of the age.
SIGN_PRIORS = {
    "zero_log_odds": "normal(-2, 2.5)",
    "zero_trend": "normal(1, 3)",
    "negative_log_odds": "normal(-2, 2.5)",
    "negative_trend": "normal(1, 3)",
}
#: Signs without parameters, for the factor of the posterior that holds the sizes.
EVEN_SIGNS = Signs(negative=0.0)


def sign_data(design: Design, hurdle: bool = True) -> dict[str, Table]:
    """The data of the ``zero`` and ``negative`` regressions, each only if it has an event.

    Without a ``hurdle``, zeros belong to the law of the payments.
    """
    live = design.observed & ~design.dormant[:, None]
    counted = {
        "zero": (live, (design.amounts == 0) & hurdle),
        "negative": (design.paying if hurdle else live, design.amounts < 0),
    }
    return {
        part: Table({"log_age": design.cells(trials)["log_age"], "event": events[trials] * 1.0})
        for part, (trials, events) in counted.items()
        if events[trials].any()
    }


def declare_signs(m: Context, cells: Values, parts: Collection[str]) -> Signs:
    """The law of the cells' signs. An origin without business is zero for certain."""
    zero, negative = (_logit(m, cells, x) if x in parts else -np.inf for x in ("zero", "negative"))
    return Signs(ops.where(cells["dormant"], np.inf, zero), negative)


def sign_factors(parts: dict[str, Table], priors: Priors) -> list[Block]:
    """The factors of the posterior that hold the signs' parameters."""

    def declare(part: str, m: Context, cells: Values) -> None:
        m.observe(part, Bernoulli(_logit(m, cells, part)), cells["event"])

    return [
        Block(
            name=f"{part} cells",
            declare=partial(declare, part),
            data=data.collapsed(),
            priors=priors,
            fast_sampler=Posterior,
        )
        for part, data in parts.items()
    ]


def _logit(m: Context, cells: Values, part: str) -> Tensor:
    return m.prior(f"{part}_log_odds") + m.prior(f"{part}_trend") * cells["log_age"]
