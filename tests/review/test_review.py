"""The plausibility review: each fault is named, and sound data and options pass in silence."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesres as br
from bayesres.review import reviewed
from bayesres.review.benchmarks import Amounts, benchmarks
from bayesres.review.claims import review_claims
from bayesres.review.data import review_data
from bayesres.review.result import _mack_variances
from bayesres.valuation.reviewing import findings_of

CASES = Path(__file__).with_name("cases")
pytestmark = pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")


def read(name, cumulative=True):
    return br.read_triangle(CASES / f"{name}.csv", cumulative=cumulative)


def fitted(triangle, model="chain-ladder", **options):
    return br.fit(triangle, model, seed=1, draws=200, chains=2, retry=False, **options)


def serious(findings):
    return {finding.code: finding.message for finding in findings if finding.serious}


def run(fit, **assumed):
    assumptions = br.Assumptions(**assumed)
    return findings_of(fit, assumptions.apply(fit.reserves(1000)), assumptions)


def pair(seed=0, size=10):
    """Paid, incurred and premium of a steady book with 10% noise in each payment."""
    rng = np.random.default_rng(seed)
    premium = 1e4 * 1.04 ** np.arange(size)
    steps = 0.25 * premium[:, None] * 0.65 ** np.arange(size) * rng.gamma(100, 0.01, (size, size))
    paid = steps.cumsum(axis=1)
    incurred = paid + (paid[:, -1:] - paid) * rng.uniform(0.6, 0.9, paid.shape)
    future = np.add.outer(range(size), range(size)) >= size
    paid[future] = incurred[future] = np.nan
    return {"paid": paid, "incurred": incurred, "exposure": premium}


def built(arrays):
    origins = range(2010, 2010 + len(arrays["paid"]))
    return br.Triangle.from_array(**arrays, cumulative=True, origins=origins)


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("premium_last_thousands", "premium-out-of-line", "origin 2023, 10, is about 1,000 times"),
        ("premium_last_x10", "premium-out-of-line", "origin 2023, 100,000, is about 10 times"),
        ("increments", "looks-incremental", "--incremental"),
        ("incurred_97pct", "incurred-below-paid", "origin 2014, development 10"),
        ("incurred_below_paid", "incurred-below-paid", "55 of 55 cells"),
        ("incurred-in-another-unit-a", "incurred-unit", "about 1,000 times paid"),
        ("near-zero-cell-blows-up-mack-a", "one-cell-error", "origin 2017, development 1"),
    ],
)
def test_each_fault_in_the_data_is_named(name, code, words):
    reserves = fitted(read(name)).reserves(1000)
    assert words in serious(reserves.findings)[code]
    assert serious(reserves.findings)[code] in reserves.warnings


def test_cumulative_amounts_read_as_increments_are_named():
    assert "--cumulative" in serious(review_data(read("wide", False)))["looks-cumulative"]


@pytest.mark.parametrize(
    ("fields", "where", "factor", "code", "words"),
    [
        (["paid"], (3, 2), 10, "cell", "paid at origin 2013, development 3"),
        (["incurred"], (6, 3), 10, "cell", "incurred at origin 2016, development 4"),
        (["paid"], (0, 9), 0.1, "cell", "10 times too small"),
        (["paid"], (9, 0), 0.1, "cell", "origin 2019, development 1"),
        (["paid", "incurred"], (2, 7), 3, "cell", "a mistyped amount"),
        (["paid", "incurred"], 7, 1000, "origin", "origin 2017 are about 1,000 times too large"),
        (["paid", "incurred"], (range(10), range(9, -1, -1)), 0.001, "diagonal", "1,000 times"),
        (["exposure"], 8, 100, "premium", "origin 2018"),
    ],
)
def test_a_slip_is_located(fields, where, factor, code, words):
    arrays = pair()
    for name in fields:
        arrays[name][where] *= factor
    assert words in serious(review_data(built(arrays)))[f"{code}-out-of-line"]


def test_swapped_ages_and_a_wrong_sign_are_named():
    swapped, signed = pair(), pair()
    swapped["paid"][:8, 1:3] = swapped["paid"][:8, 2:0:-1]
    signed["paid"][4, 5] *= -1
    assert "development 2 to 3" in serious(review_data(built(swapped)))["falling-age"]
    assert "origin 2014, development 6" in serious(review_data(built(signed)))["vanishing-amount"]


def test_an_excluded_cell_is_no_longer_doubted():
    arrays = {"paid": pair()["paid"]}
    arrays["paid"][5, 4] *= 10
    assert serious(review_data(built(arrays)))
    assert not review_data(br.Assumptions(exclude=["2015:5"]).restate(built(arrays)))


@given(st.integers(0, 10_000), st.integers(3, 15), st.sampled_from([1e-6, 1.0, 1e9]))
def test_a_steady_book_has_no_finding_in_any_unit(seed, size, unit):
    assert not review_data(built({k: unit * x for k, x in pair(seed, size).items()}))


@given(st.integers(1, 6), st.integers(0, 10_000))
def test_any_amounts_can_be_reviewed(size, seed):
    rng = np.random.default_rng(seed)
    values = [0, 0, -5, 1e-9, 1, 20, 300, 1e12, np.nan]
    arrays = {k: 0 * x + rng.choice(values, x.shape) for k, x in pair(0, size).items()}
    arrays["paid"][0, -1] = 1
    assert all("nan" not in x.message.split() for x in review_data(built(arrays)))


def test_the_benchmarks_are_the_chain_ladder_and_macks_error():
    triangle = br.example("israel")
    found = benchmarks(Amounts.of(triangle), triangle.latest_age)
    assert found == {"the chain ladder on paid": pytest.approx(212_455, abs=1)}
    variance = _mack_variances(triangle.cumulative_values, triangle).sum()
    # The last step's variance, which Mack extrapolates, is the small part left out.
    assert np.sqrt(variance) == pytest.approx(fitted(triangle).reserves().sd(), rel=0.01)


@pytest.fixture(scope="module")
def sound():
    return fitted(read("base"))


def test_sound_data_and_usual_options_pass(sound):
    usual = {"tail": 1.05, "tail_sd": 0.02, "inflation": "0,2%,2%", "discount": 0.04}
    assert run(sound) == run(sound, **usual, margins="solvency2:cost_of_capital=0.06") == ()


@pytest.mark.parametrize(
    ("assumed", "code", "words"),
    [
        ({"discount": 0.5}, "unusual-option", "discount is 0.5"),
        ({"tail": 10.5}, "unusual-option", "1.05"),
        ({"inflation": [0.03, 0.4]}, "unusual-option", "inflation is 0.4"),
        ({"margins": "solvency2:cost_of_capital=0.6"}, "unusual-option", "0.06"),
        ({"inflation": "0,5%"}, "decimal-comma", "write 0.5%"),
        ({"cap": 10}, "low-cap", "the file's unit"),
    ],
)
def test_each_doubtful_assumption_is_named(sound, assumed, code, words):
    assert words in serious(run(sound, **assumed))[code]


def test_a_members_option_is_reviewed_too(sound):
    options = {"members": {"paid": {"model": "credibility", "systemic": 10}}}
    assert "systemic is 10" in reviewed(sound.reserves(100), options).findings[0].message


@pytest.mark.parametrize(
    ("factor", "code"),
    [
        (-1, "negative-reserve"),
        (4, "reserve-out-of-proportion"),
        (0.2, "reserve-out-of-proportion"),
    ],
)
def test_a_reserve_far_from_its_benchmarks_is_serious(sound, factor, code):
    reserves = sound.reserves(500)
    wrong = replace(reserves, payments=factor * reserves.payments, exact=None)
    assert list(serious(reviewed(wrong, {}).findings)) == [code]


def test_a_reserve_over_twice_the_premium_is_serious_even_if_the_benchmarks_agree():
    paid = np.where(np.isnan(pair(size=4)["paid"]), np.nan, [1, 4, 12.0, 20]) + np.eye(4)
    found = fitted(built({"paid": paid, "exposure": np.full(4, 3.0)})).reserves(100).findings
    assert not serious(found)
    paid[:, 0] *= [1, 1, 1, 4]
    paid[2, :2] *= 4
    found = fitted(built({"paid": paid, "exposure": np.full(4, 4.0)})).reserves(100).findings
    assert "twice both the premium" in serious(found)["reserve-out-of-proportion"]


def test_a_few_extreme_simulations_are_serious_until_they_are_capped(sound):
    reserves = sound.reserves(4000)
    payments = reserves.payments.copy()
    payments[0, -1, 0] = 1e7
    wide = reviewed(replace(reserves, payments=payments, exact=None), {})
    assert list(serious(wide.findings)) == ["extreme-spread"]
    assert wide.capped(1e4).findings == ()


def test_a_one_year_sd_above_the_ultimates_is_serious(sound):
    reserves, assumptions = sound.reserves(2000), br.Assumptions()
    view = reserves.one_year()
    assert not findings_of(sound, reserves, assumptions, view)
    wide = replace(view, exact_sd=3 * view.exact_sd)
    assert "one-year-above-ultimate" in serious(findings_of(sound, reserves, assumptions, wide))


def test_a_reserve_far_below_the_case_reserves_is_serious():
    arrays = pair()
    arrays["incurred"] = arrays["paid"] + 8 * (arrays["incurred"] - arrays["paid"])
    assert "negative-ibnr" in serious(run(fitted(built(arrays))))


@pytest.mark.parametrize(("factor", "severities"), [(1, []), (1.5, ["warning"]), (3, ["serious"])])
def test_a_model_that_misses_its_last_diagonals_is_named(sound, factor, severities):
    steps = np.where(sound.losses.calendar >= 8, factor, 1) * sound.losses.incremental_values
    found = run(fitted(br.Triangle.from_array(steps, cumulative=False)))
    assert [x.severity for x in found if x.code == "missed-diagonals"] == severities


def test_settlement_rate_on_awkward_triangles_is_sound_or_flagged():
    small, late = (fitted(read(x), "settlement-rate") for x in ("five_by_five", "late_loss"))
    assert serious(run(small)) or small.reserves().mean() == pytest.approx(8_174, rel=0.3)
    assert serious(run(late)) or late.reserves().origin_means().min() >= 0


def test_one_claim_in_another_unit_and_a_file_of_closed_claims_are_named():
    claims = br.example("simulated-claims")
    assert not list(review_claims(claims))
    payments = claims.transactions
    amounts = np.where(payments["claim"] == claims.paid.argmax(), 1000, 1) * payments["amount"]
    found = serious(review_claims(replace(claims, transactions={**payments, "amount": amounts})))
    assert f"Claim {claims.records['claim_id'][claims.paid.argmax()]} " in found["dominant-claim"]
    closed = {**claims.records, "close_date": np.full(len(claims), claims.valuation)}
    assert "no-open-claims" in serious(review_claims(replace(claims, records=closed)))


def test_few_real_triangles_get_a_serious_finding_on_their_data(shared_data):
    file = shared_data / "triangles" / "cas_1998_2007_regular.csv.gz"
    triangles = br.read_triangles(file, ["line", "group"], valuation=2007)
    assert np.mean([bool(serious(review_data(x))) for x in list(triangles.values())[::3]]) <= 0.1
