"""Simple reserves to judge a result or a suspect cell by. They share no code with any model."""

from typing import NamedTuple

import numpy as np

from bayesres.arrays import Floats, Ints
from bayesres.losses.triangle import Triangle


class Amounts(NamedTuple):
    """A triangle's cumulative amounts and exposure, all NaN where it has none."""

    paid: Floats
    incurred: Floats
    exposure: Floats

    @classmethod
    def of(cls, triangle: Triangle) -> "Amounts":
        """The arrays of a triangle."""
        incurred, exposure = triangle.incurred_values, triangle.exposure_values
        return cls(
            triangle.cumulative_values,
            np.full(triangle.shape, np.nan) if incurred is None else incurred,
            np.full(triangle.shape[0], np.nan) if exposure is None else exposure,
        )


def factors(cumulative: Floats) -> Floats:
    """Volume-weighted development factors; 1 where a step has no positive volume."""
    known = np.isfinite(cumulative[:, :-1] + cumulative[:, 1:])
    before, after = (np.where(known, x, 0).sum(0) for x in (cumulative[:, :-1], cumulative[:, 1:]))
    return np.asarray(np.divide(after, before, np.ones(len(before)), where=before > 0))


def latest(values: Floats, ages: Ints) -> Floats:
    """Each origin's amount at its latest age."""
    return values[np.arange(len(ages)), ages]


def benchmarks(amounts: Amounts, ages: Ints) -> dict[str, float]:
    """The total reserve to the last age by chain ladder and Cape Cod, on paid and on incurred."""
    found, paid = {}, latest(amounts.paid, ages)
    for name, cumulative in (("paid", amounts.paid), ("incurred", amounts.incurred)):
        to_date = latest(cumulative, ages)
        if not (known := np.isfinite(to_date + paid)).any():
            continue
        growth = np.append(factors(cumulative)[::-1].cumprod()[::-1], 1.0)[ages][known]
        to_date, exposure, settled = to_date[known], amounts.exposure[known], paid[known].sum()
        found[f"the chain ladder on {name}"] = float((to_date * growth).sum() - settled)
        if (exposure > 0).all() and (growth > 0).all():
            ultimate = to_date.sum() / (exposure / growth).sum() * exposure.sum()
            found[f"Cape Cod on {name}"] = float(ultimate - settled)
    return found
