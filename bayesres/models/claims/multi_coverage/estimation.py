"""The copula's posterior: jointly, or in the paper's three stages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from bayesres.arrays import Draws, Floats
from bayesres.modelling.priors import Prior
from bayesres.models.claims import metropolis
from bayesres.models.claims.multi_coverage.copula import PARTIAL, TIME, Sample
from bayesres.models.claims.multi_coverage.margins import Margin
from bayesres.models.claims.posterior import (
    LARGE,
    Parameter,
    Posterior,
    Specification,
    Values,
    columns_of,
    in_batches,
)
from bayesres.progress import tracked

_BATCH = 60_000
_FEWEST_STEPS, _MOST_STEPS = 4, 60


@dataclass(frozen=True, eq=False)
class _Stage:
    """The posterior of some parameters, given draws of the first ``settled`` margins' own."""

    sample: Sample
    settled: int
    parameters: Sequence[Parameter]

    def values(self, points: Floats) -> dict[str, Floats]:
        """By role, from the unbounded scale."""
        return {x.role: x.value(points[:, own]) for x, own in columns_of(self.parameters)}

    def given(self, earlier: Values) -> metropolis.LogDensity:
        """The log posterior under one earlier draw, or under one for each point."""
        likelihood, data = self.sample.likelihood, self.sample.data
        fixed = [likelihood.scored(k, earlier, data) for k in range(self.settled)]

        def log_density(points: Floats) -> Floats:
            with np.errstate(all="ignore"):
                values = {**earlier, **self.values(points)}
                later = range(self.settled, len(self.sample.margins))
                scored = fixed + [likelihood.scored(k, values, data) for k in later]
                total = sum(x.sum(axis=1) for x in likelihood.by_pattern(scored, values, data))
                for parameter, own in columns_of(self.parameters):
                    total = total + parameter.log_prior(points[:, own])
            return np.where(np.isfinite(total), total, -np.inf)

        return log_density

    def laplace(self, earlier: Values) -> metropolis.Proposal:
        """The mode and curvature, at the mean of the earlier draws."""
        at_mean = self.given({role: x.mean(axis=0, keepdims=True) for role, x in earlier.items()})

        def batched(points: Floats) -> Floats:
            rows = max(len(self.sample.claims), 1)
            return in_batches(lambda part: at_mean(points[part]), len(points), rows, "Fitting")

        return metropolis.laplace(batched, np.concatenate([x.start for x in self.parameters]))

    def rough_mode(self, earlier: Values) -> Floats:
        """The mode on a share of the claims, if they are many."""
        claims = self.sample.claims
        few = Sample(self.sample.margins, claims[:: max(len(claims) // LARGE, 1)])
        return replace(self, sample=few).laplace(earlier).centre

    def _batches(self, count: int) -> list[slice]:
        step = max(_BATCH // max(len(self.sample.claims), 1), 16)
        return [slice(first, first + step) for first in range(0, count, step)]

    def _moved(self, proposal: metropolis.Proposal, earlier: Values) -> Floats:
        """How far each earlier draw moves the mode: a linear fit to a few draws' Newton steps."""
        past = np.hstack(list(earlier.values()))
        past = past - past.mean(axis=0)
        few = np.unique(np.linspace(0, len(past) - 1, 3 * past.shape[1] + 10).astype(int))
        density = self.given({role: x[few] for role, x in earlier.items()})
        centre = np.tile(proposal.centre, (len(few), 1))
        slopes = [density(centre + x / 2) - density(centre - x / 2) for x in proposal.root.T]
        steps = np.nan_to_num(slopes, posinf=0, neginf=0).T @ proposal.root.T
        return np.asarray(past @ np.linalg.lstsq(past[few], steps, rcond=None)[0])

    def follow(self, earlier: Values, rng: np.random.Generator) -> dict[str, Floats]:
        """One draw given each earlier draw, each by a short Metropolis chain of its own."""
        proposal, found = self.laplace(earlier), []
        moved = self._moved(proposal, earlier)
        for batch in tracked(batches := self._batches(len(moved)), "Sampling", len(batches)):
            density = self.given({role: x[batch] for role, x in earlier.items()})
            shift = moved[batch]
            points, held = np.zeros_like(shift), np.full(len(shift), -np.inf)
            moves = np.zeros(len(shift))
            for step in range(_MOST_STEPS):
                offers, log_proposal = proposal.draw(len(shift), rng)
                offered = density(offers + shift) - log_proposal
                taken = offered + rng.exponential(size=len(shift)) >= held
                points[taken], held[taken] = (offers + shift)[taken], offered[taken]
                moves += taken
                # The worse the proposal, the longer the chains take to forget their start.
                if step >= _FEWEST_STEPS and (moves > 1).mean() >= 0.98:
                    break
            found.append(points)
        return self.values(np.vstack(found))


@dataclass(frozen=True, eq=False, kw_only=True)
class CopulaPosterior(Posterior):
    """All margins and correlations. ``correlation`` is their prior, and None for independence."""

    margins: Sequence[Margin]
    correlation: Prior | None
    staged: bool
    claims: int

    @classmethod
    def of(
        cls, margins: Sequence[Margin], names: Sequence[str], prior: Prior | None, staged: bool
    ) -> "CopulaPosterior":
        """The posterior given every claim. ``names`` label the coverages."""
        parameters = [x for margin in margins for x in margin.parameters]
        if prior:
            pairs = tuple(f"{one} and {other}" for one, other in combinations(names, 2))
            parameters.append(Parameter(TIME, prior, tuple(names)))
            parameters += [Parameter(PARTIAL, prior, pairs)] if pairs else []

        def thinned(every: int) -> "CopulaPosterior":
            sample = Sample(margins, margins[0].claim[::every])
            specification = Specification("claim", tuple(parameters), sample.likelihood)
            return cls(
                specification,
                sample.data,
                margins=margins,
                correlation=prior,
                staged=staged,
                claims=len(sample.claims),
            )

        return replace(thinned(1), thinned=thinned)

    @property
    def _rows(self) -> int:
        """No one array has a row for each claim."""
        return self.claims

    @cached_property
    def _first_stage(self) -> _Stage:
        time = self.margins[0]
        return _Stage(Sample([time], time.claim), 0, time.parameters)

    def _second_stage(self, coverage: Margin) -> _Stage:
        link = [Parameter(TIME, self.correlation)] if self.correlation else []
        sample = Sample([self.margins[0], coverage], coverage.claim)
        return _Stage(sample, 1, [*coverage.parameters, *link])

    def _start(self) -> Floats:
        """The stages' modes, which are near the joint one and far cheaper."""
        first = self._first_stage.rough_mode({})
        time = self._first_stage.values(first[None])
        modes = [self._second_stage(x).rough_mode(time) for x in self.margins[1:]]
        sizes = [sum(x.size for x in margin.parameters) for margin in self.margins[1:]]
        own, links = zip(
            *(np.split(x, [n]) for x, n in zip(modes, sizes, strict=True)), strict=True
        )
        partials = [x.start for x in self.specification.parameters if x.role == PARTIAL]
        return np.concatenate([first, *own, *links, *partials])

    def approximate(self, rng: np.random.Generator) -> Iterator[tuple[Draws, Floats]]:
        """The stages make no joint posterior to approximate."""
        return iter(()) if self.staged else super().approximate(rng)

    def sample(self, chains: int, draws: int, rng: np.random.Generator) -> Draws:
        """Draws by parameter name, chain after chain."""
        if not self.staged:
            return super().sample(chains, draws, rng)
        first, spec = self._first_stage, self.specification
        alone = Specification(spec.name, tuple(first.parameters), first.sample.likelihood)
        time = alone.values(Posterior(alone, first.sample.data).sample(chains, draws, rng))
        values, links = dict(time), []
        for coverage in self.margins[1:]:
            values |= self._second_stage(coverage).follow(time, rng)
            links += [values.pop(TIME)] if self.correlation else []
        if self.correlation:
            values[TIME] = np.hstack(links)
            values[PARTIAL] = self._third_stage(values, self.correlation, rng)
        return {
            spec.title(x): values[x.role][:, slice(None) if x.labels else 0]
            for x in spec.parameters
        }

    def _third_stage(self, values: Values, prior: Prior, rng: np.random.Generator) -> Floats:
        """Each pair's correlation given the settlement time, from the claims that have both."""
        time, *coverages = self.margins
        matrix = np.tile(np.eye(len(coverages)), (len(values[TIME]), 1, 1))
        for i, j in combinations(range(len(coverages)), 2):
            margins = [time, coverages[i], coverages[j]]
            both = np.intersect1d(coverages[i].claim, coverages[j].claim)
            earlier = {x.role: values[x.role] for margin in margins for x in margin.parameters}
            earlier[TIME] = values[TIME][:, [i, j]]
            stage = _Stage(Sample(margins, both), 3, [Parameter(PARTIAL, prior)])
            matrix[:, i, j] = matrix[:, j, i] = stage.follow(earlier, rng)[PARTIAL][:, 0]
        return vine(matrix)


def vine(matrices: Floats) -> Floats:
    """The partial correlations of each matrix, given all earlier variables.

    Pairs that were estimated apart may not fit together. Such a matrix is first made valid by
    raising its eigenvalues.
    """
    sizes, axes = np.linalg.eigh(matrices)
    root = np.linalg.cholesky(axes * np.maximum(sizes, 1e-4)[:, None] @ axes.swapaxes(1, 2))
    left = np.sqrt((root[..., ::-1] ** 2).cumsum(axis=2)[..., ::-1])
    earlier, later = np.triu_indices(matrices.shape[1], 1)
    return np.asarray(root[:, later, earlier] / left[:, later, earlier])
