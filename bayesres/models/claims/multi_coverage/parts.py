"""Fitting the multi-coverage model's parts to a set of claims."""

from typing import TYPE_CHECKING

import numpy as np

from bayesres.arrays import Draws, Floats, Ints, rounded
from bayesres.models.claims.accidents import Reports
from bayesres.models.claims.arrivals import Arrivals
from bayesres.models.claims.delays import DELAYS
from bayesres.models.claims.history import History
from bayesres.models.claims.multi_coverage.book import Book
from bayesres.models.claims.multi_coverage.copula import Sample, as_array, correlations
from bayesres.models.claims.multi_coverage.estimation import CopulaPosterior
from bayesres.models.claims.multi_coverage.margins import Amount, Margin, Time
from bayesres.models.claims.multi_coverage.payout import Payout
from bayesres.models.claims.regression import Regression
from bayesres.models.claims.sizes import SIZES

if TYPE_CHECKING:
    from bayesres.models.claims.multi_coverage.model import MultiCoverage

_MOST_COVERAGES = 8
_FEWEST_SETTLED = 5


class Parts:
    """The copula, each coverage's way of paying, and the arrival of claims.

    Attributes
    ----------
    margins
        The settlement time, and then each coverage's ultimate.
    """

    def __init__(self, model: "MultiCoverage", history: History) -> None:
        self.model, self.book = model, Book(history)
        book, claims = self.book, history.claims
        if len(book.names) > _MOST_COVERAGES:
            raise claims.error(
                f"has {len(book.names)} kinds of coverage, and multi-coverage takes "
                f"{_MOST_COVERAGES}; group them, or use the frailty model"
            )
        self.margins = [self._time(), *map(self._amount, range(len(book.names)))]
        dependent = model.copula == "gaussian"
        prior = model.prior["correlation"] if dependent else None
        self.posterior = CopulaPosterior.of(
            self.margins, book.names, prior, model.estimation == "stages"
        )
        self.payouts = [
            Payout(book, k, x.unit, model.prior) for k, x in enumerate(self.margins[1:])
        ]
        for payout in self.payouts:
            payout.add_nil(model.nil, dependent)
            if model.paid == "share":
                payout.add_shares()
        arrivals = Arrivals(
            history=history,
            priors=model.prior,
            tail=DELAYS[model.reporting_family],
            first_days=model.reporting_days,
            rate=model.claim_rate or ("common" if claims.exposure else "by-year"),
            seasonal=model.seasonal,
        )
        self.reports = Reports.of(arrivals)

    def _time(self) -> Margin:
        whole, per_year = self.book.whole, self.book.history.per_year
        # The clock starts with the tick of the report, so an open claim has outlasted its age.
        before, after = whole.age + whole.claims.is_open, whole.age + 1
        return Margin(
            name="settlement",
            kind="settlement",
            family=Time(DELAYS[self.model.settlement_family]),
            priors=self.model.prior,
            rows=self.book.rows(self.book.claims.first),
            claim=np.arange(len(before)),
            known=~whole.claims.is_open,
            observed={"before": before / per_year, "after": after / per_year},
            formula=self.model.settlement,
        )

    def _amount(self, kind: int) -> Margin:
        model, book, claims = self.model, self.book, self.book.history.claims
        records = book.record[:, kind]
        records = records[(records >= 0) & (book.paid[records] > 0)]
        settled = records[book.settled[records]]
        if len(settled) < _FEWEST_SETTLED:
            coverage = f" on the coverage {book.names[kind]}" if len(book.names) > 1 else ""
            raise claims.error(
                f"only {len(settled)} closed claims have paid{coverage}, and its ultimate needs "
                f"{_FEWEST_SETTLED}; group rare coverages, or use the frailty or a triangle model"
            )
        # Given their settlement times, closed claims are a fair sample of ultimates. So the share
        # rule can fit without the open claims' payments, which are no mere lower bounds.
        records = records if model.paid == "lower-bound" else settled
        unit = float(book.paid[settled].mean())
        amounts = np.exp(rounded(np.log(book.paid[records] / unit)))
        return Margin(
            name=book.words[kind],
            kind="severity",
            family=Amount(model.severity_family),
            priors=model.prior,
            rows=book.rows(records),
            claim=book.claims.of[records],
            known=~claims.is_open[records],
            observed=SIZES[model.severity_family].columns(amounts),
            formula=model.severity,
            shape_formula=model.severity_shape,
            unit=unit,
        )

    @property
    def regressions(self) -> list[Regression]:
        """Every step of every coverage's way of paying."""
        return [step for payout in self.payouts for step in payout.steps.values()]

    def correlation(self, draws: Draws) -> Floats:
        """Draw x variable x variable, the settlement time first."""
        values, size = self.posterior.specification.values(draws), len(self.margins)
        matrices = as_array(correlations(values, size), range(size)).reshape(-1, size, size)
        return np.broadcast_to(matrices, (len(values["settlement_level"]), size, size))

    def log_density(self, draws: Draws, claims: Ints) -> Floats:
        """Draw x claim, under the copula."""
        return Sample(self.margins, claims).log_density(self.posterior.specification.values(draws))
