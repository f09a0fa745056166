"""The flags that say what to read, and how."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayesres

if TYPE_CHECKING:
    from bayesres.errors import InputError
    from bayesres.losses.triangle import Triangle

_PANEL = "Reading the file"


@dataclass(frozen=True)
class Reading:
    """A file of losses, and the options that settle how to read it."""

    file: Annotated[str, typer.Argument(help="A triangle or claims file, or an example's name.")]
    payments: Annotated[
        str | None, typer.Option(help="Payments, when FILE holds claims.", rich_help_panel=_PANEL)
    ] = None
    incurred: Annotated[
        str | None,
        typer.Option(help="An incurred triangle to go with FILE.", rich_help_panel=_PANEL),
    ] = None
    cumulative: Annotated[
        bool | None,
        typer.Option(
            "--cumulative/--incremental",
            help="What the amounts are, where the file does not show it.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    valuation: Annotated[
        str | None, typer.Option(help="Hide everything after this date.", rich_help_panel=_PANEL)
    ] = None
    by: Annotated[
        str | None,
        typer.Option(
            help="Columns that tell the file's triangles apart, such as line,group.",
            rich_help_panel=_PANEL,
        ),
    ] = None

    def read(self) -> Any:
        """The one triangle, or the claims, that the flags describe."""
        from bayesres.readers.examples import located

        given = located(self.file, payments=self.payments, **self._options())
        return (bayesres.read_claims if "payments" in given else bayesres.read_triangle)(
            given.pop("source"), **given
        )

    def read_many(self) -> "dict[tuple[str, ...], Triangle | InputError]":
        """Each triangle of a file that holds many, by its values in the ``--by`` columns."""
        found: dict[tuple[str, ...], Triangle | InputError] = bayesres.read_triangles(
            self.file, by=self.by_columns, **self._options()
        )
        return found

    @property
    def by_columns(self) -> list[str]:
        """The columns named by ``--by``."""
        return [name.strip() for name in self.by.split(",")] if self.by else []

    def _options(self) -> dict[str, Any]:
        return {
            "incurred": self.incurred,
            "cumulative": self.cumulative,
            "valuation": self.valuation,
        }
