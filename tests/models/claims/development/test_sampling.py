"""The declaration, the grouped data and the samplers' gradients describe one posterior."""

import numpy as np
import pytest
from models.contract import check_contract, check_gradient
from scipy import special, stats

import bayesres as br
from bayesres.distributions import normal_table, ops
from bayesres.models.claims.development import CopulaDevelopment, SkewNormal
from bayesres.samplers.hmc import surrogate_gradient

LAWS = {"reporting": "poisson", "first_payment": "binomial", "nil_wait": "geometric"}
LAWS |= {"further_payments": "1-negative-binomial", "gap": "geometric", "closing_wait": "poisson"}
SKEW = [SkewNormal(max_dimension=3, vector=x, **LAWS) for x in ("payments", "link-ratios")]
COPULAS = [
    CopulaDevelopment(max_dimension=3, vector="payments", **LAWS),
    CopulaDevelopment(max_dimension=3, margins="log-gamma,burr,pareto-2", copula="student", **LAWS),
    CopulaDevelopment(margins="lognormal,weibull", copula="frank", estimation="two-stage", **LAWS),
]


@pytest.fixture(scope="module")
def claims():
    return br.simulation.simulate_development(0, years=5, claims_per_year=30).known()


def sampler_of(model, claims):
    (block,) = model.blocks(claims)[-1].leaves()
    return block.fast_sampler(block.declaration)


@pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")
@pytest.mark.parametrize("model", [SKEW[0], *COPULAS[1:]], ids=lambda x: x.name)
def test_contract(model, claims):
    check_contract(br.fit(claims, model, seed=1, chains=2, draws=50, retry=False))


@pytest.mark.parametrize("model", [SKEW[0], *COPULAS], ids=lambda x: x.name)
def test_nuts_has_the_same_density(model, claims):
    check_gradient(list(model.blocks(claims)[-1].leaves())[-1])


@pytest.mark.parametrize("model", SKEW, ids=lambda x: x.vector)
def test_the_gradient_is_that_of_the_density(model, claims):
    posterior = sampler_of(model, claims)
    points = posterior.start + np.random.default_rng(0).normal(0, 0.2, (2, len(posterior.start)))
    steps = 1e-6 * np.eye(points.shape[1])
    rise = posterior.log_density(points[1] + steps) - posterior.log_density(points[1] - steps)
    np.testing.assert_allclose(posterior.gradient(points)[1], rise / 2e-6, rtol=1e-3, atol=0.02)


def test_the_tables_of_the_normal_and_the_quick_softplus_are_as_exact_as_they_say():
    z = np.append(np.random.default_rng(0).uniform(-70, 12, 50_000), [-60, 9, 1e9])
    np.testing.assert_allclose(normal_table.log_cdf(z), special.log_ndtr(z), rtol=0, atol=1e-10)
    np.testing.assert_allclose(ops.rough_softplus(z), np.logaddexp(0, z), rtol=1e-15, atol=3e-16)
    z = z[z > -60]
    slope = np.exp(stats.norm.logpdf(z) - stats.norm.logcdf(z))
    np.testing.assert_allclose(normal_table.log_cdf_slope(z), slope, rtol=0, atol=1e-5)
    assert np.isnan(normal_table.log_cdf(np.array([np.nan]))).all()


def test_a_subsample_has_nearly_the_whole_gradient(monkeypatch):
    monkeypatch.setattr("bayesres.models.claims.development.skew_gradient._PER_STRATUM", 150)
    claims = br.simulation.simulate_claims(1, claims_per_year=600, payment_rate=1).known()
    whole = sampler_of(SkewNormal(max_dimension=2, vector="payments", **LAWS), claims)
    mode, few = (
        whole.laplace,
        whole.with_data(whole.subsample(whole.mode(), whole.declaration.data)),
    )
    assert few.rows < whole.rows / 2
    points = whole.hmc().starts(mode, 3, np.random.default_rng(1))
    error = surrogate_gradient(whole.gradient, few.gradient, mode)(points) - whole.gradient(points)
    # In these coordinates the gradient's own spread is 1.
    assert (error @ mode.root).std() < 0.1
