import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesres as br
from bayesres.evaluation.stacking import stacking_weights
from bayesres.predictive.scoring import crps, percentile

TRIANGLE = br.Triangle.from_array([[1, 2, 3], [1, 2, np.nan], [1, np.nan, np.nan]], cumulative=True)
LEVELS = np.array([0.05, 0.5, 0.95])


def normal(mean, sd, seed):
    cells = np.random.default_rng(seed).normal(mean / 3, sd / np.sqrt(3), (20_000, 3))
    return br.Reserves.from_cells(TRIANGLE, cells)


@given(st.floats(0.05, 0.95), st.floats(0, 50), st.floats(1, 10))
def test_a_mixture_mixes_probabilities_and_an_average_averages_quantiles(weight, mean, sd):
    members, weights = [normal(20, 3, 1), normal(mean, sd, 2)], [weight, 1 - weight]
    mixed = br.pool(members, weights).total.values
    expected = weight * stats.norm.cdf(22, 20, 3) + (1 - weight) * stats.norm.cdf(22, mean, sd)
    assert (mixed < 22).mean() == pytest.approx(expected, abs=0.015)
    averaged = br.pool(members, weights, method="quantiles")
    quantiles = [np.quantile(x.total, LEVELS) for x in members]
    assert np.quantile(averaged.total, LEVELS) == pytest.approx(
        np.dot(weights, quantiles), abs=0.01
    )
    means = sum(w * x.payments.mean("draw") for w, x in zip(weights, members, strict=True))
    assert averaged.payments.mean("draw").values == pytest.approx(means.values, abs=1e-9)


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, np.nan], {"a": 1, "c": 1}])
def test_bad_weights_are_refused(weights):
    with pytest.raises(br.InputError, match="weights"):
        br.pool({"a": normal(1, 1, 1), "b": normal(1, 1, 2)}, weights)


def test_different_losses_are_not_pooled():
    with pytest.raises(br.InputError, match="same losses"):
        br.pool([normal(1, 1, 1), br.fit(br.example("israel"), seed=1)])


@given(st.floats(-5, 5))
def test_crps_matches_the_normal_closed_form(actual):
    draws = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    exact = actual * (2 * stats.norm.cdf(actual) - 1) + 2 * stats.norm.pdf(actual) - np.pi**-0.5
    assert crps(draws, actual) == pytest.approx(exact, abs=1e-4)
    assert percentile(draws, actual) == pytest.approx(stats.norm.cdf(actual), abs=1e-4)


def test_stacking_finds_the_mixture_that_made_the_outcomes():
    rng = np.random.default_rng(1)
    actual = rng.normal(np.where(np.arange(1500) < 450, 0, 5))
    forecasts = [rng.normal(mean, 1, (300, 1500)) for mean in (0, 5, 12)]
    assert stacking_weights(forecasts, actual) == pytest.approx([0.3, 0.7, 0], abs=0.03)


def test_stack_and_compare_prefer_the_model_that_forecasts_held_out_diagonals():
    triangle = br.example("simulated-paid-incurred")
    fits = {
        "wild": br.fit(triangle, "credibility", priors={"systemic": "normal(1, 0.5)"}, seed=1),
        "mack": br.fit(triangle, "chain-ladder", seed=1),
    }
    stacked = br.stack(fits)
    assert stacked.weights["mack"] > 0.8
    assert stacked.reserves.quantile(0.5) == pytest.approx(fits["mack"].reserves().mean(), rel=0.05)
    with pytest.warns(br.ReservingWarning, match="held-out"):
        table = br.compare(fits)
    assert list(table.index) == ["mack", "wild"]
    assert table["observations"].tolist() == [8 + 7 + 6] * 2
