"""``bayesres verify``."""

from pathlib import Path
from typing import Annotated

import typer

from bayesres.cli.groups import AsJson
from bayesres.cli.tables import print_json, say
from bayesres.errors import FAILED_CHECK


def verify(
    folder: Annotated[Path, typer.Argument(help="A folder written by --out.", metavar="DIR")],
    as_json: AsJson = False,
) -> None:
    """Check a folder's checksums, and reproduce its figures from its own contents."""
    from bayesres.report.verification import verify_folder

    found = verify_folder(folder)
    if as_json:
        print_json({"verified": not found.problems, **vars(found)})
    else:
        if found.problems:
            say(f"NOT VERIFIED: {folder}", "bold red")
        else:
            matched = f"{found.files} files match their checksums and " if found.files else ""
            say(f"Verified {folder}: {matched}{found.figures:,} figures are reproduced.", "bold")
        for text in (*found.problems, *found.notes):
            say(f"- {text}")
    if found.problems:
        raise typer.Exit(FAILED_CHECK)
