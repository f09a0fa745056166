"""Reserves built from plain arrays, so that the arithmetic is tested without any model."""

import numpy as np
import xarray as xr
from hypothesis import strategies as st
from scipy import stats

import bayesres as br


def reserves_of(payments, months=12, **more):
    """From draws of a total, or from a draw x origin x period (x status) array."""
    payments = np.asarray(payments, dtype=float)
    payments = payments[:, None, None] if payments.ndim == 1 else payments
    origins, periods = payments.shape[1:3]
    triangle = br.Triangle.from_array(np.full((origins, 1), 100.0), cumulative=True)
    coords = {"origin": list(triangle.origins), "period": np.arange(1, periods + 1)}
    dims = ("draw", "origin", "period", "status")[: payments.ndim]
    labelled = {
        name: xr.DataArray(values, coords, dims[: np.ndim(values)])
        for name, values in {"payments": payments, **more}.items()
        if name in ("payments", "ceded", "incurred")
    }
    return br.Reserves(losses=triangle, period_months=months, **(more | labelled))


def evenly(law, count=200_000):
    """Draws with no Monte Carlo error to speak of, in a fixed shuffled order."""
    return np.random.default_rng(0).permutation(law.ppf((np.arange(count) + 0.5) / count))


def lognormal(spread=0.4):
    return stats.lognorm(spread, scale=1000)


@st.composite
def any_reserves(draw, draws=(200, 333, 400)):
    """Any shape and grain, with skew, zeros, refunds and sometimes statuses."""
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    shape = (draw(st.sampled_from(draws)), draw(st.integers(1, 4)), draw(st.integers(1, 7)))
    shape += draw(st.sampled_from([(), (), (2,)]))
    signs = rng.choice([1, 0, -1], shape, p=draw(st.sampled_from([(1, 0, 0), (0.6, 0.3, 0.1)])))
    sizes = rng.lognormal(3, draw(st.floats(0.1, 1.5)), shape)
    return reserves_of(signs * sizes, months=draw(st.sampled_from([1, 3, 6, 12])))
