"""Bornhuetter-Ferguson and Cape Cod, as priors on each origin's expected loss ratio."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from bayesres.arrays import Draws, Flags, Floats
from bayesres.losses.link_ratios import ratio
from bayesres.losses.triangle import Triangle
from bayesres.modelling.blocks import Block
from bayesres.models.triangles.factors import (
    VAGUE,
    FactorModel,
    NormalUpdate,
    gamma_step,
    to_ultimate,
)
from bayesres.models.triangles.mack import Mack
from bayesres.predictive.reserves import Reserves


@dataclass(frozen=True, eq=False)
class Experience:
    """Each origin's own evidence on its loss ratio, given the pattern."""

    mack: Mack

    @cached_property
    def amounts(self) -> Floats:
        """The latest amounts, without excluded increments."""
        fitted = self.mack.links.fitted[
            np.arange(len(self.exposure)), self.mack.triangle.latest_age
        ]
        return np.where(np.isnan(fitted), self.mack.latest, fitted)

    @cached_property
    def has_exposure(self) -> Flags:
        """Which origins have a positive exposure."""
        return np.asarray(np.array(self.mack.triangle.exposure_values, dtype=float) > 0)

    @cached_property
    def exposure(self) -> Floats:
        """Exposure, with the average standing in for an origin that has none."""
        given = np.array(self.mack.triangle.exposure_values, dtype=float)
        return np.where(self.has_exposure, given, given[self.has_exposure].mean())

    def developed(self, factors: Floats) -> Floats:
        """Each origin's share developed, under one set of factors or under each draw."""
        return np.asarray(1 / to_ultimate(factors)[..., self.mack.triangle.latest_age])

    def loss_ratios(self, factors: Floats) -> Floats:
        """The chain ladder's ultimate loss ratios."""
        return self.amounts / (self.exposure * self.developed(factors))

    def errors(self, expected: Floats) -> Floats:
        """Mack's process error of those, for origins that develop at these loss ratios."""
        mack, growth = self.mack, to_ultimate(self.mack.factors)
        starts = np.outer(expected * self.exposure, 1 / growth[:-1]) * mack.triangle.future[:, 1:]
        return np.asarray(
            np.sqrt(mack.size(starts) @ (mack.variances * growth[1:] ** 2)) / self.exposure
        )

    def update(self, mean: Floats, sd: Floats, observed: Flags | bool = True) -> NormalUpdate:
        """The loss ratios under these priors. One that is NaN follows the chain ladder."""
        own, unplanned = self.loss_ratios(self.mack.factors), np.isnan(mean)
        error = self.errors(np.where(unplanned, own, mean))
        # A complete origin has no error. The floor keeps its likelihood proper.
        error = np.where(unplanned, error, np.maximum(error, sd / 100))
        return NormalUpdate(
            "loss_ratio",
            mean=np.where(unplanned, own, mean),
            sd=np.where(unplanned, VAGUE * error, sd),
            estimate=own,
            error=np.where((error > 0) & (unplanned | observed), error, np.inf),
        )


