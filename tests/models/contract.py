"""What every model promises. Each check takes a short fit."""

import numpy as np
import pytest
from scipy import stats

import bayesres as br
from bayesres.inference.backend import interpreting
from bayesres.modelling.posterior import Posterior


def few_draws(fit):
    return fit.posterior.isel(chain=[0], draw=np.linspace(0, fit.sampling.draws - 1, 4, dtype=int))


def check_graph(fit):
    """Observed variables exist, PyMC's tools run, and its log-likelihood is the fit's."""
    import arviz as az
    import pymc as pm

    graph, posterior = fit.model.build(fit.losses), few_draws(fit)
    assert graph.observed_RVs
    assert not graph.potentials
    assert all(graph.named_vars_to_dims[x.name] for x in graph.observed_RVs)
    assert {x.name for x in graph.free_RVs + graph.deterministics} <= set(fit.posterior)
    picture = pm.model_to_graphviz(graph).source
    assert all(x.name.replace(":", "&") in picture for x in graph.basic_RVs)

    ours = fit.idata.log_likelihood.sel(chain=posterior.chain, draw=posterior.draw)
    assert {x.name for x in graph.observed_RVs} == set(ours.data_vars) - {"joint"}
    with interpreting(), np.errstate(all="ignore"):
        idata = az.InferenceData(posterior=posterior) if az.__version__ < "1" else _tree(posterior)
        theirs = pm.compute_log_likelihood(idata, model=graph, progressbar=False).log_likelihood
        for name, values in theirs.data_vars.items():
            assert np.isfinite(values).all()
            np.testing.assert_allclose(values, ours[name], rtol=1e-6, atol=1e-5, err_msg=name)
        if "joint" in ours:
            total = sum(x.values.sum() for x in theirs.data_vars.values())
            assert ours["joint"].sum() == pytest.approx(total)
        first = graph.free_RVs[0].name
        fixed = pm.do(graph, {first: posterior[first].values[0, 0]})
        assert first not in [x.name for x in fixed.free_RVs]
        pm.sample_prior_predictive(2, fixed, random_seed=1)


def _tree(posterior):
    import xarray as xr

    return xr.DataTree.from_dict({"posterior": posterior})


def check_prior(fit):
    """Each parameter with a named prior is drawn from that prior."""
    graph, drawn = fit.model.build(fit.losses), fit.prior_predictive(200)
    named = {x.name: x.tag.prior for x in graph.free_RVs if hasattr(x.tag, "prior")}
    members = [fit.model, *fit.model.parts().values()]
    assert named or not fit.model.prior
    assert set(named.values()) <= {x for member in members for x in member.prior.values()}
    for name, prior in named.items():
        found = stats.kstest(drawn.prior[name].values.ravel(), prior.distribution.cdf)
        assert found.pvalue > 1e-6, name
    for name, observed in drawn.observed_data.data_vars.items():
        assert drawn.prior_predictive[name].shape == (1, 200, *observed.shape)


def check_replicates(fit):
    """Replicates match the observed data in shape and unit."""
    idata = fit.posterior_predictive(40)
    for name, observed in idata.observed_data.data_vars.items():
        replicates = idata.posterior_predictive[name]
        assert replicates.dims == ("chain", "draw", *observed.dims)
        assert replicates.shape[:2] == idata.log_likelihood[name].shape[:2]
        assert np.isfinite(replicates).all()
        np.testing.assert_array_equal(observed, fit.idata.observed_data[name])
        # A statistic that a heavy tail cannot dominate, and a wrong unit would.
        sizes = np.log1p(np.abs(replicates)).mean(observed.dims)
        seen = float(np.log1p(np.abs(observed)).mean())
        assert abs(seen - sizes.mean()) <= 4 * sizes.std() + 0.05 * seen, name


def check_factors(model, losses, draws):
    """What the samplers see is the declared posterior, up to a constant."""
    for block in (x for x in model.blocks(losses) if x.factors):
        leaves = list(block.leaves())
        if any(leaf.conditional for leaf in leaves):
            continue
        own = block.unprefixed(draws)
        with np.errstate(all="ignore"):
            whole, *parts = (x.declaration.at(own) for x in (block, *leaves))
            assert sorted(whole.latents) == sorted(name for x in parts for name in x.latents)
            gaps = sum(x.log_likelihood() + x.log_prior() for x in parts)
            gaps -= whole.log_likelihood() + whole.log_prior()
        assert np.ptp(gaps) < 1e-3, block.name


def check_gradient(block):
    """The graph that NUTS compiles has NumPy's density, and the gradient of that density."""
    import pymc as pm
    import pytensor

    posterior = Posterior(block.declaration)
    point = posterior.start + np.random.default_rng(0).normal(0, 0.3, len(posterior.start))
    with interpreting(), np.errstate(all="ignore"):
        graph = block.add_to(pm.Model(), for_sampler=True)
        inputs = [graph.rvs_to_values[graph[name]] for name in posterior.parameters]
        likelihood = graph.logp(graph.potentials)
        outputs = [likelihood, *pytensor.grad(likelihood, inputs)]
        function = pytensor.function(inputs, outputs, mode=pytensor.Mode("py", None))
        values, free = [], {}
        for name, x in posterior.parameters.items():
            values.append(point[x.columns].reshape(x.shape))
            if (transform := graph.rvs_to_transforms[graph[name]]) and transform.name == "ordered":
                free[name] = x.columns
        found, *gradients = function(*values)

    def log_likelihood(points):
        for columns in free.values():
            steps = np.exp(points[:, columns])
            steps[:, 0] = points[:, columns.start]
            points[:, columns] = steps.cumsum(axis=1)
        return block.declaration.at(posterior.draws(points)).log_likelihood()

    assert found == pytest.approx(log_likelihood(point[None].copy())[0], rel=1e-7)
    steps = 1e-5 * np.eye(len(point))
    expected = (log_likelihood(point + steps) - log_likelihood(point - steps)) / 2e-5
    np.testing.assert_allclose(np.hstack(gradients), expected, rtol=2e-3, atol=2e-3)


def check_contract(fit):
    check_graph(fit)
    check_prior(fit)
    check_replicates(fit)
    check_factors(fit.model, fit.losses, {name: x[::25] for name, x in fit.draws.items()})
    again = br.Fit.from_idata(fit.model, fit.losses, fit.idata, seed=fit.seed)
    np.testing.assert_array_equal(again.reserves(50).total, fit.reserves(50).total)
