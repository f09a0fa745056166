"""Drawing from a model's posterior, block by block."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from bayesres.arrays import Draws, Floats
from bayesres.errors import InputError
from bayesres.inference.backend import compile_block, run_nuts
from bayesres.inference.diagnostics import Diagnostics, diagnose, worst
from bayesres.modelling.blocks import Block
from bayesres.modelling.posterior import Chains, FastSampler
from bayesres.options import Options, Probability
from bayesres.progress import wanted
from bayesres.samplers.convergence import MIN_ESS
from bayesres.samplers.importance import MAX_PARETO_K, resampled

# The retry runs this many times as long and keeps as many draws, so that blocks stay aligned.
_RETRY_THINNING = 4
_MOST_DRAWS = 1_000_000
_RETRY_TARGET_ACCEPT = 0.97
# A longer run of a block's own sampler is far cheaper than compiling its graph for NUTS.
_FAST_RETRY_THINNING = 6


@dataclass(frozen=True, kw_only=True)
class Sampling(Options):
    """The settings that, with the seed, decide the draws.

    ``sampler="auto"`` takes each block's quickest sampler that passes its checks, ``"mcmc"`` rules
    out the Laplace approximation, and ``"nuts"`` leaves only NUTS and exact draws.
    """

    draws: Annotated[int, Field(ge=10)] = 1000
    tune: Annotated[int, Field(ge=10, le=_MOST_DRAWS)] = 600
    chains: Annotated[int, Field(ge=1, le=100)] = 4
    target_accept: Probability | None = None
    retry: bool = True
    sampler: Literal["auto", "mcmc", "nuts"] = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.draws * self.chains > _MOST_DRAWS:
            raise InputError(
                f"{self.chains} chains of {self.draws:,} draws are over the limit of "
                f"{_MOST_DRAWS:,} draws in all; ask for fewer"
            )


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
    leaves = [leaf for block in blocks for leaf in block.leaves()]
    streams = np.random.SeedSequence([seed, 0]).spawn(len(leaves))
    posterior, samples = xr.Dataset(), []
    for block, stream in zip(leaves, streams, strict=True):
        rng = np.random.default_rng(stream)
        if block.conditional:
            chains = Chains(block.conditional(block.unprefixed(flat_draws(posterior)), rng))
            drawn = _diagnosed(chains, block, settings)
            # A discrete parameter may be certain, or nearly, which leaves R-hat undefined.
            if all(x.dtype.kind == "i" for x in chains.draws.values()):
                drawn = drawn._replace(diagnostics=_exact(settings))
            samples.append(drawn)
        else:
            samples.append(_sample_block(block, settings, rng))
        own = samples[-1].posterior
        own = own.rename_vars({name: block.qualified(str(name)) for name in own.data_vars})
        posterior = xr.merge([posterior, own], join="exact", compat="identical")
    return Sample(
        posterior,
        _joined_statistics([drawn.sample_stats for drawn in samples]),
        worst([drawn.diagnostics for drawn in samples]),
    )


def flat_draws(posterior: xr.Dataset) -> Draws:
    """Draws by parameter name, chain after chain."""
    return {
        str(name): x.values.reshape(x.shape[0] * x.shape[1], *x.shape[2:])
        for name, x in posterior.data_vars.items()
    }


class _GraphSampler(FastSampler):
    """The ``quick`` and ``approximate`` of a block that is written as a graph."""

    def __init__(self, block: Block) -> None:
        self._block = block

    def sample(
        self, chains: int, draws: int, rng: np.random.Generator, careful: bool = False
    ) -> Chains:
        return Chains(self._block.quick(chains, draws, rng) if self._block.quick else {})

    def approximate(self, rng: np.random.Generator) -> Iterator[tuple[Draws, Floats]]:
        return self._block.approximate(rng) if self._block.approximate else iter(())


def _exact(settings: Sampling) -> Diagnostics:
    count = settings.chains * settings.draws
    return Diagnostics(1.0, count, 0, count, method="exact")


def _sample_block(block: Block, settings: Sampling, rng: np.random.Generator) -> Sample:
    count = settings.chains * settings.draws
    if block.exact is not None:
        posterior = _labelled(block.exact(count, rng), block, settings)
        return Sample(posterior, xr.Dataset(), _exact(settings))
    fast = block.fast_sampler(block.declaration) if block.fast_sampler else _GraphSampler(block)
    for draws, log_ratios in fast.approximate(rng) if settings.sampler == "auto" else ():
        chosen, effective, pareto_k = resampled(log_ratios, count, rng)
        if pareto_k <= MAX_PARETO_K and effective >= min(MIN_ESS, count):
            posterior = _labelled({name: x[chosen] for name, x in draws.items()}, block, settings)
            found = Diagnostics(1.0, min(effective, count), 0, count, "laplace", pareto_k=pareto_k)
            return Sample(posterior, xr.Dataset(), found)
    if settings.sampler != "nuts" and (block.fast_sampler or block.quick):
        drawn = _diagnosed(fast.sample(settings.chains, settings.draws, rng), block, settings)
        if drawn.diagnostics.converged or not settings.retry:
            return drawn
        # Smaller steps cure divergences, and a longer run cures slow mixing.
        careful = drawn.diagnostics.diverged
        thinning = 1 if careful else _FAST_RETRY_THINNING
        chains = fast.sample(settings.chains, settings.draws * thinning, rng, careful)
        drawn = _diagnosed(chains, block, settings, thinning)
        # With so few draws no sampler can be expected to meet the rules, so NUTS is not tried.
        if drawn.diagnostics.converged or count < 2 * MIN_ESS:
            return drawn._replace(diagnostics=replace(drawn.diagnostics, retried=True))
    return _sample_by_nuts(block, settings, rng)


def _diagnosed(chains: Chains, block: Block, settings: Sampling, thinning: int = 1) -> Sample:
    posterior = _labelled(
        {name: x[::thinning] for name, x in chains.draws.items()}, block, settings
    )
    found = diagnose(posterior, -(-chains.divergences // thinning), list(chains.draws))
    return Sample(posterior, xr.Dataset(), replace(found, method=chains.method))


def _sample_by_nuts(block: Block, settings: Sampling, rng: np.random.Generator) -> Sample:
    compiled = compile_block(block)

    def attempt(thinning: int, tune: int, target_accept: float) -> Sample:
        chains = run_nuts(
            block,
            compiled,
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
    if first.diagnostics.diverged:
        target_accept = max(target_accept, _RETRY_TARGET_ACCEPT)
    second = attempt(_RETRY_THINNING, 2 * settings.tune, target_accept)
    return second._replace(diagnostics=replace(second.diagnostics, retried=True))


def _labelled(draws: Draws, block: Block, settings: Sampling) -> xr.Dataset:
    shape, dims = (settings.chains, settings.draws), {**block.dims, **block.declaration.dims}
    # A later stage of a cut posterior holds only some of the parameters that it declares.
    draws = draws if block.conditional else block.declaration.completed(draws)
    variables = {
        name: (("chain", "draw", *dims.get(name, ())), x.reshape(shape + x.shape[1:]))
        for name, x in draws.items()
    }
    used = {dim for name in draws for dim in dims.get(name, ())}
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
