import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesres as br
from bayesres.cli.fitting import Fitting, parse_settings
from bayesres.models.registry import MODELS, create

sizes = st.floats(1e-6, 1e6)


@given(st.sampled_from(["normal", "gamma", "lognormal", "beta", "inverse-gamma"]), sizes, sizes)
def test_a_prior_survives_being_written_as_text(law, first, second):
    prior = br.Prior(law, first, second)
    assert br.Prior.parse(str(prior)) == prior


@pytest.mark.parametrize(
    "text",
    [
        "normal(1, 2)",
        "student-t(4, 1, 2)",
        "uniform(0.1, 3)",
        "half-normal(2)",
        "exponential(3)",
        "beta(2, 5)",
        "gamma(2, 3)",
        "inverse-gamma(3, 2)",
        "lognormal(0.5, 2)",
    ],
)
def test_a_prior_means_the_same_in_pymc_and_scipy(text):
    import pymc as pm

    prior, points = br.Prior.parse(text), np.array([0.2, 0.7])
    with pm.Model():
        density = pm.logp(prior.variable("x"), points).eval(mode="FAST_COMPILE")
    assert density == pytest.approx(prior.distribution.logpdf(points), rel=1e-6)


@pytest.mark.parametrize(
    "text",
    ["normal", "normal(0)", "normal(0, -1)", "normal(0, x)", "uniform(2, 1)", "cauchy(0, 1)"],
)
def test_a_malformed_prior_is_refused(text):
    with pytest.raises(br.InputError):
        br.Prior.parse(text)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_rebuilt_from_its_options(name):
    model = create(name)
    assert model.name == name
    assert create(name, **model.to_mapping()) == model
    assert getattr(br.models, type(model).__name__) is type(model)


@pytest.mark.parametrize("package", [br, br.models, br.distributions, br.simulation])
def test_every_public_name_exists(package):
    assert all(getattr(package, name) is not None for name in package.__all__)


def test_settings_become_typed_options_and_priors():
    assert parse_settings(["a-b=1.5", "c=text", "priors.x=normal(0,1)", "d=[1, 2]"]) == {
        "a_b": 1.5,
        "c": "text",
        "priors": {"x": "normal(0,1)"},
        "d": [1, 2],
    }
    fitting = Fitting(["tweedie:power=2,priors.level=normal(0,3)"], ["draws=50"], chains=2)
    assert fitting.one_model() == br.models.Tweedie(power=2, priors={"level": "normal(0, 3)"})
    assert fitting.sampling() == {"draws": 50, "chains": 2}
