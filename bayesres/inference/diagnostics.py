"""Convergence diagnostics.

Rank-normalised split R-hat and bulk and tail effective sample sizes, after Vehtari, Gelman,
Simpson, Carpenter and Bürkner (2021). They equal ArviZ's, which the tests check, but take all
parameters at once: ArviZ's loop over parameters costs as much as sampling a small triangle.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import fft, special

from bayesres.arrays import Floats

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.005
_METHODS = {
    "nuts": "NUTS",
    "metropolis": "Metropolis",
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
    def problems(self) -> list[str]:
        """Each rule of convergence that is broken, in words."""
        rules = {
            f"R-hat is {self.max_rhat:.3f} (limit {MAX_RHAT})": self.max_rhat <= MAX_RHAT,
            f"effective sample size is {self.min_ess:.0f} (needs {MIN_ESS})": (
                self.min_ess >= MIN_ESS
            ),
            f"{self.divergences} of {self.draws} draws diverged (limit 0.5%)": (
                self.divergences < MAX_DIVERGENT_SHARE * self.draws
            ),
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
    batches = np.array_split(values, -(-values.size // 2_000_000))
    rhats, sizes = zip(*(rhat_and_ess(batch) for batch in batches if len(batch)), strict=True)
    return Diagnostics(
        max_rhat=float(np.nan_to_num(np.concatenate(rhats), nan=np.inf, posinf=np.inf).max()),
        min_ess=float(np.nan_to_num(np.concatenate(sizes)).min()),
        divergences=divergences,
        draws=chains * draws,
    )


def rhat_and_ess(values: Floats) -> tuple[Floats, Floats]:
    """R-hat, and the smaller of bulk and tail ESS, of a parameter x chain x draw array."""
    half = values.shape[2] // 2
    split = np.concatenate([values[..., :half], values[..., -half:]], axis=1)
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    bulk = _normal_scores(split)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.fmax(_rhat(bulk), _rhat(_normal_scores(np.abs(split - median))))
        sizes = [_ess(bulk), _ess((split <= low) * 1.0), _ess((split <= high) * 1.0)]
    return rhat, np.fmin.reduce(sizes)


def _normal_scores(values: Floats) -> Floats:
    from scipy.stats import rankdata

    ranks = rankdata(values.reshape(len(values), -1), axis=1)
    scores: Floats = special.ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4))
    return scores.reshape(values.shape)


def _rhat(values: Floats) -> Floats:
    draws = values.shape[2]
    within = values.var(axis=2, ddof=1).mean(axis=1)
    between = values.mean(axis=2).var(axis=1, ddof=1)
    return np.asarray(np.sqrt(between / within + (draws - 1) / draws))


def _ess(values: Floats) -> Floats:
    _, chains, draws = values.shape
    length = fft.next_fast_len(2 * draws)
    spectrum = fft.rfft(values - values.mean(axis=2, keepdims=True), length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, length)[:, :draws] / draws
    variance = covariance[:, :1] + values.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
    correlation = 1 - (covariance[:, :1] * draws / (draws - 1) - covariance) / variance
    correlation[:, 0] = 1
    # Geyer's rule: add pairs of lags while they stay positive, and never let them rise.
    pairs = correlation[:, : draws // 2 * 2].reshape(len(values), -1, 2).sum(axis=2)
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * kept).sum(axis=1) - 1
    after = np.minimum(2 * kept.sum(axis=1), draws - 1)
    time += np.maximum(correlation[np.arange(len(values)), after], 0)
    return np.asarray(chains * draws / np.maximum(time, 1 / np.log10(chains * draws)))
