"""The multi-coverage model's options, and its parts on a set of claims."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bayesres.errors import InputError
from bayesres.modelling.blocks import Block
from bayesres.modelling.priors import Prior
from bayesres.models.claims.components.accidents import CoverageArrivals
from bayesres.models.claims.components.arrivals import ARRIVAL_PRIORS, ArrivalOptions
from bayesres.models.claims.components.families import DELAYS, SIZES
from bayesres.models.claims.components.regression import Regression
from bayesres.models.claims.data.formulas import FormulaText
from bayesres.models.claims.data.history import History
from bayesres.models.claims.multi_coverage.book import Book
from bayesres.models.claims.multi_coverage.copula import Copula, Margin
from bayesres.models.claims.multi_coverage.payout import SLOPES, Payout

_MOST_COVERAGES = 8
_FEWEST_SETTLED = 5


@dataclass(frozen=True, kw_only=True)
class CoverageOptions(ArrivalOptions):
    """The options and priors of the multi-coverage model, beside those of the arrivals.

    Parameters
    ----------
    severity, severity_shape, nil, settlement
        Covariates, as at the report, of each ultimate's scale, of its first shape, of its chance
        of being nothing, and of the settlement time. Each coverage has effects of its own.
    severity_family, settlement_family
        The laws of a positive ultimate and of the settlement time.
    paid
        What an open claim's paid to date tells. ``"share"`` learns from closed claims what share
        of its ultimate a coverage has paid by then. ``"lower-bound"`` is the paper's rule, that the
        ultimate is merely larger; it overstates reserves.
    copula
        ``"independent"`` is the model without correlations, for comparison.
    estimation
        ``"stages"`` fits the settlement time, then each coverage with it, then each pair of
        coverages. Every draw of a stage is given its own draw of the stages before.
    """

    severity: FormulaText = ""
    severity_shape: FormulaText = ""
    nil: FormulaText = ""
    settlement: FormulaText = ""
    severity_family: Literal["gamma", "gb2", "lognormal"] = "gamma"
    settlement_family: Literal["weibull", "lognormal", "log-logistic"] = "weibull"
    paid: Literal["share", "lower-bound"] = "share"
    copula: Literal["gaussian", "independent"] = "gaussian"
    estimation: Literal["joint", "stages"] = "joint"

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.abs(self.prior["correlation"].support).max() > 1:
            raise InputError(
                "the prior of correlation must lie within -1 and 1, as uniform(0, 1) does"
            )

    def default_priors(self) -> Mapping[str, Prior | str]:
        """Times are in years, and amounts in multiples of their coverage's mean."""
        return {
            **ARRIVAL_PRIORS,
            **{f"{x}_level": "normal(0, 3)" for x in ("settlement", "severity", "nil", "share")},
            **{f"{x}_effects": "normal(0, 1)" for x in ("settlement", "severity", "nil")},
            "settlement_shape": "lognormal(0, 1)",
            "severity_shape": "lognormal(0.5, 2)",
            "severity_sd": "lognormal(0, 1.5)",
            "severity_p": "lognormal(0.5, 1)",
            "severity_q": "lognormal(0.5, 1)",
            "severity_shape_effects": "normal(0, 0.5)",
            "correlation": "uniform(-1, 1)",
            "nil_time": "normal(0, 1)",
            **{f"share_{slope}": "normal(0, 1)" for slope in (*SLOPES, "nil")},
            "share_precision": "lognormal(1, 1)",
        }


class CoverageAssembly:
    """The copula, each coverage's way of paying, and the arrival of claims.

    Attributes
    ----------
    margins
        The settlement time, and then each coverage's ultimate.
    """

    def __init__(self, model: CoverageOptions, history: History) -> None:
        self.model, self.book = model, Book(history)
        book, dependent = self.book, model.copula == "gaussian"
        if len(book.names) > _MOST_COVERAGES:
            raise history.claims.error(
                f"has {len(book.names)} kinds of coverage, and multi-coverage takes "
                f"{_MOST_COVERAGES}; group them, or use the frailty model"
            )
        self.margins = [self._time(), *map(self._amount, range(len(book.names)))]
        self.copula = Copula(self.margins, dependent, self.margins[0].claim)
        self.units = [x.unit or 1.0 for x in self.margins[1:]]
        self.payouts = [Payout(book, k, unit, model.prior) for k, unit in enumerate(self.units)]
        for payout in self.payouts:
            payout.add_nil(model.nil, dependent)
            if model.paid == "share":
                payout.add_shares()
        self.arrivals = CoverageArrivals.of(model.arrivals(history))

    def _time(self) -> Margin:
        whole = self.book.whole
        # The clock starts with the tick of the report, so an open claim has outlasted its age.
        return Margin(
            name="claim_settlement",
            kind="settlement",
            label="settlement",
            family=DELAYS[self.model.settlement_family],
            priors=self.model.prior,
            rows=self.book.rows(self.book.claims.first),
            claim=np.arange(len(whole.age)),
            known=~whole.claims.is_open,
            observed={"value": whole.age + whole.claims.is_open, "limit": 1 - whole.report},
            shared={"tick": np.array(1 / whole.per_year)},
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
        return Margin(
            name=f"claim_{book.words[kind]}",
            kind="severity",
            label=book.names[kind],
            family=SIZES[model.severity_family],
            priors=model.prior,
            rows=book.rows(records),
            claim=book.claims.of[records],
            known=~claims.is_open[records],
            observed={"value": book.paid[records]},
            formula=model.severity,
            shape_formula=model.severity_shape,
            unit=float(book.paid[settled].mean()),
        )

    @property
    def regressions(self) -> list[Regression]:
        """Every step of every coverage's way of paying."""
        return [step for payout in self.payouts for step in payout.steps.values()]

    @cached_property
    def blocks(self) -> list[Block]:
        """The copula, the arrivals, and each step of each coverage's way of paying."""
        others: list[Any] = [self.arrivals, self.arrivals.occurrence, *self.regressions]
        return [self.copula.block(self.model.estimation == "stages"), *(x.block for x in others)]
