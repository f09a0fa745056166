"""What the shared code needs from any kind of loss data."""

from typing import Any, Protocol

import numpy as np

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


def same_payments(one: Losses, other: Losses) -> bool:
    """Whether two sets of losses have paid the same to date on the same origins."""
    return one.origins == other.origins and bool(
        np.allclose(one.paid_to_date, other.paid_to_date, rtol=1e-9, atol=0, equal_nan=True)
    )


def content(losses: Any) -> bytes:
    """Every value of some losses, in a fixed order, for a checksum."""
    variables = sorted(losses.to_dataset().variables.items())
    return b"".join(repr(values.values.tolist()).encode() for _, values in variables)
