"""The independent pieces of a posterior, and of a likelihood."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bayesres.arrays import Draws, Floats, Ints, Tensor

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, eq=False, kw_only=True)
class Block:
    """Parameters that share no likelihood term with any other block, so are fitted apart.

    Attributes
    ----------
    graph
        Adds the priors and the likelihood to the current PyMC model, given ``data`` as
        ``pm.Data``. It must be a plain function or a method of a frozen dataclass, and take all it
        knows of the losses from its argument: it is compiled once and reused for other data.
    data
        Arrays for ``graph``. Their first axis may change in length without a new compilation.
    coords
        Labels of the dimensions that the parameters run over.
    exact
        Gives ``n`` independent posterior draws without MCMC, where that is possible.
    quick
        A Metropolis sampler that needs no compilation. It takes the numbers of chains and of
        draws in each. Its draws are diagnosed like any others, and NUTS takes over if they fail.
    approximate
        For large data: ever better sets of draws from an approximation, each with its log
        importance ratios. The first set that passes the Pareto check is used; if none does, MCMC.
    dims
        The dimensions of each array that those three return; scalars need no entry.
    prefix
        Keeps names apart when one model holds several others: ``prefix::name``.
    log_jacobian
        What turns the graph's log-likelihood of unit-free data into that of the amounts as given.
        Needed only where the model's likelihoods integrate out variables that the graph samples.
    scales
        The variables that are the sd of others. Their mode is at zero, so none is sought.
    target_accept, dense
        Sampler settings for the first attempt. ``dense`` adapts to correlated parameters.
    """

    name: str
    graph: Callable[[Mapping[str, Tensor]], None]
    data: Mapping[str, NDArray[Any]]
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    exact: Callable[[int, np.random.Generator], Draws] | None = None
    quick: Callable[[int, int, np.random.Generator], Draws] | None = None
    approximate: Callable[[np.random.Generator], Iterator[tuple[Draws, Floats]]] | None = None
    dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    prefix: str = ""
    log_jacobian: float | None = None
    scales: tuple[str, ...] = ()
    target_accept: float = 0.85
    dense: bool = False

    @property
    def structure(self) -> Hashable:
        """Equal for blocks that can share one compiled graph."""
        return (
            getattr(self.graph, "__self__", None),
            getattr(self.graph, "__func__", self.graph),
            tuple((name, len(labels)) for name, labels in self.coords.items()),
            tuple((name, x.dtype.str, x.ndim, x.shape[1:]) for name, x in self.data.items()),
        )

    def qualified(self, name: str) -> str:
        """A parameter's name in the whole model."""
        return f"{self.prefix}::{name}" if self.prefix else name

    def add_to(self, model: "pm.Model") -> "pm.Model":
        """Add this block to a PyMC model."""
        import pymc as pm
        import pytensor.tensor as pt

        for name, labels in self.coords.items():
            # A constant length gives the compiler fixed shapes.
            if name not in model.coords:
                model.add_coord(name, labels, length=pt.constant(len(labels), dtype="int64"))
        with model:
            self.graph({name: pm.Data(name, values) for name, values in self.data.items()})
        return model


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
    """

    name: str
    values: Floats
    log_density: Callable[[Draws, slice], Floats]
    labels: Sequence[str] | None = None
    entries: Ints | None = None

    @property
    def positions(self) -> Ints:
        """Each observation's entry."""
        return np.arange(len(self.values)) if self.entries is None else self.entries


def steady(values: Any) -> Floats:
    """Round unit-free data, so that a change of currency unit leaves every draw as it was.

    NUTS turns a difference in the last bit into a different chain.
    """
    return np.asarray(np.round(values, 9) + 0.0, dtype=float)
