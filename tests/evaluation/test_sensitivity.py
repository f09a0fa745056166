from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

import bayesres as br
from bayesres.models import Block, Model

TRIANGLE = br.Triangle.from_array([[10.0, 14], [12, np.nan]], cumulative=False)


@dataclass(frozen=True, kw_only=True)
class Conjugate(Model):
    """Three observations with mean 12 and sd 3, and one more to come."""

    name = "conjugate"

    def default_priors(self):
        return {"level": "normal(6, 3)"}

    def posterior(self, power=1.0):
        centre, sd = self.prior["level"].parameters
        precision = power / sd**2 + 3 / 9
        return stats.norm((power * centre / sd**2 + 36 / 9) / precision, precision**-0.5)

    def graph(self, data):
        import pymc as pm

        pm.Normal("seen", self.prior.variable("level"), 3, observed=data["paid"])

    def blocks(self, losses):
        def draw(law, count, rng):
            return {"level": law.rvs(count, random_state=rng)}

        data, exact = {"paid": np.array([10.0, 14, 12])}, partial(draw, self.posterior())
        return [Block(name="level", graph=self.graph, data=data, exact=exact)]

    def forecast(self, losses, draws, rng):
        return br.Reserves.from_cells(losses, rng.normal(draws["level"], 3)[:, None])


@pytest.fixture(scope="module")
def fit():
    return br.fit(TRIANGLE, Conjugate(), seed=1, draws=10_000)


def test_scaled_priors_match_the_conjugate_posterior(fit):
    found = br.prior_sensitivity(fit, "sd-multiple", multiple=1, powers=(0.5, 2))

    def exact(power):
        law = fit.model.posterior(power)
        return np.array([law.mean(), np.hypot(law.std(), 3)])

    figures = found.table[["reserve", "margin"]]
    for power in (0.5, 2.0):
        change = figures.loc["level", power] - figures.iloc[0]
        np.testing.assert_allclose(change, exact(power) - exact(1), atol=0.03)
    assert found.table.loc[("as fitted", 1.0), "reserve"] == fit.reserves().mean()
    assert "reserve is sensitive to these priors: level" in found.warnings[0]


@dataclass(frozen=True, kw_only=True)
class Blend(Conjugate):
    """Holds the model as a member, and uses only its mean: no path descends from one draw."""

    def blocks(self, losses):
        return [replace(block, prefix="member") for block in super().blocks(losses)]

    def forecast(self, losses, draws, rng):
        level = draws["member::level"]
        return super().forecast(losses, {"level": np.full_like(level, level.mean())}, rng)


def test_a_members_prior_is_followed_through_a_blend():
    blend = br.fit(TRIANGLE, Blend(), seed=1, draws=5000)
    reserve = br.prior_sensitivity(blend).table["reserve"]
    exact = blend.model.posterior(1.25).mean() - blend.model.posterior().mean()
    assert reserve["member::level", 1.25] - reserve.iloc[0] == pytest.approx(exact, abs=0.02)


def test_a_weak_prior_raises_no_warning():
    weak = br.fit(TRIANGLE, Conjugate(priors={"level": "normal(6, 100)"}), seed=1)
    found = br.prior_sensitivity(weak)
    assert len(found.table) == 3
    assert not found.warnings


def test_a_power_too_far_for_reweighting_is_flagged(fit):
    assert "too far" in br.prior_sensitivity(fit, powers=[200]).warnings[-1]


def test_a_cost_of_capital_margin_is_refused(fit):
    with pytest.raises(br.InputError, match="margin on the ultimate"):
        br.prior_sensitivity(fit, "solvency2")
