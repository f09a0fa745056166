"""NUTS on the paid-incurred chain. Fixed variances keep most of these graphs quick to compile."""

from dataclasses import replace

import numpy as np
import pytest

import bayesres as br
from bayesres.models import PaidIncurred
from bayesres.simulation import simulate_paid_incurred

EXAMPLE = br.example("simulated-paid-incurred")


class SampledAnyway(PaidIncurred):
    def blocks(self, losses):
        return [
            replace(x, factors=[replace(x.factors[0], exact=None)]) for x in super().blocks(losses)
        ]


@pytest.fixture(scope="module")
def dahms(shared_data):
    paid, incurred = (
        shared_data / "triangles" / f"dahms_{name}_cumulative.csv" for name in ("paid", "incurred")
    )
    return br.read_triangle(paid, incurred=incurred, cumulative=True)


def test_nuts_agrees_with_the_closed_form_on_dahms(dahms):
    fit = br.fit(dahms, SampledAnyway(variances="empirical"), seed=1, cores=1)
    assert fit.converged
    assert fit.diagnostics.method == "nuts"
    reserves = replace(fit.reserves(), exact=None)
    errors = reserves.risk_measures()["mc_error"]
    assert reserves.mean() == pytest.approx(10_626_108, abs=4 * errors["mean"])
    assert reserves.sd() == pytest.approx(389_496, abs=4 * errors["sd"])


def test_defaults_converge_and_recover_the_simulated_columns():
    fit = br.fit(EXAMPLE, "paid-incurred", seed=1, cores=1)
    assert fit.converged
    table, age = fit.tables()["factors"].iloc[1:10], np.linspace(0, 1, 9)
    assert (np.abs(table["mean"] - 0.6 * np.exp(-3.2 * age)) < 3 * table["sd"]).all()
    assert np.abs(np.log(table["ratio_sd"] / (0.09 * np.exp(-2.6 * age)))).mean() < 0.5
    reserves, truth = fit.reserves(), simulate_paid_incurred("lagged", seed=1).outstanding.sum()
    assert reserves.quantile(0.005) < truth < reserves.quantile(0.995)
    assert np.isfinite(reserves.sd())


def test_defaults_converge_when_late_columns_do_not_move():
    paid = np.array(EXAMPLE.cumulative_values)
    incurred = np.array(EXAMPLE.incurred_values)
    paid[:, 4:] = incurred[:, 4:] = np.where(EXAMPLE.future[:, 4:], np.nan, paid[:, [4]])
    flat = br.Triangle.from_array(paid, incurred=incurred, cumulative=True)
    fit = br.fit(flat, "paid-incurred", seed=1, cores=1)
    assert fit.converged
    assert (fit.reserves().summary()["sd"].iloc[1:6] < 0.003 * flat.paid_to_date[1:6]).all()


def test_lagged_correlations_are_recovered_and_favoured_by_the_evidence():
    truth = (0.5, -0.3, 0.0)
    triangle = simulate_paid_incurred("lagged", origins=50, ages=6, lags=truth, seed=1).triangle
    options = {"variances": "empirical", "draws": 300, "seed": 1}
    fits = {
        name: br.fit(triangle, "paid-incurred", dependence=name, **options)
        for name in ("independent", "lagged")
    }
    table = fits["lagged"].tables()["dependence"].iloc[:3]
    assert (np.abs(table["mean"] - truth) < 3 * table["sd"]).all()
    assert (table["sd"] < table["prior_sd"] / 3).all()
    assert br.compare(fits, evidence=True).loc["independent", "log_bayes_factor"] < -20


def test_a_copulas_strength_is_recovered():
    pair = simulate_paid_incurred(
        "archimedean", origins=60, ages=5, copulas={"clayton": 1.5}, seed=1
    )
    options = {"dependence": "archimedean", "copulas": "clayton", "variances": "empirical"}
    fit = br.fit(pair.triangle, "paid-incurred", seed=1, cores=1, draws=500, **options)
    assert fit.converged
    table = fit.tables()["dependence"]
    for side in ("paid", "incurred"):
        theta = table.loc[f"{side}: clayton theta"]
        assert abs(theta["mean"] - 1.5) < 3 * theta["sd"] < 1
        assert table.loc[f"{side}: lower tail dependence", "5%"] > 0.3
        assert table.loc[f"{side}: upper tail dependence", "95%"] == 0
    reserves = fit.reserves(2000)
    assert reserves.quantile(0.005) < pair.outstanding.sum() < reserves.quantile(0.995)
