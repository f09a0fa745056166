"""The evidence for a model, by bridge sampling, and BIC. Both refer to the amounts as given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from bayesres.arrays import Draws, Floats
from bayesres.errors import InputError
from bayesres.evaluation.criteria import posterior_mean
from bayesres.inference.fitting import Fit
from bayesres.samplers.convergence import rhat_and_ess

_BATCH = 250
# Beyond this the error formula, a first-order one, is itself in doubt.
_RELIABLE_ERROR = 0.5
_SENSITIVITY = (
    "Bayes factors depend on the priors far more than reserves do: making the prior of one "
    "parameter that the models do not share ten times as wide costs its model up to 2.3 in log "
    "evidence. Try other priors before relying on a small difference."
)


@dataclass(frozen=True)
class Evidence:
    """The log density of the data under a model, with its parameters integrated out.

    The difference between two models' ``log_evidence`` for the same observations is their log
    Bayes factor.

    Attributes
    ----------
    mc_error
        The Monte Carlo standard error of ``log_evidence``.
    note
        What to bear in mind when reading it.
    """

    log_evidence: float
    mc_error: float
    note: str


def evidence(fit: Fit) -> Evidence:
    """Estimate a fit's log evidence by bridge sampling (Meng and Wong, 1996).

    The first half of each chain shapes a normal proposal on the sampler's unconstrained scale,
    and the second half is bridged to it. The error is Frühwirth-Schnatter's (2004), with the
    chains' autocorrelation. The same fit always gives the same figure.
    """
    _need_density(fit, "evidence")
    if fit.sampling.draws < 40:
        raise InputError("bridge sampling needs more draws; refit with draws=1000")
    points, log_posterior = _posterior_density(fit)
    chains = points.reshape(fit.sampling.chains, fit.sampling.draws, -1)
    shaping, bridged = (x.reshape(-1, points.shape[1]) for x in np.array_split(chains, 2, axis=1))
    centre, root = shaping.mean(axis=0), _covariance_root(shaping)
    noise = np.random.default_rng([fit.seed, 2]).standard_normal(bridged.shape)

    def log_ratios(at: Floats) -> Floats:
        scores = linalg.solve_triangular(root, (at - centre).T, lower=True)
        proposal = -0.5 * (scores**2 + np.log(2 * np.pi)).sum(axis=0)
        return np.asarray(log_posterior(at) - proposal + np.log(root.diagonal()).sum())

    estimate, error = _bridge(
        log_ratios(bridged).reshape(len(chains), -1), log_ratios(centre + noise @ root.T)
    )
    notes = [] if fit.converged else [fit.diagnostics.verdict()]
    if not error <= _RELIABLE_ERROR:
        notes.append(
            f"The log evidence of {fit.model.name} has a Monte Carlo error of {error:.1f} or more; "
            "refit with more draws."
        )
    return Evidence(estimate, error, " ".join([*notes, _SENSITIVITY]))


def bic(fit: Fit) -> float:
    """Schwarz's criterion, ``-2 log L + k log n``, for the observed data. Lower is better.

    ``L`` stands in for the maximum likelihood, which is unbounded where a variance meets a single
    observation: it is the likelihood at the posterior mean, or at the best draw if that is higher.
    ``k`` counts the linearly independent parameters that move the likelihood. Fixed values,
    parameters of priors and augmented data do not count; each pooled effect counts in full.
    """
    _need_density(fit, "BIC")
    centre = posterior_mean(fit.draws)
    best = max(_log_likelihood(fit, centre)[0], _log_likelihood(fit, fit.draws).max())
    observations = sum(len(part.values) for part in fit.model.scored_likelihoods(fit.losses))
    moving = [fit.draws[name].reshape(fit.size, -1) for name in _in_likelihood(fit)]
    values = np.hstack([np.zeros((fit.size, 0)), *moving])
    values = values[:, np.ptp(values, axis=0) > 1e-12 * np.abs(values).max(axis=0)]
    scores = (values - values.mean(axis=0)) / values.std(axis=0)
    count = np.linalg.matrix_rank(scores, rtol=1e-8) if scores.size else 0
    if count >= fit.size - 1:
        raise InputError("BIC needs more draws than parameters; refit with more draws")
    return float(-2 * best + count * np.log(observations))


def _in_likelihood(fit: Fit) -> list[str]:
    """The parameters that change the first draw's likelihood when taken from later draws."""
    names, donors = list(fit.draws), np.linspace(0, fit.size - 1, 6).astype(int)
    mixed = {
        name: values[np.outer(np.array(names) == name, donors).ravel()]
        for name, values in fit.draws.items()
    }
    found = _log_likelihood(fit, mixed).reshape(len(names), -1)
    return [name for name, row in zip(names, found, strict=True) if not np.ptp(row) < 1e-7]


