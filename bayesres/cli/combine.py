"""``bayesres combine``, and how a company's results are delivered."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesres.cli.assumptions import Assuming
from bayesres.cli.findings import Strict, alert, enforce
from bayesres.cli.groups import AsJson
from bayesres.cli.reserve import Verbose
from bayesres.cli.tables import NOT_CONVERGED, print_json, print_table, say, warn, wrote
from bayesres.errors import InputError

if TYPE_CHECKING:
    from bayesres.inference.fitting import Fit
    from bayesres.predictive.assumptions import Assumptions
    from bayesres.report.document import Table
    from bayesres.report.record import Folder
    from bayesres.valuation.joint_results import JointResults

ReportOut = Annotated[
    Path | None,
    typer.Option(help="Write a report, a workbook and JSON to this folder.", metavar="DIR"),
]
_ALWAYS_PRINTED = ("provisions", "ultimates", "correlations", "margin_allocation")


def combine(
    lines: Annotated[
        list[str],
        typer.Argument(
            help="Folders written by --out, saved fits (.nc) or study files (.toml). Name one "
            "with motor=PATH. A folder of several lines gives them all.",
            metavar="LINE...",
        ),
    ],
    assuming: Assuming,
    copula: Annotated[
        str | None,
        typer.Option(
            help="independent, comonotonic, gaussian or student. "
            "By default gaussian with --correlation, and independent without.",
            metavar="NAME",
        ),
    ] = None,
    correlation: Annotated[
        str | None,
        typer.Option(
            help="One number for every pair, a matrix's file, or estimate to take it from the "
            "lines' calendar residuals.",
            metavar="NUMBER|FILE|estimate",
        ),
    ] = None,
    df: Annotated[
        float | None, typer.Option(help="The student copula's degrees of freedom (default 4).")
    ] = None,
    net: Annotated[bool, typer.Option("--net", help="Report net of reinsurance.")] = False,
    seed: Annotated[int | None, typer.Option(help="Seeds the copula (default 0).", min=0)] = None,
    out: ReportOut = None,
    verbose: Verbose = False,
    as_json: AsJson = False,
    strict: Strict = False,
) -> None:
    """Add several lines together, and report the joint margin and the diversification benefit.

    Each line keeps the assumptions of its folder or study. A flag overrides them for every line.
    """
    from bayesres.predictive.assumptions import Assumptions
    from bayesres.predictive.dependence import Dependence, is_file_name, read_correlation
    from bayesres.report.valuations import recorded_settings
    from bayesres.valuation.joint_results import (
        one_currency,
        shared_views,
        summarise_lines,
        views_of,
    )
    from bayesres.valuation.results import summarise

    paths, flags = _named(lines), given_flags(assuming)
    views_of(flags)  # A mistyped margin is refused before any study is fitted.
    # A company's folder keeps its own settings, unless a flag replaces them.
    recorded = recorded_settings(Path(lines[0])) if len(lines) == 1 else {}
    dependence = recorded.get("dependence")
    if not dependence or (copula, correlation, df) != (None, None, None):
        dependence = Dependence.of(list(paths), copula, read_correlation(correlation), df)
    files = [str(correlation)] * is_file_name(correlation)
    files += [str(x) for x in paths.values() if x.suffix == ".toml"]
    target = output_folder(out, files, [*paths.values(), *map(Path, lines)])
    results, copies = {}, {}
    for name, path in paths.items():
        fit, own = _open(path)
        if own and assuming.currency:  # The flag names a currency, and converts nothing.
            one_currency({name: own, "--currency": Assumptions(currency=assuming.currency)})
        results[name] = summarise(fit, assuming.build(own))
        if results[name].assumptions == own and (path / "report.html").is_file():
            copies[name] = path
    usual = recorded.get("wanted") or shared_views([x.assumptions for x in results.values()])
    joint = summarise_lines(
        results,
        dependence,
        views_of(flags, usual),
        net=net or recorded.get("net", False),
        seed=recorded.get("seed", 0) if seed is None else seed,
        title=recorded.get("title", ""),
    )
    deliver_company(joint, target, as_json, verbose, copies)
    enforce(joint.findings, strict)


def given_flags(assuming: Assuming) -> dict[str, Any]:
    """The assumptions that the command line gives."""
    return {name: value for name, value in vars(assuming).items() if value not in (None, [])}


def output_folder(
    out: Path | None, files: Iterable[str], valuations: Iterable[Path]
) -> "Folder | None":
    """The folder to write, which must not be one of the valuations that are read."""
    from bayesres.report.record import Folder

    if out and any(out.resolve() == path.resolve() for path in valuations):
        raise InputError(f"{out}: is an input, and --out would overwrite it; choose another --out")
    return Folder(out, files) if out else None


def deliver_company(
    results: "JointResults",
    out: "Folder | None",
    as_json: bool,
    verbose: bool,
    copies: Mapping[str, Path] | None = None,
) -> None:
    """Write the folder if one is wanted, print the results, and exit 3 if not converged."""
    from bayesres.report.company_tables import company_figures, company_tables, stated_basis
    from bayesres.report.valuations import write_company

    paths = write_company(results, out, copies) if out else []
    portfolio = results.portfolio
    if as_json:
        print_json(results.to_mapping())
    else:
        unit = f", in {results.currency}" if results.currency else ""
        say(f"{results.title}, valued at {portfolio.valuation}{unit}", "bold")
        print_figures(company_figures(results))
        say()
        alert(results.findings)
        say("\n".join(results.statements))
        for name, line in results.lines.items():
            fit = line.fit
            verdict = [fit.diagnostics.verdict()] * (verbose or not fit.converged)
            described = " ".join([*verdict, *(stated_basis(line) if verbose else ())])
            if described:
                say(f"{name}: {fit.model.name}. {described}", "" if fit.converged else "bold red")
        brief = (*_ALWAYS_PRINTED, f"{list(results.margins)[-1]}_diversification")
        print_report_tables(x for k, x in company_tables(results).items() if verbose or k in brief)
    warn(results.warnings)
    if paths:
        wrote(paths)
    if not portfolio.converged:
        raise typer.Exit(NOT_CONVERGED)


def print_figures(figures: Mapping[str, str]) -> None:
    """Print the few figures that answer the question."""
    left, right = max(map(len, figures)), max(map(len, figures.values()))
    say()
    for position, (name, text) in enumerate(figures.items()):
        say(f"  {name:{left}}  {text:>{right}}", "" if position else "bold")


def print_report_tables(tables: Iterable["Table"]) -> None:
    """Print a report's tables, each with its basis."""
    for table in tables:
        basis = f" ({table.basis[0].lower()}{table.basis[1:]})" if table.basis else ""
        print_table(table.frame, table.title + basis, table.formats)


