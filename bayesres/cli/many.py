"""``bayesres reserve --by``, and what it shares with ``backtest``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesres.cli.fitting import Fitting
from bayesres.cli.reading import Reading
from bayesres.cli.tables import NOT_CONVERGED, json_ready, print_json, print_table, say, warn, wrote
from bayesres.errors import FAILED_CHECK, InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesres.predictive.assumptions import Assumptions
    from bayesres.report.folder import Folder

ResultsOut = Annotated[
    Path | None,
    typer.Option(
        help="A .csv file, or a folder, for the results. Run the same command again to resume.",
        metavar="PATH",
    ),
]
RESULTS = "results.csv"
_FAILURES_SHOWN = 5


def reserve_many(
    reading: Reading,
    fitting: Fitting,
    assumptions: "Assumptions",
    out: Path | None,
    as_json: bool,
    strict: bool = False,
) -> None:
    """Reserve each triangle of a file, and print a row for each."""
    from bayesres.report.batch_folder import LineStore
    from bayesres.valuation.many_reserves import reserve_each

    model, labels = fitting.one_model(), reading.by_columns
    named = list(assumptions.files.values())
    table_path, target = destination(out, [*reading.files, *named])
    triangles = reading.read_many()
    store = LineStore(target, triangles, named) if target else None
    rows = reserve_each(
        triangles,
        labels,
        model,
        assumptions,
        fitting.sampling(),
        seed=1 if fitting.seed is None else fitting.seed,
        files=named,
        store=store,
        out=table_path,
        workers=fitting.cores,
        scheduler=fitting.scheduler,
    )
    described = {"options": model.to_mapping(), "assumptions": assumptions.to_mapping()}
    summary = json_ready({"model": model.name, **described, "rows": rows.to_dict("records")})
    if store:
        fitted = rows.loc[rows["error"].isna(), labels]
        store.close(summary, fitted.itertuples(index=False), RESULTS)
    if as_json:
        print_json(summary)
    else:
        shown = rows.set_index(labels).drop(columns=["warnings", "error", "seed"])
        if not (serious := rows["serious"].notna().sum()):
            shown = shown.drop(columns="serious")
        print_table(shown, f"Reserves by {', '.join(labels)} ({model.name})")
        if serious:
            say(f"SERIOUS: {serious} of {len(rows)} triangles have serious findings.", "bold red")
        if count := rows["warnings"].notna().sum():
            warn([f"{count} of {len(rows)} triangles have warnings; --json and --out list them."])
    finish(rows, labels, table_path)
    if strict and rows[["serious", "error"]].notna().any(axis=None):
        raise typer.Exit(FAILED_CHECK)


def destination(out: Path | None, inputs: list[str]) -> "tuple[Path | None, Folder | None]":
    """The CSV file that ``--out`` means, and the folder round it if ``--out`` names a folder."""
    from bayesres.report.folder import Folder, make_folder

    if out is None:
        return None, None
    if out.suffix.lower() == ".csv":
        return make_folder(out.parent) / out.name, None
    target = Folder(out, inputs)
    return make_folder(out) / RESULTS, target


def finish(rows: "pd.DataFrame", labels: list[str], written: Path | None) -> None:
    """Report failures, and exit 2 if nothing could be fitted or 3 if any fit did not converge."""
    failed = rows[rows["error"].notna()]
    if len(failed) == len(rows):
        raise InputError(failed["error"].iloc[0])
    shown = failed.head(_FAILURES_SHOWN)
    warn(f"{', '.join(row[labels])} was not fitted: {row['error']}" for _, row in shown.iterrows())
    if len(failed) > len(shown):
        warn(
            [f"{len(failed) - len(shown)} more were not fitted; --json and --out give each reason."]
        )
    if written:
        wrote([written])
    if unsettled := (~rows["converged"]).sum():
        warn([f"NOT CONVERGED: {unsettled} of {len(rows)} fits; their rows are marked."])
        raise typer.Exit(NOT_CONVERGED)
