"""Calls into nutpie and ArviZ: the only place that knows PyMC 5 from PyMC 6."""

import inspect
import threading
import warnings
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from bayesres.errors import InputError
from bayesres.models.blocks import Block

_KEPT_COMPILED = 48
_STATISTICS = ("diverging", "energy", "logp", "n_steps", "step_size", "depth")


class Chains(NamedTuple):
    """One run of NUTS on a block, with the names of the variables it sampled."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    free: list[str]


_compiled: OrderedDict[Hashable, tuple[Any, Any]] = OrderedDict()
# A compiled model's starting point reads the data last set on it, so runs take turns.
_lock = threading.Lock()


def run_nuts(block: Block, *, dense: bool, **settings: Any) -> Chains:
    """Sample a block, compiling its graph only if no block of that structure came before."""
    with _lock:
        model, compiled = _compile(block)
        import nutpie

        if dense and "adaptation" in inspect.signature(nutpie.sample).parameters:
            settings["adaptation"] = "low_rank"
        elif dense:
            settings["low_rank_modified_mass_matrix"] = True
        for name, values in block.data.items():
            model[name].set_value(values.astype(model[name].dtype))
        used = {name: x for name, x in block.data.items() if name in compiled.shared_data}
        trace = _wait(
            nutpie.sample(
                compiled.with_data(**used), save_warmup=False, blocking=False, **settings
            ),
            block,
        )
    free = [variable.name for variable in model.free_RVs]
    posterior = _dataset(trace.posterior)[free + [x.name for x in model.deterministics]]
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


def _compile(block: Block) -> tuple[Any, Any]:
    key = block.structure
    if key not in _compiled:
        _import_quietly()
        import nutpie
        import pymc as pm
        import pytensor

        # The gradient goes through Numba whatever the mode. Helper functions run a few times
        # only, and are quicker to interpret than to compile.
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Loop fusion failed")  # Costs a little speed at most.
            model = block.add_to(pm.Model(model=None))
            _compiled[key] = model, nutpie.compile_pymc_model(model)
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
