"""Each sampler against a target whose distribution is known."""

import numpy as np
import pytest
from scipy import stats

from bayesres.samplers import importance, metropolis
from bayesres.samplers.hmc import HMC
from bayesres.samplers.mode import Laplace, find_mode
from bayesres.samplers.ridge import Ridge
from bayesres.samplers.vegas import HistogramProposal


def standard_normal(points):
    return -(points**2).sum(axis=1) / 2


@pytest.mark.parametrize("how", ["values", "gradient", "guess"])
def test_the_mode_and_the_covariance_of_a_normal_are_found(how):
    mean, covariance = np.array([3.0, -2.0]), np.array([[0.5, 0.049], [0.049, 0.005]])
    options = {
        "values": {},
        "gradient": {"gradient": lambda x: (mean - x) @ np.linalg.inv(covariance)},
        "guess": {"root": 1.3 * np.linalg.cholesky(covariance)},
    }
    mode = find_mode(
        stats.multivariate_normal(mean, covariance).logpdf
        if how != "gradient"
        else lambda x: np.atleast_1d(stats.multivariate_normal(mean, covariance).logpdf(x)),
        np.zeros(2),
        **options[how],
    )
    assert mode.converged
    np.testing.assert_allclose(mode.centre, mean, atol=0.01)
    np.testing.assert_allclose(mode.root @ mode.root.T, covariance, rtol=1e-3)


@pytest.mark.parametrize("defensive", [0.0, 0.15])
def test_metropolis_on_a_skewed_and_correlated_target(defensive):
    def log_density(points):
        first, second = points.T
        return stats.loggamma(1.5).logpdf(first) + stats.norm(30 + 5 * first, 0.1).logpdf(second)

    mode = find_mode(log_density, np.zeros(2))
    drawn = metropolis.sample(
        log_density, mode, (4, 5000), 1.1, np.random.default_rng(1), defensive
    )
    assert stats.kstest(drawn[:, 0], stats.loggamma(1.5).cdf).statistic < 0.015
    assert stats.kstest(drawn[:, 1] - 5 * drawn[:, 0], stats.norm(30, 0.1).cdf).statistic < 0.015


def test_jumps_weigh_far_modes_rightly():
    rng = np.random.default_rng(0)

    def log_density(x):
        return np.logaddexp(np.log(0.2) + standard_normal(x + 8), np.log(0.8) + standard_normal(x))

    groups = [rng.normal(-8, 1, (200, 3)), rng.normal(0, 1, (200, 3))]
    jumps, points = (
        metropolis.ModeJumps(log_density, groups, 1000, 10, rng),
        np.full((4000, 3), -8.0),
    )
    points, values = jumps(points, log_density(points))
    np.testing.assert_allclose(values, log_density(points))
    assert np.mean(points[:, 0] < -4) == pytest.approx(0.2, abs=0.025)
    assert points[points[:, 0] > -4].std() == pytest.approx(1, abs=0.03)


def test_hmc_is_right_even_with_a_wrong_gradient():
    shapes = np.array([2.0, 5.0, 42.0])
    hmc = HMC(lambda x: x @ shapes - np.exp(x).sum(axis=1), lambda x: 0.9 * shapes - np.exp(x))
    starts, rng = np.tile(np.log(shapes), (40, 1)), np.random.default_rng(0)
    draws, _ = hmc.run(starts, np.diag(shapes**-0.5), 250, rng)
    for column, shape in zip(draws[::5].T, shapes, strict=True):
        assert stats.kstest(column, stats.loggamma(shape).cdf).statistic < 0.04


def test_a_poor_surrogate_gradient_is_dropped():
    calls = []

    def wrong(points):
        calls.append(1)
        return 20 - points

    hmc = HMC(standard_normal, np.negative, surrogate=wrong)
    draws, divergences = hmc.run(np.zeros((4, 3)), np.eye(3), 1000, np.random.default_rng(0))
    assert 0 < len(calls) < 2000
    assert not divergences
    assert stats.kstest(draws.ravel(), "norm").statistic < 0.02


def test_a_cliff_is_a_divergence_and_a_constraint_is_not():
    def run(hmc):
        return hmc.run(np.full((4, 1), 0.5), np.eye(1), 400, np.random.default_rng(0))

    assert run(HMC(lambda x: standard_normal(x) - 1e4 * (x[:, 0] < 0), np.negative))[1] > 20
    draws, divergences = run(HMC(standard_normal, np.negative, allowed=lambda x: x[:, 0] > 0))
    assert not divergences
    assert stats.kstest(draws.ravel(), "halfnorm").statistic < 0.08


def banana(scale):
    """x is the log of a gamma variable, and y / scale is within about 0.1 of that variable."""

    def log_density(points):
        x, y = points.T
        return 6 * x - np.exp(x) - (y / scale - np.exp(x)) ** 2 / 0.02

    def gradient(points):
        x, y = points.T
        pull = (y / scale - np.exp(x)) / 0.01
        return np.column_stack([6 - np.exp(x) + pull * np.exp(x), -pull / scale])

    mode, rng = find_mode(log_density, np.zeros(2), gradient), np.random.default_rng(0)
    effective = importance.resampled(next(importance.rounds(log_density, mode, rng))[1], 1, rng)[1]
    return log_density, Ridge.traced(log_density, gradient, mode), effective


def test_a_curved_ridge_is_followed_to_its_far_end():
    (log_density, ridge, plain), rng = banana(0.03), np.random.default_rng(0)
    assert plain < 0.3 * 700

    def straightened(steps):
        return log_density(ridge.points(steps)) + ridge.log_jacobian(steps)

    rounds = (
        importance.rounds(straightened, Laplace(np.zeros(2), np.eye(2)), rng) for _ in range(20)
    )
    steps, ratios = map(np.concatenate, zip(*map(next, rounds), strict=True))
    chosen, effective, pareto_k = importance.resampled(ratios, 14_000, rng)
    assert effective > 0.7 * len(chosen)
    assert pareto_k < 0.7
    x, y = ridge.points(steps[chosen]).T
    assert stats.kstest(x, stats.loggamma(6).cdf).statistic < 0.02
    assert stats.kstest(y / 0.03 - np.exp(x), stats.norm(0, 0.1).cdf).statistic < 0.02


def test_a_ridge_that_turns_too_far_is_not_followed_and_fails_the_check():
    _, ridge, effective = banana(1.0)
    assert ridge is None
    assert effective < 400


def test_adapted_levels_are_drawn_by_their_density_and_even_out_the_weights():
    rng, claim = np.random.default_rng(0), np.arange(2).repeat(200_000)

    def weighed(law):
        """Under a target whose integral is 1, and which differs between the two claims."""
        levels, density = law.draw(claim, rng)
        first = np.where(claim, levels[:, 0], 1 - levels[:, 0])
        target = 5 * first**4 * 2 * levels[:, 1]
        return levels, (target / density.prod(axis=1)).reshape(2, -1)

    even = HistogramProposal.uniform(2, 2, singular=(1,))
    levels, before = weighed(even)
    after = weighed(even.adapted(levels, np.ones(levels.shape, bool), before))[1]
    np.testing.assert_allclose([before.mean(axis=1), after.mean(axis=1)], 1, atol=0.01)
    assert after.max() < before.max() / 3
