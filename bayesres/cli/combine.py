"""``bayesres combine``."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayesres
from bayesres.cli.assumptions import Assuming
from bayesres.cli.groups import AsJson
from bayesres.cli.reserve import headline, print_tables
from bayesres.cli.tables import NOT_CONVERGED, print_json, say, warn
from bayesres.errors import InputError

if TYPE_CHECKING:
    from bayesres.inference.fitting import Fit
    from bayesres.predictive.assumptions import Assumptions


def combine(
    lines: Annotated[
        list[str],
        typer.Argument(
            help="Folders written by --out, saved fits (.nc) or study files (.toml). "
            "Name one with motor=PATH.",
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
        typer.Option(help="One number for every pair, or a matrix's file.", metavar="NUMBER|FILE"),
    ] = None,
    df: Annotated[
        float | None, typer.Option(help="The student copula's degrees of freedom (default 4).")
    ] = None,
    net: Annotated[bool, typer.Option("--net", help="Combine net of reinsurance.")] = False,
    seed: Annotated[int, typer.Option(help="Seeds the copula.", min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """Add several lines together, and report the joint margin and the diversification benefit.

    Each line keeps the assumptions of its folder or study. A flag overrides them for every line.
    """
    from bayesres.predictive.dependence import Dependence
    from bayesres.valuation.joint_results import summarise_lines

    paths = _named(lines)
    # Checked before any study is fitted.
    dependence = Dependence.of(list(paths), copula, _correlation(correlation), df)
    wanted = assuming.build()
    fitted = {name: _open(path) for name, path in paths.items()}
    results = summarise_lines(
        {name: (fit, assuming.build(own)) for name, (fit, own) in fitted.items()},
        dependence,
        wanted,
        net=net,
        seed=seed,
    )
    portfolio = results.portfolio
    if as_json:
        print_json(results.to_mapping())
    else:
        say(f"{', '.join(paths)} together: {dependence}{', net' if net else ''}", "bold")
        say()
        more = {"One-year sd": portfolio.one_year().sd()} if wanted.one_year else {}
        headline(portfolio, results.margins, more)
        say()
        for name, (fit, assumptions) in results.lines.items():
            verdict = f"{name}: {fit.model.name}. {fit.diagnostics.verdict()}"
            say(" ".join([verdict, *assumptions.describe()]), "" if fit.converged else "bold red")
        print_tables(results.tables(), portfolio)
    warn(results.warnings)
    if not portfolio.converged:
        raise typer.Exit(NOT_CONVERGED)


def _named(lines: list[str]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for text in lines:
        name, equals, file = text.partition("=")
        if not equals or Path(text).exists():
            whole = Path(text).resolve()
            name, file = whole.parent.name if whole.name == "fit.nc" else whole.stem, text
        if name in found:
            raise InputError(f"two lines are called {name}; name them, as in motor={file}")
        path = found[name] = Path(file)
        if not (path / "fit.nc" if path.is_dir() else path).is_file():
            raise InputError(f"{path}: no saved fit or study is there; make one with --out")
        if not path.is_dir() and path.suffix not in (".nc", ".toml"):
            raise InputError(
                f"{path}: is not a saved fit or a study; fit it first with "
                f"bayesres reserve {path} --out {name}"
            )
    return found


def _open(path: Path) -> "tuple[Fit, Assumptions | None]":
    if path.suffix == ".toml" and path.is_file():
        results = bayesres.run_study(path)
        return results.fit, results.assumptions
    if not path.is_dir():
        return bayesres.load(path), None
    from bayesres.report.folder import read_folder

    return read_folder(path)


def _correlation(text: str | None) -> Any:
    import pandas as pd

    from bayesres.readers.tables import read_table

    if text is None:
        return None
    try:
        return json.loads(f"0{text}" if text.startswith(".") else text)
    except ValueError:
        table = read_table(text, header=None)
    first, *others = table.columns
    if len(others) == len(table):  # The first column names the lines.
        return pd.DataFrame({x: table.numbers(x) for x in others}, list(table.text(first)))
    matrix = pd.DataFrame({name: table.numbers(name) for name in table.columns})
    headed = "There is no header." not in table.notes and len(table) == len(table.columns)
    return matrix.set_axis(matrix.columns) if headed else matrix.to_numpy()
