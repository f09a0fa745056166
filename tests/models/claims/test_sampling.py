"""The Metropolis sampler against closed forms, and against NUTS on each block's own graph."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesres as br
from bayesres.inference.sampling import Sampling, sample
from bayesres.models.claims import metropolis


@pytest.fixture(scope="module")
def claims():
    book = {"years": 4, "claims_per_year": 40, "score_effect": 0.4, "interval": 1}
    return br.simulation.simulate_claims(1, **book).known()


def test_a_skewed_and_correlated_target():
    def log_density(points):
        first, second = points.T
        return stats.loggamma(1.5).logpdf(first) + stats.norm(30 + 5 * first, 0.1).logpdf(second)

    proposal = metropolis.laplace(log_density, np.zeros(2))
    drawn = metropolis.sample(log_density, proposal, (4, 5000), 1.1, np.random.default_rng(1))
    assert stats.kstest(drawn[:, 0], stats.loggamma(1.5).cdf).statistic < 0.015
    assert stats.kstest(drawn[:, 1] - 5 * drawn[:, 0], stats.norm(30, 0.1).cdf).statistic < 0.015


@pytest.mark.parametrize(
    "name", ["reporting", "occurrence", "closure", "frequency", "severity_bulk"]
)
def test_the_quick_samplers_agree_with_nuts(claims, name):
    model = br.models.ClaimScore(
        intervals=1,
        reporting_days=2,
        closure="~ legal",
        priors={"closure_shape": "uniform(0.5, 1.3)"},
    )
    block = next(block for block in model.blocks(claims) if block.name == name)
    settings = Sampling(draws=1000, tune=400, chains=2, retry=False)
    quick, nuts = (
        sample([x], settings, 1).posterior for x in (block, replace(block, quick=None, exact=None))
    )
    for parameter in quick.data_vars:
        first, second = (
            x[parameter].quantile([0.1, 0.5, 0.9], ("chain", "draw")) for x in (quick, nuts)
        )
        assert (abs(first - second) < 0.35 * nuts[parameter].std(("chain", "draw"))).all(), (
            parameter
        )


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
    import pymc as pm
    import pytensor

    model = br.models.ClaimScore(intervals=1, closure="~ legal", severity="~ legal", **options)
    for part in model.assembly(claims).regressions:
        spec, mode = part.specification, part.posterior.mode()
        draw = {spec.title(x): mode[x.role] for x in spec.parameters}
        pointwise = part.log_density(draw, slice(None)).sum()
        assert spec.log_likelihood(mode, part.posterior.data).item() == pytest.approx(pointwise)
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            graph = part.posterior.block().add_to(pm.Model())
            point = {
                graph[name]: x[0] if name in spec.dims else x.item() for name, x in draw.items()
            }
            assert graph.potentials[0].eval(point) == pytest.approx(pointwise)


def test_the_whole_model_builds(claims):
    graph = br.models.PoissonProcess(severity="~ legal").build(claims)
    assert graph.coords["severity_bulk_effects_term"] == ("legal[yes]",)