@dataclass(frozen=True, kw_only=True)
class BornhuetterFerguson(FactorModel):
    """Bornhuetter-Ferguson: the plan is a prior that each origin's own losses may overrule.

    For origin i with exposure E, latest amount C and chain-ladder share developed b::

        loss_ratio[i]        ~ normal(plan[i], plan_sd[i])
        C[i] / (E[i] * b[i]) ~ normal(loss_ratio[i], Mack's process error at the plan)
        increment[i, j]      : mean E[i] * loss_ratio[i] * (b[j] - b[j-1]), Mack's variance

    A plan sd of zero gives Bornhuetter and Ferguson's (1972) reserve, and a large one the chain
    ladder's. The plan does not inform the pattern. An origin with no plan follows the chain
    ladder, and one that stands at zero still gets its share of the plan. Factors are selected as
    in ``chain-ladder``.

    Parameters
    ----------
    systemic
        The sd of the log of one factor, with mean one, on all the expected future increments. It
        stands for inflation and changes of pattern, which Mack's variances omit.
    """

    name = "bornhuetter-ferguson"
    uses: ClassVar[tuple[str, ...]] = ("pattern", "plan_loss_ratio")
    from_zero = True

    systemic: Annotated[float, Field(ge=0, le=1)] = 0.2

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """The factors, and the loss ratios given the factors' estimates."""
        update = self._loss_ratios(self._experience(losses))
        return [*super().blocks(losses), update.block("origin", losses.origins)]

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Pay each draw's expected ultimate on that draw's pattern, with process noise."""
        experience = self._experience(losses)
        mack, update = experience.mack, self._loss_ratios(experience)
        # Lognormal factors of the same relative error, since a share developed must be positive.
        cv = np.sqrt(mack.factor_variances) / mack.factors
        scores = ratio(draws["factor"] / mack.factors - 1, cv, 0.0)
        factors = mack.factors * np.exp(np.sqrt(np.log1p(cv**2)) * scores)
        # The loss ratios were drawn at the estimated factors, and are moved to each draw's.
        ratios = draws["loss_ratio"] + update.credibility * (
            experience.loss_ratios(factors) - update.estimate
        )
        ratios += (1 - update.credibility) * self._prior_shift(experience, factors, draws)

        future, developed = mack.triangle.future[:, 1:], 1 / to_ultimate(mack.factors)
        ultimates = experience.exposure * update.posterior_mean
        central = np.outer(ultimates, developed)
        steps = (
            (experience.exposure * ratios)[..., None]
            * np.diff(1 / to_ultimate(factors))[:, None]
            * future
        )
        means = np.diff(central) * future
        expected = (steps - steps.mean(axis=0) + means).sum(axis=2)
        ends = np.broadcast_to(central[:, 1:][future], (len(steps), future.sum()))
        variances = (mack.variances * mack.size(central[:, :-1]))[future]
        steps[:, future] += gamma_step(ends, variances, rng) - ends
        shock = rng.lognormal(-(self.systemic**2) / 2, self.systemic, (len(steps), 1, 1))
        steps += means * (shock - 1)
        # Centring makes every linear figure, such as a discounted mean, free of Monte Carlo error.
        steps += means - steps.mean(axis=0)
        paths = mack.latest[:, None] + np.pad(steps, ((0, 0), (0, 0), (1, 0))).cumsum(axis=2)
        estimates = paths + ultimates[:, None] - central
        reserves = self._reserves(mack, paths, estimates, expected, ultimates[-1])
        vague = [
            f"The factor {step} has a standard error above its value, so the shares developed and "
            "the spread mean little; give a prior pattern."
            for step in mack.links.steps[cv > 1][-1:]
        ]
        return replace(reserves, warnings=(*reserves.warnings, *vague))

    def tables(self, losses: Triangle, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """Each origin's prior, experience and credibility, and then the factors."""
        experience = self._experience(losses)
        update = self._loss_ratios(experience)
        columns = {
            "developed": experience.developed(experience.mack.factors),
            "prior_loss_ratio": np.where(np.isnan(self._prior(experience)[0]), np.nan, update.mean),
            "chain_ladder_loss_ratio": update.estimate,
            "credibility": update.credibility,
            "expected_loss_ratio": update.posterior_mean,
        }
        table = pd.DataFrame(columns, pd.Index(losses.origins, name="origin"))
        table.loc[~experience.has_exposure, table.columns.str.endswith("ratio")] = np.nan
        return {"expected_loss_ratios": table, **super().tables(losses, draws)}

    def _experience(self, losses: Triangle) -> Experience:
        if losses.exposure_values is None or not (losses.exposure_values > 0).any():
            raise losses.error(f"{self.name} needs each origin's premium; give --exposure FILE")
        mack = self.mack(losses)
        for step in np.flatnonzero(mack.factors <= 0).tolist():
            raise losses.error(
                f"the factor {mack.links.steps[step]} is not positive, so there is no share "
                "developed; select that factor, or choose another model"
            )
        return Experience(mack)

    def _prior(self, experience: Experience) -> tuple[Floats, Floats]:
        triangle = experience.mack.triangle
        if triangle.plan is None:
            raise triangle.error(
                f"{self.name} needs a plan; give --plan-loss-ratio, or let cape-cod estimate one"
            )
        return triangle.plan

    def _loss_ratios(self, experience: Experience) -> NormalUpdate:
        return experience.update(*self._prior(experience))

    def _prior_shift(self, experience: Experience, factors: Floats, draws: Draws) -> Floats | float:
        """Draw x origin: how far each draw moves the prior means."""
        return 0.0


