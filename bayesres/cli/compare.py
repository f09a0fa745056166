"""``bayesres compare``."""

import secrets
from dataclasses import replace
from typing import Annotated

import typer

from bayesres.cli.findings import Strict, alert, enforce
from bayesres.cli.fitting import Fitting
from bayesres.cli.groups import AsJson
from bayesres.cli.reading import Reading
from bayesres.cli.reserve import Out
from bayesres.cli.tables import NOT_CONVERGED, print_json, print_table, say, warn, wrote
from bayesres.errors import InputError
from bayesres.formats import SCORE_FORMATS

_TITLES = {
    "criteria": "Ranked by PSIS-LOO (higher is better; for DIC and WAIC, lower)",
    "held-out": "Ranked by CRPS on held-out diagonals (lower is better)",
}


def compare(
    reading: Reading,
    fitting: Fitting,
    holdout: Annotated[
        int | None, typer.Option(help="Rank by forecasts of this many last diagonals.")
    ] = None,
    evidence: Annotated[
        bool, typer.Option("--evidence", help="Add BIC and Bayes factors.")
    ] = False,
    out: Out = None,
    as_json: AsJson = False,
    strict: Strict = False,
) -> None:
    """Fit several models to one file and rank them."""
    from bayesres.report import folder
    from bayesres.valuation.ranking import comparison_summary, ranked

    models = fitting.models()
    if len(models) < 2:
        raise InputError("compare needs two models or more; give --model A --model B")
    target = folder.Folder(out, reading.files) if out else None
    losses = reading.read()
    for model in models.values():
        model.blocks(model.accept(losses))  # Any refusal comes before the first long fit.
    if fitting.seed is None:
        fitting = replace(fitting, seed=secrets.randbelow(2**31))
    fits = {label: fitting.fit(losses, model) for label, model in models.items()}
    table, reserves, findings = ranked(fits, holdout, evidence)
    summary = comparison_summary(table, reserves, findings)
    summary = {"seed": fitting.seed, **summary, "holdout": holdout, "evidence": evidence}
    if target:
        from bayesres.report.study_reports import comparison_report

        inputs = folder.checksums(losses, reading.files, target)
        report = comparison_report(table, reserves, fits, inputs, findings)
        numbered = {f"fit-{number}": fits[x] for number, x in enumerate(table.index, start=1)}
        paths = folder.write_files(target, summary, report, numbered, kind="comparison")
    if as_json:
        print_json(summary)
    else:
        print_table(table, _TITLES[table.attrs["basis"]], SCORE_FORMATS)
        say("A difference under twice its standard error (se diff) does not tell models apart.")
        print_table(reserves, "Total reserve")
        alert(findings)
        say(f"\nRepeat this run with --seed {fitting.seed}.")
    warn(table.attrs["warnings"])
    if target:
        wrote(paths)
    if not table["converged"].all():
        raise typer.Exit(NOT_CONVERGED)
    enforce(findings, strict)
