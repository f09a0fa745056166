"""The mode of a posterior and the Laplace approximation there, by Newton's method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bayesres.arrays import Floats

#: Takes point x parameter on the unconstrained scale; returns each point's log density.
LogDensity = Callable[[Floats], Floats]
#: Takes the same; returns the gradient of the log density at each point.
Gradient = Callable[[Floats], Floats]

_MAX_ITERATIONS = 60
_STEP_LENGTHS = np.append(0.5 ** np.arange(-1, 14), 0.0)
# Newton's method stops when a step raises the log density by less than this.
_TOLERANCE = 0.05
# A density loses its digits to rounding this far from the start, and may show false maxima.
_MAX_DISTANCE = 15.0
# The Hessian's eigenvalues are kept above this, so that no direction is wider than a weak prior.
_MIN_EIGENVALUE = 0.25


class Laplace(NamedTuple):
    """A normal approximation: a point is ``centre + root @ z`` for standard normal ``z``."""

    centre: Floats
    root: Floats
    converged: bool = True


def find_mode(
    log_density: LogDensity,
    start: Floats,
    gradient: Gradient | None = None,
    root: Floats | None = None,
) -> Laplace:
    """The local mode above ``start``, with a square root of the inverse Hessian there.

    Without a gradient, derivatives are finite differences over 0.3 posterior standard deviations,
    which smooths over kinks. ``root`` is a guess at the result's, from a start near the mode.
    """
    centre, guess = start, 0.01 * np.eye(len(start)) if root is None else root
    if gradient:
        centre = _quasi_newton(log_density, gradient, start)
    elif root is not None:
        centre = _with_fixed_hessian(log_density, start, root)
    for _ in range(_MAX_ITERATIONS):
        if gradient:
            (guess, step), settled = _from_gradient(gradient, centre), True
        else:
            guess, step, settled = _from_values(log_density, centre, guess)
        if gradient and np.linalg.norm(step) < 0.2:
            return Laplace(centre, guess)
        centre, gain = _line_search(log_density, centre, guess @ step)
        if converged := gain < _TOLERANCE and settled:
            break
    # A triangular root keeps each coordinate of ``z`` close to one parameter.
    return Laplace(centre, guess if gradient else linalg.qr(guess.T)[1].T, converged)


def _line_search(log_density: LogDensity, centre: Floats, step: Floats) -> tuple[Floats, float]:
    trials = centre + np.outer(_STEP_LENGTHS, step)
    values = log_density(trials)
    gain = values.max() - values[-1] if np.isfinite(values[-1]) else np.inf
    return trials[values.argmax() if gain > 0 else -1], float(gain)


def _quasi_newton(log_density: LogDensity, gradient: Gradient, start: Floats) -> Floats:
    def loss(point: Floats) -> tuple[float, Floats]:
        return -max(log_density(point[None])[0], -1e12), -gradient(point[None])[0]

    options = {"maxiter": 200, "maxcor": 30, "ftol": 1e-8}
    bounds = np.add.outer(start, [-_MAX_DISTANCE, _MAX_DISTANCE])
    return np.asarray(optimize.minimize(loss, start, jac=True, bounds=bounds, options=options).x)


def _with_fixed_hessian(log_density: LogDensity, centre: Floats, root: Floats) -> Floats:
    """Newton steps that need two evaluations for each parameter, not two for each pair."""
    for _ in range(8):
        ahead, behind = np.split(log_density(centre + np.vstack([root.T, -root.T]) / 2), 2)
        if not np.isfinite([ahead, behind]).all():
            break
        centre, gain = _line_search(log_density, centre, root @ (ahead - behind))
        if gain < _TOLERANCE:
            break
    return centre


def _from_gradient(gradient: Gradient, centre: Floats) -> tuple[Floats, Floats]:
    """The root, and the Newton step in its coordinates."""
    gradients = gradient(centre + 1e-5 * np.eye(len(centre) + 1, len(centre), -1))
    hessian = (gradients[0] - gradients[1:]) / 1e-5
    eigenvalues, axes = linalg.eigh((hessian + hessian.T) / 2)
    root = axes / np.sqrt(np.maximum(np.abs(eigenvalues), _MIN_EIGENVALUE))
    return root, gradients[0] @ root


def _from_values(
    log_density: LogDensity, centre: Floats, root: Floats
) -> tuple[Floats, Floats, bool]:
    """The same, and whether the old root was close enough for the differences to be accurate."""
    size, width = len(centre), 0.3
    first, second = np.triu_indices(size, 1)
    offsets = width * np.vstack([root.T, root.T[first] + root.T[second]])
    values = log_density(centre + np.vstack([offsets, -offsets, np.zeros(size)]))
    if not np.isfinite(values).all():
        return root / 10, np.zeros(size), False
    ahead, behind = np.split(values[:-1] - values[-1], 2)
    curvatures = -(ahead + behind) / width**2
    hessian = np.diag(curvatures[:size])
    hessian[second, first] = (curvatures[size:] - curvatures[first] - curvatures[second]) / 2
    eigenvalues, axes = linalg.eigh(hessian, lower=True)
    # Far from the mode an eigenvalue may have the wrong sign, or vanish.
    rescale = axes / np.sqrt(np.maximum(np.abs(eigenvalues), 1e-3))
    settled = np.abs(np.log(np.abs(eigenvalues) + 1e-12)).max() < 1
    return root @ rescale, (ahead - behind)[:size] / (2 * width) @ rescale, bool(settled)
