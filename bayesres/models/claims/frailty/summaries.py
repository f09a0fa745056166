"""What a frailty model tells about durations."""

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Flags, Floats
from bayesres.models.claims.components.checks import thinned
from bayesres.models.claims.frailty.hazard import FrailtyHazard
from bayesres.models.claims.frailty.runoff import FrailtyRunOff
from bayesres.models.claims.frailty.spells import Spells
from bayesres.models.claims.runoff.ledger import INTERVAL, spread

#: Coverages with more names than this are taken for labels of people, not for kinds.
MOST_KINDS = 12
_MOST_PAIRS = 3_000
_ALL = "all coverages"


def effects(hazard: FrailtyHazard, draws: Draws) -> pd.DataFrame:
    """The effect of one unit of each covariate on the log hazard, or on the clock's log speed."""
    terms = pd.Index(hazard.design.labels, name="term")
    return spread((draws["closure_effects"] / hazard.design.scales).T, terms)[INTERVAL]


def frailties(hazard: FrailtyHazard, draws: Draws) -> pd.DataFrame:
    """Each cluster's frailty given its history. Above 1 it closes faster than expected."""
    few, clusters, parts = thinned(draws, 200), hazard.spells.clusters, []
    for chunk in np.array_split(np.arange(len(clusters)), len(clusters) // 5_000 + 1):
        shape, rate = hazard.frailty_law(few, chunk)
        mean = shape / rate
        parts.append([mean.mean(axis=0), np.sqrt((mean / rate).mean(axis=0) + mean.var(axis=0))])
    mean, sd = np.hstack(parts)
    size = np.bincount(clusters.of[hazard.spells.subjects.first])
    events = np.bincount(clusters.of, hazard.spells.ends).astype(int)
    return pd.DataFrame(
        {"size": size, "events": events, "mean": mean, "sd": sd}, hazard.spells.names
    )


def kaplan_meier(start: Floats, stop: Floats, ends: Flags, times: Floats) -> Floats:
    """The product-limit estimate of survival at those times, allowing for delayed entry."""
    events, count = np.unique(stop[ends], return_counts=True)
    at_risk = np.sort(start).searchsorted(events) - np.sort(stop).searchsorted(events)
    steps = np.append(1.0, np.cumprod(1 - count / at_risk))
    return np.asarray(steps[events.searchsorted(times, "right")])


def survival_curves(hazard: FrailtyHazard, draws: Draws) -> dict[str, pd.DataFrame]:
    """The chance of being open, averaged over frailty and first covariates, beside Kaplan-Meier."""
    spells, few, found = hazard.spells, thinned(draws, 200), {}
    start, stop = spells.at_risk
    times = np.linspace(0, np.quantile(stop[spells.ends], 0.975), 25)
    index = pd.Index(times * spells.unit, name="time")
    law, curve = hazard.law(few, np.arange(1))[0], hazard.curve(few)
    paths = len(few["closure_level"])
    for kind, own in _kinds(spells.kinds).items():
        first = spells.subjects.first[own[spells.subjects.first]]
        first = np.random.default_rng(0).permutation(first)[:400]
        draw = np.arange(paths).repeat(len(first))
        at, every = curve(draw, spells.rows.take(np.tile(first, paths))), np.arange(len(draw))
        hazards = (at(np.full(len(draw), time), every).reshape(paths, -1) for time in times)
        table = spread(np.array([law.survival(x).mean(axis=1) for x in hazards]), index)
        seen = kaplan_meier(start[own], stop[own], spells.ends[own], times)
        seen[times > stop[own].max()] = np.nan
        found[kind] = table[INTERVAL].assign(kaplan_meier=seen)
    means = {kind: table["mean"] for kind, table in found.items()}
    return {
        "survival": pd.DataFrame(means | {"Kaplan-Meier": found[_ALL]["kaplan_meier"]}),
        "survival_intervals": pd.concat(found, names=["coverage"]),
    }


def remaining_time(run_off: FrailtyRunOff) -> pd.DataFrame:
    """The years that open coverages will stay open, added up by kind and over all."""
    records, years = run_off.remaining_years(np.random.default_rng(0))
    spells = run_off.delay.spells
    kinds = {name: x[spells.subjects.first[records]] for name, x in _kinds(spells.kinds).items()}
    table = spread(np.array(list(kinds.values())) @ years, pd.Index(list(kinds), name="coverage"))
    table.insert(0, "open", [own.sum() for own in kinds.values()])
    return table


def _kinds(kinds: pd.Series) -> dict[str, Flags]:
    names = sorted(kinds.unique()) if 1 < kinds.nunique() <= MOST_KINDS else []
    own = {name: (kinds == name).to_numpy() for name in names}
    return own | {_ALL: np.ones(len(kinds), dtype=bool)}


def dependence(hazard: FrailtyHazard, draws: Draws) -> pd.DataFrame:
    """The frailty's variance and Kendall's tau, and the rank correlations seen in the data."""
    variance = draws["closure_variance"] if hazard.shared else np.zeros(2)
    names = pd.Index(["frailty variance", "implied Kendall's tau"], name="measure")
    table = spread(np.array([variance, variance / (variance + 2)]), names)[INTERVAL]
    times, ends = _pairs(hazard.spells)
    if ends.all(axis=0).sum() >= 5:
        table.loc["observed Kendall's tau", "mean"] = censored_kendall(times, ends)
        table.loc["observed Spearman's rho", "mean"] = censored_spearman(times, ends)
    return table


def _pairs(spells: Spells) -> tuple[Floats, Flags]:
    """2 x cluster: the time at risk of its first two coverages, and whether each closed."""
    time = np.bincount(spells.subjects.of, np.diff(spells.at_risk, axis=0)[0]).round(9)
    ends = np.bincount(spells.subjects.of, spells.ends) > 0
    subjects = pd.Series(np.flatnonzero(time > 0))
    cluster = spells.clusters.of[spells.subjects.first[subjects]]
    first, second = (subjects.groupby(cluster).nth(k) for k in (0, 1))
    lead = pd.Series(first.to_numpy(), cluster[first.index])[cluster[second.index]]
    pairs = np.array([lead, second])[:, :: len(second) // _MOST_PAIRS + 1]
    return time[pairs], ends[pairs]


def censored_kendall(times: Floats, ends: Flags) -> float:
    """Concordance among the pairs that censoring leaves in a known order (Oakes, 1982).

    Under a gamma frailty this estimates Kendall's tau however heavy the censoring is.
    """
    earlier = [(time[:, None] < time) & end[:, None] for time, end in zip(times, ends, strict=True)]
    agree, differ = (earlier[0] & earlier[1]).sum(), (earlier[0] & earlier[1].T).sum()
    return float((agree - differ) / (agree + differ)) if agree + differ else np.nan


def censored_spearman(times: Floats, ends: Flags) -> float:
    """The correlation of expected Kaplan-Meier ranks. Heavy censoring draws it toward 0."""
    ranks = []
    for time, end in zip(times, ends, strict=True):
        before, after = (kaplan_meier(0 * time, time, end, x) for x in (time * (1 - 1e-12), time))
        ranks.append((before * end + after) / 2)
    return float(np.corrcoef(ranks)[0, 1]) if np.ptp(ranks, axis=1).all() else np.nan
