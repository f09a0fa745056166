"""The Tweedie benchmarks: over-dispersed Poisson, compound Poisson and gamma."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from bayesres.arrays import Draws, Floats, Values, rounded
from bayesres.distributions import ops, tweedie
from bayesres.distributions.base import Distribution
from bayesres.distributions.gamma import Gamma
from bayesres.distributions.signed import WithRecoveries
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.table import Table
from bayesres.models.triangles.regression import signs
from bayesres.models.triangles.regression.design import Design
from bayesres.models.triangles.regression.effects import JITTER, effect
from bayesres.predictive.reserves import Reserves

_OBSERVED = "paid_increments"
_MIN_DISPERSION = 1e-6


@dataclass(frozen=True, kw_only=True)
class Tweedie(Model[Triangle]):
    """The actuary's GLM: over-dispersed Poisson, compound Poisson or gamma increments.

    The log of an increment's mean is a level plus an origin and a development effect, all with
    nearly flat priors, and its variance is ``dispersion * mean ** power``.

    Parameters
    ----------
    power
        1 is the over-dispersed Poisson: a quasi-likelihood with Pearson's dispersion, in which
        negative increments are netted off within their age and origin, and future increments are
        gamma. It has no density, and so no DIC, WAIC or LOO. Between 1 and 2, or ``"estimate"``,
        is the compound Poisson, which has zeros of its own. 2 is the gamma. Above 1, negative
        increments (and zeros, at 2) have a chance that depends on age, and a negative one's size
        is exponential, in proportion to the cell's mean.

    References
    ----------
    England, P. D. and Verrall, R. J. (2002). Stochastic claims reserving in general insurance.
    British Actuarial Journal 8.
    """

    name: ClassVar[str] = "tweedie"

    power: Annotated[float, Field(ge=1, le=2)] | Literal["estimate"] = 1.0

    def default_priors(self) -> Mapping[str, str]:
        """Amounts are in units of a typical increment."""
        priors = dict.fromkeys(("level", "origin_effect", "development_effect"), "normal(0, 10)")
        if self.power != 1:
            priors |= {"dispersion": "lognormal(-2, 2)", "negative_level": "normal(0, 1)"}
            priors |= signs.SIGN_PRIORS
        # Near 1 the density is multimodal, and near 2 zeros become impossible.
        return priors | ({"power": "uniform(1.1, 1.95)"} if self.power == "estimate" else {})

    def declare(self, parts: Sequence[str] | None, m: Context, cells: Values) -> None:
        """The model, with those regressions for the signs; with None, its sizes alone."""
        log_mean, unit = m.prior("level", jitter=JITTER), cells["unit"]
        for dim in ("origin", "development"):
            log_mean = log_mean + ops.gather(effect(m, self.prior, dim, dim), cells[dim])
        mean = unit * ops.exp(log_mean)
        law: Distribution
        if self.power == 1:
            law = tweedie.OverdispersedPoisson(mean, unit * cells["pearson_dispersion"])
        else:
            power = m.prior("power") if self.power == "estimate" else self.power
            dispersion = (m.prior("dispersion") + _MIN_DISPERSION) * unit ** (2 - power)
            if self.power == 2:
                law = Gamma.from_mean(mean, 1 / dispersion)
            else:
                law = tweedie.Tweedie(mean, dispersion, power)
            sign = signs.EVEN_SIGNS if parts is None else signs.declare_signs(m, cells, parts)
            law = WithRecoveries(sign, law, mean * ops.exp(m.prior("negative_level")))
        m.observe(_OBSERVED, law, cells["amount"])

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """One block, whose sizes and signs are sampled apart."""
        design = self._design(losses)
        used = design.paying if self.power == 2 else design.observed
        # A negative amount says too little of the mean for a flat prior to rest on.
        informative = used if self.power == 1 else used & (design.amounts >= 0)
        for axis, labels, kind in ((1, losses.origins, "origin"), (0, losses.ages, "development")):
            unseen = ~informative.any(axis=axis) & losses.future.any(axis=axis)
            if unseen.any():
                raise losses.error(
                    f"{kind} {labels[int(unseen.argmax())]} has no amount that tweedie with power "
                    f"{self.power} can estimate its effect from; use the gamma or auto model"
                )
        parts, shared = {}, {}
        if self.power == 1:
            for column in np.flatnonzero((_volumes(design) <= 0) & losses.future[:, 1:].any(0)):
                raise losses.error(
                    f"the origins that have reached development {losses.ages[column + 1]} had paid "
                    "nothing before it, so its factor is infinite; use the gamma or auto model"
                )
            shared["pearson_dispersion"] = rounded(_pearson_dispersion(design))
        else:
            parts, used = signs.sign_data(design, self.power == 2), used & ~design.dormant[:, None]
        sizes = Block(
            name=self.name,
            declare=partial(self.declare, None),
            data={**design.cells(used, unit_free=True), **shared},
            priors=self.prior,
            coords=design.coords,
            dense=True,
        )
        cells = design.cells(design.observed)
        whole = replace(
            sizes,
            declare=partial(self.declare, list(parts)),
            data=Table(cells.rows, {**cells.shared, **shared}),
            labels={_OBSERVED: design.labels(design.observed)},
            in_criteria=self.power != 1,
            factors=[sizes, *signs.sign_factors(parts, self.prior)],
        )
        return [whole]

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Draw each future increment given the parameters."""
        design, (block,) = self._design(losses), self.blocks(losses)
        cells = {**block.data, **design.cells(losses.future)}
        law = block.declaration.at(draws, cells).observed[_OBSERVED].law
        if self.power == 1:
            amounts, expected = rng.gamma(law.mean / law.dispersion, law.dispersion), law.mean
        else:
            negative, _, positive = law.signs.probabilities()
            mean = law.payment.mean() if self.power == 2 else law.payment.mean
            amounts, expected = law.draw(rng), positive * mean - negative * law.recovery
        return Reserves.from_cells(
            design.triangle,
            amounts,
            expected=expected @ np.eye(len(losses.origins))[cells["origin"]],
            tail_index=self._tail_index(design, draws),
            warnings=design.warnings,
        )

    def _design(self, triangle: Triangle) -> Design:
        # Every origin has a free effect, which leaves exposure nothing to explain.
        design = Design.of(triangle, use_exposure=False)
        return _without_negative_margins(design) if self.power == 1 else design

    def _tail_index(self, design: Design, draws: Draws) -> float:
        """Flat priors leave a mean that rests on little money, or on few cells, a power tail."""
        future = design.triangle.future
        if self.power == 1:
            # Each development factor is one over a beta variable, with this first shape.
            behind = _volumes(design)[future[:, 1:].any(axis=0)] / design.unit
            return float(behind.min(initial=np.inf) / _pearson_dispersion(design))
        if self.power == 2:
            # The mean of an origin or age with n amounts is nearly inverse gamma.
            counts = [(design.amounts > 0).sum(axis=x)[future.any(axis=x)] for x in (0, 1)]
            return float(np.concatenate(counts).min(initial=10**9) / draws["dispersion"].max())
        return np.inf


