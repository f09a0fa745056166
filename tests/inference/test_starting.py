import numpy as np
import pymc as pm

from bayesres.inference.compiling import Compiled


def test_a_start_of_very_low_density_is_shrunk_and_a_fair_one_is_left():
    with pm.Model() as model:
        power = pm.HalfNormal("power", 10)
        pm.Potential("likelihood", -(pm.Data("amount", np.array([1e4])) ** power).sum())
    compiled = Compiled(model)
    for seed in range(5):
        assert compiled.density(compiled.start(seed))[0] < -1e12
        assert compiled.density(compiled.safe_start(seed))[0] >= -1e8
    model["amount"].set_value(np.array([1.0]))
    compiled = Compiled(model)
    np.testing.assert_array_equal(compiled.safe_start(0), compiled.start(0))
