"""``bayesres backtest``."""

from dataclasses import replace
from typing import Annotated

import typer

from bayesres.cli.fitting import Fitting
from bayesres.cli.groups import AsJson
from bayesres.cli.many import RESULTS, ResultsOut, destination, finish
from bayesres.cli.reading import Reading
from bayesres.cli.tables import json_ready, print_json, print_table, say, wrote
from bayesres.errors import InputError
from bayesres.formats import SCORE_FORMATS

_SHARES = ("coverage_50", "coverage_90", "above_75", "above_99.5")
_FORMATS = SCORE_FORMATS | {"crps": ".4f"}
_FEW_ROWS = 30


def backtest(
    reading: Reading,
    fitting: Fitting,
    holdout: Annotated[
        str | None,
        typer.Option(help="Diagonals to hold out, in place of --valuation (default 1,2,3)."),
    ] = None,
    baseline: Annotated[
        str, typer.Option(help="The model that CRPS is measured against, or none.")
    ] = "mack",
    cap: Annotated[
        float | None,
        typer.Option(
            help="Cap totals at this multiple of exposure (or of paid), to score any model."
        ),
    ] = None,
    out: ResultsOut = None,
    as_json: AsJson = False,
) -> None:
    """Fit at earlier dates, and score the forecasts against what was later paid.

    Give one or several dates as --valuation 2005,2007.
    """
    from bayesres.evaluation import backtesting
    from bayesres.valuation.results import records

    counts = None if holdout is None else [part.strip() for part in holdout.split(",")]
    if counts is not None and not all(count.isdecimal() for count in counts):
        raise InputError(f"cannot read --holdout {holdout}; give whole numbers, as in 1,2,3")
    models, whole = fitting.models(), replace(reading, valuation=None)
    table_path, target = destination(out, reading.files)
    result = backtesting.backtest(
        whole.read_many() if reading.by else whole.read(),
        models,
        valuation=[x.strip() for x in reading.valuation.split(",")] if reading.valuation else None,
        holdout=None if counts is None else [int(count) for count in counts],
        by=reading.by_columns,
        baseline=None if baseline == "none" else baseline,
        cap=cap,
        seed=1 if fitting.seed is None else fitting.seed,
        out=table_path,
        workers=fitting.cores,
        scheduler=fitting.scheduler,
        **fitting.sampling(),
    )
    rows, summary = result.rows, result.summary()
    labels = list(rows.columns[: rows.columns.get_loc("outcome")])
    listed = {
        "baseline": result.baseline,
        "summary": records(summary),
        "rows": rows.to_dict("records"),
    }
    scored = rows["error"].isna().any()
    if target and scored:
        from bayesres.report import folder
        from bayesres.report.study_reports import backtest_report

        options = {f"options of {label}": model.to_mapping() for label, model in models.items()}
        run = {"seed": rows["seed"].iloc[0], "cap": cap, **fitting.sampling(), **options}
        inputs = folder.checksums(None, reading.files, target)
        report = backtest_report(result, reading.file, inputs | run)
        paths = folder.write_files(
            target, json_ready(listed), report, kind="backtest", kept=[RESULTS]
        )
    if as_json:
        print_json(listed)
    elif scored:
        if len(rows) <= _FEW_ROWS:
            shown = rows.set_index(labels).drop(columns=["scale", "error", "seed"])
            print_table(shown, "Forecasts and outcomes", SCORE_FORMATS)
        counted = summary[["scored", "failed", "not_converged", "ks", *_SHARES]]
        print_table(counted, "Calibration", _FORMATS)
        say("A calibrated model covers 50% and 90%, and is exceeded 25% and 0.5% of the time.")
        print_table(summary.drop(columns=counted.columns), "Accuracy", _FORMATS)
        say("Errors and CRPS are shares of exposure, or of paid to date where there is none.")
        if result.baseline:
            say(f"A CRPS ratio under 1 beats {result.baseline}.")
    if target and scored:
        wrote(paths)
    finish(rows, labels, table_path)
