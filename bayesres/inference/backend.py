"""Calls into nutpie and ArviZ: the only place that knows PyMC 5 from PyMC 6."""

import inspect
import threading
import warnings
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesres.errors import InputError
from bayesres.inference.compiling import Compiled
from bayesres.inference.whitening import frame_at_mode
from bayesres.modelling.blocks import Block

_KEPT_COMPILED = 48
# With more rows than this a posterior is near enough to normal to be whitened at its mode,
# unless it has too many parameters for a full matrix.
_LARGE, _MOST_WHITENED = 1_000, 1_500
_STATISTICS = ("diverging", "energy", "logp", "n_steps", "step_size", "depth")


class Chains(NamedTuple):
    """One run of NUTS on a block, with the names of the variables it sampled."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    free: list[str]


_compiled: OrderedDict[Hashable, Compiled] = OrderedDict()
# A compiled model reads the data last set on it, so runs take turns.
_lock = threading.Lock()


def run_nuts(block: Block, *, dense: bool, **settings: Any) -> Chains:
    """Sample a block, compiling its graph only if no block of that structure came before."""
    with _lock:
        compiled = _compile(block)
        import nutpie

        compiled.set_data(block.data)
        frame = None
        if (
            max(map(np.size, block.data.values()), default=0) > _LARGE
            and compiled.size <= _MOST_WHITENED
        ):
            held = np.isin(compiled.names, block.scales)
            frame = frame_at_mode(compiled.density, compiled.start(0), held)
        if dense and "adaptation" in inspect.signature(nutpie.sample).parameters:
            settings["adaptation"] = "low_rank"
        elif dense:
            settings["low_rank_modified_mass_matrix"] = True
        settings |= {"cores": 1, "save_warmup": False, "blocking": False}
        trace = _wait(nutpie.sample(compiled.for_nutpie(frame), **settings), block)
        posterior = compiled.expand(_dataset(trace.posterior))
    free = [variable.name for variable in compiled.model.free_RVs]
    labels = {name: list(x) for name, x in block.coords.items() if name in posterior.dims}
    statistics = _dataset(trace.sample_stats)[list(_STATISTICS)]
    return Chains(posterior.assign_coords(labels).drop_attrs(), statistics.drop_attrs(), free)


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """ArviZ's container: ``InferenceData`` before ArviZ 1, and a ``DataTree`` since."""
    _import_quietly()
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def _wait(sampler: Any, block: Block) -> Any:
    try:
        return sampler.wait()
    except KeyboardInterrupt:
        # Left to itself nutpie would return the draws so far, as if it had finished.
        sampler.cancel()
        raise
    except RuntimeError as error:
        if "initiali" not in str(error).lower():
            raise
        raise InputError(
            f"{block.name}: the sampler found no starting point where the data are possible; "
            "widen any priors you replaced, or choose another model"
        ) from error


def _compile(block: Block) -> Compiled:
    key = block.structure
    if key not in _compiled:
        _import_quietly()
        import pymc as pm
        import pytensor

        # The gradient goes through Numba whatever the mode. Helper functions run a few times
        # only, and are quicker to interpret than to compile. Fast math would let the last digits,
        # and so the draws, depend on how the graph happened to be fused.
        flags = {"mode": "FAST_COMPILE", "cxx": "", "numba__fastmath": False}
        with pytensor.config.change_flags(**flags), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Loop fusion failed")  # Costs a little speed at most.
            model = block.add_to(pm.Model(model=None))
            _compiled[key] = Compiled(model)
        if len(_compiled) > _KEPT_COMPILED:
            _compiled.popitem(last=False)
    _compiled.move_to_end(key)
    return _compiled[key]


def _import_quietly() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces ArviZ 1.
        import arviz  # noqa: F401


def _dataset(group: Any) -> xr.Dataset:
    dataset: xr.Dataset = group.to_dataset() if isinstance(group, xr.DataTree) else group
    return dataset
