"""Each model's forecasts of the last diagonals, from fits that did not see them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesres.arrays import Floats
from bayesres.errors import ConvergenceWarning, InputError
from bayesres.inference.fitting import Fit, fit
from bayesres.losses.base import same_payments
from bayesres.losses.triangle import Triangle
from bayesres.predictive.scoring import earlier, outcome

_PATHS = 4_000


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Forecasts (draw x observation, by label) of each origin's payments in a held-out period."""

    forecasts: Mapping[str, Floats]
    actual: Floats
    converged: Mapping[str, bool]
    tail_index: Mapping[str, float]


def held_out(fits: Mapping[str, Fit], diagonals: int | None, progress: bool | None) -> HeldOut:
    """Refit as of each of the last few periods, and forecast the period that followed.

    By default three periods are held out in turn, or fewer where that would leave too little.
    """
    check_same_losses(fits)
    origins = len(next(iter(fits.values())).losses.origins)
    diagonals = min(3, max(origins - 3, 1)) if diagonals is None else diagonals
    if diagonals < 1:
        raise InputError(f"cannot hold out {diagonals} diagonals; give 1 or more")
    # Claims know of payments on every origin; a triangle only of those within its ages.
    richest = min((x.losses for x in fits.values()), key=lambda x: isinstance(x, Triangle))
    outcomes = [
        outcome(earlier(richest, back), earlier(richest, back - 1))
        for back in range(1, diagonals + 1)
    ]
    forecasts, converged, tail_index = {}, {}, {}
    for label, whole in fits.items():
        parts, converged[label], tail_index[label] = [], True, np.inf
        for back, later in enumerate(outcomes, start=1):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", ConvergenceWarning)
                    refit = fit(
                        earlier(whole.losses, back),
                        whole.model,
                        seed=whole.seed,
                        progress=progress,
                        **whole.sampling.to_mapping(),
                    )
                reserves = refit.reserves(_PATHS)
            except InputError as error:
                raise InputError(f"{label}, without the last {back} diagonals: {error}") from None
            parts.append(later.forecast(reserves)[:, later.periods > 0])
            converged[label] &= refit.converged
            tail_index[label] = min(tail_index[label], reserves.tail_index)
        forecasts[label] = np.hstack(parts)
    actual = np.concatenate([later.amounts[later.periods > 0] for later in outcomes])
    return HeldOut(forecasts, actual, converged, tail_index)


def check_same_losses(fits: Mapping[str, Fit]) -> None:
    """Refuse fits that do not describe the same payments."""
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("give the fits by label, as in {'gb2': fit, 'gamma': other}")
    (name, first), *others = ((label, each.losses) for label, each in fits.items())
    for label, losses in others:
        if not same_payments(first, losses):
            raise InputError(
                f"{name} and {label} were fitted to different payments ({first.source} and "
                f"{losses.source}), so no score can compare them; fit both to the same data"
            )
