"""The regression families' distributions, against SciPy, quadrature and finite differences."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from bayesres import InputError
from bayesres.distributions import (
    GB2,
    AsymmetricLaplace,
    Gamma,
    GeneralizedGamma,
    GeneralizedT,
    PowerPareto,
)
from bayesres.distributions.gamma_table import quantile_at_score

LAWS = [
    GB2(2.5, 3.0, 1.7, 2.2),
    GB2(8.0, 0.5, 0.1, 1.8),
    Gamma(1.9, 4.0),
    Gamma(0.3, 0.5),
    GeneralizedGamma(3.0, 2.0, 0.4),
    GeneralizedT(1.0, 0.7, 1.5, 3.0),
    AsymmetricLaplace(-1.0, 0.2, 0.8),
    PowerPareto(0.5, 2.0, 0.4, 0.2),
    PowerPareto(-3.0, 4.0, 0.002, 0.3),
    PowerPareto(0.0, 1.0, 1.6, 0.01),
]
each_law = pytest.mark.parametrize("law", LAWS, ids=repr)
shapes = st.floats(0.05, 30)
levels = st.floats(1e-6, 1 - 1e-6)


def integral(law, function=lambda x: 1.0, upper=1.0):
    # The quantiles only place the pieces: a wrong density or quantile cannot add up by luck.
    tails = np.logspace(-13, -1, 13)
    cuts = np.concatenate([tails, [0.2, 0.5, 0.8], 1 - tails[::-1]])
    edges = law.quantile(np.append(cuts[cuts < upper], min(upper, cuts[-1])))
    pieces = (
        integrate.quad(lambda x: function(x) * np.exp(law.logpdf(x)), low, high)[0]
        for low, high in pairwise(edges)
    )
    return sum(pieces)


@each_law
def test_density_integrates_to_one_and_to_the_cdf(law):
    assert integral(law) == pytest.approx(1, abs=1e-7)
    assert integral(law, upper=0.3) == pytest.approx(law.cdf(law.quantile(0.3)), abs=1e-7)
    assert law.cdf(law.quantile(0.3)) == pytest.approx(0.3)


@each_law
def test_draws_follow_the_cdf(law):
    assert stats.kstest(law.draw(np.random.default_rng(1), 20_000), law.cdf).pvalue > 0.001


@pytest.mark.parametrize("law", [LAWS[i] for i in (0, 2, 4, 5, 6, 8, 9)], ids=repr)
def test_gradient_in_a_graph_matches_finite_differences(law):
    import pytensor
    import pytensor.tensor as pt

    values = law.quantile(np.array([0.02, 0.3, 0.6, 0.995]))
    point = np.array([*law.parameters, 0.0])
    inputs = pt.tensor(dtype="float64", shape=point.shape)
    logp = type(law)(*inputs[:-1]).logpdf(values + inputs[-1]).sum()
    with pytensor.config.change_flags(cxx=""):
        evaluate = pytensor.function([inputs], [logp, pt.grad(logp, inputs)], mode="FAST_COMPILE")

    def numeric(x):
        return type(law)(*x[:-1]).logpdf(values + x[-1]).sum()

    value, gradient = evaluate(point)
    differences = [
        (numeric(point + h) - numeric(point - h)) / 2e-7 for h in 1e-7 * np.eye(len(point))
    ]
    assert value == pytest.approx(numeric(point))
    assert gradient == pytest.approx(differences, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (GB2(2.0, 3.0, 1.0, 1.5), stats.burr12(2.0, 1.5, scale=3.0)),
        (GB2(2.0, 3.0, 1.5, 1.0), stats.burr(2.0, 1.5, scale=3.0)),
        (GB2(2.0, 3.0, 1.0, 1.0), stats.fisk(2.0, scale=3.0)),
        (GB2(1.0, 3.0, 1.0, 2.5), stats.lomax(2.5, scale=3.0)),
        (GB2(1.0, 3.0, 0.7, 2.5), stats.betaprime(0.7, 2.5, scale=3.0)),
        (Gamma(1.9, 4.0), stats.gamma(1.9, scale=4.0)),
        (GeneralizedGamma(3.0, 2.0, 0.4), stats.gengamma(0.4, 3.0, scale=2.0)),
        (GeneralizedT(1.0, 2.0, 2.0, 2.5), stats.t(5, 1.0, 2**0.5)),
        (AsymmetricLaplace(1.0, 0.2, 0.8), stats.laplace_asymmetric(2.0, 1.0, 0.5)),
    ],
    ids=lambda law: type(law).__name__,
)
def test_special_cases_match_scipy(ours, theirs):
    chances = np.array([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
    values = theirs.ppf(chances)
    assert ours.logpdf(values) == pytest.approx(theirs.logpdf(values))
    assert ours.cdf(values) == pytest.approx(chances)
    assert ours.quantile(chances) == pytest.approx(values)


def test_moments_match_quadrature():
    gb2, laplace, pareto, student = LAWS[0], LAWS[6], LAWS[7], LAWS[5]
    for law in (gb2, LAWS[2], LAWS[4], laplace):
        mean = integral(law, lambda x: x)
        assert law.mean() == pytest.approx(mean, rel=1e-6)
        assert law.variance() == pytest.approx(integral(law, np.square) - mean**2, rel=1e-6)
    assert pareto.mean() == pytest.approx(integral(pareto, lambda x: x), rel=1e-6)
    assert student.variance() == pytest.approx(integral(student, lambda x: (x - 1) ** 2), rel=1e-6)
    assert laplace.exp_moment(1) == pytest.approx(integral(laplace, np.exp), rel=1e-6)
    assert laplace.skewness() == pytest.approx(stats.laplace_asymmetric(2.0).stats("s"))


def test_moments_that_do_not_exist_are_infinite():
    assert np.isinf(GB2(1.0, 1.0, 2.0, 1.5).variance())
    assert np.isinf(GB2(0.5, 1.0, 2.0, 1.5).mean())
    assert np.isnan(GB2.from_mean(1.0, 0.5, 2.0, 1.5).b)
    assert np.isinf(AsymmetricLaplace(0.0, 0.5, 0.5).exp_moment(1))
    assert np.isinf(PowerPareto(0.0, 1.0, 1.0, 0.1).exp_moment(1))


def test_gb2_tends_to_the_generalized_gamma_and_that_to_the_gamma():
    values, limit = np.array([0.1, 1.0, 4.0]), GeneralizedGamma.from_mean(2.0, 1.4, 0.8)
    gaps = [
        np.abs(GB2.from_mean(2.0, 1.4, 0.8, q).logpdf(values) - limit.logpdf(values)).max()
        for q in (1e2, 1e4, 1e6)
    ]
    assert gaps[2] < gaps[1] / 50 < gaps[0] / 2500 < 1e-4
    near = GeneralizedGamma.from_mean(2.0, 1 + 1e-9, 0.8)
    assert near.logpdf(values) == pytest.approx(stats.gamma(0.8, scale=2.5).logpdf(values))


def test_gb2_is_a_power_law_in_both_far_tails():
    law = GB2(8.0, 1.0, 0.02, 1.5)
    low, high = law.logpdf(np.array([1e-300, 1e-290])), law.logpdf(np.array([1e290, 1e300]))
    assert np.diff(low) / np.log(1e10) == pytest.approx(8 * 0.02 - 1)
    assert np.diff(high) / np.log(1e10) == pytest.approx(-8 * 1.5 - 1)
    assert law.cdf(1e-200) / law.cdf(1e-100) == pytest.approx(1e-16, rel=1e-9, abs=0)


def test_values_outside_the_support_have_no_density():
    for law in (LAWS[0], LAWS[2], LAWS[4], LAWS[7]):
        assert (law.logpdf(np.array([-1.0, 0.0])) == -np.inf).all()
        assert (law.cdf(np.array([-1.0, 0.0])) == 0).all()
    with pytest.raises(InputError, match="a > 0"):
        GB2(-8.0, 1.0, 1.0, 1.0)


def test_property_fund_log_likelihood(shared_data):
    claims = pd.read_csv(shared_data / "statistics" / "property_fund_2010.csv")["Claim"].to_numpy()
    published = [0.7722, 560.60, 2.831, 1.203]
    assert GB2(*published).logpdf(claims).sum() == pytest.approx(-13_380.06, abs=0.01)
    best = optimize.minimize(
        lambda x: -GB2(*np.exp(x)).logpdf(claims).sum(), np.log([1, 500, 1, 1])
    )
    assert -best.fun == pytest.approx(-13_380.06, abs=0.01)


@given(shapes, shapes, shapes, levels)
def test_cdf_inverts_the_quantile(a, p, q, level):
    for law in (
        GB2(a, 2.0, p, q),
        GeneralizedGamma(a, 2.0, p),
        PowerPareto(0.0, 2.0, p / 10, q / 10),
    ):
        assert law.line_cdf(law.line_quantile(level)) == pytest.approx(level, rel=1e-6)


@given(st.floats(1e-3, 1e6), st.floats(0.3, 10), shapes, shapes)
def test_from_mean_has_that_mean(mean, a, p, excess):
    q = 1 / a + excess
    assert GB2.from_mean(mean, a, p, q).mean() == pytest.approx(mean)
    assert GeneralizedGamma.from_mean(mean, a, p).mean() == pytest.approx(mean)


def test_power_pareto_from_its_median():
    law = PowerPareto.from_median(3.0, 0.4, 0.03, 0.01)
    assert law.quantile(0.5) == pytest.approx(3.0)
    assert np.exp(-law.logpdf(3.0)) == pytest.approx(0.8)


def test_a_distribution_is_a_pymc_variable():
    import pymc as pm
    import pytensor

    values = np.array([0.5, 2.0, 9.0])
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"), pm.Model() as model:
        GB2.from_mean(pm.Flat("mean"), 2.0, 1.0, 1.5).variable("paid", observed=values)
        found = model.compile_logp()({"mean": 3.0})
    scale = 3.0 / stats.burr12(2.0, 1.5).mean()
    assert found == pytest.approx(stats.burr12(2.0, 1.5, scale=scale).logpdf(values).sum())


def test_tabled_gamma_quantiles_match_scipy_inside_and_beyond_the_table():
    rng = np.random.default_rng(0)
    shape, score = np.exp(rng.uniform(-2, 7, 20_000)), rng.uniform(-8, 8, 20_000)
    law = stats.gamma(shape, scale=1 / shape)
    expected = np.where(score < 0, law.ppf(stats.norm.cdf(score)), law.isf(stats.norm.sf(score)))
    np.testing.assert_allclose(quantile_at_score(shape, score), expected, rtol=1e-8)
