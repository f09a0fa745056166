from dataclasses import replace

import chainladder
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesres as br
from bayesres.predictive.booked import booked_table, recentred
from bayesres.predictive.ultimates import earned_only, earned_statement, negative_ibnr
from bayesres.valuation.exhibits import development_tables


def simulated(seed, size=5):
    rng = np.random.default_rng(seed)
    paid = rng.gamma(5, 20 * 0.6 ** np.arange(size), (size, size)).cumsum(axis=1)
    paid[np.add.outer(np.arange(size), np.arange(size)) >= size] = np.nan
    incurred = paid + rng.gamma(2, 40 * 0.6 ** np.arange(size), (size, size))
    exposure = rng.uniform(300, 400, size)
    return br.Triangle.from_array(paid, incurred=incurred, exposure=exposure, cumulative=True)


def reserves_for(triangle, model="chain-ladder", **options):
    return br.fit(triangle, model, seed=1, draws=100, **options).reserves(400)


@given(
    st.integers(0, 999),
    st.sampled_from(["paid", "incurred"]),
    st.floats(1, 1.3),
    st.floats(0, 0.2),
    st.floats(0, 0.1),
)
def test_the_table_adds_up_whatever_the_assumptions(seed, source, tail, expenses, rate):
    triangle = simulated(seed)
    bare = reserves_for(triangle, source=source)
    claims = br.Assumptions(tail=tail).apply(bare)
    table = br.Assumptions(tail=tail, expenses=expenses, discount=rate).apply(bare).ultimates()
    close = {"rtol": 1e-9, "atol": 1e-8}
    np.testing.assert_allclose(table["reserve"], claims.summary()["mean"], **close)
    np.testing.assert_allclose(table["ultimate"], table["paid"] + table["reserve"], **close)
    np.testing.assert_allclose(table["ibnr"], table["ultimate"] - table["incurred"], **close)
    np.testing.assert_allclose(table["reserve"], table["case"] + table["ibnr"], **close)
    np.testing.assert_allclose(table["loss_ratio"] * table["exposure"], table["ultimate"], **close)
    amounts = table.drop(columns="loss_ratio")
    np.testing.assert_allclose(amounts.iloc[:-1].sum(), amounts.iloc[-1], **close)
    assert (
        table["incurred"].iloc[:-1].tolist()
        == np.fliplr(triangle.incurred_values).diagonal().tolist()
    )
    if source == "paid":
        np.testing.assert_allclose(
            table["tail"], table["reserve"] - bare.summary()["mean"], **close
        )


def test_what_the_data_lack_is_missing():
    total = reserves_for(br.example("israel")).ultimates().loc["total"]
    assert list(total.index[total.isna()]) == ["exposure", "case", "incurred", "ibnr", "loss_ratio"]
    reserves = reserves_for(replace(br.example("israel"), measure="incurred"))
    total = reserves.ultimates().loc["total"]
    assert total["ibnr"] == pytest.approx(reserves.mean())
    assert total[["paid", "reserve"]].isna().all()


def test_only_material_negative_ibnr_is_flagged():
    triangle = simulated(1)
    ultimates = reserves_for(triangle).ultimates()["ultimate"].to_numpy()[:-1, None]

    def flagged(excess):
        incurred = np.where(triangle.future, np.nan, ultimates + np.c_[[0, 0, excess, 0, 0]])
        return negative_ibnr(reserves_for(replace(triangle, incurred_values=incurred)).ultimates())

    assert not flagged(1)
    assert "negative for 3 (-60)" in flagged(60)[0]


@pytest.fixture(scope="module")
def quarterly():
    return br.read_triangle(chainladder.load_sample("quarterly")["paid"], cumulative=True)


def test_a_running_accident_year_is_reserved_for_its_earned_share(quarterly):
    earned, whole = (reserves_for(quarterly, origin_basis=x) for x in (None, "underwriting"))
    shares = (earned.ultimates()["ultimate"] / whole.ultimates()["ultimate"]).iloc[:-1]
    assert shares.tolist() == pytest.approx([1] * 11 + [0.25])
    np.testing.assert_allclose(earned.whole_periods().cells, whole.cells)
    assert "3 of its 12 months" in earned_statement(earned.losses)
    assert "reserved whole" in earned_statement(whole.losses)


def test_exposure_may_be_earned_to_date_or_for_the_whole_year(quarterly):
    whole, to_date = (
        reserves_for(
            replace(quarterly, exposure_values=[2000] * 11 + [last]),
            "bornhuetter-ferguson",
            plan_loss_ratio=0.7,
            plan_sd=0,
        ).ultimates()
        for last in (2000, 500)
    )
    np.testing.assert_allclose(to_date, whole)
    assert whole["loss_ratio"].iloc[-2] == pytest.approx(0.7, rel=0.01)


def test_back_tests_score_the_whole_of_a_running_year(quarterly):
    rows = [
        br.backtest(replace(quarterly, origin_basis=x), "chain-ladder", holdout=3, workers=1).rows
        for x in ("accident", "underwriting")
    ]
    assert rows[0]["mean"].tolist() == pytest.approx(rows[1]["mean"].tolist(), rel=0.02)


