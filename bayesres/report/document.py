"""A report's content, and its two renderings: one HTML file, and one workbook."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayesres.files import replacing
from bayesres.formats import cell_texts, column_format, heading
from bayesres.report.table import Table as Table
from bayesres.report.workbook import write_workbook

Plot = Callable[..., Any]
#: Longer tables are left to the workbook.
_MOST_ROWS = 130


@dataclass(frozen=True, eq=False)
class Picture:
    """Plots side by side. Each is called with ``ax=``."""

    caption: str
    plots: Sequence[Plot]
    basis: str = ""


@dataclass(frozen=True, eq=False)
class Section:
    """A heading over paragraphs, lists (tuples of text), pictures and tables."""

    title: str
    parts: Sequence[str | tuple[str, ...] | Picture | Table]


@dataclass(frozen=True, eq=False, kw_only=True)
class Document:
    """The answer first: key figures, a plain statement of trust, and the warnings behind it.

    Attributes
    ----------
    alerts
        Serious findings, which stand above the figures.
    statements
        What the figures include and leave out, which stands under them.
    """

    title: str
    subtitle: str
    figures: Mapping[str, str]
    trust: str
    sound: bool
    warnings: Sequence[str]
    sections: Sequence[Section]
    alerts: Sequence[str] = ()
    statements: Sequence[str] = ()

    @property
    def tables(self) -> list[Table]:
        """Every table, in order."""
        return [x for section in self.sections for x in section.parts if isinstance(x, Table)]

    def write_html(self, path: Path) -> None:
        """Write one file with no script and nothing to fetch."""
        pages = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
        page = pages.get_template("report.html").render(
            report=self, drawn=_drawn, laid_out=_laid_out, most_rows=_MOST_ROWS
        )
        with replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8")

    def write_workbook(self, path: Path) -> None:
        """Write a summary, and every table on a sheet of its own."""
        statements = [*self.alerts, *self.statements, self.trust, *self.warnings]
        write_workbook(path, (self.title, self.subtitle), self.figures, statements, self.tables)


def facts(title: str, values: Mapping[str, Any]) -> Table:
    """A table of names and their values as text."""
    texts = {name: _plain(value) for name, value in values.items()}
    return Table(title, pd.Series(texts, name="value", dtype=object).rename_axis("name").to_frame())


def versions() -> str:
    """The packages that the numbers depend on."""
    names = ("bayesres", "pymc", "pytensor", "nutpie", "numpy", "scipy")
    return ", ".join(f"{name} {version(name)}" for name in names)


def _plain(value: Any) -> str:
    if isinstance(value, dict) and "name" in value:
        rest = _plain({key: x for key, x in value.items() if key != "name"})
        return f"{value['name']} ({rest})" if rest else str(value["name"])
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_plain(x)}" for key, x in value.items())
    return "; ".join(map(_plain, value)) if isinstance(value, list | tuple) else str(value)


def _drawn(picture: Picture) -> str:
    across = min(len(picture.plots), 3)
    down = -(-len(picture.plots) // across)
    figure = Figure(figsize=(9.5, (3.9 if across == 1 else 3.2) * down), layout="constrained")
    for position, plot in enumerate(picture.plots, start=1):
        plot(ax=figure.add_subplot(down, across, position))
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def _laid_out(table: Table) -> dict[str, Any]:
    frame = table.frame.head(_MOST_ROWS)
    labels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    columns = [[str(label) for label in level] for level in labels]
    columns += [cell_texts(x, column_format(x, table.formats)) for _, x in frame.items()]
    names = [*frame.index.names, *frame.columns]
    numeric = [False] * len(labels) + [dtype.kind in "fiu" for dtype in frame.dtypes]
    return {
        "head": [(heading(name), x) for name, x in zip(names, numeric, strict=True)],
        "rows": [list(zip(row, numeric, strict=True)) for row in zip(*columns, strict=True)],
    }
