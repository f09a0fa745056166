"""What the report on a company says."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from bayesres.formats import money_format, result_formats
from bayesres.predictive.margin_rules import CostOfCapital
from bayesres.report import plots
from bayesres.report.company_tables import (
    UNDISCOUNTED,
    company_basis,
    company_figures,
    company_tables,
    stated_basis,
)
from bayesres.report.document import Document, Picture, Section, Table, facts, versions
from bayesres.report.inputs import curve_tables
from bayesres.report.record import line_names
from bayesres.valuation.joint_results import JointResults


def company_report(results: JointResults, inputs: Mapping[str, str]) -> Document:
    """The report on a company. ``inputs`` are checksums by name."""
    portfolio, tables = results.portfolio, company_tables(results)
    stated = company_basis(results)
    on_basis = results.margins.net if portfolio is results.net else results.margins.gross
    marked = [x for x in on_basis.values() if x and not isinstance(x.rule, CostOfCapital)]
    distribution = partial(
        plots.reserve_distribution, portfolio, margin=marked[-1] if marked else None
    )

    def take(*names: str) -> list[Table]:
        return [tables.pop(name) for name in names if name in tables]

    reserve: list[Any] = [
        *take("provisions", "ultimates"),
        Picture("The company's future payments in total.", [distribution], stated),
        *take("by_line"),
    ]
    dependence = [
        *take("correlations"),
        *_stated_matrix(results),
        *take("dependence_sensitivity"),
    ]
    flows = Picture("Payments by future period.", [partial(plots.cash_flows, portfolio)], stated)
    run_off: list[Any] = [flows, *take("by_period", "one_year")]
    workings = take(*[name for name in tables if name.endswith("_workings")])
    curve = curve_tables(portfolio.discount) if portfolio.discount else []
    run = {**inputs, "seed of the copula": portfolio.seed, "versions": versions()}
    return Document(
        title=f"Reserves of {results.title}",
        subtitle=f"{len(portfolio.lines)} lines, valued at {portfolio.valuation}. Amounts are in "
        f"{results.currency or 'the units of the files'}.",
        figures=company_figures(results),
        trust=_trust(results),
        sound=portfolio.converged,
        warnings=results.warnings,
        alerts=[finding.summary for finding in results.findings if finding.serious],
        statements=[
            f"{stated}{', unless marked otherwise' * bool(results.net)}.",
            *results.statements,
        ],
        sections=[
            Section("The reserve", reserve),
            Section("Margins", [*results.margins.notes, *tables.values()]),
            Section("Dependence between lines", dependence),
            Section("Run-off", run_off),
            Section("The lines", _lines(results)),
            Section("Appendix", [*workings, *curve, facts("Run", run)]),
        ],
    )


def _trust(results: JointResults) -> str:
    failed = [name for name, line in results.gross.lines.items() if not line.converged]
    verdict = (
        f"NOT CONVERGED: the fit of {', '.join(failed)}. Do not rely on these figures."
        if failed
        else "Every line's calculation passed its checks. Each line's own report tests its model."
    )
    return f"{verdict} {'Also note:' if results.warnings else 'There are no warnings.'}"


def _stated_matrix(results: JointResults) -> list[Table]:
    dependence = results.gross.dependence
    if dependence.estimated or dependence.copula in ("independent", "comonotonic"):
        return []
    names = pd.Index(dependence.names, name="line")
    matrix = pd.DataFrame(dependence.correlation, names, names)
    formats = dict.fromkeys(dependence.names, "z.2f")
    return [Table("Correlations", matrix, formats, note="The copula's correlations, as given.")]


def _lines(results: JointResults) -> list[Any]:
    folders, money = line_names(results.lines), money_format(results.gross)
    rows = {
        name: {
            "model": f"{line.fit.model.name}, seed {line.fit.seed}",
            "assumptions and judgement": " ".join(stated_basis(line)) or "None.",
            "report": f"{folders[name]}/report.html",
        }
        for name, line in results.lines.items()
    }
    described = pd.DataFrame.from_dict(rows, orient="index").rename_axis("line")
    parts: list[Any] = [Table("Models and assumptions", described)] if rows else []
    for name, line in results.gross.lines.items():
        table = line.ultimates().dropna(axis=1, how="all")
        formats = result_formats(table, money) | {"loss_ratio": ".1%"}
        note = f"The ultimates of {name} by origin."
        parts.append(Table(f"Ultimates, {name}", table, formats, UNDISCOUNTED, note))
    return parts
