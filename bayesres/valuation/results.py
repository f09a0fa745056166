"""One fit's results under a set of assumptions: what every command and report shows."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from bayesres.evaluation.criteria import Criteria, criteria
from bayesres.evaluation.sensitivity import Sensitivity, prior_sensitivity
from bayesres.findings import Finding, warning_texts
from bayesres.inference.fitting import Fit
from bayesres.losses.triangle import Triangle
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.booked import booked_table, recentred
from bayesres.predictive.expenses import with_expenses
from bayesres.predictive.margin_rules import UltimateRule
from bayesres.predictive.margin_set import MarginSet
from bayesres.predictive.margins import RiskMargin
from bayesres.predictive.one_year import OneYear
from bayesres.predictive.reinsurance import Cession
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.summaries import NO_MOMENT, QUANTILES
from bayesres.predictive.ultimates import earned_statement
from bayesres.valuation.exhibits import development_tables, methods_table
from bayesres.valuation.judgements import Effects
from bayesres.valuation.reviewing import findings_of

#: Margins by label. ``apra`` is always there, as None where the reserve has no variance.
Margins = Mapping[str, RiskMargin | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Results:
    """A fit's reserves, margins and checks. Build it with :func:`summarise`.

    Attributes
    ----------
    reserves
        Gross, under all the assumptions. The margins and the one-year view are of these.
    undiscounted
        The same before discounting.
    simulated
        The model's reserves before the assumptions.
    model_tables
        The model's own results, which are before any of the assumptions.
    cession
        Gross, ceded and net reserves, if there is reinsurance.
    """

    fit: Fit
    assumptions: Assumptions
    reserves: Reserves
    undiscounted: Reserves
    simulated: Reserves
    margins: MarginSet
    one_year: OneYear | None
    cession: Cession[Reserves] | None
    sensitivity: Sensitivity | None
    criteria: Criteria | None
    model_tables: dict[str, pd.DataFrame]

    @cached_property
    def ultimates(self) -> pd.DataFrame:
        """The undiscounted table of :meth:`Reserves.ultimates`."""
        return self.undiscounted.ultimates()

    @cached_property
    def effects(self) -> Effects:
        """What each judgement does to the reserve."""
        return Effects(self.fit, self.assumptions, self.simulated)

    @property
    def name(self) -> str:
        """What the future movement is called: from incurred alone, it is only the IBNR."""
        return "IBNR" if getattr(self.fit.losses, "measure", "") == "incurred" else "reserve"

    @property
    def statements(self) -> list[str]:
        """What the headline figures include and leave out."""
        losses = self.fit.losses
        found = [earned_statement(losses)]
        if self.name == "IBNR":
            found.append("The amounts are incurred: add the case reserves for the whole liability.")
        if isinstance(losses, Triangle) and self.assumptions.tail is None:
            end = f"development {losses.ages[-1]}"
            if self.simulated.to_ultimate:
                tail = f"a tail beyond {end}{_tail_factor(self.ultimates)}"
                found.append(f"The {self.name} runs to ultimate, with {tail}.")
            else:
                held = ", but for the case reserves" * self.simulated.holds_case_reserves
                found.append(f"The {self.name} stops at {end} and has no tail{held}.")
        if (record := self.simulated.track_record) and record.systemic:
            found.append(record.statement(bool(self.assumptions.systemic)))
        return [*filter(None, found), *self.assumptions.describe()]

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """Those of the plausibility review, the most severe first."""
        return findings_of(self.fit, self.reserves, self.assumptions, self.one_year, self.criteria)

    @property
    def warnings(self) -> list[str]:
        """Every reason for a second look, each once and the gravest first."""
        parts = (self.effects, self.one_year, self.margins, self.sensitivity)
        verdict = [] if self.fit.converged else [self.fit.diagnostics.verdict()]
        verdict += [text for text in self.reserves.warnings if text.startswith(NO_MOMENT)]
        found = [*verdict, *warning_texts(self.findings), *self.reserves.warnings]
        return list(dict.fromkeys(found + [x for part in parts if part for x in part.warnings]))

    @cached_property
    def exhibits(self) -> dict[str, pd.DataFrame]:
        """The tables that set the model beside the plan, the booked reserves and other methods."""
        tables = {
            "plan": self.effects.plan,
            **self._booked(),
            "methods": methods_table(self.fit, self.simulated),
            **development_tables(self.fit, self._claims),
        }
        return {name: x for name, x in tables.items() if x is not None and len(x)}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table by name, the main ones first. Only those that apply are there."""
        reserves = self.reserves
        tables = {"ultimates": self.ultimates.dropna(axis=1, how="all")}
        if len(self.effects.table) > 1:
            tables["judgements"] = self.effects.table.dropna(axis=1, how="all")
        tables["by_origin"] = reserves.summary()
        if "status" in reserves.payments.dims:
            tables["by_status"] = reserves.summary("status")
        tables["risk_margins"] = reserves.marked(self.margins.table())
        tables |= margin_details(self.margins, "origin" if self.assumptions.allocate else None)
        if self.cession:
            tables["reinsurance"] = self.cession.summary()
        if self.one_year:
            names = {"best_estimate": "opening_reserve_valued_today"}
            tables["one_year"] = self.one_year.summary().rename(columns=names)
            tables["one_year_by_origin"] = self.one_year.by_origin()
        if self.sensitivity:
            tables["prior_sensitivity"] = self.sensitivity.table
        tables["risk_measures"] = reserves.risk_measures(QUANTILES[1:])
        tables["by_period"] = reserves.summary("period")
        split = self.undiscounted.risk_split()
        if split.filter(like="_sd").notna().any(axis=None):
            tables["undiscounted_risk_split" if reserves.discount else "risk_split"] = split
        own = {name: x for name, x in self.model_tables.items() if len(x)}
        return tables | self.exhibits | own

    @cached_property
    def _claims(self) -> Reserves:
        """The undiscounted reserves before any recentring and expenses."""
        if not (self.assumptions.recentre or self.assumptions.expenses):
            return self.undiscounted
        before = replace(self.assumptions, recentre=None, expenses=0.0, reasons={})
        return before.extend(self.simulated, self.fit.seed)

    def _booked(self) -> dict[str, pd.DataFrame]:
        assumptions, claims = self.assumptions, self._claims
        booked = assumptions.booked_reserves(self.fit.losses)
        if booked is None:
            return {}
        versions = {"model": claims}
        if claims.tail_index > 1:
            versions |= {how: recentred(claims, booked, how) for how in ("shift", "scale")}
        rows = {}
        for label, version in versions.items():
            gross = assumptions.present_value(with_expenses(version, assumptions.expenses))
            cession = assumptions.cession(gross)
            margins = MarginSet.of(
                assumptions.wanted_margins(), gross, cession.net if cession else None
            )
            amounts = margins.table()["amount"].add_suffix("_margin")
            rows[label] = pd.concat([gross.summary("period").iloc[-1], amounts])
        table = pd.DataFrame(rows).T.drop(columns="converged", errors="ignore").astype(float)
        return {
            "booked": booked_table(claims, booked),
            "recentred": claims.marked(table.rename_axis("distribution")),
        }

    def to_mapping(self) -> dict[str, Any]:
        """The results as strict JSON data: a number that does not exist is None."""
        fit, reserves = self.fit, self.reserves
        measures = reserves.risk_measures()
        split = reserves.risk_split().filter(like="_sd")
        by_origin = reserves.summary().join(split)
        ultimates = self.ultimates.drop(columns=["paid", "converged"], errors="ignore")
        by_origin = by_origin.join(ultimates)
        result = {
            "model": fit.model.name,
            "options": fit.model.to_mapping(),
            "seed": fit.seed,
            "total": total_mapping(reserves)
            | by_origin.iloc[-1][["paid", *split, *ultimates]].to_dict(),
            "by_origin": records(by_origin.iloc[:-1]),
            "by_period": records(reserves.summary("period").iloc[:-1]),
            "risk_measures": records(measures),
            **margin_mapping(self.margins, "origin" if self.assumptions.allocate else None),
        }
        if "status" in reserves.payments.dims:
            result["by_status"] = records(reserves.summary("status").iloc[:-1])
        if reserves.discount:
            result["undiscounted"] = total_mapping(self.undiscounted)
        if self.cession:
            parts = {name: total_mapping(part) for name, part in vars(self.cession).items()}
            parts["net"] |= margin_mapping(self.margins.net, None)
            for basis in ("gross", "ceded"):
                parts[basis]["margins"] = self.margins.by_basis()[basis].to_dict()
            result["reinsurance"] = parts
        if self.one_year:
            result["one_year"] = self.one_year.to_mapping()
        if self.sensitivity:
            result["prior_sensitivity"] = records(self.sensitivity.table)
        steps = records(self.effects.table)
        result |= {"reserve_without_judgement": steps[0]["reserve"], "judgements": steps[1:]}
        result |= {name: records(table) for name, table in self.exhibits.items()}
        unscored = dict.fromkeys(("mean_deviance", "dic", "waic", "elpd_loo"))
        result |= {
            "criteria": self.criteria.to_mapping() if self.criteria else unscored,
            "diagnostics": vars(fit.diagnostics) | {"converged": fit.converged},
            "tables": {name: records(table) for name, table in self.model_tables.items()},
            "assumptions": self.assumptions.to_mapping(),
            "data": {"source": fit.losses.source, "notes": fit.losses.notes},
            "statements": self.statements,
            "warnings": self.warnings,
            "findings": [finding.to_mapping() for finding in self.findings],
        }
        return strict(result)


