"""What the report on one fit says."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesres.errors import InputError
from bayesres.evaluation.checks import Checks, check
from bayesres.formats import (
    UNDISCOUNTED,
    amount_text,
    basis,
    money_format,
    table_formats,
    table_title,
)
from bayesres.inference.fitting import Fit
from bayesres.losses.triangle import Triangle
from bayesres.predictive.reserves import Reserves
from bayesres.report import plots
from bayesres.report.document import Document, Picture, Section, Table, facts, versions
from bayesres.report.inputs import inputs
from bayesres.report.meanings import meaning
from bayesres.studies.running import StudyResults
from bayesres.valuation.exhibits import benchmark
from bayesres.valuation.results import Results

_FANS = 6
_NOMINAL = "Undiscounted, gross of reinsurance"
#: The chain ladder agrees with a model when it is within this share of the model's mean.
_CLOSE = 0.1
_BENCHMARK_PATHS = 4_000


def reserve_report(results: Results, checksums: Mapping[str, str]) -> Document:
    """The report on a fit's results, with the checksums of its inputs by name."""
    fitted, reserves, undiscounted = results.fit, results.reserves, results.undiscounted
    tables = {name: _table(name, frame, results) for name, frame in results.tables().items()}

    def take(*endings: str) -> list[Table]:
        return [tables.pop(name) for name in list(tables) if name.endswith(endings)]

    inflation = take("inflation above the past average")
    own = _own_results(
        {
            x: tables.pop(x)
            for x in results.model_tables
            if x in tables and x not in results.exhibits
        }
    )
    ladder, comparison = _chain_ladder(results)
    distribution = partial(
        plots.reserve_distribution,
        reserves,
        margin=next(filter(None, reversed(list(results.margins.gross.values()))), None),
        benchmark=ladder.mean() if ladder else None,
    )
    caption = "Parameter and process uncertainty together."
    if ladder and results.simulated.to_ultimate and not results.assumptions.tail:
        caption += " The distribution includes a tail, and the chain ladder does not."
    ultimates = Picture(
        "Each origin's ultimate, with its 50% and 90% intervals.",
        [partial(plots.loss_ratios, undiscounted)],
        _NOMINAL,
    )
    study = results.study if isinstance(results, StudyResults) else None
    unit = results.assumptions.currency or "the units of the file"
    return Document(
        title=study.title if study else f"Reserve for {fitted.losses.source}",
        subtitle=f"{fitted.losses.source}, valued at {fitted.losses.valuation} with the model "
        f"{fitted.model.name}. Amounts are in {unit}.",
        figures=_figures(results, ladder),
        statements=[f"{basis(reserves)}.", *results.statements],
        trust=_trust(results, comparison),
        sound=fitted.converged,
        alerts=[finding.summary for finding in results.findings if finding.serious],
        warnings=results.warnings,
        sections=[
            Section("Ultimates", [*take("ultimates"), ultimates]),
            Section("Judgement", take("judgements", "plan", "booked", "recentred")),
            Section(
                "The range of outcomes",
                [
                    Picture(caption, [distribution], basis(reserves)),
                    tables.pop("by_origin"),
                    *take("by_status"),
                    *_run_off(undiscounted, reserves),
                    *take("by_period"),
                    *inflation,
                ],
            ),
            Section("Beside the usual methods", take("methods", "pattern", "link_ratios", "tests")),
            Section("Margins and risk", [*results.margins.notes, *tables.values()]),
            Section("How well the model fits", _fit_checks(fitted)),
            Section("The study", _study(results) if isinstance(results, StudyResults) else []),
            Section("Assumptions and data", inputs(results)),
            Section(
                "Appendix: minor findings",
                [x.message for x in results.findings if x.severity == "note"],
            ),
            Section("Appendix: the model's own results", own),
            Section(
                "Appendix: the computation",
                [_computation(results), reproduction(fitted, checksums)],
            ),
        ],
    )


def reproduction(fitted: Fit, inputs: Mapping[str, str]) -> Table:
    """The checksums, seed, sampler settings and versions of a run."""
    settings = {name: x for name, x in fitted.sampling.to_mapping().items() if x is not None}
    run = {"seed": fitted.seed, **settings, "method": fitted.diagnostics.method}
    return facts("Run", {**inputs, **run, "versions": versions()})


