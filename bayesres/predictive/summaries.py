"""What all summaries of simulated amounts share."""

import pandas as pd
import xarray as xr

from bayesres.errors import InputError

QUANTILES = (0.025, 0.5, 0.75, 0.975, 0.995)
#: How the warning about a missing moment begins. A cap withdraws it.
NO_MOMENT = "The reserve has no finite"


def check_level(level: float) -> float:
    """Refuse a probability level outside (0, 1)."""
    if not 0 < level < 1:
        raise InputError(f"level {level} is not between 0 and 1; write 99.5% as 0.995")
    return level


def split(draws: xr.DataArray, by: str, keep: str = "draw") -> xr.DataArray:
    """Sum draws over all but one dimension, or by a label that the origins carry."""
    known = [str(name) for name in {*draws.dims, *draws.coords} - {"draw", keep}]
    if by not in known:
        raise InputError(f"cannot split by {by!r}; choose from {', '.join(sorted(known))}")
    along = by if by in draws.dims else "origin"
    summed = draws.sum(set(draws.dims) - {"draw", keep, along}, skipna=False)
    if along == by:
        return summed
    return summed.groupby(by).sum().sel({by: pd.unique(draws[by].values)}).transpose("draw", ...)


def marked(table: pd.DataFrame, converged: bool) -> pd.DataFrame:
    """Add a column that says so to a table from a fit that has not converged."""
    return table if converged else table.assign(converged=False)
