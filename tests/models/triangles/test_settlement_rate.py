from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from models.contract import check_contract
from scipy import special

import bayesres as br


@pytest.fixture(scope="module")
def triangle():
    return br.example("european-bodily-injury").without_last(3)


@pytest.fixture(scope="module")
def fit(triangle):
    return br.fit(
        triangle,
        "settlement-rate",
        seed=1,
        draws=5000,
        priors={"variance_step": "uniform(0, 0.01)"},
    )


def test_the_posterior_agrees_with_brute_force_integration(triangle, fit):
    """Importance sampling from the prior, with all cells as one multivariate normal."""
    rows, columns = np.nonzero(~triangle.future)
    logs = np.log(triangle.cumulative_values[rows, columns] / triangle.cumulative_values[0, -1])
    rng, count = np.random.default_rng(1), 60_000
    speedup, steps = rng.normal(0, 0.05, count), rng.uniform(0, 0.01, (count, 5))
    variance = steps[:, ::-1].cumsum(axis=1)[:, ::-1]
    design = np.zeros((count, len(rows), 9))
    design[:, :, 0] = 1
    design[:, :, 1:5] = rows[:, None] == np.arange(1, 5)
    speed = (1 - speedup[:, None]) ** rows
    design[:, :, 5:] = (columns[:, None] == np.arange(4)) * speed[..., None]
    covariance = 10 * design @ design.transpose(0, 2, 1) + np.eye(15) * variance[:, None, columns]
    solved = np.linalg.solve(covariance, np.tile(logs[:, None], (count, 1, 1)))
    log_weight = -(solved[..., 0] @ logs + np.linalg.slogdet(covariance)[1]) / 2
    weights = special.softmax(log_weight)
    effects = weights @ (10 * design.transpose(0, 2, 1) @ solved)[..., 0]

    assert fit.converged
    assert fit.draws["speedup"].mean() == pytest.approx(weights @ speedup, abs=0.003)
    assert np.log(fit.draws["noise"]).mean(0) == pytest.approx(
        weights @ np.log(variance) / 2, abs=0.05
    )
    assert fit.draws["origin_effect"].mean(0)[1:] == pytest.approx(effects[1:5], abs=0.015)
    assert fit.draws["development_effect"].mean(0)[:-1] == pytest.approx(effects[5:], abs=0.015)


def test_nuts_agrees_with_the_gibbs_sampler(triangle, fit):
    other = br.fit(triangle, fit.model, seed=1, sampler="nuts")
    assert (fit.diagnostics.method, other.diagnostics.method) == ("metropolis", "nuts")
    for name in ("speedup", "level", "noise", "origin_effect", "development_effect"):
        ours, theirs = fit.draws[name], other.draws[name]
        assert (abs(ours.mean(0) - theirs.mean(0)) <= 0.15 * ours.std(0)).all(), name
        assert theirs.std(0) == pytest.approx(ours.std(0), rel=0.15), name


def test_it_recovers_a_speedup_in_a_quarterly_trapezoid():
    rng, years = np.random.default_rng(1), np.arange(24)[:, None] / 4
    logs = np.log(np.linspace(0.2, 1, 8)) * 0.92**years + rng.normal(0, 0.01, (24, 8))
    paid = np.where(np.add.outer(np.arange(24), np.arange(8)) < 24, 100 * np.exp(logs), np.nan)
    triangle = br.Triangle.from_array(paid, cumulative=True, origin_months=3, development_months=3)
    fit = br.fit(triangle, "settlement-rate", seed=1)
    assert fit.draws["speedup"].mean() == pytest.approx(0.08, abs=3 * fit.draws["speedup"].std())
    assert fit.draws["speedup"].std() < 0.005
    truth = 100 * np.exp(logs[-7:, -1]).sum() - triangle.paid_to_date[-7:].sum()
    assert fit.reserves().mean() == pytest.approx(truth, abs=3 * fit.reserves().sd())


def test_amounts_with_no_log_are_left_out_aloud_or_refused(triangle):
    paid = triangle.cumulative_values.copy()
    paid[1, 0] = 0
    fit = br.fit(replace(triangle, cumulative_values=paid), "settlement-rate", seed=1)
    assert any("origin 1998, development 1" in text for text in fit.reserves().warnings)
    paid[-1, 0] = 0
    with pytest.raises(br.InputError, match="origin 2001"):
        br.fit(replace(triangle, cumulative_values=paid), "settlement-rate")


def test_the_variance_prior_is_scaled_to_a_small_triangle():
    rng = np.random.default_rng(1)
    square = rng.gamma(100, np.array([22, 18, 12, 7, 4.0]), (5, 5)).cumsum(axis=1)
    future = np.add.outer(range(5), range(5)) > 4
    small = br.Triangle.from_array(np.where(future, np.nan, square), cumulative=True)
    truth = square[:, -1].sum() - small.paid_to_date.sum()
    scaled, meyers = (
        br.fit(small, "settlement-rate", seed=1, preset=x) for x in ("default", "paper")
    )
    assert scaled.reserves().mean() == pytest.approx(truth, rel=0.15)
    assert meyers.reserves().mean() > 2 * truth
    check_contract(scaled)


def test_a_prior_of_the_users_and_a_saved_fit_keep_meyers_unit(fit):
    assert not fit.model.scaled_variance
    saved = Path(__file__).parents[2] / "released/29685b9/fits/triangle-settlement-rate.nc"
    assert not br.load(saved).model.scaled_variance


def test_a_late_large_payment_that_is_forecast_to_reverse_is_named(triangle, fit):
    paid = triangle.cumulative_values.copy()
    paid[1, 3] *= 2
    late = br.fit(br.Triangle.from_array(paid, cumulative=True), "settlement-rate", seed=1)
    assert any("Origin 2 is forecast to recover" in x for x in late.reserves().warnings)
    assert not any("to recover" in x for x in fit.reserves().warnings)
