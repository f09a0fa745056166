import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesres as br
from bayesres.models.claims.development import SkewNormal
from bayesres.models.claims.development.counts import TAILS, CountLaw, Sampler
from bayesres.models.claims.development.patterns import Patterns
from bayesres.models.claims.development.tail import Tail
from bayesres.models.claims.development.timing import BeforePayment, Paying, Reporting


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


@given(st.sampled_from(TAILS), st.integers(0, 3), st.floats(-2, 1.5), st.floats(0.05, 2))
def test_laws_are_scipys_beyond_their_masses(tail, masses, level, dispersion):
    law, mean, logits = CountLaw("x", tail, masses, 400, 6), np.exp(level), [0.3, -1, 0.5][:masses]
    values = {"x_level": level, "x_dispersion": dispersion, "x_masses": np.array(logits)}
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
    exactly, at_least = law.chances(values)
    np.testing.assert_allclose(exactly[:12], expected, rtol=1e-7, atol=1e-14)
    np.testing.assert_allclose(at_least[1:13], 1 - np.cumsum(expected), atol=1e-9)


def test_conditional_waits_follow_each_draws_law():
    law, rng = CountLaw("x", "poisson", 0, 50, 1), np.random.default_rng(0)
    sampler = Sampler(law.chances({"x_level": np.log([[0.5], [4.0]])}))
    drawn = sampler.draw(np.arange(2).repeat(20_000), 3, rng).reshape(2, -1)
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
    before, paying = (
        kind(tuple(CountLaw(x, "negative-binomial", 1, 60, 1) for x in kind.options))
        for kind in (BeforePayment, Paying)
    )
    rng = np.random.default_rng(0)
    values = {role: rng.uniform(0.2, 0.8, (1, 1)) for role in before.roles | paying.roles}
    chances = np.exp(before.log_chance(values, before.observed(patterns))[0])
    by_claim = paying.log_chance(values, paying.observed(patterns))[0]
    chances[patterns.count > 0] *= np.exp(by_claim)
    assert chances.sum() == pytest.approx(1)
    by_class = np.exp(paying.log_chances(values, paying.observed(patterns), 3)[0])
    np.testing.assert_allclose(by_class.sum(axis=1), np.exp(by_claim))
    assert paying(values, paying.collapsed(patterns))[0] == pytest.approx(by_claim.sum())


def test_reporting_is_truncated():
    stage = Reporting((CountLaw("reporting", "poisson", 0, 50, 1),))
    rows = {"delay": np.array([1]), "lag": np.array([2])}
    expected = stats.poisson.logpmf(1, 1.5) - stats.poisson.logcdf(2, 1.5)
    assert stage.log_chance({"reporting_level": np.log(1.5)}, rows)[0] == pytest.approx(expected)


def test_the_criterion_finds_point_masses_and_the_tail():
    waits = {"first_payment": {"masses": [0.1, 0.6], "parameters": [0.4]}}
    claims = br.simulation.simulate_development(
        1, years=10, claims_per_year=300, waits=waits
    ).known()
    laws = SkewNormal().structure(claims).laws
    assert (str(laws["first_payment"]), str(laws["closing_wait"])) == ("2-geometric", "geometric")
    # Given the exact factor's data, the estimated tail is that factor's first step.
    tail = Tail.estimated(Patterns(claims, 30), 3)
    assert tail.power == pytest.approx(1, abs=0.11)
    assert 0.099 < tail.size / tail.unit < 0.11