def test_a_saved_triangle_without_a_basis_is_reserved_whole(quarterly):
    saved = quarterly.to_dataset()
    assert br.Triangle.from_dataset(saved).earned[-1] == 0.25
    saved.attrs["details"] = saved.attrs["details"].replace(', "origin_basis": "accident"', "")
    assert br.Triangle.from_dataset(saved).earned[-1] == 1


@pytest.mark.parametrize("cover", [{"quota_share": 0.3}, {"adc_attachment": 150, "adc_limit": 90}])
def test_expenses_are_not_ceded(cover):
    bare = reserves_for(simulated(1))
    claims, loaded = (br.Assumptions(expenses=x, discount=0.03, **cover) for x in (0, 0.04))
    without, with_them = (x.cession(x.apply(bare)) for x in (claims, loaded))
    assert without.ceded.mean() > 0
    np.testing.assert_allclose(with_them.gross.cells, 1.04 * without.gross.cells)
    np.testing.assert_allclose(with_them.ceded.cells, without.ceded.cells, atol=1e-9)
    np.testing.assert_allclose(with_them.net.cells, without.net.cells + 0.04 * without.gross.cells)


def test_booked_reserves_are_placed_and_recentred():
    reserves = reserves_for(simulated(1))
    draws = reserves.by("origin").values
    booked = np.array([5, np.nan, *np.quantile(draws[:, 2:], 0.8, axis=0)])
    table = booked_table(reserves, booked)
    assert table["percentile"].iloc[2:-1].tolist() == pytest.approx([0.8] * 3)
    target = np.where(np.isnan(booked), draws.mean(axis=0), booked)
    assert table["booked"]["total"] == pytest.approx(target.sum())
    for method, ratio in (("shift", 1), ("scale", (target / draws.mean(axis=0).clip(1e-9))[1:])):
        moved = recentred(reserves, booked, method)
        assert moved.mean() == pytest.approx(target.sum())
        np.testing.assert_allclose(moved.by("origin").mean("draw"), target)
        np.testing.assert_allclose(
            moved.by("origin").std("draw")[1:], ratio * draws.std(axis=0)[1:]
        )


def fast_line(first_quarter, developed=0.15):
    shares = np.array([developed, 0.22, 0.24, 0.25, 0.09, 0.02, 0.015, 0.01, 0.005])
    paid = np.tile(700 * shares, (3, 1))
    paid[-1, 0] *= first_quarter
    paid[np.add.outer(4 * np.arange(3), np.arange(9)) > 8] = np.nan
    return br.Triangle.from_array(paid, cumulative=False, exposure=[1000] * 3, development_months=3)


@pytest.mark.parametrize("first_quarter", [0.5, 1, 2])
def test_heavy_payments_do_not_lower_the_reserve_for_earned_exposure(first_quarter):
    plan = {"plan_loss_ratio": 0.7, "plan_sd": 0}
    reserves = reserves_for(fast_line(first_quarter), "bornhuetter-ferguson", **plan)
    for earned in (reserves, earned_only(reserves.whole_periods())):
        assert earned.origin_means()[-1] == pytest.approx(700 * (0.25 - 0.15))


def test_a_running_origin_that_gets_no_reserve_is_flagged():
    assert any("3 gets no reserve" in x for x in reserves_for(fast_line(1, 0.4)).warnings)


def test_a_tail_follows_the_earned_share():
    triangle = fast_line(1)
    triangle = replace(triangle, incurred_values=1.1 * triangle.cumulative_values)
    fit = br.fit(triangle, "chain-ladder", seed=1, draws=100)
    earned, whole = (
        x.with_tail("case").ultimates()["tail"]["3"]
        for x in (fit.reserves(400), reserves_for(triangle, origin_basis="underwriting"))
    )
    assert earned == pytest.approx(whole / 4)
    pattern = development_tables(fit, fit.reserves(400).with_tail(1.05))["paid_pattern"]
    assert pattern["implied_factor"]["tail"] == pytest.approx(1.05)


@pytest.mark.parametrize("source", ["paid", "incurred"])
def test_a_tail_factor_replaces_the_tail_of_a_pattern(source):
    shares = np.array([0.4, 0.6, 0.8, 0.9, 1])
    short, long = (
        reserves_for(simulated(1), source=source, pattern=x)
        for x in (shares, [*shares / 1.25, 0.9, 1])
    )
    expected = short.ultimates()
    assert not expected["tail"].any()
    np.testing.assert_allclose(long.ultimates()["tail"], 0.25 * expected["ultimate"])
    for factor in (1, 1.1):
        ultimates = long.with_tail(factor).ultimates()["ultimate"]
        np.testing.assert_allclose(ultimates, factor * expected["ultimate"])


def test_a_tail_factor_develops_an_excluded_cell_but_no_large_loss():
    reserves = reserves_for(simulated(1), exclude="2:2", large_loss="3:1=10")
    developed = reserves.ultimates()["ultimate"] - [0, 0, 10, 0, 0, 10]
    np.testing.assert_allclose(reserves.with_tail(1.1).ultimates()["tail"], 0.1 * developed)
