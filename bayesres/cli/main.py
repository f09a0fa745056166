"""The ``bayesres`` command."""

import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from bayesres import __version__
from bayesres.cli.groups import with_groups
from bayesres.errors import ConvergenceWarning, InputError

BAD_INPUT = 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)

for _name in ("reserve", "inspect", "compare", "backtest", "run", "combine", "models"):
    app.command(_name)(with_groups(getattr(import_module(f"bayesres.cli.{_name}"), _name)))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bayesres {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Bayesian loss reserving. Try: bayesres reserve israel

    Exit status: 0 done, 2 bad input, 3 sampled but not converged.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn bad input into one line and exit status 2."""
    try:
        with warnings.catch_warnings():
            # Commands state this themselves, beside the figures it concerns.
            warnings.simplefilter("ignore", ConvergenceWarning)
            app(arguments, prog_name="bayesres")
    except InputError as error:
        print(f"bayesres: {' '.join(str(error).splitlines())}", file=sys.stderr)
        sys.exit(BAD_INPUT)
