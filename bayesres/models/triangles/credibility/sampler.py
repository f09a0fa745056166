"""HMC for the credibility model, with a dense metric from the Hessian of its log posterior."""

from collections.abc import Mapping

import numpy as np
from scipy import linalg, sparse

from bayesres.arrays import Draws, Floats
from bayesres.modelling.posterior import Chains, FastSampler
from bayesres.modelling.priors import Prior
from bayesres.models.triangles.credibility import kernel
from bayesres.models.triangles.credibility.equations import Equations
from bayesres.progress import tracked
from bayesres.samplers.convergence import MAX_RHAT, MIN_ESS, rhat_and_ess

# The noise parameters mix slowest, and gain from more than a quarter of a period.
_TRAJECTORY_LENGTH, _MAX_LEAPFROG_STEPS = 1.8, 40
# A run with fewer draws than this is not extended, since it might never meet the rules.
_MIN_DRAWS_TO_EXTEND, _MAX_THINNING = 2000, 4


class Sampler(FastSampler):
    """Chains on one triangle's posterior, under priors that are all normal or Student-t."""

    def __init__(self, equations: Equations, priors: Mapping[str, Prior]) -> None:
        self.lengths, self.step_size, self.target_accept = equations.lengths, 0.1, 0.8
        self.target, self._volatility = _target(equations), equations.effects.panel.volatility
        self.set_priors(priors)

    def set_priors(self, priors: Mapping[str, Prior]) -> None:
        """Change the priors, and keep the chains, the metric and the step size."""
        rows = [(*x[-2:], sum(x[:-2])) for x in (priors[name].parameters for name in self.lengths)]
        self.target.prior[:] = np.repeat(rows, list(self.lengths.values()), axis=0).T

    def sample(
        self, chains: int, draws: int, rng: np.random.Generator, careful: bool = False
    ) -> Chains:
        """Warm up and sample. Chains that have not converged go on, and are thinned."""
        self.target_accept = 0.95 if careful else 0.8
        self.warm_up(chains, rng)
        runs, divergences = [], 0
        for thinning in range(1, _MAX_THINNING + 1):
            points, _, diverged = self.run(draws, rng)
            runs.append(points)
            divergences += diverged
            kept = np.concatenate(runs, axis=1)[:, ::thinning]
            if chains * draws < _MIN_DRAWS_TO_EXTEND or _converged(kept):
                break
        return Chains(self.draws(kept), "hmc", -(-divergences // thinning))

    def warm_up(self, chains: int, rng: np.random.Generator) -> None:
        """Start the chains apart, and adapt the metric and the step size."""
        start = self._start()
        self._adapt_metric(start[None])
        momenta = rng.normal(size=(chains, len(start))) @ self._root
        self.points = start + momenta @ self._covariance / 2
        for window in range(4):
            for turn in range(8):
                # Few steps are enough to reach the typical set while the metric is still poor.
                visited = self.adapt(3, rng, 2 / np.sqrt(turn + 1), 8 if window < 2 else 16)
            if window < 3:
                self._adapt_metric(visited[:2, -1] if window < 2 else visited[:4, -1])
        if chains > 1:
            self._widen(np.hstack([self.adapt(25, rng, 0.7) for _ in range(4)]))
        for turn in range(4):
            self.adapt(8, rng, 1.5 / (turn + 2))

    def adapt(
        self, draws: int, rng: np.random.Generator, rate: float, most: int = _MAX_LEAPFROG_STEPS
    ) -> Floats:
        """Run, and then move the step size toward the target acceptance rate."""
        points, acceptance_rate, _ = self.run(draws, rng, most)
        self.step_size *= np.exp(rate * (acceptance_rate - self.target_accept))
        return points

    def run(
        self, draws: int, rng: np.random.Generator, most: int = _MAX_LEAPFROG_STEPS
    ) -> tuple[Floats, float, int]:
        """Chain x draw x parameter, the acceptance rate, and the number of divergences."""
        runs = []
        for point in tracked(self.points, "Sampling development", len(self.points)):
            momenta = rng.standard_normal((draws, len(point))) @ self._root
            # An occasional short step lets a chain leave a region of high curvature.
            sizes = self.step_size * np.minimum(rng.uniform(0.3, 3, draws), 1)
            steps = _TRAJECTORY_LENGTH * rng.uniform(0.6, 1.4, draws) / self.step_size
            moves = sizes, steps.clip(2, most).round().astype(np.int64), -rng.exponential(1, draws)
            runs.append(kernel.transitions(point, self.target, self._covariance, momenta, *moves))
        points, rates, divergences = map(np.array, zip(*runs, strict=True))
        self.points = points[:, -1].copy()
        return points, float(rates.mean()), int(divergences.sum())

    def draws(self, points: Floats) -> Draws:
        """The parameters by name, chain after chain."""
        ends = np.cumsum(list(self.lengths.values()))
        parts = np.split(points.reshape(-1, ends[-1]), ends[:-1], axis=1)
        return {
            name: x if x.shape[1] > 1 else x[:, 0]
            for name, x in zip(self.lengths, parts, strict=True)
        }

    def _start(self) -> Floats:
        """A robust ridge regression of the increments' log sizes on the terms of emergence."""
        (centre, scale, df), (_, increments, case) = self.target.prior, self.target.amounts
        cells = sparse.csr_array(self.target.maps[3][::-1])
        basis = sparse.csr_array(self.target.maps[2][::-1], (len(centre), cells.shape[0]))
        design, sizes = (basis @ cells[:, : len(case)]).toarray().T, np.abs(increments) + 1e-300
        errors = np.log(sizes) - self.target.offset[0, : len(case)] - design @ centre
        # Revaluations make a later incurred increment a poor guide to emergence.
        variance = self._volatility * (0.03 + 0.02 * sizes.mean() / sizes) + 3.0 * (case != 0)
        weighted, z = (design * scale).T / variance, 3 * np.ones(len(scale))
        for _ in range(6):
            precision = np.where(df > 0, (df + 1) / (df.clip(1e-9) + z**2), 1.0)
            z = np.linalg.solve(weighted @ design * scale + np.diag(precision), weighted @ errors)
        return np.asarray(centre + z * scale)

    def _adapt_metric(self, points: Floats) -> None:
        """The mean Hessian at those points, in prior scales, and at least the prior's precision."""
        scale, hessian = self.target.prior[1], 0.0
        for point in points:
            moved = point + 1e-4 * np.eye(len(point) + 1, len(point)) * scale
            slopes = kernel.gradients(moved, self.target)
            hessian += np.nan_to_num(slopes[-1] - slopes[:-1]) * scale * 1e4 / len(points)
        values, axes = np.linalg.eigh((hessian + np.transpose(hessian)) / 2)
        root = axes / np.sqrt(np.abs(values).clip(1, 3e5)) * scale[:, None]
        self._set_covariance(root @ root.T)

    def _widen(self, visited: Floats) -> None:
        """Widen the metric where the scalars' posterior is wider than its curvature implies."""
        lengths, covariance = np.array(list(self.lengths.values())), self._covariance.astype(float)
        scalars = np.flatnonzero(np.repeat(lengths == 1, lengths))
        seen = np.cov(visited[..., scalars].reshape(-1, len(scalars)).T)
        ratios, axes = linalg.eigh(seen, covariance[np.ix_(scalars, scalars)])
        directions = covariance[:, scalars] @ axes
        self._set_covariance(
            covariance + directions * (ratios.clip(1, 9) ** 0.7 - 1) @ directions.T
        )

    def _set_covariance(self, covariance: Floats) -> None:
        self._covariance = ((covariance + covariance.T) / 2).astype(np.float32)
        # Momenta must have exactly the inverse of the rounded covariance.
        self._root = np.linalg.inv(np.linalg.cholesky(self._covariance.astype(float)))


def _target(equations: Equations) -> kernel.Target:
    data = equations.data(in_money=False)
    index, loading = data["index"], data["loading"]
    plan, pattern = (np.zeros((2, n)) for n in np.shape(data.get("grid_index", [[]]))[:2])
    if "grid_index" in data:
        index = np.vstack([index, *data["grid_index"]])
        loading = np.vstack([loading, *data["grid_loading"]])
    if "plan" in data:
        centre = np.log(data["plan"] * data["plan_exposure"])
        plan[:, data["plan_row"]] = centre, data["plan_cv"] ** -2.0
    if "pattern" in data:
        pattern[0], pattern[1] = data["pattern"], data["pattern_sd"] ** -2.0
    rows = np.array([x[0] for x in equations.groups]) * len(index) + np.arange(len(index))[:, None]
    shape = (equations.predictors * len(index), len(data["offset"]))
    cells = sparse.csr_array((loading.ravel(), (rows.ravel(), index.ravel())), shape)
    cells.eliminate_zeros()
    basis = sparse.csr_array(data["basis"])
    maps = tuple(
        (x.indptr.astype(np.uint32), x.indices.astype(np.uint32), x.data)
        for x in (basis.T.tocsr(), cells, basis, cells.T.tocsr())
    )
    return kernel.Target(
        maps=maps,
        offset=(cells @ data["offset"]).reshape(-1, len(index)),
        amounts=np.array([data["paid"], data["incurred"], data["case"]]),
        prior=np.zeros((3, basis.shape[0])),
        plan=plan,
        pattern=pattern,
    )


def _converged(chains: Floats) -> bool:
    """Apply the rules to the parameters whose values, or whose distances, mix slowest."""
    centred, slowest = chains - chains.mean(axis=(0, 1)), set()
    for x in (centred, np.abs(centred)):
        halves = x[:, : x.shape[1] // 20 * 20].reshape(len(x), 20, -1, x.shape[2]).mean(axis=2)
        slowest |= set(np.argsort(halves.var(axis=(0, 1)) / x.var(axis=(0, 1)))[-6:])
    rhat, ess = rhat_and_ess(chains[..., sorted(slowest)].transpose(2, 0, 1))
    return bool((rhat <= MAX_RHAT).all() and (ess >= MIN_ESS).all())
