"""One description of a small posterior, for PyMC and for the Metropolis sampler alike."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesres.arrays import Draws, Floats, Tensor
from bayesres.modelling.blocks import Block
from bayesres.modelling.priors import Prior
from bayesres.models.claims import metropolis
from bayesres.progress import in_threads, tracked

Data = Mapping[str, NDArray[Any]]
#: Parameters by role. In NumPy each has a first axis of draws, and a scalar a second of length 1.
Values = Mapping[str, Tensor]
#: A change of the sampler's coordinates. It takes the parameters on the unbounded scale and on
#: their own; it returns those that it moves, on the unbounded scale, and the log of its Jacobian.
Warp = Callable[[Values, Values], tuple[Values, Floats]]

# Points are scored in batches of about this many numbers, which stay in the processor's cache.
_BATCH = 60_000
#: With this many rows a posterior is near enough to normal, and MCMC slow enough, to approximate.
LARGE = 10_000
#: From this many rows, each chain's point is worth a thread of its own.
SPREAD = 50_000


@dataclass(frozen=True)
class Parameter:
    """A scalar, or a vector with a label for each entry."""

    role: str
    prior: Prior
    labels: tuple[str, ...] | None = field(default=None, compare=False)

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return 1 if self.labels is None else len(self.labels)

    @cached_property
    def _law(self) -> Any:
        return self.prior.distribution

    @cached_property
    def start(self) -> Floats:
        """The prior's median on the unbounded scale."""
        (low, high), median = self._support, self._law.median()
        if np.isfinite(high):
            median = special.logit((median - low) / (high - low))
        elif np.isfinite(low):
            median = np.log(median - low)
        return np.full(self.size, median)

    @cached_property
    def _support(self) -> tuple[float, float]:
        low, high = self._law.support()
        return low, high

    def value(self, free: Floats) -> Floats:
        """Values from the unbounded scale."""
        low, high = self._support
        if np.isfinite(high):
            return np.asarray(low + (high - low) * special.expit(free))
        return low + np.exp(free) if np.isfinite(low) else free

    def log_prior(self, free: Floats) -> Floats:
        """Each point's log prior density on the unbounded scale, up to a constant."""
        low, high = self._support
        density = self._law.logpdf(self.value(free))
        if np.isfinite(high):
            density += special.log_expit(free) + special.log_expit(-free)
        elif np.isfinite(low):
            density += free
        return np.asarray(density.sum(axis=1))


def columns_of(parameters: Sequence[Parameter]) -> list[tuple[Parameter, slice]]:
    """Each parameter with the columns that it takes in a point."""
    ends = np.cumsum([0, *(x.size for x in parameters)])
    return [(x, slice(*own)) for x, own in zip(parameters, pairwise(ends), strict=True)]


@dataclass(frozen=True)
class Specification:
    """Priors and a log-likelihood. It holds no data, so equal ones share a compiled graph.

    ``log_likelihood`` must be hashable, and returns the sum over observations.
    """

    name: str
    parameters: tuple[Parameter, ...]
    log_likelihood: Callable[[Values, Mapping[str, Tensor]], Tensor]

    def title(self, parameter: Parameter) -> str:
        """A parameter's name in the posterior."""
        return f"{self.name}_{parameter.role}"

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimension of each vector parameter."""
        titles = [self.title(x) for x in self.parameters if x.labels is not None]
        return {title: (f"{title}_term",) for title in titles}

    def values(self, draws: Draws) -> dict[str, Floats]:
        """This piece's parameters by role, from the draws of the whole model."""
        return {x.role: draws[self.title(x)].reshape(-1, x.size) for x in self.parameters}

    def graph(self, data: Mapping[str, Tensor]) -> None:
        """Add the priors and the likelihood to the current PyMC model."""
        import pymc as pm

        values = {
            x.role: x.prior.variable(self.title(x), dims=self.dims.get(self.title(x)))
            for x in self.parameters
        }
        own = {name.removeprefix(f"{self.name}_data_"): x for name, x in data.items()}
        pm.Potential(f"{self.name}_likelihood", self.log_likelihood(values, own))


