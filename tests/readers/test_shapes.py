"""Every triangle model fits the awkward shapes that files come in, or names the one it cannot."""

import warnings

import numpy as np
import pytest

import bayesres as br
from bayesres.models.registry import MODELS, create

nan = np.nan


def shaped(height=8, width=8, ratio=1, *, change=None, cumulative=True):
    """A paid and incurred triangle; ``change`` gives some cells and what to put in them."""
    rng = np.random.default_rng(3)
    ages = np.arange(width) / ratio
    steps = 1000 * np.exp(-ages / 2) * rng.gamma(12, 1 / 12, (height, width))
    cells, value = change or (np.s_[:0], 0)
    if value == 0 or not cumulative:
        steps[cells] = value
    paid = steps.cumsum(axis=1)
    case = 1000 * ratio * np.exp(-ages / 2) * rng.gamma(12, 1 / 12, (height, width))
    incurred = paid + np.where(steps == 0, 0, case) * (ages < ages[-1])
    if value != 0:
        paid[cells] = incurred[cells] = value
    past = np.add.outer(np.arange(height) * ratio, range(width)) < max(height, width)
    return br.Triangle.from_array(
        np.where(past, paid if cumulative else steps, nan),
        cumulative=cumulative,
        incurred=np.where(past, incurred, nan),
        exposure=np.full(height, 4000.0 * ratio),
        origins=range(2010, 2010 + height),
        development_months=12 // ratio,
        source="paid.csv",
    )


SHAPES = {
    "more origins than ages": shaped(10, 5),
    "fewer origins than ages": shaped(5, 8),
    "quarterly development, part-year": shaped(4, 14, 4),
    "an origin with no losses": shaped(change=(np.s_[2], 0)),
    "the newest origin has no losses": shaped(change=(np.s_[7], 0)),
    "columns that have stopped moving": shaped(change=(np.s_[:, 5:], 0)),
    "an absent origin": shaped(change=(np.s_[2], nan)),
    "missing early cells": shaped(change=(([0, 0, 1], [0, 1, 0]), nan)),
    "a gap in a row": shaped(change=(np.s_[1, 3], nan)),
    "a missing increment": shaped(change=(np.s_[1, 3], nan), cumulative=False),
}
# Bornhuetter-Ferguson needs a plan as well, whatever the shape.
TRIANGLE_MODELS = [
    name for name in MODELS if br.Triangle in create(name).takes and name != "bornhuetter-ferguson"
]


def assert_names_the_shape(error):
    message = str(error)
    assert message.startswith("paid.csv")
    assert "origin" in message or "development" in message


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", TRIANGLE_MODELS)
def test_every_model_takes_the_shape_or_names_it(name, shape):
    try:
        blocks = create(name).blocks(SHAPES[shape])
    except br.InputError as error:
        assert_names_the_shape(error)
    else:
        assert blocks
        for block in blocks:
            assert all(np.isfinite(values).all() for values in block.data.values())


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["auto", "chain-ladder"])
def test_the_default_and_the_benchmark_give_sound_reserves(name, shape):
    triangle = SHAPES[shape]
    try:
        with warnings.catch_warnings(action="ignore", category=br.ReservingWarning):
            fit = br.fit(triangle, name, seed=1, draws=100, tune=150, chains=2, retry=False)
            reserves = fit.reserves(1000)
    except br.InputError as error:
        assert_names_the_shape(error)
        return
    reserve = np.median(reserves.total - reserves.tail.sum(axis=1))
    ratio = 12 // triangle.development_months
    expected = 1000 * np.exp(-np.arange(triangle.shape[1]) / ratio / 2) * triangle.future
    # A coarse bound: this one sample runs low, and zeros take some of the truth away.
    assert 0.4 < reserve / expected.sum() < 1.4
