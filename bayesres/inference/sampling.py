"""Drawing from a model's posterior, block by block."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from bayesres.arrays import Draws
from bayesres.inference.backend import run_nuts
from bayesres.inference.diagnostics import (
    MAX_DIVERGENT_SHARE,
    MIN_ESS,
    Diagnostics,
    diagnose,
    worst,
)
from bayesres.inference.importance import MAX_PARETO_K, resampled
from bayesres.modelling.blocks import Block
from bayesres.options import Count, Options, Probability
from bayesres.progress import wanted

# The retry runs this many times as long and keeps as many draws, so that blocks stay aligned.
_RETRY_THINNING = 4
_RETRY_TARGET_ACCEPT = 0.97
# A longer run of a block's own sampler is far cheaper than compiling its graph for NUTS.
_QUICK_RETRY_THINNING = 6


@dataclass(frozen=True, kw_only=True)
class Sampling(Options):
    """The settings that, with the seed, decide the draws.

    ``sampler="auto"`` takes each block's quickest sampler that passes its checks, ``"mcmc"`` rules
    out the Laplace approximation, and ``"nuts"`` leaves only NUTS and exact draws.
    """

    draws: Annotated[int, Field(ge=10)] = 1000
    tune: Annotated[int, Field(ge=10)] = 600
    chains: Count = 4
    target_accept: Probability | None = None
    retry: bool = True
    sampler: Literal["auto", "mcmc", "nuts"] = "auto"


def split_sampling(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Separate a model's options from the sampler's settings."""
    names = {field.name for field in fields(Sampling)}
    return (
        {name: value for name, value in options.items() if name not in names},
        {name: value for name, value in options.items() if name in names},
    )


class Sample(NamedTuple):
    """Posterior draws with the sampler's account of them."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    diagnostics: Diagnostics


def sample(blocks: Sequence[Block], settings: Sampling, seed: int) -> Sample:
    """Sample each block from its own random stream, and join the results."""
    streams = np.random.SeedSequence([seed, 0]).spawn(len(blocks))
    posteriors, samples = [], []
    for block, stream in zip(blocks, streams, strict=True):
        drawn = _sample_block(block, settings, np.random.default_rng(stream))
        samples.append(drawn)
        names = {name: block.qualified(str(name)) for name in drawn.posterior.data_vars}
        posteriors.append(drawn.posterior.rename_vars(names))
    return Sample(
        xr.merge(posteriors, join="exact", compat="identical"),
        _joined_statistics([drawn.sample_stats for drawn in samples]),
        worst([drawn.diagnostics for drawn in samples]),
    )


def _sample_block(block: Block, settings: Sampling, rng: np.random.Generator) -> Sample:
    count = settings.chains * settings.draws
    if block.exact is not None:
        posterior = _labelled(block.exact(count, rng), block, settings)
        return Sample(posterior, xr.Dataset(), Diagnostics(1.0, count, 0, count, method="exact"))
    if settings.sampler == "auto" and (approximation := _approximated(block, settings, rng)):
        return approximation
    for thinning in (
        (1, _QUICK_RETRY_THINNING) if block.quick and settings.sampler != "nuts" else ()
    ):
        assert block.quick is not None
        draws = block.quick(settings.chains, settings.draws * thinning, rng)
        posterior = _labelled({name: x[::thinning] for name, x in draws.items()}, block, settings)
        found = diagnose(posterior, 0, list(draws))
        diagnostics = replace(found, method="metropolis", retried=thinning > 1)
        if diagnostics.converged or not settings.retry:
            return Sample(posterior, xr.Dataset(), diagnostics)
    return _sample_by_nuts(block, settings, rng)


def _approximated(block: Block, settings: Sampling, rng: np.random.Generator) -> Sample | None:
    """Importance draws from the block's approximation, if it has one that passes the check."""
    count = settings.chains * settings.draws
    for draws, log_ratios in block.approximate(rng) if block.approximate else ():
        chosen, effective, pareto_k = resampled(log_ratios, count, rng)
        if pareto_k <= MAX_PARETO_K and effective >= min(MIN_ESS, count):
            posterior = _labelled({name: x[chosen] for name, x in draws.items()}, block, settings)
            found = Diagnostics(1.0, min(effective, count), 0, count, "laplace", pareto_k=pareto_k)
            return Sample(posterior, xr.Dataset(), found)
    return None


def _sample_by_nuts(block: Block, settings: Sampling, rng: np.random.Generator) -> Sample:
    def attempt(thinning: int, tune: int, target_accept: float) -> Sample:
        chains = run_nuts(
            block,
            dense=block.dense,
            draws=settings.draws * thinning,
            tune=tune,
            chains=settings.chains,
            target_accept=target_accept,
            seed=int(rng.integers(2**62)),
            progress_bar=wanted(),
        )
        kept = {"draw": slice(None, None, thinning)}
        numbers = {"draw": np.arange(settings.draws)}
        posterior = chains.posterior.isel(kept).assign_coords(numbers)
        # Thinning must not hide divergences: count them over the whole run.
        divergences = -(-int(chains.sample_stats["diverging"].sum()) // thinning)
        return Sample(
            posterior,
            chains.sample_stats.isel(kept).assign_coords(numbers),
            diagnose(posterior, divergences, chains.free),
        )

    target_accept = settings.target_accept or block.target_accept
    first = attempt(1, settings.tune, target_accept)
    if first.diagnostics.converged or not settings.retry:
        return first
    # Smaller steps cure divergences. Slow mixing they only make slower.
    if first.diagnostics.divergences >= MAX_DIVERGENT_SHARE * first.diagnostics.draws:
        target_accept = max(target_accept, _RETRY_TARGET_ACCEPT)
    second = attempt(_RETRY_THINNING, 2 * settings.tune, target_accept)
    return second._replace(diagnostics=replace(second.diagnostics, retried=True))


def _labelled(draws: Draws, block: Block, settings: Sampling) -> xr.Dataset:
    shape = (settings.chains, settings.draws)
    variables = {
        name: (("chain", "draw", *block.dims.get(name, ())), x.reshape(shape + x.shape[1:]))
        for name, x in draws.items()
    }
    used = {dim for name in draws for dim in block.dims.get(name, ())}
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    labels = {name: list(x) for name, x in block.coords.items() if name in used}
    return xr.Dataset(variables, coords=coords | labels)


def _joined_statistics(parts: list[xr.Dataset]) -> xr.Dataset:
    sampled = [part for part in parts if part.data_vars]
    if len(sampled) <= 1:
        return (sampled or parts)[0]
    together = xr.concat(sampled, "block")
    joined = together[["energy", "logp", "n_steps"]].sum("block")
    return joined.assign(diverging=together["diverging"].any("block"))
