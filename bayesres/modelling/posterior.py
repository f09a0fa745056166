"""A declaration's posterior on the unconstrained scale, and the samplers that need no compiling."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from bayesres.arrays import Data, Draws, Floats, Tensor, Values
from bayesres.modelling.declaration import Declaration
from bayesres.modelling.table import Table
from bayesres.progress import busy, in_threads, tracked
from bayesres.samplers import importance, metropolis
from bayesres.samplers.hmc import HMC, surrogate_gradient
from bayesres.samplers.mode import Laplace, find_mode
from bayesres.samplers.ridge import Ridge

#: A change of the sampler's coordinates. It takes the parameters, unconstrained and constrained;
#: it returns new unconstrained values for some, and the log of its Jacobian.
Reparameterisation = Callable[[Values, Values], tuple[Values, Floats]]

#: With this many rows a posterior is near enough to normal, and MCMC slow enough, to approximate.
LARGE = 10_000
# From this many rows, a single point is worth a thread of its own.
_THREADED = 50_000
# Arrays of about this many numbers stay in the processor's cache.
_BATCH = 60_000
_DIFFERENCE = 1e-6


class Chains(NamedTuple):
    """MCMC draws of the parameters by name, chain after chain."""

    draws: Draws
    method: str = "metropolis"
    divergences: int = 0


class FastSampler(ABC):
    """A way to compute a declaration's posterior in place of NUTS."""

    @abstractmethod
    def sample(
        self, chains: int, draws: int, rng: np.random.Generator, careful: bool = False
    ) -> Chains:
        """Run MCMC. ``careful`` asks for smaller steps, after a run that diverged."""

    def approximate(self, rng: np.random.Generator) -> Iterator[tuple[Draws, Floats]]:
        """For large data: growing sets of approximate draws, with their log importance ratios."""
        return iter(())


class Parameter(NamedTuple):
    """A parameter's law, its shape, and the columns that it takes in a point."""

    law: Any
    shape: tuple[int, ...]
    columns: slice

    def constrained(self, free: Tensor) -> Tensor:
        """Values from the unconstrained scale."""
        low, high = self.law.support
        if high < np.inf:
            return low + (high - low) * special.expit(free)
        return low + np.exp(free) if low > -np.inf else free

    def unconstrained(self, value: Floats) -> Floats:
        """The inverse of :meth:`constrained`."""
        low, high = self.law.support
        if high < np.inf:
            return np.asarray(special.logit((value - low) / (high - low)))
        return np.log(value - low) if low > -np.inf else value

    def log_jacobian(self, free: Tensor) -> Tensor:
        """The log of the derivative of :meth:`constrained`."""
        low, high = self.law.support
        if high < np.inf:
            return np.log(high - low) + special.log_expit(free) + special.log_expit(-free)
        return free if low > -np.inf else np.zeros(free.shape)


