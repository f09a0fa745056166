import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from predictive.handmade import any_reserves, evenly, lognormal, reserves_of
from scipy import integrate, stats

import bayesres as br
from bayesres.predictive.margin_rules import RULES

# Mean 40, median 30, 75% quantile 40, sd sqrt(5000 / 4), and the worst 40% average 70.
FIVE = reserves_of([10, 20, 30, 40, 100])
SD = 1250**0.5


@pytest.mark.parametrize(
    ("name", "parameters", "by_hand"),
    [
        ("apra", {}, SD / 2),
        ("apra", {"level": 0.875}, 70 - 40),
        ("ifrs17", {"level": 0.875}, 70 - 40),
        ("ifrs17", {"level": 0.6, "measure": "tvar"}, 70 - 40),
        ("ifrs17", {"level": 0.7, "measure": "tvar"}, (100 + 40 / 2) / 1.5 - 40),
        ("quantile", {"centre": "median"}, 40 - 30),
        ("sd-multiple", {"multiple": 2}, 2 * SD),
        # The larger of two draws has weights 1, 3, 5, 7 and 9 out of 25.
        ("spectral", {"spectrum": "dual-power", "aversion": 2}, 1400 / 25 - 40),
    ],
)
def test_margins_worked_by_hand(name, parameters, by_hand):
    margin = FIVE.risk_margin(name, **parameters)
    assert margin.amount == pytest.approx(by_hand)
    assert margin.workings["amount"].iloc[-1] == margin.amount


@given(any_reserves(), st.floats(0.01, 0.999))
def test_the_table_of_risk_measures_agrees_with_each_alone(reserves, level):
    alone = [reserves.value_at_risk(level), reserves.tail_value_at_risk(level)]
    table = reserves.risk_measures([level])
    assert table["value"].tolist() == pytest.approx([reserves.mean(), reserves.sd(), *alone])


def two_years():
    """Year 1 pays 100 +- 20 and year 2 pays 50 +- 10, in all four ways equally often."""
    ways = np.array([[120, 60], [120, 40], [80, 60], [80, 40]])
    return reserves_of(np.tile(ways, (100, 1))[:, None, :])


@pytest.mark.parametrize(
    ("name", "rate", "weight"),
    [("solvency2", 0.06, 1), ("solvency2-2027", 0.0475, 0.96), ("solvency-uk", 0.04, 1)],
)
def test_cost_of_capital_worked_by_hand(name, rate, weight):
    assert two_years().risk_margin(name).amount == pytest.approx(rate * (20 + weight * 10))

    present = two_years().discounted({1: 0.02, 2: 0.03}, timing="end")
    first, second = 20 / 1.02, 10 * 1.02 / 1.03**2  # Each loss, valued as its year opens.
    margin = present.risk_margin(name)
    assert margin.workings["scr"].iloc[:2].tolist() == pytest.approx([first, second])
    assert margin.amount == pytest.approx(rate * (first / 1.02 + weight * second / 1.03**2))
    assert "reserve risk only" in margin.notes[0]

    opening, later = 100 / 1.02 + 50 / 1.03**2, 50 * 1.02 / 1.03**2
    run_off = rate * first * (1 / 1.02 + weight * later / opening / 1.03**2)
    assert present.risk_margin(name, projection="proportional").amount == pytest.approx(run_off)


def test_the_2027_taper_stops_at_one_half():
    reserves = reserves_of(np.random.default_rng(1).normal(10, 1, (400, 1, 20)))
    weights = reserves.risk_margin("solvency2-2027").workings["weight"]
    assert weights[[0, 1, 16, 17, 19]].tolist() == pytest.approx([1, 0.96, 0.96**16, 0.5, 0.5])


@pytest.mark.parametrize("spread", [0.1, 0.8])
def test_closed_forms_on_lognormal_draws(spread):
    law = lognormal(spread)
    reserves, mean = reserves_of(evenly(law, 50_000)), law.mean()
    tvar = mean * stats.norm.cdf(spread - stats.norm.ppf(0.9)) / 0.1
    capital = law.ppf(0.995) - mean
    expected = [
        ("apra", {}, max(law.ppf(0.75) - mean, law.std() / 2)),
        ("ifrs17", {"level": 0.9}, law.ppf(0.9) - mean),
        ("ifrs17", {"level": 0.9, "measure": "tvar"}, tvar - mean),
        ("quantile", {"centre": "median"}, law.ppf(0.75) - 1000),
        ("sd-multiple", {"multiple": 1.5}, 1.5 * law.std()),
        ("spectral", {"spectrum": "wang", "aversion": 0.7}, mean * np.expm1(0.7 * spread)),
        ("solvency2", {}, 0.06 * capital),
        ("solvency2-2027", {}, 0.0475 * capital),
        ("solvency-uk", {}, 0.04 * capital),
    ]
    for name, parameters, closed_form in expected:
        margin = reserves.risk_margin(name, **parameters)
        assert margin.amount == pytest.approx(closed_form, rel=3e-3), name
        base = 1000 if parameters.get("centre") else mean
        assert margin.confidence_level == pytest.approx(law.cdf(base + closed_form), abs=1e-3)
    assert reserves.confidence_level(law.ppf(0.6) - mean) == pytest.approx(0.6, abs=1e-3)


