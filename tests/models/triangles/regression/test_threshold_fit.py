import numpy as np

import bayesres as br


def test_a_change_of_pattern_is_found_and_forecast():
    pattern = np.array([30, 25, 15, 10, 7, 5, 3, 2, 1.5, 1])
    change = np.exp([0.4, -0.4, 0.3, -0.3, 0, 0, 0, 0, 0, 0])
    means = np.where(np.arange(10)[:, None] >= 4, pattern * change, pattern)
    paid = np.random.default_rng(1).gamma(200, means / 200)
    future = np.add.outer(range(10), range(10)) > 9
    triangle = br.Triangle.from_array(
        np.where(future, np.nan, paid), cumulative=False, origins=range(2001, 2011)
    )
    fit = br.fit(triangle, "gamma", location="threshold", scale="constant", seed=1)
    assert fit.converged
    assert fit.tables()["threshold"].loc["2005", "probability"] > 0.9
    next_payment = fit.reserves().payments.sel(origin="2010", period=1).mean()
    assert abs(next_payment / means[9, 1] - 1) < 0.15  # Without the change it would be 49% more.
