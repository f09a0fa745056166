"""Fitting a model's components to a set of claims."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesres.arrays import Flags, Floats, Ints
from bayesres.models.claims.components import scores
from bayesres.models.claims.components.families import BERNOULLI, SIZES
from bayesres.models.claims.components.indices import (
    CalendarIndex,
    OperationalHistory,
    price_index,
    speed_index,
)
from bayesres.models.claims.components.options import ComponentOptions
from bayesres.models.claims.components.outstanding import Outstanding
from bayesres.models.claims.components.regression import Regression
from bayesres.models.claims.components.severity import (
    FEWEST_ON_A_SIDE,
    Splice,
    can_splice,
    cross_validated_threshold,
)
from bayesres.models.claims.components.state import States
from bayesres.models.claims.components.streams import Severity, Stream
from bayesres.models.claims.data.formulas import variables
from bayesres.models.claims.data.history import History, Payments

# With fewer payments on closing days than this, they are taken for ordinary ones.
_FEWEST_FINALS = 20
_FEWEST_FOR_A_TAIL = 20
_MOST_TYPES = 20


class Assembly:
    """A model's components on one set of claims.

    Attributes
    ----------
    notes
        Where the data made a component depart from the options.
    """

    def __init__(self, model: ComponentOptions, history: History) -> None:
        self.model, self.arrivals, claims = model, model.arrivals(history), history.claims
        self.notes: list[str] = []
        self.speed = speed_index(history, model.prior) if model.operational_time else None
        if self.speed:
            history = OperationalHistory(claims, history.grid, history.horizon, self.speed)
        self.history, paid = history, history.payments(model.by_type)
        if not (paid.amount > 0).any():
            raise claims.error("nothing has been paid yet, so amounts cannot be estimated")
        self.closure = model.closure_component(history)
        indexed = model.trend and model.common_trend
        self.prices = price_index(history, paid, model.prior) if indexed else None
        types = np.unique(paid.type[paid.amount > 0]).tolist()
        if len(types) > _MOST_TYPES:
            raise claims.error(f"has {len(types)} payment types; group them, or set by_type=false")
        self.streams = [
            _StreamMaker(self, suffix, paid.where((paid.type == kind) & (paid.amount > 0))).made()
            for kind, suffix in zip(types, _suffixes(types), strict=True)
        ]
        if (paid.amount < 0).any():
            # Refunds are usually few, so they get the simplest form of each component.
            self.streams.append(_StreamMaker(self, "_refunds", paid.where(paid.amount < 0)).made())
        if model.score_kind() and "score" in variables(model.formula("closure")):
            claim, interval, *_ = history.cells.where(history.cells.stop > 0)
            score = self.streams[0].past_score(history, claim, interval)
            delay = replace(self.closure.delay, rows=replace(self.closure.delay.rows, score=score))
            self.closure = replace(self.closure, delay=delay)
        self.outstanding = self._outstanding() if model.state else None

    def _outstanding(self) -> Outstanding | None:
        model, claims = self.model, self.history.claims
        formulas = (model.closure, model.frequency, model.severity)
        wanted = model.estimates and bool(claims.estimates)
        for estimates in (True, False) if wanted else (False,):
            states = States(self.history, self.prices, model.prior, formulas, estimates)
            if (outstanding := Outstanding(states, model.prior)).estimable:
                if wanted and not states.strength:
                    self.notes.append(
                        "The case estimates do not enter the forecast: too few are known at "
                        "earlier dates to show how they develop. Give each claim's past estimates."
                    )
                return outstanding
        self.notes.append(
            "Too few claims have been followed to their closure to learn from a claim's past "
            f"payments{' or case estimates' * wanted}, so only the components are used."
        )
        return None

    @property
    def state_weight(self) -> float:
        """The weight of the regression on the state in the mean reserve."""
        return (self.model.state or 0) * self.outstanding.credibility if self.outstanding else 0.0

    @property
    def indices(self) -> list[CalendarIndex]:
        """Its calendar indices."""
        strength = self.outstanding.states.strength if self.outstanding else None
        return [x for x in (self.speed, self.prices, strength) if x]

    @property
    def trend_years(self) -> float | None:
        """How long a regression's own trend runs on, since its error grows without bound."""
        shown = float(-self.history.report.min() / self.history.per_year)
        chosen = shown if self.model.trend_years is None else self.model.trend_years
        return chosen if self.model.trend and not self.prices else None

    @property
    def components(self) -> list[Any]:
        """Each observed variable, with its ``block`` and its ``observations``."""
        payments = [x for stream in self.streams for x in stream.components]
        return [self.arrivals, *self.closure.components, *payments]

    @property
    def regressions(self) -> list[Regression]:
        """Every regression of every component."""
        return [x for part in self.components for x in getattr(part, "regressions", ())]


