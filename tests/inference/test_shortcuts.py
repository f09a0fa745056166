"""Each shortcut for large portfolios gives what the long way gives."""

import numpy as np
import pytest
from scipy import special, stats

import bayesres as br
from bayesres.distributions import normal_table, ops
from bayesres.models.claims.development import SkewNormal
from bayesres.models.claims.development.skew_vectors import condensed

CLAIMS = "bayesres.models.claims"


def test_the_tables_of_the_normal_and_the_quick_softplus_are_as_exact_as_they_say():
    z = np.append(np.random.default_rng(0).uniform(-70, 12, 50_000), [-60, 9, 1e9])
    np.testing.assert_allclose(normal_table.log_cdf(z), special.log_ndtr(z), rtol=0, atol=1e-10)
    np.testing.assert_allclose(ops.rough_softplus(z), np.logaddexp(0, z), rtol=1e-15, atol=3e-16)
    z = z[z > -60]
    slope = np.exp(stats.norm.logpdf(z) - stats.norm.logcdf(z))
    np.testing.assert_allclose(normal_table.log_cdf_slope(z), slope, rtol=0, atol=1e-5)
    assert np.isnan(normal_table.log_cdf(np.array([np.nan]))).all()


@pytest.mark.parametrize("fees", [0, 50_000])
@pytest.mark.parametrize("shape", [0, -3, 30, 300, 30_000])
def test_condensed_scores_keep_the_likelihood_however_sharp_the_edge(shape, fees):
    values = stats.skewnorm.rvs(shape, size=450_000, random_state=1)
    values = np.append(values, np.full(fees, values.min()))
    centre, spread = values.mean(), values.std()
    points, weights = condensed((values - centre) / spread)
    assert len(points) < 20_000
    for law in (stats.skewnorm(shape), stats.skewnorm(0.9 * shape, 0.001, 1.01)):
        found = law.logpdf(centre + spread * points) @ weights
        assert found == pytest.approx(law.logpdf(values).sum(), abs=0.01)


def test_a_few_amounts_paid_again_and_again_are_condensed_to_themselves():
    points, weights = condensed(np.repeat([-1.0, 0.5], [10_000, 20_000]))
    assert (points.tolist(), weights.tolist()) == ([-1.0, 0.5], [10_000, 20_000])


def test_a_share_of_the_claims_steers_as_all_of_them_do(monkeypatch):
    claims = br.simulation.simulate_claims(1, claims_per_year=600, payment_rate=1).known()
    whole = SkewNormal(max_dimension=2).posterior(claims)
    peak = whole._laplace
    points = whole.scattered(peak, 3, np.random.default_rng(1))
    slopes, heights = whole.slope(points) @ peak.root, whole.log_density(points)
    monkeypatch.setattr(f"{CLAIMS}.development.skew_vectors.LARGE", 100)
    monkeypatch.setattr(f"{CLAIMS}.development.skew_vectors._STEERING", 150)
    monkeypatch.setattr(f"{CLAIMS}.hamiltonian.LARGE", 100)
    monkeypatch.setattr(f"{CLAIMS}.hamiltonian.SPREAD", 100)
    large = SkewNormal(max_dimension=2).posterior(claims)
    assert len(large.data["scores_1"]) != len(whole.data["scores_1"])
    np.testing.assert_allclose(large.log_density(points), heights, rtol=0, atol=0.01)
    few = large.steering(large.mode(), large.data)
    assert len(few["scores_1"]) < len(large.data["scores_1"]) / 2
    # In these coordinates the gradient's own spread is 1.
    assert (large.guided(peak).slope(points) @ peak.root - slopes).std() < 0.1
