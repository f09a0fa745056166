"""The calendar indices, the regression on a claim's state, and the blend, against known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesres as br
from bayesres.models.claims.components.indices import future_prices
from bayesres.models.claims.cross_check import cross_checked
from bayesres.simulation.conditions import under_conditions

SHORT = {"seed": 1, "draws": 50, "chains": 2, "retry": False, "severity_family": "gamma"}
pytestmark = pytest.mark.filterwarnings("ignore::bayesres.errors.ConvergenceWarning")


@pytest.fixture(scope="module")
def base():
    return br.simulation.simulate_settlements(
        1, years=7, claims_per_year=500, inflation=0.0, log_sd=1.0, closure_median=0.8
    )


@pytest.fixture(scope="module")
def book(base):
    changes = {"speed": 1.5, "inflation": 0.08, "strengthening": 1.6, "information": 0.7}
    return under_conditions(base, start=-4, duration=2.5, **changes)


@pytest.fixture(scope="module")
def fit(book):
    return br.fit(book.known(), "poisson-process", **SHORT)


@pytest.fixture(scope="module")
def small():
    return under_conditions(br.simulation.simulate_settlements(2, years=5, claims_per_year=70))


def test_the_indices_recover_changes_of_speed_prices_and_case_reserving(fit):
    indices = np.log(fit.tables()["indices"]["mean"])
    for name, truth in {"speed": 1 / 1.5, "price": np.exp(-0.32), "strength": 1 / 1.6}.items():
        # The priors shrink each change toward none.
        assert 0.5 < indices[name, 2019] / np.log(truth) < 1.25, name


def test_closures_dated_at_year_ends_show_no_change_of_speed(base):
    claims = base.claims.assign(close_date=base.claims["close_date"] + pd.offsets.YearEnd(0))
    speed = br.models.PoissonProcess(state=0).assembly(replace(base, claims=claims).known()).speed
    assert np.abs(speed.at(np.arange(-5.0, 0))).max() < 0.1


def test_the_price_index_follows_the_money_and_not_the_count(base):
    paid = base.payments
    small_claims = paid.groupby("claim_id")["amount"].transform("sum") < 6000
    years = (paid["payment_date"] - base.valuation).dt.days / 365.25
    paid = paid.assign(amount=paid["amount"] * np.exp(0.3 * years * small_claims))
    claims = replace(base, payments=paid).known()
    assert 0.3 * small_claims.mean() > 0.06
    assert abs(br.models.PoissonProcess().assembly(claims).prices.at(np.array(-5.0)) / 5) < 0.03


def test_the_state_and_then_the_estimates_rank_open_claims_better(book, fit):
    later = (
        book.payments.query("payment_date > @book.valuation").groupby("claim_id")["amount"].sum()
    )
    plainer = [replace(fit.model, **x) for x in ({"state": 0}, {"estimates": False})]
    fits = [*(br.fit(fit.losses, x, **SHORT) for x in plainer), fit]
    correlations = []
    for reserves in (x.reserves(200) for x in fits):
        means = reserves.open_claims["mean"]
        truth = later.reindex(means.index.astype(int), fill_value=0)
        correlations.append(stats.spearmanr(means, truth).statistic)
    assert (np.diff(correlations) > 0.1).all()
    assert abs(reserves.mean() - book.outstanding) < 2.5 * reserves.sd() < 0.35 * book.outstanding


def test_strengthening_is_not_taken_for_larger_claims(book, fit):
    constant = br.fit(fit.losses, fit.model, priors={"strength_steps": "normal(0, 1e-4)"}, **SHORT)
    assert constant.reserves(200).mean() > 1.1 * fit.reserves(200).mean()


def test_the_reserve_splits_into_case_development_and_unreported(book, fit):
    reserves = fit.reserves(100)
    split, estimates = reserves.tables()["case_split"].loc["total"], book.estimates
    still_open = book.claims.query("close_date > @book.valuation")["claim_id"]
    standing = estimates.query("estimate_date <= @book.valuation").groupby("claim_id").last()
    assert split["case"] == pytest.approx(standing["case_reserve"].reindex(still_open).sum())
    known = reserves.open_claims["mean"].sum()
    assert split["case"] + split["development"] == pytest.approx(known)
    assert known + split["unreported"] == pytest.approx(reserves.mean())


def test_estimates_known_only_at_the_valuation_date_are_left_out_with_a_warning(small):
    standing = small.known().table["case_reserve"].reset_index()
    snapshot = small.known(estimates=standing.assign(estimate_date=small.valuation))
    found, plain = (
        br.fit(x, "poisson-process", **SHORT).reserves(50)
        for x in (snapshot, small.known(estimates=None))
    )
    assert found.mean() == plain.mean()
    assert any("do not enter the forecast" in x for x in found.warnings)


def test_the_trend_reverts_to_its_priors_median(fit):
    index = fit.model.assembly(fit.losses).prices
    draws, years = {"severity_trend": np.full(20_000, 0.15)}, np.array([0.0, 4.0])
    found = future_prices(index, draws, years, 0.25, np.random.default_rng(1))
    mean = integrate.quad(lambda t: 0.03 + 0.12 * np.exp(-0.25 * t), 0, 4)[0]
    np.testing.assert_allclose(found.mean(axis=0), [0, mean], atol=0.002)
    np.testing.assert_allclose(found.std(axis=0), [0, 0.025 * 2], atol=0.002)


def test_the_currency_unit_changes_nothing_with_estimates(small):
    fitted = br.fit(small.known(), "poisson-process", **SHORT)
    assert "strength_steps" in fitted.draws
    scaled = replace(
        small,
        payments=small.payments.eval("amount = amount * 1000"),
        estimates=small.estimates.eval("case_reserve = case_reserve * 1000"),
    )
    again = br.fit(scaled.known(), fitted.model, **SHORT)
    np.testing.assert_allclose(again.reserves(50).total, 1000 * fitted.reserves(50).total, 1e-4)


def test_the_papers_form_has_none_of_the_additions(small):
    model = br.models.ClaimScore(preset="paper", severity_family="gamma")
    assert model.frequency_family == "negative-binomial-linear"
    names = [block.name for block in model.blocks(small.known())]
    assert not {"speed", "price", "strength", "outstanding"} & {*names}
    assert not model.assembly(small.known()).closure.delay.design.labels
    assert br.models.ClaimScore(preset="paper", state=1).state == 1


def test_auto_mixes_two_models_and_keeps_what_only_claim_models_give(small):
    fitted = br.fit(small.known(), "auto", retention=20_000, severity="~ injury", **SHORT)
    assert list(fitted.model.members) == ["poisson-process", "claim-score"]
    reserves = fitted.reserves(400)
    assert reserves.payments.sizes["draw"] == reserves.ceded.sizes["draw"] == 400
    assert 0 < reserves.ceded.sum() < reserves.payments.sum()
    known = reserves.summary("status").loc["reported", "mean"]
    assert reserves.open_claims["mean"].sum() == pytest.approx(known)
    assert "case_split" in reserves.tables()
    assert np.isfinite(fitted.reserves(2).total).all()


def test_auto_leaves_out_the_score_if_payments_are_dated_by_year(small):
    payments = small.payments.assign(
        payment_date=small.payments["payment_date"] + pd.offsets.YearEnd(0)
    )
    chosen = br.models.Auto().resolve(replace(small, payments=payments).known())
    assert list(chosen.members) == ["poisson-process"]


def test_separate_trends_turn_the_state_off_since_it_would_undo_them():
    assert br.models.PoissonProcess(common_trend=False).state == 0
    assert br.models.PoissonProcess(priors={"large_trend": "normal(0, 0.1)"}).state == 0
    assert br.models.PoissonProcess(trend=False).state == 1
    with pytest.raises(br.InputError, match="one price level"):
        br.models.PoissonProcess(common_trend=False, state=1)


def test_the_systemic_error_needs_no_trend(small):
    priors = {"systemic_error": "normal(0, 0.8)"}
    plain, wide = (
        br.fit(small.known(), "poisson-process", trend=False, priors=x, **SHORT).reserves(400)
        for x in ({}, priors)
    )
    assert np.log(wide.total).var() - np.log(plain.total).var() == pytest.approx(0.64, rel=0.3)


def test_a_state_holds_what_was_known_on_its_date_whatever_the_clock(book):
    def monthly(table):
        dates = table.filter(like="_date")
        return table.assign(**{x: dates[x] + pd.offsets.MonthEnd(0) for x in dates})

    claims = replace(book, claims=monthly(book.claims), payments=monthly(book.payments)).known()
    states = br.models.PoissonProcess(trend=False).assembly(claims).outstanding.states
    for back, day in enumerate(states.days):
        paid, rows = claims.transactions, states.date == back
        later = np.bincount(paid["claim"], paid["amount"] * (paid["date"] > day), len(claims))
        found = states.later_paid[rows] * states.unit
        np.testing.assert_allclose(found, later[states.claim[rows]], rtol=1e-4, atol=1)


def test_a_tiny_first_member_does_not_take_every_simulation(small):
    members = {"dear": {"model": "poisson-process", "priors": {"systemic_error": "normal(3, 0.1)"}}}
    members["usual"] = {"model": "poisson-process"}
    weights = {"dear": 0.001, "usual": 0.999}
    model = br.models.Auto(members=members, weights=weights, method="mixture")
    assert br.fit(small.known(), model, **SHORT).reserves(200).mean() < 3 * small.outstanding


@pytest.mark.parametrize(("factor", "word"), [(1.0, None), (1.7, "too high"), (0.5, "too low")])
def test_another_models_reserve_is_set_beside_the_state(fit, factor, word):
    reserves = fit.reserves(50)
    other = replace(reserves, payments=reserves.payments * factor, warnings=())
    found = cross_checked(br.models.SkewNormal(), fit.losses, other).warnings
    assert word in found[0] if word else not found
