"""``bayesres compare``."""

import secrets
import warnings
from dataclasses import replace
from typing import Annotated

import typer

from bayesres.cli.fitting import Fitting
from bayesres.cli.groups import AsJson
from bayesres.cli.reading import Reading
from bayesres.cli.reserve import Out
from bayesres.cli.tables import NOT_CONVERGED, print_json, print_table, say, warn, wrote
from bayesres.errors import InputError, ReservingWarning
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
) -> None:
    """Fit several models to one file and rank them."""
    import pandas as pd

    from bayesres.evaluation import comparison
    from bayesres.report import folder
    from bayesres.valuation.results import records

    models = fitting.models()
    if len(models) < 2:
        raise InputError("compare needs two models or more; give --model A --model B")
    losses = reading.read()
    if out:
        folder.make_folder(out)
    for model in models.values():
        model.blocks(model.accept(losses))  # Any refusal comes before the first long fit.
    if fitting.seed is None:
        fitting = replace(fitting, seed=secrets.randbelow(2**31))
    fits = {label: fitting.fit(losses, model) for label, model in models.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReservingWarning)
        table = comparison.compare(fits, holdout=holdout, evidence=evidence)
    totals = {label: fits[label].reserves().summary().iloc[-1] for label in table.index}
    reserves = pd.DataFrame.from_dict(totals, orient="index").rename_axis("model")
    reserves = reserves[["mean", "sd", "50%", "75%", "99.5%"]].astype(float)
    reserves["converged"] = [fits[label].converged for label in table.index]
    rows = {"comparison": records(table), "reserves": records(reserves)}
    summary = {"seed": fitting.seed, **rows, **table.attrs}
    try:
        if as_json:
            print_json(summary)
        else:
            print_table(table, _TITLES[table.attrs["basis"]], SCORE_FORMATS)
            say("A difference under twice its standard error (se diff) does not tell models apart.")
            print_table(reserves, "Total reserve")
            say(f"\nRepeat this run with --seed {fitting.seed}.")
    finally:  # Also when the reader of the output has gone.
        warn(table.attrs["warnings"])
        if out:
            from bayesres.report.study_reports import comparison_report

            report = comparison_report(
                table, reserves, fits, folder.checksums(losses, reading.files)
            )
            numbered = {f"fit-{number}": fits[x] for number, x in enumerate(table.index, start=1)}
            wrote(folder.write_files(out, summary, report, numbered))
    if not table["converged"].all():
        raise typer.Exit(NOT_CONVERGED)
