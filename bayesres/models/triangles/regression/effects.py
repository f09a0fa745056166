"""Effects of the origin, the age or the calendar period: fixed effects and random walks."""

import numpy as np

from bayesres.arrays import Tensor
from bayesres.distributions import ops
from bayesres.distributions.normal import Normal
from bayesres.modelling.declaration import Context
from bayesres.modelling.priors import Priors
from bayesres.models.triangles.regression.design import Design

#: Samplers start this near a coefficient's typical value. Added up along a walk or a trend, a
#: wider jitter puts the amounts so far into a light tail that a chain does not return.
JITTER = 0.1
_MAX_INITIAL_STEPS = 24
_ZERO = np.zeros(1)


def effect(m: Context, priors: Priors, name: str, dim: str) -> Tensor:
    """Declare ``{name}_effect`` for each label of ``dim``, in the form that has a prior.

    A prior of ``{name}_effect`` gives fixed effects. One of ``{name}_step`` gives a random walk,
    whose first steps may have their own, ``early_{name}_step``. One of ``{name}_sd`` gives a
    normal random walk with an estimated sd. All start at zero but the last kind's for origins,
    which averages zero.
    """
    title, later = f"{name}_effect", f"next_{dim}"
    if title in priors:
        values = ops.concatenate(_ZERO, m.prior(f"{title}_free", later, title, jitter=JITTER))
    elif f"early_{name}_step" in priors:
        early = _steps(m, priors, f"early_{name}_step", f"early_{dim}")
        values = _walk(early, _steps(m, priors, f"{name}_step", f"late_{dim}"))
    elif f"{name}_step" in priors:
        values = _walk(_steps(m, priors, f"{name}_step", later))
    else:
        # The data say more of origins than of calendar periods, so their steps are half centred.
        sd, centring = m.prior(f"{name}_sd"), 0.5 if dim == "origin" else 0.0
        shocks = m.latent(f"{name}_shock", Normal(0.0, sd**centring), later)
        values = _walk(shocks) * sd ** (1 - centring)
        values = values - values.mean(axis=-1, keepdims=True) if dim == "origin" else values
    return m.deterministic(title, values, dim)


def pattern_walk(m: Context, origin: Tensor, age: Tensor) -> Tensor:
    """For each age, a random walk over origins; the walks share one estimated step sd."""
    sd, dims = m.prior("pattern_sd"), ("next_origin", "development")
    origins, ages = m.shape(dims)
    scale = pattern_step_sd(sd, ages)[..., None, :]
    steps = m.latent("pattern_step", Normal(0.0, scale), dims)
    walks = ops.cumsum(m.deterministic("pattern_shock", steps / scale, dims), axis=-2)
    # One flat index compiles to a plain loop; a pair of indices does not.
    flat = ops.concatenate(np.zeros(ages), walks.reshape((*walks.shape[:-2], origins * ages)))
    return sd * ops.gather(flat, origin * ages + age)


def pattern_step_sd(sd: Tensor, ages: int) -> Tensor:
    """The sd of each age's ``pattern_step``. Large early payments make theirs nearly centred."""
    return sd ** np.maximum(0.8 - 0.15 * np.arange(ages), 0)


def effects_tail_index(priors: Priors, design: Design) -> float:
    """The order from which effects that no payment determines leave the reserve without moments."""
    seen, future = design.cells(design.paying), design.cells(design.triangle.future)
    # The most steps that a walk takes from a payment to a future cell.
    steps = {"pattern": int(design.triangle.future.sum(axis=0).max())}
    for dim in ("origin", "development", "calendar"):
        distances = np.abs(np.unique(future[dim])[:, None] - np.unique(seen[dim]))
        steps[dim] = distances.min(axis=1).max(initial=0)
    unbounded = ["early_development_step", "development_step"] if steps["development"] else []
    if any(x in priors and priors[x].law == "student-t" for x in (*unbounded, "pattern_change")):
        return 0.0
    index = np.inf
    for name, count in steps.items():
        # E exp(k walk) = E exp(k^2 steps sd^2 / 2) needs a bounded or normal tail of the sd.
        if count and (sd := priors.get(f"{name}_sd")) and sd.support[1] == np.inf:
            index = min(index, (sd.law == "half-normal") / (sd.parameters[0] * np.sqrt(count)))
    return float(index)


def _walk(*steps: Tensor) -> Tensor:
    return ops.cumsum(ops.concatenate(_ZERO, *steps), axis=-1)


def _steps(m: Context, priors: Priors, name: str, dim: str) -> Tensor:
    # A long walk that starts at its mean step in every period ends beyond what floats can hold.
    (length,), prior = m.shape(dim), priors[name]
    if length <= _MAX_INITIAL_STEPS or prior.positive:
        return m.prior(name, dim, jitter=JITTER)
    start = np.full(length, prior.typical() * _MAX_INITIAL_STEPS / length)
    return m.prior(name, dim, jitter=JITTER, initval=start)
