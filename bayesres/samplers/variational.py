"""A normal approximation of a posterior with kinks or funnels, where the Hessian misleads."""

import numpy as np
from scipy import linalg

from bayesres.arrays import Floats
from bayesres.samplers.mode import Laplace
from bayesres.samplers.nuts import ValueAndGradient

_ROUNDS, _INITIAL_SD = 12, 0.01
# A normal posterior's whitened gradient has a mean square of one.
_MAX_MEAN_SQUARE = 2.0


def variational(density: ValueAndGradient, centre: Floats) -> Laplace | None:
    """The normal under which the gradient has mean zero and the mean Hessian is the precision.

    That is the variational optimum. Each round regresses gradients on pairs of opposite points and
    takes a damped Newton step. ``centre`` should be near the mode. The result is None if the
    posterior is far from normal, so that the gradient differs much from the normal's.
    """
    size, rng = len(centre), np.random.default_rng(0)
    root, radius = _INITIAL_SD * np.eye(size), 0.7 * np.sqrt(size)
    for _ in range(_ROUNDS):
        # Orthogonal directions make the regression a matrix product.
        axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
        offsets = radius * axes @ root.T
        values, gradients = zip(*map(density, centre + np.vstack([offsets, -offsets])), strict=True)
        if not (np.isfinite(values).all() and np.isfinite(gradients).all()):
            root = root / 2
            continue
        ahead, behind = np.split(np.array(gradients) @ root, 2)
        hessian = axes.T @ (behind - ahead) / (2 * radius)
        eigenvalues, rotation = linalg.eigh((hessian + hessian.T) / 2)
        change = rotation / np.sqrt(np.clip(np.abs(eigenvalues), 0.2, 25))
        root, step = root @ change, (ahead + behind).mean(axis=0) / 2 @ change
        centre = centre + root @ step / max(1.5, float(np.linalg.norm(step)) / np.sqrt(size))
    points = centre + rng.standard_normal((20, size)) @ root.T
    if not np.median([np.mean((density(x)[1] @ root) ** 2) for x in points]) < _MAX_MEAN_SQUARE:
        return None
    # The symmetric root keeps each coordinate close to one parameter, for NUTS to rescale.
    sds = np.linalg.norm(root, axis=1, keepdims=True)
    left, singular, _ = linalg.svd(root / sds)
    return Laplace(centre, sds * (left * singular) @ left.T)
