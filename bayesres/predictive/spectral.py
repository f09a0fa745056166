"""Spectral risk measures: averages of quantiles that weigh the worse ones more."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.options import Options, Positive

#: Each spectrum's weight on the worst ``s`` of outcomes, and its usual aversion to risk.
_SPECTRA: dict[str, tuple[Callable[[Floats, float], Floats], float]] = {
    "exponential": (lambda s, k: np.expm1(-k * s) / np.expm1(-k), 5.0),
    "proportional-hazard": (lambda s, k: s ** (1 / k), 1.5),
    "dual-power": (lambda s, k: 1 - (1 - s) ** k, 3.0),
    "wang": (lambda s, k: ndtr(ndtri(s) + k), 0.5),
}


@dataclass(frozen=True, kw_only=True)
class Spectrum(Options):
    """A weighting of quantiles, after Acerbi (2002) and Wang (1996)."""

    spectrum: Literal["exponential", "proportional-hazard", "dual-power", "wang"] = "exponential"
    aversion: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.aversion is None:
            object.__setattr__(self, "aversion", _SPECTRA[self.spectrum][1])
        elif self.aversion < 1 and self.spectrum in ("proportional-hazard", "dual-power"):
            raise InputError(
                f"aversion {self.aversion:g} makes the {self.spectrum} spectrum favour good "
                "outcomes; give 1 or more"
            )

    @property
    def order(self) -> float:
        """The measure exists when the moment of this order does."""
        return self.aversion or 1 if self.spectrum == "proportional-hazard" else 1

    def measure(self, draws: Floats) -> float:
        """The weighted average of the draws' quantiles."""
        assert self.aversion is not None
        worst = _SPECTRA[self.spectrum][0](np.linspace(0, 1, len(draws) + 1), self.aversion)
        return float(np.diff(worst) @ np.sort(draws)[::-1])
