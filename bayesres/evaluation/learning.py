"""Learning the default model's priors from many triangles.

Each triangle is cut at earlier dates. The centre and scale of every prior then follow the
stochastic gradient of a proper score of what was later paid (optimum score estimation; Gneiting and
Raftery, 2007). The marginal likelihood of the cut triangles has a small weight too, which settles
the priors that the score barely depends on, and a penalty keeps each prior near where it started.
Both gradients are expectations of the derivative of the log prior, so posterior draws give them.
The scale of ``systemic``, which no triangle shows, moves instead until 90% intervals cover 90%.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.modelling.priors import Prior, Priors
from bayesres.models.triangles.credibility import Credibility
from bayesres.models.triangles.credibility.learned import SOURCES, Tables, select
from bayesres.models.triangles.credibility.sampler import Sampler
from bayesres.progress import tracked

#: A line of business with fewer triangles than this gets no priors of its own.
FEWEST_TRIANGLES = 10
_BATCH, _DRAWS, _PATHS_PER_DRAW = 160, 70, 4
_STEP, _LIKELIHOOD_WEIGHT = 0.1, 0.02
# The prior precision of a change in a log scale, or in a centre counted in scales.
_PENALTY = 3.0
# In the coverage the longer cut counts for more, since it is more like the triangles to be fitted.
_CUT_WEIGHTS = (1.5, 0.5)


class _Cut:
    """One triangle at an earlier date, with a chain that continues as the priors change."""

    def __init__(
        self, whole: Triangle, cut: Triangle, source: str, line: str | None, weight: float
    ) -> None:
        self.line, self.weight = line, weight
        self.sampler: Sampler | None = None
        self.equations = Credibility.from_mapping({"source": source}).equations(cut)
        panel = self.equations.effects.panel
        ahead = (self.equations.effects.calendar - cut.valuation_index).T[: whole.shape[1]]
        later = whole.modelled.incremental_values[: cut.shape[0], : len(ahead)].T / panel.unit
        known = (ahead > 0) & np.isfinite(later)
        within = (np.arange(len(ahead)) < cut.shape[1])[:, None]
        # The next year, the rest of the cut triangle, and that with what is known of its tail.
        parts = [known & within & (ahead * cut.development_months <= 12), known & within, known]
        self.cells = np.array(parts, dtype=float)
        self.outcomes = (self.cells * np.nan_to_num(later)).sum(axis=(1, 2))

    def gradients(
        self, priors: Mapping[str, Prior], rng: np.random.Generator
    ) -> tuple[float, float, dict[str, Floats]]:
        """The score, the weighted excess coverage of the 90% interval, and two gradients a prior.

        They are the score's and the log-likelihood's, by the prior's log scale and by its centre.
        """
        if self.sampler is None:
            self.sampler = Sampler(self.equations, priors)
            self.sampler.warm_up(1, rng)
        self.sampler.set_priors(priors)
        points = self.sampler.adapt(_DRAWS, rng, 1.0, most=8).repeat(_PATHS_PER_DRAW, axis=1)
        innovations = self.equations.innovations(self.sampler.draws(points), priors, rng)
        paid = self.equations.simulate(innovations, rng, self.cells.shape[1]).paid
        totals = np.tensordot(self.cells, paid, 2)
        scores = map(_score, totals, self.outcomes)
        score, influence = (np.average(x, 0, [1, 2, 2]) for x in zip(*scores, strict=True))
        found = {}
        for name in innovations.keys() - {"offset"}:
            *df, centre, scale = priors[name].parameters
            z = (innovations[name] - centre) / scale
            slope = z * (df[0] + 1) / (df[0] + z**2) if df else z
            by_prior = np.array([(slope * z - 1).sum(axis=0), slope.sum(axis=0)])
            found[name] = np.array([by_prior @ influence / len(influence), by_prior.mean(axis=1)])
        low, high = np.quantile(totals[1], [0.05, 0.95])
        return float(score), self.weight * ((low <= self.outcomes[1] <= high) - 0.9), found


def _score(draws: Floats, outcome: float) -> tuple[float, Floats]:
    """The CRPS, and each draw's influence on a form of it that weights the outer quantiles.

    Both are divided by a power of the forecast's spread, so that a few volatile triangles do not
    decide everything.
    """
    order, count = np.argsort(draws), len(draws)
    ordered, levels = draws[order], np.arange(1, count) / count
    gaps, weight = np.diff(ordered), (np.ptp(np.quantile(draws, [0.16, 0.84])) + 0.005) ** -0.9
    errors = levels * gaps - np.clip(ordered[1:] - outcome, 0, gaps)
    influence = np.zeros(count)
    weighted = 2 * errors / (4 * levels * (1 - levels) + 0.02)
    influence[order[:-1]] = weighted[::-1].cumsum()[::-1]
    score = np.abs(draws - outcome).mean() - (levels * (1 - levels)) @ gaps
    return weight * score, weight * (influence - influence.mean())


def learn(
    triangles: Sequence[Triangle],
    lines: Sequence[str | None] | None = None,
    *,
    start: Tables | None = None,
    sources: Sequence[str] = SOURCES,
    steps: int = 24,
    seed: int = 1,
) -> Tables:
    """Priors for each source that the triangles hold, and for each line with enough of them.

    ``lines`` names each triangle's line of business. ``start`` replaces the shipped priors as the
    starting point.
    """
    found: Tables = {}
    lines = lines or [None] * len(triangles)
    for source in sources:
        rng = np.random.default_rng([seed, SOURCES.index(source)])
        cuts = list(_cuts(triangles, lines, source))
        if not cuts:
            continue
        first = Priors(select(start or {}, None, source))
        overall = _descend(cuts, first, steps, rng, f"Learning {source}")
        found[source] = overall.to_mapping()
        for line in sorted({x for x in lines if x is not None}):
            own = [cut for cut in cuts if cut.line == line]
            if FEWEST_TRIANGLES <= lines.count(line) < len(lines) and own:
                priors = _descend(own, overall, steps // 2 + 1, rng, f"Learning {line}, {source}")
                found[f"business.{line}.{source}"] = priors.to_mapping()
    if not found:
        raise InputError(
            "no triangle can be cut at an earlier date and scored; give triangles of at least "
            "five diagonals"
        )
    return found


def as_toml(tables: Tables, heading: str) -> str:
    """The tables as a file that ``--priors`` reads, under a comment."""
    parts = [f"# {' '.join(heading.split())}\n"]
    for name, priors in tables.items():
        line, _, source = name.removeprefix("business.").rpartition(".")
        title = f"business.{json.dumps(line, ensure_ascii=False)}.{source}" if line else source
        parts.append(f"[{title}]\n" + "".join(f'{key} = "{x}"\n' for key, x in priors.items()))
    return "\n".join(parts)


def _cuts(
    triangles: Sequence[Triangle], lines: Sequence[str | None], source: str
) -> Iterator[_Cut]:
    """Two cuts of each triangle. Some hide their exposure, to learn how volume changes."""
    for position, (given, line) in enumerate(zip(triangles, lines, strict=True)):
        whole = _as_source(given, source)
        if whole is None:
            continue
        # A square's latest cut is its full triangle; a triangle's holds out a fifth of it.
        periods = min(whole.calendar[-1, 0] + 1, round(0.8 * (whole.valuation_index + 1)))
        for turn, share in enumerate((1.0, (0.6, 0.7, 0.8)[position % 3])):
            if (kept := round(share * periods)) >= 3:
                cut = whole.without_last(whole.valuation_index + 1 - kept)
                if (position + 2 * turn) % 7 == 0:
                    cut = replace(cut, exposure_values=None)
                with suppress(InputError):
                    made = _Cut(whole, cut, source, line, _CUT_WEIGHTS[turn])
                    yield from [made] if made.cells.any() else []


def _as_source(triangle: Triangle, source: str) -> Triangle | None:
    if triangle.measure == "incurred":
        return triangle if source == "incurred-only" else None
    if source == "paid":
        return triangle
    if (incurred := triangle.incurred_values) is None:
        return None
    alone = replace(
        triangle,
        cumulative_values=incurred,
        incremental_values=np.diff(incurred, prepend=0.0),
        incurred_values=None,
        measure="incurred",
    )
    return triangle if source == "incurred" else alone


def _descend(
    cuts: Sequence[_Cut], start: Priors, steps: int, rng: np.random.Generator, label: str
) -> Priors:
    """Normalised stochastic gradient steps; the result is the average of their later half."""
    names = [
        name for name in start if name != "level" and start[name].law in ("normal", "student-t")
    ]
    # Effects that are centred on zero stay so: a trend in the data's years is not carried forward.
    free = np.array([(1.0, 0.4 * (start[name].parameters[-2] != 0)) for name in names])
    moves, later, variance = np.zeros_like(free), [], None
    queue, penalty = cycle(rng.permutation(len(cuts))), 2 * _PENALTY / len(cuts)

    def moved(by: Floats) -> Priors:
        found = dict(start)
        for name, (log_factor, shift) in zip(names, by, strict=True):
            *df, centre, scale = start[name].parameters
            numbers = (centre + shift * scale, scale * np.exp(log_factor))
            found[name] = Prior(start[name].law, *df, *(float(f"{x:.3g}") for x in numbers))
        return Priors(found)

    for step in tracked(range(steps), label, steps):
        priors, batch = moved(moves), islice(queue, min(_BATCH, max(len(cuts) // 2, 30)))
        scores, covered, found = zip(*(cuts[x].gradients(priors, rng) for x in batch), strict=True)
        both = np.array([[x.get(name, np.zeros((2, 2))) for name in names] for x in found])
        each = np.nan_to_num(
            both[:, :, 0] / np.nanmean(scores) - _LIKELIHOOD_WEIGHT * both[:, :, 1]
        )
        if "systemic" in names:
            each[:, names.index("systemic"), 0] = covered
        latest = each.var(axis=0) / len(each)
        variance = latest if variance is None else 0.8 * variance + 0.2 * latest
        gradient = (each.mean(axis=0) + penalty * moves) / (
            np.sqrt(variance) + 0.004 + penalty / 10
        )
        moves = moves - _STEP * free * gradient.clip(-2.5, 2.5)
        later += [moves] if step >= steps // 2 else []
    return moved(np.mean(later, axis=0))
