"""Residual checks for each kind of observation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesres.arrays import Draws, Floats, Ints
from bayesres.losses.claim_dates import year_of
from bayesres.modelling.blocks import Block
from bayesres.modelling.table import Table
from bayesres.models.claims.data.history import Rows
from bayesres.progress import in_threads, tracked

_DRAWS_FOR_CHECKS = 20
_CHUNK = 50_000


def thinned(draws: Draws, most: int) -> Draws:
    """About that many of the draws, evenly spaced."""
    return {name: x[:: max(len(x) // most, 1)] for name, x in draws.items()}


@dataclass(frozen=True, eq=False)
class Observations:
    """One kind of observation, for residual checks.

    Attributes
    ----------
    bounds
        Takes draws and positions; returns, as draw x observation, the probabilities of less than
        what was seen and of no more.
    """

    name: str
    rows: Rows
    bounds: Callable[[Draws, Ints], tuple[Floats, Floats]]

    @classmethod
    def of(cls, block: Block, rows: Rows, **columns: Any) -> "Observations":
        """The one observed variable of a block, with any columns of its table replaced."""
        assert isinstance(block.data, Table)
        table, [name] = block.data.with_columns(**columns), block.declaration.sites.observed

        def bounds(draws: Draws, index: Ints) -> tuple[Floats, Floats]:
            law, value, _ = block.declaration.at(draws, table.take(index)).observed[name]
            low, high = law.percentiles(value)
            return low, high

        return cls(name, rows, bounds)

    @cached_property
    def _noise(self) -> Floats:
        return np.random.default_rng(0).random(len(self.rows))

    def percentiles(self, draws: Draws) -> Floats:
        """Each observation's predictive percentile: uniform if the component is right.

        A count, a tick or a censored delay spans a range of percentiles, and takes a random point
        in it (Dunn and Smyth, 1996).
        """
        few = thinned(draws, _DRAWS_FOR_CHECKS)
        chunks = np.array_split(np.arange(len(self.rows)), len(self.rows) // _CHUNK + 1)
        found = in_threads(lambda x: np.mean(self.bounds(few, x), axis=1), chunks)
        low, high = np.hstack(list(tracked(found, f"Checking {self.name}", len(chunks))))
        return np.asarray(np.clip(low + self._noise * (high - low), 1e-12, 1 - 1e-12))


def check_tables(parts: Sequence[Observations], draws: Draws) -> dict[str, pd.DataFrame]:
    """``checks`` has a row for each component, and ``residuals`` splits them by age and by year.

    A residual is the normal score of a percentile. ``z`` is their mean in standard errors.
    """
    checks, residuals = {}, {}
    for part in parts:
        percentiles, history = part.percentiles(draws), part.rows.history
        scores, size = pd.Series(special.ndtri(percentiles)), len(percentiles)
        gaps = np.sort(percentiles) - (np.arange(size) + 0.5) / size
        checks[part.name] = {
            "observations": size,
            "residual_mean": scores.mean(),
            "residual_sd": scores.std(ddof=0),
            "within_90": np.mean(np.abs(percentiles - 0.5) < 0.45),
            "above_99": np.mean(percentiles > 0.99),
            "ks": np.abs(gaps).max() + 0.5 / size,
            "ks_critical": 1.358 / np.sqrt(size),
        }
        last_year = year_of(history.claims.valuation)
        years = last_year + np.ceil(part.rows.calendar_time).astype(int)
        groups = [
            (f"age {history.interval_label(k)}", x) for k, x in scores.groupby(part.rows.interval)
        ]
        groups += [(f"year to {year}", x) for year, x in scores.groupby(years)]
        for label, group in groups:
            residuals[part.name, label] = {
                "observations": len(group),
                "residual_mean": group.mean(),
                "z": group.mean() * np.sqrt(len(group)),
            }
    return {
        "checks": pd.DataFrame.from_dict(checks, orient="index").rename_axis("component"),
        "residuals": pd.DataFrame.from_dict(residuals, orient="index").rename_axis(
            ["component", "group"]
        ),
    }