@dataclass(frozen=True, kw_only=True)
class CapeCod(BornhuetterFerguson):
    """Cape Cod: Bornhuetter-Ferguson with the expected loss ratio estimated from the triangle.

    That ratio is the losses to date over the used-up exposure, with a standard error from the
    origins' scatter round it. Origins differ from it by an sd that is estimated as by Bühlmann and
    Straub (1970), which widens the forecast and leaves the mean at Cape Cod's. With a plan sd
    they differ by that instead, and each origin's own losses get credibility. A plan gives only
    the ratios between origins, as for rate changes. The options are those of
    ``bornhuetter-ferguson``.
    """

    name = "cape-cod"
    uses: ClassVar[tuple[str, ...]] = ("pattern", "plan_loss_ratio", "plan_sd")

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """Bornhuetter-Ferguson's blocks, and the loss ratio of all origins together."""
        experience = self._experience(losses)
        level, weights, misses = self._scatter(experience)
        error = np.sqrt(weights @ misses**2 / max((weights > 0).sum() - 1, 1) / weights.sum())
        vague = VAGUE * abs(level) * (error > 0)
        values = np.array([[0 if vague else level], [vague], [level], [error or np.inf]])
        return [*super().blocks(losses), NormalUpdate("level", *values).block("origins", ["all"])]

    def _relativities(self, experience: Experience) -> Floats:
        """Each origin's planned loss ratio over the average one; NaN if it has no exposure."""
        plan = experience.mack.triangle.plan
        relative = 1.0 if plan is None else np.nan_to_num(plan[0] / np.nanmean(plan[0]), nan=1.0)
        return np.where(experience.has_exposure, relative, np.nan)

    def _level(self, experience: Experience, factors: Floats) -> tuple[Floats, Floats]:
        """The loss ratio of all origins, and each one's used-up exposure."""
        size = np.nan_to_num(experience.exposure * self._relativities(experience))
        used = size * experience.developed(factors)
        return experience.amounts @ experience.has_exposure / used.sum(axis=-1), used

    def _scatter(self, experience: Experience) -> tuple[float, Floats, Floats]:
        level, used = self._level(experience, experience.mack.factors)
        return float(level), used, ratio(experience.amounts, used, float(level)) - level

    def _prior(self, experience: Experience) -> tuple[Floats, Floats]:
        level, weights, misses = self._scatter(experience)
        relative, shares = self._relativities(experience), weights / weights.sum()
        noise = np.nan_to_num(experience.errors(level * relative) / relative) ** 2
        freedom = shares * (1 - shares)
        between = max(shares @ misses**2 - freedom @ noise, 0) / (freedom.sum() or np.inf)
        given = self._given_sd(experience)
        return level * relative, np.where(np.isnan(given), np.sqrt(between) * relative, given)

    def _given_sd(self, experience: Experience) -> Floats:
        triangle = experience.mack.triangle
        origins = triangle.shape[0]
        return np.array(triangle.judgement.plan.sds[:origins] or [None] * origins, dtype=float)

    def _loss_ratios(self, experience: Experience) -> NormalUpdate:
        return experience.update(*self._prior(experience), ~np.isnan(self._given_sd(experience)))

    def _prior_shift(self, experience: Experience, factors: Floats, draws: Draws) -> Floats:
        estimate = self._level(experience, experience.mack.factors)[0]
        shift = draws["level"][:, 0] + self._level(experience, factors)[0] - 2 * estimate
        return np.outer(shift, np.nan_to_num(self._relativities(experience)))
