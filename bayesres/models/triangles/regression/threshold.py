"""An inferred threshold: summed out for the sampler, then drawn given the other parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Tensor, Values
from bayesres.distributions.changepoint import Changepoint, DiscreteUniform
from bayesres.losses.triangle import Triangle
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context

#: The position of the first origin of the later regime.
POSITION = "threshold_position"
# A regime of one or two origins would fit an outlier instead of a change, and trap the sampler.
_MIN_SHARE = 0.2


def declare_position(m: Context) -> Tensor:
    """The threshold, equally likely at every origin that leaves each regime enough."""
    possible = _possible(len(m.coords["origin"]))
    return m.latent(POSITION, DiscreteUniform(possible[0], possible[-1]))


def summed_out(sizes: Block, law_given: Callable[[Context, Values], Any]) -> list[Block]:
    """The factors that stand for ``sizes``. ``law_given`` gives the cells' law at a position."""
    possible = np.array(_possible(len(sizes.coords["origin"])))

    def marginal(m: Context, cells: Values) -> None:
        law = law_given(m, cells)
        mixture = Changepoint(law(possible[-1]), law(possible[0]), cells["splits"])
        m.observe("sizes", mixture, cells["amount"])

    def draw_position(draws: Draws, rng: np.random.Generator) -> Draws:
        law, amounts, _ = first.declaration.at(draws).observed["sizes"]
        scores = law.log_likelihoods(amounts)
        return {POSITION: possible[(scores + rng.gumbel(size=scores.shape)).argmax(axis=1)]}

    splits = np.searchsorted(sizes.data["origin"], possible)
    first = replace(sizes, declare=marginal, data={**sizes.data, "splits": splits})
    return [first, replace(sizes, conditional=draw_position)]


def threshold_table(triangle: Triangle, draws: Draws) -> pd.DataFrame:
    """The posterior probability that each origin starts the later regime."""
    possible = _possible(len(triangle.origins))
    shares = {triangle.origins[x]: np.mean(draws[POSITION] == x) for x in possible}
    return pd.DataFrame({"probability": shares}).rename_axis("first_later_origin")


def _possible(origins: int) -> range:
    least = max(round(_MIN_SHARE * origins), 1)
    return range(least, origins - least + 1)
