"""Independence Metropolis sampling of small posteriors that are close to normal.

Proposals do not depend on the chain, so thousands are scored in one NumPy call and nothing is
compiled. The chain's limit is the posterior itself, however rough the proposal (Tierney, 1994).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from bayesres.arrays import Floats, Ints

#: Takes point x parameter, on an unbounded scale; returns the log posterior of each point.
LogDensity = Callable[[Floats], Floats]

_FREEDOM = 10
_MOST_THINNING = 48
_WARM_UP = 50
_BATCH, _ADAPTATIONS, _MOST_BATCHES = 700, 4, 15


@dataclass(frozen=True)
class Proposal:
    """Half a multivariate t, for funnels, and half a product of t's, for single skewed margins."""

    centre: Floats
    root: Floats

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Points, and the proposal's log density at each up to a constant."""
        size = len(self.centre)
        mixing = rng.chisquare(_FREEDOM, (count, size))
        mixing = np.where(rng.random((count, 1)) < 0.5, mixing[:, :1], mixing)
        steps = rng.standard_normal((count, size)) * np.sqrt(_FREEDOM / mixing)
        joint = _log_t((steps**2).sum(axis=1), size)
        apart = _log_t(steps**2, 1).sum(axis=1)
        return self.centre + steps @ self.root.T, np.logaddexp(joint, apart)

    def adapted(self, points: Floats, log_weights: Floats) -> "Proposal":
        """Move toward the weighted points' moments, as far as their effective number warrants."""
        while _effective(log_weights) < 0.05 * len(points) and log_weights.std() > 1e-6:
            log_weights = np.maximum(log_weights, log_weights.max() - 700) * 0.8
        weights = special.softmax(log_weights)
        mean = weights @ points
        spread = (points - mean).T * weights @ (points - mean)
        trust = 1 / (1 + 3 * len(mean) / _effective(log_weights))
        covariance = trust * spread + (1 - trust) * self.root @ self.root.T
        return Proposal(mean, np.linalg.cholesky(covariance))


def laplace(log_density: LogDensity, start: Floats, root: Floats | None = None) -> Proposal:
    """The mode and the curvature there, by Newton's method.

    Differences are taken over a good part of a standard deviation, which smooths over kinks.
    ``root`` is a guess at the covariance's root.
    """
    size = len(start)
    first, second = np.triu_indices(size, 1)
    stencil = np.vstack([np.eye(size), np.eye(size)[first] + np.eye(size)[second]])
    lengths = np.append(0.5 ** np.arange(-1, 14), 0.0)
    centre, reach = start, 0.3
    root = 0.01 * np.eye(size) if root is None else root
    for _ in range(60):
        offsets = reach * stencil @ root.T
        values = log_density(centre + np.vstack([offsets, -offsets, np.zeros(size)]))
        if not np.isfinite(values).all():
            root = root / 10
            continue
        ahead, behind = np.split(values[:-1] - values[-1], 2)
        bends = -(ahead + behind) / reach**2
        curvature = np.diag(bends[:size])
        curvature[second, first] = (bends[size:] - bends[first] - bends[second]) / 2
        sizes, axes = linalg.eigh(curvature, lower=True)
        # Far from the mode the curvature may have the wrong sign, or vanish.
        rescale = axes / np.sqrt(np.maximum(np.abs(sizes), 1e-3))
        step = (ahead - behind)[:size] / (2 * reach) @ rescale
        root = root @ rescale
        trials = centre + np.outer(lengths, root @ step)
        gains = log_density(trials) - values[-1]
        centre = trials[gains.argmax()]
        if gains.max() < 0.05 and np.abs(np.log(np.abs(sizes) + 1e-12)).max() < 1:
            break
    # The triangular root keeps each of the proposal's t variables close to one parameter.
    return Proposal(centre, linalg.qr(root.T)[1].T)


