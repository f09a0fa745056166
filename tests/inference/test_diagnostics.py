import numpy as np
import pytest
import xarray as xr
from scipy import signal

from bayesres.inference.diagnostics import Diagnostics, diagnose
from bayesres.samplers.convergence import rhat_and_ess


@pytest.mark.parametrize(("memory", "gap"), [(0.0, 0.0), (0.9, 0.0), (-0.4, 0.0), (0.5, 0.4)])
def test_rhat_and_ess_equal_arviz(memory, gap):
    import arviz

    noise = np.random.default_rng(1).standard_t(5, size=(4, 1000))
    chains = signal.lfilter([1], [1, -memory], noise) + gap * np.arange(4)[:, None]
    rhat, ess = rhat_and_ess(chains[None])
    assert rhat[0] == pytest.approx(arviz.rhat(chains), abs=1e-6)
    expected = min(arviz.ess(chains, method="bulk"), arviz.ess(chains, method="tail"))
    assert ess[0] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("figures", "converged"),
    [
        ((1.01, 400, 19), True),
        ((1.011, 400, 0), False),
        ((1.0, 399, 0), False),
        ((1.0, 400, 20), False),
        ((np.nan, 400, 0), False),
    ],
)
def test_the_rule_of_convergence(figures, converged):
    diagnostics = Diagnostics(*figures, draws=4000)
    assert diagnostics.converged is converged
    assert ("NOT CONVERGED" in diagnostics.verdict()) is not converged


def test_a_constrained_effect_may_stand_still_but_a_sampled_one_may_not():
    moving = np.random.default_rng(1).normal(size=(4, 1000))
    posterior = xr.Dataset({"a": (("chain", "draw"), moving), "b": (("chain", "draw"), 0 * moving)})
    assert diagnose(posterior, 0, ["a"]).converged
    assert not diagnose(posterior, 0, ["a", "b"]).converged
