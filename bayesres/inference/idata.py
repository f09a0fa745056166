"""Fits as ArviZ data, and ArviZ data as fits."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesres.errors import InputError
from bayesres.inference.backend import group_of, interpreting
from bayesres.inference.sampling import flat_draws
from bayesres.modelling.base import Model
from bayesres.modelling.blocks import Likelihood
from bayesres.modelling.graph import observed_dims

#: The log-likelihood of all a model's observed variables together, if it has several.
JOINT = "joint"
_MAX_POINTWISE = 400_000_000


def observed_data(parts: Sequence[Likelihood]) -> xr.Dataset:
    """The observations, in the user's units."""
    arrays = {}
    for part in parts:
        dims = observed_dims(part.name, part.values.ndim)
        labels = np.arange(len(part.values)) if part.labels is None else list(part.labels)
        arrays[part.name] = xr.DataArray(part.values, {dims[0]: labels}, dims)
    return xr.Dataset(arrays)


def log_likelihood(parts: Sequence[Likelihood], posterior: xr.Dataset) -> xr.Dataset:
    """The pointwise log-likelihood of each part, and of all together."""
    chains = {name: posterior[name] for name in ("chain", "draw")}
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
    if shape[0] * shape[1] * sum(len(part.values) for part in parts) > _MAX_POINTWISE:
        warnings.warn(
            "The pointwise log-likelihood would fill the memory, and is left out of idata; "
            "bayesres.criteria gives DIC, WAIC and LOO without it.",
            stacklevel=5,
        )
        return xr.Dataset()
    draws, observed = flat_draws(posterior), observed_data(parts)
    ends = np.cumsum([0, *(len(part.values) for part in parts)])
    # Each part is a view of the joint array, which so takes no memory of its own.
    joint, found = np.empty((*shape[:2], ends[-1])), xr.Dataset(coords=chains)
    for part, first, last in zip(parts, ends, ends[1:], strict=False):
        values = part.log_density(draws, slice(None))[:, part.positions]
        joint[..., first:last] = values.reshape(*shape[:2], last - first)
        dim = observed[part.name].dims[0]
        found[part.name] = xr.DataArray(
            joint[..., first:last], chains | {dim: observed[dim]}, (*chains, dim)
        )
    if len(parts) > 1:
        found[JOINT] = ((*chains, "observation"), joint)
    return found


def replicated(
    model: Model[Any], losses: Any, posterior: xr.Dataset, seed: int
) -> dict[str, xr.Dataset]:
    """The groups ``posterior_predictive`` and ``observed_data``, from the model's PyMC graph."""
    with interpreting():
        import pymc as pm

        graph = _with_observations(model, losses)
        if missing := [x.name for x in graph.free_RVs if x.name not in posterior]:
            raise InputError(f"this fit holds no draws of {missing[0]}; fit the model again")
        drawn = pm.sample_posterior_predictive(
            posterior, graph, random_seed=np.random.default_rng([seed, 3]), progressbar=False
        )
    return {name: group_of(drawn, name) for name in ("posterior_predictive", "observed_data")}


def from_prior(model: Model[Any], losses: Any, draws: int, seed: int) -> dict[str, xr.Dataset]:
    """The groups ``prior``, ``prior_predictive`` and ``observed_data``."""
    with interpreting(), np.errstate(all="ignore"):
        import pymc as pm

        drawn = pm.sample_prior_predictive(
            draws, _with_observations(model, losses), random_seed=np.random.default_rng([seed, 4])
        )
    return {name: group_of(drawn, name) for name in ("prior", "prior_predictive", "observed_data")}


def _with_observations(model: Model[Any], losses: Any) -> Any:
    graph = model.build(losses)
    if not graph.observed_RVs:
        raise InputError(
            f"{model.name} has no observed variable to replicate; state its likelihood with "
            "observed=, not as a Potential"
        )
    return graph


def posterior_of(model: Model[Any], losses: Any, idata: Any) -> xr.Dataset:
    """The posterior in ArviZ data, checked against the model and the losses.

    A parameter that ``pm.do`` fixed takes its constant, and absent deterministics are computed.
    """
    posterior = idata if isinstance(idata, xr.Dataset) else group_of(idata, "posterior")
    if not {"chain", "draw"} <= set(posterior.dims):
        raise InputError("idata holds no posterior; give what pm.sample returns")
    posterior = posterior.transpose("chain", "draw", ...).drop_attrs()
    with interpreting():
        graph = model.build(losses)
    _check_observations(graph, group_of(idata, "observed_data"), losses.source)
    size, constants = (
        (posterior.sizes["chain"], posterior.sizes["draw"]),
        group_of(idata, "constant_data"),
    )
    for name in (x.name for x in graph.free_RVs):
        dims = graph.named_vars_to_dims.get(name)
        shape = tuple(len(graph.coords[dim]) for dim in dims or ())
        if name not in posterior and name in constants:
            values = constants[name].values.reshape(shape)
            posterior[name] = (
                ("chain", "draw", *(dims or ())),
                np.tile(values, (*size, *[1] * len(shape))),
            )
        if name not in posterior:
            raise InputError(
                f"idata has no draws of {name}, which {model.name} needs; sample "
                "model.build(losses) for this model with these options"
            )
        if dims and posterior[name].shape[2:] != shape:
            raise InputError(
                f"idata has {name} in the shape {posterior[name].shape[2:]}, where {model.name} on "
                f"{losses.source} has {shape}; give the model and the losses that were sampled"
            )
    for block in model.blocks(losses):
        own = block.unprefixed(flat_draws(posterior))
        for name, values in block.declaration.completed(own).items():
            if name not in own:
                dims = ("chain", "draw", *block.declaration.dims[name])
                posterior[block.qualified(name)] = (dims, values.reshape(size + values.shape[1:]))
    return posterior


def _check_observations(graph: Any, sampled: xr.Dataset, source: str) -> None:
    for variable in (x for x in graph.observed_RVs if x.name in sampled):
        value = graph.rvs_to_values[variable]
        own = value.data if hasattr(value, "data") else value.eval(mode="FAST_COMPILE")
        given = sampled[variable.name].values
        if given.size != own.size or not np.allclose(given.ravel(), own.ravel(), 1e-6, 0):
            raise InputError(
                f"idata was sampled on other values of {variable.name} than {source} holds; give "
                "the losses that the model was built on"
            )
