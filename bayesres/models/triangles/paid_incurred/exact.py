"""The closed-form posterior and reserve when ratios are independent and variances are fixed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesres.arrays import Draws, Floats, Ints
from bayesres.distributions.chain.conditioning import Conditioned
from bayesres.modelling.priors import Priors
from bayesres.models.triangles.paid_incurred.parameters import factor_parameters
from bayesres.models.triangles.paid_incurred.ratios import Ratios
from bayesres.predictive.reserves import ExactMoments


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """Merz and Wüthrich's (2010) normal posterior of the factors, and its lognormal reserves.

    Attributes
    ----------
    data
        The block's data, with the fixed standard deviations as ``fixed_sd``.
    prior
        Normal priors for the factors.
    """

    ratios: Ratios
    data: Mapping[str, Floats]
    prior: Priors

    @cached_property
    def _prior_moments(self) -> tuple[Floats, Floats]:
        layout = self.ratios.layout
        names = np.where(layout.kind == "level", "level", "factor")
        moments = np.array([self.prior[name].parameters for name in names])
        if layout.tail:
            moments[-1] = self.data["tail_scale"] * self.prior["tail_factor"].parameters
        return moments[:, 0], moments[:, 1]

    def _at(self, latest: Ints) -> Conditioned:
        """The law of origins that have reached those ages; it serves for variances only."""
        loading = self.ratios.layout.loading(latest)
        seen = self.ratios.layout.seen(latest).astype(float)
        data = {"seen": seen, "loading": loading, "open": np.abs(loading).max(axis=1)}
        return Conditioned(data, self.data["mean"], self.data["fixed_sd"])

    def _factor_covariance(self, law: Conditioned) -> Floats:
        loading = law.data["loading"]
        count = (law.data["seen"] - self.data["excluded"]).sum(axis=0)
        own = count / law.sd**2 + self._prior_moments[1] ** -2
        return np.linalg.inv(np.diag(own) + loading.T / law.gap_variance @ loading)

    @cached_property
    def _now(self) -> Conditioned:
        return self._at(self.ratios.latest)

    @cached_property
    def posterior(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the factors."""
        data, (mean, sd) = self.data, self._prior_moments
        pull = (data["value"] * self.ratios.kept).sum(axis=0) / data["fixed_sd"] ** 2 + mean / sd**2
        pull += data["gap"] / self._now.gap_variance @ data["loading"]
        covariance = self._factor_covariance(self._now)
        return covariance @ pull, covariance

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Independent draws of the parameters."""
        mean, covariance = self.posterior
        factor = mean + rng.standard_normal((count, len(mean))) @ np.linalg.cholesky(covariance).T
        draws = factor_parameters(self.ratios.layout, self.data, factor)
        if excluded := int(self.data["excluded"].sum()):
            draws["excluded_score"] = rng.standard_normal((count, excluded))
        return draws

    def _covariances(self, law: Conditioned, rows: Ints, sums: Floats) -> tuple[Floats, Floats]:
        """The process and the whole covariance of weighted sums of those origins' vectors."""
        effect = sums * law.sd * law.unseen[rows]
        shared = (effect * law.gap_effect[rows]).sum(axis=1)
        credibility = shared / law.gap_variance[rows]
        process = (rows[:, None] == rows) * (effect @ effect.T - np.outer(credibility, shared))
        reach = sums * law.unseen[rows] - credibility[:, None] * law.data["loading"][rows]
        return process, process + reach @ self._factor_covariance(law) @ reach.T

    def moments(self, weights: Floats | None = None) -> ExactMoments:
        """The reserve's mean and error, with each payment times its origin x period weight."""
        ratios, layout = self.ratios, self.ratios.layout
        origins, remaining = np.arange(len(ratios.latest)), layout.steps - ratios.latest
        if weights is None:
            # The reserve is the ultimate less paid, whatever happens in between.
            rows, first, worth = origins, np.ones(len(origins)), np.ones(len(origins))
            sums = np.tile(layout.ultimate, (len(origins), 1))
        else:
            # Summed by parts, weighted payments are a weighted sum of cumulative amounts.
            due = np.arange(weights.shape[1]) < remaining[:, None]
            rows, periods = np.nonzero(due)
            first, worth = (weights * due)[:, 0], -np.diff(weights * due, append=0.0)[due]
            sums = layout.ultimate * (layout.age <= (ratios.latest[rows] + periods + 1)[:, None])
        process, whole = self._covariances(self._now, rows, sums)
        centre = Conditioned(self.data, self.posterior[0], self.data["fixed_sd"]).vectors(0.0)
        logs = ratios.log_unit[rows] + (sums * centre[rows]).sum(axis=1) + whole.diagonal() / 2
        # An origin with no step left has a known reserve, which rounding must not blur.
        amounts = (rows == origins[:, None]) * (remaining[:, None] > 0) * worth * np.exp(logs)
        mean = amounts.sum(axis=1) - (remaining > 0) * first * ratios.to_date("paid")
        mean += ratios.due_at_once
        amounts = np.vstack([amounts, amounts.sum(axis=0)])

        def variance(covariance: Floats) -> Floats:
            return np.asarray(((amounts @ np.expm1(covariance)) * amounts).sum(axis=1).clip(min=0))

        # The expected ultimate is a martingale, so what is learnt by each period adds up.
        learnt = [
            variance(whole - self._covariances(self._at(latest), rows, sums)[1])
            for period in range(max(remaining.max(), 1) + 1)
            for latest in [np.minimum(ratios.latest + period, layout.steps)]
        ]
        return ExactMoments(
            mean=np.append(mean, mean.sum()),
            sd=np.sqrt(variance(whole)),
            process_sd=np.sqrt((variance(whole) - variance(whole - process)).clip(min=0)),
            emerging=np.diff(learnt, axis=0).clip(min=0),
            # From incurred alone, the payments are not sums of lognormal amounts.
            weighted=None if layout.source == "incurred" else self.moments,
        )
