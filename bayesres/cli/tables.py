"""Printing: results to standard output, warnings to standard error, labels always as typed."""

import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayesres.formats import amount_format as amount_format
from bayesres.formats import cell_texts, column_format, heading
from bayesres.text import printable

if TYPE_CHECKING:
    import pandas as pd

NOT_CONVERGED = 3


def say(text: str = "", style: str = "") -> None:
    """Print a line of results."""
    Console(soft_wrap=True).print(Text(printable(text), style=style))


def warn(warnings: Iterable[str]) -> None:
    """Print each warning once, on standard error."""
    for warning in dict.fromkeys(warnings):
        Console(stderr=True, soft_wrap=True).print(
            Text(f"Warning: {printable(warning)}", style="yellow")
        )


def wrote(paths: Iterable[object]) -> None:
    """Say which files were written, on standard error."""
    print("Wrote", printable(", ".join(map(str, paths))), file=sys.stderr)


def print_json(result: Mapping[str, Any]) -> None:
    """Print strict JSON, in which a number that does not exist is null."""
    print(json.dumps(json_ready(result), indent=2, allow_nan=False))


def json_ready(value: Any) -> Any:
    """Plain Python data, with None for NaN and infinity."""
    if type(value).__name__ == "NAType":  # pandas' blank; pandas is too slow to import for --help.
        return None
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(
    frame: "pd.DataFrame",
    title: str = "",
    formats: str | Mapping[str, str] | None = None,
    missing: str = "-",
) -> None:
    """Print a DataFrame with its index. ``formats`` is one format, or one for each column."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in frame.index.names:
        table.add_column(Text(printable(heading(name))), no_wrap=True)
    columns = []
    for name, values in frame.items():
        numeric = values.dtype.kind in "fiu"
        chosen = formats if isinstance(formats, str) else column_format(values, formats or {})
        label = Text(printable(heading(name)))
        table.add_column(label, justify="right" if numeric else "left", no_wrap=True)
        columns.append(cell_texts(values, chosen, missing))
    for row, *cells in zip(frame.index, *columns, strict=True):
        labels = row if isinstance(row, tuple) else (row,)
        style = "bold" if row == "total" else None
        table.add_row(*(Text(printable(str(text))) for text in (*labels, *cells)), style=style)
    say()
    if title:
        say(title, "bold")
    # A wide table runs past the window: squeezing it would cut digits off its numbers.
    Console(width=sys.maxsize >> 40).print(table)
