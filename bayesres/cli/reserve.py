"""``bayesres reserve``."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesres.cli.assumptions import Assuming
from bayesres.cli.fitting import Fitting
from bayesres.cli.groups import AsJson
from bayesres.cli.reading import Reading
from bayesres.cli.tables import NOT_CONVERGED, print_json, print_table, say, warn, wrote
from bayesres.formats import amount_text, money_format, result_formats, table_title

if TYPE_CHECKING:
    import pandas as pd

    from bayesres.predictive.reserves import Reserves
    from bayesres.valuation.results import Margins, Results

Out = Annotated[
    Path | None,
    typer.Option(
        help="Write a report, a workbook, JSON and the fit to this folder.", metavar="DIR"
    ),
]

# Left to --json and --out, so that the answer is not scrolled away.
_UNPRINTED = ("by_period", "apra_workings", "risk_split", "undiscounted_risk_split")
_LONGEST = 30


def reserve(
    reading: Reading, fitting: Fitting, assuming: Assuming, out: Out = None, as_json: AsJson = False
) -> None:
    """Fit a model and report what is still to be paid, with its risk margin."""
    from bayesres.report.folder import make_folder
    from bayesres.valuation.results import summarise

    assumptions = assuming.build()
    if reading.by:
        from bayesres.cli.many import reserve_many

        reserve_many(reading, fitting, assumptions, out, as_json)
        return
    model, losses = fitting.one_model(), assumptions.restate(reading.read())
    if out:
        make_folder(out)
    deliver(summarise(fitting.fit(losses, model), assumptions), out, as_json, reading.files)


def deliver(results: "Results", out: Path | None, as_json: bool, files: Iterable[str] = ()) -> None:
    """Print the results, write the folder if one is wanted, and exit 3 if not converged."""
    from bayesres.report.folder import write_folder

    try:
        if as_json:
            print_json(results.to_mapping())
        else:
            show(results)
    finally:  # A reader that stops early, as `head` does, must not cost the warnings or the files.
        warn(results.warnings)
        if out:
            wrote(write_folder(results, out, files))
    if not results.fit.converged:
        raise typer.Exit(NOT_CONVERGED)


def show(results: "Results") -> None:
    """Print the answer, then its tables, then how the file was read."""
    fit, reserves = results.fit, results.reserves
    say(f"{fit.model.name} on {fit.losses.source}, valued at {fit.losses.valuation}", "bold")
    say()
    more = {}
    if reserves.discount:
        more["Undiscounted mean"] = results.undiscounted.mean()
    if results.cession:
        more["Mean net of reinsurance"] = results.cession.net.mean()
    if results.one_year:
        more["One-year sd"] = results.one_year.sd()
    split = reserves.risk_split().iloc[-1]
    parts = {f"  from {kind} risk": split[f"{kind}_sd"] for kind in ("process", "parameter")}
    headline(reserves, results.margins, more, {k: x for k, x in parts.items() if math.isfinite(x)})
    say()
    say(fit.diagnostics.verdict(), "" if fit.converged else "bold red")
    if count := len(results.warnings):
        say(f"Read the {'warning' if count == 1 else f'{count} warnings'} before relying on this.")
    for sentence in results.assumptions.describe():
        say(sentence)
    print_tables(results.tables(), reserves, own=tuple(results.own_tables))
    say()
    say("How the file was read", "bold")
    for note in fit.losses.notes:
        say(f"- {note}")
    say(f"Repeat this run with --seed {fit.seed}.")


def headline(
    reserves: "Reserves",
    margins: "Margins",
    more: Mapping[str, float],
    parts_of_sd: Mapping[str, float] | None = None,
) -> None:
    """Print the few figures that answer the question."""
    figures = {
        f"{'Discounted reserve' if reserves.discount else 'Reserve'} (mean)": reserves.mean(),
        "Standard deviation": reserves.sd(),
        **(parts_of_sd or {}),
        **{f"{100 * level:g}% quantile": reserves.quantile(level) for level in (0.5, 0.75, 0.995)},
        **{f"Risk margin, {k}": x.amount if x else math.nan for k, x in margins.items()},
        **more,
    }
    money = money_format(reserves)
    texts = {k: amount_text(x, money) for k, x in figures.items()}
    left, right = max(map(len, texts)), max(map(len, texts.values()))
    for position, (name, text) in enumerate(texts.items()):
        say(f"  {name:{left}}  {text:>{right}}", "" if position else "bold")


def print_tables(
    tables: Mapping[str, "pd.DataFrame"], reserves: "Reserves", own: tuple[str, ...] = ()
) -> None:
    """Print tables of amounts in one format. Those named in ``own`` choose their own."""
    long = [name for name in own if len(tables[name]) > _LONGEST]
    for name, table in tables.items():
        if name not in (*_UNPRINTED, *long):
            formats = result_formats(table, money_format(reserves))
            title = table_title(name)
            print_table(table, title, None if name in own else formats)
    if long:
        say(f"\nLonger tables are in --json and --out: {', '.join(long).replace('_', ' ')}.")