def refined(log_density: LogDensity, centre: Floats, root: Floats) -> Proposal:
    """The same from a good guess, whose curvature serves until the mode is reached.

    A slope takes two points for each parameter, and a curvature two for each pair.
    """
    for _ in range(8):
        ahead, behind = np.split(log_density(centre + np.vstack([root.T, -root.T]) / 2), 2)
        if not np.isfinite([ahead, behind]).all():
            break
        trials = centre + np.outer([0, 1, 0.7, 0.3], root @ (ahead - behind))
        heights = log_density(trials)
        centre = trials[heights.argmax()]
        if heights.max() < heights[0] + 0.02:
            break
    return laplace(log_density, centre, root)


def sample(
    log_density: LogDensity,
    proposal: Proposal,
    size: tuple[int, int],
    repeats: float,
    rng: np.random.Generator,
) -> Floats:
    """Draws for chains x draws of that ``size``, chain after chain.

    The chains are lengthened and thinned until the average draw has under ``repeats`` copies.
    """
    chains, draws = size

    def propose(count: int) -> tuple[Floats, Floats]:
        points, log_proposal = proposal.draw(count, rng)
        return points, log_density(points) - log_proposal

    pilot = max(500, 40 * len(proposal.centre))
    for _ in range(6):
        points, log_weights = propose(pilot)
        if _effective(log_weights) > 0.6 * pilot or not np.isfinite(log_weights).any():
            break
        proposal = proposal.adapted(points, log_weights)
        if _effective(log_weights) > 0.35 * pilot:
            break

    points, log_weights = propose(chains * _WARM_UP)
    visits = [_walk(log_weights, own, own[0], rng)[-1:] for own in _shares(0, points, chains)]
    for thinning in range(1, _MOST_THINNING + 1):
        new, new_weights = propose(chains * draws)
        shares = _shares(len(points), new, chains)
        points, log_weights = np.vstack([points, new]), np.append(log_weights, new_weights)
        visits = [
            np.append(past, _walk(log_weights, own, past[-1], rng))
            for past, own in zip(visits, shares, strict=True)
        ]
        kept = np.concatenate([chain[thinning::thinning] for chain in visits])
        if (np.bincount(kept) ** 2).sum() < repeats * len(kept):
            break
    return np.asarray(points[kept])


def importance(
    log_density: LogDensity, proposal: Proposal, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Ever more points and their log importance ratios, a batch more each time.

    The first come from the normal with the proposal's centre and root. If they are not enough,
    the proposal is fitted to them, and its heavier tails take over. They end when hope does.
    """

    def propose() -> tuple[Floats, Floats]:
        points, log_proposal = proposal.draw(_BATCH, rng)
        return points, log_density(points) - log_proposal

    steps = rng.standard_normal((_BATCH, len(proposal.centre)))
    points = proposal.centre + steps @ proposal.root.T
    log_ratios = log_density(points) + (steps**2).sum(axis=1) / 2
    yield points, log_ratios
    if not np.isfinite(log_ratios).any():
        return
    for _ in range(_ADAPTATIONS):
        proposal = proposal.adapted(points, log_ratios)
        points, log_ratios = propose()
        if _effective(log_ratios) > 0.25 * _BATCH:
            break
    for _ in range(_MOST_BATCHES):
        yield points, log_ratios
        if _effective(log_ratios) < 0.03 * len(points):
            return
        points, log_ratios = map(np.concatenate, zip((points, log_ratios), propose(), strict=True))


def _shares(first: int, points: Floats, chains: int) -> Ints:
    return np.arange(first, first + len(points)).reshape(chains, -1)


def _walk(log_weights: Floats, offers: Ints, current: int, rng: np.random.Generator) -> Ints:
    offered = log_weights[offers]
    bars = offered + rng.exponential(size=len(offers))
    held, path = log_weights[current], []
    for offer, weight, bar in zip(offers.tolist(), offered.tolist(), bars.tolist(), strict=True):
        if bar > held:
            current, held = offer, weight
        path.append(current)
    return np.array(path)


def _effective(log_weights: Floats) -> float:
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / (special.softmax(log_weights) ** 2).sum())


def _log_t(squares: Floats, size: int) -> Floats:
    half = (_FREEDOM + size) / 2
    constant = special.gammaln(half) - special.gammaln(_FREEDOM / 2)
    constant -= size / 2 * np.log(_FREEDOM * np.pi)
    return np.asarray(constant - half * np.log1p(squares / _FREEDOM))
