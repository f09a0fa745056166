"""The PyMC graphs, the pointwise likelihoods and the NumPy samplers describe one posterior."""

import numpy as np
import pytest
from models.claims.graphs import check_graph

import bayesres as br
from bayesres.models.claims.development import CopulaDevelopment, SkewNormal

LAWS = {"reporting": "poisson", "first_payment": "binomial", "nil_wait": "geometric"}
LAWS |= {"further_payments": "1-negative-binomial", "gap": "geometric", "closing_wait": "poisson"}
SKEW = SkewNormal(max_dimension=3, **LAWS)
COPULAS = [
    CopulaDevelopment(max_dimension=3, margins="log-gamma,burr,pareto-2", copula="student", **LAWS),
    CopulaDevelopment(margins="lognormal,weibull", copula="frank", **LAWS),
]


@pytest.fixture(scope="module")
def claims():
    return br.simulation.simulate_development(0, years=5, claims_per_year=30).known()


def posterior_of(model, claims):
    return model.posterior(claims) if model is SKEW else model.posteriors(claims)[0]


def points_of(posterior):
    start = np.concatenate([x.start for x in posterior.specification.parameters])
    return start + np.random.default_rng(0).normal(0, 0.2, (2, len(start)))


@pytest.mark.parametrize("model", [SKEW, *COPULAS], ids=lambda x: x.name)
def test_the_graph_is_the_numpy_likelihood(model, claims):
    check_graph(posterior_of(model, claims))


def test_the_time_structures_graphs(claims):
    structure = SKEW.structure(claims)
    for stage in (structure.reporting, structure.before_payment):
        check_graph(structure.posterior(stage))


@pytest.mark.parametrize("model", [SKEW, COPULAS[1]], ids=lambda x: x.name)
def test_the_whole_model_builds_with_the_names_of_its_draws(model, claims):
    drawn = {name for block in model.blocks(claims) for name in block.dims}
    assert drawn < set(model.build(claims).named_vars)


@pytest.mark.parametrize("model", [SKEW], ids=lambda x: x.name)
def test_the_gradient_steers_true(model, claims):
    posterior = posterior_of(model, claims)
    points = points_of(posterior)
    steps = 1e-6 * np.eye(points.shape[1])
    rise = posterior.log_density(points[1] + steps) - posterior.log_density(points[1] - steps)
    np.testing.assert_allclose(posterior.slope(points)[1], rise / 2e-6, rtol=1e-3, atol=0.02)


@pytest.mark.parametrize("model", [SKEW, *COPULAS], ids=lambda x: x.name)
def test_pointwise_densities_differ_from_the_sampled_ones_by_a_constant(model, claims):
    structure = model.structure(claims)
    parts = [posterior_of(model, claims)] + [structure.posterior(structure.paying)] * (
        model != SKEW
    )
    values, total = {}, 0
    for part in parts:
        own = part._bounded(points_of(part))[0]
        values, total = values | own, total + part.specification.log_likelihood(own, part.data)
    pointwise = model.likelihoods(claims)[2].log_density(values, slice(None)).sum(axis=1)
    assert np.diff(pointwise) == pytest.approx(np.diff(total))
