import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from bayesres.distributions.orthant import Orthants, log_orthant, log_orthant_gradient

GRID = np.linspace(-15, 15, 6001)


def one_factor(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


def by_quadrature(bounds, loadings):
    """Given the common factor the coordinates are independent, which leaves one integral."""
    given = special.log_ndtr((loadings * GRID[:, None] - bounds) / np.sqrt(1 - loadings**2))
    return special.logsumexp(given.sum(axis=1) + stats.norm.logpdf(GRID), b=GRID[1] - GRID[0])


def random_correlation(size, rng):
    return np.corrcoef(rng.normal(size=(size, size + 3)) + rng.normal(size=size + 3))


def exact_draws(bounds, covariance, count, rng):
    orthants = Orthants(bounds[None], covariance[None])
    points, log_weight = orthants.propose(np.zeros(count, int), rng.random((count, len(bounds))))
    assert (log_weight <= orthants.ceiling + 1e-6).all()
    return points[np.log(rng.random(count)) < log_weight - orthants.ceiling]


@pytest.mark.parametrize("size", [2, 3, 4, 5, 7])
@pytest.mark.parametrize("chance", [0.3, 1e-3, 1e-7, 1e-12])
def test_log_probabilities_match_quadrature(size, chance):
    rng = np.random.default_rng(size)
    signs = np.append(-1, np.ones(size - 1))
    for loadings in (rng.uniform(-0.9, 0.9, size), signs * 0.85**0.5, np.full(size, 0.95)):
        offsets = rng.normal(0, 0.7, size)
        level = optimize.brentq(
            lambda x, a=offsets, b=loadings: by_quadrature(a + x, b) - np.log(chance), -6, 9
        )
        found = log_orthant((offsets + level)[None], one_factor(loadings))
        assert found == pytest.approx(np.log(chance), abs=1e-3)


@pytest.mark.parametrize("level", [0.0, 3.0, 5.0])
def test_an_unstructured_matrix_matches_nested_quadrature(level):
    matrix = np.array([[1, 0.75, -0.2], [0.75, 1, 0.4], [-0.2, 0.4, 1]])
    bounds = level * np.array([1, 0.5, 0.8])
    slopes = np.linalg.solve(matrix[:2, :2], matrix[:2, 2])
    sd = np.sqrt(1 - slopes @ matrix[:2, 2])
    axes = [np.linspace(x, x + 9, 901) for x in bounds[:2]]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    inner = stats.multivariate_normal(cov=matrix[:2, :2]).pdf(points)
    inner *= special.ndtr((points @ slopes - bounds[2]) / sd)
    expected = integrate.simpson(integrate.simpson(inner, axes[1]), axes[0])
    assert log_orthant(bounds[None], matrix) == pytest.approx(np.log(expected), abs=1e-3)


@given(st.integers(2, 4), st.integers(0, 10_000))
def test_splitting_on_one_coordinate_gives_back_the_others(size, seed):
    rng = np.random.default_rng(seed)
    matrix, bounds = random_correlation(size, rng), rng.normal(0.5, 2, (1, size))
    flip = np.append(-1, np.ones(size - 1))
    halves = log_orthant(bounds, matrix), log_orthant(bounds * flip, matrix * np.outer(flip, flip))
    assert np.logaddexp(*halves) == pytest.approx(
        log_orthant(bounds[:, 1:], matrix[1:, 1:]), abs=2e-3
    )


def test_the_gradient_matches_finite_differences_deep_in_the_tail():
    loadings, bounds = np.array([0.8, -0.3, 0.6, 0.7]), np.array([5.0, 1.0, 4.0, -1.0])
    matrix = one_factor(loadings)
    by_bound, by_pair = log_orthant_gradient(bounds[None], matrix)
    for k, step in enumerate(1e-5 * np.eye(4)):
        rise = by_quadrature(bounds + step, loadings) - by_quadrature(bounds - step, loadings)
        assert by_bound[0, k] == pytest.approx(rise / 2e-5, rel=1e-3, abs=1e-6)
        rise = by_quadrature(bounds, loadings + step) - by_quadrature(bounds, loadings - step)
        assert 2 * by_pair[0, k] @ loadings == pytest.approx(rise / 2e-5, rel=1e-3, abs=1e-6)


def test_draws_match_rejection_sampling():
    rng = np.random.default_rng(1)
    sd, bounds = np.array([1, 2, 0.5, 1]), np.array([0.5, 1.5, -np.inf, 0.2])
    covariance = random_correlation(4, rng) * np.outer(sd, sd)
    plain = rng.multivariate_normal(np.zeros(4), covariance, 400_000)
    plain, tilted = (
        plain[(plain > bounds).all(axis=1)],
        exact_draws(bounds, covariance, 20_000, rng),
    )
    for direction in [*np.eye(4), np.ones(4), np.array([1, -1, 1, -1])]:
        assert stats.ks_2samp(plain @ direction, tilted @ direction).pvalue > 0.001


def test_draws_deep_in_the_tail_are_right_and_seldom_rejected():
    loadings, bounds = np.array([-0.7, 0.7, 0.7, 0.7]), np.array([3.0, 5.0, 4.0, 6.0])
    whole = by_quadrature(bounds, loadings)
    assert whole < np.log(1e-20)
    draws = exact_draws(bounds, one_factor(loadings), 20_000, np.random.default_rng(2))
    assert len(draws) > 15_000
    for k, step in enumerate(0.2 * np.eye(4)):
        beyond = np.exp(by_quadrature(bounds + step, loadings) - whole)
        assert (draws[:, k] > bounds[k] + 0.2).mean() == pytest.approx(beyond, abs=0.015)


def test_impossible_input_gives_nan_and_no_bound_gives_certainty():
    assert np.isnan(log_orthant(np.zeros((1, 2)), np.ones((2, 2)))).all()
    found = log_orthant(np.array([[np.nan, 0], [-np.inf, -np.inf]]), np.eye(2))
    np.testing.assert_allclose(found, [np.nan, 0], atol=1e-12)
