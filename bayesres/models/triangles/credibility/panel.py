"""A triangle as the credibility model sees it: its observations, and the scales of its priors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from bayesres.arrays import Flags, Floats, rounded
from bayesres.losses.triangle import Triangle

#: Paid alone, paid and incurred together, or incurred alone.
Source = Literal["paid", "incurred", "incurred-only"]

# The residual share at which the priors apply unscaled, and the range to which it is limited.
_USUAL_RESIDUAL, _RESIDUAL_RANGE = 0.2, (0.02, 1.0)


@dataclass(frozen=True, eq=False)
class Panel:
    """A modelled triangle, with amounts in units of about one year's ultimate.

    Attributes
    ----------
    size
        Relative exposure by origin: one where there is none, and zero for an origin with no
        business.
    exposed
        Whether ``size`` comes from exposure.
    """

    triangle: Triangle
    source: Source
    size: Floats
    exposed: bool
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, triangle: Triangle, source: Source) -> "Panel":
        """Prepare a triangle, or refuse one that shows no development."""
        triangle = triangle.modelled
        amounts = [triangle.cumulative_values, triangle.incremental_values]
        if source == "incurred":
            if triangle.incurred_values is None:
                raise triangle.error("has no incurred amounts; give them with --incurred FILE")
            amounts.append(triangle.incurred_values)
        magnitudes = np.nan_to_num(np.abs(amounts)).max(axis=0)
        size, exposed, notes = sizes(triangle, magnitudes)
        panel = cls(triangle, source, size, exposed, notes)
        measure = "paid" if source == "paid" else "incurred"
        if triangle.shape[1] < 2:
            raise triangle.error("has one development age, which shows no development; give two")
        if not magnitudes.any():
            raise triangle.error(
                f"every {measure} amount is zero, so there is no development to learn from; "
                "reserve it from premium and an expected loss ratio instead"
            )
        if not panel.seen[:, 1:].any():
            raise triangle.error(
                f"no origin with business has {measure} amounts at two ages in a row, so there is "
                "no development to learn from; give at least two diagonals"
            )
        unknown = np.argwhere(~panel.seen & ~triangle.future & ~triangle.excluded)
        if len(unknown := unknown[size[unknown[:, 0]] > 0]):
            notes += (
                f"{len(unknown)} past {measure} increments are missing and are not fitted, the "
                f"first at {triangle.cell(*unknown[0])}.",
            )
        if not exposed and (empty := panel._without_business(magnitudes)).any():
            size = np.where(empty, 0.0, size)
            notes += (
                f"{empty.sum()} origins, the first {triangle.origins[int(empty.argmax())]}, have "
                "no losses at ages where all the others had some. They are taken to have no "
                "business and get no reserve; give exposure if they have.",
            )
        return replace(panel, size=rounded(size), notes=notes)

    @property
    def joint(self) -> bool:
        """Whether paid and incurred are both modelled."""
        return self.source == "incurred"

    @cached_property
    def case(self) -> Floats:
        """The case reserves at the end of each cell; zero if they are not modelled."""
        if not self.joint or self.triangle.incurred_values is None:
            return np.zeros(self.triangle.shape)
        return np.asarray(self.triangle.incurred_values - self.triangle.cumulative_values)

    @cached_property
    def opening_case(self) -> Floats:
        """The case reserves at the start of each cell."""
        return np.pad(self.case[:, :-1], ((0, 0), (1, 0)))

    @cached_property
    def excess_case(self) -> Floats:
        """The log of closing case over paid and a share of exposure, less its age's median."""
        base = np.abs(self.triangle.cumulative_values) / self.unit
        base += 0.15 * self.size[:, None] * self.triangle.origin_months / 12
        ratios = np.abs(self.case) / self.unit / np.where(self.size[:, None] > 0, base, np.nan)
        logs = np.log(ratios + 0.01)
        medians = np.nanmedian(np.where(np.isnan(logs).all(axis=0), 0.0, logs), axis=0)
        return rounded(np.nan_to_num(logs - medians).clip(-1.5, 1.5))

    @cached_property
    def increments(self) -> Floats:
        """The increments of incurred if it is modelled, and otherwise of the main amounts."""
        return np.asarray(self.triangle.incremental_values + (self.case - self.opening_case))

    @cached_property
    def seen(self) -> Flags:
        """The cells in the likelihood."""
        return np.asarray(np.isfinite(self.increments) & (self.size > 0)[:, None])

    @cached_property
    def unit(self) -> float:
        """Roughly the ultimate of an average year."""
        reached = np.abs(self._averages(self.increments).cumsum()).max()
        largest = np.abs([self.increments, self.case])[:, self.seen].max()
        return float(max(reached, largest / len(self.size)) or 1) * 12 / self.triangle.origin_months

    @cached_property
    def maturity(self) -> Floats:
        """Roughly the share of the last age's amount that is paid by each age."""
        reached = self._two_way[1].cumsum()
        return rounded(reached / reached[-1]) if reached[-1] else np.zeros_like(reached)

    @cached_property
    def volatility(self) -> float:
        """How far yearly amounts stray from an origin-by-age fit, relative to a usual triangle."""
        triangle, (rows, ages) = self.triangle, np.nonzero(self.seen)
        amounts, fitted = triangle.incremental_values[self.seen], np.outer(*self._two_way)
        years = rows * triangle.origin_months // 12, ages * triangle.development_months // 12
        block = np.unique(years, axis=1, return_inverse=True)[1].ravel()
        residuals = np.abs(np.bincount(block, amounts - fitted[self.seen]))
        spare = len(residuals) - sum(len(set(x)) for x in years) + 1
        if not amounts.any() or spare <= 0:
            return 1.0
        # A small triangle's fit is too close, and says little. A 10 x 10 one is left as it is.
        share = residuals.sum() / np.abs(amounts).sum() * np.sqrt(len(residuals) / spare * 36 / 55)
        weight = min(spare / (spare + 2) * 38 / 36, 1)
        return float(rounded((np.clip(share, *_RESIDUAL_RANGE) / _USUAL_RESIDUAL) ** weight))

    @cached_property
    def _two_way(self) -> tuple[Floats, Floats]:
        """Origin and age factors of the sizes of the main increments, matching their totals."""
        amounts = np.where(self.seen, np.abs(self.triangle.incremental_values), 0.0)
        amounts /= amounts.max() or 1
        origins = np.ones(len(amounts))
        for _ in range(8):
            ages = amounts.sum(axis=0) / np.maximum(origins @ self.seen, 1e-9)
            origins = amounts.sum(axis=1) / np.maximum(self.seen @ ages, 1e-9)
        return origins * np.abs(self.triangle.incremental_values[self.seen]).max(), ages

    def _averages(self, values: Floats) -> Floats:
        totals = np.where(self.seen, values, 0.0).sum(axis=0)
        return np.asarray(totals / np.maximum(self.size @ self.seen, 1e-9))

    def _without_business(self, magnitudes: Floats) -> Flags:
        """The origins that are empty at an age by which the others had paid more than noise."""
        started, latest = magnitudes.cumsum(axis=1) > 0, self.triangle.latest_age
        active = started[:, -1]
        known = self.seen[active]
        always = (started[active] | ~known).all(axis=0) & (known.sum(axis=0) >= 3)
        clear = np.logical_or.accumulate(
            always & (self.maturity > 2 * _USUAL_RESIDUAL * self.volatility)
        )
        empty = ~active & self.seen.any(axis=1)
        # A book that has closed stays closed, although its later origins are too young to tell.
        closed = np.logical_and.accumulate(empty[::-1])[::-1]
        return np.asarray(empty & clear[latest] | np.logical_or.accumulate(closed & clear[latest]))


def sizes(triangle: Triangle, magnitudes: Floats) -> tuple[Floats, bool, tuple[str, ...]]:
    """Each origin's relative size, whether that comes from exposure, and any warning."""
    exposure = triangle.exposure_values
    if exposure is None:
        return np.ones(len(magnitudes)), False, ()
    usable = exposure > 0
    if usable.all():
        return exposure / exposure.mean(), True, ()
    first = triangle.origins[int(np.argmin(usable))]
    opening = (
        f"Exposure is missing or not positive for {(~usable).sum()} origins, the first {first}"
    )
    so_far = np.maximum.accumulate(magnitudes, axis=1)
    if not so_far[usable].any():
        note = f"{opening}, and no other has losses, so it is not used."
        return np.ones(len(magnitudes)), False, (note,)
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
    note = (
        f"{opening}. Those with losses are sized by them, a blank counts as average, and those "
        "with neither exposure nor losses get no reserve."
    )
    return size / size.mean(), True, (note,)
