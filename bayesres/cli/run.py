"""``bayesres run``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesres.cli.assumptions import Assuming
from bayesres.cli.combine import deliver_company, given_flags
from bayesres.cli.findings import Strict, enforce
from bayesres.cli.groups import AsJson
from bayesres.cli.reserve import Out, Verbose, deliver
from bayesres.cli.tables import NOT_CONVERGED, amount_format, print_table, say, warn
from bayesres.errors import InputError

if TYPE_CHECKING:
    from bayesres.studies.running import StudyResults


def run(
    study: Annotated[Path, typer.Argument(help="A TOML study file, of one line or a company.")],
    assuming: Assuming,
    seed: Annotated[int | None, typer.Option(help="Use this seed, not the study's.")] = None,
    draws: Annotated[int | None, typer.Option(help="Draws kept from each chain.")] = None,
    tune: Annotated[int | None, typer.Option(help="Warm-up steps of each chain.")] = None,
    chains: Annotated[int | None, typer.Option(help="Number of chains.")] = None,
    cores: Annotated[int | None, typer.Option(help="Cores to use.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler's address, for a company's lines.")
    ] = None,
    out: Out = None,
    verbose: Verbose = False,
    as_json: AsJson = False,
    strict: Strict = False,
) -> None:
    """Run a study file: one line with any published figures beside ours, or a whole company."""
    from bayesres.report.record import Folder
    from bayesres.studies.company import is_company, read_company, run_company
    from bayesres.studies.running import run_study
    from bayesres.studies.study import read_study

    flags = {"draws": draws, "tune": tune, "chains": chains}
    sampling = {name: value for name, value in flags.items() if value is not None}
    if is_company(study):
        company = read_company(study, **given_flags(assuming))
        target = Folder(out, company.files) if out else None
        joint = run_company(company, seed=seed, cores=cores, scheduler=scheduler, **sampling)
        deliver_company(joint, target, as_json, verbose)
        enforce(joint.findings, strict)
        return
    if scheduler:
        raise InputError("--scheduler shares out a company's lines; leave it out for one line")
    read = read_study(study)
    assumptions = assuming.build(base=read.assumptions)
    target = Folder(out, [*read.files, *assumptions.files.values()]) if out else None
    results = run_study(read, seed=seed, cores=cores, assumptions=assumptions, **sampling)
    try:
        deliver(results, target, as_json, verbose=verbose)
    finally:  # An unconverged fit leaves through here, and its figures are still shown.
        if not as_json:
            _show_study(results, verbose)
        warn(results.study_warnings)
    if not results.converged:
        raise typer.Exit(NOT_CONVERGED)
    enforce(results.findings, strict)


def _show_study(results: "StudyResults", verbose: bool) -> None:
    say()
    say(f"Study: {results.study.title}", "bold")
    if results.study.reference:
        say(results.study.reference)
    for name, table in results.study_tables().items():
        if verbose or name != "parameters":
            print_table(table, name.replace("_", " ").capitalize())
    table = results.published
    if table.empty:
        return
    notes = list(dict.fromkeys(note for note in table["note"] if note))
    shown = table.assign(note=[str(notes.index(x) + 1) if x else "" for x in table["note"]])
    # One column holds deviances, shapes and amounts, so each row has a format of its own.
    formats = [amount_format(abs(value) / 10) for value in table["published"]]
    for column in ("published", "ours", "difference"):
        texts = [format(x, how) for x, how in zip(table[column], formats, strict=True)]
        width = max(len(column), *map(len, texts))
        shown[column] = [("-" if text == "nan" else text).rjust(width) for text in texts]
    print_table(shown, "Published figures beside ours")
    for number, note in enumerate(notes, 1):
        say(f"{number}. {note}")
