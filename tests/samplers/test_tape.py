"""The tape's values and gradients, against PyTensor's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesres as br
from bayesres.distributions import GB2, GeneralizedT, PowerPareto, Tweedie, ops
from bayesres.inference.backend import compile_block, interpreting
from bayesres.inference.taped import Taped
from bayesres.modelling.posterior import Posterior
from bayesres.models import Block
from bayesres.samplers.tape import Tape

AMOUNTS = np.array([0.3, 1.0, 2.5])


def arithmetic(a, b, c):
    walk = ops.cumsum(ops.concatenate(np.zeros(1), a, a * b, c / a)[..., ::-1], axis=-1)
    centred = ops.gather(walk - walk.mean(axis=-1, keepdims=True), np.array([0, 3, 3]))
    chosen = ops.where(centred > b, ops.expm1(-c), ops.minimum(a**b, AMOUNTS))
    return ops.sigmoid(chosen) + ops.where(AMOUNTS > 1, abs(centred), ops.sqrt(c) + b**-2)


FUNCTIONS = {
    "arithmetic": arithmetic,
    "gb2": lambda a, b, c: GB2.from_mean(b, a + 1, b, c + 1).logpdf(AMOUNTS),
    "generalized t": lambda a, b, c: GeneralizedT(-a, b, c, a).logpdf(AMOUNTS),
    "power-pareto": lambda a, b, c: PowerPareto(-a, b, c, a).logpdf(AMOUNTS),
    "tweedie": lambda a, b, c: Tweedie(a, b, 1.1 + c / 5).logpdf(AMOUNTS),
}


@pytest.fixture(scope="module", params=FUNCTIONS)
def both(request):
    import pytensor
    import pytensor.tensor as pt

    def total(x):
        return FUNCTIONS[request.param](x[..., :1], x[..., 1:2], x[..., 2:]).sum(axis=-1)

    with interpreting():
        value = total(x := pt.vector(shape=(3,)))
        return Tape(total, 3), pytensor.function([x], [value, pytensor.grad(value, x)])


@given(seed=st.integers(0, 10**6))
def test_values_and_gradients(both, seed):
    point = np.random.default_rng(seed).uniform(0.1, 4, 3)
    (value, gradient), expected = (x(point) for x in both)
    assert value == pytest.approx(expected[0], rel=1e-6)
    assert gradient == pytest.approx(expected[1], rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("function", [lambda x: x if x[0, 0] > 0 else -x, np.asarray, np.sin])
def test_what_cannot_be_recorded_is_refused(function):
    with pytest.raises(TypeError):
        Tape(function, 1)


def test_a_declaration_that_cannot_be_recorded_is_compiled(monkeypatch):
    monkeypatch.setattr("bayesres.inference.backend.Compiled", lambda model: "compiled")

    def block(link):
        def declare(m, data):
            m.observe("y", br.distributions.Normal(link(m.prior("x"))), data["y"])

        priors = {"x": br.Prior("normal", 0, 1)}
        return Block(name="x", declare=declare, data={"y": AMOUNTS}, priors=priors)

    assert isinstance(compile_block(block(ops.exp)), Taped)
    assert compile_block(block(ops.erfcx)) == "compiled"


def test_a_regression_has_one_gradient_on_the_tape_and_in_the_graph_that_nuts_compiles():
    import pymc as pm

    model = br.models.GB2(location="state-space-threshold", shapes="separate")
    block = next(model.blocks(br.example("european-bodily-injury").without_last(3))[0].leaves())
    posterior = Posterior(block.declaration)
    point = posterior.start + np.random.default_rng(1).normal(0, 0.1, len(posterior.start))
    with interpreting():
        graph = block.add_to(pm.Model(), for_sampler=True)
        # PyMC samples some coefficients in tenths.
        units = [10 if "scale__" in x.name else 1 for x in graph.value_vars]
        parameters = list(zip(graph.value_vars, posterior.parameters.values(), units, strict=True))
        values = {x.name: unit * point[at.columns].reshape(at.shape) for x, at, unit in parameters}
        expected = graph.compile_dlogp()(values)
    expected *= np.repeat(units, [x.size for x in values.values()])
    gradient = Tape(posterior.traced_density, len(point))(point)[1]
    assert gradient == pytest.approx(expected, rel=1e-5, abs=1e-5)
