"""Claims that are paid at their settlement, with sizes from a mixture of GB2 regressions."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bayesres.errors import InputError
from bayesres.options import Count, Options, Positive
from bayesres.simulation.portfolio import YEAR, Book, Portfolio, SimulatedClaim


@dataclass(frozen=True, kw_only=True)
class _Component(Options):
    weight: Positive = 1.0
    intercept: float = 8.0
    delay: float = 0.0
    driver: float = 0.0
    rider: float = 0.0
    short: float = 0.0
    a: Positive = 2.0
    p: Positive = 1.0
    q: Positive = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.a * self.q <= 1:
            raise InputError("a component is given by its mean, so it needs a x q above 1")

    def size(self, months: float, role: str, treatment: str, rng: np.random.Generator) -> float:
        effects = {"driver": self.driver, "rider": self.rider, "short": self.short}
        log_mean = (
            self.intercept + self.delay * months + effects.get(role, 0) + effects.get(treatment, 0)
        )
        moved = math.lgamma(self.p + 1 / self.a) + math.lgamma(self.q - 1 / self.a)
        log_scale = log_mean - moved + math.lgamma(self.p) + math.lgamma(self.q)
        return float(math.exp(log_scale) * (rng.gamma(self.p) / rng.gamma(self.q)) ** (1 / self.a))


_COLUMNS = ("weight", "intercept", "delay", "driver", "rider", "short", "a", "p", "q")
# Dong's Tables 2.4 and 2.5. There a is negative, so p and q change places.
_THESIS = (
    (0.592, 7.342, 0.004, -0.089, 0.036, -0.034, 2.67, 44.22, 0.56),
    (0.408, 8.165, 0.045, -0.357, 0.309, -0.425, 1.29, 1.16, 1.35),
)


@dataclass(frozen=True, kw_only=True)
class _Mixture(Book):
    inflation: float = 0.0
    claims: Count | None = None
    reporting_months: Positive = 2.0
    settlement_months: Positive = 18.0
    components: Annotated[tuple[dict[str, float], ...], Field(min_length=1)] = tuple(
        dict(zip(_COLUMNS, row, strict=True)) for row in _THESIS
    )

    def lives(self, accidents: list[int], rng: np.random.Generator) -> list[SimulatedClaim]:
        components, lives = [_Component.from_mapping(x) for x in self.components], []
        weights = np.array([x.weight for x in components])
        for day in accidents:
            report = day + int(rng.exponential(self.reporting_months * YEAR / 12))
            days = math.ceil(
                rng.weibull(1.5) / math.gamma(1 + 1 / 1.5) * self.settlement_months * YEAR / 12
            )
            role = ("passenger", "rider", "driver", "driver", "driver")[rng.integers(5)]
            treatment = "short" if rng.random() < 0.6 else "long"
            number = int(weights.cumsum().searchsorted(rng.random() * weights.sum()))
            size = components[number].size(days * 12 / YEAR, role, treatment, rng)
            covariates = {"role": role, "treatment": treatment}
            lives.append(
                SimulatedClaim(report, report + days, covariates, [(report + days, size, "")])
            )
        return lives


def simulate_mixture(seed: int = 0, **options: Any) -> Portfolio:
    """A portfolio of which ``gb2-mixture`` is true; by default with the thesis's components.

    Parameters
    ----------
    years, last_year, claims_per_year, growth
        The accident years and their claims.
    claims
        Instead, exactly so many claims, from years early enough for all to have settled.
    reporting_months, settlement_months
        The means of the exponential reporting delay and of the Weibull settlement delay.
    components
        For each its ``weight``, its GB2 shapes ``a``, ``p`` and ``q``, and the terms of its log
        mean: ``intercept``, ``delay`` (a month), the roles ``driver`` and ``rider``, and ``short``
        treatment.
    """
    book, rng = _Mixture.from_mapping(options), np.random.default_rng(seed)
    if book.claims is None:
        accidents = book.accidents(rng)
        return book.portfolio(accidents, book.lives(accidents, rng))
    start = -math.ceil((book.years + (book.reporting_months + book.settlement_months) / 2) * YEAR)
    accidents = sorted((start + rng.integers(int(book.years * YEAR), size=book.claims)).tolist())
    return book.portfolio(accidents, book.lives(accidents, rng))
