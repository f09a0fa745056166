"""What remains of revision 1 of the model: its options' meaning, and its saved fits' forecast.

Revision 1 developed one triangle at drifting rates on a blend of each origin's cumulative amount
and its neighbours' loss ratio, and paid a share of the open case reserves at each age.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayesres.arrays import Draws, Floats
from bayesres.losses.triangle import Triangle
from bayesres.modelling.priors import Prior, Priors
from bayesres.models.triangles.credibility.panel import sizes
from bayesres.predictive.reserves import Reserves

OPTIONS = {"revision": 1, "source": "paid", "systemic": 0.1, "correlation": 0.3}
PRIORS = Priors({"credibility_constant": "lognormal(-0.5, 1.5)", "drift": "lognormal(-2.8, 1.2)"})
# For each of those priors: the power of its median that scales the sd of each present parameter.
_SUCCESSORS = {
    "credibility_constant": (-0.5, ("origin_effect", "origin_step")),
    "drift": (0.5, ("speed_step", "middle_drift", "late_drift")),
}


def adjusted(
    priors: Mapping[str, Prior],
    decay: float | None,
    systemic: float | None,
    correlation: float | None,
    given: Mapping[str, Prior | str],
) -> dict[str, Prior]:
    """The present priors, moved as the options and the priors of revision 1 ask."""
    found, factors = dict(priors), {}
    if decay is not None:
        sd = priors["development_trend"].parameters[-1]
        found["development_trend"] = Prior("normal", np.log(decay), sd)
    if systemic is not None:
        found["systemic"] = Prior("normal", 0, max(systemic, 1e-9))
    if correlation is not None:
        factors["inflation"] = np.sqrt(max(correlation, 1e-9) / 0.3)
    for name in PRIORS.keys() & given.keys():
        found[name], (power, successors) = PRIORS[name], _SUCCESSORS[name]
        ratio = abs(Prior.parse(given[name]).typical()) / PRIORS[name].typical()
        factors |= dict.fromkeys(found.keys() & successors, max(ratio, 1e-9) ** power)
    for name, factor in factors.items():
        *others, scale = found[name].parameters
        found[name] = Prior(found[name].law, *others, scale * factor)
    return found


def forecast(
    triangle: Triangle,
    draws: Draws,
    rng: np.random.Generator,
    incurred: bool,
    systemic: float,
    correlation: float,
) -> Reserves:
    """The reserves of a fit of revision 1, which stop at the last age."""
    cumulative, size, maturity, unit = _filled(triangle, incurred)
    (origins, ages), paths, future = triangle.shape, len(draws["drift"]), triangle.future
    years, lags = triangle.development_months / 12, np.subtract.outer(*[np.arange(origins)] * 2)
    weights = np.tril(0.75 ** np.abs(lags * triangle.origin_months / 12))
    neighbours = weights * (size / np.maximum(weights @ size, 1e-300))[:, None]

    def skewed(normal: Floats, skew: float) -> Floats:
        return np.asarray(special.expm1(skew * normal - skew**2 / 2) / np.sqrt(np.expm1(skew**2)))

    def volume(reached: Floats, age: int) -> Floats:
        z = maturity[age] / (maturity[age] + draws["credibility_constant"][:, None])
        blend = np.maximum(z * reached + (1 - z) * (reached @ neighbours.T), 0)
        return np.asarray(blend + 0.02 * size * maturity[age])

    rate, error_scale = draws["rate"], rng.lognormal(0, 0.25, (paths, 1))
    error = np.sqrt(1 - correlation / 3) * (rate - rate.mean(axis=0))
    error += np.sqrt(correlation / 3) * skewed(rng.normal(size=(paths, 1)), 0.4) * rate.std(axis=0)
    rate, sd = rate.mean(axis=0) + error_scale * error, systemic * np.sqrt(years)
    period = np.maximum(triangle.calendar - triangle.valuation_index - 1, 0)
    shocks = rng.lognormal(-(sd**2) / 2, sd, (paths, period.max() + 1))
    step = np.sqrt(draws["drift"][:, None] * years * triangle.origin_months / 12)
    common = np.sqrt(correlation) * rng.normal(size=(paths, origins))
    # The first axis holds the paths with the cells' own noise, and without.
    changes, reached = np.zeros((2, paths, origins, ages)), np.zeros((2, paths, origins))
    for age in range(1, ages):
        reached = np.where(future[:, age - 1], reached, cumulative[:, age - 1])
        rows, noise = np.flatnonzero(future[:, age]), error_scale * draws["noise"][:, [age - 1]]
        past = (volume(cumulative[:, age - 1], age - 1) + 1e-12) @ ~future[:, age]
        divisor = past[:, None] / (size @ ~future[:, age] + 1e-12)
        volumes = (volume(reached, age - 1) * (size > 0) / divisor)[..., rows]
        own = np.sqrt(1 - correlation) * rng.normal(size=(paths, len(rows)))
        walk = noise * step * skewed(own + common[:, : len(rows)], 0.4).cumsum(axis=1)
        index = shocks.cumprod(axis=1)[:, period[rows, age]]
        cells = (rate[:, [age - 1]] + walk) * volumes * index
        cells[0] += noise * np.sqrt(volumes[0]) * skewed(rng.normal(size=own.shape), 0.55)
        changes[:, :, rows, age] = cells * unit
        reached[..., rows] += cells
    later_incurred = None
    if incurred:
        paid, _, _, paid_unit = _filled(triangle, False)
        latest = (np.arange(origins), triangle.latest_age)
        to_date, left = paid[latest] * paid_unit, np.zeros(changes.shape[1:])
        held = np.zeros_like(reached) + cumulative[latest] * unit - to_date
        payout = np.clip(draws["payout"], 0.02 * years, 0.98)
        concentration = np.maximum(payout * (1 - payout) / _payout_variance(triangle) - 1, 1)
        for age in range(1, ages):
            rows = np.flatnonzero(future[:, age])
            mean, weight = payout[:, [age - 1]], concentration[:, [age - 1]]
            available = held[..., rows] * shocks[:, period[rows, age]] + changes[:, :, rows, age]
            share = rng.beta(mean * weight, (1 - mean) * weight, available.shape[1:])
            changes[:, :, rows, age] = available * np.stack(np.broadcast_arrays(share, mean))
            held[..., rows] = available - changes[:, :, rows, age]
            left[:, rows, age] = held[0][:, rows]
        later_incurred = (to_date[:, None] + changes[0].cumsum(axis=2) + left)[:, future]
    return Reserves.from_cells(
        triangle, changes[0][:, future], incurred=later_incurred, expected=changes[1].sum(axis=2)
    )


def _filled(triangle: Triangle, incurred: bool) -> tuple[Floats, Floats, Floats, float]:
    """Unit-free cumulative amounts with gaps bridged, the sizes, the maturity, and the unit."""
    cumulative, increments = triangle.cumulative_values, triangle.incremental_values
    if incurred and triangle.incurred_values is not None:
        cumulative = triangle.incurred_values
        increments = np.diff(cumulative, axis=1, prepend=0.0)
    size = sizes(triangle, np.nan_to_num(np.fmax(np.abs(cumulative), np.abs(increments))))[0]
    behind = size @ np.isfinite(increments)
    average = np.nansum(increments, axis=0) / np.where(behind > 0, behind, np.inf)
    filled = np.zeros(triangle.shape)
    for age in range(triangle.shape[1]):
        step = np.where(np.isnan(increments[:, age]), size * average[age], increments[:, age])
        carried = step + (filled[:, age - 1] if age else 0.0)
        filled[:, age] = np.where(np.isnan(cumulative[:, age]), carried, cumulative[:, age])
    filled[triangle.future] = 0.0
    unit = float(np.abs(average.cumsum()).max() or np.abs(filled).max() or 1.0)
    maturity = np.clip(np.maximum.accumulate(np.abs(average.cumsum() / unit)), 0.02, 1)
    return filled / unit, size, maturity, unit


def _payout_variance(triangle: Triangle) -> float:
    assert triangle.incurred_values is not None
    available = triangle.incurred_values[:, 1:] - triangle.cumulative_values[:, :-1]
    paid = triangle.incremental_values[:, 1:]
    used = (available > 0) & np.isfinite(paid)
    shares = np.clip(np.where(used, paid / np.where(used, available, 1), 0), 0, 1)
    weights = np.where(used, available, 0)
    weights = weights / np.where(used.any(axis=0), weights.sum(axis=0), 1)
    counts, mean = used.sum(axis=0), (weights * shares).sum(axis=0)
    squares = (counts * weights * (shares - mean) ** 2).sum()
    return float((squares + 2 * 0.1**2) / (np.maximum(counts - 1, 0).sum() + 2))
