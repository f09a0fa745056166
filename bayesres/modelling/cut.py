"""Later stages of a cut posterior, in which earlier parameters get no feedback from later data."""

from dataclasses import replace

import numpy as np

from bayesres.arrays import Draws, Floats
from bayesres.modelling.posterior import Posterior
from bayesres.progress import tracked
from bayesres.samplers.mode import Laplace
from bayesres.samplers.proposals import Proposal

_MIN_STEPS, _MAX_STEPS = 4, 60


def conditional_draws(posterior: Posterior, earlier: Draws, rng: np.random.Generator) -> Draws:
    """One draw of the other parameters for each earlier draw, by a short Metropolis chain each."""
    given = {x: earlier[x] for x in posterior.declaration.sites.latents if x in earlier}
    means = {name: x.mean(axis=0, keepdims=True) for name, x in given.items()}
    mode, posterior = replace(posterior, given=means).laplace, replace(posterior, given=given)
    proposal, shift = Proposal(mode.centre, mode.root), _shifts_of_mode(posterior, mode)
    points, held, moves = np.zeros_like(shift), np.full(len(shift), -np.inf), np.zeros(len(shift))
    for step in tracked(range(_MAX_STEPS), "Sampling", None):
        proposed, log_proposal = proposal.draw(len(shift), rng)
        log_ratio = posterior.log_density(proposed + shift) - log_proposal
        accepted = log_ratio + rng.exponential(size=len(shift)) >= held
        points[accepted], held[accepted] = (proposed + shift)[accepted], log_ratio[accepted]
        moves += accepted
        # The worse the proposal, the longer the chains take to forget their start.
        if step >= _MIN_STEPS and (moves > 1).mean() >= 0.98:
            break
    return posterior.draws(points)


def _shifts_of_mode(posterior: Posterior, mode: Laplace) -> Floats:
    """How far each earlier draw moves the mode: a linear fit to a few draws' Newton steps."""
    earlier = np.hstack([x.reshape(len(x), -1) for x in posterior.given.values()])
    earlier = earlier - earlier.mean(axis=0)
    few = np.unique(np.linspace(0, len(earlier) - 1, 3 * earlier.shape[1] + 10).astype(int))
    density = replace(
        posterior, given={name: x[few] for name, x in posterior.given.items()}
    ).log_density
    centre = np.tile(mode.centre, (len(few), 1))
    gradients = [density(centre + x / 2) - density(centre - x / 2) for x in mode.root.T]
    steps = np.nan_to_num(gradients, posinf=0, neginf=0).T @ mode.root.T
    return np.asarray(earlier @ np.linalg.lstsq(earlier[few], steps, rcond=None)[0])
