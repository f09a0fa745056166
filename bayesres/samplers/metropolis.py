"""Independence Metropolis sampling (Tierney, 1994).

Proposals do not depend on the chain, so thousands are scored in one NumPy call and nothing is
compiled. The chain's limit is the posterior itself, however rough the proposal.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Ints
from bayesres.samplers.mode import Laplace, LogDensity
from bayesres.samplers.proposals import MixtureProposal, Proposal, effective_size

_FIRST_THINNING, _MAX_THINNING = 6, 48
# Beyond this the error of a fitted mixture outweighs its flexibility.
_MAX_MIXTURE_DIMENSION = 20
_WARM_UP = 50
_BATCH = 400


def sample(
    log_density: LogDensity,
    mode: Laplace,
    size: tuple[int, int],
    repeats: float,
    rng: np.random.Generator,
    defensive: float = 0.0,
) -> Floats:
    """Points for chains x draws of that ``size``, chain after chain.

    The chains are lengthened and thinned until the average draw has under ``repeats`` copies.
    ``defensive`` is the share of wide proposals. If that proposal fits badly or the chains stick,
    as on a curved or multimodal posterior, they start again from a mixture proposal.
    """
    proposal = Proposal(mode.centre, mode.root, defensive)

    def propose(count: int) -> tuple[Floats, Floats]:
        points, log_proposal = proposal.draw(count, rng)
        return points, log_density(points) - log_proposal

    pilot = max(500, 40 * len(proposal.centre))
    for _ in range(6):
        points, log_weights = propose(pilot)
        if effective_size(log_weights) > 0.6 * pilot or not np.isfinite(log_weights).any():
            break
        proposal = proposal.adapted(points, log_weights)
        if effective_size(log_weights) > 0.35 * pilot:
            break

    if len(mode.centre) > _MAX_MIXTURE_DIMENSION:
        return _thinned(propose, size, repeats, _MAX_THINNING, rng)[0]
    if effective_size(log_weights) > 0.35 * pilot:
        points, mixed = _thinned(propose, size, repeats, _FIRST_THINNING, rng)
        if mixed:
            return points
    groups = [proposal.draw(pilot, rng)[0]]
    mixture = _fitted_mixture(log_density, groups, 8 * pilot, rng)

    def propose_mixture(count: int) -> tuple[Floats, Floats]:
        points = mixture.draw(count, rng)
        return points, log_density(points) - mixture.log_density(points)

    return _thinned(propose_mixture, size, repeats, _MAX_THINNING, rng)[0]


def _thinned(
    propose: Callable[[int], tuple[Floats, Floats]],
    size: tuple[int, int],
    repeats: float,
    max_thinning: int,
    rng: np.random.Generator,
) -> tuple[Floats, bool]:
    """The thinned chains, and whether their draws have few enough copies."""
    chains, draws = size
    points, log_weights = propose(chains * _WARM_UP)
    by_chain = np.arange(len(points)).reshape(chains, -1)
    paths = [_chain(log_weights, own, own[0], rng)[-1:] for own in by_chain]
    for thinning in range(1, max_thinning + 1):
        new, new_weights = propose(chains * draws)
        by_chain = len(points) + np.arange(len(new)).reshape(chains, -1)
        points, log_weights = np.vstack([points, new]), np.append(log_weights, new_weights)
        paths = [
            np.append(path, _chain(log_weights, own, path[-1], rng))
            for path, own in zip(paths, by_chain, strict=True)
        ]
        kept = np.concatenate([path[thinning::thinning] for path in paths])
        if (np.bincount(kept) ** 2).sum() < repeats * len(kept):
            return points[kept], True
    return points[kept], False


def _chain(log_weights: Floats, proposed: Ints, current: int, rng: np.random.Generator) -> Ints:
    """The state after each proposal, as a position among the points."""
    weights = log_weights[proposed]
    thresholds = weights + rng.exponential(size=len(proposed))
    held, path = log_weights[current], []
    for point, weight, threshold in zip(
        *(x.tolist() for x in (proposed, weights, thresholds)), strict=True
    ):
        if threshold > held:
            current, held = point, weight
        path.append(current)
    return np.array(path)


def _fitted_mixture(
    log_density: LogDensity, groups: list[Floats], size: int, rng: np.random.Generator
) -> MixtureProposal:
    """Fit a mixture to groups of pilot draws, and then to its importance-weighted draws.

    These are taken ``size`` at a time (Hoogerheide, Opschoor and van Dijk, 2012).
    """
    points, weights = np.vstack(groups), np.full(sum(map(len, groups)), 0.5)
    proposal = MixtureProposal.around(groups, max(6 // len(groups), 4), rng)
    proposal = proposal.adapted(points, weights)
    for _ in range(4):
        new = proposal.draw(size, rng)
        log_ratios = log_density(new) - proposal.log_density(new)
        if not np.isfinite(log_ratios).any():
            break
        # Ionides' truncation keeps a single outlying point from capturing a component.
        truncated = np.minimum(special.softmax(log_ratios), 0.5 * size**-0.5)
        points = np.vstack([points, new])
        weights = np.append(weights, truncated * truncated.sum() / (truncated @ truncated))
        proposal = proposal.adapted(points, weights)
    return proposal


class ModeJumps:
    """Independence steps from a mixture proposal, which carry a chain from one mode to another.

    The mixture is fixed before any draw is kept. A call makes that many ``steps`` in each chain.
    """

    def __init__(
        self,
        log_density: LogDensity,
        groups: list[Floats],
        size: int,
        steps: int,
        rng: np.random.Generator,
    ) -> None:
        self._log_density, self._steps, self._rng = log_density, steps, rng
        self._proposal = _fitted_mixture(log_density, groups, size, rng)
        self._proposed = self._propose()

    def _propose(self) -> Iterator[tuple[Floats, float, float]]:
        while True:
            points = self._proposal.draw(_BATCH, self._rng)
            values = self._log_density(points)
            yield from zip(points, values, values - self._proposal.log_density(points), strict=True)

    def __call__(self, points: Floats, log_densities: Floats) -> tuple[Floats, Floats]:
        points, log_densities = points.copy(), log_densities.copy()
        held = log_densities - self._proposal.log_density(points)
        for chain in range(len(points)):
            for slack in self._rng.exponential(size=self._steps):
                point, value, log_ratio = next(self._proposed)
                if log_ratio + slack > held[chain]:
                    points[chain], log_densities[chain], held[chain] = point, value, log_ratio
        return points, log_densities