@pytest.mark.parametrize(
    ("spectrum", "aversion", "weight"),
    [
        ("exponential", 10, lambda p: 10 * np.exp(-10 * (1 - p)) / (1 - np.exp(-10))),
        ("dual-power", 4, lambda p: 4 * p**3),
        ("proportional-hazard", 1.25, lambda p: 0.8 * (1 - p) ** -0.2),
    ],
)
def test_spectral_measures_match_quadrature(spectrum, aversion, weight):
    exact = integrate.quad(lambda p: weight(p) * lognormal().ppf(p), 0, 1)[0]
    found = reserves_of(evenly(lognormal())).spectral_risk(spectrum, aversion)
    assert found == pytest.approx(exact, rel=1e-3)


def test_a_spectrum_too_steep_for_the_tail_has_no_value():
    heavy = reserves_of(evenly(stats.pareto(2.5), 1000), tail_index=2.5)
    assert np.isnan(heavy.spectral_risk("proportional-hazard", 3))
    assert np.isfinite(heavy.spectral_risk("proportional-hazard", 2))


@pytest.mark.parametrize("name", ["apra", "solvency2"])
def test_monte_carlo_error_is_the_spread_over_seeds(name):
    rng = np.random.default_rng(2)
    margins = [reserves_of(rng.lognormal(0, 0.3, 4000)).risk_margin(name) for _ in range(60)]
    stated = np.sqrt(np.mean([margin.mc_error**2 for margin in margins]))
    assert stated == pytest.approx(np.std([margin.amount for margin in margins]), rel=0.3)


@given(any_reserves(), st.sampled_from(list(RULES)))
def test_allocations_add_up(reserves, name):
    margin = reserves.risk_margin(name)
    parts = margin.allocate()["margin"]
    assert parts.iloc[:-1].sum() == pytest.approx(margin.amount)
    assert parts["total"] == margin.amount


def test_allocation_of_normal_origins_follows_their_covariance_with_the_total():
    covariance = np.array([[1, 0.5, -0.6], [0.5, 4, -1], [-0.6, -1, 1]])
    draws = np.random.default_rng(3).multivariate_normal([50, 10, 90], covariance, 100_000)
    shares = reserves_of(draws[:, :, None]).risk_margin("apra").allocate()["share"]
    assert shares.iloc[:3].tolist() == pytest.approx(covariance.sum(1) / covariance.sum(), abs=0.01)


@pytest.mark.parametrize("name", list(RULES))
def test_a_certain_reserve_has_no_margin(name):
    margin = reserves_of(np.full((200, 2, 3), 7.1)).risk_margin(name)
    assert margin.amount == pytest.approx(0, abs=1e-9)
    assert margin.allocate()["margin"].tolist() == pytest.approx([0, 0, 0], abs=1e-9)


@pytest.mark.parametrize("name", list(RULES))
def test_a_reserve_with_no_mean_is_refused_until_it_is_capped(name):
    heavy = reserves_of(evenly(stats.pareto(0.8), 2000), tail_index=0.8)
    with pytest.raises(br.InputError, match="cap the amounts"):
        heavy.risk_margin(name)
    assert np.isfinite(heavy.capped(50).risk_margin(name).amount)


def test_a_margin_over_the_median_needs_no_moment():
    heavy = reserves_of(evenly(stats.pareto(0.5), 2000), tail_index=0)
    assert heavy.risk_margin("quantile", centre="median").amount == pytest.approx(16 - 4, rel=0.01)


def test_a_negative_margin_is_called_out():
    assert "negative" in FIVE.risk_margin("ifrs17", level=0.5).warnings[0]


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("solvency", {}, "did you mean 'solvency2'"),
        ("ifrs17", {"level": 75}, "margin ifrs17: option level cannot be 75"),
        ("solvency2", {"cost_of_capital": 6}, "cost_of_capital cannot be 6"),
        ("apra", {"levl": 0.8}, "did you mean 'level'"),
        ("spectral", {"spectrum": "dual-power", "aversion": 0.5}, "give 1 or more"),
    ],
)
def test_bad_parameters_are_named(name, parameters, message):
    with pytest.raises(br.InputError, match=message):
        FIVE.risk_margin(name, **parameters)
