"""The flags that turn a fit into filed numbers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from bayesres.predictive.assumptions import Assumptions

_AMOUNTS, _MARGINS, _COVER = "Tail, inflation and discounting", "Margins", "Reinsurance"


def _option(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


@dataclass(frozen=True)
class Assuming:
    """The fields of :class:`bayesres.Assumptions`, each None where its flag is not given."""

    one_year: Annotated[
        bool | None, _option(_MARGINS, "Add the one-year view.", None, "--one-year")
    ] = None
    margins: Annotated[
        list[str] | None,
        _option(
            _MARGINS,
            "A margin beside apra, with any parameters: ifrs17:level=0.8,measure=tvar. Others are "
            "quantile, sd-multiple, spectral, solvency2, solvency2-2027 and solvency-uk.",
            "NAME",
            "--margin",
        ),
    ] = None
    allocate: Annotated[
        bool | None, _option(_MARGINS, "Share each margin out to origins.", None, "--allocate")
    ] = None
    prior_sensitivity: Annotated[
        bool | None,
        _option(_MARGINS, "Show how the priors move the results.", None, "--prior-sensitivity"),
    ] = None
    tail: Annotated[
        str | None, _option(_AMOUNTS, "A tail factor such as 1.05, or decay to fit one.", "FACTOR")
    ] = None
    tail_sd: Annotated[float | None, _option(_AMOUNTS, "The tail factor's sd.", "SD")] = None
    tail_years: Annotated[
        int | None, _option(_AMOUNTS, "Years over which the tail is paid (default 10).", "N")
    ] = None
    cap: Annotated[
        float | None, _option(_AMOUNTS, "The most that one origin pays in one period.", "AMOUNT")
    ] = None
    past_inflation: Annotated[
        str | None,
        _option(_AMOUNTS, "Remove past inflation, by an index or a flat rate.", "FILE|RATE"),
    ] = None
    inflation: Annotated[
        str | None, _option(_AMOUNTS, "Future inflation: 0.03, or by year 0.05,0.03.", "RATES")
    ] = None
    discount: Annotated[
        str | None, _option(_AMOUNTS, "An annual rate such as 0.03, or a yield curve.", "RATE|FILE")
    ] = None
    timing: Annotated[
        str | None,
        _option(_AMOUNTS, "Payments fall at a period's start, middle (default) or end.", "WHEN"),
    ] = None
    quota_share: Annotated[float | None, _option(_COVER, "The share ceded.", "SHARE")] = None
    adc_attachment: Annotated[
        float | None,
        _option(_COVER, "Future payments above which an adverse-development cover pays.", "AMOUNT"),
    ] = None
    adc_limit: Annotated[float | None, _option(_COVER, "The most it pays.", "AMOUNT")] = None

    def build(self, base: "Assumptions | None" = None) -> "Assumptions":
        """The assumptions, with the flags that were given overriding those of ``base``."""
        from bayesres.predictive.assumptions import Assumptions

        given = {name: value for name, value in vars(self).items() if value not in (None, [])}
        return Assumptions.from_mapping((base.to_mapping() if base else {}) | given)
