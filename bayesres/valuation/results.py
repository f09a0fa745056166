"""One fit's results under a set of assumptions: what every command and report shows."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesres.evaluation.criteria import Criteria, criteria
from bayesres.evaluation.sensitivity import Sensitivity, prior_sensitivity
from bayesres.inference.fitting import Fit
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.margin_rules import UltimateRule
from bayesres.predictive.margins import RiskMargin
from bayesres.predictive.one_year import OneYear
from bayesres.predictive.reinsurance import Cession
from bayesres.predictive.reserves import QUANTILES, Reserves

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
    own_tables
        The model's own results, which are before any of the assumptions.
    cession, net_margins
        Gross, ceded and net reserves and the margins on the net, if there is reinsurance.
    """

    fit: Fit
    assumptions: Assumptions
    reserves: Reserves
    undiscounted: Reserves
    margins: Margins
    one_year: OneYear | None
    cession: Cession | None
    net_margins: Margins
    sensitivity: Sensitivity | None
    criteria: Criteria | None
    own_tables: dict[str, pd.DataFrame]

    @property
    def warnings(self) -> list[str]:
        """Every reason for a second look, each once and the gravest first."""
        margins = (*self.margins.values(), *self.net_margins.values())
        parts = (self.reserves, self.one_year, *margins, self.sensitivity, self.criteria)
        return list(dict.fromkeys(text for part in parts if part for text in part.warnings))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table by name, the main ones first. Only those that apply are there."""
        reserves = self.reserves
        tables = {"by_origin": reserves.summary()}
        if "status" in reserves.payments.dims:
            tables["by_status"] = reserves.summary("status")
        tables["risk_margins"] = reserves.marked(margin_table(self.margins, self.net_margins))
        tables |= margin_details(self.margins, "origin" if self.assumptions.allocate else None)
        if self.cession:
            tables["reinsurance"] = self.cession.summary()
        if self.one_year:
            tables["one_year"] = self.one_year.summary()
            tables["one_year_by_origin"] = self.one_year.by_origin()
        if self.sensitivity:
            tables["prior_sensitivity"] = self.sensitivity.table
        tables["risk_measures"] = reserves.risk_measures(QUANTILES[1:])
        tables["by_period"] = reserves.summary("period")
        split = self.undiscounted.risk_split()
        if split["process_sd"].notna().any():
            tables["undiscounted_risk_split" if reserves.discount else "risk_split"] = split
        return tables | self.own_tables

    def to_mapping(self) -> dict[str, Any]:
        """The results as strict JSON data: a number that does not exist is None."""
        fit, reserves = self.fit, self.reserves
        measures = reserves.risk_measures()
        by_origin = reserves.summary().join(reserves.risk_split()[["process_sd", "parameter_sd"]])
        result = {
            "model": fit.model.name,
            "options": fit.model.to_mapping(),
            "seed": fit.seed,
            "total": total_mapping(reserves)
            | by_origin.iloc[-1][["paid", "process_sd", "parameter_sd"]].to_dict(),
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
            parts["net"] |= margin_mapping(self.net_margins, None)
            result["reinsurance"] = parts
        if self.one_year:
            result["one_year"] = self.one_year.to_mapping()
        if self.sensitivity:
            result["prior_sensitivity"] = records(self.sensitivity.table)
        unscored = dict.fromkeys(("mean_deviance", "dic", "waic", "elpd_loo"))
        result |= {
            "criteria": self.criteria.to_mapping() if self.criteria else unscored,
            "diagnostics": vars(fit.diagnostics) | {"converged": fit.converged},
            "tables": {name: records(table) for name, table in self.own_tables.items()},
            "assumptions": self.assumptions.to_mapping(),
            "data": {"source": fit.losses.source, "notes": fit.losses.notes},
            "warnings": self.warnings,
        }
        return strict(result)


def summarise(fit: Fit, assumptions: Assumptions | None = None) -> Results:
    """Simulate a fit's reserves and work out all that the assumptions ask for."""
    assumptions = assumptions or Assumptions()
    simulated = fit.reserves()
    undiscounted = assumptions.extend(simulated, fit.seed)
    reserves = assumptions.present_value(undiscounted)
    margins, cession = margins_of(reserves, assumptions), assumptions.cession(reserves)
    sensitivity = None
    if assumptions.prior_sensitivity:
        # The last margin asked for that reweighting can follow, or else one that always exists.
        usable = [x for x in margins.values() if x and isinstance(x.rule, UltimateRule)]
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
        margins=margins,
        one_year=reserves.one_year() if assumptions.one_year else None,
        cession=cession,
        net_margins=margins_of(cession.net, assumptions) if cession else {},
        sensitivity=sensitivity,
        criteria=criteria(fit),
        own_tables=fit.tables() | {name + suffix: x for name, x in simulated.tables().items()},
    )


def margins_of(reserves: Reserves, assumptions: Assumptions) -> Margins:
    """The APRA margin if it exists, and those asked for, which are refused if they do not."""
    usual = {"apra": reserves.risk_margin("apra") if reserves.tail_index > 2 else None}
    return usual | {
        label: reserves.risk_margin(name, **parameters)
        for label, (name, parameters) in assumptions.wanted_margins().items()
    }


def margin_table(margins: Margins, net: Margins) -> pd.DataFrame:
    """A row for each margin."""
    columns = ["amount", "mc_error", "confidence_level"]
    rows = [[getattr(margin, name, None) for name in columns] for margin in margins.values()]
    table = pd.DataFrame(rows, pd.Index(list(margins), name="margin"), columns, dtype=float)
    if net:
        table["net_amount"] = [getattr(margin, "amount", float("nan")) for margin in net.values()]
    return table


def margin_details(margins: Margins, allocate: str | None) -> dict[str, pd.DataFrame]:
    """Each margin's workings and, if a dimension is given, a table that allocates them all."""
    found = {label: margin for label, margin in margins.items() if margin}
    tables = {f"{label}_workings": margin.workings for label, margin in found.items()}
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
