import pickle
from contextlib import suppress
from itertools import product

import chainladder
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesres as br
from bayesres.models import ChainLadder

NAN = np.nan


def reserves_for(triangle, paths=400, draws=100, **options):
    if not isinstance(triangle, br.Triangle):
        triangle = br.Triangle.from_array(triangle, cumulative=True)
    return br.fit(triangle, "chain-ladder", seed=1, draws=draws, **options).reserves(paths)


@pytest.fixture(scope="module")
def injury():
    return reserves_for(br.example("european-bodily-injury"), 40_000, draws=10_000)


@pytest.fixture(scope="module")
def dahms(shared_data):
    paid, incurred = (
        shared_data / f"triangles/dahms_{x}_cumulative.csv" for x in ("paid", "incurred")
    )
    return br.read_triangle(paid, incurred=incurred, cumulative=True)


@pytest.mark.parametrize(
    ("name", "reserve", "error", "one_year"),
    [
        ("genins", 18_680_855.61, 2_447_094.86, 1_778_967.66),
        ("raa", 52_135.23, 26_909.01, 25_181.95),
        ("mw2008", 2_237_826.11, 108_401.39, 81_080.55),
    ],
)
def test_the_classic_triangles_to_the_cent(name, reserve, error, one_year):
    reserves = reserves_for(br.read_triangle(chainladder.load_sample(name)))
    found = [reserves.mean(), reserves.sd(), reserves.one_year().sd()]
    assert found == pytest.approx([reserve, error, one_year], abs=0.005)
    assert np.linalg.norm(reserves.one_year().summary()["sd"]) == pytest.approx(error)


@pytest.mark.parametrize(
    ("name", "reserve"),
    [("israel", 212_455), ("queensland", 2_123.6), ("canadian-physical-damage", 42.66)],
)
def test_the_papers_triangles(name, reserve):
    assert reserves_for(br.example(name)).mean() == pytest.approx(reserve, rel=1.2e-4)


def test_draws_agree_with_the_formulas(injury):
    for reserves in (injury, injury.inflated(0.1).discounted({1: 0.3, 5: 0.2})):
        draws = np.column_stack([reserves.by("origin"), reserves.total])
        np.testing.assert_allclose(draws.mean(axis=0), reserves.exact.mean, atol=1e-6)
        np.testing.assert_allclose(draws.std(axis=0), reserves.exact.sd, rtol=0.015, atol=1e-6)
    parameter = injury.risk_split().loc["total", "parameter_sd"]
    assert injury.expected.sum(axis=1).std() == pytest.approx(parameter, rel=0.015)


def test_a_zero_rate_keeps_the_exact_figures(injury):
    assert injury.discounted(0.0).sd() == injury.sd()
    assert pickle.loads(pickle.dumps(injury.discounted(0.0).exact)).sd[-1] == injury.sd()


def test_the_lognormal_option_has_macks_moments_on_the_ultimate():
    reserves = reserves_for(br.example("israel"), 4000, distribution="lognormal")
    ultimate = reserves.total.values + reserves.losses.paid_to_date.sum()
    assert ultimate.mean() == pytest.approx(762_615 + 212_455, rel=1e-5)
    assert ultimate.std() == pytest.approx(reserves.sd(), rel=1e-3)
    assert stats.skew(np.log(ultimate)) == pytest.approx(0, abs=1e-6)


def test_on_incurred_the_reserve_is_the_incurred_ultimate_less_paid(dahms):
    alone = reserves_for(dahms.incurred_values)
    reserves = reserves_for(dahms, source="incurred")
    case = alone.losses.paid_to_date - dahms.paid_to_date
    np.testing.assert_allclose(reserves.by("origin"), alone.by("origin") + case, atol=1e-6)
    assert reserves.mean() == pytest.approx(alone.mean() + case.sum())
    assert reserves.one_year().sd() == pytest.approx(alone.one_year().sd())


def test_case_reserves_at_the_last_age_are_paid():
    paid = [[10, 20, 25], [12, 22, NAN], [11, NAN, NAN]]
    incurred = [[30, 32, 32], [30, 28, NAN], [40, NAN, NAN]]
    triangle = br.Triangle.from_array(paid, incurred=incurred, cumulative=True)
    means = reserves_for(triangle, source="incurred").by("origin").mean("draw")
    assert means.values == pytest.approx([7, 6, 29])