def _without_negative_margins(design: Design) -> Design:
    """Zero each age and origin that nets below zero: its deficit would inflate the others."""
    triangle, amounts, dropped = design.triangle, design.amounts.copy(), []
    margins = (("age", triangle.ages, amounts.T), ("origin", triangle.origins, amounts))
    while any((np.nansum(lines, axis=1) < 0).any() for *_, lines in margins):
        for kind, labels, lines in margins:
            negative = np.flatnonzero(np.nansum(lines, axis=1) < 0)
            lines[negative] *= 0.0
            dropped += [f"{kind} {labels[x]}" for x in negative]
    if not dropped:
        return design
    note = (
        f"The increments of {', '.join(dropped)} add up to less than zero. The over-dispersed "
        "Poisson cannot have a negative mean, so they are fitted and forecast as zeros."
    )
    return replace(design, amounts=amounts, warnings=(*design.warnings, note))


def _volumes(design: Design) -> Floats:
    """For each age after the first, what its origins had paid before it; infinite if it pays 0."""
    amounts = np.nan_to_num(design.amounts)
    behind = (amounts.cumsum(axis=1)[:, :-1] * design.observed[:, 1:]).sum(axis=0)
    return np.where(amounts[:, 1:].sum(axis=0) > 0, behind, np.inf)


def _pearson_dispersion(design: Design) -> float:
    """Pearson's statistic over its degrees of freedom, at the quasi-likelihood's maximum."""
    seen, amounts = design.observed, np.nan_to_num(design.amounts) / design.unit
    row_totals, column_totals = (np.maximum(amounts.sum(axis=axis), 0) for axis in (1, 0))
    columns = np.ones(len(column_totals))
    for _ in range(5_000):  # Iterative proportional fitting.
        rows = row_totals / np.maximum(seen @ columns, 1e-300)
        before, columns = columns, column_totals / np.maximum(rows @ seen, 1e-300)
        columns /= columns.sum() or 1
        if np.allclose(before, columns, rtol=1e-12, atol=0):
            break
    mean = np.outer(row_totals / np.maximum(seen @ columns, 1e-300), columns)
    fitted = seen & (mean > 0)
    freedom = fitted.sum() - fitted.any(axis=0).sum() - fitted.any(axis=1).sum() + 1
    if freedom < 1 or not fitted.any():
        raise design.triangle.error(
            "has too few amounts to estimate the over-dispersed Poisson's dispersion; "
            "use the auto model"
        )
    pearson = ((amounts - mean)[fitted] ** 2 / mean[fitted]).sum()
    return max(float(pearson / freedom), _MIN_DISPERSION)
