import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesres as br
from bayesres.distributions.development.claim import Amounts, ClaimDevelopment, Scale
from bayesres.distributions.development.delays import TruncatedDelay
from bayesres.distributions.development.vectors import MultivariateSkewNormal
from bayesres.distributions.skew_normal import SkewNormal as Univariate
from bayesres.modelling.declaration import Declaration
from bayesres.models.claims.development import SkewNormal
from bayesres.models.claims.development.patterns import Patterns
from bayesres.models.claims.development.tail import Tail
from bayesres.models.claims.development.timing import DELAYS, TAILS, Delay, Timing, observed_law

PRIORS = SkewNormal().prior


def gap_law(tail, masses, length, trials, /, **values):
    """The law of that form, under those draws of its parameters."""
    delay = Delay("gap", tail, masses, length, trials)
    draws = {f"gap_{name}": np.asarray(x, dtype=float) for name, x in values.items()}

    def declare(m, data):
        m.observe("gap", delay.declare(m), None)

    coords = {"gap_masses_term": range(masses)}
    return Declaration("gap", declare, {}, PRIORS, coords).at(draws).observed["gap"].law


def claims_of(claims, payments, valuation, **options):
    return br.read_claims(
        pd.DataFrame(claims, columns=["claim_id", "accident_date", "report_date", "close_date"]),
        pd.DataFrame(payments, columns=["claim_id", "payment_date", "amount"]),
        valuation=valuation,
        **options,
    )


def papers_claims(**options):
    """Table 1 of Pigeon, Antonio and Denuit."""
    claims = [
        (1567, "1997-06-10", "1997-07-09", "1998-07-08"),
        (2680, "1997-01-03", "1997-01-06", "1998-04-04"),
    ]
    payments = [
        *((1567, "1997-08-20", 32.76), (1567, "1997-10-25", 16.32), (1567, "1998-03-18", 608.02)),
        *((2680, "1997-02-06", 135.84), (2680, "1997-04-19", 45.99), (2680, "1997-10-15", 313.6)),
    ]
    return claims_of(claims, payments, "2003-12-31", **options)


def test_the_papers_claim():
    table = SkewNormal().patterns(papers_claims()).sort_index(kind="stable")
    assert table["first_payment"].dropna().tolist() == pytest.approx([49.08, 495.43])
    assert table["link_ratio"].dropna().round(4).tolist() == [13.3883]
    assert table["periods_waited"].tolist() == [0, 1, 0]


def test_the_papers_claim_by_quarter():
    table = SkewNormal().patterns(papers_claims(grain="quarter")).sort_index(kind="stable")
    assert table["reporting_delay"].tolist() == [1, 1, 1, 0, 0, 0]
    assert table["periods_waited"].tolist() == [0, 1, 1, 0, 1, 2]
    assert table["link_ratio"].iloc[1] == pytest.approx(49.08 / 32.76)


def test_refunds_give_ratios_below_one_or_are_joined():
    amounts = {1: (100, -40, 30), 2: (100, -100, 50), 3: (100, 20, -120)}
    payments = [(n, f"{2001 + k}-06-01", x) for n in amounts for k, x in enumerate(amounts[n])]
    claims = claims_of([(n, "2001-01-05", "2001-02-02", None) for n in amounts], payments, "2003")
    patterns = Patterns(claims, 30)
    assert patterns.factor.tolist() == pytest.approx([100, 0.6, 1.5, 100, 0.5])
    assert (patterns.count.tolist(), patterns.gap[-1], patterns.joined) == ([3, 2, 0], 2, 2)
    netted = Patterns(claims, 30, ratios=False)
    assert netted.total.tolist() == pytest.approx([60, 90, 50])
    assert (netted.count.tolist(), netted.age.tolist(), netted.joined) == ([2, 1, 0], [0, 2, 2], 3)


@given(st.sampled_from(TAILS), st.integers(0, 3), st.floats(-2, 1.5), st.floats(0.05, 2))
def test_laws_are_scipys_beyond_their_masses(tail, masses, level, dispersion):
    mean, logits = np.exp(level), [0.3, -1, 0.5][:masses]
    law = gap_law(tail, masses, 400, 6, level=[level], dispersion=[dispersion], masses=[logits])
    known = {
        "geometric": stats.geom(1 / (1 + mean), loc=-1),
        "poisson": stats.poisson(mean),
        "negative-binomial": stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)),
        "binomial": stats.binom(6, mean / (6 + mean)),
    }[tail]
    expected, left = [], 1.0
    for hazard in stats.logistic.cdf(logits):
        expected.append(left * hazard)
        left *= 1 - hazard
    expected += list(left * known.pmf(np.arange(masses, 12)) / known.sf(masses - 1))
    exactly, at_least = law.exactly[0], law.at_least[0]
    np.testing.assert_allclose(exactly[:12], expected, rtol=1e-7, atol=1e-14)
    np.testing.assert_allclose(at_least[1:13], 1 - np.cumsum(expected), atol=1e-9)


