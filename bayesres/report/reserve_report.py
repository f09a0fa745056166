"""What the report on one fit says."""

import inspect
import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesres.errors import InputError
from bayesres.evaluation.checks import Checks, check
from bayesres.formats import amount_text, money_format, result_formats, table_title
from bayesres.inference.fitting import Fit, fit
from bayesres.losses.triangle import Triangle
from bayesres.predictive.reserves import Reserves
from bayesres.report import plots
from bayesres.report.document import Document, Picture, Section, Table, facts, versions
from bayesres.valuation.results import Results

_FANS = 6


def reserve_report(results: Results, inputs: Mapping[str, str]) -> Document:
    """The report on a fit's results. ``inputs`` are checksums by name."""
    fitted, reserves = results.fit, results.reserves
    money, benchmark = money_format(reserves), _chain_ladder(results)
    tables, own = results.tables(), results.own_tables
    shared = [
        Table(table_title(name), frame, result_formats(frame, money))
        for name, frame in tables.items()
        if name not in own
    ]
    distribution = partial(
        plots.reserve_distribution,
        reserves,
        margin=next(filter(None, reversed(list(results.margins.values()))), None),
        benchmark=benchmark.mean() if benchmark else None,
    )
    opening = Picture("Parameter and process uncertainty together.", [distribution])
    return Document(
        title=f"Reserve for {fitted.losses.source}",
        subtitle=f"Model {fitted.model.name}, valued at {fitted.losses.valuation}. Amounts are in "
        "the units of the file.",
        figures=_figures(results, benchmark, money),
        trust=_trust(results, benchmark),
        sound=fitted.converged,
        warnings=results.warnings,
        sections=[
            Section("The reserve", [opening, shared[0], *_run_off(results.undiscounted)]),
            Section("Margins and risk", shared[1:]),
            Section("How well the model fits", _fit_checks(fitted)),
            Section("The model's own results", _own_results(own)),
            Section("Assumptions and priors", _assumptions(results)),
            Section("To reproduce this run", [reproduction(fitted, inputs)]),
        ],
    )


def reproduction(fitted: Fit, inputs: Mapping[str, str]) -> Table:
    """The checksums, seed, sampler settings and versions of a run."""
    settings = {name: x for name, x in fitted.sampling.to_mapping().items() if x is not None}
    run = {"seed": fitted.seed, **settings, "method": fitted.diagnostics.method}
    return facts("Run", {**inputs, **run, "versions": versions()})


def _chain_ladder(results: Results) -> Reserves | None:
    """The benchmark under the same assumptions, where the data allow one."""
    if results.fit.model.name != "chain-ladder":
        with suppress(InputError):
            benchmark = fit(results.fit.losses, "chain-ladder", seed=results.fit.seed)
            return results.assumptions.apply(benchmark.reserves(4_000), results.fit.seed)
    return None


def _figures(results: Results, benchmark: Reserves | None, money: str) -> dict[str, str]:
    reserves, text = results.reserves, partial(amount_text, number_format=money)
    basis = "Discounted best estimate" if reserves.discount else "Best estimate"
    figures = {
        f"{basis} (mean)": text(reserves.mean()),
        "95% range": f"{text(reserves.quantile(0.025))} to {text(reserves.quantile(0.975))}",
        "Standard deviation": text(reserves.sd()),
        "99.5% quantile": text(reserves.quantile(0.995)),
    }
    for label, margin in results.margins.items():
        figures[f"Risk margin, {label}"] = text(margin.amount if margin else math.nan)
    if results.one_year:
        figures["One-year standard deviation"] = text(results.one_year.sd())
    if results.cession:
        figures["Mean net of reinsurance"] = text(results.cession.net.mean())
    if benchmark:
        figures["Chain ladder (standard error)"] = (
            f"{text(benchmark.mean())} ({text(benchmark.sd())})"
        )
    return figures


def _trust(results: Results, benchmark: Reserves | None) -> str:
    sentences = [results.fit.diagnostics.verdict()]
    if results.fit.converged:
        sentences.append("That vouches for the computation, not for the model's assumptions.")
    if benchmark:
        below = float((results.reserves.total.values < benchmark.mean()).mean())
        inside = 0.05 <= below <= 0.95
        sentences.append(
            f"The chain ladder lies at this model's {below:.0%} point"
            + (", so the two agree." if inside else ": find out why before relying on either.")
        )
    return " ".join([*sentences, "Also note:" if results.warnings else "There are no warnings."])


def _run_off(reserves: Reserves) -> list[Picture]:
    unsettled = np.flatnonzero(np.abs(reserves.cells).max(axis=(0, 2)) > 0)
    if not len(unsettled):
        return []
    spread = np.linspace(0, len(unsettled) - 1, min(_FANS, len(unsettled))).round().astype(int)
    origins = [reserves.losses.origins[row] for row in unsettled[spread]]
    return [
        Picture("Undiscounted payments by future period.", [partial(plots.cash_flows, reserves)]),
        Picture(
            "Cumulative paid so far and ahead, for origins from the oldest open one to the latest.",
            [partial(plots.development_fan, reserves, origin) for origin in origins],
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
        return [repr(checks), Picture(caption, panels)]
    trends = [partial(plots.residuals, checks, by) for by in ("origin", "development", "calendar")]
    return [
        repr(checks),
        Picture(
            "Red cells paid more than expected.", [partial(plots.actual_over_expected, checks)]
        ),
        Picture("A trend in a red line is something that the model misses.", trends),
        Picture("Points near the line mean that the model's spread and shape are right.", shape),
    ]


def _own_results(tables: Mapping[str, pd.DataFrame]) -> list[Any]:
    """A model's tables. Those whose names say what they hold are drawn."""
    parts: list[Any] = []
    for name, frame in tables.items():
        numbers, title = frame.select_dtypes("number"), table_title(name)
        if name.endswith("correlation") and list(numbers.index) == list(numbers.columns):
            parts.append(
                Picture(f"{title}: posterior means.", [partial(plots.correlation, numbers)])
            )
        elif name.endswith("survival"):
            parts.append(Picture(f"{title}.", [partial(plots.survival_curves, numbers)]))
        elif name.endswith("densities"):
            parts.append(Picture(f"{title}.", [partial(plots.mixture_components, numbers)]))
        parts.append(Table(title, frame))
    return parts


def _assumptions(results: Results) -> list[Any]:
    model, losses = results.fit.model, results.fit.losses
    models = {"": model} | {f" of {label}": part for label, part in model.parts().items()}
    stated = results.assumptions.describe() or ["No discounting, inflation, tail or reinsurance."]
    parts: list[Any] = [(inspect.getdoc(type(model)) or "").partition("\n")[0], tuple(stated)]
    for suffix, each in models.items():
        hidden = ("priors", "members", "reasons")
        options = {k: x for k, x in each.to_mapping().items() if x is not None and k not in hidden}
        parts.append(facts(f"Options{suffix}", options))
        if each.prior:
            parts.append(facts(f"Priors{suffix}", each.prior))
    parts += ["How the file was read:", tuple(losses.notes)]
    if isinstance(losses, Triangle):
        frames = {"Cumulative paid": losses.cumulative, "Cumulative incurred": losses.incurred}
        formats = dict.fromkeys(map(str, losses.ages), money_format(results.reserves))
        parts += [Table(name, x, formats) for name, x in frames.items() if x is not None]
    return parts