@dataclass(frozen=True, eq=False)
class Posterior:
    """A specification with its data.

    Attributes
    ----------
    warp
        Makes it more nearly normal.
    thinned
        Gives the posterior of one observation in so many, where the search for the mode is cheap.
    kinked
        Scalars in which it has kinks, and so lesser peaks that would pass for the mode.
    """

    specification: Specification
    data: Data
    warp: Warp | None = None
    thinned: Callable[[int], "Posterior"] | None = None
    kinked: tuple[str, ...] = ()

    def block(self) -> Block:
        """The block that ``fit`` samples: by Metropolis, and by NUTS should that not converge."""
        spec = self.specification
        return Block(
            name=spec.name,
            graph=spec.graph,
            data={f"{spec.name}_data_{name}": values for name, values in self.data.items()},
            coords={spec.dims[spec.title(x)][0]: x.labels for x in spec.parameters if x.labels},
            dims=spec.dims,
            quick=self.sample,
            approximate=self.approximate if self._rows >= LARGE else None,
            dense=True,
        )

    def log_density(self, points: Floats) -> Floats:
        """The log posterior, up to a constant, of each point on the unbounded scale."""
        # Wild proposals overflow. They get no density, and so are refused.
        with np.errstate(all="ignore"):
            values, total = self._bounded(points)
            total += in_batches(
                lambda part: self.specification.log_likelihood(
                    {role: x[part] for role, x in values.items()}, self.data
                ),
                len(points),
                self._rows,
                f"Fitting {self.specification.name}",
            )
        return np.where(np.isfinite(total), total, -np.inf)

    def mode(self) -> dict[str, Floats]:
        """The most probable values by role, shaped as one draw."""
        return self._bounded(self._laplace.centre[None])[0]

    def sample(self, chains: int, draws: int, rng: np.random.Generator) -> Draws:
        """Metropolis draws by parameter name, chain after chain."""
        # Few rows make a skewed posterior, and also make longer chains cheap.
        repeats = 1.2 if self._rows < 400 else 1.6
        points = metropolis.sample(self.log_density, self._laplace, (chains, draws), repeats, rng)
        return self.named(points)

    def approximate(self, rng: np.random.Generator) -> Iterator[tuple[Draws, Floats]]:
        """Ever more draws from the Laplace approximation, with their log importance ratios."""
        return self.weighted(self._laplace, rng)

    def weighted(
        self, peak: metropolis.Proposal, rng: np.random.Generator
    ) -> Iterator[tuple[Draws, Floats]]:
        """Ever more draws round a peak, with their log importance ratios."""
        rounds = metropolis.importance(self.log_density, peak, rng)
        return ((self.named(points), ratios) for points, ratios in rounds)

    def named(self, points: Floats) -> dict[str, Floats]:
        """Parameters by name, from points on the unbounded scale."""
        spec, values = self.specification, self._bounded(points)[0]
        return {
            spec.title(x): values[x.role] if x.labels else values[x.role][:, 0]
            for x in spec.parameters
        }

    @property
    def _rows(self) -> int:
        return max(len(values) for values in self.data.values())

    @cached_property
    def _laplace(self) -> metropolis.Proposal:
        best = self._first_peak()
        if not self.kinked:
            return best
        own = [columns.start for x, columns in self._columns if x.role in self.kinked]
        for corner in product((-1, 1), repeat=len(own)):
            start = best.centre.copy()
            start[own] = self._start()[own] + corner
            rival = metropolis.laplace(self.log_density, start)
            held, offered = self.log_density(np.array([best.centre, rival.centre]))
            best = rival if offered > held + 1 else best
        return best

    def _first_peak(self) -> metropolis.Proposal:
        if not self.thinned or (every := self._rows // LARGE) < 4:
            return metropolis.laplace(self.log_density, self._start())
        rough = self.thinned(every)._laplace
        return metropolis.refined(self.log_density, rough.centre, rough.root / np.sqrt(every))

    def _start(self) -> Floats:
        return np.concatenate([x.start for x in self.specification.parameters])

    @cached_property
    def _columns(self) -> list[tuple[Parameter, slice]]:
        return columns_of(self.specification.parameters)

    def _bounded(self, points: Floats) -> tuple[dict[str, Floats], Floats]:
        parameters = self.specification.parameters
        free = {x.role: points[:, own] for x, own in self._columns}
        log_prior = np.zeros(len(points))
        if self.warp:
            moved, log_prior = self.warp(free, {x.role: x.value(free[x.role]) for x in parameters})
            free |= moved
        log_prior = log_prior + sum(x.log_prior(free[x.role]) for x in parameters)
        return {x.role: x.value(free[x.role]) for x in parameters}, log_prior


def in_batches(score: Callable[[slice], Floats], points: int, rows: int, label: str) -> Floats:
    """Score points on so many rows a few at a time; large data is spread over the cores."""
    step = max(_BATCH // rows, min(8 * _BATCH // rows, 8), 1)
    step = min(step, max(points // 4, 1)) if rows >= SPREAD else step
    batches = [slice(first, first + step) for first in range(0, points, step)]
    spread = rows >= LARGE and len(batches) > 1
    scores = in_threads(score, batches) if spread else map(score, batches)
    return np.concatenate(list(tracked(scores, label, len(batches))))
