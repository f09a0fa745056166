"""Why the reserve and its margins have moved between two valuations, of a line or a company."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesres.errors import InputError
from bayesres.findings import Finding, warning_texts
from bayesres.formats import notebook_html
from bayesres.predictive.margin_set import MarginSet
from bayesres.predictive.portfolio import by_line, joined
from bayesres.predictive.reserves import Reserves
from bayesres.valuation.joint_results import JointResults, one_currency
from bayesres.valuation.line_movement import PARTS, TERMS, Forecast, LineMovement, line_movement
from bayesres.valuation.results import Results, records, strict
from bayesres.valuation.revaluing import CAUSES

Valuation = Results | JointResults
#: Development outside this central share of the old distribution draws a warning.
_EXPECTED = 0.99


@dataclass(frozen=True, eq=False, repr=False)
class Movement:
    """The reconciliation of two valuations, gross of reinsurance. See :func:`bayesres.movement`.

    Attributes
    ----------
    lines
        Each line's movement by name. A single line has the empty name.
    """

    old: Valuation
    new: Valuation
    lines: Mapping[str, LineMovement]
    currency: str | None

    @property
    def is_company(self) -> bool:
        """Whether the valuations are of several lines."""
        return isinstance(self.old, JointResults)

    @property
    def title(self) -> str:
        """The company's name, or the line's file."""
        return self.new.title if isinstance(self.new, JointResults) else self.new.fit.losses.source

    @property
    def months(self) -> int:
        """The time between the valuations."""
        return next(iter(self.lines.values())).history.months

    @property
    def dates(self) -> tuple[str, str]:
        """The old valuation date and the new."""
        history = next(iter(self.lines.values())).history
        return history.old.valuation, history.new.valuation

    @property
    def converged(self) -> bool:
        """Whether both valuations, and any refit, have converged."""
        fits = [x.old.reserves for x in self.lines.values()]
        fits += [stage for x in self.lines.values() for stage in x.stages.values()]
        return all(reserves.converged for reserves in fits)

    @cached_property
    def forecasts(self) -> dict[str, Forecast]:
        """The totals of paid, incurred and development, with the old valuation's draws of them."""
        first, *others = (line.forecasts for line in self.lines.values())
        if not isinstance(self.old, JointResults):
            return first
        found, portfolio = {}, self.old.gross
        for name in (x for x in first if all(x in other for other in others)):
            actual, draws = zip(*(x[name] for x in (first, *others)), strict=True)
            rng = np.random.default_rng([portfolio.seed, 5])
            found[name] = Forecast(sum(actual), portfolio.dependence.total(draws, rng))
        return found

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every figure by origin, or for a company by line, with a total row."""
        if not self.is_company:
            return self.lines[""].table
        rows = [line.table.loc["total"] for line in self.lines.values()]
        table = pd.DataFrame(rows, pd.Index(list(self.lines), name="line"))
        table.loc["total"] = table.sum(skipna=False)
        for name in ("paid", "incurred", "development"):
            found = self.forecasts.get(name)
            table.loc["total", f"{name}_percentile"] = found.percentile if found else np.nan
        return table

    @property
    def total(self) -> dict[str, float]:
        """The total row: the terms of the reconciliation, their parts, and what was expected."""
        return {str(name): float(x) for name, x in self.table.loc["total"].items()}

    def steps(self) -> "pd.Series[float]":
        """From opening to closing: amounts that add up, with the parts of terms that are not 0."""
        total = self.total
        steps: dict[str, float] = {}
        for term in TERMS:
            parts = [x for x in PARTS.get(term, ()) if total[x]]
            # A term that is all in its first part keeps its own name.
            split = parts and (term == "assumptions" or parts != list(PARTS[term][:1]))
            steps |= {name: total[name] for name in (parts if split else [term])}
        steps["actual_paid"] *= -1
        return pd.Series(steps, name="amount").rename_axis("step")

    @cached_property
    def margins(self) -> pd.DataFrame:
        """Each margin's movement. The old rules, treaties and dependence hold until ``other``."""
        old, new = self.old.margins, self.new.margins
        labels = list(dict.fromkeys([*new, *old]))

        def amounts_of(margins: MarginSet) -> list[float]:
            return [getattr(margins.get(label), "amount", np.nan) for label in labels]

        rows, last = [amounts_of(old)], None
        for stage in ("development", *CAUSES):
            gross = {name: line.stages[stage] for name, line in self.lines.items()}
            try:
                rows.append(rows[-1] if gross == last else amounts_of(self._on_old_rules(gross)))
            except InputError:  # The new model may lack a moment that an old margin needs.
                rows.append([np.nan] * len(labels))
            last = gross
        amounts = np.transpose([*rows, amounts_of(new)])
        names = ["opening", "run_off_and_new_data", *CAUSES, "other", "closing"]
        values = np.column_stack([amounts[:, 0], np.diff(amounts), amounts[:, -1]])
        table = pd.DataFrame(values, pd.Index(labels, name="margin"), names)
        table.insert(0, "basis", [(new if x in new else old).basis(x) for x in labels])
        return table

    @cached_property
    def restatements(self) -> pd.DataFrame:
        """Each past amount that differs between the two valuations' data."""
        return self._stacked({k: x.history.restatements() for k, x in self.lines.items()})

    @property
    def notes(self) -> list[str]:
        """What a reader needs to know of how the figures were reached."""
        return self._by_line({name: line.notes for name, line in self.lines.items()})

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The serious findings on either valuation, which put the movement in doubt too."""
        both = {"old valuation": self.old, "new valuation": self.new}
        return tuple(x.of(k) for k, each in both.items() for x in each.findings if x.serious)

    @property
    def warnings(self) -> list[str]:
        """Every reason for a second look at the movement."""
        found = warning_texts(self.findings)
        found += self._by_line({name: line.warnings for name, line in self.lines.items()})
        for when, valuation in (("old", self.old), ("new", self.new)):
            if not all(x.fit.converged for x in _lines(valuation).values()):
                found.insert(0, f"NOT CONVERGED: a fit of the {when} valuation; run it again.")
        places = {name: x.table.loc["total"] for name, x in self.lines.items() if name}
        for name, row in {"": self.table.loc["total"], **places}.items():
            if abs(row["development_percentile"] - 0.5) > _EXPECTED / 2:
                found.append(
                    f"{name and f'{name}: '}Development lies outside the {_EXPECTED:.0%} range of "
                    "the old valuation. Look for a change in the book, or too narrow a model."
                )
        return found

    def to_mapping(self) -> dict[str, Any]:
        """The movement as strict JSON data."""
        total, development = self.total, self.forecasts.get("development")
        origins = self._stacked({name: x.table.iloc[:-1] for name, x in self.lines.items()})
        result = {
            "old_valuation": self.dates[0],
            "new_valuation": self.dates[1],
            "months": self.months,
            "currency": self.currency,
            "basis": "gross",
            "total": total | {"development_sd": development and development.draws.std(ddof=1)},
            "assumptions_by_cause": {cause: total[cause] for cause in CAUSES},
            **({"by_line": records(self.table.iloc[:-1])} if self.is_company else {}),
            "by_origin": records(origins),
            "margins": self.margins.to_dict("index"),
            "restated": records(self.restatements),
            "diagnostics": {"converged": self.converged},
            "notes": self.notes,
            "warnings": self.warnings,
            "findings": [finding.to_mapping() for finding in self.findings],
        }
        return strict(result)

    def __repr__(self) -> str:
        table = self.table[list(TERMS)].to_string(float_format="{:z,.1f}".format)
        return "\n".join([table, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        heading = f"Movement from {' to '.join(self.dates)}"
        return notebook_html(heading, self.table[list(TERMS)], self.warnings)

    def _stacked(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        if not self.is_company:
            return tables[""]
        filled = {name: table for name, table in tables.items() if len(table)}
        return pd.concat(filled or tables, names=["line"])

    def _by_line(self, texts: Mapping[str, list[str]]) -> list[str]:
        return list(by_line(texts) if self.is_company else texts[""])

    def _on_old_rules(self, gross: Mapping[str, Reserves]) -> MarginSet:
        old, net = self.old, {}
        for name, line in self.lines.items():
            treaties = line.old.assumptions
            if treaties.adc_attachment is not None:
                # The cover attaches to future payments, of which some have now been made.
                retained = line.table.loc["total", "actual_paid"] * (1 - treaties.quota_share)
                attachment = max(treaties.adc_attachment - retained, 0.0)
                treaties = replace(treaties, adc_attachment=attachment)
            if cession := treaties.cession(gross[name]):
                net[name] = cession.net
        if isinstance(old, Results):
            return MarginSet.of(old.margins.wanted, gross[""], net.get(""))
        dependence = replace(old.gross.dependence, estimated=False)
        before = joined(gross, dependence, old.gross.seed)
        after = joined({**gross, **net}, dependence, old.gross.seed) if net else None
        return MarginSet.of(old.margins.wanted, before, after, old.margins.all_net)


def reconcile(old: Valuation, new: Valuation) -> Movement:
    """The movement between two valuations of one line, or of one company."""
    if isinstance(old, JointResults) != isinstance(new, JointResults):
        raise InputError(
            "not the same book: one valuation is a company and the other a single line; give the "
            "line's own folder, which is under lines/ in the company's"
        )
    before, after = _lines(old), _lines(new)
    if set(before) != set(after):
        raise InputError(
            f"not the same book: the old lines are {', '.join(before)} and the new are "
            f"{', '.join(after)}; combine the same lines, under the same names, at both dates"
        )
    stated = {
        f"{when} {name}".strip(): x.assumptions
        for when, each in (("old", before), ("new", after))
        for name, x in each.items()
    }
    currency, lines = one_currency(stated), {}
    for name in before:
        try:
            lines[name] = line_movement(before[name], after[name])
        except InputError as error:
            raise InputError(f"line {name}: {error}" if name else str(error)) from None
    if len({line.history.months for line in lines.values()}) > 1:
        listed = ", ".join(f"{name} by {x.history.months}" for name, x in lines.items())
        raise InputError(f"the lines have moved on by different months ({listed}); use one date")
    return Movement(old, new, lines, currency)


def _lines(valuation: Valuation) -> Mapping[str, Results]:
    if isinstance(valuation, Results):
        return {"": valuation}
    if set(valuation.lines) != set(valuation.gross.lines):
        raise InputError("a movement needs each line's fit; combine the fits, not their reserves")
    return valuation.lines