@dataclass(frozen=True, eq=False)
class Posterior(FastSampler):
    """A posterior with few parameters, sampled by independence Metropolis from its mode.

    Attributes
    ----------
    reparameterisation
        Makes the posterior more nearly normal.
    kinked
        Scalars in which it has kinks, and so local modes. The search restarts on each side of them.
    initial
        Gives values of some parameters from which the search for the mode starts.
    given
        Parameters that are held fixed: at one draw, or at one for each point that is scored.
    """

    declaration: Declaration
    reparameterisation: Reparameterisation | None = None
    kinked: tuple[str, ...] = ()
    initial: Callable[[], Draws] = dict
    given: Draws = field(default_factory=dict)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters by name, in the order of a point's columns."""
        found, first, sites = {}, 0, self.declaration.sites
        for name, (law, value, dims) in sites.latents.items():
            if name not in self.given:
                found[name] = Parameter(law, sites.shape(dims), slice(first, first + value.size))
                first += value.size
        return found

    @cached_property
    def rows(self) -> int:
        """The number of rows of data, which sets the cost of an evaluation."""
        data = self.declaration.data
        return data.size if isinstance(data, Table) else max(map(np.size, data.values()), default=1)

    @cached_property
    def start(self) -> Floats:
        """The point at which the search for the mode starts."""
        typical = {name: x.value for name, x in self.declaration.sites.latents.items()}
        return self.points({**typical, **self.initial()}).ravel()

    def with_data(self, data: Data) -> Self:
        """The posterior of the same declaration given other data."""
        return replace(self, declaration=replace(self.declaration, data=data))

    def points(self, draws: Draws) -> Floats:
        """Draws as points on the unconstrained scale, before any reparameterisation."""
        parts = [x.unconstrained(draws[name]) for name, x in self.parameters.items()]
        return np.hstack([x.reshape(len(x), -1) for x in parts])

    def draws(self, points: Floats) -> dict[str, Floats]:
        """The parameters by name, from points."""
        values = self._values(points)[0]
        return {name: values[name].reshape(-1, *x.shape) for name, x in self.parameters.items()}

    def log_density(self, points: Floats) -> Floats:
        """The log posterior of each point, up to a constant."""
        # Distant proposals overflow. They get no density, and so are rejected.
        with np.errstate(all="ignore"):
            values, total = self._values(points)
            for name, x in self.given.items():
                values[name] = np.broadcast_to(x, (len(points), *x.shape[1:]))

            def score(batch: slice) -> Floats:
                own = {name: x[batch] for name, x in values.items()}
                with np.errstate(all="ignore"):
                    first, *rest = (self.declaration.at(own, x) for x in self._chunks)
                    return first.log_prior() + sum(x.log_likelihood() for x in (first, *rest))

            total += in_batches(score, len(points), self.rows, f"Fitting {self.declaration.name}")
        return np.where(np.isfinite(total), total, -np.inf)

    def traced_density(self, points: Tensor) -> Tensor:
        """The same in plain arithmetic, which a tape can record."""
        values, log_jacobian = self._values(points)
        evaluated = self.declaration.at(values)
        return log_jacobian + evaluated.log_prior() + evaluated.log_likelihood()

    @cached_property
    def laplace(self) -> Laplace:
        """The Laplace approximation at the highest mode found."""
        best = self._first_mode()
        columns = [self.parameters[name].columns.start for name in self.kinked]
        for corner in product((-1, 1), repeat=len(columns)) if columns else ():
            start = best.centre.copy()
            start[columns] = self.start[columns] + corner
            other = find_mode(self.log_density, start)
            held, found = self.log_density(np.array([best.centre, other.centre]))
            best = other if found > held + 1 else best
        return best

    def mode(self) -> dict[str, Floats]:
        """The posterior mode, as one draw."""
        return self.draws(self.laplace.centre[None])

    def sample(
        self, chains: int, draws: int, rng: np.random.Generator, careful: bool = False
    ) -> Chains:
        """Independence Metropolis."""
        # Few rows make a skewed posterior, and also make longer chains cheap.
        repeats, defensive = (1.2, 0.15) if self.rows < 400 else (1.6, 0.0)
        points = metropolis.sample(
            self.log_density, self.laplace, (chains, draws), repeats, rng, defensive
        )
        return Chains(self.draws(points))

    def approximate(self, rng: np.random.Generator) -> Iterator[tuple[Draws, Floats]]:
        """Importance draws round the mode, if the data are large."""
        return self.importance(self.laplace, rng) if self.rows >= LARGE else iter(())

    def importance(self, mode: Laplace, rng: np.random.Generator) -> Iterator[tuple[Draws, Floats]]:
        """Growing sets of draws round a mode, with their log importance ratios."""
        rounds = importance.rounds(self.log_density, mode, rng)
        return ((self.draws(points), log_ratios) for points, log_ratios in rounds)

    def _first_mode(self) -> Laplace:
        data, every = self.declaration.data, self.rows // LARGE
        if every < 4 or not isinstance(data, Table):
            return find_mode(self.log_density, self.start)
        rough = replace(self.with_data(data.thinned(every)), kinked=()).laplace
        return find_mode(self.log_density, rough.centre, root=rough.root / np.sqrt(every))

    @cached_property
    def _chunks(self) -> list[Data]:
        data, size = self.declaration.data, _BATCH // 2
        if not isinstance(data, Table) or data.groups or self.rows < 2 * size:
            return [data]
        return [data.take(slice(first, first + size)) for first in range(0, self.rows, size)]

    def _values(self, points: Floats) -> tuple[dict[str, Floats], Floats]:
        """Each parameter as point x entry, and the log Jacobian of the whole transformation."""
        parameters = self.parameters.items()
        free = {name: points[:, x.columns] for name, x in parameters}
        log_jacobian = np.zeros(len(points))
        if self.reparameterisation:
            values = {name: x.constrained(free[name]) for name, x in parameters}
            moved, log_jacobian = self.reparameterisation(free, values)
            free |= moved
        log_jacobian += sum(x.log_jacobian(free[name]).sum(axis=1) for name, x in parameters)
        return {name: x.constrained(free[name]) for name, x in parameters}, log_jacobian