def _table(name: str, frame: pd.DataFrame, results: Results) -> Table:
    own = name in results.model_tables
    formats = table_formats(name, frame, money_format(results.reserves), own)
    stated = basis(results.reserves)
    if own:
        stated = f"{_NOMINAL}, before the assumptions"
    elif name in UNDISCOUNTED or name.endswith(("pattern", "link_ratios", "tests")):
        stated = _NOMINAL
    elif name == "undiscounted_risk_split":
        stated = basis(results.undiscounted)
    elif name == "judgements" and results.reserves.discount:
        stated = f"{_NOMINAL}, until the last row"
    elif results.cession and name in ("reinsurance", "risk_margins"):
        stated = stated.replace("gross", "gross, ceded and net")
    elif (
        name.endswith("_workings")
        and results.margins.basis(name.removesuffix("_workings")) == "net"
    ):
        stated = stated.replace("gross", "net")
    if results.cession and name in ("recentred", "margin_allocation"):
        stated += "; cost-of-capital margins net"
    return Table(table_title(name), frame, formats, stated, meaning(name, frame))


def _chain_ladder(results: Results) -> tuple[Reserves | None, str]:
    """The benchmark under the same assumptions, where the data allow one, and how it compares."""
    fitted, assumptions = results.fit, results.assumptions.after_fit()
    if fitted.model.name == "chain-ladder":
        return None, ""
    try:
        triangle = (
            fitted.losses if isinstance(fitted.losses, Triangle) else fitted.losses.to_triangle()
        )
        ladder = assumptions.apply(
            benchmark(triangle, "chain-ladder", _BENCHMARK_PATHS), fitted.seed
        )
    except InputError:
        return None, ""
    reserves, like = results.reserves, ""
    draws = reserves.total.values
    if results.simulated.to_ultimate and assumptions.tail is None and reserves.tail is not None:
        draws, like = draws - reserves.tail.sum(axis=1), " without its tail"
    name, centre = (
        ("mean", draws.mean()) if reserves.tail_index > 1 else ("median", np.median(draws))
    )
    gap, below = ladder.mean() - centre, float((draws < ladder.mean()).mean())
    text = partial(amount_text, number_format=money_format(reserves))
    size = f"{abs(gap / centre):.0%}" if centre else text(abs(gap))
    if not 0.05 <= below <= 0.95 and abs(gap) > 0.01 * abs(centre):
        verdict = "that is outside the model's 90% range, so find out why before relying on either"
    elif abs(gap) > _CLOSE * abs(centre):
        verdict = "the gap is within the model's range, but large enough to need an explanation"
    else:
        verdict = "the two agree"
    return ladder, (
        f"The {triangle.measure} chain ladder is {size} {'above' if gap > 0 else 'below'} this "
        f"model's {name}{like} ({text(centre)}): {verdict}."
    )


def _figures(results: Results, ladder: Reserves | None) -> dict[str, str]:
    reserves, margins = results.reserves, results.margins
    text = partial(amount_text, number_format=money_format(reserves))
    name = "best estimate" if reserves.discount and results.name == "reserve" else results.name
    figures = {
        f"{'Discounted' if reserves.discount else 'Undiscounted'} {name} (mean)": text(
            reserves.mean()
        ),
        "95% range": f"{text(reserves.quantile(0.025))} to {text(reserves.quantile(0.975))}",
        "Standard deviation": text(reserves.sd()),
        "99.5% quantile": text(reserves.quantile(0.995)),
    }
    for label, margin in margins.items():
        if margins.net and label.startswith("ifrs17"):
            amounts = " / ".join(map(text, margins.by_basis().loc[label]))
            figures[f"Risk adjustment, {label} (gross / ceded / net)"] = amounts
        else:
            figures[margins.title(label)] = text(margin.amount if margin else math.nan)
    if results.one_year:
        figures["One-year standard deviation"] = text(results.one_year.sd())
    if results.cession:
        figures["Mean net of reinsurance"] = text(results.cession.net.mean())
    total = results.ultimates.iloc[-1]
    if math.isfinite(total["ibnr"]) and results.name == "reserve":
        figures["Undiscounted IBNR"] = text(total["ibnr"])
    if "booked" in results.exhibits:
        booked = results.exhibits["booked"].iloc[-1]
        figures["Booked, undiscounted (percentile)"] = (
            f"{text(booked['booked'])} ({booked['percentile']:.0%})"
        )
    if ladder:
        untailed = ", no tail" * (results.simulated.to_ultimate and not results.assumptions.tail)
        figures[f"Chain ladder{untailed} (standard error)"] = (
            f"{text(ladder.mean())} ({text(ladder.sd())})"
        )
    return figures


