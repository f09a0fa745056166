"""Each component's law against SciPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesres.models.claims.arrivals import ReportingLaw
from bayesres.models.claims.counts import COUNTS
from bayesres.models.claims.delays import DELAYS
from bayesres.models.claims.scores import RunningScore, Scored
from bayesres.models.claims.sizes import SIZES, TruncatedGamma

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
    law, known = DELAYS[family], DELAY_LAWS[family](scale, shape)
    data = {"start": 0.5, "survived": 0.25, "tick": 0.01, "ends": np.array([0.0, 1.0])}
    at = (np.log(scale), {"shape": shape})
    chances = np.array([known.sf(0.75), known.sf(0.75) - known.sf(0.76)]) / known.sf(0.5)
    np.testing.assert_allclose(np.exp(law.log_density(*at, data)), chances, rtol=1e-7)
    low, high = law.percentiles(*at, data)
    np.testing.assert_allclose(high - low, chances, atol=1e-10)
    assert law.time(-known.logsf(1.3), *at) == pytest.approx(1.3)


@pytest.mark.parametrize("family", COUNTS)
@given(scales, shapes)
def test_count_probabilities(family, rate, spread):
    law, known, counts = COUNTS[family], COUNT_LAWS[family](rate * 0.7, spread), np.arange(6)
    at = (np.log(rate), {"dispersion": spread}, law.columns(counts, np.full(6, 0.7)))
    np.testing.assert_allclose(law.log_density(*at), known.logpmf(counts))
    np.testing.assert_allclose(law.percentiles(*at), [known.cdf(counts - 1), known.cdf(counts)])


@pytest.mark.parametrize("family", COUNTS)
def test_an_interval_drawn_in_two_parts_has_the_law_of_the_whole(family):
    law, rng, values = COUNTS[family], np.random.default_rng(1), {"dispersion": 0.8}
    first = law.draw(np.full(200_000, 1.0), values, (np.zeros(200_000), 0), rng)
    whole = first + law.draw(np.full(200_000, 2.0), values, (first, 1.0), rng)
    expected = COUNT_LAWS[family](3.0, 0.8).pmf(range(8))
    np.testing.assert_allclose(np.bincount(whole)[:8] / len(whole), expected, atol=0.004)


@pytest.mark.parametrize("family", SIZES)
@given(scales, shapes)
def test_size_densities(family, scale, shape):
    law, known, amounts = SIZES[family], SIZE_LAWS[family](scale, shape), np.array([0.05, 1, 9])
    at = (np.log(scale), size_values(shape))
    np.testing.assert_allclose(law.log_density(*at, law.columns(amounts)), known.logpdf(amounts))
    np.testing.assert_allclose(law.cdf(amounts, *at), known.cdf(amounts), atol=1e-12)


@pytest.mark.parametrize("family", SIZES)
def test_size_draws(family):
    values = size_values(np.full(20_000, 0.8))
    drawn = SIZES[family].draw(np.full(20_000, np.log(2)), values, np.random.default_rng(2))
    assert stats.kstest(drawn, SIZE_LAWS[family](2, 0.8).cdf).pvalue > 0.001


def test_the_bulk_is_a_gamma_below_one():
    law, known, amounts = TruncatedGamma(), stats.gamma(1.5, scale=0.8), np.array([0.1, 1.0])
    density = np.exp(law.log_density(np.log(1.2), {"shape": 1.5}, law.columns(amounts)))
    np.testing.assert_allclose(density, known.pdf(amounts) / known.cdf(1))
    rng = np.random.default_rng(3)
    drawn = law.draw(np.full(20_000, np.log(1.2)), {"shape": np.full(20_000, 1.5)}, rng)
    assert stats.kstest(drawn, lambda x: known.cdf(x) / known.cdf(1)).pvalue > 0.001


@pytest.mark.parametrize("at_least", [0, 1, 4])
def test_the_reporting_delay_has_point_masses_and_a_weibull_tail(at_least):
    law = ReportingLaw(DELAYS["weibull"], masses=2, per_year=12.0)
    values = {
        "first_days": np.log([[1 / 4, 1.0]]),
        "level": np.log([[0.5]]),
        "shape": np.ones((1, 1)) * 0.9,
    }
    tail, ticks = stats.weibull_min(0.9, scale=6), np.arange(300.0)
    masses = np.append([0.2, 0.4], 0.4 * -np.diff(tail.sf(np.arange(2, 301))) / tail.sf(2))
    np.testing.assert_allclose(np.exp(law.log_mass(ticks, values))[0], masses)
    np.testing.assert_allclose(np.exp(law.log_reported(ticks, values))[0], masses.cumsum())
    rng = np.random.default_rng(4)
    drawn = law.draw(np.full(200_000, at_least), np.zeros(200_000, dtype=int), values, rng)
    masses[:at_least] = 0
    shares = np.bincount(drawn.astype(int))[:12] / len(drawn)
    np.testing.assert_allclose(shares, masses[:12] / masses.sum(), atol=0.004)


def scores(kind, counts, widths, jump, cap):
    """The score at each interval's start: as it is fitted, and as it is simulated."""
    size = len(counts)
    history = SimpleNamespace(edges=np.append(0, np.cumsum(widths)), per_year=1.0)
    law = Scored(COUNTS["poisson"], kind, size if kind == "M3" else 1)
    past = law.columns(history, np.array([counts]), np.zeros(size, dtype=int), np.arange(size))
    running, simulated = RunningScore.new(kind, np.array([jump]), np.array([cap])), []
    for count, width in zip(counts, widths, strict=False):
        simulated.append(running.score.item())
        running = running.after(np.array([count]), np.array([width]))
    return law.score({"jump": jump, "cap": cap}, past), simulated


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
