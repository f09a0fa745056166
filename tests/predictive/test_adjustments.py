"""Discounting, inflation, the cap and reinsurance."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from predictive.handmade import any_reserves, evenly, lognormal, reserves_of
from scipy import stats

import bayesres as br


def ones(periods, months=12):
    return reserves_of(np.ones((2, 1, periods)), months)


def factors(reserves):
    return reserves.payments.values[0, 0]


@pytest.mark.parametrize(("timing", "part"), [("start", 0), ("middle", 0.5), ("end", 1)])
@pytest.mark.parametrize("months", [1, 3, 12])
def test_a_flat_rate_is_annual_at_any_grain(timing, part, months):
    years = (np.arange(5) + part) * months / 12
    assert factors(ones(5, months).discounted(0.04, timing)) == pytest.approx(1.04**-years)


def test_a_curve_has_constant_forwards_between_its_terms(tmp_path):
    (tmp_path / "curve.csv").write_text("term,rate\n0,0.5%\n1,1%\n3,3%\n")
    present = ones(4).discounted(tmp_path / "curve.csv", "end")
    assert factors(present) == pytest.approx(
        [1 / 1.01, (1.01 * 1.03**3) ** -0.5, 1.03**-3, 1.03**-4]
    )
    assert "curve ends at 3" in present.warnings[0]


@given(any_reserves())
def test_a_zero_rate_changes_nothing(reserves):
    for changed in (reserves.discounted(0.0), reserves.inflated(0.0)):
        np.testing.assert_array_equal(changed.payments, reserves.payments)
        pd.testing.assert_frame_equal(changed.summary(), reserves.summary())
        assert changed.warnings == reserves.warnings


@given(any_reserves(), st.floats(-0.05, 0.3))
def test_discounting_undoes_inflation(reserves, rate):
    there_and_back = reserves.inflated(rate).discounted(rate, "end")
    np.testing.assert_allclose(there_and_back.payments, reserves.payments)


def test_inflation_by_year_continues_at_its_last_rate():
    grown = ones(6, months=6).inflated([0.21, 0.44])
    assert factors(grown) == pytest.approx([1.1, 1.21, *(1.21 * 1.2 ** np.arange(1, 5))])
    assert "comes on top" in grown.warnings[0]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda r: r.discounted(3), "write 3% as 0.03"),
        (lambda r: r.discounted(np.nan), "write 3% as 0.03"),
        (lambda r: r.inflated([0.02, 4]), "inflation rate 4"),
        (lambda r: r.discounted(0.03, "mid"), "did you mean 'middle'"),
        (lambda r: r.discounted(0.03).discounted(0.03), "already discounted"),
        (lambda r: r.discounted(0.03).capped(5), "cap them before that"),
        (lambda r: r.capped(-1), "positive amount"),
        (lambda r: r.reinsured(quota_share=30), "quota_share cannot be 30"),
        (lambda r: r.reinsured(adc_limit=5), "no attachment"),
    ],
)
def test_mistakes_are_refused(step, message):
    with pytest.raises(br.InputError, match=message):
        step(ones(3))


def priced(growth):
    """A triangle that is exactly origin x development, times a calendar price level."""
    calendar = np.add.outer(np.arange(5), np.arange(5))
    real = np.outer([100, 120, 90, 130, 110], [5, 3, 2, 1, 0.5])
    square = real * np.asarray(growth)[calendar]
    frame = pd.DataFrame(np.where(calendar < 5, square, np.nan), range(2015, 2020), range(1, 6))
    return br.read_triangle(frame, cumulative=False), square[calendar >= 5].sum()


def test_past_inflation_out_and_future_inflation_in_recover_the_truth(tmp_path):
    levels = [100, 112, 113, 130, 133, *(133 * 1.07 ** np.arange(1, 5))]
    triangle, truth = priced(np.array(levels) / 100)
    rows = "".join(f"{2015 + year},{level}\n" for year, level in enumerate(levels[:5]))
    (tmp_path / "cpi.csv").write_text(f"year,index\n{rows}")
    assumptions = br.Assumptions(past_inflation="cpi.csv", inflation="7%").relative_to(tmp_path)
    fit = br.fit(assumptions.restate(triangle), "chain-ladder", seed=1)
    reserves = assumptions.apply(fit.reserves(200))
    assert reserves.mean() == pytest.approx(truth)
    assert not any("comes on top" in text for text in reserves.warnings)
    with pytest.raises(br.InputError, match="before the fit"):
        assumptions.apply(br.fit(triangle, "chain-ladder", seed=1).reserves(200))


def test_an_index_at_another_grain_is_read_at_the_middle_of_each_period(tmp_path):
    triangle = priced(np.ones(9))[0]
    months = pd.period_range("2015-01", "2019-12", freq="M")
    index = pd.DataFrame({"month": months.astype(str), "index": 1.05 ** (np.arange(60) / 12)})
    index.to_csv(tmp_path / "monthly.csv", index=False)
    index[12:].to_csv(tmp_path / "short.csv", index=False)
    by_index = br.Assumptions(past_inflation=tmp_path / "monthly.csv").restate(triangle)
    by_rate = br.Assumptions(past_inflation=0.05).restate(triangle)
    assert by_rate.incremental_values[0, 0] == pytest.approx(500 * 1.05**4)
    np.testing.assert_allclose(by_index.cumulative_values, by_rate.cumulative_values)
    with pytest.raises(br.InputError, match="must cover every period from origin 2015"):
        br.Assumptions(past_inflation=tmp_path / "short.csv").restate(triangle)


def test_restating_moves_case_reserves_by_their_own_date():
    triangle = br.Triangle.from_array(
        [[100, 150], [80, np.nan]], incurred=[[140, 160], [130, np.nan]], cumulative=True
    )
    restated = br.Assumptions(past_inflation=0.1).restate(triangle)
    np.testing.assert_allclose(restated.incurred_values, [[154, 170], [130, np.nan]])


def test_restating_claims_moves_each_payment_by_its_period(tmp_path):
    claims = pd.DataFrame(
        {"claim_id": [1], "accident_date": "2017-03-01", "report_date": "2017-04-01"}
    ).assign(close_date="")
    dates = ["2017-12-31", "2018-01-01", "2019-06-30"]
    payments = pd.DataFrame({"claim_id": 1, "payment_date": dates, "amount": 100.0})
    (tmp_path / "cpi.csv").write_text("year,index\n2017,50\n2018,80\n2019,100\n")
    read = br.read_claims(claims, payments, valuation="2019-12-31")
    restated = br.Assumptions(past_inflation=tmp_path / "cpi.csv").restate(read)
    assert restated.transactions["amount"] == pytest.approx([200, 125, 100])


def test_the_cap_limits_cells_and_gives_the_limited_mean():
    heavy = reserves_of(evenly(stats.pareto(0.5)), tail_index=0.5)
    assert np.isnan(heavy.mean())
    capped = heavy.capped(100)
    assert capped.mean() == pytest.approx(2 * 100**0.5 - 1, rel=1e-3)
    assert "cuts 10.00% of the draws" in capped.warnings[0]


def test_the_cap_comes_off_whoever_holds_the_top_layer():
    gross, ceded = np.full((2, 1, 1), 100.0), np.full((2, 1, 1), 30.0)
    for limit, net in ((np.inf, 70), (30, 60)):
        reserves = reserves_of(gross, ceded=ceded, ceded_limit=limit)
        assert reserves.capped(90).reinsured().net.mean() == pytest.approx(net)


@given(
    any_reserves(),
    st.floats(0, 1),
    st.none() | st.floats(0, 500),
    st.none() | st.floats(1, 200),
    st.booleans(),
)
def test_gross_is_ceded_plus_net_in_every_draw(reserves, share, attachment, limit, excess):
    if excess:
        reserves = replace(reserves, ceded=(reserves.payments - 25).clip(min=0))
    limit = None if attachment is None else limit
    cession = reserves.discounted(0.03).reinsured(
        quota_share=share, adc_attachment=attachment, adc_limit=limit
    )
    parts = cession.ceded.payments + cession.net.payments
    np.testing.assert_allclose(parts, cession.gross.payments, atol=1e-9)
    means = cession.summary()["mean"]
    assert means["gross"] == pytest.approx(means["ceded"] + means["net"])


@given(any_reserves(), st.floats(0, 500), st.floats(1, 200))
def test_the_cover_pays_its_layer_of_the_total_whenever_it_is_discounted(reserves, low, width):
    terms = {"adc_attachment": low, "adc_limit": width}
    ceded = reserves.reinsured(**terms).ceded
    np.testing.assert_allclose(ceded.total, (reserves.total - low).clip(0, width), atol=1e-8)
    discounted_first = reserves.discounted(0.05).reinsured(**terms).ceded
    np.testing.assert_allclose(discounted_first.total, ceded.discounted(0.05).total, atol=1e-8)


def test_three_treaties_worked_by_hand():
    gross = np.tile([[100.0, 200, 100]], (2, 1, 1))
    reserves = reserves_of(gross, ceded=np.tile([[0.0, 80, 0]], (2, 1, 1)))
    # After the excess of loss and half ceded: 50, 60, 50. The cover pays from 100 to 140.
    cession = reserves.reinsured(quota_share=0.5, adc_attachment=100, adc_limit=40)
    assert factors(cession.net) == pytest.approx([50, 50, 20])


def test_an_unlimited_cover_matches_the_stop_loss_premium_and_takes_the_tail():
    law = lognormal()
    cession = reserves_of(evenly(law)).reinsured(adc_attachment=1200)
    assert cession.ceded.mean() == pytest.approx(law.expect(lambda x: x - 1200, lb=1200), rel=1e-3)
    heavy = reserves_of(evenly(stats.pareto(0.5)), tail_index=0.5)
    unlimited = heavy.reinsured(adc_attachment=100).summary()["mean"]
    limited = heavy.reinsured(adc_attachment=100, adc_limit=50).summary()["mean"]
    assert unlimited.isna().tolist() == [True, True, False]
    assert limited.isna().tolist() == [True, False, True]
