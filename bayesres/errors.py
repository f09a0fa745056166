"""The errors and warnings that bayesres raises on purpose."""


class InputError(ValueError):
    """Data or options that cannot be used. The message names the place and the remedy."""


class ReservingWarning(UserWarning):
    """A result that needs a second look before it is relied on."""


class ConvergenceWarning(ReservingWarning):
    """The sampler did not converge, so the numbers may be wrong."""
