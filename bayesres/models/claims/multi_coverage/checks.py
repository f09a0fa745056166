"""Percentile and QQ checks (Turcotte and Shi, section 4.2), and tables of parameters."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from bayesres.arrays import Draws, Floats, Ints
from bayesres.losses.claims import Claims
from bayesres.models.claims.components.checks import Observations
from bayesres.models.claims.multi_coverage.assembly import CoverageAssembly
from bayesres.models.claims.multi_coverage.copula import Copula
from bayesres.models.claims.multi_coverage.runoff import CoverageRunOff
from bayesres.models.claims.runoff.driver import simulated
from bayesres.models.claims.runoff.ledger import INTERVAL, spread

_QQ_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


def _bounds(
    copula: Copula, variable: int, claims: Ints, draws: Draws, index: Ints
) -> tuple[Floats, Floats]:
    """Of the settlement time, or of a closed claim's ultimate given its settlement time.

    Closed claims settled early, so their ultimates alone would not follow the margin.
    """
    own = copula.of(sorted({0, variable}), claims[index])
    law, value = replace(own, dependent=False).law(draws)
    time, log_chance = law.scored(0, value)
    if not variable:
        middle, half = special.ndtr(time), np.exp(log_chance) / 2
        return middle - half, np.where(copula.margins[0].known[index], middle + half, 1.0)
    link = copula.correlation(draws)[:, 0, [variable]]
    below = special.ndtr((law.scored(1, value)[0] - link * time) / np.sqrt(1 - link**2))
    return below, below


def observations(parts: CoverageAssembly) -> list[Observations]:
    """All that is checked in sample."""
    found, closed = [parts.arrivals.observations], parts.margins[0].known
    for k, margin in enumerate(parts.margins):
        kept = np.flatnonzero(closed[margin.claim] | (k == 0))
        bounds = partial(_bounds, parts.copula, k, margin.claim[kept])
        found.append(Observations(margin.label, margin.rows.take(kept), bounds))
    steps = [x.observations for x in parts.regressions]
    return found + [replace(x, name=x.name.replace("_", " ")) for x in steps]


def qq(parts: list[Observations], draws: Draws) -> pd.DataFrame:
    """Quantiles of each part's normal scores, under those of the standard normal."""
    rows = {"standard normal": special.ndtri(_QQ_LEVELS)}
    rows |= {x.name: np.quantile(special.ndtri(x.percentiles(draws)), _QQ_LEVELS) for x in parts}
    levels = [f"{level:.0%}" for level in _QQ_LEVELS]
    return pd.DataFrame.from_dict(rows, "index", columns=levels).rename_axis("component")


def correlation_tables(parts: CoverageAssembly, draws: Draws) -> dict[str, pd.DataFrame]:
    """The copula's mean correlation matrix, and each pair's interval."""
    names, matrices = ["settlement", *parts.book.names], parts.copula.correlation(draws)
    one, other = np.triu_indices(len(names), 1)
    pairs = [f"{names[i]} and {names[j]}" for i, j in zip(one, other, strict=True)]
    return {
        "correlation": pd.DataFrame(matrices.mean(axis=0), pd.Index(names, name="variable"), names),
        "pairs": spread(matrices[:, one, other].T, pd.Index(pairs, name="pair"))[INTERVAL],
    }


def effect_table(parts: CoverageAssembly, draws: Draws) -> pd.DataFrame:
    """The effect of one unit of each covariate, and each margin's shapes."""
    rows: dict[tuple[str, str], Floats] = {}
    for margin in parts.margins:
        titles = (margin.label, f"{margin.label} {margin.family.roles[0]}")
        for title, predictor in zip(titles, margin.predictors, strict=False):
            rows |= {(title, str(k)): x.to_numpy() for k, x in predictor.effects(draws).items()}
        rows |= {(margin.label, role): x for role, x in margin.shapes(draws).items()}
    for name, payout in zip(parts.book.names, parts.payouts, strict=True):
        if "nil" in payout.steps:
            effects = payout.steps["nil"].effects(draws)
            rows |= {(f"{name} nil", str(term)): x.to_numpy() for term, x in effects.items()}
    index = pd.MultiIndex.from_tuples(rows, names=["regression", "term"])
    return spread(np.array(list(rows.values())), index)[INTERVAL]


def forecast_percentiles(
    run_off: CoverageRunOff, later: Claims, rng: np.random.Generator
) -> pd.DataFrame:
    """Where each open claim's later outcome fell in its forecast.

    Only claims that have since closed have an outcome, so each is placed among the simulations in
    which it closes by then too.
    """
    book = run_off.predictor.parts.book
    history, known = book.history, book.history.claims
    position = later.labels.get_indexer(known.labels)
    if later.valuation <= known.valuation or (position < 0).any():
        raise later.error(f"must hold the fitted claims at a later date than {known.valuation}")
    end, rows = history.tick(np.array(later.valuation)), []
    for claims, (drawn_claims, _) in simulated(
        run_off.develop_open, run_off.open_batches(), rng, "open claims"
    ):
        lives, amounts = (
            x.reshape(len(claims), run_off.simulations, *x.shape[1:]) for x in drawn_claims
        )
        for claim, life, outstanding in zip(claims, lives, amounts, strict=True):
            records, report = book.record[claim][book.record[claim] >= 0], book.whole.report[claim]
            closes = report + life <= end
            if later.is_open[position[records]].any() or not closes.any():
                continue
            settled = history.tick(later.settled[position[records]].max()) - report
            outcomes = {"settlement": (settled, life)}
            for record in records[known.is_open[records]]:
                paid, kind = later.paid[position[record]] - known.paid[record], book.kind[record]
                outcomes[book.names[kind]] = (paid, outstanding[:, kind])
            for name, (actual, drawn) in outcomes.items():
                below, ties = (drawn[closes] < actual).sum(), (drawn[closes] == actual).sum()
                percentile = (below + rng.random() * (ties + 1)) / (closes.sum() + 1)
                rows.append((name, known.records["claim_id"][records[0]], actual, percentile))
    table = pd.DataFrame(rows, columns=["outcome", "claim_id", "actual", "percentile"])
    table = table.astype({"percentile": float}).sort_values(["outcome", "percentile"])
    ranks = table.groupby("outcome")["percentile"]
    expected = (ranks.cumcount() + 0.5) / ranks.transform("size")
    scores = {
        "score": special.ndtri(table["percentile"]),
        "expected_score": special.ndtri(expected),
    }
    return table.assign(**scores).set_index(["outcome", "claim_id"])
