"""One contract for every registered model."""

import pytest
from models.contract import check_contract


@pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")
def test_every_model_is_a_pymc_model(registered_fit):
    check_contract(registered_fit)
