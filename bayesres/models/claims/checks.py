"""Criteria and residual checks for each kind of observation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayesres.arrays import Draws, Floats, Ints, distinct
from bayesres.losses.claim_dates import year_of
from bayesres.modelling.blocks import Likelihood
from bayesres.models.claims.history import Rows
from bayesres.models.claims.regression import Regression
from bayesres.progress import in_threads, tracked

_DRAWS_FOR_CHECKS = 20
_CHUNK = 50_000


class Density(Protocol):
    """A fitted component. Both methods return draw x observation."""

    def log_density(self, draws: Draws, index: Ints) -> Floats:
        """The log density of those observations."""

    def percentiles(self, draws: Draws, index: Ints) -> tuple[Floats, Floats]:
        """The chances of less than each, and of no more."""


@dataclass(frozen=True, eq=False)
class Observations:
    """One kind of observation with its fitted density. Rows equal in ``keys`` share a density."""

    name: str
    values: Floats
    density: Density
    rows: Rows
    keys: Sequence[NDArray[Any]]

    @classmethod
    def of(cls, regression: Regression, values: Floats) -> "Observations":
        """The observations of a single regression."""
        keys = [regression.pattern, *regression.observed.values()]
        return cls(regression.name, values, regression, regression.rows, keys)

    def likelihood(self) -> Likelihood:
        """The pointwise log densities."""
        example, entries = distinct(*self.keys)
        return Likelihood(
            name=self.name,
            values=self.values,
            log_density=lambda draws, part: self.density.log_density(draws, example[part]),
            entries=entries,
        )

    @cached_property
    def _noise(self) -> Floats:
        return np.random.default_rng(0).random(len(self.values))

    def percentiles(self, draws: Draws) -> Floats:
        """Each observation's predictive percentile: uniform if the component is right.

        A count, a tick or a censored delay spans a range of percentiles, and takes a random point
        in it (Dunn and Smyth, 1996).
        """
        few = {name: x[:: max(len(x) // _DRAWS_FOR_CHECKS, 1)] for name, x in draws.items()}
        chunks = np.array_split(np.arange(len(self.values)), len(self.values) // _CHUNK + 1)
        found = in_threads(lambda x: np.mean(self.density.percentiles(few, x), axis=1), chunks)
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
