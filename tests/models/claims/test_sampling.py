"""The components' fast samplers against NUTS, and their collapsed rows against the graph."""

from dataclasses import replace

import pytest
from models.contract import check_factors, check_graph

import bayesres as br
from bayesres.inference.sampling import Sampling, sample

pytestmark = pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")


@pytest.fixture(scope="module")
def claims():
    book = {"years": 4, "claims_per_year": 40, "score_effect": 0.4, "interval": 1}
    return br.simulation.simulate_claims(1, **book).known()


@pytest.mark.parametrize(
    "name", ["reporting", "occurrence", "closure", "frequency", "severity_bulk"]
)
def test_the_fast_samplers_agree_with_nuts(claims, name):
    model = br.models.ClaimScore(
        intervals=1,
        reporting_days=2,
        closure="~ legal",
        priors={"closure_shape": "uniform(0.5, 1.3)"},
    )
    block = next(x for block in model.blocks(claims) for x in block.leaves() if x.name == name)
    settings = Sampling(draws=1000, tune=400, chains=2, retry=False)
    quick, nuts = (
        sample([x], settings, 1).posterior
        for x in (block, replace(block, fast_sampler=None, exact=None))
    )
    for parameter in quick.data_vars:
        first, second = (
            x[parameter].quantile([0.1, 0.5, 0.9], ("chain", "draw")) for x in (quick, nuts)
        )
        assert (abs(first - second) < 0.35 * nuts[parameter].std(("chain", "draw"))).all(), (
            parameter
        )


@pytest.mark.parametrize("seed", range(1, 6))
def test_metropolis_mixes_over_the_scores_second_mode(claims, seed):
    blocks = br.models.ClaimScore(intervals=1).blocks(claims)
    block = next(x for block in blocks for x in block.leaves() if x.name == "frequency")
    assert sample([block], Sampling(draws=1000, chains=2, retry=False), seed).diagnostics.converged


@pytest.mark.parametrize(
    "options",
    [
        {"closure_family": "gamma", "severity_family": "gb2", "score": "M3"},
        {"closure_family": "lognormal", "severity_family": "inverse-gaussian"},
        {"closure_family": "log-logistic", "frequency_family": "negative-binomial-quadratic"},
        {
            "closure_family": "piecewise",
            "frequency_family": "poisson",
            "excess_family": "lognormal",
        },
    ],
)
def test_collapsed_rows_and_the_graph_give_the_pointwise_likelihood(claims, options):
    model = br.models.ClaimScore(intervals=1, closure="~ legal", severity="~ legal", **options)
    fit = br.fit(claims, model, seed=1, draws=10, chains=1, retry=False)
    check_factors(fit.model, claims, fit.draws)
    check_graph(fit)


def test_the_whole_model_builds(claims):
    graph = br.models.PoissonProcess(severity="~ legal").build(claims)
    assert graph.coords["severity_bulk_effects_term"] == ("legal[yes]",)
