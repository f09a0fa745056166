from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from predictive.handmade import any_reserves, reserves_of

import bayesres as br
from bayesres.predictive.reshaping import with_totals


def gaussian_paths(count=20_000):
    """Three origins over three years, with a shared level, and incurred as a noisy preview."""
    rng = np.random.default_rng(1)
    loadings = np.column_stack([np.full(9, 0.7), np.eye(9)])
    preview = np.kron(np.eye(3), np.ones(3)) @ loadings
    loadings = np.block([[loadings, np.zeros((9, 3))], [preview, np.eye(3)]])
    draws = 20 + rng.standard_normal((count, 13)) @ loadings.T
    incurred = np.full((count, 3, 3), np.nan)
    incurred[:, :, 0] = draws[:, 9:]
    return draws[:, :9].reshape(count, 3, 3), incurred, loadings @ loadings.T


@pytest.mark.parametrize("with_incurred", [False, True])
def test_each_year_matches_gaussian_conditioning(with_incurred):
    payments, incurred, covariance = gaussian_paths()
    with_total = covariance[:, :9].sum(axis=1)
    known = [0.0]
    for year in (1, 2, 3):
        seen = [cell for cell in range(9) if cell % 3 < year] + [9, 10, 11] * with_incurred
        known.append(
            with_total[seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], with_total[seen])
        )
    view = reserves_of(payments, **{"incurred": incurred} if with_incurred else {}).one_year()
    assert view.summary()["sd"].tolist() == pytest.approx(np.sqrt(np.diff(known)), rel=0.02)
    assert view.reliable


def test_quarters_are_gathered_into_years():
    payments = np.random.default_rng(2).normal(10, 1, (20_000, 1, 9))
    view = reserves_of(payments, months=3).one_year().summary()
    assert view["sd"].tolist() == pytest.approx([2, 2, 1], rel=0.02)
    assert view["best_estimate"].tolist() == pytest.approx([90, 50, 10], rel=0.01)


def test_the_stated_error_of_the_sd_is_its_spread_over_seeds():
    rng = np.random.default_rng(7)
    views = [reserves_of(rng.normal(50, 1, (2000, 1, 4))).one_year() for _ in range(60)]
    found = np.array([view.summary().loc[1, ["sd", "sd_mc_error"]] for view in views])
    assert found[:, 0].mean() == pytest.approx(1, abs=0.02)
    assert found[:, 1].mean() == pytest.approx(found[:, 0].std(), rel=0.25)


def test_a_multiplicative_model_matches_its_closed_form_in_the_tail():
    rng = np.random.default_rng(3)
    level = rng.normal(0, 0.5, (20_000, 1, 1))
    payments = np.exp(level + rng.normal(0, 0.5, (20_000, 1, 4)))
    first = payments[:, 0, 0]
    # Given the first payment, the level has mean log(first) / 2 and variance 1 / 8.
    ultimate = first + 3 * np.sqrt(first) * np.exp((0.125 + 0.25) / 2)
    view = reserves_of(payments).one_year()
    assert view.sd() == pytest.approx(ultimate.std(), rel=0.02)
    assert view.quantile() == pytest.approx(
        np.quantile(ultimate, 0.995) - ultimate.mean(), rel=0.06
    )


@given(any_reserves())
def test_the_yearly_losses_add_up_to_the_ultimate_surprise(reserves):
    by_origin = reserves.by("origin").values
    losses = reserves.one_year().losses.sum("year")
    np.testing.assert_allclose(losses, by_origin - by_origin.mean(axis=0), atol=1e-7)


def test_the_regression_recovers_merz_and_wuthrich_without_their_formula():
    reserves = br.fit(br.example("european-bodily-injury"), "chain-ladder", seed=1).reserves()
    formula, regression = reserves.one_year(), replace(reserves, exact=None).one_year()
    assert (formula.method, regression.method) == ("formula", "regression")
    np.testing.assert_allclose(regression.summary()["sd"], formula.summary()["sd"], rtol=0.04)
    np.testing.assert_allclose(regression.by_origin(), formula.by_origin(), rtol=0.04, atol=1e-6)


def test_fitting_chance_is_noticed():
    payments = np.random.default_rng(4).normal(100, [0.1, 10], (500, 8, 2))
    view = reserves_of(payments).one_year()
    assert view.sd() > 2 * 0.1 * 8**0.5
    assert "overfitting" in view.warnings[0]


def test_news_that_the_regression_cannot_use_is_noticed():
    news = np.random.default_rng(5).normal(10, 1, (5000, 2))
    later = np.prod(news - 10, axis=1, keepdims=True) * [5, 5]
    view = reserves_of(np.stack([news, later], axis=2)).one_year()
    assert any("lower bound" in warning for warning in view.warnings)


def test_incurred_that_only_some_paths_have_is_not_learnt_from():
    payments, incurred, _ = gaussian_paths(2000)
    incurred[::2] = np.nan
    alone = reserves_of(payments).one_year().sd()
    assert reserves_of(payments, incurred=incurred).one_year().sd() == pytest.approx(alone)


def test_net_reserves_learn_from_gross_payments():
    first = np.random.default_rng(6).uniform(0, 100, 5000)
    cession = reserves_of(np.column_stack([first, 3 * first])[:, None]).reinsured(
        adc_attachment=200
    )
    # The cover pays nothing in the first year, yet that year settles all that it will pay.
    assert cession.ceded.one_year().sd() == pytest.approx(cession.ceded.sd(), rel=0.01)


def test_reshaping_the_total_does_not_give_the_future_away():
    payments = np.random.default_rng(8).gamma([[2, 50, 50], [0.1, 20, 0.1]], size=(20_000, 2, 3))
    total = payments.sum(axis=(1, 2))
    wider = total.mean() * np.exp(1.5 * (total / total.mean() - 1))
    before, after = reserves_of(payments), reserves_of(with_totals(payments, wider))
    np.testing.assert_allclose(after.total, wider)
    share = before.one_year().sd() / before.sd()
    assert after.one_year().sd() / after.sd() == pytest.approx(share, rel=0.05)


def test_what_cannot_be_viewed_is_refused():
    with pytest.raises(br.InputError, match="at least 200 draws"):
        reserves_of(np.arange(50)).one_year()
    with pytest.raises(br.InputError, match="24 months"):
        reserves_of(np.arange(500), months=24).one_year()


def test_the_conjugate_paid_incurred_years_add_up_to_its_exact_variance(shared_data):
    paid, incurred = (
        shared_data / f"triangles/dahms_{x}_cumulative.csv" for x in ("paid", "incurred")
    )
    triangle = br.read_triangle(paid, incurred=incurred, cumulative=True)
    reserves = br.fit(triangle, "paid-incurred", variances="empirical", seed=1).reserves()
    formula = reserves.one_year().summary()["sd"]
    drawn = replace(reserves, exact=None)
    years = drawn.one_year().summary()
    error = drawn.risk_measures().loc["sd", "mc_error"]
    assert np.linalg.norm(formula) == pytest.approx(389_496, abs=0.5)
    assert np.linalg.norm(years["sd"]) == pytest.approx(389_496, abs=3 * error)
    assert (abs(years["sd"] - formula) < 3 * years["sd_mc_error"]).all()
    assert drawn.one_year().reliable
    assert drawn.one_year().sd() > 1.1 * replace(drawn, incurred=None).one_year().sd()
