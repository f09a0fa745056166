import numpy as np
import pytest
from scipy import integrate, stats

from bayesres.distributions.hyperbolic_secant import HurdleSecant


@pytest.mark.parametrize("tilt", [-1.2, 0.0, 0.5, 1.35])
def test_the_density_has_the_stated_moments_and_the_draws_follow_it(tilt):
    law, grid = HurdleSecant(3.0, 2.0, tilt, 0.25), np.linspace(-70, 70, 200_000)
    density = np.exp(law.logpdf(grid)) / 0.8
    assert np.exp(law.logpdf(np.array(0.0))) == pytest.approx(0.2)
    moments = [integrate.trapezoid(density * ((grid - 3) / 2) ** k, grid) for k in range(4)]
    assert moments == pytest.approx([1, 0, 1, 2 * np.sin(tilt)], abs=1e-6)
    draws, cdf = law.draw(np.random.default_rng(1), 20_000), density.cumsum() * (grid[1] - grid[0])
    assert (draws == 0).mean() == pytest.approx(0.2, abs=0.012)
    assert stats.kstest(draws[draws != 0], lambda x: np.interp(x, grid, cdf)).pvalue > 1e-4


def test_without_a_tilt_it_is_scipys_hyperbolic_secant():
    values = np.array([-9.0, -0.3, 2.0, 40.0])
    expected = stats.hypsecant(1, 3 * 2 / np.pi).logpdf(values)
    np.testing.assert_allclose(HurdleSecant(1.0, 3.0, 0.0, 1e-12).logpdf(values), expected)
