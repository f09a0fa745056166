"""Each component's law against SciPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesres.distributions.delays import CensoredDelay, ReportingDelay
from bayesres.modelling.table import Table
from bayesres.models.claims.components import scores as claim_scores
from bayesres.models.claims.components.families import COUNTS, DELAYS, SIZES, TRUNCATED_GAMMA
from bayesres.models.claims.components.scores import RunningScore

scales, shapes = st.floats(0.3, 3), st.floats(0.4, 3)

DELAY_LAWS = {
    "weibull": lambda scale, shape: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda scale, shape: stats.lognorm(1 / shape, scale=scale),
    "log-logistic": lambda scale, shape: stats.fisk(shape, scale=scale),
    "gamma": lambda scale, shape: stats.gamma(shape, scale=scale / shape),
    "piecewise": lambda scale, shape: stats.expon(scale=scale),
}
COUNT_LAWS = {
    "poisson": lambda mean, spread: stats.poisson(mean),
    "negative-binomial-quadratic": lambda mean, s: stats.nbinom(1 / s, 1 / (1 + s * mean)),
    "negative-binomial-linear": lambda mean, s: stats.nbinom(mean / s, 1 / (1 + s)),
}
SIZE_LAWS = {
    "gamma": lambda scale, shape: stats.gamma(shape, scale=scale / shape),
    "lognormal": lambda scale, shape: stats.lognorm(shape, scale=scale),
    "inverse-gaussian": lambda scale, shape: stats.invgauss(scale / shape, scale=shape),
    # With p = 1 the GB2 is a Burr.
    "gb2": lambda scale, shape: stats.burr12(
        1.5**0.5 / shape, 2, scale=scale * 2 ** (shape / 1.5**0.5)
    ),
}


def size_values(shape):
    return {"shape": shape, "sd": shape, "p": 1.0, "q": 2.0}


@pytest.mark.parametrize("family", DELAYS)
@given(scales, shapes)
def test_delays_are_censored_and_left_truncated(family, scale, shape):
    delay, known = (
        DELAYS[family].law(np.log(scale), {"shape": shape}, {}),
        DELAY_LAWS[family](scale, shape),
    )
    law, ticks = CensoredDelay(delay, 50, np.array([25, 90]), 0.01), np.array([25, 25])
    chances = np.array([known.sf(0.75), known.sf(0.75) - known.sf(0.76)]) / known.sf(0.5)
    np.testing.assert_allclose(np.exp(law.logpdf(ticks)), chances, rtol=1e-7)
    low, high = law.percentiles(ticks)
    np.testing.assert_allclose(high - low, chances, atol=1e-10)
    assert delay.at_hazard(-known.logsf(1.3)) == pytest.approx(1.3)


@pytest.mark.parametrize("family", DELAYS)
def test_censored_delays_are_drawn_by_their_density(family):
    law = CensoredDelay(DELAYS[family].law(0.0, {"shape": 1.4}, {}), 2, 6, 0.2)
    drawn = law.draw(np.random.default_rng(0), 100_000).astype(int)
    np.testing.assert_allclose(
        np.bincount(drawn) / 1e5, np.exp(law.logpdf(np.arange(7))), atol=0.006
    )


@pytest.mark.parametrize("family", COUNTS)
@given(scales, shapes)
def test_count_probabilities(family, rate, spread):
    law = COUNTS[family].law(np.log(rate), {"dispersion": spread}, {"exposure": 0.7})
    known, counts = COUNT_LAWS[family](rate * 0.7, spread), np.arange(6)
    np.testing.assert_allclose(law.logpdf(counts), known.logpmf(counts))
    np.testing.assert_allclose(law.percentiles(counts), [known.cdf(counts - 1), known.cdf(counts)])


@pytest.mark.parametrize("family", COUNTS)
def test_an_interval_drawn_in_two_parts_has_the_law_of_the_whole(family):
    rng, given = np.random.default_rng(1), (np.zeros(200_000), {"dispersion": 0.8})
    first = COUNTS[family].law(*given, {"exposure": 1.0}).draw(rng)
    past = {"exposure": 2.0, "past_count": first, "past_exposure": 1.0}
    whole = first + COUNTS[family].law(*given, past).draw(rng)
    expected = COUNT_LAWS[family](3.0, 0.8).pmf(range(8))
    np.testing.assert_allclose(np.bincount(whole)[:8] / len(whole), expected, atol=0.004)


@pytest.mark.parametrize("family", SIZES)
@given(scales, shapes)
def test_size_densities(family, scale, shape):
    law = SIZES[family].law(np.log(scale), size_values(shape), {})
    known, amounts = SIZE_LAWS[family](scale, shape), np.array([0.05, 1, 9])
    np.testing.assert_allclose(law.logpdf(amounts), known.logpdf(amounts))
    np.testing.assert_allclose(law.cdf(amounts), known.cdf(amounts), atol=1e-12)


@pytest.mark.parametrize("family", SIZES)
@given(st.lists(st.floats(1e-6, 1e3), min_size=1, max_size=9), scales, shapes)
def test_collapsed_amounts_keep_the_likelihood(family, amounts, scale, shape):
    table = Table({"value": np.array(amounts), "pattern": np.arange(len(amounts)) % 2})
    collapsed, law = SIZES[family].collapsed(table), SIZE_LAWS[family]

    def gain(data):
        found = law(scale, shape).logpdf(data["value"]) - law(1, 1).logpdf(data["value"])
        return found @ data.get("weight", np.ones(data.size))

    assert gain(collapsed) == pytest.approx(gain(table), rel=1e-5, abs=1e-3)


@pytest.mark.parametrize("family", SIZES)
def test_size_draws(family):
    law = SIZES[family].law(np.full(20_000, np.log(2)), size_values(np.full(20_000, 0.8)), {})
    drawn = law.draw(np.random.default_rng(2))
    assert stats.kstest(drawn, SIZE_LAWS[family](2, 0.8).cdf).pvalue > 0.001


def test_the_bulk_is_a_gamma_below_one():
    law = TRUNCATED_GAMMA.law(np.log(1.2), {"shape": 1.5}, {})
    known, amounts = stats.gamma(1.5, scale=0.8), np.array([0.1, 1.0])
    np.testing.assert_allclose(np.exp(law.logpdf(amounts)), known.pdf(amounts) / known.cdf(1))
    drawn = law.draw(np.random.default_rng(3), 20_000)
    assert stats.kstest(drawn, lambda x: known.cdf(x) / known.cdf(1)).pvalue > 0.001


@pytest.mark.parametrize("lag", [1, 4, 299])
def test_the_reporting_delay_has_point_masses_and_a_weibull_tail(lag):
    tail = DELAYS["weibull"].law(np.log(0.5), {"shape": 0.9}, {})
    law = ReportingDelay(tail, np.log([1 / 4, 1.0]), 2, 1 / 12, np.array([lag]))
    known = stats.weibull_min(0.9, scale=6)
    masses = np.append([0.2, 0.4], 0.4 * -np.diff(known.sf(np.arange(2, 301))) / known.sf(2))
    masses = masses[: lag + 1] / masses[: lag + 1].sum()
    np.testing.assert_allclose(np.exp(law.logpdf(np.arange(lag + 1))), masses)
    drawn = law.draw(np.random.default_rng(4), 200_000).astype(int)
    np.testing.assert_allclose(np.bincount(drawn)[:12] / len(drawn), masses[:12], atol=0.004)


def scores(kind, counts, widths, jump, cap):
    """The score at each interval's start: as it is fitted, and as it is simulated."""
    size = len(counts)
    history = SimpleNamespace(edges=np.append(0, np.cumsum([*widths, 1])), per_year=1.0)
    past = claim_scores.past(
        kind, history, np.array([[*counts, 0]]), np.zeros(size, dtype=int), np.arange(size)
    )
    running, simulated = RunningScore.new(kind, np.array([jump]), np.array([cap])), []
    for count, width in zip(counts, widths, strict=False):
        simulated.append(running.score.item())
        running = running.after(np.array([count]), np.array([width]))
    return claim_scores.score(jump, cap, past, past["busy"].shape[1]), simulated


@pytest.mark.parametrize(
    ("kind", "by_hand"),
    [("M1", [0, -1, 2, 0, -1.5]), ("M2", [0, -1, 3, 3, 3]), ("M3", [0, -1, 3, 2, 1])],
)
def test_scores_follow_the_thesis(kind, by_hand):
    for found in scores(kind, [0, 3, 0, 0, 1], [1.0] * 5, jump=2.0, cap=3.0):
        np.testing.assert_allclose(found, by_hand, atol=1e-12)


@pytest.mark.parametrize("kind", ["M1", "M2", "M3"])
@given(st.lists(st.integers(0, 4), min_size=1, max_size=6), scales, scales)
def test_the_fitted_and_the_simulated_score_agree(kind, counts, jump, cap):
    np.testing.assert_allclose(
        *scores(kind, counts, [0.25, 0.25, 0.5, 1, 1, 2], jump, cap), atol=1e-9
    )