def summarise(fit: Fit, assumptions: Assumptions | None = None) -> Results:
    """Simulate a fit's reserves and work out all that the assumptions ask for."""
    assumptions = assumptions or Assumptions()
    simulated = fit.reserves()
    undiscounted = assumptions.extend(simulated, fit.seed)
    reserves = assumptions.present_value(undiscounted)
    cession = assumptions.cession(reserves)
    margins = MarginSet.of(assumptions.wanted_margins(), reserves, cession.net if cession else None)
    sensitivity = None
    if assumptions.prior_sensitivity:
        # The last margin asked for that reweighting can follow, or else one that always exists.
        usable = [x for x in margins.gross.values() if x and isinstance(x.rule, UltimateRule)]
        name, parameters = (
            (usable[-1].name, usable[-1].parameters)
            if usable
            else ("quantile", {"centre": "median"})
        )
        sensitivity = prior_sensitivity(fit, name, assumptions=assumptions, **parameters)
    suffix = "_before_assumptions" if assumptions.describe() else ""
    return Results(
        fit=fit,
        assumptions=assumptions,
        reserves=reserves,
        undiscounted=undiscounted,
        simulated=simulated,
        margins=margins,
        one_year=reserves.one_year() if assumptions.one_year else None,
        cession=cession,
        sensitivity=sensitivity,
        criteria=criteria(fit),
        model_tables=fit.tables() | {name + suffix: x for name, x in simulated.tables().items()},
    )


