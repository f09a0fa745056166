"""What the shared code needs from any kind of loss data."""

from typing import Protocol

from bayesres.arrays import Floats


class Losses(Protocol):
    """A triangle or a set of claims, as known at a valuation date."""

    @property
    def source(self) -> str:
        """The file's name, for messages."""

    @property
    def notes(self) -> tuple[str, ...]:
        """How the data was read: one sentence for each assumption."""

    @property
    def origins(self) -> tuple[str, ...]:
        """Origin labels, oldest first."""

    @property
    def paid_to_date(self) -> Floats:
        """Paid by origin up to the valuation date; NaN where it is not known."""
