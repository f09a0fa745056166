"""Claims that develop year by year, from a first payment by link ratios."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import stats

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.options import Options, Positive
from bayesres.simulation.portfolio import Book, Portfolio, Share, SimulatedClaim

Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, kw_only=True)
class _Delay(Options):
    """Chances of 0, 1, ..., and beyond them a SciPy law, given that it gets so far."""

    masses: tuple[Share, ...] = ()
    tail: Literal["geom", "poisson", "nbinom", "binom"] = "geom"
    parameters: tuple[Positive, ...] = (0.5,)

    @cached_property
    def cumulative(self) -> Floats:
        """The chance of no more than each whole number."""
        try:
            tail = getattr(stats, self.tail).pmf(
                np.arange(200) + (self.tail == "geom"), *self.parameters
            )
        except TypeError:
            tail = np.zeros(200)
        tail = tail[len(self.masses) :]
        if not tail.sum() > 0 or sum(self.masses) > 1:
            raise InputError(f"{self.to_mapping()} is not a distribution; correct its numbers")
        return np.append(self.masses, (1 - sum(self.masses)) * tail / tail.sum()).cumsum()


@dataclass(frozen=True, kw_only=True)
class _Vector(Options):
    """Gupta and Chen's multivariate skew normal."""

    location: tuple[float, ...] = ()
    scale: Matrix = ()
    shape: tuple[float, ...] = ()


def _root(matrix: Matrix, size: int) -> Floats:
    try:
        return np.linalg.cholesky(np.reshape(matrix, (size, size))).astype(float)
    except ValueError:
        raise InputError(f"{matrix} is not a positive definite matrix of size {size}") from None


_VECTORS = (
    {"location": [6.5], "scale": [[1.0]], "shape": [1.0]},
    {"location": [6.8, 0.1], "scale": [[1.0, -0.25], [-0.25, 0.5]], "shape": [1.0, 3.0]},
    {
        "location": [7.0, 0.2, 0.0],
        "scale": [[1.0, -0.25, -0.05], [-0.25, 0.5, 0.02], [-0.05, 0.02, 0.2]],
        "shape": [1.0, 3.0, 2.0],
    },
)
_DELAYS: dict[str, dict[str, Any]] = {
    "reporting": {"parameters": [0.7]},
    "first_payment": {"parameters": [0.6]},
    "further_payments": {"tail": "poisson", "parameters": [1.3]},
    "gap": {"parameters": [0.75]},
    "closing_wait": {"parameters": [0.6]},
    "nil_wait": {"parameters": [0.65]},
}


@dataclass(frozen=True, kw_only=True)
class _Developments(Book):
    inflation: float = 0.0
    nil_share: Share = 0.15
    waits: dict[str, dict[str, Any]] = field(default_factory=dict)
    vectors: Annotated[tuple[dict[str, Any], ...], Field(min_length=1)] = _VECTORS
    margins: tuple[tuple[Any, ...], ...] = ()
    correlation: Matrix = ()
    freedom: Positive | None = None
    tail_factor: Positive = 1.1

    @cached_property
    def _ladders(self) -> Mapping[str, Floats]:
        if strange := set(self.waits) - set(_DELAYS):
            raise InputError(f"unknown wait {min(strange)!r}; choose from {', '.join(_DELAYS)}")
        return {
            name: _Delay.from_mapping(x).cumulative for name, x in (_DELAYS | self.waits).items()
        }

    def _skew_normal(self, counts: list[int], rng: np.random.Generator) -> list[Floats]:
        by_size = []
        for size, given in enumerate(map(_Vector.from_mapping, self.vectors), 1):
            if not len(given.location) == len(given.shape) == size:
                raise InputError(f"vector {size} needs {size} numbers in its location and shape")
            z = stats.skewnorm.rvs(given.shape, size=(len(counts), size), random_state=rng)
            by_size.append(np.exp(given.location + z @ _root(given.scale, size).T))
        return [by_size[min(count, len(by_size)) - 1][row] for row, count in enumerate(counts)]

    def _copula(self, counts: list[int], rng: np.random.Generator) -> list[Floats]:
        size = len(self.margins)
        scores = rng.standard_normal((len(counts), size)) @ _root(self.correlation, size).T
        levels = stats.norm.cdf(scores)
        if self.freedom:
            mixing = rng.chisquare(self.freedom, (len(counts), 1)) / self.freedom
            levels = stats.t.cdf(scores / np.sqrt(mixing), self.freedom)
        for column, (name, *parameters) in enumerate(self.margins):
            if not isinstance(law := getattr(stats, str(name), None), stats.rv_continuous):
                raise InputError(f"the margin {name!r} is not a continuous law of scipy.stats")
            levels[:, column] = law.ppf(levels[:, column], *parameters)
        return list(levels)

    def lives(self, accidents: list[int], rng: np.random.Generator) -> list[SimulatedClaim]:
        def wait(name: str) -> int:
            return int(self._ladders[name].searchsorted(rng.random()))

        def year_end(year: int) -> int:
            return int((np.datetime64(str(year + 1), "D") - valuation).astype(int)) - 1

        valuation, lives = np.datetime64(f"{self.last_year}-12-31"), []
        counts = [1 + wait("further_payments") for _ in accidents]
        vectors = (self._copula if self.margins else self._skew_normal)(counts, rng)
        for day, count, vector in zip(accidents, counts, vectors, strict=True):
            report = pd.Timestamp(valuation + day).year + wait("reporting")
            if rng.random() < self.nil_share:
                lives.append(
                    SimulatedClaim(year_end(report), year_end(report + wait("nil_wait")), {}, [])
                )
                continue
            gaps = [wait("first_payment"), *(1 + wait("gap") for _ in range(count - 1))]
            years = report + np.cumsum(gaps)
            totals = np.cumprod([*vector, *[self.tail_factor] * count][:count])
            amounts = np.diff(totals, prepend=0)
            paid = [(year_end(year), x, "") for year, x in zip(years, amounts, strict=True)]
            lives.append(
                SimulatedClaim(
                    year_end(report), year_end(years[-1] + wait("closing_wait")), {}, paid
                )
            )
        return lives


def simulate_development(seed: int = 0, **options: Any) -> Portfolio:
    """A portfolio of which ``skew-normal`` is true or, given ``margins``, ``copula-development``.

    Parameters
    ----------
    years, last_year, claims_per_year, growth
        The accident years and their claims. Everything after an accident falls on a year's end.
    waits
        Laws in years, by the names of the models' options. Each has ``masses``, the chances of its
        first values, and a ``tail`` (``geom``, ``poisson``, ``nbinom`` or ``binom``) with SciPy's
        ``parameters``.
    nil_share
        The share of claims that close without payment.
    vectors
        For one payment, two and so on, the ``location``, ``scale`` matrix and ``shape`` of the logs
        of the first payment and the link ratios.
    margins, correlation, freedom
        Instead, each position's SciPy law as its name and parameters, and a Gaussian copula's
        correlations; with degrees of freedom, a Student copula's.
    tail_factor
        The link ratio of payments beyond the longest vector.
    """
    book, rng = _Developments.from_mapping(options), np.random.default_rng(seed)
    accidents = book.accidents(rng)
    return book.portfolio(accidents, book.lives(accidents, rng))
