"""A small declaration's log density for NUTS, recorded on a tape so that nothing is compiled."""

from typing import Any

import numpy as np
import xarray as xr

from bayesres.arrays import Floats, Tensor, Values
from bayesres.distributions.line import Line
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Evaluation
from bayesres.modelling.posterior import Posterior
from bayesres.modelling.priors import Prior
from bayesres.modelling.standardised import Standardised
from bayesres.samplers import nuts
from bayesres.samplers.mode import Laplace
from bayesres.samplers.variational import variational

# With more parameters, a dense preconditioner costs more than the gradient.
_MAX_PRECONDITIONED = 500
# Beyond this on the unconstrained scale, a vague prior's median is no place to start.
_MAX_START = 20.0


class _Options(Evaluation):
    """Collects the options of each parameter."""

    def __init__(self, block: Block) -> None:
        self.options: dict[str, Values] = {}
        self._laws = (Prior, Line, Standardised) if block.reparameterisation else (Prior, Line)
        with np.errstate(all="ignore"):
            super().__init__(block.declaration, None, block.data)

    def _latent(self, name: str, law: Any, dims: tuple[str, ...], options: Values) -> Tensor:
        if not isinstance(law, self._laws) or options.keys() - {"initval", "jitter"}:
            raise TypeError(f"{name} needs a transform of PyMC's")
        # The reparameterisation puts a standardised parameter's centre at zero.
        centred = {"initval": np.zeros(self.shape(dims))} if isinstance(law, Standardised) else {}
        self.options[name] = {**options, **centred}
        return super()._latent(name, law, dims, options)


class Taped:
    """A block's log density, gradient and variables, as functions of one flat vector.

    For a block with correlated parameters the vector is preconditioned, which halves the work of
    NUTS. Chains still start apart, round the priors' typical values. A declaration that a tape
    cannot record raises TypeError or AttributeError.
    """

    def __init__(self, block: Block) -> None:
        from bayesres.samplers.tape import Tape

        options = _Options(block).options
        initial = {
            name: np.reshape(x["initval"], (1, -1)) for name, x in options.items() if "initval" in x
        }
        self._posterior = posterior = Posterior(
            block.declaration, block.reparameterisation, initial=lambda: initial
        )
        self.free = list(posterior.parameters)
        sizes = [int(np.prod(x.shape)) for x in posterior.parameters.values()]
        self._jitter = np.repeat([x.get("jitter", 1.0) for x in options.values()], sizes)
        vague = np.repeat(
            [x.law.support[0] > -np.inf for x in posterior.parameters.values()], sizes
        )
        self._centre = np.where(vague & (abs(posterior.start) > _MAX_START), 0.0, posterior.start)

        self._tape = Tape(posterior.traced_density, len(self._centre))
        # Code that changes an array in place would be recorded wrongly.
        point = self._jittered(0)
        if not np.isclose(self._tape(point)[0], posterior.log_density(point[None])[0]):
            raise TypeError("the tape differs from the declaration")
        self._normal: Laplace | None = None
        if block.dense and len(point) <= _MAX_PRECONDITIONED:
            self._normal = self._approximation(np.repeat(np.isin(self.free, block.scales), sizes))
        #: Whether NUTS has correlations left to adapt to.
        self.dense = block.dense and self._normal is None

    def density(self, position: Floats, /) -> tuple[float, Floats]:
        """The log density and its gradient."""
        if self._normal is None:
            return self._tape(position)
        centre, root, _ = self._normal
        value, gradient = self._tape(centre + root.dot(position))
        # NUTS treats a gradient that is not finite as a divergence.
        with np.errstate(invalid="ignore", over="ignore"):
            return value, gradient.dot(root)

    def safe_start(self, seed: int) -> Floats:
        """A jittered starting point, at which the density is not extremely low."""
        point, normal = self._jittered(seed), self._normal
        if normal is None:
            return point
        return np.asarray(np.linalg.solve(normal.root, point - normal.centre))

    def expand(self, positions: Floats) -> xr.Dataset:
        """The block's variables, from chain x draw x position."""
        points, declaration = np.vstack(list(positions)), self._posterior.declaration
        if self._normal is not None:
            points = self._normal.centre + points @ self._normal.root.T
        chains, draws, _ = positions.shape
        variables = {
            name: (
                ("chain", "draw", *declaration.dims[name]),
                x.reshape(chains, draws, *x.shape[1:]),
            )
            for name, x in declaration.completed(self._posterior.draws(points)).items()
        }
        return xr.Dataset(variables, {"chain": range(chains), "draw": range(draws)})

    def _jittered(self, seed: int) -> Floats:
        for noise in np.random.default_rng(seed).uniform(-1, 1, (20, len(self._centre))):
            point = nuts.shrunk_start(self._tape, self._centre + self._jitter * noise)
            if np.isfinite(self._tape(point)[0]):
                break
        return point

    def _approximation(self, fixed: Any) -> Laplace | None:
        with np.errstate(all="ignore"):
            mode = nuts.preconditioner(self._tape, self._jittered(0), fixed)
            return mode and variational(self._tape, mode.centre)
