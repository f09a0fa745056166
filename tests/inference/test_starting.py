import numpy as np
import pymc as pm

from bayesres.inference.compiling import Compiled


def test_a_hopeless_start_is_drawn_in_and_a_fair_one_is_left():
    with pm.Model() as model:
        power = pm.HalfNormal("power", 10)
        pm.Potential("likelihood", -(pm.Data("amount", np.array([1e4])) ** power).sum())
    compiled = Compiled(model)
    for seed in range(5):
        assert compiled.density(compiled.start(seed))[0] < -1e12
        assert compiled.density(compiled.tame_start(seed))[0] >= -1e8
    compiled.set_data({"amount": np.array([1.0])})
    np.testing.assert_array_equal(compiled.tame_start(0), compiled.start(0))
