"""Fitting a model, and what a fit can tell."""

import os
import secrets
import warnings
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Draws, Ints
from bayesres.errors import ConvergenceWarning, InputError
from bayesres.formats import notebook_html
from bayesres.inference.backend import inference_data
from bayesres.inference.diagnostics import Diagnostics
from bayesres.inference.sampling import Sampling, sample, split_sampling
from bayesres.losses.base import Losses
from bayesres.modelling.base import Model
from bayesres.models.registry import create
from bayesres.predictive.reserves import NO_MOMENT, Reserves
from bayesres.predictive.tail import tail_warnings
from bayesres.progress import busy, working

# Choosing between models needs only a rough forecast from each.
_TRIAL: dict[str, Any] = {"chains": 2, "draws": 150, "retry": False}
_TRIAL_PATHS = 300
_MOST_POINTWISE = 400_000_000


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit:
    """A model's posterior given some losses, with all that is needed to repeat it."""

    losses: Any
    model: Model[Any]
    seed: int
    sampling: Sampling
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    diagnostics: Diagnostics
    cores: int | None = None
    progress: bool | None = None

    def working(self) -> AbstractContextManager[None]:
        """Run work on the cores, and with the progress bar, that the fit was given."""
        return working(self.cores, self.progress)

    @property
    def converged(self) -> bool:
        """Whether the draws meet every rule of convergence."""
        return self.diagnostics.converged

    @property
    def size(self) -> int:
        """The number of posterior draws over all chains."""
        return self.diagnostics.draws

    @cached_property
    def draws(self) -> Draws:
        """Posterior draws by parameter name, chain after chain."""
        return {
            str(name): x.values.reshape(self.size, *x.shape[2:])
            for name, x in self.posterior.data_vars.items()
        }

    @cached_property
    def idata(self) -> Any:
        """The fit for ArviZ, with the pointwise log-likelihood of the amounts as given."""
        groups = {"posterior": self.posterior, "sample_stats": self.sample_stats}
        chains = {name: self.posterior[name] for name in ("chain", "draw")}
        scores, observed = xr.Dataset(coords=chains), xr.Dataset()
        parts = self.model.likelihoods(self.losses)
        if self.size * sum(len(part.values) for part in parts) > _MOST_POINTWISE:
            parts = ()
            warnings.warn(
                "The pointwise log-likelihood would fill the memory, and is left out of idata; "
                "bayesres.criteria gives DIC, WAIC and LOO without it.",
                stacklevel=3,
            )
        for part in parts:
            dim = f"{part.name}_index"
            coords = {} if part.labels is None else {dim: list(part.labels)}
            values = part.log_density(self.draws, slice(None))[:, part.positions]
            values = values.reshape(*(len(x) for x in chains.values()), -1)
            scores[part.name] = xr.DataArray(values, dims=(*chains, dim), coords=coords)
            more = [f"{part.name}_{axis}" for axis in range(1, part.values.ndim)]
            observed[part.name] = xr.DataArray(part.values, coords, (dim, *more))
        if scores.data_vars:
            groups |= {"log_likelihood": scores, "observed_data": observed}
        return inference_data({name: x for name, x in groups.items() if x.data_vars})

    def parents(self, paths: int) -> Ints:
        """For each of that many simulated futures, the posterior draw it starts from."""
        return np.arange(paths, dtype=np.int64) * self.size // paths

    def reserves(self, draws: int | None = None) -> Reserves:
        """Simulate what is still to be paid. The same fit always gives the same draws.

        Parameters
        ----------
        draws
            The number of simulated futures; by default 20,000, or fewer for large data. Posterior
            draws are reused in turn, each time with fresh process noise.
        """
        if draws is not None and draws < 2:
            raise InputError(f"cannot summarise {draws} draws; ask for at least 2")
        parents = self.parents(draws or max(self.model.paths(self.losses), self.size))
        chosen = {name: values[parents] for name, values in self.draws.items()}
        rng = np.random.default_rng([self.seed, 1])
        with self.working():
            reserves = self.model.forecast(self.losses, chosen, rng)
        if not np.isfinite(reserves.payments.values).all():
            raise InputError(
                f"{self.losses.source}: {self.model.name} forecasts amounts too large to hold; "
                "use tighter priors or a lighter-tailed model"
            )
        notes = [] if self.converged else [self.diagnostics.verdict()]
        if reserves.tail_index <= 2:
            missing = "mean or variance" if reserves.tail_index <= 1 else "variance"
            notes.append(
                f"{NO_MOMENT} {missing} under this model, so none is reported. "
                "Quantiles stand; cap the amounts to get moments."
            )
        notes += [*reserves.warnings, *tail_warnings(reserves)]
        return replace(reserves, converged=self.converged, warnings=tuple(dict.fromkeys(notes)))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Results special to the model, such as its factors or its members' weights."""
        with self.working():
            found = self.model.tables(self.losses, self.draws)
        flag = {} if self.converged else {"converged": False}
        return {name: table.assign(**flag) for name, table in found.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a NetCDF file that :func:`bayesres.load` opens."""
        from bayesres.inference.storage import save

        save(self, path)

    def _repr_html_(self) -> str:
        rows = {name: (x.mean(), x.std()) for name, x in self.draws.items() if x.ndim == 1}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "sd"])
        return notebook_html(repr(self), table if rows else None)

    def __repr__(self) -> str:
        return (
            f"Fit of {self.model.name} to {self.losses.source}, seed {self.seed}. "
            f"{self.diagnostics.verdict()}"
        )


def fit(
    losses: Losses,
    model: str | Model[Any] = "auto",
    *,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Fit:
    """Draw from a model's posterior given the losses.

    A block of parameters that has not converged is sampled once more, at four times the
    length and, if it diverged, with a smaller step. If it still has not, the fit warns, and marks
    all its results.

    Parameters
    ----------
    model
        A model, or its name.
    seed
        One seed gives one result, whatever ``cores`` is. Without one a seed is drawn and kept.
    progress
        Whether to show a progress bar; by default only in a terminal or a notebook.
    **options
        The sampler's ``draws`` (1,000 a chain), ``tune`` (600), ``chains`` (4), ``target_accept``,
        ``retry`` and ``sampler``, and any of the model's options.
    """
    options, settings = split_sampling(options)
    sampling = Sampling(**settings)
    chosen = create(model, **options)
    losses = chosen.accept(losses)
    seed = secrets.randbelow(2**31) if seed is None else seed
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed {seed!r} cannot be used; give a whole number, zero or more")
    if cores is not None and cores < 1:
        raise InputError(f"cannot sample on {cores} cores; give 1 or more")

    def trial(candidate: Model[Any], earlier: Losses) -> Reserves:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            tried = fit(earlier, candidate, seed=seed, cores=cores, progress=progress, **_TRIAL)
        return tried.reserves(_TRIAL_PATHS)

    with working(cores, progress):
        chosen = chosen.resolve(losses, trial)
        with busy("Preparing the model"):
            blocks = chosen.blocks(losses)
        drawn = sample(blocks, sampling, seed)
    if not drawn.diagnostics.converged:
        warnings.warn(drawn.diagnostics.verdict(), ConvergenceWarning, stacklevel=2)
    running: dict[str, Any] = {"cores": cores, "progress": progress, **drawn._asdict()}
    return Fit(losses=losses, model=chosen, seed=int(seed), sampling=sampling, **running)
