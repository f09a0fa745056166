"""Log ratios with normal margins, tied by one mixture of Archimedean copulas for each triangle.

The joint density is that of independent ratios times the copula densities. So the density of what
is seen is that of independent ratios times the mean of the copula densities over the unseen ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Tensor
from bayesres.distributions import ops
from bayesres.distributions.chain.conditioning import Conditioned, cholesky
from bayesres.distributions.chain.ratios import Completion, NormalRatios
from bayesres.distributions.copulas import ClaytonCopula, Copula, FrankCopula, GumbelCopula

FAMILIES: dict[str, type[Copula]] = {
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
}
# Importance-sampling points for each draw and origin: to integrate, and to renew a path.
_POINTS = 32
_CANDIDATES = 4
# Beyond this score, a normal tail probability underflows.
_FURTHEST = 35.0


@dataclass(frozen=True, eq=False, kw_only=True)
class ArchimedeanRatios(NormalRatios):
    """The level, which is not a ratio, stays independent.

    Attributes
    ----------
    strengths
        By family: each triangle's parameter, as its distance from independence.
    weights
        Triangle x family; None if there is one family.
    unseen
        Standard normal noise that sets the unseen ratios. With it, :meth:`logpdf` is the density
        of the augmented data. The pointwise densities always integrate the unseen ratios out.
    """

    strengths: dict[str, Tensor]
    weights: Tensor | None = None
    unseen: Tensor | None = None

    def copula(self, family: str, dimension: int = 2) -> Copula:
        """One family's copula for each triangle."""
        return FAMILIES[family](FAMILIES[family].independence + self.strengths[family], dimension)

    def weight(self, family: str) -> Tensor:
        """One family's weight for each triangle."""
        if self.weights is None:
            return 1 + 0 * self.strengths[family]
        return self.weights[..., list(self.strengths).index(family)]

    def mixed(self, measure: str) -> Tensor:
        """For each triangle, the weighted mean of one of the copulas' measures."""
        return sum(self.weight(x) * getattr(self.copula(x), measure) for x in self.strengths)

    def entry_densities(self) -> Tensor:
        """The seen ratios have a closed form, since these copulas' margins are of their family."""
        layout, scores = self.layout, self._by_triangle(self.given.innovations)
        entries, before = super().entry_densities(), 0.0
        for step in range(2, int(layout.age[self.data["seen"].any(axis=0)].max()) + 1):
            after = self._log_mixtures(scores, step)
            placed = (layout.age == step) & self._member.T
            entries, before = entries + (after - before) @ placed * self.data["seen"], after
        return entries

    def gap_densities(self) -> Tensor:
        """By importance sampling on fixed points, so that it is a function of the parameters."""
        from scipy.stats import qmc

        points = special.ndtri(qmc.Sobol(self.layout.size, rng=0).random(_POINTS))
        proposal = self._proposal
        noise = points.reshape(_POINTS, *[1] * self.factor.ndim, -1)
        log_weights = self._log_weights(proposal.scores(noise))
        whole = ops.logsumexp(log_weights.transpose(*range(1, log_weights.ndim), 0))
        whole += proposal.entry_densities().sum(axis=-1) + proposal.gap_densities()
        return self.data["open"] * (whole - np.log(_POINTS) - self.entry_densities().sum(axis=-1))

    def complete(self, rng: np.random.Generator) -> Completion:
        """Choose between the sampler's unseen ratios and fresh candidates.

        Choosing in proportion to the importance weights leaves their posterior as it is (iterated
        sampling-importance-resampling), and gives a reused posterior draw new process noise.
        Draws that hold no unseen ratios take more candidates.
        """
        proposal, count = self._proposal, _POINTS if self.unseen is None else _CANDIDATES
        scores = proposal.scores(rng.standard_normal((count, *proposal.innovations.shape)))
        if self.unseen is not None:
            scores = np.concatenate([self._augmented_scores()[None], scores])
        log_weights, vectors = self._log_weights(scores), proposal.factor + proposal.sd * scores
        chosen = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=0)
        # The fresh candidates, whose mean is known, are a control variate for the weighted mean.
        growth = np.exp(vectors * proposal.unseen @ self.layout.ultimate)
        error = growth[-count:].mean(axis=0) - proposal.lognormal_mean(self.layout.ultimate)
        return Completion(
            np.take_along_axis(vectors, chosen[None, ..., None], axis=0)[0],
            (special.softmax(log_weights, axis=0) * growth).sum(axis=0) - error,
        )

    def _innovations(self, rng: np.random.Generator) -> Floats:
        scores = super()._innovations(rng)
        shape = (len(scores), len(self.layout.triangles))
        points = [self.copula(x, self.layout.steps).draw(rng, shape) for x in self.strengths]
        ends = np.cumsum([self.weight(x) for x in self.strengths], axis=0)[:-1, None]
        chosen = np.choose((rng.uniform(size=shape) > ends).sum(axis=0)[..., None], points)
        scores[:, self._columns] = special.ndtri(chosen).clip(-_FURTHEST, _FURTHEST)
        return scores

    def _augmented_scores(self) -> Floats:
        noise = np.zeros(self.given.innovations.shape)
        noise[:, self.data["seen"] == 0] = self.unseen
        return np.asarray(self.given.scores(noise))

    def _total(self) -> Tensor:
        if self.unseen is None:
            return super()._total()
        copulas = self._log_mixtures(self._by_triangle(self._augmented_scores()), self.layout.steps)
        seen = self.given.entry_densities().sum(axis=-1) + self.given.gap_densities()
        return (seen + copulas.sum(axis=-1)).sum(axis=-1)

    def _compiled(self, law: str = "normal", *own: Tensor) -> Tensor:
        from bayesres.distributions.chain.kernels import mixture, node

        parameters = [self.factor, self.sd, self._mixtures, self.unseen]
        settings = (self.layout.source != "incurred", len(self.layout.triangles))
        return node.log_likelihood(mixture.augmented, parameters, self._imputed, settings)

    @cached_property
    def _mixtures(self) -> Tensor:
        """Triangle x the six numbers that the kernels take."""
        absent = 0 * next(iter(self.strengths.values()))
        strengths = [self.strengths.get(x, absent) for x in FAMILIES]
        weights = [self.weight(x) if x in self.strengths else absent for x in FAMILIES]
        return ops.concatenate(*(x[..., None] for x in strengths + weights))

    @property
    def _member(self) -> Floats:
        """Entry x triangle: whether the entry is a ratio of that triangle."""
        return np.asarray(self.layout.kind[:, None] == np.array(self.layout.triangles))

    @property
    def _columns(self) -> Tensor:
        return np.array([self.layout.columns(name) for name in self.layout.triangles])

    def _by_triangle(self, entries: Tensor) -> Tensor:
        """Rearrange the last axis into triangle x step."""
        return ops.gather(entries, self._columns)

    def _log_mixtures(self, scores: Tensor, steps: int) -> Tensor:
        """The first steps' log densities, at ... x draw x origin x triangle x step scores."""
        scores = scores[..., :steps]
        if ops.symbolic(scores):
            logs = ops.log_normal_cdf(scores.clip(-_FURTHEST, _FURTHEST))
            parts = (
                ops.log(self.weight(x)) + self.copula(x, steps).logpdf_of_logs(logs)
                for x in self.strengths
            )
            return ops.logsumexp(ops.concatenate(*(x[..., None] for x in parts)))
        from bayesres.distributions.chain.kernels.mixture import log_mixtures

        by_draw = np.ascontiguousarray(np.moveaxis(scores, -4, 0))
        points = by_draw.reshape(len(by_draw), -1, *scores.shape[-2:])
        found = log_mixtures(np.ascontiguousarray(self._mixtures, dtype=float), points)
        return np.moveaxis(found.reshape(by_draw.shape[:-1]), 0, -3)

    @cached_property
    def _shared(self) -> Tensor:
        """For each triangle, the Gaussian copula's correlation with the mixture's Kendall's tau."""
        return ops.either("sin", np.sin)(np.pi / 2 * self.mixed("kendall_tau"))[..., None, :]

    @cached_property
    def _proposal(self) -> Conditioned:
        """The law with exchangeable Gaussian copulas in place of the mixtures."""
        matrix, identity = (self._member * self._shared) @ self._member.T, np.eye(self.layout.size)
        root = cholesky(matrix * (1 - identity) + identity)
        return Conditioned(self._imputed, *self._margins, root)

    def _log_weights(self, scores: Tensor) -> Tensor:
        """Point x draw x origin: the log of the mixtures' density over the proposal's copulas'."""
        ratios, steps = self._by_triangle(scores), self.layout.steps
        common, squares = ratios.sum(axis=-1) ** 2 / steps, (ratios**2).sum(axis=-1)
        along, across = 1 + (steps - 1) * self._shared, 1 - self._shared
        gaussian = squares - common / along - (squares - common) / across
        gaussian -= ops.log(along) + (steps - 1) * ops.log(across)
        return (self._log_mixtures(ratios, steps) - gaussian / 2).sum(axis=-1)
