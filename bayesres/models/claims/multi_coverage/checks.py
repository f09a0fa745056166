"""Percentile and QQ checks (Turcotte and Shi, section 4.2), and tables of parameters."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bayesres.arrays import Draws, Floats, Ints
from bayesres.losses.claims import Claims
from bayesres.models.claims.checks import Observations
from bayesres.models.claims.ledger import spread
from bayesres.models.claims.multi_coverage.copula import Sample
from bayesres.models.claims.multi_coverage.margins import own
from bayesres.models.claims.multi_coverage.parts import Parts
from bayesres.models.claims.multi_coverage.prediction import Predictor

_INTERVAL = ["mean", "sd", "2.5%", "97.5%"]
_QQ_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


@dataclass(frozen=True, eq=False)
class _MarginDensity:
    """The settlement time, or a closed claim's ultimate given its settlement time.

    Closed claims are the quick ones, so their ultimates alone would not follow the margin.
    """

    parts: Parts
    variable: int
    claims: Ints

    def _sample(self, index: Ints, *variables: int) -> Sample:
        return Sample([self.parts.margins[k] for k in variables], self.claims[index])

    def log_density(self, draws: Draws, index: Ints) -> Floats:
        values = self.parts.posterior.specification.values(draws)
        link = {"time_correlation": self.parts.correlation(draws)[:, 0, [self.variable]]}
        values = {role: x for role, x in values.items() if role != "partial_correlation"} | link
        time = self._sample(index, 0).log_density(values)
        return (
            self._sample(index, 0, self.variable).log_density(values) - time
            if self.variable
            else time
        )

    def percentiles(self, draws: Draws, index: Ints) -> tuple[Floats, Floats]:
        values = self.parts.posterior.specification.values(draws)
        time, log_chance = self._sample(index, 0).leading(values)
        if not self.variable:
            middle, half = special.ndtr(time), np.exp(log_chance) / 2
            return middle - half, np.where(self.parts.margins[0].known[index], middle + half, 1.0)
        score = self._sample(index, self.variable).leading(values)[0]
        link = self.parts.correlation(draws)[:, 0, [self.variable]]
        below = special.ndtr((score - link * time) / np.sqrt(1 - link**2))
        return below, below


def observations(parts: Parts) -> list[Observations]:
    """All that is checked in sample."""
    found, closed = [parts.reports.observations], parts.margins[0].known
    for k, (name, margin) in enumerate(
        zip(["settlement", *parts.book.names], parts.margins, strict=True)
    ):
        kept = np.flatnonzero(closed[margin.claim] | (k == 0))
        density = _MarginDensity(parts, k, margin.claim[kept])
        found.append(
            Observations(name, kept.astype(float), density, margin.rows.take(kept), [kept])
        )
    return found + [replace(x, name=x.name.replace("_", " ")) for x in payout_observations(parts)]


def payout_observations(parts: Parts) -> list[Observations]:
    """The steps of each coverage's way of paying."""
    return [
        Observations.of(x, x.observed["event" if "event" in x.observed else "paid"])
        for x in parts.regressions
    ]


def qq(parts: list[Observations], draws: Draws) -> pd.DataFrame:
    """Quantiles of each part's normal scores, under those of the standard normal."""
    rows = {"standard normal": special.ndtri(_QQ_LEVELS)}
    rows |= {x.name: np.quantile(special.ndtri(x.percentiles(draws)), _QQ_LEVELS) for x in parts}
    levels = [f"{level:.0%}" for level in _QQ_LEVELS]
    return pd.DataFrame.from_dict(rows, "index", columns=levels).rename_axis("component")


def correlation_tables(parts: Parts, draws: Draws) -> dict[str, pd.DataFrame]:
    """The copula's mean correlation matrix, and each pair's interval."""
    names, matrices = ["settlement", *parts.book.names], parts.correlation(draws)
    one, other = np.triu_indices(len(names), 1)
    pairs = [f"{names[i]} and {names[j]}" for i, j in zip(one, other, strict=True)]
    return {
        "correlation": pd.DataFrame(matrices.mean(axis=0), pd.Index(names, name="variable"), names),
        "pairs": spread(matrices[:, one, other].T, pd.Index(pairs, name="pair"))[_INTERVAL],
    }


def effect_table(parts: Parts, draws: Draws) -> pd.DataFrame:
    """The effect of one unit of each covariate, and each margin's shapes."""
    values = parts.posterior.specification.values(draws)
    rows: dict[tuple[str, str], Floats] = {}
    for name, margin in zip(["settlement", *parts.book.names], parts.margins, strict=True):
        mine = own(margin.name, values)
        for role, design in margin.designs.items():
            title = name if role == "effects" else f"{name} {margin.family.roles[0]}"
            effects = (mine[role] / design.scales).T
            rows |= {(title, term): x for term, x in zip(design.labels, effects, strict=True)}
        rows |= {(name, role): mine[role][:, 0] for role in margin.family.roles}
    for name, payout in zip(parts.book.names, parts.payouts, strict=True):
        if "nil" in payout.steps:
            effects = payout.steps["nil"].effects(draws)
            rows |= {(f"{name} nil", str(term)): x.to_numpy() for term, x in effects.items()}
    index = pd.MultiIndex.from_tuples(rows, names=["regression", "term"])
    return spread(np.array(list(rows.values())), index)[_INTERVAL]


def forecast_percentiles(predictor: Predictor, later: Claims) -> pd.DataFrame:
    """Where each open claim's later outcome fell in its forecast.

    Only claims that have since closed have an outcome, so each is placed among the futures in which
    it closes by then too.
    """
    book, rng = predictor.parts.book, predictor.rng
    history, known = book.history, book.history.claims
    position = later.labels.get_indexer(known.labels)
    if later.valuation <= known.valuation or (position < 0).any():
        raise later.error(f"must hold the fitted claims at a later date than {known.valuation}")
    end, rows = history.tick(np.array(later.valuation)), []
    for claims, futures in predictor.open_claims():
        lives, amounts = (x.reshape(len(claims), predictor.paths, *x.shape[1:]) for x in futures)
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
