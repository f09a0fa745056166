"""A fit's convergence diagnostics, and its verdict."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesres.samplers.convergence import MAX_DIVERGENT_SHARE, MAX_RHAT, MIN_ESS, rhat_and_ess

_METHODS = {
    "nuts": "NUTS",
    "metropolis": "Metropolis",
    "hmc": "Hamiltonian Monte Carlo",
    "external": "the user's own sampler",
    "laplace": "a Laplace approximation with importance weights",
}


@dataclass(frozen=True)
class Diagnostics:
    """The worst figures over all parameters. ``min_ess`` covers both bulk and tail."""

    max_rhat: float
    min_ess: float
    divergences: int
    draws: int
    method: str = "nuts"
    retried: bool = False
    #: The worst Pareto k of the blocks that were approximated, if any were.
    pareto_k: float | None = None

    @property
    def diverged(self) -> bool:
        """Whether 0.5% of the draws or more were divergent."""
        return self.divergences >= MAX_DIVERGENT_SHARE * self.draws

    @property
    def problems(self) -> list[str]:
        """Each rule of convergence that is broken, in words."""
        rules = {
            f"R-hat is {self.max_rhat:.3f} (limit {MAX_RHAT})": self.max_rhat <= MAX_RHAT,
            f"effective sample size is {self.min_ess:.0f} (needs {MIN_ESS})": (
                self.min_ess >= MIN_ESS
            ),
            f"{self.divergences} of {self.draws} draws diverged (limit 0.5%)": not self.diverged,
        }
        return [problem for problem, met in rules.items() if not met]

    @property
    def converged(self) -> bool:
        """R-hat <= 1.01, bulk and tail ESS >= 400, and under 0.5% of draws divergent."""
        return not self.problems

    def verdict(self) -> str:
        """Whether the sampling can be trusted, in a sentence."""
        if not self.converged:
            return (
                f"NOT CONVERGED: {'; '.join(self.problems)}. Do not rely on these figures; "
                "use more draws, a simpler model or tighter priors."
            )
        if self.method == "exact":
            return "Exact: the draws are independent, and no MCMC was needed."
        methods = " and ".join(_METHODS[name] for name in self.method.split(", "))
        checked = "" if self.pareto_k is None else f", Pareto k {self.pareto_k:.2f}"
        return (
            f"Converged: R-hat {self.max_rhat:.3f}, effective sample size {self.min_ess:,.0f}, "
            f"{self.divergences} divergent of {self.draws:,} draws{checked}. Sampled by {methods}."
        )


def worst(parts: list[Diagnostics]) -> Diagnostics:
    """The diagnostics of blocks that were fitted apart."""
    methods = dict.fromkeys(part.method for part in parts if part.method != "exact")
    return Diagnostics(
        max_rhat=max(part.max_rhat for part in parts),
        min_ess=min(part.min_ess for part in parts),
        divergences=max(part.divergences for part in parts),
        draws=parts[0].draws,
        method=", ".join(methods) or "exact",
        retried=any(part.retried for part in parts),
        pareto_k=max((x.pareto_k for x in parts if x.pareto_k is not None), default=None),
    )


def diagnose(posterior: xr.Dataset, divergences: int, free: list[str]) -> Diagnostics:
    """Diagnose MCMC draws. ``free`` names the sampled variables, which must all have moved."""
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    flat = {name: x.values.reshape(chains, draws, -1) for name, x in posterior.data_vars.items()}
    values = np.concatenate(list(flat.values()), axis=2).transpose(2, 0, 1).astype(float)
    stuck = any(flat[name].size and not np.ptp(flat[name], axis=(0, 1)).any() for name in free)
    if stuck or not np.isfinite(values).all():
        return Diagnostics(np.inf, 0.0, divergences, chains * draws)
    # Effects fixed by a constraint never move, and have nothing to diagnose.
    values = values[np.ptp(values, axis=(1, 2)) > 1e-12 * np.abs(values).max(axis=(1, 2))]
    if not len(values):
        return Diagnostics(np.inf, 0.0, divergences, chains * draws)
    rhats, sizes = rhat_and_ess(values)
    return Diagnostics(
        max_rhat=float(np.nan_to_num(rhats, nan=np.inf, posinf=np.inf).max()),
        min_ess=float(np.nan_to_num(sizes).min()),
        divergences=divergences,
        draws=chains * draws,
    )
