"""Fitting a model's components to a set of claims."""

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesres.arrays import Flags, Floats, Ints
from bayesres.models.claims.arrivals import Arrivals
from bayesres.models.claims.checks import Observations
from bayesres.models.claims.closure import Closure
from bayesres.models.claims.counts import Bernoulli
from bayesres.models.claims.delays import DELAYS
from bayesres.models.claims.formulas import variables
from bayesres.models.claims.history import History, Payments
from bayesres.models.claims.regression import Regression
from bayesres.models.claims.scores import Scored
from bayesres.models.claims.severity import (
    FEWEST_ON_A_SIDE,
    Severity,
    Splice,
    can_splice,
    cross_validated_threshold,
)
from bayesres.models.claims.sizes import SIZES
from bayesres.models.claims.streams import Stream

if TYPE_CHECKING:
    from bayesres.models.claims.components import ComponentModel

# With fewer payments on closing days than this, they are taken for ordinary ones.
_FEWEST_FINALS = 20
_FEWEST_FOR_A_TAIL = 20
_MOST_TYPES = 20


class Assembly:
    """A model's components on one set of claims.

    Attributes
    ----------
    observations
        Each kind of observation with its density, for criteria and checks.
    notes
        Where the data made a component depart from the options.
    """

    def __init__(self, model: "ComponentModel", history: History) -> None:
        self.model, self.history = model, history
        self.notes: list[str] = []
        claims, paid = history.claims, history.payments(model.by_type)
        if not (paid.amount > 0).any():
            raise claims.error("nothing has been paid yet, so amounts cannot be estimated")
        self.arrivals = Arrivals(
            history=history,
            priors=model.prior,
            tail=DELAYS[model.reporting_family],
            first_days=model.reporting_days,
            rate=model.claim_rate or ("common" if claims.exposure else "by-year"),
            seasonal=model.seasonal,
        )
        self.closure = Closure.of(history, model.closure_law(), model.closure, model.prior)
        self.observations = self._durations()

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

    @property
    def trend_years(self) -> float | None:
        """How long a calendar trend runs on. For ever, its error would swamp the reserve."""
        shown = float(-self.history.report.min() / self.history.per_year)
        chosen = shown if self.model.trend_years is None else self.model.trend_years
        return chosen if self.model.trend else None

    @property
    def regressions(self) -> list[Regression]:
        """Every regression of every component."""
        return self.closure.regressions + [x for part in self.streams for x in part.regressions]

    def _durations(self) -> list[Observations]:
        arrivals, delay, same_day = self.arrivals, self.closure.delay, self.closure.same_day
        first = np.zeros_like(self.history.age)
        rows = self.history.rows(np.arange(len(first)), first, first)
        keys = [arrivals.delays, arrivals.span_of_claim]
        outcomes = np.column_stack([delay.observed[name] for name in ("survived", "ends")])
        return [
            # Checked by accident date: later reports are the slower ones by construction.
            Observations(
                "reporting",
                arrivals.delays.astype(float),
                arrivals,
                replace(rows, report=rows.accident),
                keys,
            ),
            Observations.of(delay, outcomes),
            *([Observations.of(same_day, same_day.observed["event"])] if same_day else []),
        ]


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
        stream = Stream(sign=-1.0 if self._refunds else 1.0, counts=model.count_law(), seen=seen)
        score = np.zeros(len(final)) if model.score_kind() else None
        if not final.all():
            frequency = self._frequency(seen, bool(final.any()))
            stream = replace(stream, frequency=frequency)
            if isinstance(frequency.law, Scored) and "score" in variables(model.severity):
                # Fixing the jump and cap keeps severity's posterior apart from frequency's.
                mode = frequency.posterior.mode()
                fixed = {role: float(f"{mode[role].item():.2g}") for role in ("jump", "cap")}
                past = frequency.law.columns(history, seen, paid.claim, interval)
                score = frequency.law.score(fixed, past)
                stream = replace(stream, fixed_score=(fixed["jump"], fixed["cap"]))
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
        count, counts, kind = seen[claim, interval], model.count_law(), model.score_kind()
        observed = counts.columns(count, ticks / history.per_year)
        scored = None
        if kind and not self._refunds:
            scored = Scored(counts, kind, seen.shape[1] - 1 if kind == "M3" else 1)
            observed |= scored.columns(history, seen, claim, interval)
        frequency = self._regression(
            "frequency",
            "frequency",
            model.frequency,
            law=scored or counts,
            rows=history.rows(claim, start, interval),
            observed=observed,
            events=count,
        )
        self.assembly.observations.append(Observations.of(frequency, observed["count"]))
        return frequency

    def _final(self, paying: Ints) -> Regression:
        history = self.assembly.history
        claim, interval, start, *_ = history.cells.where(history.cells.closes)
        event = np.isin(claim, paying).astype(float)
        # If every closure pays, there is nothing for ages or covariates to explain.
        varies = not event.all()
        chance = self._regression(
            "final",
            "final",
            self.assembly.model.frequency if varies else "",
            law=Bernoulli(),
            rows=history.rows(claim, start, interval),
            observed={"event": event},
            events=1.0 if varies else None,
        )
        self.assembly.observations.append(Observations.of(chance, event))
        return chance

    def _severity(self, name: str, chosen: Flags, score: Floats | None) -> Severity | Splice:
        model, history = self.assembly.model, self.assembly.history
        claim, age, amounts, _ = self.paid.where(chosen)
        amounts, rows = np.abs(amounts), history.rows(claim, age, history.interval_of(age))
        template = self._regression(
            name,
            "severity",
            model.severity,
            law=SIZES["gamma"],
            rows=rows if score is None else replace(rows, score=score[chosen]),
            observed={},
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
        if family == "splice":
            threshold = model.threshold or cross_validated_threshold(amounts, claim)
            if threshold is None or not can_splice(amounts, threshold):
                self.assembly.notes.append(
                    f"{template.name} is a plain gamma: a splice needs {FEWEST_ON_A_SIDE} payments "
                    "on each side of its threshold."
                )
                family, threshold = "gamma", None
        severity: Severity | Splice
        if threshold is None:
            severity = Severity.of(template, SIZES[family], amounts, amounts.mean())
        else:
            severity = Splice.of(template, SIZES[model.excess_family], amounts, threshold)
        keys = [np.arange(len(amounts))]
        self.assembly.observations.append(
            Observations(template.name, amounts, severity, rows, keys)
        )
        return severity


def _suffixes(types: list[str]) -> list[str]:
    """What each type adds to its parameters' names: nothing if it is the only one."""
    if len(types) == 1:
        return [""]
    words = [re.sub(r"[^a-z0-9]", "", kind.lower()) or "untyped" for kind in types]
    reserved = {"refunds", "severity", "large", "bulk", "excess", "score"}
    clash = len(set(words)) < len(words) or reserved.intersection(words)
    return [f"_{word}{number if clash else ''}" for number, word in enumerate(words, 1)]
