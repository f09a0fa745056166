"""Features of real files that could move a reserve without anyone noticing."""

import numpy as np
import pandas as pd
import pytest

import bayesres as br
from bayesres.review.claims import review_claims

pytestmark = pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")
BOOK = br.simulation.simulate_claims(1, years=5, claims_per_year=150)


def reserves(claims, payments, model="poisson-process", **options):
    known = br.read_claims(claims, payments, valuation=BOOK.valuation)
    options = {"chains": 2, "draws": 100, "retry": False, "severity_family": "gamma"} | options
    return br.fit(known, model, seed=1, **options).reserves(400)


def test_late_postings_do_not_dilute_the_rates():
    late = BOOK.claims.iloc[::3]
    nothing = {"payment_date": late["close_date"] + pd.Timedelta(days=400), "amount": 0.0}
    posted = pd.concat([BOOK.payments, late[["claim_id"]].assign(**nothing)])
    assert reserves(BOOK.claims, posted).mean() == reserves(BOOK.claims, BOOK.payments).mean()


def test_payments_that_stop_early_are_not_forecast_for_ever():
    days = pd.to_timedelta(np.random.default_rng(1).integers(10, 60, len(BOOK.claims)), unit="D")
    dates = np.minimum(BOOK.claims["report_date"] + days, BOOK.claims["close_date"])
    once = BOOK.claims[["claim_id"]].assign(payment_date=dates, amount=1000 + days.days)
    # Reported claims have nothing to pay after 60 days, though most stay open over a year.
    # Having seen no such payment in five years, a Poisson posterior still expects about one.
    reported = reserves(BOOK.claims, once).payments.sel(status="reported")
    assert reported.sel(period=slice(2, None)).sum() / reported.sizes["draw"] < 2 * 1035


def test_accidents_dated_by_month_do_not_look_slow_to_report():
    quick = br.simulation.simulate_claims(1, years=4, claims_per_year=400, reporting_scale=0.02)
    months = quick.claims["accident_date"].dt.to_period("M").dt.to_timestamp()
    exact, floored = (
        reserves(claims, quick.payments).counts[..., 0].sum("origin").mean()
        for claims in (quick.claims, quick.claims.assign(accident_date=months))
    )
    assert floored / exact == pytest.approx(1, abs=0.4)


def test_a_rare_type_of_payment_gets_no_free_tail():
    rare = BOOK.payments.assign(type=np.where(np.arange(len(BOOK.payments)) < 2, "fee", "loss"))
    found = reserves(BOOK.claims, rare, severity_family="lognormal")
    assert any("too few to bound the tail" in x for x in found.warnings)
    assert found.sd() < found.mean()


def test_a_code_after_the_valuation_date_does_not_change_a_covariates_kind():
    codes = (BOOK.claims.index % 3).astype(str).where(BOOK.claims["report_date"] < "2023", "X")
    known = br.read_claims(BOOK.claims.assign(code=codes), BOOK.payments, valuation="2022")
    assert known.covariates["code"].dtype.kind == "f"


def test_the_mixture_ignores_a_column_that_knows_when_open_claims_settle():
    delays = (BOOK.claims["close_date"] - BOOK.claims["report_date"]).dt.days

    def mean(claims):
        known = br.read_claims(claims, BOOK.payments, valuation=BOOK.valuation)
        settings = {"components": 1, "family": "gamma", "chains": 2, "draws": 50, "retry": False}
        return br.fit(known, "gb2-mixture", seed=1, **settings).reserves(100).mean()

    assert mean(BOOK.claims.assign(settlement_delay=delays)) == mean(BOOK.claims)


def test_a_file_valued_after_its_run_off_or_without_open_claims_is_warned_of():
    def warned(claims):
        return " ".join(finding.message for finding in review_claims(claims))

    assert not warned(br.example("simulated-claims"))
    assert "over a year before" in warned(br.example("simulated-claims", valuation=None))
    book = br.simulation.simulate_claims(1, years=3, claims_per_year=40)
    closed = book.claims[book.claims["close_date"] <= book.valuation]
    paid = book.payments[book.payments["claim_id"].isin(closed["claim_id"])]
    assert "No claim is open" in warned(br.read_claims(closed, paid, valuation=book.valuation))
