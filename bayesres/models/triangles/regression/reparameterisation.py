"""Coordinates without the funnels between the noise and effects that one cell determines."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesres.arrays import Ints, Tensor, Values
from bayesres.distributions import ops
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context, Declaration
from bayesres.modelling.posterior import Reparameterisation
from bayesres.models.triangles.regression.effects import pattern_step_sd


def standardised(
    sizes: Block, law_given: Callable[[Context, Values], Any]
) -> Reparameterisation | None:
    """The reparameterisation of a block of sizes, if it needs one."""

    def declare(m: Context, cells: Values) -> None:
        m.observe("sizes", law_given(m, cells)(cells["threshold"]), cells["amount"])

    declaration = replace(sizes.declaration, declare=declare)
    if "pattern_sd" in sizes.priors:
        return partial(_innovations, declaration)
    return partial(_single_cells, declaration) if "origin_effect" in sizes.priors else None


def _residuals(declaration: Declaration, values: Values, at: Ints) -> tuple[Tensor, Tensor]:
    """Those cells' residuals, and the sd of a normal with their noise's density at zero."""
    law, amounts, _ = declaration.at(values).observed["sizes"]
    height = law.noise.log_kernel(np.zeros(len(amounts))) + law.noise.log_constant()
    sd = ops.exp(-height) / np.sqrt(2 * np.pi)
    return ops.gather(law.residuals(amounts), at), ops.gather(sd, at)


def _innovations(declaration: Declaration, free: Values, values: Values) -> tuple[Values, Tensor]:
    """Standardise each step of the pattern's walks given its cell, as a Kalman filter would."""
    cells, sd, shocks = declaration.data, values["pattern_sd"], free["pattern_step"]
    origins, ages = declaration.sites.shape(("origin", "development"))
    # A recovery's size depends on the walk only in part, so its step stays non-centred.
    at = np.full((origins, ages), -1)
    at[cells["origin"], cells["development"]] = np.arange(len(cells["amount"]))
    paid = (at >= 0) & (cells["amount"][at] > 0)
    unmoved = {**values, "pattern_step": np.zeros(shocks.shape)}
    residuals, noise = _residuals(declaration, unmoved, at)
    gain = ops.where(paid, 1 / (1 + (noise / sd[..., None]) ** 2), 0.0)
    width, walk, steps = ops.sqrt(1 - gain), 0.0, []
    for row in range(1, origins):
        pull = ops.where(paid[row], gain[:, row] * (residuals[:, row] - walk), 0.0)
        steps.append(pull + sd * width[:, row] * shocks[:, (row - 1) * ages : row * ages])
        walk = walk + steps[-1]
    scale = pattern_step_sd(sd, ages)
    log_jacobian = ops.log(width[:, 1:]).sum(axis=1) + (origins - 1) * ops.log(scale)
    moved = ops.concatenate(*(step * (scale / sd) for step in steps))
    return {"pattern_step": moved}, log_jacobian.sum(axis=1)


def _single_cells(declaration: Declaration, free: Values, values: Values) -> tuple[Values, Tensor]:
    """Replace the fixed effect of an origin or age with one payment by its scaled residual."""
    cells, log_jacobian = declaration.data, 0.0
    moved: dict[str, Tensor] = {}
    for dim in ("development", "origin"):
        if (name := f"{dim}_effect_free") not in free:
            continue
        member = cells[dim] == np.arange(1, free[name].shape[1] + 1)[:, None]
        at = member.argmax(axis=1)
        single = (member.sum(axis=1) == 1) & (cells["amount"][at] > 0)
        others = {**values, **moved, name: ops.where(single, 0.0, free[name])}
        residuals, noise = _residuals(declaration, others, at)
        moved[name] = ops.where(single, residuals + noise * free[name], free[name])
        log_jacobian = log_jacobian + ops.where(single, ops.log(noise), 0.0).sum(axis=1)
    return moved, log_jacobian