def _need_density(fit: Fit, what: str) -> None:
    if not fit.model.scored_likelihoods(fit.losses):
        raise InputError(
            f"{fit.model.name} has no density, and so no {what}; compare it on held-out diagonals"
        )


def _log_likelihood(fit: Fit, draws: Draws, whole: bool = False) -> Floats:
    total, step = np.zeros(1), max(4_000_000 // fit.size, 1)
    for part in (x for x in fit.model.likelihoods(fit.losses) if whole or x.in_criteria):
        repeats = np.bincount(part.positions)
        for start in range(0, len(repeats), step):
            rows = slice(start, start + step)
            total = total + part.log_density(draws, rows) @ repeats[rows]
    return total


def _posterior_density(fit: Fit) -> tuple[Floats, Callable[[Floats], Floats]]:
    """The draws on the unconstrained scale, and the log of prior times likelihood there."""
    import pymc as pm

    graph = fit.model.build(fit.losses)
    for variable in graph.free_RVs:
        if isinstance(variable.owner.op, pm.Flat.rv_type | pm.HalfFlat.rv_type):
            raise _no_evidence(fit, f"the prior of {variable.name} is not a distribution")
        if variable.dtype.startswith("int"):
            raise _no_evidence(fit, f"{variable.name} is discrete")
        if variable.name not in fit.draws:
            raise _no_evidence(fit, f"its sampler keeps no draws of {variable.name}")
    free = [
        transform.forward(x, *x.owner.inputs) if (transform := graph.rvs_to_transforms[x]) else x
        for x in graph.free_RVs
    ]
    parts = _batched(graph.free_RVs, free)(*(fit.draws[x.name] for x in graph.free_RVs))
    points = np.hstack([part.reshape(fit.size, -1) for part in parts])
    ends = np.cumsum([part[0].size for part in parts])[:-1]
    # A potential is part of the likelihood unless its name says that it is a prior.
    observed = graph.observed_RVs + [x for x in graph.potentials if not x.name.endswith("prior")]
    densities = _batched(graph.value_vars, [graph.logp(), graph.logp(vars=observed)])

    def evaluate(at: Floats) -> list[Floats]:
        pieces = zip(np.split(at, ends, axis=1), parts, strict=True)
        return densities(*(piece.reshape(len(at), *part.shape[1:]) for piece, part in pieces))

    constant = _log_jacobian(fit, lambda chosen: evaluate(points[chosen])[1])
    return points, lambda at: np.nan_to_num(evaluate(at)[0], nan=-np.inf, neginf=-np.inf) + constant


def _log_jacobian(fit: Fit, in_graph: Callable[[Any], Floats]) -> float:
    """What turns the graph's log-likelihood of unit-free data into that of the amounts."""
    stated = [block.log_jacobian for block in fit.model.blocks(fit.losses)]
    if None not in stated:
        return float(np.sum(np.array(stated, dtype=float)))
    chosen = np.linspace(0, fit.size - 1, 20).astype(int)
    draws = {name: values[chosen] for name, values in fit.draws.items()}
    differences = _log_likelihood(fit, draws, whole=True) - in_graph(chosen)
    if not np.ptp(differences) < 0.01:
        raise _no_evidence(
            fit, "its graph and its pointwise densities condition on different things"
        )
    return float(differences.mean())


def _no_evidence(fit: Fit, reason: str) -> InputError:
    return InputError(
        f"the evidence for {fit.model.name} cannot be found, because {reason}; "
        "compare it by LOO or on held-out diagonals"
    )


def _batched(inputs: list[Any], outputs: list[Any]) -> Callable[..., list[Floats]]:
    """A graph as a function of many draws. NumPy runs it in less time than compiling takes."""
    import pytensor
    import pytensor.tensor as pt
    from pymc.logprob.utils import local_check_parameter_to_ninf_switch
    from pytensor.graph.replace import clone_replace, vectorize_graph
    from pytensor.graph.rewriting.basic import in2out
    from pytensor.graph.rewriting.utils import rewrite_graph

    with pytensor.config.change_flags(cxx=""):
        many = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs]
        single = [x.type() for x in inputs]
        outputs = clone_replace(outputs, dict(zip(inputs, single, strict=True)))
        # An impossible point gets no density, where PyMC's checks would otherwise raise.
        checks = in2out(local_check_parameter_to_ninf_switch)
        outputs = rewrite_graph(
            outputs, include=("ShapeOpt", "canonicalize"), custom_rewrite=checks
        )
        outputs = vectorize_graph(outputs, dict(zip(single, many, strict=True)))
        function = pytensor.function(many, outputs, mode="FAST_COMPILE", on_unused_input="ignore")

    def apply(*arrays: Floats) -> list[Floats]:
        with np.errstate(all="ignore"):
            found = [
                function(*(array[start : start + _BATCH] for array in arrays))
                for start in range(0, len(arrays[0]), _BATCH)
            ]
        return [np.concatenate(batches) for batches in zip(*found, strict=True)]

    return apply


