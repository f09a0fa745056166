"""The flags that say what to read, and how."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

import bayesres
from bayesres.errors import InputError

if TYPE_CHECKING:
    from bayesres.losses.triangle import Triangle

Text: TypeAlias = str | None
Pairs: TypeAlias = list[str] | None


def _what(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="What to read")


def _how(text: str, metavar: str | None = None, *names: str) -> Any:
    panel = "How to read it, if a message asks"
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


@dataclass(frozen=True)
class Reading:
    """A file of losses, and the options that settle how to read it."""

    file: Annotated[str, typer.Argument(help="A triangle or claims file, or an example's name.")]
    payments: Annotated[Text, _what("Payments, when FILE holds claims.", "FILE")] = None
    changes: Annotated[Text, _what("Later values of the claims' covariates.", "FILE")] = None
    estimates: Annotated[Text, _what("The claims' case estimates over time.", "FILE")] = None
    incurred: Annotated[Text, _what("An incurred triangle to go with FILE.", "FILE")] = None
    exposure: Annotated[Text, _what("Exposure or premium by origin.", "FILE")] = None
    valuation: Annotated[Text, _what("Hide everything after this date or period.", "DATE")] = None
    grain: Annotated[Text, _what("Group by year, half-year, quarter or month.", "PERIOD")] = None
    by: Annotated[
        Text, _what("Columns that tell the file's triangles apart, such as line,group.", "COLUMNS")
    ] = None
    where: Annotated[Pairs, _what("Pick one of the file's triangles.", "COLUMN=VALUE")] = None
    cumulative: Annotated[
        bool | None, _how("What the paid amounts are.", None, "--cumulative/--incremental")
    ] = None
    incurred_cumulative: Annotated[
        bool | None,
        _how("The same for incurred.", None, "--incurred-cumulative/--incurred-incremental"),
    ] = None
    sheet: Annotated[Text, _how("The workbook's sheet.", "NAME")] = None
    range: Annotated[Text, _how("The cells to read, such as B3:L13.", "CELLS")] = None
    incurred_sheet: Annotated[Text, _how("The sheet of incurred amounts.", "NAME")] = None
    incurred_range: Annotated[Text, _how("The cells of incurred amounts.", "CELLS")] = None
    exposure_sheet: Annotated[Text, _how("The sheet of exposure.", "NAME")] = None
    payments_sheet: Annotated[Text, _how("The sheet of payments.", "NAME")] = None
    estimates_sheet: Annotated[Text, _how("The sheet of case estimates.", "NAME")] = None
    types: Annotated[
        Pairs,
        _how("What a type of transaction is, such as RC=reserve-change.", "NAME=MEANING", "--type"),
    ] = None
    blanks: Annotated[Text, _how("What a blank past cell is: zero or missing.", "MEANING")] = None
    add_repeats: Annotated[
        bool, _how("Add up rows that fall in the same cell.", None, "--add-repeats")
    ] = False
    columns: Annotated[
        Pairs, _how("The file's name for a column, such as paid=net.", "ROLE=NAME", "--column")
    ] = None
    decimal: Annotated[Text, _how("The decimal mark: a point or a comma.", "MARK")] = None
    dayfirst: Annotated[
        bool | None, _how("The order in 03/04/2019.", None, "--day-first/--month-first")
    ] = None
    encoding: Annotated[Text, _how("The text's encoding, such as cp1250.", "NAME")] = None
    origin_period: Annotated[Text, _how("The length of a numbered origin.", "PERIOD")] = None
    development_period: Annotated[Text, _how("The length of a numbered age.", "PERIOD")] = None
    drop_invalid: Annotated[
        bool, _how("Leave out claims and payments that cannot be right.", None, "--drop-invalid")
    ] = False

    def read(self) -> Any:
        """The one triangle, or the claims, that the flags describe."""
        from bayesres.readers.losses import read_losses

        given = self._arguments()
        if given.pop("by", None):
            raise InputError("this command reads one triangle; pick it with --where, not --by")
        return read_losses(given.pop("source"), **given)

    def read_many(self) -> "dict[tuple[str, ...], Triangle | InputError]":
        """Each triangle of a file that holds many, by its values in the ``--by`` columns."""
        from bayesres.readers.losses import FOR_CLAIMS

        given: dict[str, Any] = self._arguments() | {"by": self.by_columns}
        if given.keys() & set(FOR_CLAIMS):
            raise InputError(f"{self.file}: holds claims, and this needs triangles")
        found: dict[tuple[str, ...], Triangle | InputError] = bayesres.read_triangles(
            given.pop("source"), **given
        )
        return found

    @property
    def by_columns(self) -> list[str]:
        """The columns named by ``--by``."""
        return [name.strip() for name in self.by.split(",")] if self.by else []

    @property
    def files(self) -> list[str]:
        """The files that the flags name."""
        given = self._arguments()
        roles = ("source", "payments", "changes", "estimates", "incurred", "exposure")
        return [str(given[role]) for role in roles if role in given]

    def _arguments(self) -> dict[str, Any]:
        from bayesres.readers.examples import located
        from bayesres.readers.losses import FOR_CLAIMS, FOR_TRIANGLES

        flags = {field.name: getattr(self, field.name) for field in fields(self)}
        flags |= {
            "columns": _pairs(self.columns, "--column", "paid=net"),
            "where": _pairs(self.where, "--where", "line=motor"),
            "types": _pairs(self.types, "--type", "RC=reserve-change"),
            "add_repeats": self.add_repeats or None,
            "drop_invalid": self.drop_invalid or None,
        }
        given = located(flags.pop("file"), **flags)
        for name in FOR_TRIANGLES if given.keys() & set(FOR_CLAIMS) else ():
            if name in given:
                flag = name.replace("_", "-")
                flag = flag.replace("cumulative", "incremental") if given[name] is False else flag
                raise InputError(f"--{flag} is for triangles; leave it out")
        return given


def _pairs(texts: Pairs, flag: str, example: str) -> dict[str, str] | None:
    pairs = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"cannot read {flag} {text!r}; write it like {flag} {example}")
        pairs[key.strip()] = value.strip()
    return pairs or None