def _named(lines: list[str]) -> dict[str, Path]:
    from bayesres.report.valuations import lines_in

    found: dict[str, Path] = {}
    for text in lines:
        name, equals, file = text.partition("=")
        if not (name and equals) or Path(text).exists():
            whole, equals = Path(text).resolve(), ""
            stem = whole.name if whole.is_dir() else whole.stem
            name, file = whole.parent.name if whole.name == "fit.nc" else stem, text
        path, prefix = Path(file), f"{name} " if equals else ""
        inner = lines_in(path) if path.is_dir() else {}
        if not inner and not (path / "fit.nc" if path.is_dir() else path).is_file():
            raise InputError(f"{path}: no saved fit or study is there; make one with --out")
        if not path.is_dir() and path.suffix not in (".nc", ".toml"):
            raise InputError(
                f"{path}: is not a saved fit or a study; fit it first with "
                f"bayesres reserve {path} --out {name}"
            )
        for label, place in ({prefix + k: x for k, x in inner.items()} or {name: path}).items():
            if label in found:
                raise InputError(f"two lines are called {label}; name them, as in motor={file}")
            found[label] = place
    return found


def _open(path: Path) -> "tuple[Fit, Assumptions | None]":
    from bayesres.inference.fitting import load
    from bayesres.report.folder import read_folder
    from bayesres.studies.company import is_company
    from bayesres.studies.running import run_study

    if path.is_dir():
        return read_folder(path)
    if path.suffix != ".toml":
        return load(path), None
    if is_company(path):
        raise InputError(f"{path}: is a company; run it with bayesres run {path} --out DIR")
    results = run_study(path)
    return results.fit, results.assumptions
