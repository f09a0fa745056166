"""The independent pieces of a posterior, and of a likelihood."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from bayesres.arrays import Data, Draws, Floats, Ints, Values, distinct
from bayesres.errors import InputError
from bayesres.modelling.declaration import Context, Coords, Declaration
from bayesres.modelling.graph import Graph, SamplerGraph, add_coords, qualified
from bayesres.modelling.priors import Prior
from bayesres.modelling.table import Table

if TYPE_CHECKING:
    import pymc as pm

    from bayesres.modelling.posterior import FastSampler, Reparameterisation


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood:
    """Pointwise log densities of one kind of observation, in the units of the user's data.

    Two fits can be compared by DIC, WAIC or LOO when their likelihoods agree in ``name`` and
    ``values``.

    Attributes
    ----------
    name
        What is observed, as an identifier such as ``paid_increments``.
    log_density
        Takes draws and a slice of the entries; returns an array of draw x entry.
    entries
        For each observation, the entry that holds its density, so that identical observations
        are scored once. By default each observation has an entry of its own.
    in_criteria
        Whether DIC, WAIC and LOO count it.
    """

    name: str
    values: Floats
    log_density: Callable[[Draws, slice], Floats]
    labels: Sequence[str] | None = None
    entries: Ints | None = None
    in_criteria: bool = True

    @property
    def positions(self) -> Ints:
        """Each observation's entry."""
        return np.arange(len(self.values)) if self.entries is None else self.entries


@dataclass(frozen=True, eq=False, kw_only=True)
class Block:
    """Parameters that share no likelihood term with any other block, so are fitted apart.

    A block has a ``declare`` function, from which its PyMC graph, the density of its fast sampler,
    its pointwise log-likelihood and its replicated data all follow. It may instead have a ``graph``
    written in plain PyMC.

    Attributes
    ----------
    declare
        States the priors and the observed variables, given a :class:`Context` and the data.
        Observed amounts are in the user's units.
    data
        Arrays for ``declare`` or ``graph``. A :class:`Table` lets large data be scored in chunks.
    priors, coords
        The priors that ``declare`` names, and the labels of its parameters' dimensions.
    labels
        A label for each observation, by observed variable.
    in_criteria
        False keeps the observations out of DIC, WAIC and LOO, as for a quasi-likelihood.
    factors
        Blocks that are sampled in place of this one, and whose posteriors multiply to its own: the
        same declaration on collapsed or unit-free data, or parts of it that share no parameter.
    fast_sampler
        Makes a sampler of the declaration that needs no compilation, such as :class:`Posterior`.
        Its draws are diagnosed like any others, and NUTS takes over if they fail.
    exact
        Gives ``n`` independent posterior draws without MCMC, where that is possible.
    conditional
        For a later stage of a cut posterior: gives one draw for each draw of the blocks before it.
        It is used whatever the sampler, because a joint sampler would change the posterior.
    prefix, observed_prefix
        Keep the names of parameters, and of observed variables, apart when one model holds several
        others: ``prefix::name``.
    scales
        The variables that are the sd of others. Their mode is at zero, so none is sought.
    target_accept, dense
        NUTS settings for the first attempt. ``dense`` adapts to correlated parameters.
    reparameterisation
        Coordinates in which NUTS mixes better. It is used where the block is small enough to tape.
    graph
        Adds priors and a likelihood to the current PyMC model, given ``data`` as ``pm.Data``.
    quick, approximate, dims
        For a ``graph``: a Metropolis sampler that takes the numbers of chains and of draws; sets
        of approximate draws with their log importance ratios; and the dimensions of each array
        that they and ``exact`` return.
    log_jacobian
        For a ``graph`` of unit-free data: what turns its log-likelihood into that of the amounts.
    """

    name: str
    declare: Callable[[Context, Values], None] | None = None
    data: Data = field(default_factory=dict)
    priors: Mapping[str, Prior] = field(default_factory=dict)
    coords: Coords = field(default_factory=dict)
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    in_criteria: bool = True
    factors: Sequence["Block"] = ()
    fast_sampler: "Callable[[Declaration], FastSampler] | None" = None
    exact: Callable[[int, np.random.Generator], Draws] | None = None
    conditional: Callable[[Draws, np.random.Generator], Draws] | None = None
    prefix: str = ""
    observed_prefix: str = ""
    scales: tuple[str, ...] = ()
    target_accept: float = 0.85
    dense: bool = False
    reparameterisation: "Reparameterisation | None" = None
    graph: Callable[[Values], None] | None = None
    quick: Callable[[int, int, np.random.Generator], Draws] | None = None
    approximate: Callable[[np.random.Generator], Iterator[tuple[Draws, Floats]]] | None = None
    dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    log_jacobian: float | None = None

    def __post_init__(self) -> None:
        if (self.declare is None) == (self.graph is None):
            raise InputError(f"block {self.name} needs a declare function or a graph; give one")

    @cached_property
    def declaration(self) -> Declaration:
        """The declaration with its data. A block with a ``graph`` declares nothing."""
        declare = self.declare or (lambda m, data: None)
        return Declaration(self.name, declare, self.data, self.priors, self.coords)

    def sampled_on(self, data: Data) -> "Block":
        """This block, with its samplers running on data that give the same posterior."""
        return replace(self, factors=[replace(self, data=data)])

    def leaves(self) -> Iterator["Block"]:
        """The blocks that are sampled, each under this one's prefix."""
        if not self.factors:
            yield self
        for factor in self.factors:
            yield from (replace(factor, prefix=self.prefix) if self.prefix else factor).leaves()

    def qualified(self, name: str) -> str:
        """A parameter's name in the whole model."""
        return qualified(self.prefix, name)

    def unprefixed(self, draws: Draws) -> Draws:
        """The draws under this block's prefix, by their names without it."""
        start = self.qualified("")
        return {name.removeprefix(start): x for name, x in draws.items() if name.startswith(start)}

    def add_to(self, model: "pm.Model", for_sampler: bool = False) -> "pm.Model":
        """Add this block to a PyMC model, or only what NUTS needs of it."""
        import pymc as pm

        with model:
            if self.graph:
                add_coords(self.coords)
                self.graph({name: pm.Data(name, values) for name, values in self.data.items()})
            elif for_sampler:
                SamplerGraph(self.declaration).add()
            else:
                Graph(self.declaration, self.prefix, self.observed_prefix, self.labels).add()
        return model

    def likelihoods(self) -> list[Likelihood]:
        """The pointwise log densities of each observed variable that it declares."""
        observed, example, entries = self.declaration.observed_values, None, None
        # Counts and whole ticks repeat, and each distinct row of them is scored once.
        if isinstance(self.data, Table) and all(x.dtype.kind == "i" for x in observed.values()):
            example, entries = distinct(*self.data.rows.values())

        def log_density(name: str, draws: Draws, chosen: slice) -> Floats:
            data = self.data
            if isinstance(data, Table):
                data, chosen = (
                    data.take(chosen if example is None else example[chosen]),
                    slice(None),
                )
            law, value, _ = self.declaration.at(self.unprefixed(draws), data).observed[name]
            with np.errstate(all="ignore"):
                return np.asarray(law.logpdf(value)[:, chosen])

        return [
            Likelihood(
                name=qualified(self.observed_prefix, name),
                values=values,
                log_density=partial(log_density, name),
                labels=self.labels.get(name),
                entries=entries,
                in_criteria=self.in_criteria,
            )
            for name, values in observed.items()
        ]
