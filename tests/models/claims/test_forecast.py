"""Simulated reserves against closed forms and against the simulator's own truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesres as br
from bayesres.models.claims.data.history import History
from bayesres.models.claims.runoff.ledger import Flows, Ledger

PLAIN = {"severity_family": "gamma", "intervals": 0.5}
SHORT = {"seed": 1, "draws": 50, "chains": 2, "retry": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesres.errors.ConvergenceWarning")


def repeated(draw, count):
    return {name: np.repeat(values[:1], count, axis=0) for name, values in draw.items()}


def test_each_open_claims_mean_matches_a_sum_over_its_days():
    claims = br.simulation.simulate_claims(1, years=3, claims_per_year=40).known()
    options = {"closure": "~ legal", "severity": "~ legal", "frequency_family": "poisson"}
    fit = br.fit(claims, "three-component", preset="paper", **PLAIN, **options, **SHORT)
    reserves = fit.model.forecast(claims, repeated(fit.draws, 4000), np.random.default_rng(1))
    one = {name: values[0] for name, values in fit.draws.items()}
    stream, expected = fit.model.assembly(claims).streams[0], []

    def by_age(name, ages):
        starts = [float(x[1:].split(",")[0]) for x in fit.posterior[f"{name}_age_term"].values]
        return (
            one[f"{name}_level"]
            + (ages[:, None] > np.floor(np.array(starts) * 365.25)) @ one[f"{name}_age"]
        )

    shown = (claims.valuation - claims.records["report_date"].min()).astype(int) / 365.25
    for _, claim in claims.table[claims.is_open].iterrows():
        age, legal = (
            (pd.Timestamp(claims.valuation) - claim["report_date"]).days,
            claim["legal"] == "yes",
        )
        days = np.arange(1, 9000)
        scale = 365.25 * np.exp(one["closure_level"] + legal * one["closure_effects"][0])
        alive = stats.weibull_min(one["closure_shape"], scale=scale).sf(age + np.arange(9000))
        alive, ages, years = alive / alive[0], age + days, np.minimum(days / 365.25, shown)
        size, last = (
            np.exp(by_age(x, ages) + legal * one[f"{x}_effects"][0] + one[f"{x}_trend"] * years)
            for x in ("severity", "final_severity")
        )
        interim = alive[1:] * np.exp(by_age("frequency", ages)) / 365.25 * size
        final = -np.diff(alive) * special.expit(by_age("final", ages)) * last
        expected.append(
            interim.sum() * stream.severity.unit + final.sum() * stream.final_severity.unit
        )
    found = reserves.open_claims
    errors = (found["mean"] - expected) / (found["sd"] / np.sqrt(4000))
    assert errors.abs().max() < 4
    assert found["mean"].sum() == pytest.approx(sum(expected), rel=0.008)
    assert reserves.summary("status").loc["reported", "mean"] == pytest.approx(found["mean"].sum())


@pytest.mark.parametrize("score", ["M1", "M2", "M3"])
def test_the_score_model_recovers_a_large_portfolio(score):
    book = {"years": 4, "claims_per_year": 700, "interval": 1, "variance": "linear", "jump": 0.4}
    portfolio = br.simulation.simulate_claims(
        2, score=score, score_effect=0.5, cap=1.5, inflation=0, **book
    )
    formulas = dict.fromkeys(("closure", "frequency", "severity"), "~ legal")
    options = PLAIN | {"intervals": 1, "score": score, "trend": False} | formulas
    fit = br.fit(portfolio.known(), "claim-score", preset="paper", **options, **SHORT)
    for name, truth in {"score_effect": 0.5, "jump": 0.4, "cap": 1.5, "dispersion": 0.3}.items():
        drawn = fit.draws[f"frequency_{name}"]
        assert abs(drawn.mean() - truth) < 3.5 * drawn.std(), name
    # The bound on the sd is tight, so the sd must be known to about 1%.
    reserves = fit.reserves(4000)
    assert abs(reserves.mean() - portfolio.outstanding) < 3.5 * reserves.sd()
    # The total rests partly on ages that no claim has reached. The next year is a sharper test.
    year = reserves.summary("period").loc[1]
    paid = br.read_claims(portfolio.claims, portfolio.payments).paid_after(2023)[1].sum()
    assert abs(year["mean"] - paid) < 3.5 * year["sd"] < 0.15 * paid
    # Of claims that are otherwise alike, those that have paid often are forecast to pay more.
    counts = fit.losses.payments.groupby("claim_id").size()
    alike = reserves.open_claims.join(fit.losses.table["legal"]).query(
        "origin == '2021' and legal == 'no'"
    )
    counts = counts.reindex(alike.index, fill_value=0)
    assert stats.spearmanr(alike["mean"], counts, alternative="greater").pvalue < 1e-4


@pytest.mark.parametrize(
    "exposure", [None, {year: np.exp(0.3 * year - 600) for year in range(2020, 2024)}]
)
def test_unreported_claims_in_a_growing_seasonal_book(exposure):
    book = {"years": 4, "claims_per_year": 2500, "growth": 0.3, "closure_scale": 0.1}
    portfolio = br.simulation.simulate_claims(3, reporting_scale=0.3, **book)
    table = portfolio.claims
    table = table[(table["accident_date"].dt.month >= 11) | (table["claim_id"] % 3 == 0)]
    paid = portfolio.payments[portfolio.payments["claim_id"].isin(table["claim_id"])]
    claims = replace(portfolio, claims=table, payments=paid).known(exposure=exposure)
    truth = len(table) - len(claims)
    for seasonal in (True, False):
        fit = br.fit(claims, "poisson-process", seasonal=seasonal, **PLAIN, **SHORT)
        counts = fit.reserves(200).count_summary().loc["unreported claims"]
        assert (abs(counts["mean"] - truth) < 3 * counts["sd"]) == seasonal


def test_dates_given_only_as_months_are_fitted_in_months():
    portfolio = br.simulation.simulate_claims(4, years=4, claims_per_year=600)
    claims, payments = (
        x.assign(
            **{name: x[name].dt.to_period("M").dt.start_time for name in x.filter(like="date")}
        )
        for x in (portfolio.claims, portfolio.payments)
    )
    known = replace(portfolio, claims=claims, payments=payments).known()
    fit = br.fit(known, "poisson-process", **PLAIN, **SHORT)
    assert fit.model.assembly(known).history.per_year == 12
    reserves = fit.reserves(100)
    assert abs(reserves.mean() - portfolio.outstanding) < 3 * reserves.sd()
    first_year = br.read_claims(claims, payments).paid_after(2023)[1].sum()
    assert reserves.summary("period").loc[1, "mean"] == pytest.approx(first_year, rel=0.12)


def test_the_layer_and_the_cap_count_what_a_claim_has_paid():
    table = pd.DataFrame(
        {"claim_id": [1, 2], "accident_date": "2023-01-05", "report_date": "2023-01-09"}
    )
    paid = pd.DataFrame({"claim_id": [1, 2], "payment_date": "2023-03-03", "amount": [80, 500]})
    claims = br.read_claims(table.assign(close_date=None), paid, valuation=2023)
    ledger = Ledger(History(claims, (1.0,), 5), paths=2, retention=100, limit=150, cap=300)
    # Claim 1's first future, out of order and with a refund; and claim 2, already over the cap.
    life, tick, amount = [0, 2, 0, 0], [800, 5, 366, 367], [400.0, 70.0, 50.0, -40.0]
    ledger.add_open(np.arange(2), Flows(*map(np.array, (life, tick, amount))))
    reserves = ledger.reserves(tail_index=0.5)
    assert reserves.payments.sum("status").values[:, 0].tolist() == [[50, -40, 210], [0, 0, 0]]
    assert reserves.ceded.sum("status").values[:, 0].tolist() == [[30, -30, 150], [0, 0, 0]]
    assert reserves.tail_index == np.inf
    split = Ledger(History(claims, (1.0,), 5), 2, None, None, None, split=True)
    split.add_open(np.arange(2), Flows(*map(np.array, (life, tick, amount))))
    assert split.reserves(np.inf).by("status").values[0].tolist() == [480, 0, 0]