def _covariance_root(points: Floats) -> Floats:
    """A Cholesky factor whose correlations are shrunk by as much as they are noise.

    This is Schäfer and Strimmer's (2005) rule. Hundreds of raw correlations would spoil the
    overlap with the posterior.
    """
    sd = points.std(axis=0)
    scores, count = (points - points.mean(axis=0)) / sd, len(points)
    correlation, apart = scores.T @ scores / count, ~np.eye(len(sd), dtype=bool)
    noise = ((scores**2).T @ scores**2 / count - correlation**2)[apart].sum() / count
    shrinkage = np.clip(noise / max((correlation[apart] ** 2).sum(), 1e-300), 1e-6, 1)
    return np.asarray(sd[:, None] * np.linalg.cholesky(correlation * (1 - shrinkage * apart)))


def _bridge(posterior: Floats, proposed: Floats) -> tuple[float, float]:
    """The optimal bridge and its error, from log(posterior / proposal) at each one's draws.

    ``posterior`` is chain x draw.
    """
    worth = min(rhat_and_ess(posterior[None])[1][0], posterior.size)
    odds = np.log(worth / len(proposed)) if worth > 0 else 0.0

    def terms(estimate: float) -> tuple[Floats, Floats]:
        return special.expit(estimate - posterior - odds), special.expit(proposed + odds - estimate)

    def imbalance(estimate: float) -> float:
        at_posterior, at_proposed = terms(estimate)
        return float(np.exp(odds) * at_posterior.mean() - at_proposed.mean())

    known = np.append(posterior, proposed[np.isfinite(proposed)])
    estimate = optimize.brentq(imbalance, known.min() - 50, known.max() + 50)
    at_posterior, at_proposed = terms(estimate)
    variance = at_proposed.var() / at_proposed.mean() ** 2 / len(proposed)
    variance += at_posterior.var() / at_posterior.mean() ** 2 / np.fmax(worth, 1)
    return float(estimate), float(np.sqrt(variance))
