"""``bayesres reserve``."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesres.cli.assumptions import Assuming
from bayesres.cli.findings import Strict, alert, enforce
from bayesres.cli.fitting import Fitting
from bayesres.cli.groups import AsJson
from bayesres.cli.reading import Reading
from bayesres.cli.tables import NOT_CONVERGED, print_json, print_table, say, warn, wrote
from bayesres.formats import (
    UNDISCOUNTED,
    amount_text,
    basis,
    money_format,
    table_formats,
    table_title,
)

if TYPE_CHECKING:
    import pandas as pd

    from bayesres.predictive.margin_set import MarginSet
    from bayesres.predictive.reserves import Reserves
    from bayesres.report.folder import Folder
    from bayesres.valuation.results import Results

Out = Annotated[
    Path | None,
    typer.Option(
        help="Write a report, a workbook, JSON and the fit to this folder.", metavar="DIR"
    ),
]

Verbose = Annotated[
    bool,
    typer.Option("--verbose", help="Print every table, the sampling and how the file was read."),
]

#: Printed without --verbose: the ultimates, and what an option asked for.
_PRINTED = (
    "ultimates",
    "judgements",
    "booked",
    "recentred",
    "margin_allocation",
    "prior_sensitivity",
)
# Left to --json and --out, so that the answer is not scrolled away.
_UNPRINTED = ("by_period", "apra_workings", "risk_split", "undiscounted_risk_split")
_LONGEST = 30


def reserve(
    reading: Reading,
    fitting: Fitting,
    assuming: Assuming,
    out: Out = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
    strict: Strict = False,
) -> None:
    """Fit a model and report what is still to be paid, with its risk margin."""
    from bayesres.report.folder import Folder
    from bayesres.valuation.results import summarise

    assumptions = assuming.build()
    if reading.by:
        from bayesres.cli.many import reserve_many

        reserve_many(reading, fitting, assumptions, out, as_json, strict)
        return
    model = fitting.one_model()
    target = Folder(out, [*reading.files, *assumptions.files.values()]) if out else None
    losses = model.accept(reading.read()) if assumptions.before_fit else reading.read()
    results = summarise(fitting.fit(assumptions.restate(losses, model), model), assumptions)
    deliver(results, target, as_json, verbose=verbose)
    enforce(results.findings, strict)


def deliver(
    results: "Results",
    out: "Folder | Path | None",
    as_json: bool,
    files: Iterable[str] = (),
    verbose: bool = False,
) -> None:
    """Write the folder if one is wanted, print the results, and exit 3 if not converged."""
    from bayesres.report.folder import write_folder

    paths = write_folder(results, out, files) if out else []
    if as_json:
        print_json(results.to_mapping())
    else:
        show(results, verbose)
    warn(results.warnings)
    if paths:
        wrote(paths)
    if not results.fit.converged:
        raise typer.Exit(NOT_CONVERGED)


def show(results: "Results", verbose: bool = False) -> None:
    """Print the answer and the ultimates, and if asked all the other tables."""
    fit, reserves, currency = results.fit, results.reserves, results.assumptions.currency
    title = f"{fit.model.name} on {fit.losses.source}, valued at {fit.losses.valuation}"
    say(title + (f", in {currency}" if currency else ""), "bold")
    say()
    more = {}
    if reserves.discount:
        more["Undiscounted mean"] = results.undiscounted.mean()
    if results.cession:
        more["Mean net of reinsurance"] = results.cession.net.mean()
    if results.one_year:
        more["One-year sd"] = results.one_year.sd()
    split = reserves.risk_split().iloc[-1]
    parts = {
        f"  from {x.removesuffix('_sd')} risk": split[x] for x in split.filter(like="_sd").index
    }
    parts = {name: x for name, x in parts.items() if verbose and math.isfinite(x)}
    headline(reserves, results.margins, more, parts, results.name)
    say()
    alert(results.findings)
    say(" ".join([f"{basis(reserves)}.", *results.statements]))
    if verbose or not fit.converged:
        say(fit.diagnostics.verdict(), "" if fit.converged else "bold red")
    if count := len(results.warnings):
        say(f"Read the {'warning' if count == 1 else f'{count} warnings'} before relying on this.")
    tables = results.tables()
    # Without a mean there are no ultimates, so the quantiles by origin stand in.
    brief: tuple[str, ...] = (*_PRINTED, "by_origin") if reserves.tail_index <= 1 else _PRINTED
    if set(results.effects.table.index) <= {"none", "inflation", "expenses", "discount"}:
        brief = tuple(name for name in brief if name != "judgements")
    tables = {name: x for name, x in tables.items() if verbose or name in brief}
    print_tables(tables, reserves, own=tuple(x for x in results.model_tables if x in tables))
    say()
    if verbose:
        for finding in results.findings:
            if finding.severity == "note":
                say(f"Note: {finding.message}")
        say("How the file was read", "bold")
        for note in fit.losses.notes:
            say(f"- {note}")
    rest = "" if verbose else " --verbose adds the other tables and how the file was read."
    say(f"Repeat this run with --seed {fit.seed}.{rest}")


def headline(
    reserves: "Reserves",
    margins: "MarginSet",
    more: Mapping[str, float],
    parts_of_sd: Mapping[str, float] | None = None,
    name: str = "reserve",
) -> None:
    """Print the few figures that answer the question."""
    name = f"Discounted {name}" if reserves.discount else name[0].upper() + name[1:]
    figures = {
        f"{name} (mean)": reserves.mean(),
        "Standard deviation": reserves.sd(),
        **(parts_of_sd or {}),
        **{f"{100 * level:g}% quantile": reserves.quantile(level) for level in (0.5, 0.75, 0.995)},
        **{margins.title(k): x.amount if x else math.nan for k, x in margins.items()},
        **more,
    }
    money = money_format(reserves)
    texts = {k: amount_text(x, money) for k, x in figures.items()}
    left, right = max(map(len, texts)), max(map(len, texts.values()))
    for position, (label, text) in enumerate(texts.items()):
        say(f"  {label:{left}}  {text:>{right}}", "" if position else "bold")


def print_tables(
    tables: Mapping[str, "pd.DataFrame"], reserves: "Reserves", own: tuple[str, ...] = ()
) -> None:
    """Print tables of amounts in one format. Those named in ``own`` choose their own."""
    long = [name for name in own if len(tables[name]) > _LONGEST]
    for name, table in tables.items():
        if name not in (*_UNPRINTED, *long):
            formats = table_formats(name, table, money_format(reserves), name in own)
            nominal = reserves.discount and name in UNDISCOUNTED
            print_table(table, table_title(name) + (", undiscounted" if nominal else ""), formats)
    if long:
        say(f"\nLonger tables are in --json and --out: {', '.join(long).replace('_', ' ')}.")
