"""The Archimedean copulas, against their textbook CDFs and a published fit."""

from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from bayesres import InputError
from bayesres.distributions import ClaytonCopula, FrankCopula, GumbelCopula

FAMILIES = [ClaytonCopula, GumbelCopula, FrankCopula]
CASES = [
    (ClaytonCopula, 0.4),
    (ClaytonCopula, 12.0),
    (GumbelCopula, 1.2),
    (GumbelCopula, 7.0),
    (FrankCopula, 0.7),
    (FrankCopula, 45.0),
]
INTERPRETED = pytensor.compile.mode.Mode("py", None)


def textbook_cdf(family, theta, point):
    theta = Decimal(theta)
    if family is ClaytonCopula:
        return (sum(u**-theta for u in point) - len(point) + 1) ** (-1 / theta)
    if family is GumbelCopula:
        return (-(sum((-u.ln()) ** theta for u in point) ** (1 / theta))).exp()
    terms = np.prod([(-theta * u).exp() - 1 for u in point])
    return -(1 + terms / ((-theta).exp() - 1) ** (len(point) - 1)).ln() / theta


@pytest.mark.parametrize(
    ("family", "theta", "dimension"),
    [*((*case, size) for case in CASES for size in (2, 3, 6)), (FrankCopula, -5.0, 2)],
)
def test_density_is_the_mixed_derivative_of_the_cdf(family, theta, dimension):
    point = np.random.default_rng(dimension).uniform(0.05, 0.95, dimension)
    with localcontext(prec=130):
        step, exact = Decimal("1e-9"), [Decimal(u) for u in point]
        difference = sum(
            int(np.prod(signs))
            * textbook_cdf(family, theta, [u + s * step for u, s in zip(exact, signs, strict=True)])
            for signs in product((1, -1), repeat=dimension)
        )
        log_density = float((difference / (2 * step) ** dimension).ln())
        probability = float(textbook_cdf(family, theta, exact))
    copula = family(theta, dimension)
    assert copula.logpdf(point) == pytest.approx(log_density, abs=1e-8)
    assert copula.cdf(point) == pytest.approx(probability, rel=1e-9)


def test_frank_copula_reproduces_the_loss_and_expense_fit(shared_data):
    claims = pd.read_csv(shared_data / "statistics" / "loss_alae.csv")
    amounts = claims.iloc[:, :2].to_numpy()
    points = stats.lomax([1.23766, 2.22304], scale=[16228.148, 15133.604]).cdf(amounts)
    best = optimize.minimize_scalar(lambda x: -FrankCopula(x).logpdf(points).sum(), bounds=(0, 20))
    assert best.x == pytest.approx(3.114, abs=0.001)
    assert -best.fun == pytest.approx(172.6, abs=0.05)


@pytest.mark.parametrize(
    ("family", "theta", "dimension"), [*((*case, 4) for case in CASES), (FrankCopula, -5.0, 2)]
)
def test_draws_have_uniform_margins_the_cdf_and_kendalls_tau(family, theta, dimension):
    copula = family(theta, dimension)
    points = copula.draw(np.random.default_rng(0), 20_000)
    assert max(stats.kstest(x, "uniform").statistic for x in points.T) < 0.015
    tau = stats.kendalltau(points[:, 0], points[:, -1]).statistic
    assert tau == pytest.approx(copula.kendall_tau, abs=0.015)
    corner = np.linspace(0.5, 0.8, dimension)
    assert (points <= corner).all(axis=1).mean() == pytest.approx(copula.cdf(corner), abs=0.012)


