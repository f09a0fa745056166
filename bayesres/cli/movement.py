"""``bayesres movement``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from bayesres.cli.combine import ReportOut, output_folder, print_figures, print_report_tables
from bayesres.cli.findings import Strict, alert, enforce
from bayesres.cli.groups import AsJson
from bayesres.cli.tables import NOT_CONVERGED, print_json, say, warn, wrote


def movement(
    old: Annotated[Path, typer.Argument(help="The earlier valuation: a folder written by --out.")],
    new: Annotated[Path, typer.Argument(help="The later valuation of the same line or company.")],
    out: ReportOut = None,
    as_json: AsJson = False,
    strict: Strict = False,
) -> None:
    """Explain why the reserve has moved between two valuations, with actual against expected."""
    from bayesres.report import valuations
    from bayesres.report.movement_report import movement_figures, movement_tables

    given = {"old": old, "new": new}
    folders = {name: path for name, path in given.items() if path.is_dir()}
    folder = output_folder(out, (), given.values())
    found = valuations.movement(old, new)
    if folder:
        wrote(valuations.write_movement(found, folder, folders))
    if as_json:
        print_json(found.to_mapping())
    else:
        say(f"Movement of {found.title} from {' to '.join(found.dates)}", "bold")
        print_figures(movement_figures(found))
        alert(found.findings)
        tables = movement_tables(found)
        steps = tables["steps"]
        tables["steps"] = replace(steps, frame=steps.frame[["amount"]])
        print_report_tables(tables.values())
        for note in found.notes:
            say(f"\n{note}")
    warn(found.warnings)
    if not found.converged:
        raise typer.Exit(NOT_CONVERGED)
    enforce(found.findings, strict)
