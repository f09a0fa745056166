"""Progress bars for long loops, on standard error."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import track

Item = TypeVar("Item")


def wanted(progress: bool | None) -> bool:
    """Whether to show progress: by default only to a person, in a terminal or a notebook."""
    return (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress


def tracked(items: Iterable[Item], label: str, total: int, progress: bool | None) -> Iterator[Item]:
    """Yield the items while a bar counts them."""
    if wanted(progress):
        yield from track(items, escape(label), total, console=Console(stderr=True), transient=True)
    else:
        yield from items
