"""Serious findings beside the headline, and the exit status under ``--strict``."""

from collections.abc import Iterable
from typing import Annotated

import typer

from bayesres.cli.tables import say
from bayesres.errors import FAILED_CHECK
from bayesres.findings import Finding

Strict = Annotated[
    bool, typer.Option("--strict", help="Exit with status 4 if there is a serious finding.")
]


def alert(findings: Iterable[Finding]) -> None:
    """Print what each serious finding is. Its cause and remedy follow among the warnings."""
    for finding in findings:
        if finding.serious:
            say(f"SERIOUS [{finding.code}]: {finding.summary}", "bold red")


def enforce(findings: Iterable[Finding], strict: bool) -> None:
    """Exit with status 4 if ``--strict`` is given and any finding is serious."""
    if strict and any(finding.serious for finding in findings):
        raise typer.Exit(FAILED_CHECK)
