"""Evaluating a block's PyMC graph without compiling it."""

import numpy as np


def check_graph(posterior):
    """The graph's likelihood is NumPy's, and its gradient is that of finite differences."""
    import pytensor
    import pytensor.tensor as pt

    specification, rng = posterior.specification, np.random.default_rng(0)
    point = {
        x.role: np.clip(x.value(x.start + rng.normal(0, 0.3, x.size)), -3, 3)[None]
        for x in specification.parameters
    }
    inputs = {
        x.role: pt.dscalar() if x.labels is None else pt.dvector() for x in specification.parameters
    }
    total = specification.log_likelihood(
        inputs, {name: pytensor.shared(x) for name, x in posterior.data.items()}
    )
    outputs = [total, *pytensor.grad(total, list(inputs.values()))]
    interpreted = pytensor.compile.mode.Mode(linker="py", optimizer=None)
    function = pytensor.function(list(inputs.values()), outputs, mode=interpreted)
    value, *slopes = function(
        *(x[0] if inputs[role].ndim else x[0, 0] for role, x in point.items())
    )
    assert np.isclose(value, specification.log_likelihood(point, posterior.data)[0], rtol=1e-7)
    for (role, x), slope in zip(point.items(), slopes, strict=True):
        steps = 1e-5 * np.vstack([np.eye(x.size), -np.eye(x.size)])
        moved = {name: y.repeat(len(steps), axis=0) for name, y in point.items()} | {
            role: x + steps
        }
        up, down = np.split(specification.log_likelihood(moved, posterior.data), 2)
        np.testing.assert_allclose(slope, (up - down) / 2e-5, rtol=2e-3, atol=2e-3, err_msg=role)
