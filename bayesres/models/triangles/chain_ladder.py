"""The chain ladder, as the benchmark for every other model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesres.arrays import Draws, Floats, Tensor
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.modelling.blocks import Block
from bayesres.models.triangles.mack import Mack
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.reshaping import with_totals


@dataclass(frozen=True, kw_only=True)
class ChainLadder(Model[Triangle]):
    """The chain ladder with Mack's exact mean and error, and draws.

    The next cumulative amount has mean ``factor x C`` and variance ``sigma^2 x |C|``, where C is
    the current one (Mack, 1993). The mean and error are Mack's formulas, and the one-year error
    is Merz and Wüthrich's (2008) linearised one. Quantiles come from draws: normal factors, which
    is their posterior under a flat prior, and gamma steps, centred on the exact means.

    Zero and negative increments need no special treatment. A cumulative amount of zero stays at
    zero, and a warning says so.

    Parameters
    ----------
    source
        The triangle to project. The reserve is always the ultimate less paid; from ``"incurred"``
        it is paid out on the paid triangle's pattern.
    distribution
        ``"lognormal"`` makes the total ultimate lognormal with Mack's mean and error.
    """

    name = "chain-ladder"

    source: Literal["paid", "incurred"] = "paid"
    distribution: Literal["simulation", "lognormal"] = "simulation"

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """The development factors, whose posterior is known exactly."""
        mack = self._mack(losses)
        data = {"estimate": mack.factors, "error": np.sqrt(mack.factor_variances)}
        block = Block(
            name="development factors",
            graph=_graph,
            data=data,
            coords={"step": _steps(losses)},
            exact=partial(_draw_factors, data),
            dims={"factor": ("step",)},
        )
        return [block]

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Develop each origin step by step from its latest amount."""
        mack = self._mack(losses)
        paths = _simulate(mack, draws["factor"], rng)
        exact = mack.moments()
        expected = _expected_movement(mack, draws["factor"])
        if self.source == "paid":
            increments = np.diff(paths, axis=2)[:, losses.future[:, 1:]]
            reserves = Reserves.from_cells(losses, increments, expected=expected, exact=exact)
        else:
            case = _case_reserves(mack)
            exact = replace(exact, mean=exact.mean + np.append(case, case.sum()), weighted=None)
            reserves = Reserves.from_cells(
                losses,
                _payout(mack, paths)[:, losses.future],
                incurred=paths[:, losses.future],
                holds_case_reserves=True,
                expected=expected + case,
                exact=exact,
            )
            # Origins at the last age have no future cell: their case reserves are paid at once.
            reserves.payments.values[:, :, 0] += np.where(losses.future[:, -1], 0.0, case)
        if self.distribution == "lognormal":
            reserves = _as_lognormal(reserves, losses)
        return replace(reserves, warnings=tuple(mack.warnings()))

    def tables(self, losses: Triangle, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The development factors with their errors."""
        mack = self._mack(losses)
        columns = {
            "factor": mack.factors,
            "standard_error": np.sqrt(mack.factor_variances),
            "sigma": np.sqrt(mack.variances),
            "to_ultimate": np.cumprod(mack.factors[::-1])[::-1],
        }
        return {"development_factors": pd.DataFrame(columns, pd.Index(_steps(losses), name="step"))}

    def _mack(self, losses: Triangle) -> Mack:
        if self.source == "paid":
            mack = _paid(losses)
        elif losses.incurred_values is None:
            raise losses.error("source=incurred needs incurred amounts; give them with --incurred")
        else:
            mack = Mack(losses, losses.incurred_values, np.full(losses.shape, np.nan))
            for row in np.flatnonzero(np.isnan(_case_reserves(mack))).tolist():
                raise losses.error(
                    f"{losses.cell(row, losses.latest_age[row])} needs both paid and incurred, "
                    "because the reserve is the incurred ultimate less paid; fill it in"
                )
        mack.check()
        return mack


def _paid(triangle: Triangle) -> Mack:
    return Mack(triangle, triangle.cumulative_values, triangle.incremental_values)


def _steps(triangle: Triangle) -> list[str]:
    return [f"{start}-{end}" for start, end in zip(triangle.ages, triangle.ages[1:], strict=False)]


def _latest(mack: Mack) -> Floats:
    return mack.projected[np.arange(len(mack.projected)), mack.triangle.latest_age]


def _case_reserves(incurred: Mack) -> Floats:
    return _latest(incurred) - incurred.triangle.paid_to_date


def _graph(data: Mapping[str, Tensor]) -> None:
    import pymc as pm

    # Given the variances, a step's volume-weighted factor holds all that the data say about it.
    varies = data["error"] > 0
    free = pm.Flat("free_factor", dims="step")
    error = pm.math.switch(varies, data["error"], 1.0)
    pm.Normal("observed_factor", free, error, observed=data["estimate"], dims="step")
    pm.Deterministic("factor", pm.math.switch(varies, free, data["estimate"]), dims="step")


def _draw_factors(data: Mapping[str, Floats], count: int, rng: np.random.Generator) -> Draws:
    noise = rng.standard_normal((count, len(data["estimate"])))
    return {"factor": data["estimate"] + data["error"] * noise}


def _simulate(mack: Mack, factors: Floats, rng: np.random.Generator) -> Floats:
    """Draw x origin x age: cumulative amounts, known and simulated."""
    paths = np.repeat(mack.projected[None], len(factors), axis=0)
    for step, variance in enumerate(mack.variances):
        rows = mack.triangle.future[:, step + 1]
        start = paths[:, rows, step]
        mean, spread = start * factors[:, [step]], variance * np.abs(start)
        noisy = (spread > 1e-20 * mean**2) & (mean != 0)
        shape = np.divide(mean**2, spread, out=np.ones_like(mean), where=noisy).clip(min=1e-12)
        # Rounded, so that a change of currency unit cannot alter the random stream.
        shape = shape.astype(np.float32).astype(float)
        paths[:, rows, step + 1] = mean * np.where(noisy, rng.gamma(shape) / shape, 1.0)
    # Centring makes every linear figure, such as a discounted mean, free of Monte Carlo error.
    paths += np.where(mack.triangle.future, mack.projected - paths.mean(axis=0), 0.0)
    return paths


def _expected_movement(mack: Mack, factors: Floats) -> Floats:
    to_ultimate = np.cumprod(np.column_stack([np.ones(len(factors)), factors[:, ::-1]]), axis=1)
    growth = to_ultimate[:, ::-1][:, mack.triangle.latest_age] - 1
    return np.asarray(np.nan_to_num(_latest(mack)) * growth)


def _payout(incurred: Mack, paths: Floats) -> Floats:
    """Draw x origin x age: each period pays a share of the reserve as it is estimated by then.

    Spreading the final ultimate instead would let the first payment give the outcome away.
    """
    triangle = incurred.triangle
    growth = np.maximum(_paid(triangle).factors, 1.0)
    developed = 1 / np.cumprod(np.append(growth, 1.0)[::-1])[::-1]
    to_ultimate = np.cumprod(np.append(incurred.factors, 1.0)[::-1])[::-1]
    payments = np.zeros_like(paths)
    paid = np.tile(triangle.paid_to_date, (len(paths), 1))
    for age in range(1, len(developed)):
        left = 1 - developed[age - 1]
        share = (developed[age] - developed[age - 1]) / left if left > 0 else 1.0
        outstanding = paths[:, :, age] * to_ultimate[age] - paid
        payments[:, :, age] = np.where(triangle.future[:, age], share * outstanding, 0.0)
        paid += payments[:, :, age]
    return payments


def _as_lognormal(reserves: Reserves, triangle: Triangle) -> Reserves:
    """Move each path's total to the lognormal quantile of its rank."""
    total, sd = reserves.total.values, reserves.sd()
    if not sd or not total.var():
        return reserves
    paid = np.nansum(triangle.paid_to_date)
    ultimate = paid + reserves.mean()
    if ultimate <= 0:
        raise triangle.error(
            "the total ultimate is not positive, so it cannot be lognormal; "
            "use distribution=simulation"
        )
    spread = np.sqrt(np.log1p((sd / ultimate) ** 2))
    scores = ndtri((total.argsort().argsort() + 0.5) / len(total))
    totals = ultimate * np.exp(spread * scores - spread**2 / 2) - paid
    moved = with_totals(reserves.payments.values, totals)
    return replace(reserves, payments=reserves.payments.copy(data=moved))
