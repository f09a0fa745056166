"""The Tweedie benchmarks: over-dispersed Poisson, compound Poisson and gamma."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from bayesres.arrays import Draws, Floats, Tensor, rounded
from bayesres.distributions import ops, tweedie
from bayesres.distributions.base import Distribution
from bayesres.distributions.gamma import Gamma
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.models.triangles.regression import terms
from bayesres.models.triangles.regression.cells import Cells, Design
from bayesres.models.triangles.regression.signs import SIGN_PRIORS, sign_blocks, sign_chances
from bayesres.predictive.reserves import Reserves

_FLAT = "normal(0, 10)"
_TERMS = (
    terms.Slope("level", _FLAT),
    terms.Factor("origin_effect", _FLAT, "origin"),
    terms.Factor("development_effect", _FLAT, "development"),
)
_LEAST_DISPERSION = 1e-6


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
        priors = terms.priors_of(_TERMS)
        if self.power != 1:
            priors |= {"dispersion": "lognormal(-2, 2)", "negative_level": "normal(0, 1)"}
            priors |= SIGN_PRIORS
        # Near 1 the density turns into a comb of spikes, and near 2 zeros become impossible.
        return priors | ({"power": "uniform(1.1, 1.95)"} if self.power == "estimate" else {})

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """The sizes, and above power 1 the signs."""
        design = self._design(losses)
        used = design.paying if self.power == 2 else design.observed
        # A negative amount says too little of the mean for a flat prior to rest on.
        informative = used if self.power == 1 else used & (design.amounts >= 0)
        for axis, labels, kind in ((1, losses.origins, "origin"), (0, losses.ages, "development")):
            blind = ~informative.any(axis=axis) & losses.future.any(axis=axis)
            if blind.any():
                raise losses.error(
                    f"{kind} {labels[int(blind.argmax())]} has no amount that tweedie with power "
                    f"{self.power} can estimate its effect from; use the gamma or auto model"
                )
        data = design.cells(used).to_data()
        data["amount"] = rounded(design.amounts[used] / design.unit)
        if self.power == 1:
            for column in np.flatnonzero((_volumes(design) <= 0) & losses.future[:, 1:].any(0)):
                raise losses.error(
                    f"the origins that have reached development {losses.ages[column + 1]} had paid "
                    "nothing before it, so its factor is infinite; use the gamma or auto model"
                )
            data["pearson_dispersion"] = np.asarray(rounded(_pearson_dispersion(design)))
        sizes = Block(
            name=self.name, graph=self._graph, data=data, coords=design.coords, dense=True
        )
        parts = ("zero", "negative") if self.power == 2 else ("negative",)
        return [sizes] if self.power == 1 else [sizes, *sign_blocks(design, self.prior, parts)]

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Draw each future increment given the parameters."""
        design = self._design(losses)
        cells = design.cells(losses.future)
        mean = _mean(draws, cells)
        if self.power == 1:
            dispersion = _pearson_dispersion(design)
            amounts, expected = rng.gamma(mean / dispersion, dispersion), mean
        else:
            chances, refund = sign_chances(design, draws, cells), _refund(draws, mean)
            sizes = self._law(draws, mean).draw(rng)
            amounts = chances.draw(rng)
            amounts *= np.where(amounts < 0, rng.exponential(refund), sizes)
            expected = chances.positive * mean - chances.negative * refund
        in_origin = cells.origin[:, None] == np.arange(len(losses.origins))
        return Reserves.from_cells(
            losses,
            amounts * design.unit,
            expected=expected @ in_origin * design.unit,
            tail_index=self._tail_index(design, draws),
            warnings=design.warnings,
        )

    def likelihoods(self, losses: Triangle) -> Sequence[Likelihood]:
        """Densities of the increments, and probabilities of the zeros."""
        if self.power == 1:
            return ()
        design = self._design(losses)
        cells, amounts = design.cells(design.observed), design.amounts[design.observed]

        def log_density(draws: Draws, rows: slice) -> Floats:
            some, scaled = cells.take(rows), amounts[rows] / design.unit
            # The compound Poisson's zeros belong to its ordinary part.
            ordinary = (scaled == 0) & (self.power != 2) & ~design.dormant[some.origin]
            signs = np.where(ordinary, 1.0, scaled)
            sizes = self._log_size(draws, _mean(draws, some), np.where(signs == 0, 1.0, scaled))
            sizes = np.where(signs == 0, 0.0, sizes) - (scaled != 0) * np.log(design.unit)
            return np.asarray(sizes + sign_chances(design, draws, some).log_of(signs))

        labels = design.labels(design.observed)
        return [
            Likelihood(
                name="paid_increments", values=amounts, log_density=log_density, labels=labels
            )
        ]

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

    def _law(self, values: terms.Values, mean: Tensor) -> Distribution:
        dispersion = values["dispersion"][..., None] + _LEAST_DISPERSION
        if self.power == 2:
            return Gamma.from_mean(mean, 1 / dispersion)
        power = values["power"][..., None] if self.power == "estimate" else self.power
        return tweedie.Tweedie(mean, dispersion, power)

    def _log_size(self, values: terms.Values, mean: Tensor, amount: Tensor) -> Tensor:
        refund = _refund(values, mean)
        ordinary = self._law(values, mean).logpdf(abs(amount))
        return ops.where(amount < 0, amount / refund - ops.log(refund), ordinary)

    def _graph(self, data: Mapping[str, Tensor]) -> None:
        import pymc as pm

        values, cells = terms.declare(_TERMS, self.prior), Cells.from_data(data)
        if self.power == 1:
            log_mean = terms.total(_TERMS, values, cells)
            scores = (data["amount"] * log_mean - ops.exp(log_mean)) / data["pearson_dispersion"]
        else:
            own = [x for x in ("dispersion", "negative_level", "power") if x in self.prior]
            values |= {name: self.prior.variable(name) for name in own}
            scores = self._log_size(values, _mean(values, cells), data["amount"])
        pm.Potential("increments", scores.sum())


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


def _mean(values: terms.Values, cells: Cells) -> Tensor:
    return ops.exp(terms.total(_TERMS, values, cells))


def _refund(values: terms.Values, mean: Tensor) -> Tensor:
    return mean * ops.exp(values["negative_level"][..., None])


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
    return max(float(pearson / freedom), _LEAST_DISPERSION)
