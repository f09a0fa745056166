"""Each family and option as a PyMC model, on a triangle with a zero, a negative and a gap."""

import numpy as np
import pytest
from models.contract import check_contract
from scipy import special

import bayesres as br
from bayesres.modelling.posterior import Posterior
from bayesres.models.registry import create

pytestmark = pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")
SHORT = {"seed": 1, "draws": 60, "tune": 80, "chains": 2, "retry": False}
PAID = np.random.default_rng(1).gamma(20, 50 * 0.7 ** np.arange(7), (7, 7))
PAID[np.add.outer(range(7), range(7)) > 6] = np.nan
PAID[1, 4], PAID[0, 5], PAID[2, 1] = 0, -40, np.nan


def triangle(paid=PAID):
    return br.Triangle.from_array(paid, cumulative=False, exposure=np.linspace(1, 1.2, 7))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gb2", {"scale": "both", "calendar": True}),
        ("gamma", {"location": "threshold", "shapes": "separate"}),
        ("generalized-gamma", {"location": "nelson-siegel", "scale": "origin"}),
        ("generalized-t", {"location": "state-space-threshold", "threshold": 3}),
        ("asymmetric-laplace", {"skew": "origin", "location": "linear"}),
        ("tweedie", {"power": 1}),
        ("tweedie", {"power": 2}),
        ("tweedie", {"power": "estimate"}),
    ],
)
def test_contract(name, options):
    check_contract(br.fit(triangle(), name, **options, **SHORT))


def test_an_inferred_threshold_is_summed_out_and_then_drawn():
    options = {"location": "threshold", "shapes": "separate"}
    fit = br.fit(triangle(), "gamma", **options, **SHORT)
    draws = {name: x[:5] for name, x in fit.draws.items()}
    given = np.array(
        [
            create("gamma", threshold=first, **options)
            .blocks(fit.losses)[0]
            .factors[0]
            .declaration.at(draws)
            .log_likelihood()
            for first in range(2, 8)
        ]
    )
    marginal, conditional, *_ = fit.model.blocks(fit.losses)[0].leaves()
    found = marginal.declaration.at(draws).log_likelihood()
    assert found == pytest.approx(special.logsumexp(given, axis=0) - np.log(6))
    copies = {name: x[:1].repeat(20_000, axis=0) for name, x in draws.items()}
    drawn = conditional.conditional(copies, np.random.default_rng(1))["threshold_position"]
    shares = np.bincount(drawn, minlength=7)[1:] / len(drawn)
    assert shares == pytest.approx(special.softmax(given[:, 0]), abs=0.015)
    with pytest.raises(br.InputError, match="threshold_position is discrete"):
        br.evidence(fit)


@pytest.mark.parametrize(
    ("name", "options"),
    [("gb2", {}), ("gamma", {"response": "cumulative"}), ("tweedie", {}), ("settlement-rate", {})],
)
def test_an_excluded_increment_changes_no_draw(name, options):
    paid = np.where(triangle().future, np.nan, np.nan_to_num(PAID, nan=700))
    changed = paid.copy()
    changed[3, 2] += 1000
    exclude = "4:3"
    first, second = (
        br.fit(triangle(x), name, exclude=exclude, **options, **SHORT) for x in (paid, changed)
    )
    assert first.reserves(50).total.values == pytest.approx(second.reserves(50).total.values)
    assert first.idata.observed_data.to_array().size == 27


@pytest.mark.parametrize("options", [{"location": "state-space"}, {"preset": "paper"}])
def test_a_reparameterisation_has_the_right_jacobian(options):
    sizes = create("gamma", **options).blocks(triangle())[0].factors[0]
    plain, moved = (Posterior(sizes.declaration, x) for x in (None, sizes.reparameterisation))
    point = np.random.default_rng(1).normal(0, 0.3, (1, len(plain.start)))
    nearby = plain.points(moved.draws(point + 1e-6 * np.eye(point.size)))
    image = plain.points(moved.draws(point))
    log_jacobian = np.linalg.slogdet((nearby - image) / 1e-6)[1]
    assert abs(log_jacobian) > 0.1
    expected = plain.log_density(image) + log_jacobian
    assert moved.log_density(point) == pytest.approx(expected, abs=1e-3)


def test_a_state_space_fit_with_little_noise_converges_at_the_first_attempt():
    losses = br.example("european-bodily-injury")
    assert br.fit(losses, "gb2", location="state-space", seed=7, retry=False).converged
