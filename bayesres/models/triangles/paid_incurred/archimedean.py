"""Model IV: one mixture of Archimedean copulas over paid ratios, and one over incurred ratios.

The margins are Model I's. So the joint density is Model I's times the copula densities, and the
observed data's density is Model I's times the mean of those copula densities over the unseen
ratios. The sampler carries the unseen ratios as variables; the criteria integrate them out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesres.arrays import Draws, Floats, Tensor
from bayesres.distributions.copulas import ClaytonCopula, Copula, FrankCopula, GumbelCopula
from bayesres.models.triangles.paid_incurred.conditioning import Conditioned
from bayesres.models.triangles.paid_incurred.dependence import (
    Completion,
    Independent,
    Values,
    lognormal_mean,
)
from bayesres.models.triangles.paid_incurred.ratios import Ratios
from bayesres.models.triangles.paid_incurred.summaries import beside_prior, prior_draws

FAMILIES: dict[str, type[Copula]] = {
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
}
# Importance-sampling points for each draw and origin: to integrate, and to renew a path.
_POINTS = 32
_CANDIDATES = 4


@dataclass(frozen=True, kw_only=True)
class Archimedean(Independent):
    """Mixtures of the chosen families. The level, which is not a ratio, stays independent.

    Each family's parameter is sampled as its distance from independence, under the family's name.
    """

    families: tuple[str, ...]

    def coords(self, ratios: Ratios) -> Mapping[str, Sequence[Any]]:
        cells = np.argwhere(ratios.observed["seen"] == 0)
        unseen = [f"{ratios.triangle.origins[row]} {ratios.labels[entry]}" for row, entry in cells]
        return {"copula": self.families, "unseen_ratio": unseen}

    def variables(self) -> Values:
        import pymc as pm

        own = {name: self.prior.variable(name, dims="triangle") for name in self.families}
        if len(self.families) > 1:
            even = np.ones((len(self.layout.triangles), len(self.families)))
            own["weight"] = pm.Dirichlet("weight", even, dims=("triangle", "copula"))
        return own | {"unseen_noise": pm.Normal("unseen_noise", dims="unseen_ratio")}

    def _weight(self, family: str, values: Values) -> Tensor:
        if len(self.families) == 1:
            return 1 + 0 * values[family]
        return values["weight"][..., self.families.index(family)]

    def _mixture(self, values: Values) -> list[Tensor]:
        """The six numbers that the kernels take, each for every triangle."""
        absent = 0 * values[self.families[0]]
        strengths = [values[name] if name in self.families else absent for name in FAMILIES]
        weights = [self._weight(x, values) if x in self.families else absent for x in FAMILIES]
        return strengths + weights

    def log_likelihood(self, data: Values, values: Values) -> Tensor:
        import pytensor.tensor as pt

        from bayesres.models.triangles.paid_incurred.kernels import mixture, node

        mixtures = pt.stack(self._mixture(values), axis=-1)
        parameters = [values["factor"], values["sd"], mixtures, values["unseen_noise"]]
        settings = (self.layout.source != "incurred", len(self.layout.triangles))
        return node.log_likelihood(mixture.augmented, parameters, data, settings)

    def _by_triangle(self, entries: Floats) -> Floats:
        """Rearrange the last axis into triangle x step."""
        return entries[..., [self.layout.columns(name) for name in self.layout.triangles]]

    def _log_mixtures(self, draws: Draws, scores: Floats) -> Floats:
        """The log copula densities at draw x ... x triangle x step scores."""
        from bayesres.models.triangles.paid_incurred.kernels.mixture import log_mixtures

        points = np.ascontiguousarray(scores).reshape(len(scores), -1, *scores.shape[-2:])
        mixtures = np.ascontiguousarray(np.stack(self._mixture(draws), axis=-1), dtype=float)
        return np.asarray(log_mixtures(mixtures, points).reshape(scores.shape[:-1]))

    def entry_densities(self, data: Values, draws: Draws) -> Floats:
        """The seen ratios have a closed form, since these copulas' margins are of their family."""
        entries = super().entry_densities(data, draws)
        scores = self._by_triangle(self.given(data, draws).innovations)
        before = np.zeros(scores.shape[:-1])
        for step in range(1, self.layout.steps):
            columns = [self.layout.columns(name)[step] for name in self.layout.triangles]
            rows = int(data["seen"][:, columns[0]].sum())
            if rows:
                after = self._log_mixtures(draws, scores[:, :rows, :, : step + 1])
                entries[:, :rows, columns] += after - before[:, :rows]
                before = after
        return entries

    def gap_densities(self, data: Values, draws: Draws) -> Floats:
        """By importance sampling on fixed points, so that it is a function of the parameters."""
        from scipy.stats import qmc

        points = special.ndtri(qmc.Sobol(self.layout.size, rng=0).random(_POINTS))
        proposal, shared = self._proposal(data, draws)
        scores = np.stack([proposal.scores(point) for point in points], axis=1)
        whole = special.logsumexp(self._log_weights(draws, shared, scores), axis=1)
        whole += proposal.entry_densities().sum(axis=-1) + proposal.gap_densities()
        seen = self.entry_densities(data, draws).sum(axis=-1)
        return np.asarray(data["open"] * (whole - np.log(_POINTS) - seen))

    def complete(self, data: Values, draws: Draws, rng: np.random.Generator) -> Completion:
        """Start from the sampler's unseen ratios, and choose between them and fresh candidates.

        Choosing in proportion to the importance weights leaves their posterior as it is (iterated
        sampling-importance-resampling), and gives a reused posterior draw new process noise.
        """
        proposal, shared = self._proposal(data, draws)
        noise = np.zeros(proposal.innovations.shape)
        noise[:, data["seen"] == 0] = draws["unseen_noise"]
        fresh = [proposal.scores(rng.standard_normal(noise.shape)) for _ in range(_CANDIDATES)]
        scores = np.stack([self.given(data, draws).scores(noise), *fresh], axis=1)
        log_weights = self._log_weights(draws, shared, scores)
        vectors = proposal.factor[:, None] + proposal.sd[:, None] * scores
        chosen = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
        # The fresh candidates' known mean takes most of the noise out of the weighted mean.
        ultimates = np.exp(vectors @ self.layout.ultimate)
        luck = ultimates[:, 1:].mean(axis=1) - lognormal_mean(proposal, self.layout.ultimate)
        return Completion(
            np.take_along_axis(vectors, chosen[:, None, :, None], axis=1)[:, 0],
            (special.softmax(log_weights, axis=1) * ultimates).sum(axis=1) - luck,
        )

    def _proposal(self, data: Values, draws: Draws) -> tuple[Conditioned, Floats]:
        """Gaussian copulas of about the mixtures' rank correlations, and those correlations."""
        shared = np.sin(np.pi / 2 * self._mixed("kendall_tau", draws))
        member = self.layout.kind[:, None] == np.array(self.layout.triangles)
        matrix = (member * shared[:, None]) @ member.T
        matrix[:, *np.diag_indices(self.layout.size)] = 1.0
        plain = self.given(data, draws)
        return Conditioned(data, plain.factor, plain.sd, np.linalg.cholesky(matrix)), shared

    def _log_weights(self, draws: Draws, shared: Floats, scores: Floats) -> Floats:
        """Draw x point x origin: the log of the mixtures' density over the proposal's copulas'."""
        ratios, steps, shared = self._by_triangle(scores), self.layout.steps, shared[:, None, None]
        common, squares = ratios.sum(axis=-1) ** 2 / steps, (ratios**2).sum(axis=-1)
        along, across = 1 + (steps - 1) * shared, 1 - shared
        gaussian = squares - common / along - (squares - common) / across
        gaussian -= np.log(along) + (steps - 1) * np.log(across)
        return np.asarray((self._log_mixtures(draws, ratios) - gaussian / 2).sum(axis=-1))

    def _mixed(self, measure: str, draws: Draws) -> Floats:
        """Draw x triangle: the weighted mean of one of the families' measures."""
        parts = [
            self._weight(name, draws) * getattr(_copula(name, draws), measure)
            for name in self.families
        ]
        return np.asarray(np.sum(parts, axis=0))

    def tables(self, ratios: Ratios, draws: Draws) -> dict[str, pd.DataFrame]:
        count = len(self.layout.triangles)
        before = {
            name: prior_draws(self.prior[name], count, stream=stream + 1)
            for stream, name in enumerate(self.families)
        }
        shape = before[self.families[0]].shape
        before["weight"] = np.random.default_rng(0).dirichlet([1] * len(self.families), shape)
        return {"dependence": beside_prior(self._quantities(draws), self._quantities(before))}

    def _quantities(self, draws: Draws) -> dict[str, Floats]:
        found = {}
        for name in self.families:
            found[f"{name} weight"] = self._weight(name, draws)
            found[f"{name} theta"] = _copula(name, draws).theta
            found[f"{name} Kendall's tau"] = _copula(name, draws).kendall_tau
        found["lower tail dependence"] = self._mixed("lower_tail_dependence", draws)
        found["upper tail dependence"] = self._mixed("upper_tail_dependence", draws)
        return {
            f"{triangle}: {name}": x[:, column]
            for column, triangle in enumerate(self.layout.triangles)
            for name, x in found.items()
        }


def _copula(family: str, draws: Draws) -> Copula:
    return FAMILIES[family](FAMILIES[family].independence + draws[family])
