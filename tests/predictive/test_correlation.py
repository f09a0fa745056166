import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesres as br
from bayesres.predictive.correlation import PRIOR, estimate_correlations, matrix_of
from bayesres.predictive.dependence import correlation_matrix


def triangle(shocks, rng, unit=1.0, **details):
    """Link ratios that move with each calendar period's shock, and a little on their own."""
    size = len(shocks)
    rows, ages = np.indices((size, size))
    noise = shocks[np.minimum(rows + ages, size - 1)] + 0.2 * rng.normal(size=(size, size))
    paid = unit * np.cumprod(1 + 0.8**ages * np.exp(0.2 * noise), axis=1)
    known = np.where(rows + ages < size, paid, np.nan)
    return br.Triangle.from_array(known, cumulative=True, **details)


def pair(correlation, years, rng):
    shocks = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], years)
    lines = {name: triangle(x, rng) for name, x in zip("ab", shocks.T, strict=True)}
    return estimate_correlations(lines).iloc[0]


@pytest.mark.parametrize("truth", [-0.7, 0.8])
def test_a_long_history_overrules_the_prior(truth):
    found = pair(truth, 200, np.random.default_rng(1))
    assert found["estimate"] == pytest.approx(truth, abs=0.12)
    assert found["upper"] - found["lower"] < 0.2


def test_the_intervals_cover_correlations_drawn_from_the_prior():
    rng = np.random.default_rng(2)
    truths = np.tanh(PRIOR.centre + PRIOR.scale * rng.standard_t(PRIOR.df, 200))
    found = [pair(truth, 25, rng) for truth in truths]
    inside = [x["lower"] < truth < x["upper"] for x, truth in zip(found, truths, strict=True)]
    assert 0.83 < np.mean(inside) < 0.97
    assert np.corrcoef([x["estimate"] for x in found], truths)[0, 1] > 0.25


def test_too_short_a_history_gives_the_prior():
    found = pair(0.9, 4, np.random.default_rng(3))
    assert np.isnan(found["observed"])
    assert found["estimate"] == pytest.approx(np.tanh(PRIOR.centre), abs=0.01)


def test_lines_of_different_units_lengths_and_grains_meet_by_calendar_year():
    rng = np.random.default_rng(4)
    shocks = rng.normal(size=20)
    quarterly = triangle(np.repeat(shocks[-12:], 4), rng, origin_months=3, development_months=3)
    found = estimate_correlations({"a": triangle(shocks, rng, 1e6), "b": quarterly}).iloc[0]
    assert found["years"] == 12
    assert found["observed"] > 0.85


@given(st.lists(st.floats(-0.99, 0.99), min_size=6, max_size=6))
def test_any_estimates_make_a_correlation_matrix(pairs):
    assert correlation_matrix(matrix_of(pairs, 4), "abcd").shape == (4, 4)
