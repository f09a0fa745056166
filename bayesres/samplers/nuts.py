"""NUTS on a log density with its gradient, through nutpie."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayesres.arrays import Flags, Floats
from bayesres.samplers.mode import Laplace, find_mode

#: Takes one point on the unconstrained scale; returns the log density and its gradient.
ValueAndGradient = Callable[[Floats], tuple[float, Floats]]

_POINT = "unconstrained"
STATISTICS = ("diverging", "energy", "logp", "n_steps", "step_size", "depth")
_FIXED_SD = 0.3
# Below this log density the gradient is so steep that NUTS shrinks its step and never leaves.
_MIN_START_DENSITY = -1e8


class InitialisationError(RuntimeError):
    """No starting point had a finite log density."""


def shrunk_start(density: ValueAndGradient, point: Floats) -> Floats:
    """The point, halved for as long as its density is extremely low and halving raises it."""
    while -np.inf < density(point)[0] < min(_MIN_START_DENSITY, density(point / 2)[0]):
        point = point / 2
    return point


def preconditioner(density: ValueAndGradient, start: Floats, fixed: Flags) -> Laplace | None:
    """Coordinates in which the posterior is nearly standard normal; None without a mode.

    Much data correlates the steps of a random walk strongly, and NUTS would take most of its
    warm-up to learn that. The ``fixed`` coordinates stay at the start, with a set width.
    """
    point = start.copy()
    last: dict[bytes, tuple[float, Floats]] = {}

    def at(free: Floats) -> tuple[float, Floats]:
        if (key := free.tobytes()) not in last:
            point[~fixed] = free
            value, gradient = density(point)
            finite = np.isfinite(value) and np.isfinite(gradient).all()
            last.clear()
            last[key] = (value, gradient[~fixed]) if finite else (-np.inf, np.zeros_like(free))
        return last[key]

    mode = find_mode(
        lambda points: np.array([at(x)[0] for x in points]),
        start[~fixed],
        lambda points: np.array([at(x)[1] for x in points]),
    )
    if not (np.isfinite(at(mode.centre)[0]) and mode.converged):
        return None
    point[~fixed], root = mode.centre, np.diag(np.where(fixed, _FIXED_SD, 0.0))
    root[np.ix_(~fixed, ~fixed)] = mode.root
    return Laplace(point, root)


def sample(
    density: ValueAndGradient,
    start: Callable[[int], Floats] | Laplace,
    *,
    dense: bool,
    **settings: Any,
) -> tuple[Floats, xr.Dataset]:
    """Chain x draw x parameter, and the sampler's statistics.

    ``start`` gives a starting point for a seed, or is a preconditioner to sample in.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    mode = start if isinstance(start, Laplace) else None
    size = len(start.centre if isinstance(start, Laplace) else start(0))

    def placed(z: Floats) -> Floats:
        return z if mode is None else mode.centre + mode.root @ z

    def preconditioned(z: Floats, /) -> tuple[float, Floats]:
        assert mode is not None
        value, gradient = density(placed(z))
        return value, gradient @ mode.root

    def standard_normal(seed: int) -> Floats:
        return np.random.default_rng(seed).standard_normal(size)

    model = from_pyfunc(
        size,
        lambda: density if mode is None else preconditioned,
        lambda *seeds: lambda z: {_POINT: placed(z)},
        [np.dtype(float)],
        [(size,)],
        [_POINT],
        make_initial_point_fn=start if mode is None else standard_normal,
    )
    if dense and "adaptation" in inspect.signature(nutpie.sample).parameters:
        settings["adaptation"] = "low_rank"
    elif dense:
        settings["low_rank_modified_mass_matrix"] = True
    running = nutpie.sample(model, cores=1, save_warmup=False, blocking=False, **settings)
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        # Left to itself nutpie would return the draws so far, as if it had finished.
        running.cancel()
        raise
    except RuntimeError as error:
        if "initiali" not in str(error).lower():
            raise
        raise InitialisationError from error
    statistics = xr.Dataset({name: trace.sample_stats[name] for name in STATISTICS})
    return np.ascontiguousarray(trace.posterior[_POINT].values), statistics.drop_attrs()
