"""How numbers and tables are written, in the terminal, a report or a notebook alike."""

import html
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

#: Columns of comparisons and back-tests.
SCORE_FORMATS = {
    **dict.fromkeys(("coverage_50", "coverage_90", "above_75", "above_99.5", "percentile"), ".1%"),
    **dict.fromkeys(("ks", "crps_ratio", "crps_ratio_se"), ".3f"),
    **dict.fromkeys(("mean_error", "absolute_error"), "z.4f"),
    **dict.fromkeys(("elpd_loo", "se_loo", "elpd_diff", "p_loo", "waic", "p_waic"), "z,.1f"),
    **dict.fromkeys(("dic", "p_dic", "mean_deviance", "bic"), "z,.1f"),
    **dict.fromkeys(("log_evidence", "log_bayes_factor", "mc_error"), "z,.2f"),
}
_NOT_AMOUNTS = {
    "confidence_level": ".1%",
    "reserve_change": "+z.1%",
    "margin_change": "+z.1%",
    "pareto_k": "z.2f",
    "weight": ".4f",
    "discount_factor": ".4f",
    "share": "z.1%",
    **dict.fromkeys(("reserve_change_error", "margin_change_error"), ".2%"),
    **dict.fromkeys(("percentile", "loss_ratio", "plan", "plan_sd"), "z.1%"),
    **dict.fromkeys(("data_alone", "data_alone_sd", "posterior", "posterior_sd"), "z.1%"),
}
#: The tables of amounts that are undiscounted and without expenses, whatever the assumptions.
UNDISCOUNTED = ("ultimates", "plan", "booked", "methods")
_HEADINGS = {
    "ibnr": "IBNR",
    "volume_all": "volume, all",
    "volume_last_5": "volume, last 5",
    "volume_last_3": "volume, last 3",
    "simple_all": "simple, all",
    "simple_ex_high_low": "simple, trimmed",
    "volume_all_developed": "chain ladder developed",
    "tail": "of which tail",
    "mc_error": "simulation error",
    "sd_mc_error": "simulation error of sd",
}
_REGIMES = {"apra": "APRA", "ifrs17": "IFRS 17", "solvency2": "Solvency II"}
_TITLES = {
    "ultimates": "Ultimates and IBNR",
    "judgements": "Effect of each judgement",
    "plan": "Plan against experience",
    "booked": "Booked reserves",
    "recentred": "Recentred on booked reserves",
    "methods": "Ultimates by method",
    "mack_tests": "Mack's tests",
    "by_origin": "Reserve by origin",
    "by_status": "Reserve by status",
    "by_line": "Reserve by line",
    "by_period": "Payments by future period",
    "one_year": "One-year view: the loss in each future year",
    "one_year_by_origin": "Next year's loss by origin",
    "risk_measures": "Risk measures of the total",
}


def table_title(name: str) -> str:
    """The heading of a result table."""
    for label, regime in _REGIMES.items():
        name = name.replace(label, regime, name.startswith(label))
    return _TITLES.get(name, name[:1].upper() + name[1:].replace("_", " "))


def heading(name: object) -> str:
    """A column's name as it is printed."""
    text = "" if name is None else str(name)
    words = text.replace("bornhuetter_ferguson", "Bornhuetter-Ferguson").replace(
        "cape_cod", "Cape Cod"
    )
    return _HEADINGS.get(text, words.replace("_", " "))


def basis(reserves: Any) -> str:
    """Whether reserves are discounted, gross of reinsurance and with expenses, in a phrase."""
    words = ["Discounted" if reserves.discount else "Undiscounted"]
    words.append("gross of reinsurance" if reserves.gross is None else "net of reinsurance")
    return ", ".join(words + ["with claims-handling expenses"] * bool(reserves.expenses))


def amount_format(size: float) -> str:
    """A format that shows about four digits of amounts of this size, and all whole units."""
    digits = math.floor(math.log10(size)) + 1 if math.isfinite(size) and size > 0 else 4
    return f"z,.{min(max(4 - digits, 0), 8)}f"


def amount_text(value: float, number_format: str) -> str:
    """An amount, or "none" for a moment that does not exist."""
    return format(value, number_format) if math.isfinite(value) else "none"


def money_format(reserves: Any) -> str:
    """One format for all the amounts that describe these reserves."""
    return amount_format(max(abs(reserves.quantile(level)) for level in (0.25, 0.75)) / 10)


def result_formats(table: "pd.DataFrame", money: str) -> dict[str, str]:
    """Formats for a table whose columns are amounts, but for a few with well-known names."""
    return {str(name): _NOT_AMOUNTS.get(name, money) for name in table.columns}


def table_formats(name: str, table: "pd.DataFrame", money: str, own: bool) -> dict[str, str]:
    """Formats for one of a valuation's tables. Most of a model's ``own`` choose for themselves."""
    columns = list(map(str, table.columns))
    if name.endswith(("_pattern", "_link_ratios", "mack_tests", "expected_loss_ratios")):
        shares = ("developed", "loss_ratio", "credibility")
        return {x: "z.1%" if x.endswith(shares) else "z.3f" for x in columns}
    if name.startswith("inflation"):
        return dict.fromkeys(columns, "+z.1%")
    return {} if own else result_formats(table, money)


def column_format(values: "pd.Series", formats: Mapping[str, str]) -> str:
    """A column's format: the one given for its name, or else one that suits its numbers."""
    if str(values.name) in formats:
        return formats[str(values.name)]
    return amount_format(float(values.abs().max())) if values.dtype.kind == "f" else ","


def cell_texts(values: "pd.Series", number_format: str, missing: str = "-") -> list[str]:
    """A column as text."""

    def text(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "NO"
        return format(value, number_format) if isinstance(value, int | float) else str(value)

    pairs = zip(values.tolist(), values.isna(), strict=True)
    return [missing if blank else text(value) for value, blank in pairs]


def notebook_html(heading: str, table: "pd.DataFrame | None", notes: Iterable[str] = ()) -> str:
    """A heading, a table and notes for Jupyter. Labels are neither markup nor mathematics."""
    body = ""
    if table is not None:
        number = amount_format(float(table.select_dtypes("number").abs().max(axis=None)) / 10)
        body = table.to_html(
            float_format=lambda x: format(x, number), na_rep="", max_rows=40, max_cols=30
        )
    items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><b>{html.escape(heading)}</b></p>{body}<ul>{items}</ul></div>"
    )