def _tail_factor(ultimates: pd.DataFrame) -> str:
    ultimate, tail = ultimates[["ultimate", "tail"]].iloc[-1]
    return f" (implied factor {ultimate / (ultimate - tail):.3f})" if ultimate > tail else ""


def margin_details(margins: Margins, allocate: str | None) -> dict[str, pd.DataFrame]:
    """Each margin's workings and, if a dimension is given, a table that allocates them all."""
    found = {label: margin for label, margin in margins.items() if margin}
    names = {"best_estimate": "reserve_at_t"}
    tables = {f"{k}_workings": x.workings.rename(columns=names) for k, x in found.items()}
    if allocate and found:
        shares = {label: margin.allocate(allocate)["margin"] for label, margin in found.items()}
        tables["margin_allocation"] = next(iter(found.values())).reserves.marked(
            pd.DataFrame(shares)
        )
    return tables


def margin_mapping(margins: Margins, allocate: str | None) -> dict[str, Any]:
    """The margins' amounts, and their details, as plain data."""
    details = {
        label: {
            "parameters": margin.parameters,
            "mc_error": margin.mc_error,
            "confidence_level": margin.confidence_level,
            "workings": records(margin.workings),
        }
        | ({"allocation": records(margin.allocate(allocate).iloc[:-1])} if allocate else {})
        for label, margin in margins.items()
        if margin
    }
    amounts = {label: margin and margin.amount for label, margin in margins.items()}
    return {"margins": amounts, "margin_details": details}


def total_mapping(reserves: Reserves) -> dict[str, Any]:
    """The total's mean, sd and quantiles as plain data."""
    quantiles = {f"{level:g}": reserves.quantile(level) for level in QUANTILES}
    return {"mean": reserves.mean(), "sd": reserves.sd(), "quantiles": quantiles}


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table as a list of rows, its index included."""
    flat = table.rename(columns=str).reset_index(allow_duplicates=True)
    return [dict(zip(flat.columns, row, strict=True)) for row in flat.itertuples(index=False)]


def strict(result: Mapping[str, Any]) -> dict[str, Any]:
    """Data that JSON can hold, with None for NaN and infinity."""
    text = json.dumps(result, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))
    loaded: dict[str, Any] = json.loads(text, parse_constant=lambda _: None)
    return loaded
