"""A simulated portfolio of claims, with its whole run-off."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from bayesres.losses.claims import Claims
from bayesres.options import Count, Options, Positive
from bayesres.readers.claims import read_claims

Share = Annotated[float, Field(ge=0, le=1)]
YEAR = 365.25


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Every claim and payment, including those after the valuation date."""

    claims: pd.DataFrame
    payments: pd.DataFrame
    valuation: pd.Timestamp

    @property
    def outstanding(self) -> float:
        """The true reserve: all that is paid after the valuation date."""
        return float(self.payments["amount"][self.payments["payment_date"] > self.valuation].sum())

    def known(self, **options: Any) -> Claims:
        """The claims as known at the valuation date. ``options`` go to ``read_claims``."""
        return read_claims(self.claims, self.payments, valuation=self.valuation, **options)


class SimulatedClaim(NamedTuple):
    """One claim. Days count from the valuation date; a payment is its day, amount and type."""

    report: int
    close: int
    covariates: dict[str, str]
    payments: list[tuple[int, float, str]]


@dataclass(frozen=True, kw_only=True)
class Book(Options):
    """When accidents happen.

    Parameters
    ----------
    years, last_year
        The accident years. The valuation date is the end of the last.
    claims_per_year, growth
        The expected claims of the last year, and the yearly growth that led up to it.
    inflation
        The yearly growth in the log of a payment, by the date it is made.
    """

    years: Count = 6
    last_year: Annotated[int, Field(ge=1950, le=2100)] = 2023
    claims_per_year: Positive = 200
    growth: float = 0.0
    inflation: float = 0.03

    def accidents(self, rng: np.random.Generator) -> list[int]:
        """Accident days, counted from the valuation date."""
        days = []
        for back in reversed(range(self.years)):
            first, last = (
                (pd.Timestamp(self.last_year - back, *day) - self._valuation).days
                for day in ((1, 1), (12, 31))
            )
            count = rng.poisson(self.claims_per_year * np.exp(-self.growth * back))
            days += sorted(rng.integers(first, last + 1, count).tolist())
        return days

    def portfolio(self, accidents: list[int], lives: list[SimulatedClaim]) -> Portfolio:
        """Put dates on the claims, and inflate their payments."""
        claims = pd.DataFrame(
            {
                "claim_id": number,
                "accident_date": day,
                "report_date": x.report,
                "close_date": x.close,
            }
            | x.covariates
            for number, (day, x) in enumerate(zip(accidents, lives, strict=True), 1)
        )
        payments = pd.DataFrame(
            [(number, *paid) for number, x in enumerate(lives, 1) for paid in sorted(x.payments)],
            columns=["claim_id", "payment_date", "amount", "type"],
        )
        index = np.exp(self.inflation * payments["payment_date"] / YEAR)
        payments["amount"] = (payments["amount"] * index).round(2)
        for table in (claims, payments):
            for column in table.filter(like="_date"):
                table[column] = self._valuation + pd.to_timedelta(table[column], unit="D")
        typed = payments["type"].nunique() > 1
        return Portfolio(
            claims, payments if typed else payments.drop(columns="type"), self._valuation
        )

    @property
    def _valuation(self) -> pd.Timestamp:
        return pd.Timestamp(self.last_year, 12, 31)
