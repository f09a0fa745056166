"""What a model must offer to be examined cell by cell."""

from typing import Protocol, runtime_checkable

from bayesres.arrays import Draws, Flags, Floats
from bayesres.distributions.signed import Signed
from bayesres.errors import InputError
from bayesres.inference.fitting import Fit
from bayesres.losses.triangle import Triangle
from bayesres.models.triangles.regression.design import Design


@runtime_checkable
class Cellwise(Protocol):
    """A triangle model that gives each cell a distribution of its own."""

    @property
    def is_cumulative(self) -> bool:
        """Whether the response is the cumulative amount instead of the increment."""

    def design(self, triangle: Triangle) -> Design:
        """The amounts as they are fitted."""

    def amounts(self, losses: Triangle, draws: Draws, chosen: Flags) -> Signed:
        """The distribution of the response in the chosen cells, under each draw."""

    def increments(self, losses: Triangle, future: Floats) -> Floats:
        """Turn the response in the future cells into payments."""


def cellwise(fit: Fit, wanted: str, remedy: str) -> Cellwise:
    """The fit's model, or an error if it has no distribution for each cell."""
    if not isinstance(fit.model, Cellwise):
        raise InputError(
            f"{wanted} need each cell's distribution, which {fit.model.name} does not give; "
            f"{remedy}, or fit a regression such as gb2"
        )
    return fit.model
