"""The flags that turn a fit into filed numbers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from bayesres.predictive.assumptions import Assumptions

_AMOUNTS, _MARGINS, _COVER = "Tail, inflation, expenses and discounting", "Margins", "Reinsurance"
_JUDGEMENT = "Judgement"


def _option(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


@dataclass(frozen=True)
class Assuming:
    """The fields of :class:`bayesres.Assumptions`, each None where its flag is not given."""

    plan_loss_ratio: Annotated[
        str | None,
        _option(_JUDGEMENT, "A prior for ultimate loss ratios: 0.65, or by origin.", "RATIO|FILE"),
    ] = None
    plan_sd: Annotated[
        str | None, _option(_JUDGEMENT, "Its sd, such as 0.05 (default 15% of the plan).", "SD")
    ] = None
    pattern: Annotated[
        str | None, _option(_JUDGEMENT, "A prior for the share developed by age.", "FILE")
    ] = None
    pattern_weight: Annotated[
        float | None, _option(_JUDGEMENT, "The origins that it counts as (default 5).", "N")
    ] = None
    exclude: Annotated[
        list[str] | None, _option(_JUDGEMENT, "Do not fit this cell, such as 2004:3.", "ORIGIN:AGE")
    ] = None
    exclude_diagonal: Annotated[
        list[str] | None, _option(_JUDGEMENT, "Do not fit this calendar period.", "PERIOD")
    ] = None
    large_loss: Annotated[
        list[str] | None,
        _option(_JUDGEMENT, "Count as paid and do not develop: 2004:3=5000.", "CELL=AMOUNT"),
    ] = None
    origin_basis: Annotated[
        str | None,
        _option(
            _JUDGEMENT,
            "accident (default) reserves a running origin's earned share, underwriting all of it.",
            "BASIS",
        ),
    ] = None
    booked: Annotated[
        str | None, _option(_JUDGEMENT, "Selected reserves or ultimates by origin.", "FILE")
    ] = None
    recentre: Annotated[
        str | None, _option(_JUDGEMENT, "Move all results onto them.", "shift|scale")
    ] = None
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
        str | None,
        _option(
            _AMOUNTS,
            "A factor (1.05; 1 for none), decay to fit one, or case for open case reserves.",
            "FACTOR",
        ),
    ] = None
    tail_sd: Annotated[float | None, _option(_AMOUNTS, "The tail factor's sd.", "SD")] = None
    tail_years: Annotated[
        int | None, _option(_AMOUNTS, "Years over which the tail is paid (default 10).", "N")
    ] = None
    systemic: Annotated[
        str | None,
        _option(_AMOUNTS, "Add systemic risk: a coefficient of variation, or calibrated.", "COV"),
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
    expenses: Annotated[
        str | None, _option(_AMOUNTS, "Claims-handling expenses, such as 0.04 of claims.", "SHARE")
    ] = None
    discount: Annotated[
        str | None, _option(_AMOUNTS, "An annual rate such as 0.03, or a yield curve.", "RATE|FILE")
    ] = None
    discount_sheet: Annotated[
        str | None, _option(_AMOUNTS, "The sheet of the curve, such as RFR_spot_no_VA.", "NAME")
    ] = None
    discount_column: Annotated[
        str | None, _option(_AMOUNTS, "The column of the curve, such as Euro.", "NAME")
    ] = None
    timing: Annotated[
        str | None,
        _option(_AMOUNTS, "Payments fall at a period's start, middle (default) or end.", "WHEN"),
    ] = None
    currency: Annotated[
        str | None, _option(_AMOUNTS, "The unit to print, such as 'EUR thousands'.", "TEXT")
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
