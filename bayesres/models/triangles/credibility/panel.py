"""A paid or incurred triangle, made unit-free and gap-free for the credibility model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesres.arrays import Flags, Floats, Tensor
from bayesres.distributions import ops
from bayesres.losses.triangle import Triangle

# The weight that an origin one year older carries in the neighbours' loss ratio.
_MEMORY = 0.75
# An origin with nothing so far keeps this share of the usual volume, since it can still pay.
_LEAST_VOLUME = 0.02


@dataclass(frozen=True, eq=False)
class Panel:
    """Amounts in units of an average origin's ultimate.

    Attributes
    ----------
    cumulative
        Known on every past cell, gaps being bridged at the average rate; zero in the future.
    increments
        As observed; NaN elsewhere.
    size
        Relative exposure by origin; ones where there is none.
    average
        Each age's increments over the size of the origins behind them.
    """

    triangle: Triangle
    unit: float
    cumulative: Floats
    increments: Floats
    size: Floats
    average: Floats
    notes: tuple[str, ...]

    @cached_property
    def maturity(self) -> Floats:
        """Roughly the share of the ultimate that each age has reached."""
        return np.clip(np.maximum.accumulate(np.abs(self.average.cumsum())), 0.02, 1)

    @cached_property
    def neighbours(self) -> Floats:
        """Maps amounts by origin to what this and older origins suggest for each, by size."""
        rows = np.arange(len(self.size))
        years = (rows[:, None] - rows) * self.triangle.origin_months / 12
        weights = np.where(years >= 0, _MEMORY ** np.abs(years), 0.0)
        return np.asarray(weights * (self.size / np.maximum(weights @ self.size, 1e-300))[:, None])

    @cached_property
    def least_volume(self) -> Floats:
        """Origin x age: the volume of an origin that has shown nothing."""
        return _LEAST_VOLUME * np.outer(self.size, self.maturity)

    @cached_property
    def informative(self) -> Flags:
        """The increments after the first age that the model learns from."""
        return np.asarray(np.isfinite(self.increments[:, 1:]) & (self.size > 0)[:, None])


def volume(own: Tensor, expected: Tensor, least: Tensor, maturity: Tensor, k: Tensor) -> Tensor:
    """A credibility blend of an origin's own cumulative amount and its neighbours' suggestion."""
    credibility = maturity / (maturity + k)
    return ops.maximum(credibility * own + (1 - credibility) * expected, 0.0) + least


def panel(triangle: Triangle, source: str) -> Panel:
    """Prepare the ``"paid"`` or the ``"incurred"`` amounts."""
    if source == "paid":
        cumulative, increments = triangle.cumulative_values, triangle.incremental_values
    elif triangle.incurred_values is None:
        raise triangle.error("has no incurred amounts; give them with --incurred FILE")
    else:
        cumulative = triangle.incurred_values
        increments = np.diff(cumulative, axis=1, prepend=0.0)
    size, notes = _sizes(triangle, np.nan_to_num(np.fmax(np.abs(cumulative), np.abs(increments))))
    behind = size @ np.isfinite(increments)
    average = np.nansum(increments, axis=0) / np.where(behind > 0, behind, np.inf)

    filled = np.zeros(triangle.shape)
    for age in range(triangle.shape[1]):
        step = np.where(np.isnan(increments[:, age]), size * average[age], increments[:, age])
        carried = step + (filled[:, age - 1] if age else 0.0)
        filled[:, age] = np.where(np.isnan(cumulative[:, age]), carried, cumulative[:, age])
    filled[triangle.future] = 0.0
    gaps = np.argwhere(np.isnan(cumulative) & np.isnan(increments) & ~triangle.future)
    if len(gaps):
        notes.append(
            f"{len(gaps)} past {source} cells are missing, the first at {triangle.cell(*gaps[0])}. "
            "They are not fitted, and their origins are carried across them at the average rate."
        )
    unit = float(np.abs(average.cumsum()).max() or np.abs(filled).max() or 1.0)
    return Panel(
        triangle, unit, filled / unit, increments / unit, size, average / unit, tuple(notes)
    )


def _sizes(triangle: Triangle, magnitudes: Floats) -> tuple[Floats, list[str]]:
    exposure = triangle.exposure_values
    if exposure is None:
        return np.ones(len(magnitudes)), []
    usable = exposure > 0
    if usable.all():
        return exposure / exposure.mean(), []
    first = triangle.origins[int(np.argmin(usable))]
    opening = (
        f"Exposure is missing or not positive for {(~usable).sum()} origins, the first {first}"
    )
    so_far = np.maximum.accumulate(magnitudes, axis=1)
    if not so_far[usable].any():
        return np.ones(len(magnitudes)), [f"{opening}, and no other has losses, so it is not used."]
    # Losses show that there was business. Without any, a stated zero is believed.
    # An origin is set against the others at its own age, or at the last age that they have reached.
    behind = ~triangle.future[usable]
    others = (so_far[usable] * behind).sum(axis=0)
    informative = np.flatnonzero(others)
    age = informative[
        np.minimum(informative.searchsorted(triangle.latest_age), len(informative) - 1)
    ]
    implied = so_far[np.arange(len(age)), age] * (exposure[usable] @ behind)[age] / others[age]
    unknown = np.where(np.isnan(exposure), exposure[usable].mean(), 0.0)
    size = np.where(usable, exposure, np.maximum(implied, unknown))
    return size / size.mean(), [
        f"{opening}. Those with losses are sized by them, a blank counts as average, and those "
        "with neither exposure nor losses get no reserve."
    ]
