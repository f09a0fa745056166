"""``bayesres reserve --by``, and what it shares with ``backtest``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesres.cli.fitting import Fitting
from bayesres.cli.reading import Reading
from bayesres.cli.tables import NOT_CONVERGED, print_json, print_table, warn, wrote
from bayesres.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesres.predictive.assumptions import Assumptions

ResultsOut = Annotated[
    Path | None,
    typer.Option(
        help="A .csv file, or a folder, for the results. Run the same command again to resume.",
        metavar="PATH",
    ),
]
_FAILURES_SHOWN = 5


def reserve_many(
    reading: Reading, fitting: Fitting, assumptions: "Assumptions", out: Path | None, as_json: bool
) -> None:
    """Reserve each triangle of a file, and print a row for each."""
    from bayesres.valuation.many_reserves import reserve_each

    model, labels = fitting.one_model(), reading.by_columns
    rows = reserve_each(
        reading.read_many(),
        labels,
        model,
        assumptions,
        fitting.sampling(),
        seed=1 if fitting.seed is None else fitting.seed,
        out=results_path(out),
        workers=fitting.cores,
        scheduler=fitting.scheduler,
    )
    if as_json:
        described = {"options": model.to_mapping(), "assumptions": assumptions.to_mapping()}
        print_json({"model": model.name, **described, "rows": rows.to_dict("records")})
    else:
        shown = rows.set_index(labels).drop(columns=["warnings", "error", "seed"])
        print_table(shown, f"Reserves by {', '.join(labels)} ({model.name})")
        if count := rows["warnings"].notna().sum():
            warn([f"{count} of {len(rows)} triangles have warnings; --json and --out list them."])
    finish(rows, labels, out)


def results_path(out: Path | None) -> Path | None:
    """The CSV file that ``--out`` means: itself, or ``results.csv`` inside it."""
    from bayesres.report.folder import make_folder

    if out is None:
        return None
    return make_folder(out.parent) / out.name if is_csv(out) else make_folder(out) / "results.csv"


def is_csv(out: Path) -> bool:
    """Whether ``--out`` names the results file itself."""
    return out.suffix.lower() == ".csv"


def finish(rows: "pd.DataFrame", labels: list[str], out: Path | None) -> None:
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
    if out:
        wrote([results_path(out)])
    if unsettled := (~rows["converged"]).sum():
        warn([f"NOT CONVERGED: {unsettled} of {len(rows)} fits; their rows are marked."])
        raise typer.Exit(NOT_CONVERGED)
