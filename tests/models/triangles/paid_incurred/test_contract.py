"""Every structure keeps the promises of a model, on draws that need no sampler."""

import numpy as np
import pytest
import xarray as xr
from models.contract import check_factors, check_graph, check_prior, check_replicates
from models.triangles.paid_incurred.draws import excluding

import bayesres as br
from bayesres.models import PaidIncurred
from bayesres.simulation import simulate_paid_incurred

TRIANGLE = excluding(simulate_paid_incurred(origins=5, ages=3, tail=True, seed=2).triangle, (1, 1))


@pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"dependence": "lagged"},
        {"dependence": "gaussian", "covariance": "by-origin", "source": "incurred"},
        {"dependence": "gaussian", "covariance": "kronecker", "preset": "paper"},
        {"dependence": "telescoping", "source": "paid", "preset": "paper"},
        {"dependence": "archimedean"},
    ],
    ids=lambda options: "-".join(options.values()),
)
def test_contract(options):
    model, rng = PaidIncurred(**options), np.random.default_rng(0)
    declaration = model.blocks(TRIANGLE)[0].declaration
    draws = {
        name: law.draw(rng, (100, *declaration.sites.shape(dims)))
        for name, (law, _, dims) in declaration.sites.latents.items()
        if name != "log_sd"
    }
    fixed = br.fit(TRIANGLE, PaidIncurred(variances="empirical", source=model.source), seed=1)
    draws |= {name: fixed.draws[name][:100] for name in ("level", "step_factor")}
    draws["log_sd"] = rng.normal(-3, 0.2, (100, len(declaration.coords["development_ratio"])))
    named = {name: ("chain", "draw", *dims) for name, dims in declaration.dims.items()}
    posterior = xr.Dataset(
        {x: (named[x], draws[x].reshape(2, 50, *draws[x].shape[1:])) for x in draws if x in named},
        {"chain": [0, 1], "draw": range(50)},
    )
    fit = br.Fit.from_idata(model, TRIANGLE, posterior)
    check_graph(fit)
    check_prior(fit)
    check_replicates(fit)
    # The augmented density of the copulas is checked with the likelihoods.
    if model.dependence != "archimedean":
        check_factors(model, TRIANGLE, fit.draws)
    assert np.isfinite(fit.reserves(100).total).all()
