"""Quantile regression at several levels, with crossing quantiles put back in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesres.errors import InputError
from bayesres.evaluation.cellwise import cellwise
from bayesres.evaluation.checks import triangle_index
from bayesres.inference.fitting import Fit, fit
from bayesres.losses.triangle import Triangle
from bayesres.predictive.reserves import check_level


@dataclass(frozen=True, eq=False, repr=False)
class QuantileFits:
    """One asymmetric-Laplace fit for each level.

    Attributes
    ----------
    fits
        The fits by level, lowest first.
    raw
        Cell x level: the posterior median of each cell's quantile, past and future, as fitted.
    """

    fits: Mapping[float, Fit]
    raw: pd.DataFrame

    @property
    def cells(self) -> pd.DataFrame:
        """The quantiles sorted within each cell, which cannot take them further from the truth.

        This is the rearrangement of Chernozhukov, Fernández-Val and Galichon (2010).
        """
        return pd.DataFrame(np.sort(self.raw, axis=1), self.raw.index, self.raw.columns)

    @property
    def crossed(self) -> pd.Series:
        """For each cell, whether a higher level was fitted below a lower one."""
        return (self.raw.diff(axis=1) < 0).any(axis=1).rename("crossed")

    @property
    def converged(self) -> bool:
        """Whether every level's fit has converged."""
        return all(each.converged for each in self.fits.values())

    @property
    def warnings(self) -> list[str]:
        """Every reason for a second look."""
        found = [
            f"Level {level:g}: {each.diagnostics.verdict()}"
            for level, each in self.fits.items()
            if not each.converged
        ]
        if count := int(self.crossed.sum()):
            found.append(f"Quantiles crossed in {count} of {len(self.raw)} cells, and were sorted.")
        first = next(iter(self.fits.values()))
        design = cellwise(first, "quantiles", "use asymmetric-laplace").design(first.losses)
        return [
            *found,
            *design.warnings,
            *design.unseen(),
            "Each level has a working likelihood, so its posterior intervals are not calibrated.",
            "A sum of cell quantiles assumes perfect dependence; it is not the total's quantile.",
        ]

    def summary(self) -> pd.DataFrame:
        """The sums of the future cells' rearranged quantiles, by origin and in total."""
        first = next(iter(self.fits.values()))
        triangle, model = first.losses, cellwise(first, "quantiles", "use asymmetric-laplace")
        future = model.increments(triangle, self.cells.to_numpy()[triangle.future.ravel()].T)
        in_origin = np.nonzero(triangle.future)[0][:, None] == np.arange(len(triangle.origins))
        sums = np.vstack([(future @ in_origin).T, future.sum(axis=1)])
        index = pd.Index([*triangle.origins, "total"], name="origin")
        table = pd.DataFrame(sums, index, self.raw.columns)
        return table if self.converged else table.assign(converged=False)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:,.1f}".format)
        return "\n".join([table, *(f"Warning: {warning}" for warning in self.warnings)])


def fit_quantiles(
    triangle: Triangle,
    levels: Sequence[float] = (0.5, 0.75, 0.95),
    *,
    seed: int | None = None,
    **options: Any,
) -> QuantileFits:
    """Fit each cell's quantile at several levels (Dong's models M30 and M33).

    ``options`` are those of :func:`bayesres.fit` and of the ``asymmetric-laplace`` model. Quantiles
    need no moments, so ``finite_variance`` is off unless it is asked for.
    """
    wanted = sorted({check_level(float(level)) for level in np.atleast_1d(levels)})
    if not wanted or options.pop("quantile", None) is not None:
        raise InputError("give the quantiles to fit as levels, such as levels=[0.5, 0.75]")
    options.setdefault("finite_variance", False)
    fits, columns = {}, {}
    for level in wanted:
        each = fits[level] = fit(
            triangle, "asymmetric-laplace", seed=seed, quantile=level, **options
        )
        seed, triangle = each.seed, each.losses
        everywhere = np.ones(triangle.shape, dtype=bool)
        model = cellwise(each, "quantiles", "use asymmetric-laplace")
        amounts = model.amounts(triangle, each.draws, everywhere)
        columns[level] = np.median(amounts.quantile(level), axis=0)
    raw = pd.DataFrame(columns, triangle_index(triangle, everywhere))
    return QuantileFits(fits, raw.rename_axis(columns="level"))
