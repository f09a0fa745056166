"""A company's key figures and tables, as the terminal and the report show them."""

import math
from functools import partial

from bayesres.formats import amount_text, basis, heading, money_format, result_formats
from bayesres.report.document import Table
from bayesres.report.meanings import meaning
from bayesres.valuation.joint_results import JointResults
from bayesres.valuation.results import Results

UNDISCOUNTED = "Undiscounted, gross of reinsurance"
#: Each table's title and meaning, by its name in the results.
_TABLES = {
    "provisions": (
        "Reserve by line",
        "The mean of the future payments, from the undiscounted claims to the amount to hold "
        "before any margin. Ceded is what reinsurers are expected to pay, with no allowance for "
        "their default.",
    ),
    "ultimates": (
        "Ultimates by line",
        "The ultimate is paid plus the reserve, and IBNR is the ultimate less incurred. The tail "
        "is the part of the reserve paid after the triangle's last age.",
    ),
    "by_line": (
        "Range by line",
        "The outcome stays under each quantile with that probability. The means add up. The "
        "company's sd and upper quantiles are below the sums of the lines', unless the lines move "
        "wholly together.",
    ),
    "risk_margins": (
        "Risk margins",
        "Amounts to hold above the mean. The confidence level is the probability that the "
        "two together are enough. A ceded amount is gross less net: the risk transferred.",
    ),
    "margin_allocation": (
        "Margin allocation",
        "Each margin shared out by how much each origin adds to the company's worst outcomes.",
    ),
    "correlations": (
        "Estimated correlations",
        "Observed is the correlation of the two lines' development by calendar year. So few years "
        "say little, so the estimate is shrunk to a prior learned from US insurers' lines. Lower "
        "and upper bound its 90% interval.",
    ),
    "dependence_sensitivity": (
        "Effect of the dependence",
        "The company's range under other dependence between its lines. The mean does not change.",
    ),
    "one_year": (
        "One-year view",
        "A year's loss is its payments plus the reserve re-estimated at its end, less the reserve "
        "at its start. The first year's 99.5% quantile is the capital for reserve risk.",
    ),
    "by_period": ("Future payments", "The company's payments in each future period."),
    "diversification": (
        "Diversification, {}",
        "Each line's margin on its own, its share of the company's, and the benefit between them.",
    ),
    "workings": ("Workings, {}", ""),
}


def company_tables(results: JointResults) -> dict[str, Table]:
    """The company's tables by name, each with its basis and meaning."""
    money, found = money_format(results.gross), {}
    for name, frame in results.tables().items():
        label, _, kind = ("", "", name) if name in _TABLES else name.rpartition("_")
        title, note = _TABLES[kind]
        stated = company_basis(results, results.margins.basis(label) if label else None)
        formats = result_formats(frame, money) | {"loss_ratio": ".1%"}
        if name == "ultimates":
            stated, frame = UNDISCOUNTED, frame.dropna(axis=1, how="all")
        elif name == "correlations":
            stated, formats = "", dict.fromkeys(frame.columns[1:], "z.2f")
        elif name == "provisions":
            stated = stated.partition(",")[0] + ", gross" + ", ceded and net" * bool(results.net)
        elif name in ("risk_margins", "margin_allocation") and results.net:
            stated = stated.partition(",")[0] + ", gross or net as each margin's basis says"
        elif kind == "workings":
            note = meaning(name, frame)
        elif name == "one_year":
            frame = frame.rename(columns={"best_estimate": "opening_reserve_valued_today"})
            formats = result_formats(frame, money)
        found[name] = Table(title.format(label), frame, formats, stated, note)
    return found


def company_figures(results: JointResults) -> dict[str, str]:
    """The few figures that answer the question."""
    portfolio, margins = results.portfolio, results.margins
    text = partial(amount_text, number_format=money_format(results.gross))
    name = "Discounted best estimate" if portfolio.discount else "Undiscounted reserve"
    which = (" (net)" if margins.all_net else " (gross)") if results.net else ""
    figures = {f"{name} (gross)": text(results.gross.mean())}
    if results.net:
        figures[f"{name} (net)"] = text(results.net.mean())
    figures[f"Standard deviation{which}"] = text(portfolio.sd())
    for level in (0.75, 0.995):
        figures[f"{100 * level:g}% quantile{which}"] = text(portfolio.quantile(level))
    for label, margin in margins.items():
        if results.net and margin and margin.name == "ifrs17":
            amounts = " / ".join(map(text, margins.by_basis().loc[label]))
            figures[f"Risk adjustment, {label} (gross / ceded / net)"] = amounts
        else:
            figures[margins.title(label)] = text(margin.amount if margin else math.nan)
    if results.one_year:
        figures[f"One-year standard deviation{which}"] = text(results.one_year.sd())
    return figures


def stated_basis(line: Results) -> list[str]:
    """A line's judgement and assumptions, and the reasons given for them, in sentences."""
    reasons = (f"Reason for {heading(name)}: {x}" for name, x in line.assumptions.reasons.items())
    return [*line.effects.sentences, *line.assumptions.describe(), *reasons]


def company_basis(results: JointResults, side: str | None = None) -> str:
    """The basis of the reported reserves, or of that side of the reinsurance."""
    net = results.net and (side == "net" if side else results.margins.all_net)
    words = basis(results.gross).replace("gross", "net" if net else "gross")
    expenses = any(line.expenses for line in results.gross.lines.values())
    return words + ", with claims-handling expenses" * expenses
