"""The claim models as a user meets them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesres as br

SHORT = {"seed": 1, "draws": 50, "chains": 2, "retry": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesres.errors.ConvergenceWarning")


@pytest.fixture(scope="module")
def portfolio():
    return br.simulation.simulate_claims(5, years=4, claims_per_year=80)


@pytest.fixture(scope="module")
def fit(portfolio):
    return br.fit(portfolio.known(), "three-component", severity="~ legal", **SHORT)


def total(claims, model="three-component", **options):
    return br.fit(claims, model, **SHORT | options).reserves(200)


@pytest.mark.parametrize("model", ["three-component", "poisson-process", "claim-score"])
def test_defaults_converge_on_the_example(model):
    fitted = br.fit(br.example("simulated-claims", valuation=2023), model, seed=1)
    assert fitted.converged
    outcome = br.example("simulated-claims", valuation=None).paid_after(2023).to_numpy().sum()
    reserves = fitted.reserves(300)
    assert abs(reserves.mean() - outcome) < 3 * reserves.sd()
    assert reserves.payments.dims == ("draw", "origin", "period", "status")


def test_units_do_not_matter(portfolio, fit):
    payments = portfolio.payments.assign(amount=portfolio.payments["amount"] * 1000)
    scaled = br.fit(replace(portfolio, payments=payments).known(), fit.model, **SHORT)
    np.testing.assert_allclose(
        scaled.reserves(100).total, 1000 * fit.reserves(100).total, rtol=1e-5
    )
    before, after = (br.criteria(x).by_component().loc["severity"] for x in (fit, scaled))
    jacobian = before["observations"] * np.log(1000)
    assert before["elpd_loo"] - after["elpd_loo"] == pytest.approx(jacobian)


def test_the_later_run_off_changes_nothing(portfolio, fit):
    claims, day = portfolio.claims, portfolio.valuation
    claims = claims[claims["report_date"] <= day].assign(
        close_date=claims["close_date"].where(claims["close_date"] <= day)
    )
    cut = replace(
        portfolio, claims=claims, payments=portfolio.payments.query("payment_date <= @day")
    )
    again = br.fit(cut.known(), fit.model, **SHORT)
    np.testing.assert_array_equal(again.reserves(100).total, fit.reserves(100).total)


def test_the_grain_only_relabels_the_payments(portfolio, fit):
    quarterly = br.fit(portfolio.known(grain="quarter"), fit.model, **SHORT).reserves(1000)
    yearly = fit.reserves(1000)
    assert quarterly.mean() == pytest.approx(yearly.mean(), rel=0.02)
    first_year = quarterly.by("period").mean("draw")[:4].sum()
    assert first_year == pytest.approx(yearly.by("period").mean("draw")[0].item(), rel=0.02)


def test_a_saved_fit_gives_the_same_reserves(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        br.load(tmp_path / "fit.nc").reserves(50).total, fit.reserves(50).total
    )


def test_criteria_come_by_component(fit):
    table = br.criteria(fit).by_component()
    names = ["reporting", "closure", "frequency", "severity", "final", "final_severity", "total"]
    assert table.index.tolist() == names
    assert table["elpd_loo"].iloc[:-1].sum() == pytest.approx(table.loc["total", "elpd_loo"])
    assert table.loc["closure", "p_loo"] == pytest.approx(2, abs=0.8)


def test_checks_pass_the_true_model_and_flag_a_wrong_one(portfolio, fit):
    checks = fit.tables()["checks"]
    assert (checks["ks"] < 1.3 * checks["ks_critical"]).all()
    wrong = br.fit(
        portfolio.known(), "three-component", severity_family="inverse-gaussian", **SHORT
    )
    severity = wrong.tables()["checks"].loc["severity"]
    assert severity["ks"] > 3 * severity["ks_critical"]


def test_residuals_show_a_trend_that_was_left_out():
    claims = br.simulation.simulate_claims(6, years=4, claims_per_year=150, inflation=0.2).known()
    z = [
        br.fit(claims, "poisson-process", severity_family="gamma", trend=trend, **SHORT)
        .tables()["residuals"]
        .loc[("severity", "year to 2023"), "z"]
        for trend in (True, False)
    ]
    assert abs(z[0]) < 2.5 < z[1]


def test_the_threshold_falls_between_two_kinds_of_payment(portfolio):
    rng, size = np.random.default_rng(1), len(portfolio.payments)
    amounts = np.where(
        rng.random(size) < 0.1, 3000 + rng.gamma(1, 5e4, size), rng.gamma(4, 200, size)
    )
    claims = replace(portfolio, payments=portfolio.payments.assign(amount=amounts)).known()
    fitted = br.fit(claims, "poisson-process", final_payment=False, trend=False, **SHORT)
    assert 0.04 < fitted.tables()["thresholds"].loc["severity", "share_above"] < 0.16


@pytest.mark.parametrize("effect", [0.5, 0.0])
def test_the_score_wins_by_loo_only_if_it_has_an_effect(effect):
    book = {"years": 4, "claims_per_year": 150, "variance": "linear", "score_effect": effect}
    claims = br.simulation.simulate_claims(7, **book).known()
    options = {"severity_family": "gamma", "frequency_family": "negative-binomial-linear"}
    options |= {"frequency": "~ legal", "intervals": 0.5}
    scored, plain = (
        br.criteria(br.fit(claims, name, **options, **SHORT)).pointwise.query(
            "component == 'frequency'"
        )
        for name in ("claim-score", "three-component")
    )
    gain = scored["elpd_loo"].to_numpy() - plain["elpd_loo"].to_numpy()
    assert (gain.sum() > 2 * np.sqrt(len(gain)) * gain.std()) == bool(effect)


def test_severity_can_follow_the_score():
    # Large claims pay both often and much, which the score should pick up.
    claims = br.simulation.simulate_settlements(
        1, instalments=8, size_on_closure=0, closing_wait=0
    ).known()
    options = {"severity_family": "gamma", "preset": "paper"}
    fitted = br.fit(claims, "claim-score", severity="~ score", **options, **SHORT)
    assert fitted.tables()["effects"].loc[("final_severity", "score"), "2.5%"] > 0
    plain = total(claims, "claim-score", **options).open_claims["mean"]
    assert fitted.reserves(200).open_claims["mean"].std() > 1.2 * plain.std()


def test_refunds_lower_the_reserve():
    gross = br.simulation.simulate_claims(8, claims_per_year=250, inflation=0, payment_rate=1)
    paid = gross.payments.merge(gross.claims)
    later = paid["payment_date"] + pd.Timedelta(days=1)
    refunds = paid.assign(payment_date=later, amount=-paid["amount"])[later < paid["close_date"]]
    net = replace(gross, payments=pd.concat([gross.payments, refunds[gross.payments.columns]]))
    options = {"severity_family": "gamma", "trend": False, "state": 0}
    before, after = (total(x.known(), **options) for x in (gross, net))
    fall = net.outstanding / gross.outstanding
    assert after.mean() / before.mean() == pytest.approx(fall, abs=0.08)
    assert fall < 0.7


def test_a_level_seen_only_on_unpaid_claims_is_drawn_from_its_prior(portfolio):
    unpaid = portfolio.known().table.query("status == 'reported-unpaid'").index.astype(int)
    claims = portfolio.claims.copy()
    claims.loc[claims["claim_id"].isin(unpaid[:3]), "legal"] = "pending"
    reserves = total(replace(portfolio, claims=claims).known(), severity="~ legal")
    assert any("no observation of legal[pending]" in text for text in reserves.warnings)
    assert (reserves.open_claims["mean"] > 0).all()


def test_equal_amounts_and_closures_on_the_day(portfolio):
    quick = portfolio.claims.assign(close_date=portfolio.claims["report_date"])
    quick["claim_id"] += 10_000
    fees = portfolio.payments.assign(amount=50.0)
    book = replace(portfolio, claims=pd.concat([portfolio.claims, quick]), payments=fees)
    fitted = br.fit(book.known(), "three-component", **SHORT)
    assert np.mean(1 / (1 + np.exp(-fitted.draws["same_day_level"]))) == pytest.approx(
        0.5, abs=0.02
    )
    reserves = fitted.reserves(200)
    payments = reserves.count_summary()["mean"].iloc[1:].sum()
    assert reserves.mean() == pytest.approx(50 * payments, rel=0.05)


def test_a_heavy_tail_has_no_mean_until_claims_are_capped(portfolio):
    amounts = 100 * np.random.default_rng(1).pareto(0.8, len(portfolio.payments))
    claims = replace(portfolio, payments=portfolio.payments.assign(amount=amounts)).known()
    free = total(claims, severity_family="gb2")
    assert np.isnan(free.mean())
    assert free.open_claims["mean"].isna().all()
    capped = total(claims, severity_family="gb2", cap=1e4, retention=0)
    assert 0 < capped.mean() < np.inf
    assert (capped.open_claims["99.5%"] <= 1e4 + 1e-6).all()
    np.testing.assert_allclose(capped.ceded, capped.payments, atol=1e-6)


def test_a_short_horizon_is_flagged(portfolio):
    reserves = total(portfolio.known(), horizon=2, severity_family="gamma")
    assert reserves.payments.sizes["period"] == 2
    assert any("still open after 2 years" in text for text in reserves.warnings)


def test_a_closed_book_has_only_unreported_claims(portfolio):
    reserves = total(br.read_claims(portfolio.claims, portfolio.payments), severity_family="gamma")
    assert reserves.open_claims.empty
    assert reserves.summary("status").loc["reported", "mean"] == 0


def test_data_and_options_that_cannot_be_used(portfolio):
    with pytest.raises(br.InputError, match="no claim has closed"):
        total(replace(portfolio, claims=portfolio.claims.assign(close_date=None)).known())
    with pytest.raises(br.InputError, match="nothing has been paid"):
        total(replace(portfolio, payments=portfolio.payments.assign(amount=0)).known())
    for options in ({"limit": 5}, {"intervals": "2,1"}, {"threshold": 9, "severity_family": "gb2"}):
        with pytest.raises(br.InputError, match=next(iter(options))):
            br.models.ThreeComponent(**options)


def test_the_command_line(cli):
    settings = ["severity=~ legal", "severity_family=gamma", "intervals=0.5,1,2", "by_type=false"]
    flags = [flag for setting in settings for flag in ("--set", setting)]
    ran = cli(
        "reserve", "simulated-claims", "--model", "poisson-process", *flags, "--seed", 1, "--json"
    )
    result = json.loads(ran.out)
    assert ran.status == 0
    assert result["options"]["intervals"] == [0.5, 1, 2]
    assert '"open_claims"' in ran.out
    assert result["criteria"]["elpd_loo"] < 0 < result["total"]["mean"]


def test_late_payments_and_missing_early_reports_are_flagged(portfolio):
    claims = portfolio.claims.copy()
    claims.loc[:9, "accident_date"] -= pd.Timedelta(days=800)
    claims["close_date"] = (claims["close_date"] - pd.Timedelta(days=1)).clip(claims["report_date"])
    known = replace(portfolio, claims=claims).known()
    text = " ".join(total(known, severity_family="gamma").warnings)
    assert "after a claim's close date" in text
    assert "10 accidents are over a year older" in text
