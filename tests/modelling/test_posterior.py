from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesres.distributions import Normal
from bayesres.modelling.cut import conditional_draws
from bayesres.modelling.declaration import Declaration
from bayesres.modelling.posterior import Posterior
from bayesres.modelling.priors import Prior, Priors
from bayesres.modelling.table import Table

PRIORS = ["normal(1, 2)", "student-t(3, 1, 2)", "uniform(0, 3)", "half-normal(2)", "exponential(2)"]
PRIORS += ["beta(2, 3)", "gamma(0.001, 0.001)", "inverse-gamma(0.001, 0.001)", "lognormal(1, 2)"]


@pytest.mark.parametrize("text", PRIORS)
@given(st.floats(0.01, 0.99))
def test_a_priors_density_is_scipys(text, value):
    prior = Prior.parse(text)
    assert prior.logpdf(value) == pytest.approx(prior.distribution.logpdf(value), abs=1e-5)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), min_size=1, max_size=30))
def test_collapsing_a_table_keeps_its_weighted_sums(rows):
    group, value = np.array(rows).T
    table = Table({"group": group, "value": value}, groups={"group": {"x": np.array([1, 10, 100])}})
    for own in (table.collapsed(), table.collapsed(["value"]).take(slice(None))):
        total = own["x"][own["group"]] * own["value"] @ own["weight"]
        assert total == pytest.approx(table["x"][group] @ value)


def test_a_kinked_posterior_is_searched_past_the_nearest_mode():
    @dataclass
    class TwoModes:
        x: np.ndarray

        def logpdf(self, value):
            return np.maximum(-50 * (self.x - 0.1) ** 2, 20 - 50 * (self.x + 1.2) ** 2)

    def declare(m, data):
        m.observe("seen", TwoModes(m.prior("cap")), data["seen"])

    priors = Priors({"cap": "normal(0, 100)"})
    smooth = Posterior(Declaration("x", declare, {"seen": np.zeros(1)}, priors))
    assert smooth.mode()["cap"].item() == pytest.approx(0.1, abs=0.01)
    assert replace(smooth, kinked=("cap",)).mode()["cap"].item() == pytest.approx(-1.2, abs=0.01)


def test_a_later_stage_follows_each_earlier_draw():
    def declare(m, data):
        m.observe("seen", Normal(m.prior("first") + m.prior("second"), 1.0), data["seen"])

    priors = Priors({"first": "normal(0, 1)", "second": "normal(0, 1)"})
    posterior, rng = (
        Posterior(Declaration("x", declare, {"seen": np.full(3, 2.0)}, priors)),
        np.random.default_rng(0),
    )
    first = rng.normal(0, 3, 20_000)
    second = conditional_draws(posterior, {"first": first}, rng)["second"]
    residuals = second - 0.75 * (2 - first)
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 0.5), abs=0.015)
