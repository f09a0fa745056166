"""Sampling a mixture: finding its modes, and ordering its components.

The priors treat all components alike, so the search for modes ignores the order and its points
are sorted afterwards. The chains that are kept jump between the modes found. They stay ordered by
the parameter that best separates the components, since an order that cuts through a mode splits
it in two. Their draws are then sorted by location, which gives the declared posterior.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesres.arrays import Draws, Flags, Floats
from bayesres.modelling.posterior import LARGE, Chains, HamiltonianPosterior
from bayesres.modelling.table import Table
from bayesres.progress import tracked
from bayesres.samplers.metropolis import ModeJumps
from bayesres.samplers.mode import Laplace
from bayesres.samplers.proposals import MixtureProposal

_MAX_MODES = 4
# A mode is explored if the log of its mass may be within this much of the greatest's.
_LOG_MASS_RANGE = 6.0


@dataclass(frozen=True, eq=False, kw_only=True)
class MixturePosterior(HamiltonianPosterior):
    """Every parameter has an equal share for each of ``count`` components.

    The first is their location, which rises. The data are a table, whose column ``log`` is on the
    scale of that location. ``key`` is the position, among one component's parameters, of the one
    that orders them.
    """

    count: int
    ordered: bool = True
    key: int = 0

    def sample(
        self, chains: int, draws: int, rng: np.random.Generator, careful: bool = False
    ) -> Chains:
        """Ordered draws. Chains start in each mode that matters, so that R-hat can tell."""
        free = replace(self, ordered=False)
        pilot = free.hmc()
        groups = [
            pilot.run(pilot.starts(mode, 4, rng), mode.root, 80, rng)[0] for mode in free.modes(rng)
        ]
        gaps = [np.diff(np.sort(self._by_component(x), axis=1), axis=1) for x in groups]
        separation = np.vstack([x.mean(axis=0) / (x.std(axis=0) + 1e-9) for x in gaps]).min(axis=0)
        keyed = replace(self, key=int(separation.argmax()))
        groups = [keyed.sorted(x) for x in groups]
        # Few rows make a less regular posterior, and also make more jumps cheap.
        size, steps = np.clip([3 * draws, 12_000 * len(groups) // self.rows], [1000, 2], [6000, 16])
        jumps = ModeJumps(keyed.log_density, groups, size, steps, rng)
        starts = np.array([rng.choice(groups[chain % len(groups)]) for chain in range(chains)])
        root = MixtureProposal.around(groups, 1, rng).roots[0]
        hmc = free.hmc(careful, allowed=keyed._in_order, extra_move=jumps)
        points, divergences = hmc.run(starts, root, draws, rng)
        return Chains(self.draws(self.sorted(points)), "hmc", divergences)

    def approximate(self, rng: np.random.Generator) -> Iterator[tuple[Draws, Floats]]:
        """Importance draws round the one mode that matters; none if there are several."""
        if self.rows < LARGE:
            return iter(())
        free = replace(self, ordered=False)
        best, *others = free.modes(rng)
        start = self.sorted(best.centre[None])[0]
        return iter(()) if others else self.importance(free.local_mode(start), rng)

    def log_density(self, points: Floats) -> Floats:
        """The log posterior, which is zero out of order unless the order is ignored."""
        allowed = self._in_order(points) | (not self.ordered)
        return np.where(allowed, super().log_density(points), -np.inf)

    def _in_order(self, points: Floats) -> Flags:
        return np.asarray((np.diff(self._by_component(points)[..., self.key]) >= 0).all(axis=1))

    def _by_component(self, points: Floats) -> Floats:
        """Point x component x parameter."""
        parts = [points[:, x.columns] for x in self.parameters.values()]
        return np.concatenate([x.reshape(len(points), self.count, -1) for x in parts], axis=2)

    def sorted(self, points: Floats) -> Floats:
        """The points with their components in order."""
        order = np.argsort(self._by_component(points)[..., self.key], axis=1)[..., None]
        parts = [
            np.take_along_axis(points[:, x.columns].reshape(len(points), self.count, -1), order, 1)
            for x in self.parameters.values()
        ]
        return np.hstack([x.reshape(len(points), -1) for x in parts])

    def modes(self, rng: np.random.Generator) -> list[Laplace]:
        """The distinct modes that random starts lead to and that matter, the greatest first."""
        data = self.declaration.data
        assert isinstance(data, Table)
        if (every := self.rows // LARGE) > 1:
            starts = [x.centre for x in self.with_data(data.thinned(every)).modes(rng)]
        else:
            # Few rows make more modes, and also make more starts cheap.
            starts = [self._random_start(rng) for _ in range(np.clip(40_000 // self.rows, 8, 32))]
        found = [
            (self.log_density(mode.centre[None])[0] + np.linalg.slogdet(mode.root)[1], mode)
            for mode in tracked(map(self.local_mode, starts), "Finding modes", len(starts))
        ]
        found.sort(key=lambda x: -x[0])
        kept: list[Laplace] = []
        for log_mass, mode in found:
            others = [self.sorted(np.array([x.centre, mode.centre])) for x in kept]
            distinct = all(np.ptp(pair, axis=0).max() > 0.3 for pair in others)
            if distinct and log_mass >= found[0][0] - _LOG_MASS_RANGE:
                kept.append(mode)
        return kept[:_MAX_MODES]

    def _random_start(self, rng: np.random.Generator) -> Floats:
        point = self.start.copy()
        for name, x in self.parameters.items():
            point[x.columns] += rng.normal(0, 1.5 * (not name.endswith("effects")), x.shape)
        levels = rng.uniform(0.1, 0.9, self.count)
        point[: self.count] = np.quantile(self.declaration.data["log"], levels)
        return point
