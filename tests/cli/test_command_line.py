import json
import subprocess
import sys

import pytest

from bayesres.models.registry import MODELS


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["reserve", "israel", "--model", "gb3"], ["unknown model 'gb3'", "gb2"]),
        (["reserve", "israel", "--model", "gb2", "--set", "locaton=linear"], ["'location'"]),
        (["reserve", "israel", "--model", "tweedie", "--set", "power=3"], ["power", "3"]),
        (["reserve", "israel", "--model", "gb2", "--set", "priors.x=normal(0,1)"], ["prior 'x'"]),
        (["reserve", "israel", "--set", "power"], ["KEY=VALUE"]),
        (["reserve", "israel", "--seed", "-1"], ["seed"]),
        (["reserve", "israel", "--draws", "0"], ["draws"]),
        (["reserve", "israel", "--model", "three-component"], ["read_claims"]),
        (["reserve", "nowhere.csv"], ["nowhere.csv"]),
        (["compare", "israel", "--model", "auto"], ["two models"]),
        (["backtest", "israel", "--holdout", "x"], ["--holdout"]),
        (["backtest", "israel", "--valuation", "1995", "--cores", "1"], ["earlier valuation"]),
        (["models", "gb3"], ["unknown model"]),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, arguments, words):
    status, out, err = cli(*arguments)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert all(word in err for word in words), err


def test_models_lists_and_describes(cli):
    assert list(json.loads(cli("models", "--json").out)) == list(MODELS)
    assert "variance_step" in cli("models", "settlement-rate").out


def test_reserve_json_has_the_promised_fields(cli):
    status, out, _ = cli("reserve", "israel", "--seed", 3, "--json")
    result = json.loads(out)
    assert (status, result["model"], result["seed"]) == (0, "auto", 3)
    assert list(result["total"]["quantiles"]) == ["0.025", "0.5", "0.75", "0.975", "0.995"]
    assert sum(row["mean"] for row in result["by_origin"]) == pytest.approx(result["total"]["mean"])
    assert {"mean_deviance", "dic", "waic", "elpd_loo"} <= set(result["criteria"])
    assert result["diagnostics"]["converged"] is True
    assert result["margins"]["apra"] >= result["total"]["sd"] / 2


def test_light_commands_never_import_pymc():
    script = """
import contextlib, sys
from bayesres.cli.main import main
for line in ("--help", "inspect israel", "reserve israel --model chain-ladder", "reserve israel"):
    with contextlib.suppress(SystemExit):
        main(line.split())
assert not {"pymc", "pytensor"} & set(sys.modules)
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "212,455" in ran.stdout
