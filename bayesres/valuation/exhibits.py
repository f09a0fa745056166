"""A fit beside the usual methods: development factors, and ultimates by each method."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.inference.fitting import Fit
from bayesres.losses.judgement import Plan
from bayesres.losses.link_ratios import LinkRatios, Source, ratio
from bayesres.losses.triangle import Triangle
from bayesres.models.registry import create
from bayesres.models.triangles.factors import FactorModel, to_ultimate
from bayesres.predictive.reserves import Reserves

_MEMBER_PATHS = 4_000


def development_tables(fitted: Fit, reserves: Reserves) -> dict[str, pd.DataFrame]:
    """For paid and any incurred: link ratios, and the model's pattern beside their averages."""
    triangle = fitted.losses
    if not isinstance(triangle, Triangle) or triangle.shape[1] < 2:
        return {}
    tables, whole = {}, reserves.whole_periods()
    on_incurred = isinstance(fitted.model, FactorModel) and fitted.model.source == "incurred"
    projected: Source = "incurred" if on_incurred else "paid"
    for source in _sources(triangle):
        links, name = LinkRatios(triangle, source), _label(triangle, source)
        table = links.averages().reindex(links.steps.append(pd.Index(["tail"], name="step")))
        patterns = {"implied": _implied_factors(links, whole)}
        pattern = triangle.judgement.pattern
        if pattern and source == projected:
            shares = np.array([*pattern.developed[: triangle.shape[1]], 1.0])
            patterns["prior"] = shares[1:] / shares[:-1]
        patterns = {key: x for key, x in patterns.items() if np.isfinite(x).any()}
        for key, factors in patterns.items():
            table[f"{key}_factor"] = factors
        patterns["volume_all"] = np.nan_to_num(table["volume_all"].to_numpy(), nan=1.0)
        for key, factors in patterns.items():
            table[f"{key}_developed"] = ratio(np.ones(1), to_ultimate(factors)[:-1], np.nan)
        tables[f"{name}_pattern"] = reserves.marked(table)
        tables[f"{name}_link_ratios"] = links.table()
    return tables | {"mack_tests": LinkRatios(triangle, projected).mack_tests()}


def methods_table(fitted: Fit, simulated: Reserves) -> pd.DataFrame | None:
    """Ultimates by origin from the fit, its members and the usual methods, before assumptions."""
    if not isinstance(fitted.losses, Triangle):
        return None
    own = simulated.ultimates()
    columns = {"this_model": own["ultimate"]}
    if own["tail"].fillna(0).any():
        columns["this_model_without_tail"] = own["ultimate"] - own["tail"]
    for label, reserves in (*_members(fitted), *_usual_methods(fitted.losses)):
        columns[label] = reserves.ultimates()["ultimate"]
    return simulated.marked(pd.DataFrame(columns))


def benchmark(triangle: Triangle, name: str, paths: int = 2, **options: Any) -> Reserves:
    """A factor model's reserves under the exclusions and large losses, with exact means.

    Bornhuetter-Ferguson takes the plan as certain. No method takes the prior pattern.
    """
    plan = Plan()
    if name == "bornhuetter-ferguson":
        plan = replace(triangle.judgement.plan, sds=(0.0,) * triangle.shape[0])
    triangle = replace(triangle, judgement=replace(triangle.judgement, plan=plan, pattern=None))
    model, rng = create(name, **options), np.random.default_rng(0)
    draws: dict[str, Floats] = {}
    for block in model.blocks(triangle):
        assert block.exact is not None
        draws |= block.declaration.completed(block.exact(paths, rng))
    return model.forecast(triangle, draws, rng).earned()


def _sources(triangle: Triangle) -> tuple[Source, ...]:
    return ("paid",) if triangle.incurred_values is None else ("paid", "incurred")


def _label(triangle: Triangle, source: Source) -> str:
    return triangle.measure if source == "paid" else source


def _usual_methods(triangle: Triangle) -> Iterator[tuple[str, Reserves]]:
    for name in ("chain-ladder", "bornhuetter-ferguson" if triangle.plan else "cape-cod"):
        for source in _sources(triangle):
            with suppress(InputError):
                label = f"{_label(triangle, source)}_{name.replace('-', '_')}"
                yield label, benchmark(triangle, name, source=source)


def _members(fitted: Fit) -> Iterator[tuple[str, Reserves]]:
    members = fitted.model.parts()
    for label, member in members.items() if len(members) > 1 else ():
        prefix = f"{label}::"
        names = {x: x.removeprefix(prefix) for x in fitted.draws if x.startswith(prefix)}
        own = replace(
            fitted, model=member, posterior=fitted.posterior[list(names)].rename_vars(names)
        )
        yield f"member_{label}", own.reserves(_MEMBER_PATHS)


def _implied_factors(links: LinkRatios, reserves: Reserves) -> Floats:
    """Each step's and the tail's growth of the forecast, over the origins that have it ahead."""
    triangle = links.triangle
    rows, latest = np.arange(triangle.shape[0]), triangle.latest_age
    periods = np.maximum(triangle.calendar - triangle.valuation_index - 1, 0)
    centre = np.mean if reserves.tail_index > 1 else np.median
    to_date = LinkRatios(triangle).amounts[rows, latest]
    paid = to_date[:, None] + centre(reserves.cells.cumsum(axis=2), axis=0)
    ahead = paid
    if links.source == "incurred":
        if reserves.incurred is None:
            return np.full(triangle.shape[1], np.nan)
        ahead = (
            centre(reserves.incurred.values, axis=0) - triangle.large_losses[1].sum(axis=1)[:, None]
        )
    square = np.where(triangle.future, np.take_along_axis(ahead, periods, axis=1), links.amounts)
    square = np.column_stack([square, paid[:, -1]])
    # A running origin's tail is a share of its earned ultimate only.
    tailed = (triangle.calendar[:, -1] >= triangle.valuation_index) & (triangle.earned == 1)
    used = np.column_stack([triangle.future[:, 1:], tailed])
    used &= np.isfinite(square[:, :-1] + square[:, 1:])
    before, after = (np.where(used, x, 0).sum(axis=0) for x in (square[:, :-1], square[:, 1:]))
    return ratio(after, before, np.nan)
