"""Pairs of paid and incurred triangles that meet at a known ultimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import special, stats

from bayesres.arrays import Flags, Floats
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.options import Options, Positive


@dataclass(frozen=True, eq=False)
class SimulatedPair:
    """A simulated paid and incurred triangle, and what happened afterwards.

    Attributes
    ----------
    triangle
        What is known at the valuation date.
    run_off
        Every cell up to the ultimate, with the columns origin, development, paid and incurred.
    outstanding
        The amount still to be paid on each origin.
    """

    triangle: Triangle
    run_off: pd.DataFrame
    outstanding: pd.Series


@dataclass(frozen=True, kw_only=True)
class _Design(Options):
    dependence: Literal["independent", "lagged", "gaussian", "telescoping", "archimedean"]
    origins: Annotated[int, Field(ge=2)]
    ages: Annotated[int, Field(ge=2)]
    tail: bool
    volatility: Positive
    lags: tuple[float, float, float]
    copulas: Mapping[Literal["clayton", "gumbel", "frank"], Positive]
    seed: Annotated[int, Field(ge=0)] | None


def simulate_paid_incurred(
    dependence: str = "independent",
    *,
    origins: int = 10,
    ages: int = 10,
    tail: bool = False,
    volatility: float = 1.0,
    lags: Sequence[float] = (0.3, 0.25, 0.2),
    copulas: Mapping[str, float] | None = None,
    seed: int | None = None,
) -> SimulatedPair:
    """Simulate the paid-incurred chain: paid runs forward, and incurred back from the ultimate.

    Log development ratios are normal, with means and spreads that fall with age.

    Parameters
    ----------
    dependence
        How one origin's log ratios depend on each other. ``"lagged"`` correlates each incurred
        ratio with the paid ratios of the same and the next two periods, by ``lags``.
        ``"gaussian"`` draws one correlation matrix for all origins, from an LKJ law.
        ``"telescoping"`` draws an inverse-Wishart covariance for each origin's known paid ratios,
        and another for its known incurred ratios. ``"archimedean"`` joins the paid ratios by one
        of ``copulas``, picked at random for each origin, and likewise the incurred ratios.
    tail
        Whether claims run on for one step after the last age, so that the oldest origin is open.
    volatility
        Multiplies every standard deviation.
    copulas
        Each family's parameter; by default Clayton 0.5, Gumbel 1.25 and Frank 2.
    """
    default = {"clayton": 0.5, "gumbel": 1.25, "frank": 2.0}
    given = {"dependence": dependence, "origins": origins, "ages": ages, "tail": tail, "seed": seed}
    design = _Design.from_mapping(
        given | {"volatility": volatility, "lags": lags, "copulas": copulas or default}
    )
    if design.ages > design.origins:
        raise InputError(f"{origins} origins cannot reach age {ages}; give at least {ages} origins")
    rng = np.random.default_rng(design.seed)
    steps = design.ages - 1 + design.tail
    elapsed = np.arange(design.origins)[::-1, None]
    latest = np.minimum(elapsed, design.ages - 1)
    scores = design.volatility * _scores(design, np.arange(steps + 1) <= latest, rng)
    age = np.linspace(0, 1, steps)
    first = np.log(1e6) + 0.12 * scores[:, :1]
    paid_ratios = 0.6 * np.exp(-3.2 * age) + 0.09 * np.exp(-2.6 * age) * scores[:, 1 : steps + 1]
    incurred_ratios = (
        0.22 * np.exp(-9 * age)
        - 0.02 * np.exp(-2 * age)
        + 0.06 * np.exp(-2.8 * age) * scores[:, steps + 1 :]
    )
    paid = np.exp(np.hstack([first, paid_ratios]).cumsum(axis=1))
    incurred = paid.copy()
    for step in reversed(range(steps)):
        incurred[:, step] = incurred[:, step + 1] / np.exp(incurred_ratios[:, step])
    years = np.arange(2024 - design.origins + 1, 2025)
    known = np.arange(design.ages) <= latest
    cells = pd.MultiIndex.from_product(
        [years, range(1, steps + 2)], names=["origin", "development"]
    )
    triangle = Triangle.from_array(
        np.where(known, paid[:, : design.ages], np.nan),
        incurred=np.where(known, incurred[:, : design.ages], np.nan),
        cumulative=True,
        origins=years.tolist(),
        source="simulated paid and incurred",
    )
    return SimulatedPair(
        triangle=triangle,
        run_off=pd.DataFrame(
            {"paid": paid.ravel(), "incurred": incurred.ravel()}, cells
        ).reset_index(),
        outstanding=pd.Series(
            paid[:, -1] - triangle.paid_to_date, pd.Index(triangle.origins, name="origin")
        ),
    )


def _scores(design: _Design, known: Flags, rng: np.random.Generator) -> Floats:
    """Standardised ratios by origin: the first payment, the paid steps, the incurred steps."""
    origins, steps = known.shape[0], known.shape[1] - 1
    size = 2 * steps + 1
    scores = rng.standard_normal((origins, size))
    if design.dependence == "lagged":
        correlation = np.eye(size)
        for lag, value in enumerate(design.lags):
            for step in range(steps - lag):
                paid, incurred = 1 + step + lag, 1 + steps + step
                correlation[paid, incurred] = correlation[incurred, paid] = value
        if np.linalg.eigvalsh(correlation)[0] <= 0:
            raise InputError(f"lags {design.lags} are too strong together; keep their sum under 1")
        scores = scores @ np.linalg.cholesky(correlation).T
    elif design.dependence == "gaussian":
        # A Wishart matrix with 2 size - 1 degrees of freedom has LKJ(size / 2) correlations.
        root = rng.standard_normal((size, 2 * size - 1))
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        scores = rng.standard_normal((origins, 2 * size - 1)) @ root.T
    elif design.dependence == "telescoping":
        for row, count in zip(scores, known.sum(axis=1), strict=True):
            for block in (row[:count], row[steps + 1 : steps + count]):
                if len(block):
                    law = stats.invwishart(len(block) + 11, 10 * np.eye(len(block)))
                    covariance = np.atleast_2d(law.rvs(random_state=rng))
                    block[:] = np.linalg.cholesky(covariance) @ block
    elif design.dependence == "archimedean":
        families = list(design.copulas.items())
        for row in scores:
            for block in (row[1 : steps + 1], row[steps + 1 :]):
                family, theta = families[rng.integers(len(families))]
                block[:] = special.ndtri(_uniforms(family, theta, steps, rng))
    return scores


def _uniforms(family: str, theta: float, count: int, rng: np.random.Generator) -> Floats:
    """One draw from an Archimedean copula, by Marshall and Olkin's shared frailty."""
    exponentials = rng.exponential(size=count)
    if family == "clayton":
        return np.asarray((1 + exponentials / rng.gamma(1 / theta)) ** (-1 / theta))
    if family == "frank":
        reach = -np.expm1(-theta)
        return np.asarray(-np.log1p(-reach * np.exp(-exponentials / rng.logseries(reach))) / theta)
    if theta <= 1:
        raise InputError(f"the Gumbel parameter cannot be {theta}; give one above 1")
    scale = np.cos(np.pi / (2 * theta)) ** theta
    frailty = stats.levy_stable.rvs(1 / theta, 1, scale=scale, random_state=rng)
    return np.asarray(np.exp(-((exponentials / frailty) ** (1 / theta))))