@dataclass(frozen=True)
class _StreamMaker:
    assembly: Assembly
    suffix: str
    paid: Payments

    @property
    def _refunds(self) -> bool:
        return bool(self.paid.amount[0] < 0)

    def made(self) -> Stream:
        model, history, paid = self.assembly.model, self.assembly.history, self.paid
        final = (paid.age == history.age[paid.claim]) & ~history.claims.is_open[paid.claim]
        final &= model.final_payment and not self._refunds and final.sum() >= _FEWEST_FINALS
        interval = history.interval_of(paid.age)
        seen = np.zeros((len(history.age), history.cells.interval.max() + 2), dtype=np.int64)
        np.add.at(seen, (paid.claim[~final], interval[~final]), 1)
        stream = Stream(sign=-1.0 if self._refunds else 1.0, seen=seen)
        score = np.zeros(len(final)) if model.score_kind() else None
        if not final.all():
            frequency = self._frequency(seen, bool(final.any()))
            stream = replace(stream, frequency=frequency)
            if isinstance(frequency, scores.ScoreRegression) and any(
                "score" in variables(model.formula(x)) for x in ("closure", "severity")
            ):
                # Fixing the jump and cap keeps the other posteriors apart from frequency's.
                mode = frequency.posterior_of(frequency.block.factors[0].declaration).mode()
                jump, cap = (
                    float(f"{mode[f'{frequency.name}_{x}'][0]:.2g}") for x in ("jump", "cap")
                )
                stream = replace(stream, fixed_score=(jump, cap))
                score = stream.past_score(history, paid.claim, interval)
            stream = replace(stream, severity=self._severity("severity", ~final, score))
        if final.any():
            chance = self._final(paid.claim[final])
            sizes = self._severity("final_severity", final, score)
            stream = replace(stream, final=chance, final_severity=sizes)
        return stream

    def _regression(self, name: str, kind: str, formula: str, **more: Any) -> Regression:
        return Regression(
            name=name + self.suffix,
            kind=kind,
            priors=self.assembly.model.prior,
            formula="" if self._refunds else formula,
            **more,
        )

    def _frequency(self, seen: Ints, has_final: bool) -> Regression:
        model, history = self.assembly.model, self.assembly.history
        claim, interval, start, stop, closes = history.cells
        # A claim can pay on the day of its report. A payment on its closing day is the final one.
        ticks = stop - start + (interval == 0) - closes * has_final
        claim, interval, start, ticks = (x[ticks > 0] for x in (claim, interval, start, ticks))
        observed = {"value": seen[claim, interval], "exposure": ticks / history.per_year}
        frequency = self._regression(
            "frequency",
            "frequency",
            model.frequency,
            family=model.count_family(),
            rows=history.rows(claim, start, interval),
            observed=observed,
            events=observed["value"],
        )
        if self._refunds or not (kind := model.score_kind()):
            return frequency
        observed |= scores.past(kind, history, seen, claim, interval)
        return scores.ScoreRegression(**vars(frequency), score_kind=kind)

    def _final(self, paying: Ints) -> Regression:
        history = self.assembly.history
        claim, interval, start, *_ = history.cells.where(history.cells.closes)
        event = np.isin(claim, paying) * 1
        # If every closure pays, there is nothing for ages or covariates to explain.
        varies = not event.all()
        return self._regression(
            "final",
            "final",
            self.assembly.model.frequency if varies else "",
            family=BERNOULLI,
            rows=history.rows(claim, start, interval),
            observed={"value": event},
            events=1.0 if varies else None,
        )

    def _severity(self, name: str, chosen: Flags, score: Floats | None) -> Severity:
        model, history = self.assembly.model, self.assembly.history
        claim, age, amounts, _ = self.paid.where(chosen)
        amounts, rows = np.abs(amounts), history.rows(claim, age, history.interval_of(age))
        prices = None
        if index := self.assembly.prices:
            prices = np.exp(index.at(history.calendar_years(rows.report + age)))
            amounts = amounts / prices
        template = self._regression(
            name,
            "severity",
            model.formula("severity"),
            prices=prices,
            family=SIZES["gamma"],
            rows=rows if score is None else replace(rows, score=score[chosen]),
            observed={"value": amounts},
            unit=amounts.mean(),
            events=1.0,
            trend_years=self.assembly.trend_years,
        )
        family, threshold = "gamma" if self._refunds else model.severity_family, None
        if family not in ("splice", "gamma") and len(amounts) < _FEWEST_FOR_A_TAIL:
            self.assembly.notes.append(
                f"{template.name} is a plain gamma: {len(amounts)} payments are too few to bound "
                f"the tail of a {family}."
            )
            family = "gamma"
        if (
            family == "splice"
            and prices is not None
            and np.ptp(amounts * prices) < 1e-9 * amounts[0]
        ):
            family = "gamma"  # Equal amounts differ only by the index, which a splice would fit.
        if family == "splice":
            threshold = model.threshold or cross_validated_threshold(amounts, claim)
            if threshold is None or not can_splice(amounts, threshold):
                self.assembly.notes.append(
                    f"{template.name} is a plain gamma: a splice needs {FEWEST_ON_A_SIDE} payments "
                    "on each side of its threshold."
                )
                family, threshold = "gamma", None
        if threshold is None:
            return replace(template, family=SIZES[family])
        return Splice(template, threshold, SIZES[model.excess_family])


def _suffixes(types: list[str]) -> list[str]:
    """What each type adds to its parameters' names: nothing if it is the only one."""
    if len(types) == 1:
        return [""]
    words = [re.sub(r"[^a-z0-9]", "", kind.lower()) or "untyped" for kind in types]
    reserved = {"refunds", "severity", "large", "bulk", "excess", "score"}
    clash = len(set(words)) < len(words) or reserved.intersection(words)
    return [f"_{word}{number if clash else ''}" for number, word in enumerate(words, 1)]
