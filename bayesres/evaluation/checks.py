"""How well a triangle model fits, as data: in sample, or on a diagonal that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesres.arrays import Flags, Floats
from bayesres.errors import InputError
from bayesres.evaluation.cellwise import cellwise
from bayesres.inference import fitting
from bayesres.losses.triangle import Triangle
from bayesres.predictive.reserves import check_level

#: The levels of Dong's Table 3.4.
PERCENTILES = (0.3, 0.5, 0.75, 0.9, 0.95)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Checks:
    """Actual against predicted amounts.

    Attributes
    ----------
    cells
        A row for each cell: ``actual``; the predictive mean ``expected``, ``median`` and ``sd``;
        ``actual_over_expected``; the standardised ``residual``, (actual - expected) / sd; the
        actual's predictive ``percentile``, between 0 and 1; and its ``normal_score``, a residual
        that needs no moments.
    centre
        ``"mean"``, or ``"median"`` where there is no mean and ``expected`` holds the median.
    r_percent, r_percent_cumulative
        Dong's R: predicted over actual on the latest diagonal, less one, in per cent. The first is
        relative to the diagonal's payments and the second, as in the thesis, to paid to date.
    """

    triangle: Triangle
    cells: pd.DataFrame
    centre: str
    r_percent: float
    r_percent_cumulative: float
    held_out: bool
    converged: bool

    @property
    def rmse(self) -> float:
        """The root mean squared difference between actual and expected."""
        return float(np.sqrt(((self.cells["actual"] - self.cells["expected"]) ** 2).mean()))

    def percentiles(self, levels: Sequence[float] = PERCENTILES) -> pd.DataFrame:
        """Percentiles over the cells of the actual amounts and of the fitted ones."""
        table = self.cells[["actual", "expected", "median"]].quantile([*map(check_level, levels)])
        return table.rename_axis("level")

    def summary(self) -> dict[str, Any]:
        """The figures that describe the cells as a whole."""
        names = ("rmse", "r_percent", "r_percent_cumulative", "centre", "converged")
        return {"cell_count": len(self.cells)} | {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        where = "the held-out diagonal" if self.held_out else "the fitted cells"
        return (
            f"{'' if self.converged else 'NOT CONVERGED. '}Checks of the {self.centre} on {where} "
            f"({len(self.cells)}): RMSE {self.rmse:,.4g}; R {self.r_percent:+.2f}% of the latest "
            f"payments and {self.r_percent_cumulative:+.2f}% of paid to date."
        )


def check(fit: fitting.Fit, *, holdout: bool = False, cores: int | None = None) -> Checks:
    """Set a fit's predictions beside what was paid.

    Parameters
    ----------
    holdout
        Fit again without the latest diagonal, and check the forecast of its payments. This works
        for any triangle model. The newest origin and the oldest age are not in the earlier
        triangle, so their cells are left out.
    """
    if not isinstance(fit.losses, Triangle):
        raise InputError(f"checks are of a triangle's cells, and {fit.model.name} fits claims")
    return _held_out(fit, cores) if holdout else _in_sample(fit)


def _in_sample(fit: fitting.Fit) -> Checks:
    model = cellwise(fit, "in-sample checks", "use holdout=True")
    design = model.design(fit.losses)
    actual = design.amounts[design.observed]
    amounts = model.amounts(fit.losses, fit.draws, design.observed)
    mean = amounts.moment(1).mean(axis=0) if amounts.tail_index > 1 else None
    sd = None
    if mean is not None and amounts.tail_index > 2:
        sd = np.sqrt(amounts.moment(2).mean(axis=0) - mean**2)
    median = np.median(amounts.draw(np.random.default_rng([fit.seed, 3])), axis=0)
    percentile = amounts.percentile(actual).mean(axis=0)
    cells = _table(fit.losses, design.observed, actual, mean, sd, median, percentile)
    return _checks(design.triangle, design.observed, cells, mean is not None, False, fit.converged)


def _held_out(fit: fitting.Fit, cores: int | None) -> Checks:
    triangle: Triangle = fit.losses
    earlier = triangle.without_last(1)
    rows, columns = earlier.shape
    known = ~np.isnan(triangle.incremental_values) & ~triangle.excluded
    chosen = (triangle.calendar == triangle.valuation_index) & known
    chosen[rows:], chosen[:, columns:] = False, False
    if not chosen.any():
        raise triangle.error("is too small to hold out its latest diagonal; check in sample")
    refit = fitting.fit(earlier, fit.model, seed=fit.seed, cores=cores, **fit.sampling.to_mapping())
    reserves = refit.reserves().whole_periods()
    draws = reserves.payments.sel(period=1).values[:, np.nonzero(chosen)[0]]
    actual = triangle.incremental_values[chosen]
    mean = draws.mean(axis=0) if reserves.tail_index > 1 else None
    sd = draws.std(axis=0) if reserves.tail_index > 2 else None
    below = (draws < actual).sum(axis=0) + (draws == actual).sum(axis=0) / 2
    percentile = (below + 0.5) / (len(draws) + 1)
    cells = _table(triangle, chosen, actual, mean, sd, np.median(draws, axis=0), percentile)
    return _checks(triangle, chosen, cells, mean is not None, True, refit.converged)


def _table(
    triangle: Triangle,
    chosen: Flags,
    actual: Floats,
    mean: Floats | None,
    sd: Floats | None,
    median: Floats,
    percentile: Floats,
) -> pd.DataFrame:
    expected = median if mean is None else mean
    columns = {"actual": actual, "expected": expected, "median": median}
    table = pd.DataFrame(columns, triangle_index(triangle, chosen))
    table["sd"] = np.nan if sd is None else sd
    return table.assign(
        actual_over_expected=table["actual"] / table["expected"].replace(0, np.nan),
        residual=(table["actual"] - table["expected"]) / table["sd"].replace(0, np.nan),
        percentile=percentile,
        normal_score=special.ndtri(percentile),
    )


def triangle_index(triangle: Triangle, chosen: Flags) -> pd.MultiIndex:
    """The origin and age of each chosen cell, row by row; ``unstack`` keeps them in order."""
    levels, names = [triangle.origins, triangle.ages], ["origin", "development"]
    return pd.MultiIndex(levels=levels, codes=np.nonzero(chosen), names=names)


def _checks(
    triangle: Triangle,
    chosen: Flags,
    cells: pd.DataFrame,
    has_mean: bool,
    held_out: bool,
    converged: bool,
) -> Checks:
    latest = triangle.calendar[chosen] == triangle.valuation_index
    excess = float((cells["expected"] - cells["actual"])[latest].sum())

    def percent_of(values: Floats) -> float:
        paid = float(values[chosen][latest].sum())
        return 100 * excess / paid if paid else np.nan

    return Checks(
        triangle=triangle,
        cells=cells if converged else cells.assign(converged=False),
        centre="mean" if has_mean else "median",
        r_percent=percent_of(triangle.incremental_values),
        r_percent_cumulative=percent_of(triangle.cumulative_values),
        held_out=held_out,
        converged=converged,
    )
