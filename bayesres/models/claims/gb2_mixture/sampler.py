"""Sampling a mixture: looking for its modes, and putting its components in order.

The priors treat all components alike. So the search for modes runs free, with no wall to stick at,
and its points are sorted afterwards. The chains that are kept then jump between the modes found.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesres.arrays import Draws, Floats, Tensor
from bayesres.errors import ConvergenceWarning
from bayesres.modelling.blocks import Block
from bayesres.models.claims.gb2_mixture.jumps import Clouds, Jumps
from bayesres.models.claims.hamiltonian import Hamiltonian
from bayesres.models.claims.metropolis import Proposal
from bayesres.models.claims.posterior import LARGE, Specification
from bayesres.progress import tracked

MODES = (
    "The chains sit in different modes: the claims split into components in more than one way, and "
    "the draws do not weigh those ways rightly. Use fewer components or add covariates."
)
_MOST_MODES = 4
# A mode is explored if its mass may be within this many logs of the greatest's.
_RIVAL = 6.0


@dataclass(frozen=True)
class Ordered(Specification):
    """The components' levels rise, and their weights are recorded."""

    def graph(self, data: Mapping[str, Tensor]) -> None:
        """Add the priors and the likelihood to the current PyMC model."""
        import pymc as pm

        values = {}
        for x in self.parameters:
            options = {"dims": self.dims[self.title(x)]}
            if x.role == "level" and x.size > 1:
                rising = x.value(x.start + np.linspace(-0.5, 0.5, x.size))
                options |= {"transform": pm.distributions.transforms.ordered, "initval": rising}  # type: ignore[dict-item]
            values[x.role] = x.prior.variable(self.title(x), **options)
        if (mass := values.get("mass")) is not None:
            pm.Deterministic(
                f"{self.name}_weight", mass / mass.sum(), dims=f"{self.name}_mass_term"
            )
        own = {name.removeprefix(f"{self.name}_data_"): x for name, x in data.items()}
        pm.Potential(f"{self.name}_likelihood", self.log_likelihood(values, own))


@dataclass(frozen=True, eq=False, kw_only=True)
class MixturePosterior(Hamiltonian):
    """Every parameter is a vector with an equal share for each of ``count`` components."""

    count: int
    in_order: bool = True

    def block(self) -> Block:
        """The block that ``fit`` samples."""
        block, name = super().block(), self.specification.name
        return replace(block, dims={**block.dims, f"{name}_weight": (f"{name}_mass_term",)})

    def sample(self, chains: int, draws: int, rng: np.random.Generator) -> Draws:
        """Ordered draws. If several modes vie, chains start in each, so that R-hat can tell."""
        if self.count == 1:
            return super().sample(chains, draws, rng)
        free, name = replace(self, in_order=False), self.specification.name
        groups = [
            self.ordered(free.run(free.scattered(peak, 4, rng), peak.root, 80, rng))
            for peak in free.peaks(rng)
        ]
        # Few claims make a rougher posterior, and also make more tries cheap.
        size, tries = np.clip(
            [3 * draws, 12_000 * len(groups) // self._rows], [1000, 2], [6000, 16]
        )
        jumps = Jumps(self.log_density, groups, size, tries, rng)
        starts = np.array([rng.choice(groups[chain % len(groups)]) for chain in range(chains)])
        root = Clouds.around(groups, 1, rng).roots[0]
        found = self.named(self.run(starts, root, draws, rng, jumps))
        if in_different_modes(found, name, chains):
            warnings.warn(MODES, ConvergenceWarning, stacklevel=2)
        return found

    def approximate(self, rng: np.random.Generator) -> Iterator[tuple[Draws, Floats]]:
        """Importance draws round the one mode that matters; none if there are several."""
        if self.count == 1:
            return super().approximate(rng)
        free = replace(self, in_order=False)
        best, *rivals = free.peaks(rng)
        start = self.ordered(best.centre[None])[0]
        return iter(()) if rivals else self.weighted(free.peak(start), rng)

    def named(self, points: Floats) -> dict[str, Floats]:
        """The parameters, and the components' weights."""
        found, name = super().named(points), self.specification.name
        if (mass := found.get(f"{name}_mass")) is not None:
            found[f"{name}_weight"] = mass / mass.sum(axis=1, keepdims=True)
        return found

    def log_density(self, points: Floats) -> Floats:
        """The log posterior; of the ordered mixture, unless the chains are only exploring."""
        disordered = (np.diff(points[:, : self.count], axis=1) < 0).any(axis=1)
        return np.where(disordered & self.in_order, -np.inf, super().log_density(points))

    def ordered(self, points: Floats) -> Floats:
        """The points with their components sorted by level, which is the first parameter."""
        order = np.argsort(points[:, : self.count], axis=1)[..., None]
        parts = [
            np.take_along_axis(points[:, own].reshape(len(points), self.count, -1), order, 1)
            for _, own in self._columns
        ]
        return np.hstack([x.reshape(len(points), -1) for x in parts])

    def peaks(self, rng: np.random.Generator) -> list[Proposal]:
        """The distinct modes that scattered starts lead to and that matter, the greatest first."""
        if (every := self._rows // LARGE) > 1:
            # The search is made on a share of the claims, and only its finds are tried on all.
            few = replace(self, data={name: x[::every] for name, x in self.data.items()})
            starts = [x.centre for x in few.peaks(rng)]
        else:
            # Few claims make more modes, and also make more starts cheap.
            count = int(np.clip(40_000 // self._rows, 8, 32))
            starts = [self._scattered_start(rng) for _ in range(count)]
        found = []
        for peak in tracked(map(self.peak, starts), "Looking for modes", len(starts)):
            mass = self.log_density(peak.centre[None])[0] + np.linalg.slogdet(peak.root)[1]
            found.append((mass, peak))
        found.sort(key=lambda x: -x[0])
        kept: list[Proposal] = []
        for mass, peak in found:
            if mass >= found[0][0] - _RIVAL and all(self._apart(x, peak) for x in kept):
                kept.append(peak)
        return kept[:_MOST_MODES]

    def _scattered_start(self, rng: np.random.Generator) -> Floats:
        point = np.concatenate(
            [rng.normal(x.start, 1.5 * (x.role != "effects")) for x, _ in self._columns]
        )
        point[: self.count] = np.quantile(self.data["log"], rng.uniform(0.1, 0.9, self.count))
        return point

    def _apart(self, first: Proposal, second: Proposal) -> bool:
        ends = self.ordered(np.array([first.centre, second.centre]))
        return bool(np.abs(ends[0] - ends[1]).max() > 0.3)


def in_different_modes(draws: Draws, name: str, chains: int) -> bool:
    """Whether runs of draws differ in some parameter by thrice its spread within a run."""
    values = np.hstack([x for title, x in draws.items() if title.startswith(f"{name}_")])
    runs = np.array_split(values, min(chains, max(len(values) // 20, 1)))
    centres, spreads = np.array([np.median(x, 0) for x in runs]), [x.std(axis=0) for x in runs]
    return bool((np.ptp(centres, axis=0) > 3 * np.median(spreads, axis=0)).any())
