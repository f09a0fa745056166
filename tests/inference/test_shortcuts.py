"""Each shortcut for large portfolios gives what the long way gives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesres as br
from bayesres.distributions import normal_table, ops
from bayesres.modelling.priors import Prior
from bayesres.models.claims.accidents import Groups
from bayesres.models.claims.development import SkewNormal
from bayesres.models.claims.development.skew_vectors import condensed
from bayesres.models.claims.frailty import Frailty
from bayesres.models.claims.gb2_mixture.components import Components
from bayesres.models.claims.hamiltonian import Hamiltonian
from bayesres.models.claims.multi_coverage import MultiCoverage
from bayesres.models.claims.multi_coverage.levels import Levels
from bayesres.models.claims.posterior import Parameter, Posterior, Specification
from bayesres.models.claims.ridge import Ridge
from bayesres.models.claims.three_component import ThreeComponent
from bayesres.samplers.importance import resampled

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


def banana(scale):
    """x is the log of a gamma variable, and y / scale is within about 0.1 of that variable."""

    def log_likelihood(values, data):
        x, y = values["at"].T
        return 6 * x - np.exp(x) - (y / scale - np.exp(x)) ** 2 / 0.02

    def gradient(values, data):
        x, y = values["at"].T
        pull = (y / scale - np.exp(x)) / 0.01
        return {"at": np.column_stack([6 - np.exp(x) + pull * np.exp(x), -pull / scale])}

    parameter = Parameter("at", Prior.parse("normal(0, 1000)"), ("x", "y"))
    specification = Specification("p", (parameter,), log_likelihood)
    posterior = Hamiltonian(specification, {"unused": np.zeros(1)}, gradient=gradient)
    return posterior, posterior.peak(np.zeros(2)), np.random.default_rng(0)


def test_a_bent_ridge_is_followed_to_its_far_end():
    posterior, peak, rng = banana(0.03)
    _, straight = next(Posterior.weighted(posterior, peak, rng))
    assert resampled(straight, 1, rng)[1] < 0.3 * len(straight)
    draws, ratios = zip(*(next(posterior.weighted(peak, rng)) for _ in range(20)), strict=True)
    chosen, effective, pareto_k = resampled(np.concatenate(ratios), 14_000, rng)
    assert effective > 0.7 * len(chosen)
    assert pareto_k < 0.7
    x, y = np.concatenate([own["p_at"] for own in draws])[chosen].T
    assert stats.kstest(x, stats.loggamma(6).cdf).statistic < 0.02
    assert stats.kstest(y / 0.03 - np.exp(x), stats.norm(0, 0.1).cdf).statistic < 0.02


def test_a_ridge_that_turns_too_far_is_not_followed_and_fails_the_check():
    posterior, peak, rng = banana(1.0)
    assert Ridge.traced(posterior.log_density, posterior.slope, peak) is None
    assert resampled(next(posterior.weighted(peak, rng))[1], 1, rng)[1] < 400


def test_a_poor_guide_is_given_up():
    posterior = Hamiltonian(
        Specification(
            "x",
            (Parameter("mean", Prior.parse("normal(0, 100)"), ("a", "b", "c")),),
            lambda values, data: -((values["mean"] - data["seen"]) ** 2).sum(axis=1) / 2,
        ),
        {"seen": np.zeros(3)},
        gradient=lambda values, data: {"mean": data["seen"] - values["mean"]},
    )
    asked = []

    def astray(points):
        asked.append(1)
        return 20 - points

    misled = replace(posterior, guide=astray)
    draws = misled.run(np.zeros((4, 3)), np.eye(3), 1000, np.random.default_rng(0))
    assert 0 < len(asked) < 2000
    assert stats.kstest(draws.ravel(), "norm").statistic < 0.02


@given(st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=3), min_size=1, max_size=30))
def test_groups_are_alike_just_when_their_keys_are(groups):
    owners = np.repeat(np.arange(len(groups)), [len(x) for x in groups])
    kind = Groups(owners).alike(np.concatenate(groups)).of
    assert (kind[:, None] == kind).tolist() == [[x == y for x in groups] for y in groups]


def test_collapsed_clusters_add_up_to_every_claim():
    claims = br.simulation.simulate_frailty(1, claims_per_year=1000, years=3).known()
    hazard = Frailty(closure="~ injury").hazard(claims)
    posterior, clusters = hazard.posterior, np.arange(len(hazard.spells.clusters))
    assert len(posterior.data["weight"]) < len(clusters)
    draws = posterior.named(posterior._start()[None] + 0.3)
    total = hazard.likelihood(hazard.specification.values(draws), posterior.data)
    assert total == pytest.approx(hazard.log_density(draws, clusters).sum(), rel=1e-12)


def test_a_search_from_a_share_of_the_rows_ends_at_the_same_peak(monkeypatch):
    claims = br.simulation.simulate_coverages(1, claims=2000).known()
    parts = MultiCoverage(severity="~ risk").assembly(claims)
    assert parts.posterior._rows == len(parts.posterior.margins[0].claim)
    monkeypatch.setattr(f"{CLAIMS}.posterior.LARGE", 150)
    for posterior in (parts.posterior, parts.payouts[0].steps["unpaid"].posterior):
        assert posterior._rows >= 4 * 150
        warm, cold = posterior._laplace, replace(posterior, thinned=None)._laplace
        assert np.abs(np.linalg.solve(cold.root, warm.centre - cold.centre)).max() < 0.1
        np.testing.assert_allclose(*(np.linalg.norm(x.root, axis=1) for x in (warm, cold)), 0.05)


def test_a_share_keeps_its_part_of_a_row_that_stands_for_many():
    claims = br.simulation.simulate_claims(1, claims_per_year=300).known()
    posterior = ThreeComponent().assembly(claims).closure.delay.posterior
    weights = posterior.data["weight"]
    assert weights.max() > 50
    for every in (3, 7, 50):
        assert posterior.thinned(every).data["weight"].sum() == weights.sum() // every


def test_a_kinked_posterior_is_searched_past_the_nearest_peak():
    def two_peaks(values, data):
        x = values["cap"][:, 0]
        return np.maximum(-50 * (x - 0.1) ** 2, 20 - 50 * (x + 1.2) ** 2)

    specification = Specification(
        "x", (Parameter("cap", Prior.parse("normal(0, 100)")),), two_peaks
    )
    smooth = Posterior(specification, {"seen": np.zeros(1)})
    assert smooth.mode()["cap"].item() == pytest.approx(0.1, abs=0.01)
    assert replace(smooth, kinked=("cap",)).mode()["cap"].item() == pytest.approx(-1.2, abs=0.01)


def test_a_mixture_is_the_same_taken_in_pieces(monkeypatch):
    rng, mixture = np.random.default_rng(0), Components("gb2", count=2, columns=1)
    data = {"log": rng.normal(size=100), "design": rng.normal(size=(100, 1))}
    roles = ("level", "effects", "sd", "p", "q", "mass")
    values = {role: rng.uniform(0.5, 2, (3, 2)) for role in roles}
    height, slopes = mixture(values, data), mixture.gradient(values, data)
    monkeypatch.setattr(f"{CLAIMS}.gb2_mixture.components._PIECE", 7)
    np.testing.assert_allclose(mixture(values, data), height)
    for role in roles:
        np.testing.assert_allclose(mixture.gradient(values, data)[role], slopes[role])


def test_adapted_levels_are_drawn_by_their_density_and_even_out_the_weights():
    rng, claim = np.random.default_rng(0), np.arange(2).repeat(200_000)

    def weighed(law):
        """Under a target whose integral is 1, and which differs between the two claims."""
        levels, density = law.draw(claim, rng)
        first = np.where(claim, levels[:, 0], 1 - levels[:, 0])
        target = 5 * first**4 * 2 * levels[:, 1]
        return levels, (target / density.prod(axis=1)).reshape(2, -1)

    even = Levels.even(2, 2, crowded=(1,))
    levels, before = weighed(even)
    after = weighed(even.adapted(levels, np.ones(levels.shape, bool), before))[1]
    np.testing.assert_allclose([before.mean(axis=1), after.mean(axis=1)], 1, atol=0.01)
    assert after.max() < before.max() / 3
