"""What the report on a movement says."""

import math
from functools import partial
from typing import Any

import pandas as pd

from bayesres.formats import amount_text, money_format
from bayesres.report import movement_plots as plots
from bayesres.report.company_tables import stated_basis
from bayesres.report.document import Document, Picture, Section, Table, facts, versions
from bayesres.valuation.line_movement import PARTS, TERMS
from bayesres.valuation.movement import Movement
from bayesres.valuation.results import Results

_CLAIMS = "Undiscounted, gross of reinsurance, claims only"
#: Each step of the reconciliation in words, and what it is.
_STEPS = {
    "opening": ("Opening", "The old valuation's mean reserve."),
    "actual_paid": ("Claims paid", "Paid since on the old valuation's origins."),
    "unwind": ("Unwind of discount", "The expected payments are nearer, on the old curve."),
    "expenses_released": ("Expenses released", "The provision for handling the claims paid."),
    "development": (
        "Development",
        "Payments above expected, and the re-estimate of the old origins from the new data on the "
        "old basis. Positive is adverse.",
    ),
    "restated_history": (
        "Restated history",
        "What the corrected past amounts would have added to the opening reserve.",
    ),
    "change_of_scope": (
        "Change of scope",
        "Ages or origins that one valuation's triangle has and the other's lacks.",
    ),
    "assumptions": ("Assumptions", "No change of assumptions moved the reserve."),
    "model_and_judgement": (
        "Model and judgement",
        "Changes to the model, judgement, tail, cap and expenses.",
    ),
    "inflation": ("Inflation", "Changes to past and future inflation."),
    "discount_curve": ("Discount curve", "Changes to the rates and the timing."),
    "new_origins": ("New origins", "The closing reserve for exposure earned since."),
    "closing": ("Closing", "The new valuation's mean reserve."),
}
_STEPS |= {"interest": _STEPS["unwind"], "experience": ("Experience", _STEPS["development"][1])}
_AGAINST_EXPECTED = [
    "expected_paid",
    "actual_paid",
    "paid_percentile",
    "expected_incurred",
    "actual_incurred",
    "incurred_percentile",
]
_PERCENTILES = (
    "A percentile is the share of the old valuation's forecasts that were below the actual amount; "
    "one outcome in ten should be under 5% or over 95%."
)


def movement_tables(movement: Movement) -> dict[str, Table]:
    """The movement's main tables by name, each with its basis and meaning."""
    steps, stated, money = movement.steps(), _basis(movement), _money(movement)
    named = pd.Index([_STEPS[name][0] for name in steps.index], name="step")
    meanings = [_STEPS[name][1] for name in steps.index]
    frame = pd.DataFrame({"amount": steps.to_numpy(), "meaning": meanings}, named)
    margins = movement.margins
    margins = margins.loc[:, (margins != 0).any() | margins.columns.isin(TERMS)]
    return {
        "steps": Table(
            "Reconciliation",
            frame,
            {"amount": money},
            stated,
            "The steps add up to the closing reserve. A change of basis is measured after those "
            "above it, so its size depends on this order.",
        ),
        **_detail(movement, movement.table, "line" if movement.is_company else "origin"),
        "margins": Table(
            "Movement of the margins",
            margins,
            dict.fromkeys(margins.columns, money),
            f"{stated.partition(',')[0]}, gross or net as each margin's basis says",
            "Each margin on the new data and the old basis, and then after each change of basis. "
            "Other is a change of rule, reinsurance or dependence.",
        ),
    }


def movement_figures(movement: Movement) -> dict[str, str]:
    """The few figures that answer the question."""
    total, text = movement.total, partial(amount_text, number_format=_money(movement))
    place = total["development_percentile"]
    where = "" if math.isnan(place) else f" (percentile {place:.0%})"
    development = {"Development, positive if adverse": text(total["development"]) + where}
    if _is_split(movement.table):
        development = {
            "Development, positive if adverse": text(total["development"]),
            "Of which experience": text(total["experience"]) + where,
        }
    return {
        f"Opening, {movement.dates[0]}": text(total["opening"]),
        f"Closing, {movement.dates[1]}": text(total["closing"]),
        "Paid (expected)": f"{text(total['actual_paid'])} ({text(total['expected_paid'])})",
        **development,
        "Changes of assumptions": text(total["assumptions"]),
        "New origins": text(total["new_origins"]),
    }


def movement_report(movement: Movement) -> Document:
    """The report on a movement."""
    tables, stated, money = movement_tables(movement), _basis(movement), _money(movement)
    steps = tables["steps"].frame["amount"]
    bridge = Picture(
        "Red steps raise the reserve, and green steps lower it.",
        [partial(plots.waterfall, steps, money)],
        stated,
    )
    verdict = (
        "Both valuations, and any refit, passed their checks."
        if movement.converged
        else "NOT CONVERGED: do not rely on these figures."
    )
    return Document(
        title=f"Movement of the reserves of {movement.title}",
        subtitle=f"From {' to '.join(movement.dates)}, {movement.months} months. Amounts are in "
        f"{movement.currency or 'the units of the files'}.",
        figures=movement_figures(movement),
        trust=f"{verdict} {'Also note:' if movement.warnings else 'There are no warnings.'}",
        sound=movement.converged,
        warnings=movement.warnings,
        alerts=[finding.summary for finding in movement.findings],
        statements=[f"{stated}.", *movement.notes],
        sections=[
            Section("Why the reserve moved", [bridge, tables["steps"], tables["terms"]]),
            Section("Actual against expected", [*_pictures(movement), tables["expected"]]),
            Section("Margins", [tables["margins"]]),
            Section("The basis and the data", _changes(movement)),
            Section("The lines", _lines(movement)),
            Section("Appendix", [facts("Run", {"versions": versions()})]),
        ],
    )