def _trust(results: Results, comparison: str) -> str:
    verdict = "The computation passed its checks, which do not test the model's assumptions."
    if not results.fit.converged:
        verdict = results.fit.diagnostics.verdict()
    closing = "Also note:" if results.warnings else "There are no warnings."
    return " ".join(filter(None, [verdict, comparison, closing]))


def _computation(results: Results) -> str:
    diagnostics, paths = results.fit.diagnostics, results.reserves.total.size
    how = diagnostics.verdict()
    if diagnostics.converged and diagnostics.method == "exact":
        how = "The parameters were drawn directly, so no sampler had to converge."
    return f"The figures rest on {paths:,} simulations of the future payments. {how}"


def _run_off(reserves: Reserves, reported: Reserves) -> list[Picture]:
    unsettled = np.flatnonzero(np.abs(reserves.cells).max(axis=(0, 2)) > 0)
    if not len(unsettled):
        return []
    spread = np.linspace(0, len(unsettled) - 1, min(_FANS, len(unsettled))).round().astype(int)
    origins = [reserves.losses.origins[row] for row in unsettled[spread]]
    return [
        Picture(
            "Payments by future period.", [partial(plots.cash_flows, reported)], basis(reported)
        ),
        Picture(
            "Cumulative paid so far and ahead, for origins from the oldest open one to the latest.",
            [partial(plots.development_fan, reserves, origin) for origin in origins],
            _NOMINAL,
        ),
    ]


def _fit_checks(fitted: Fit) -> list[Any]:
    checks: Checks | None = None
    # A refit without the last diagonal is done unasked only where it is quick.
    for holdout in (False,) if "nuts" in fitted.diagnostics.method else (False, True):
        with suppress(InputError):
            checks = checks or check(fitted, holdout=holdout)
    if checks is None:
        return []
    shape = [partial(plots.qq, checks), partial(plots.percentiles, checks)]
    if checks.held_out:
        panels = [partial(plots.residuals, checks, "origin"), *shape]
        caption = "The latest diagonal against a forecast from a fit that did not see it."
        return [_in_words(checks), Picture(caption, panels, _NOMINAL)]
    trends = [partial(plots.residuals, checks, by) for by in ("origin", "development", "calendar")]
    return [
        _in_words(checks),
        Picture(
            "Red cells paid more than expected.",
            [partial(plots.actual_over_expected, checks)],
            _NOMINAL,
        ),
        Picture("A trend in a red line is something that the model misses.", trends, _NOMINAL),
        Picture(
            "Points near the line mean that the model's spread and shape are right.",
            shape,
            _NOMINAL,
        ),
    ]


def _in_words(checks: Checks) -> str:
    cells, miss = checks.cells, checks.r_percent
    inside = int(cells["percentile"].between(0.05, 0.95).sum())
    how = (
        "Refitted without the latest diagonal, the model forecast"
        if checks.held_out
        else "On the latest diagonal the model expects"
    )
    first = ""
    if math.isfinite(miss):
        first = f"{how} {abs(miss):.1f}% {'more' if miss > 0 else 'less'} than was paid. "
    return (
        f"{'' if checks.converged else 'NOT CONVERGED. '}{first}{inside} of the {len(cells)} "
        f"{'held-out' if checks.held_out else 'fitted'} payments lie in their 90% interval, "
        f"where {0.9 * len(cells):.1f} are expected."
    )


def _own_results(tables: Mapping[str, Table]) -> list[Any]:
    """A model's tables. Those whose names say what they hold are drawn."""
    parts: list[Any] = []
    for name, table in tables.items():
        numbers, title = table.frame.select_dtypes("number"), table.title
        if name.endswith("correlation") and list(numbers.index) == list(numbers.columns):
            parts.append(
                Picture(f"{title}: posterior means.", [partial(plots.correlation, numbers)])
            )
        elif name.endswith("survival"):
            parts.append(Picture(f"{title}.", [partial(plots.survival_curves, numbers)]))
        elif name.endswith("densities"):
            parts.append(Picture(f"{title}.", [partial(plots.mixture_components, numbers)]))
        parts.append(table)
    return parts


def _study(results: StudyResults) -> list[Any]:
    parts: list[Any] = [f"Reference: {results.study.reference}"] if results.study.reference else []
    if len(results.published):
        note = "Each figure as published, and as this run gives it."
        parts.append(Table("Published figures", results.published, note=note))
    parts += [Table(table_title(name), x) for name, x in results.study_tables().items()]
    return [*parts, tuple(results.study_warnings)] if results.study_warnings else parts
