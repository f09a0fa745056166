"""A user's model, declared once: its graph, its samplers, its saved fits and its own draws."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from models.contract import check_contract
from scipy import stats

import bayesres as br
from bayesres.distributions import LogNormal, Normal
from bayesres.inference.backend import compile_block, interpreting
from bayesres.modelling.posterior import Posterior
from bayesres.modelling.table import Table
from bayesres.models import registry

pytestmark = pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")
TRIANGLE = br.example("european-bodily-injury")


@dataclass(frozen=True, kw_only=True)
class LogLink(br.models.Model):
    name = "log-link"

    def default_priors(self):
        return {"mean": "normal(0, 1)", "noise": "lognormal(-2, 0.5)"}

    def declare(self, m, data):
        growth = m.latent("growth", Normal(m.prior("mean"), 0.5), "step")
        m.deterministic("factor", np.e**growth, "step")
        m.observe("link", LogNormal(growth[..., data["step"]], m.prior("noise")), data["link"])

    def blocks(self, triangle):
        links = triangle.cumulative_values[:, 1:] / triangle.cumulative_values[:, :-1]
        seen = np.isfinite(links)
        data = Table({"link": links[seen], "step": np.nonzero(seen)[1]})
        block = br.models.Block(
            name=self.name,
            declare=self.declare,
            data=data,
            priors=self.prior,
            coords={"step": triangle.ages[1:]},
            fast_sampler=Posterior,
        )
        return [block.sampled_on(data.collapsed())]

    def forecast(self, triangle, draws, rng):
        future = triangle.future[:, 1:]
        shape = (len(draws["noise"]), *future.shape)
        links = rng.normal(np.log(draws["factor"])[:, None], draws["noise"][:, None, None], shape)
        paid = np.diff(np.exp((links * future).cumsum(axis=2)), prepend=1.0)
        return br.Reserves.from_cells(triangle, (triangle.paid_to_date[:, None] * paid)[:, future])


@pytest.fixture(scope="module")
def fit():
    return br.fit(TRIANGLE, LogLink(), seed=1)


@pytest.fixture(autouse=True)
def _nothing_registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def test_it_meets_the_contract(fit):
    check_contract(fit)


def test_its_pointwise_likelihood_is_scipys(fit):
    data, draws = fit.model.blocks(TRIANGLE)[0].data, fit.draws
    law = stats.lognorm(draws["noise"][:, None], scale=draws["factor"][:, data["step"]])
    found = fit.idata.log_likelihood["link"].values.reshape(fit.size, -1)
    np.testing.assert_allclose(found, law.logpdf(data["link"]))


def test_nuts_agrees_with_the_fast_sampler(fit):
    nuts = br.fit(TRIANGLE, LogLink(), seed=1, sampler="nuts")
    assert (fit.diagnostics.method, nuts.diagnostics.method) == ("metropolis", "nuts")
    assert set(nuts.draws) == set(fit.draws)
    for name, draws in nuts.draws.items():
        assert (abs(draws.mean(0) - fit.draws[name].mean(0)) < 0.15 * draws.std(0)).all()


def test_arviz_checks_it(fit):
    import arviz as az
    import matplotlib.pyplot as plt

    idata = fit.posterior_predictive(400)
    assert 0.3 < np.mean(az.loo_pit(idata, y="link")) < 0.7
    az.plot_ppc(idata, num_pp_samples=5)
    plt.close("all")


def test_draws_from_an_intervention_give_reserves(fit):
    import pymc as pm

    with interpreting(), pm.do(LogLink().build(TRIANGLE), {"noise": 0.01}):
        idata = pm.sample(
            20,
            tune=20,
            chains=1,
            step=pm.Metropolis(),
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    with pytest.warns(br.ConvergenceWarning):
        own = br.Fit.from_idata(LogLink(), TRIANGLE, idata)
    np.testing.assert_allclose(own.draws["noise"], 0.01)
    assert not own.reserves(100).converged


def test_draws_of_another_model_or_other_losses_are_refused(fit):
    with pytest.raises(br.InputError, match="no draws of noise"):
        br.Fit.from_idata(LogLink(), TRIANGLE, fit.posterior.drop_vars("noise"))
    with pytest.raises(br.InputError, match="other values of link"):
        br.Fit.from_idata(LogLink(), br.example("european-material-damage"), fit.idata)
    with pytest.raises(br.InputError, match="holds no posterior"):
        br.Fit.from_idata(LogLink(), TRIANGLE, {})


def test_a_saved_fit_opens_only_as_the_class_that_made_it(fit, tmp_path):
    fit.save(tmp_path / "own.nc")
    with pytest.raises(br.InputError, match=r"LogLink.*register"):
        br.load(tmp_path / "own.nc")
    assert br.models.register(LogLink) is LogLink
    assert br.load(tmp_path / "own.nc").reserves(99).mean() == fit.reserves(99).mean()
    assert isinstance(br.fit(TRIANGLE, "log-link", draws=10, retry=False).model, LogLink)


def test_a_subclass_does_not_open_as_its_parent(tmp_path):
    class Mine(br.models.ChainLadder):
        pass

    br.fit(TRIANGLE, Mine(), seed=1).save(tmp_path / "mine.nc")
    with pytest.raises(br.InputError, match=r"Mine.*register"):
        br.load(tmp_path / "mine.nc")
    br.models.register(Mine)
    assert type(br.load(tmp_path / "mine.nc").model) is Mine
    assert type(registry.create("chain-ladder")) is br.models.ChainLadder
    with pytest.raises(br.InputError, match="built-in"):
        br.models.register(type("Other", (Mine,), {"name": "gb2"}))


def test_an_edited_constant_is_not_served_from_a_cache():
    import pymc as pm

    constants = {"mean": 0.0}

    def graph(data):
        level = pm.Normal("level", constants["mean"])
        pm.Normal("y", level, observed=data["seen"])

    block = br.models.Block(name="edited", graph=graph, data={"seen": np.zeros(1)})
    for constants["mean"] in (0.0, 3.0):
        with warnings.catch_warnings(action="ignore"):
            found = compile_block(block).density(np.zeros(1))[0]
        assert found == pytest.approx(stats.norm.logpdf([0, constants["mean"]]).sum())