def _detail(movement: Movement, table: pd.DataFrame, by: str, line: str = "") -> dict[str, Table]:
    """The reconciliation, and actual against expected, from a table of every figure."""
    money, suffix = _money(movement), f", {line}" if line else f" by {by}"
    formats = {str(x): ".1%" if str(x).endswith("percentile") else money for x in table.columns}
    terms = table[[*TERMS, *["experience"] * _is_split(table), "development_percentile"]]
    names = {"development_percentile": "experience_percentile"}
    terms = terms.dropna(axis=1, how="all").rename(columns=names if _is_split(table) else {})
    formats |= {new: formats[old] for old, new in names.items()}
    moved = table[[x for x in _AGAINST_EXPECTED if "percentile" not in x]].fillna(0).any(axis=1)
    expected = table.loc[moved | (table.index == "total"), _AGAINST_EXPECTED]
    return {
        "terms": Table(
            f"Movement{suffix}",
            terms,
            formats,
            _basis(movement),
            "Opening - actual paid + unwind + development + assumptions + new origins = closing. "
            "Unwind is net of any expenses released. The percentile places development, less any "
            "restated history and change of scope, in the old valuation's distribution of it.",
        ),
        "expected": Table(
            f"Actual v expected{suffix}",
            expected.dropna(axis=1, how="all"),
            formats,
            _CLAIMS,
            f"Payments, and the change in incurred, on the old origins. {_PERCENTILES}",
        ),
    }


def _is_split(table: pd.DataFrame) -> bool:
    """Whether development holds anything but experience."""
    return bool(table[list(PARTS["development"][1:])].to_numpy().any())


def _pictures(movement: Movement) -> list[Picture]:
    titles = {"paid": "Paid", "incurred": "Change in incurred", "development": "Experience"}
    totals = [
        partial(plots.against_forecast, forecast, titles[name])
        for name, forecast in movement.forecasts.items()
        if not math.isnan(forecast.percentile)
    ]
    origins = [
        partial(plots.actual_and_expected, line.table.iloc[: len(line.history.rows)], name)
        for name, line in movement.lines.items()
    ]
    discounting = _basis(movement).partition(",")[0].lower()
    stated = f"Gross of reinsurance; paid and incurred undiscounted, experience {discounting}"
    found = [
        Picture(
            "Actual totals in the old forecasts, over the origins and ages that those covered.",
            totals,
            stated,
        ),
        Picture("Payments by origin.", origins if movement.months else [], _CLAIMS),
    ]
    return [picture for picture in found if picture.plots]


def _changes(movement: Movement) -> list[Any]:
    rows = {}
    for name, line in movement.lines.items():
        old, new = _described(line.old, line.new), _described(line.new, line.old)
        rows[name or movement.title] = {
            "old only": " ".join(x for x in old if x not in new),
            "new only": " ".join(x for x in new if x not in old),
            "unchanged": " ".join(x for x in new if x in old),
        }
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("line")
    parts = [Table("Basis of each valuation", frame, note="The models, assumptions and judgement.")]
    if len(restated := movement.restatements):
        formats = dict.fromkeys(restated.columns, _money(movement))
        note = "Past cumulative amounts and exposures that differ between the two sets of data."
        parts.append(Table("Restated history", restated, formats, _CLAIMS, note))
    return parts if len(restated) else [*parts, "No past amount was restated."]


def _described(line: Results, other: Results) -> list[str]:
    """A valuation's basis, with the model's options where the other's are different."""
    model, others = line.fit.model, other.fit.model.to_mapping()
    options = model.to_mapping() if model.name == other.fit.model.name else {}
    changed = [k for k, x in options.items() if k != "reasons" and x != others[k]]
    sentences = [f"Option {name} = {options[name]}." for name in changed]
    return [f"Model {model.name}.", *sentences, *stated_basis(line)]


def _lines(movement: Movement) -> list[Table]:
    named = {name: line for name, line in movement.lines.items() if name}
    details = [_detail(movement, line.table, "origin", name) for name, line in named.items()]
    return [table for detail in details for table in detail.values()]


def _basis(movement: Movement) -> str:
    both = [x.reserves for line in movement.lines.values() for x in (line.old, line.new)]
    old, new = ("discounted" if x.discount else "undiscounted" for x in both[:2])
    words = old if old == new else f"{old} at opening and {new} at closing"
    expenses = ", with claims-handling expenses" * any(x.expenses for x in both)
    return f"{words.capitalize()}, gross of reinsurance{expenses}"


def _money(movement: Movement) -> str:
    reserves = (x.reserves for line in movement.lines.values() for x in (line.old, line.new))
    return money_format(max(reserves, key=lambda x: abs(x.mean())))