@pytest.mark.parametrize("theta", [1e-4, 0.02, 3.0, 80.0, -2.0])
def test_franks_tau_is_the_debye_integral(theta):
    rest = integrate.quad(lambda t: 1 - t / np.expm1(t), 0, theta, epsabs=0, epsrel=1e-10)[0]
    assert FrankCopula(theta).kendall_tau == pytest.approx(1 - 4 * rest / theta**2, rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_tail_dependence_is_the_limit_on_the_diagonal(family):
    copula, low, high = family(2.5), 1e-7, 1 - 1e-7
    assert copula.cdf([low, low]) / low == pytest.approx(copula.lower_tail_dependence, abs=0.01)
    beyond = (1 - 2 * high + copula.cdf([high, high])) / (1 - high)
    assert beyond == pytest.approx(copula.upper_tail_dependence, abs=0.01)


@pytest.mark.parametrize("family", FAMILIES)
def test_independence_has_density_one_and_independent_draws(family):
    copula = family(family.independence, 5)
    points = copula.draw(np.random.default_rng(1), 5_000)
    np.testing.assert_allclose(copula.logpdf(points), 0, atol=1e-7)
    assert np.abs(np.corrcoef(points.T) - np.eye(5)).max() < 0.05


@pytest.mark.parametrize("family", FAMILIES)
def test_integrating_one_of_two_hundred_coordinates_leaves_the_smaller_copula(family):
    point = family(3.0, 199).draw(np.random.default_rng(2))
    last, weights = np.polynomial.legendre.leggauss(400)
    points = np.column_stack([np.tile(point, (400, 1)), (last + 1) / 2])
    ratios = np.exp(family(3.0, 200).logpdf(points) - family(3.0, 199).logpdf(point))
    assert ratios @ weights / 2 == pytest.approx(1, abs=1e-5)


@given(
    st.sampled_from(FAMILIES),
    st.floats(0, 300),
    st.lists(st.floats(1e-200, 1 - 1e-15), min_size=2, max_size=40),
)
def test_density_is_finite_and_cdf_within_frechet_bounds(family, strength, point):
    copula = family(family.independence + strength, len(point))
    assert np.isfinite(copula.logpdf(point))
    assert copula.logpdf(point[::-1]) == pytest.approx(copula.logpdf(point), rel=1e-9, abs=1e-7)
    assert np.prod(point) - 1e-9 <= copula.cdf(point) <= min(point) + 1e-9


@pytest.mark.parametrize(("family", "theta"), CASES)
def test_gradients_match_differences(family, theta):
    strength, points = pt.dscalar(), pt.dmatrix()
    density = family(strength, 5).logpdf(points).sum()
    outputs = [density, *pytensor.grad(density, [strength, points])]
    at = np.random.default_rng(3).uniform(0.001, 0.999, (3, 5))
    value, d_theta, d_points = pytensor.function([strength, points], outputs, INTERPRETED)(
        theta, at
    )

    def total(step):
        return family(theta + step, 5).logpdf(at + step * at * (1 - at)).sum()

    assert value == pytest.approx(total(0))
    slope = d_theta + (d_points * at * (1 - at)).sum()
    assert slope == pytest.approx((total(1e-6) - total(-1e-6)) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_copula_serves_as_a_pymc_variable(family):
    points = family(2.0, 3).draw(np.random.default_rng(4), 6)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), pm.Model() as model:
        seen = family(pm.Flat("theta"), 3).variable("seen", observed=points)
        density = model.compile_logp()
        assert density({"theta": 2.0}) == pytest.approx(family(2.0, 3).logpdf(points).sum())
        assert density({"theta": -1.0}) == -np.inf
        assert pm.draw(family(2.0, 3).variable("unseen"), 4, random_seed=0).shape == (4, 3)
        assert tuple(seen.shape.eval({model["theta"]: 2.0}, on_unused_input="ignore")) == (6, 3)


def test_points_outside_the_cube_have_no_density():
    assert (ClaytonCopula(1.0).logpdf([[0.5, 1.2], [0.0, 0.5]]) == -np.inf).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda: GumbelCopula(0.9),
        lambda: ClaytonCopula(-0.1),
        lambda: FrankCopula(-1.0, 3),
        lambda: FrankCopula(1.0, 0),
        lambda: FrankCopula(1.0, 3).logpdf([0.2, 0.4]),
    ],
)
def test_impossible_parameters_are_refused(make):
    with pytest.raises(InputError, match="dimension"):
        make()
