"""The errors and warnings that bayesres raises on purpose."""

from collections.abc import Sequence

#: The exit status when ``--strict`` or ``verify`` finds something.
FAILED_CHECK = 4


class InputError(ValueError):
    """Data or options that cannot be used. The message names the place and the remedy."""

    def with_command(self, command: Sequence[str]) -> str:
        """The message for the user of this command line. A subclass may add a corrected command."""
        return str(self)


class ReservingWarning(UserWarning):
    """A result that needs a second look before it is relied on."""


class ConvergenceWarning(ReservingWarning):
    """The sampler did not converge, so the numbers may be wrong."""
