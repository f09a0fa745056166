"""Quantile regression: on Engel's data, and at several levels of a triangle."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesres as br
from bayesres.distributions import AsymmetricLaplace
from bayesres.evaluation.quantile_regression import QuantileFits
from bayesres.inference.sampling import Sampling, sample
from bayesres.models import Block

ENGEL = [(0.5, [81.482, 0.56018]), (0.9, [67.351, 0.68630])]
each_level = pytest.mark.parametrize(("level", "reference"), ENGEL)


@pytest.fixture(scope="module")
def engel(shared_data):
    return pd.read_csv(shared_data / "statistics" / "engel.csv").to_numpy().T


@each_level
def test_engel_flat_prior_mode(engel, level, reference):
    income, food = engel

    def loss(x):
        return -AsymmetricLaplace(x[0] + x[1] * income, np.exp(x[2]), level).logpdf(food).sum()

    mode = [100, 0.5, 3]
    for _ in range(3):  # A restart frees the simplex from a kink.
        mode = optimize.minimize(loss, mode, method="Nelder-Mead", tol=1e-10).x
    assert mode[:2] == pytest.approx(reference, rel=2e-5)


def engel_graph(data):
    import pymc as pm

    line = pm.Flat("intercept") + pm.Flat("slope") * data["income"]
    law = AsymmetricLaplace(line, pm.math.exp(pm.Flat("log_scale")), data["level"][0])
    law.variable("food", observed=data["spent"])


@each_level
def test_engel_intervals_hold_the_reference(engel, level, reference):
    data = {"income": engel[0], "spent": engel[1], "level": np.array([level])}
    drawn = sample([Block(name="engel", graph=engel_graph, data=data)], Sampling(), 1)
    assert drawn.diagnostics.converged
    for name, value in zip(("intercept", "slope"), reference, strict=True):
        low, high = drawn.posterior[name].quantile([0.05, 0.95])
        assert low < value < high
        assert high - low < value  # An interval that holds everything would prove nothing.


@pytest.fixture(scope="module")
def fits():
    rng = np.random.default_rng(1)
    paid = 100 * 0.8 ** np.arange(14) * rng.lognormal(0, 0.4, (14, 14))
    paid[np.add.outer(range(14), range(14)) > 13] = np.nan
    triangle = br.Triangle.from_array(paid, cumulative=False)
    return br.fit_quantiles(triangle, [0.8, 0.2], location="linear", scale="constant", seed=1)


def test_each_level_has_its_share_of_cells_below_it(fits):
    triangle = fits.fits[0.2].losses
    paid, known = triangle.incremental_values, ~triangle.future
    for level in (0.2, 0.8):
        fitted = fits.cells[level].unstack().to_numpy()
        assert (paid[known] < fitted[known]).mean() == pytest.approx(level, abs=0.04)
        assert fits.summary().loc["total", level] == pytest.approx(fitted[~known].sum())
    assert fits.converged
    assert any("not calibrated" in text for text in fits.warnings)
    assert any("not calibrated" in text for text in fits.fits[0.8].reserves(100).warnings)


def test_crossing_quantiles_are_found_and_sorted(fits):
    assert not fits.crossed.any()
    raw = fits.raw.copy()
    raw.iloc[-3:] = raw.iloc[-3:, ::-1].to_numpy()
    tangled = QuantileFits(fits.fits, raw)
    assert tangled.crossed.sum() == 3
    assert "crossed in 3 of 196" in tangled.warnings[0]
    pd.testing.assert_frame_equal(tangled.cells, fits.cells)
    pd.testing.assert_frame_equal(tangled.summary(), fits.summary())


def test_the_conditional_deviance_is_that_of_a_scale_mixture_of_uniforms():
    rng, p, scale, values = np.random.default_rng(1), 0.8, 0.3, np.array([-2.0, 0.0, 0.4])
    u = rng.gamma(2, size=(400_000, 1))
    inside = (-u * scale / (1 - p) < values) & (values < u * scale / p)
    density = inside * p * (1 - p) / (u * scale)
    weights = density / density.sum(axis=0)
    law = AsymmetricLaplace(0.0, scale, p)
    assert density.mean(axis=0) == pytest.approx(np.exp(law.logpdf(values)), rel=0.01)
    mean = 2 * (weights * np.log(u * scale / (p * (1 - p)))).sum()
    at_mean = 2 * np.log((weights * u).sum(axis=0) * scale / (p * (1 - p))).sum()
    assert law.conditional_deviances(values[None]) == pytest.approx((mean, at_mean), abs=0.1)


def test_the_thesiss_deviance_of_m00_is_reproduced():
    results = br.run_study(Path(__file__).parents[4] / "models" / "israel-laplace-m00.toml")
    differences = results.published["difference"]
    assert abs(differences["tables.deviance.conditional.mean_deviance"]) < 6
    assert abs(differences["tables.deviance.conditional.dic"]) < 6
    assert differences["criteria.mean_deviance"] > 150