def test_units_do_not_matter():
    paid = br.example("canadian-physical-damage").cumulative_values
    np.testing.assert_allclose(reserves_for(paid * 1000).total, reserves_for(paid).total * 1000)


def test_a_missing_cell_leaves_out_only_its_own_steps():
    paid = [[10, 20, 30, 33], [10, NAN, 40, NAN], [20, 50, NAN, NAN], [30, NAN, NAN, NAN]]
    by_hand = [0, 40 * 0.1, 50 * (1.5 * 1.1 - 1), 30 * (70 / 30 * 1.5 * 1.1 - 1)]
    assert reserves_for(paid).summary()["mean"].iloc[:-1].tolist() == pytest.approx(by_hand)


def test_annual_origins_with_quarterly_development():
    paid = (
        np.outer([1, 2, 3], np.arange(1, 13) ** 0.5) + np.random.default_rng(0).random((3, 12)) / 20
    )
    paid[np.add.outer(4 * np.arange(3), np.arange(12)) > 11] = NAN
    triangle = br.Triangle.from_array(paid, cumulative=True, development_months=3)
    reserves = reserves_for(triangle)
    assert reserves.one_year().losses.sizes["year"] == 2
    assert np.linalg.norm(reserves.one_year().summary()["sd"]) == pytest.approx(reserves.sd())


@pytest.mark.parametrize(
    ("paid", "warning"),
    [
        ([[5, 8, 9], [4, 7, NAN], [0, NAN, NAN]], "origin 3, development 1 is zero"),
        ([[5, 8, 9], [-4, 7, NAN], [3, NAN, NAN]], "origin 2, development 1 is negative"),
        ([[5, 8], [0, 6], [4, 7], [3, NAN]], "origin 2, development 1 is zero and the next"),
        (
            [[5, 8, 9], [4, 7, 8], [3, NAN, NAN], [2, NAN, NAN]],
            "origin 3, development 2 is not known",
        ),
    ],
)
def test_awkward_cells_are_named(paid, warning):
    assert any(warning in text for text in reserves_for(paid).warnings)


@pytest.mark.parametrize(
    ("paid", "options", "message"),
    [
        ([[5, 8], [4, NAN]], {}, "needs two origins"),
        (
            [[0, 8, 9], [0, 7, NAN], [3, NAN, NAN]],
            {},
            "origin 3, development 2 cannot be projected",
        ),
        ([[5, 8, 9], [4, 7, NAN], [NAN] * 3], {}, "origin 3, development 1 is missing"),
        ([[5, 8, 9], [4, 7, NAN], [3, NAN, NAN]], {"source": "incurred"}, "--incurred"),
    ],
)
def test_what_cannot_be_projected_is_refused(paid, options, message):
    with pytest.raises(br.InputError, match=message):
        reserves_for(paid, **options)


@given(st.integers(1, 7), st.integers(1, 7), st.integers(0, 10_000), st.booleans())
def test_any_triangle_gets_an_answer_or_a_reason(origins, ages, seed, cumulative):
    rng = np.random.default_rng(seed)
    paid = rng.choice([0, 0, -3, 1, 4, 9, 20, 50, 70, NAN], (origins, ages))
    paid[np.add.outer(np.arange(origins), np.arange(ages)) >= max(origins, ages)] = NAN
    with suppress(br.InputError):
        reserves = reserves_for(br.Triangle.from_array(paid, cumulative=cumulative))
        assert reserves.total.values.mean() == pytest.approx(reserves.mean(), abs=1e-6)
        assert np.linalg.norm(reserves.one_year().summary()["sd"]) == pytest.approx(reserves.sd())


def test_the_pymc_model_is_the_posterior_that_is_drawn_from():
    import pymc as pm

    triangle = br.example("european-bodily-injury")
    fit = br.fit(triangle, "chain-ladder", seed=1)
    model, factors = fit.model.build(triangle), fit.draws["factor"]
    assert isinstance(model, pm.Model)
    log_density = model.compile_logp(mode="FAST_COMPILE")
    mean, sd = factors.mean(axis=0), factors.std(axis=0)
    drop = log_density({"free_factor": mean}) - log_density({"free_factor": mean + sd})
    assert drop == pytest.approx(len(sd) / 2, rel=0.05)


