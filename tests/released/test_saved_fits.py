"""Fits saved by release 29685b9 keep their draws, criteria and reserves."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import bayesres as br

RELEASE = Path(__file__).with_name("29685b9")
RESERVES = json.loads((RELEASE / "fits.json").read_text())
CRITERIA = json.loads((RELEASE / "criteria.json").read_text())


@pytest.fixture(scope="module", params=RESERVES, ids=lambda name: name.removesuffix(".nc"))
def saved(request):
    name = request.param
    return br.load(RELEASE / "fits" / name), RESERVES[name] | CRITERIA[name]


def test_draws(saved):
    fit, recorded = saved
    assert (fit.model.name, fit.size) == (recorded["model"], recorded["size"])
    assert set(recorded["parameters"]) <= set(fit.draws)
    parts = (np.ascontiguousarray(fit.draws[x], "<f8") for x in sorted(recorded["parameters"]))
    digest = hashlib.sha256(b"".join(part.tobytes() for part in parts))
    assert digest.hexdigest()[:16] == recorded["draws_sha256"]


def test_criteria(saved):
    fit, recorded = saved
    found = br.criteria(fit)
    if recorded["criteria"] is None:
        # The release gave none for this model; a later one may add them.
        assert found is None or np.isfinite(found.to_mapping()["waic"])
        return
    ours = {name: found.to_mapping()[name] for name in recorded["criteria"]}
    # Criteria depend on the saved draws alone. Another library may smooth LOO's weights otherwise.
    assert ours == pytest.approx(recorded["criteria"], abs=0.05)


def test_reserves(saved):
    fit, recorded = saved
    size, levels = recorded["futures"], np.array([0.25, 0.5, 0.75])
    total = fit.reserves(size).total.values
    below = (total[:, None] <= np.array(recorded["quartiles"])).mean(axis=0)
    # The recorded quartile and our share under it each have a binomial error.
    error = np.sqrt(2 * levels * (1 - levels) / size)
    assert (np.abs(below - levels) < 4 * error).all(), (below, np.quantile(total, levels))
