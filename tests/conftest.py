import gc
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

# Tests run in parallel processes; threads inside each would only fight over the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# With PyMC and Numba loaded, frequent garbage collection takes much of a test's time.
gc.set_threshold(100_000, 50, 100)

import pytest
from hypothesis import HealthCheck, settings

import bayesres as br
from bayesres.cli.main import main
from bayesres.models.registry import MODELS, create

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Reference data that may not be redistributed, kept beside the checkout."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared/data is not here")
    return folder


@pytest.fixture(scope="session", params=list(MODELS))
def registered_fit(request):
    """A short fit of each registered model, with its defaults, to an example that suits it."""
    model = create(request.param)
    name = "simulated-paid-incurred" if br.Triangle in model.takes else "simulated-claims"
    losses = br.example(name)
    if model.name in ("bornhuetter-ferguson", "cape-cod"):
        losses = replace(losses, exposure_values=[9e6] * 10)
        losses = br.Assumptions(plan_loss_ratio=0.65).restate(losses)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.ConvergenceWarning)
        return br.fit(losses, model, seed=1, draws=150, tune=250, chains=2, retry=False)


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a command in this process, where compiled models are shared: ``cli("models")``."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Ran(stopped.value.code or 0, *capsys.readouterr())

    return run