@pytest.mark.parametrize("sample", ["raa", "quarterly"])
def test_selections_match_chainladder_python(sample):
    given = chainladder.load_sample(sample)
    given = given["paid"] if sample == "quarterly" else given
    triangle = br.read_triangle(given, cumulative=True)
    trims = [(0, 0), (1, 0), (1, 1), (2, 1)] if sample != "quarterly" else [(0, 0)]
    for periods, (high, low), average in product([None, 1, 4], trims, ["volume", "simple"]):
        theirs = chainladder.Development(
            n_periods=periods or -1, drop_high=high or None, drop_low=low or None, average=average
        ).fit(given)
        model = ChainLadder(periods=periods, drop_high=high, drop_low=low, average=average)
        ours = model.mack(triangle).factors
        np.testing.assert_allclose(ours, theirs.ldf_.values.ravel()[: len(ours)], rtol=1e-12)


@pytest.mark.parametrize("average", ["volume", "simple"])
def test_the_error_under_selections_matches_chainladder_python(average):
    given = chainladder.load_sample("genins")
    theirs = chainladder.Development(n_periods=5, average=average, sigma_interpolation="mack")
    theirs = chainladder.MackChainladder().fit(theirs.fit_transform(given))
    reserves = reserves_for(br.read_triangle(given), 20_000, 5000, periods=5, average=average)
    assert reserves.mean() == pytest.approx(theirs.ibnr_.sum())
    assert reserves.sd() == pytest.approx(theirs.total_mack_std_err_.values.item())
    assert reserves.total.values.std() == pytest.approx(reserves.sd(), rel=0.03)
    assert np.linalg.norm(reserves.one_year().summary()["sd"]) == pytest.approx(reserves.sd())


def test_selected_factors_replace_the_estimates():
    paid = [[10, 20, 25], [12, 22, NAN], [11, NAN, NAN]]
    for factors in ([3.0, None], {"1-2": 3.0}):
        means = reserves_for(paid, factors=factors).origin_means()
        assert means == pytest.approx([0, 22 * 0.25, 11 * (3 * 1.25 - 1)])
    for factors, message in (([2, 1, 1], "2 steps but 3"), ({"1-3": 2}, "unknown step '1-3'")):
        with pytest.raises(br.InputError, match=message):
            reserves_for(paid, factors=factors)


def test_a_pattern_counts_as_origins_and_gives_the_tail():
    paid = [[10, 20, 25], [12, 22, NAN], [11, NAN, NAN]]
    reserves = reserves_for(paid, pattern=[0.2, 0.6, 0.9, 1], pattern_weight=2)
    factors = [(2 * 42 / 22 + 2 * 3) / 4, (1.25 + 2 * 1.5) / 3, 1 / 0.9]
    ultimates = np.array([25, 22 * factors[1], 11 * factors[0] * factors[1]]) / 0.9
    table = reserves.ultimates().iloc[:-1]
    assert table["ultimate"].tolist() == pytest.approx(ultimates)
    assert table["tail"].tolist() == pytest.approx(ultimates / 10)
    assert reserves.to_ultimate
    assert reserves.summary()["sd"].iloc[0] > 0


def test_macks_tests_match_chainladder_python():
    given = chainladder.load_sample("raa")
    tests = br.fit(br.read_triangle(given), "chain-ladder", seed=1).tables()["mack_tests"]
    calendar, factors = given.valuation_correlation(total=True), given.development_correlation()
    theirs = [calendar.z, calendar.z_expectation, calendar.z_variance**0.5, factors.t_expectation]
    ours = tests[["statistic", "expected", "sd"]].to_numpy().ravel()
    assert ours == pytest.approx([*(x.values.item() for x in theirs), 0, factors.t_variance**0.5])
    assert tests["verdict"].str.startswith("not significant").all()


def test_a_step_left_with_one_link_ratio_takes_its_variance_from_all():
    triangle = br.example("simulated-paid-incurred")
    median = br.models.ChainLadder(periods=3, drop_high=1, drop_low=1).mack(triangle)
    np.testing.assert_allclose(median.variances, br.models.ChainLadder().mack(triangle).variances)
