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
from threadpoolctl import threadpool_limits

from bayesres.arrays import Draws, Ints
from bayesres.errors import ConvergenceWarning, InputError
from bayesres.formats import notebook_html
from bayesres.inference import storage
from bayesres.inference.backend import group_of, inference_data
from bayesres.inference.diagnostics import Diagnostics, diagnose
from bayesres.inference.idata import (
    from_prior,
    log_likelihood,
    observed_data,
    posterior_of,
    replicated,
)
from bayesres.inference.sampling import Sampling, flat_draws, sample, split_sampling
from bayesres.losses.base import Losses
from bayesres.modelling.base import Model
from bayesres.models.registry import create
from bayesres.options import check_seed
from bayesres.predictive.judging import split_judgement
from bayesres.predictive.reserves import NO_MOMENT, Reserves
from bayesres.predictive.tail import tail_warnings
from bayesres.progress import busy, working
from bayesres.review import reviewed
from bayesres.samplers.nuts import STATISTICS

# Choosing between models needs only a rough forecast from each.
_TRIAL: dict[str, Any] = {"chains": 2, "draws": 150, "retry": False}
_TRIAL_PATHS = 300
_MAX_REPLICATES = 40_000_000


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
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @cached_property
    def draws(self) -> Draws:
        """Posterior draws by parameter name, chain after chain."""
        return flat_draws(self.posterior)

    @cached_property
    def idata(self) -> Any:
        """The fit for ArviZ, with the pointwise log-likelihood of the amounts as given.

        A model with several observed variables also has their ``joint`` log-likelihood, for
        ``az.compare(..., var_name="joint")``.
        """
        return inference_data(self._groups())

    def _groups(self) -> dict[str, xr.Dataset]:
        parts = self.model.likelihoods(self.losses)
        return {
            "posterior": self.posterior,
            "sample_stats": self.sample_stats,
            "log_likelihood": log_likelihood(parts, self.posterior),
            "observed_data": observed_data(parts),
        }

    def posterior_predictive(self, draws: int | None = None) -> Any:
        """:attr:`idata` with replicates of the observed data, for ``az.plot_ppc`` and the like.

        Parameters
        ----------
        draws
            About how many posterior draws to keep, evenly spaced in each chain. By default all,
            or fewer where the replicates would fill the memory.
        """
        observations = sum(part.values.size for part in self.model.likelihoods(self.losses))
        wanted = _checked_draws(draws) or max(_MAX_REPLICATES // max(observations, 1), 100)
        kept = {"draw": slice(None, None, max(self.size // wanted, 1))}
        thinned = replace(
            self,
            posterior=self.posterior.isel(kept),
            sample_stats=self.sample_stats.isel(kept, missing_dims="ignore"),
        )
        groups, more = (
            thinned._groups(),
            replicated(self.model, self.losses, thinned.posterior, self.seed),
        )
        more["observed_data"].update(groups["observed_data"])
        return inference_data(groups | more)

    def prior_predictive(self, draws: int = 500) -> Any:
        """ArviZ data with draws from the priors, and the observed data that each would give."""
        _checked_draws(draws)
        return inference_data(from_prior(self.model, self.losses, draws, self.seed))

    @classmethod
    def from_idata(
        cls, model: str | Model[Any], losses: Losses, idata: Any, *, seed: int = 0
    ) -> "Fit":
        """A fit from your own draws of ``model.build(losses)``, or of an extension of it.

        The draws are diagnosed like any others. Reserves and criteria follow ``model``, so an
        added variable counts only through its effect on the model's own parameters.

        Parameters
        ----------
        idata
            What ``pm.sample`` returns.
        seed
            The seed of the simulations.
        """
        check_seed(seed)
        chosen = create(model)
        losses = chosen.accept(losses)
        chosen = chosen.resolve_without_trials(losses)
        posterior, statistics = posterior_of(chosen, losses, idata), group_of(idata, "sample_stats")
        sampling = Sampling(draws=posterior.sizes["draw"], chains=posterior.sizes["chain"])
        diagnostics = diagnose(posterior, int(np.sum(statistics.get("diverging", 0))), [])
        return cls(
            losses=losses,
            model=chosen,
            seed=int(seed),
            sampling=sampling,
            posterior=posterior,
            sample_stats=statistics[[x for x in STATISTICS if x in statistics]].drop_attrs(),
            diagnostics=replace(diagnostics, method="external"),
        )._warned()

    def _warned(self) -> "Fit":
        if not self.converged:
            warnings.warn(self.diagnostics.verdict(), ConvergenceWarning, stacklevel=3)
        return self

    def parents(self, paths: int) -> Ints:
        """For each of that many simulations, the posterior draw it starts from."""
        return np.arange(paths, dtype=np.int64) * self.size // paths

    def reserves(self, draws: int | None = None) -> Reserves:
        """Simulate what is still to be paid. The same fit always gives the same draws.

        Parameters
        ----------
        draws
            The number of simulations; by default 20,000, or fewer for large data. Posterior
            draws are reused in turn, each time with fresh process noise.
        """
        parents = self.parents(
            _checked_draws(draws) or max(self.model.paths(self.losses), self.size)
        )
        chosen = {name: values[parents] for name, values in self.draws.items()}
        rng = np.random.default_rng([self.seed, 1])
        # Idle BLAS threads spin, and take the cores from the simulation's own threads.
        with self.working(), threadpool_limits(1):
            reserves = self.model.forecast(self.losses, chosen, rng).earned()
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
        record = self.model.track_record()
        reserves = replace(
            reserves, converged=self.converged, warnings=tuple(notes), track_record=record
        )
        return reviewed(reserves, self.model.to_mapping())

    def tables(self) -> dict[str, pd.DataFrame]:
        """Results special to the model, such as its factors or its members' weights."""
        with self.working():
            found = self.model.tables(self.losses, self.draws)
        flag = {} if self.converged else {"converged": False}
        return {name: table.assign(**flag) for name, table in found.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a NetCDF file that :func:`bayesres.load` opens."""
        storage.write(vars(self), path)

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
        ``retry`` and ``sampler``; any of the model's options; and the judgement of
        :class:`bayesres.Assumptions`, such as ``plan_loss_ratio`` and ``exclude``.
    """
    options, settings = split_sampling(options)
    sampling = Sampling(**settings)
    judgement, options = split_judgement(options)
    chosen = create(model, **options)
    losses = chosen.accept(judgement.judge(chosen.accept(losses)) if judgement else losses)
    seed = secrets.randbelow(2**31) if seed is None else seed
    check_seed(seed)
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
        # The number of BLAS threads would change the last bits of a metric, and so the draws.
        with threadpool_limits(1):
            drawn = sample(blocks, sampling, seed)
    running: dict[str, Any] = {"cores": cores, "progress": progress, **drawn._asdict()}
    return Fit(losses=losses, model=chosen, seed=int(seed), sampling=sampling, **running)._warned()


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit written by :meth:`Fit.save`. It gives the same reserves as when it was saved."""
    return Fit(**storage.read(path))


def _checked_draws(draws: int | None) -> int | None:
    if draws is not None and draws < 2:
        raise InputError(f"cannot summarise {draws} draws; ask for at least 2")
    return draws