def test_conditional_delays_follow_each_draws_law():
    law, rng = gap_law("poisson", 0, 50, 1, level=np.log([0.5, 4.0])), np.random.default_rng(0)
    drawn = law.draw_from(np.arange(2).repeat(20_000), 3, rng).reshape(2, -1)
    for mean, row in zip((0.5, 4.0), drawn, strict=True):
        expected = stats.poisson.expect(args=(mean,), lb=3, conditional=True)
        assert row.min() == 3
        assert row.mean() == pytest.approx(expected, abs=4 * row.std() / np.sqrt(len(row)))


def test_every_history_that_can_be_seen_adds_up_to_one():
    """Censoring is counted once: over all that four years can show, the chances sum to 1."""
    claims, payments = [], []
    for pays in itertools.product((0, 1), repeat=4):
        years = 2000 + np.flatnonzero(pays)
        for close in (None, *range(max(years, default=2000), 2004)):
            payments += [(len(claims), f"{year}-06-01", 10.0) for year in years]
            claims.append((len(claims), "2000-01-05", "2000-02-02", close and f"{close}-09-09"))
    patterns = Patterns(claims_of(claims, payments, "2003"), 30)
    delays = {name: Delay(name, "negative-binomial", 1, 60, 1) for name in DELAYS}
    timing, rng = Timing(patterns, PRIORS, delays), np.random.default_rng(0)
    draws = {name: rng.uniform(0.2, 0.8, 1) for name in PRIORS}
    first, times = (
        observed_law(timing.before_payment, draws),
        observed_law(timing.paying, draws).times,
    )
    # Every amount's law is the same here, so its density can be divided out.
    normal = Univariate(*np.array([[[[0.0]]], [[[1.0]]], [[[0.0]]]]))
    vector = MultivariateSkewNormal(np.zeros((1, 1, 1)), normal, 1)
    amounts, table = (
        Amounts(Scale(True, np.zeros((1, 1)), np.ones((1, 1))), (vector,), None),
        patterns.developments(1),
    )
    law = ClaimDevelopment(times, amounts, table["covariates"], table["age"], 3)
    by_claim = law.logpdf(table["value"])[0] - stats.lognorm(1).logpdf(10)
    chances = np.exp(first.logpdf(timing.before_payment.data["event"])[0])
    chances[patterns.count > 0] *= np.exp(by_claim)
    assert chances.sum() == pytest.approx(1)
    state = (x[patterns.count > 0] for x in (patterns.count, patterns.idle, patterns.is_open))
    one, three = (
        np.exp(times.log_states(*x)).sum(axis=2)
        for x in itertools.product(*([y] for y in state), (1, 3))
    )
    np.testing.assert_allclose(one, three)
    assert timing.paying.declaration.at(draws).log_likelihood()[0] == pytest.approx(by_claim.sum())

    # Replicates of a claim that first paid in its first year have those probabilities.
    early = table["age"] == 3
    many = ClaimDevelopment(
        *law.mapped(lambda x: x[0]).parameters[:2], np.zeros((40_000, 2)), np.full(40_000, 3), 3
    )
    drawn, rows = np.delete(many.draw(rng), 2, axis=1), np.delete(table["value"][early], 2, axis=1)
    distinct, first_of = np.unique(rows, axis=0, return_inverse=True)
    counts = [(drawn == row).all(axis=1).sum() for row in distinct]
    expected = 40_000 * np.bincount(first_of, np.exp(by_claim[early]))
    assert stats.chisquare(counts, expected).pvalue > 1e-3


def test_reporting_is_truncated():
    law = TruncatedDelay(gap_law("poisson", 0, 50, 1, level=[np.log(1.5)]), np.array([2]))
    expected = stats.poisson.logpmf(1, 1.5) - stats.poisson.logcdf(2, 1.5)
    assert law.logpdf(np.array([1])).item() == pytest.approx(expected)


def test_the_criterion_finds_point_masses_and_the_tail():
    delays = {"first_payment": {"masses": [0.1, 0.6], "parameters": [0.4]}}
    claims = br.simulation.simulate_development(
        1, years=10, claims_per_year=300, waits=delays
    ).known()
    laws = SkewNormal().timing(claims).delays
    assert (str(laws["first_payment"]), str(laws["closing_wait"])) == ("2-geometric", "geometric")
    # Given the exact factor's data, the estimated tail is that factor's first step.
    tail = Tail.estimated(Patterns(claims, 30), 3)
    assert tail.power == pytest.approx(1, abs=0.11)
    assert 0.099 < tail.size / tail.unit < 0.11
