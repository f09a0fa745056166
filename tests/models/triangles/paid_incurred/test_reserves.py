"""Reserves from the paid-incurred chain, where the posterior is exact and no sampler is needed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models.triangles.paid_incurred.draws import excluding, filled

import bayesres as br
from bayesres.models import PaidIncurred
from bayesres.simulation import simulate_paid_incurred

PAIR = simulate_paid_incurred(origins=7, ages=7, seed=1).triangle
OPEN = simulate_paid_incurred(origins=9, ages=5, tail=True, seed=2).triangle
SOURCES = ["both", "paid", "incurred"]


def exact(triangle, **options):
    return br.fit(triangle, "paid-incurred", variances="empirical", seed=1, **options)


def edited(triangle, paid=(), incurred=(), scale=1.0, **details):
    """The triangle with some cells replaced."""
    arrays = [triangle.cumulative_values * scale, triangle.incurred_values * scale]
    for array, changes in zip(arrays, (paid, incurred), strict=True):
        for place, value in changes:
            array[place] = value
    return br.Triangle.from_array(
        arrays[0], incurred=arrays[1], cumulative=True, origins=triangle.origins, **details
    )


def test_dahms_reserve_error_and_factors(shared_data):
    paid, incurred = (
        shared_data / "triangles" / f"dahms_{name}_cumulative.csv" for name in ("paid", "incurred")
    )
    fit = exact(br.read_triangle(paid, incurred=incurred, cumulative=True))
    reserves = fit.reserves()
    by_origin = [0, 337799, 31686, 331890, 1018308, 1104816, 1842669, 1953767, 1602229, 2402946]
    np.testing.assert_allclose(reserves.summary()["mean"], [*by_origin, 10_626_108], atol=0.6)
    assert reserves.sd() == pytest.approx(389_496, abs=0.5)
    published = [13.78, 0.22, 0.24, 0.17, 0.16, 0.14, 0.11, 0.07, 0.05, 0.08]
    published += [0.5, -0.15, -0.14, -0.04, -0.02, -0.02, -0.01, -0.01, -0.01]
    np.testing.assert_allclose(fit.tables()["factors"]["mean"], published, atol=0.0075)
    assert fit.diagnostics.method == "exact"
    assert float(reserves.total.mean()) == pytest.approx(10_626_108, abs=12_000)
    assert float(reserves.total.std()) == pytest.approx(389_496, rel=0.025)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("triangle", [PAIR, OPEN], ids=["square", "open"])
def test_draws_agree_with_the_closed_form(triangle, source):
    reserves = exact(triangle, source=source, draws=5000).reserves()
    drawn = replace(reserves, exact=None)
    ours, closed = drawn.summary(), reserves.summary()
    assert (abs(ours["mean"] - closed["mean"]) <= 0.03 * closed["sd"] + 1e-6).all()
    np.testing.assert_allclose(ours["sd"], closed["sd"], rtol=0.025, atol=0.01)
    np.testing.assert_allclose(drawn.risk_split(), reserves.risk_split(), rtol=0.03, atol=0.01)
    assert reserves.expected.sum(axis=1).mean() == pytest.approx(reserves.mean(), rel=0.003)


@pytest.mark.parametrize("source", ["both", "paid"])
def test_weighted_closed_form_agrees_with_weighted_draws(source):
    reserves = exact(OPEN, source=source, draws=5000).reserves()
    weights = np.random.default_rng(0).uniform(0.2, 1, reserves.payments.shape[1:])
    moments, totals = (
        reserves.exact.weighted(weights),
        (reserves.payments * weights).sum(axis=(1, 2)),
    )
    assert float(totals.mean()) == pytest.approx(moments.mean[-1], abs=0.03 * moments.sd[-1])
    assert float(totals.std()) == pytest.approx(moments.sd[-1], rel=0.025)
    np.testing.assert_allclose(moments.emerging.sum(axis=0), moments.sd**2, rtol=1e-6, atol=1e-3)


def test_one_year_error_is_that_of_refitting_next_year(monkeypatch):
    fit = exact(PAIR)
    reserves, sd = fit.reserves(600), fit.draws["sd"][0]
    columns = "bayesres.models.triangles.paid_incurred.columns"
    monkeypatch.setattr(f"{columns}.empirical_sd", lambda *_: sd)
    two = {name: values[:2] for name, values in fit.draws.items()}
    rows, ultimates = np.arange(1, 7), []
    cells = (rows, PAIR.latest_age[rows] + 1)
    for payments, incurred in zip(reserves.payments.values, reserves.incurred.values, strict=True):
        paid = PAIR.paid_to_date[rows] + payments[rows, 0]
        later = edited(PAIR, [(cells, paid)], [(cells, incurred[rows, 0])])
        again = fit.model.forecast(later, two, np.random.default_rng(0))
        ultimates.append(later.paid_to_date.sum() + again.exact.mean[-1])
    assert np.std(ultimates) == pytest.approx(np.sqrt(reserves.exact.emerging[0, -1]), rel=0.09)


def test_paid_alone_is_hertigs_formula():
    ratios = pd.DataFrame(np.diff(np.log(OPEN.cumulative_values)))
    growth = np.exp(ratios.mean() + ratios.var() * (1 + 1 / ratios.count()) / 2).to_numpy()
    expected = OPEN.paid_to_date * [growth[age:].prod() - 1 for age in OPEN.latest_age]
    reserves = exact(OPEN, source="paid").reserves(10)
    np.testing.assert_allclose(reserves.exact.mean[:-1], expected, rtol=1e-6)
    assert reserves.incurred is None
    assert any("has no tail" in note for note in reserves.warnings)


def test_incurred_alone_ignores_paid_but_for_the_amount_to_date():
    unpaid = edited(PAIR, paid=[((-1, 0), 0.0)])
    before, after = (exact(x, source="incurred").reserves(10).mean() for x in (PAIR, unpaid))
    assert after - before == pytest.approx(PAIR.paid_to_date[-1])


@settings(max_examples=25)
@given(
    st.integers(0, 10_000),
    st.integers(2, 7),
    st.integers(1, 3),
    st.booleans(),
    st.sampled_from(["both", "incurred"]),
)
def test_every_path_ends_where_paid_meets_incurred(seed, ages, extra, tail, source):
    triangle = simulate_paid_incurred(
        origins=ages + extra, ages=ages, tail=tail, seed=seed
    ).triangle
    reserves = exact(triangle, source=source, draws=100).reserves(20)
    ultimates = triangle.paid_to_date + reserves.by("origin").values
    steps = ages - 1 + (tail and source == "both") - triangle.latest_age
    for row, count in enumerate(steps):
        last = reserves.incurred.values[:, row, count - 1]
        known = triangle.incurred_values[row, triangle.latest_age[row]]
        np.testing.assert_allclose(ultimates[:, row], last if count else known, rtol=1e-7)
        assert not reserves.payments.values[:, row, max(count, 1) :].any()


@pytest.mark.parametrize("source", SOURCES)
def test_the_currency_unit_does_not_matter(source):
    triangles = (edited(OPEN), edited(OPEN, scale=1000))
    blocks = [PaidIncurred(source=source).blocks(x)[0] for x in triangles]
    for name, values in blocks[0].data.items():
        np.testing.assert_array_equal(values, blocks[1].data[name])
    small, large = (exact(x, source=source).reserves(50).payments for x in triangles)
    np.testing.assert_allclose(1000 * small, large, rtol=1e-6)


def test_exposure_sets_the_expected_ultimate_from_incurred():
    bigger = np.array([1, 1, 1, 1, 1, 1, 3.0])
    grown = edited(PAIR, scale=bigger[:, None], exposure=bigger)
    plain, scaled = (exact(x, source="incurred").reserves(10).exact.mean for x in (PAIR, grown))
    np.testing.assert_allclose(scaled[:-1], plain[:-1] * bigger, rtol=1e-6)


def test_an_open_oldest_origin_gets_a_tail_and_says_so():
    pair = simulate_paid_incurred(tail=True, seed=3)
    fit = exact(pair.triangle)
    reserves = fit.reserves()
    assert reserves.payments.sizes["period"] == 10
    low, high = reserves.by("origin")[:, 0].quantile([0.005, 0.995])
    assert low < pair.outstanding.iloc[0] < high
    case = pair.triangle.incurred_values[0, -1] - pair.triangle.paid_to_date[0]
    assert low < case < high
    assert reserves.exact.mean[0] > 0
    assert any("modelled as a tail" in note and "origin 2015" in note for note in reserves.warnings)
    assert {"paid tail", "incurred tail"} <= set(fit.tables()["factors"].index)


def test_incurred_below_paid_is_money_coming_back():
    reserves = exact(edited(PAIR, incurred=[((1, 5), 0.9 * PAIR.paid_to_date[1])])).reserves(100)
    assert reserves.exact.mean[1] < 0


def test_columns_with_no_movement_forecast_next_to_none():
    settled = np.where(PAIR.future[:, 3:], np.nan, PAIR.cumulative_values[:, [3]])
    late = [((slice(None), slice(3, None)), settled)]
    reserves = exact(edited(PAIR, late, late)).reserves(100)
    assert (np.abs(reserves.exact.mean[:4]) < 0.001 * PAIR.paid_to_date[:4]).all()
    assert any("do not vary in paid 4-5, incurred 4-5" in note for note in reserves.warnings)


def test_annual_origins_may_develop_by_half_years():
    whole = simulate_paid_incurred(origins=8, ages=8, seed=4).triangle
    halves = br.Triangle.from_array(
        whole.cumulative_values[::2],
        incurred=whole.incurred_values[::2],
        cumulative=True,
        development_months=6,
    )
    reserves = exact(halves).reserves(10)
    assert reserves.period_months == 6
    assert (reserves.payments[0] != 0).sum("period").values.tolist() == [0, 2, 4, 6]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"paid": [((2, 1), 0.0)]}, "origin 2020, development 2 has cumulative paid 0"),
        ({"incurred": [((3, 0), -5.0)]}, "origin 2021, development 1 has cumulative incurred -5"),
        (
            {"incurred": [((1, 5), np.nan)]},
            "development 6 has no incurred amount to match its paid",
        ),
        ({"paid": [((0, 2), np.nan)]}, "development 3 has no paid amount to match its incurred"),
    ],
)
def test_a_cell_that_cannot_be_used_is_named(changes, message):
    with pytest.raises(br.InputError, match=message):
        exact(edited(PAIR, **changes))


def test_a_triangle_without_incurred_is_pointed_to_the_paid_model():
    with pytest.raises(br.InputError, match="source=paid"):
        exact(replace(PAIR, incurred_values=None))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": "kronecker"}, "needs dependence=gaussian"),
        ({"copulas": "frank"}, "needs dependence=archimedean"),
        ({"dependence": "archimedean", "copulas": "clayton,gumble"}, "did you mean 'gumbel'"),
        ({"dependence": "archimedean", "copulas": []}, "unknown copula"),
        ({"dependence": "lagged", "source": "paid"}, "needs source=both"),
        ({"dependence": "gaussian", "wishart_scale": 0.1}, "preset=paper"),
        ({"priors": {"frank": "exponential(1)"}}, "unknown prior"),
    ],
)
def test_options_that_would_have_no_effect_are_refused(options, message):
    with pytest.raises(br.InputError, match=message):
        PaidIncurred(**options)


@pytest.mark.parametrize(
    ("options", "finite"),
    [
        ({}, True),
        ({"preset": "paper"}, False),
        ({"preset": "paper", "variances": "empirical"}, True),
        ({"priors": {"tail_factor": "student-t(3, 0, 1)"}}, False),
    ],
)
def test_priors_that_make_the_ultimate_log_t_leave_no_mean(options, finite):
    model = PaidIncurred(**options)
    reserves = model.forecast(
        OPEN, filled(model, OPEN, exact(OPEN).draws), np.random.default_rng(0)
    )
    assert np.isfinite(reserves.sd()) == finite
    assert reserves.quantile(0.5) > 0


@pytest.mark.parametrize("source", SOURCES)
def test_an_excluded_increment_does_not_move_the_reserve(source):
    later = (2, slice(2, None))
    amounts = OPEN.cumulative_values[later], OPEN.incurred_values[later]
    shocked = edited(OPEN, [(later, amounts[0] + 1000)], [(later, amounts[1] + 1000)])
    fits = [exact(excluding(x, (2, 2)), source=source) for x in (edited(OPEN), shocked)]
    np.testing.assert_allclose(fits[0].draws["factor"], fits[1].draws["factor"], atol=1e-7)
    plain, moved = (fit.reserves(20_000) for fit in fits)
    np.testing.assert_allclose(plain.payments, moved.payments, rtol=1e-5, atol=0.01)
    assert moved.losses is fits[1].losses
    assert moved.expected.sum(axis=1).mean() == pytest.approx(moved.mean(), rel=0.003)
    assert float(moved.total.std()) == pytest.approx(moved.sd(), rel=0.025)
    counts = [
        br.criteria(x).to_mapping()["observations"] for x in (exact(OPEN, source=source), fits[0])
    ]
    assert counts[0] - counts[1] == 1 + (source == "both")


def test_a_step_with_every_ratio_excluded_is_refused():
    with pytest.raises(br.InputError, match="every ratio of paid 6-7 is excluded"):
        exact(excluding(PAIR, (0, 6)))