@dataclass(frozen=True, eq=False, kw_only=True)
class HamiltonianPosterior(Posterior):
    """A posterior too large or skewed for independent proposals, sampled by HMC.

    Its parameters' priors must not depend on one another.

    Attributes
    ----------
    likelihood_gradient
        The gradient of the log-likelihood by parameter name, each as point x entry.
    subsample
        Given the mode and the data, a weighted share of the data. On large data the trajectories
        follow its gradient.
    """

    likelihood_gradient: Callable[[Values, Data], Values]
    subsample: Callable[[Draws, Data], Data] | None = None

    def gradient(self, points: Floats) -> Floats:
        """The gradient of the log posterior at each point."""
        step = 1 if self.rows >= _THREADED else 4
        if len(points) <= step:
            return self._gradient(points)
        batches = [points[first : first + step] for first in range(0, len(points), step)]
        return np.vstack(list((in_threads if step == 1 else map)(self._gradient, batches)))

    def _gradient(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = {
                name: x.constrained(points[:, x.columns]) for name, x in self.parameters.items()
            }
            parts = [self.likelihood_gradient(values, data) for data in self._chunks]
            found = np.empty_like(points)
            for name, x in self.parameters.items():
                free = points[:, x.columns] + np.array([_DIFFERENCE, -_DIFFERENCE])[:, None, None]
                value = x.constrained(free)
                prior = x.law.logpdf(value) + x.log_jacobian(free)
                change = sum(part[name] for part in parts) * (value[0] - value[1])
                found[:, x.columns] = (change + prior[0] - prior[1]) / (2 * _DIFFERENCE)
        return np.where(np.isfinite(found), found, 0.0)

    @busy("Finding the mode")
    def local_mode(self, start: Floats) -> Laplace:
        """The Laplace approximation at the mode above a point."""
        return find_mode(self.log_density, start, self.gradient)

    def hmc(self, careful: bool = False, **options: Any) -> HMC:
        """The sampler, with further options of :class:`HMC`."""
        options |= {"label": f"Sampling {self.declaration.name}"}
        options |= {"target_accept": 0.95} if careful else {}
        return HMC(self.log_density, self.gradient, **options)

    def sample(
        self, chains: int, draws: int, rng: np.random.Generator, careful: bool = False
    ) -> Chains:
        """HMC from the Laplace approximation."""
        surrogate = None
        if self.subsample and self.rows >= LARGE:
            few = self.with_data(self.subsample(self.mode(), self.declaration.data))
            surrogate = surrogate_gradient(self.gradient, few.gradient, self.laplace)
        hmc = self.hmc(careful, surrogate=surrogate)
        starts = hmc.starts(self.laplace, chains, rng)
        points, divergences = hmc.run(starts, self.laplace.root, draws, rng)
        return Chains(self.draws(points), "hmc", divergences)

    def importance(self, mode: Laplace, rng: np.random.Generator) -> Iterator[tuple[Draws, Floats]]:
        """Growing sets of draws round a mode, and along its ridge if that is curved."""
        if not (ridge := Ridge.traced(self.log_density, self.gradient, mode)):
            return super().importance(mode, rng)

        def straightened(steps: Floats) -> Floats:
            return self.log_density(ridge.points(steps)) + ridge.log_jacobian(steps)

        standard = Laplace(np.zeros_like(mode.centre), np.eye(len(mode.centre)))
        rounds = importance.rounds(straightened, standard, rng)
        return ((self.draws(ridge.points(steps)), log_ratios) for steps, log_ratios in rounds)

    def _first_mode(self) -> Laplace:
        return self.local_mode(self.start)


def in_batches(score: Callable[[slice], Floats], points: int, rows: int, label: str) -> Floats:
    """Score points on so many rows a few at a time; large data is spread over the cores."""
    step = max(_BATCH // rows, min(8 * _BATCH // rows, 8), 1)
    step = min(step, max(points // 4, 1)) if rows >= _THREADED else step
    batches = [slice(first, first + step) for first in range(0, points, step)]
    if len(batches) == 1:
        return score(batches[0])
    scores = in_threads(score, batches) if rows >= LARGE else map(score, batches)
    return np.concatenate(list(tracked(scores, label, len(batches))))
