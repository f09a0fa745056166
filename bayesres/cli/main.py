"""The ``bayesres`` command."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib import import_module
from typing import Annotated, Any, TextIO

import typer

from bayesres import __version__
from bayesres.cli.groups import with_groups
from bayesres.errors import ConvergenceWarning, InputError
from bayesres.text import printable

BAD_INPUT = 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)

for _name in (
    "reserve",
    "inspect",
    "compare",
    "backtest",
    "run",
    "combine",
    "movement",
    "learn",
    "verify",
    "models",
):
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

    Exit status: 0 done, 2 bad input, 3 sampled but not converged, 4 failed --strict or verify.
    """


class _Stream:
    """Standard output or error, which discards what is written once its reader has gone.

    The command then finishes its files and ends with its own status, as under ``| head``.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._guard():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            if not isinstance(error, BrokenPipeError):
                raise InputError(f"the output cannot be written ({error.strerror})") from None


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn bad input into one line and exit status 2."""
    streams: list[Any] = [_Stream(sys.stdout), _Stream(sys.stderr)]
    with redirect_stdout(streams[0]), redirect_stderr(streams[1]), warnings.catch_warnings():
        # Commands state this themselves, beside the figures it concerns.
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            try:
                app(arguments, prog_name="bayesres")
            finally:
                sys.stdout.flush()
        except InputError as error:
            problem = error.with_command(["bayesres", *(arguments or sys.argv[1:])])
        except RecursionError as error:
            if "JSON" not in str(error):
                raise
            problem = "an option's value is nested too deeply; flatten it"
        except MemoryError:
            problem = "out of memory; use fewer draws or chains, or a coarser --grain"
        print(f"bayesres: {printable(' '.join(problem.splitlines()))}", file=sys.stderr)
        sys.exit(BAD_INPUT)
