"""Calls into PyMC and ArviZ: the only place that knows PyMC 5 from PyMC 6."""

import logging
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesres.errors import InputError
from bayesres.inference.compiling import Compiled
from bayesres.inference.taped import Taped
from bayesres.modelling.blocks import Block
from bayesres.samplers import nuts

# With more rows than this a posterior is near enough to normal to be preconditioned at its mode,
# unless it has too many parameters for a dense matrix.
_LARGE, _MAX_PRECONDITIONED = 1_000, 1_500
# Compiled functions are shared between fits, and are not thread-safe.
_lock = threading.Lock()


class NutsRun(NamedTuple):
    """One run of NUTS on a block, with the names of the variables it sampled."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    free: list[str]


@contextmanager
def interpreting() -> Iterator[None]:
    """Have PyTensor interpret functions, which is quicker for those that run a few times only.

    Fast math would let a compiled gradient's last digits, and so the draws, depend on how the
    graph happened to be fused.
    """
    _import_arviz()
    import pymc  # noqa: F401
    import pytensor

    flags = {"mode": "FAST_COMPILE", "cxx": "", "numba__fastmath": False}
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with pytensor.config.change_flags(**flags), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Loop fusion failed")  # Costs a little speed at most.
            yield
    finally:
        logger.setLevel(level)


def compile_block(block: Block) -> Compiled | Taped:
    """A block's density: on a tape if it is small, or else compiled unless it has been before."""
    if block.declare and _rows(block) <= _LARGE:
        with suppress(TypeError, AttributeError):
            return Taped(block)
    with _lock, interpreting():
        import pymc as pm

        return Compiled(block.add_to(pm.Model(model=None), for_sampler=True))


def run_nuts(block: Block, compiled: Compiled | Taped, **settings: Any) -> NutsRun:
    """Sample a block."""
    _import_arviz()
    # Compiling may have loaded a library since the fit limited the threads.
    with _lock, threadpool_limits(1):
        start, dense = None, block.dense
        if isinstance(compiled, Taped):
            dense = compiled.dense
        elif _rows(block) > _LARGE and compiled.size <= _MAX_PRECONDITIONED:
            fixed = np.isin(compiled.names, block.scales)
            start = nuts.preconditioner(compiled.density, compiled.start(0), fixed)
        try:
            points, statistics = nuts.sample(
                compiled.density, start or compiled.safe_start, dense=dense, **settings
            )
        except nuts.InitialisationError as error:
            raise InputError(
                f"{block.name}: the sampler found no starting point where the data are possible; "
                "widen any priors you replaced, or choose another model"
            ) from error
        posterior = compiled.expand(points)
    labels = {name: list(x) for name, x in block.coords.items() if name in posterior.dims}
    return NutsRun(posterior.assign_coords(labels), statistics, compiled.free)


def _rows(block: Block) -> int:
    return max(map(np.size, block.data.values()), default=0)


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """ArviZ's container: ``InferenceData`` before ArviZ 1, and a ``DataTree`` since."""
    arviz = _import_arviz()
    groups = {name: x for name, x in groups.items() if x.data_vars}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def group_of(idata: Any, name: str) -> xr.Dataset:
    """One group of either container; empty if there is none of that name."""
    group = getattr(idata, name, xr.Dataset())
    dataset: xr.Dataset = group.to_dataset() if isinstance(group, xr.DataTree) else group
    return dataset


def _import_arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces ArviZ 1.
        import arviz
    return arviz
