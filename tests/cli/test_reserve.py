import json
import subprocess
import sys
from dataclasses import replace

import pytest

import bayesres as br
from bayesres.cli.fitting import Fitting
from bayesres.models import ChainLadder

MACK = ("--model", "chain-ladder", "--seed", 1)


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr(ChainLadder, "paths", lambda self, losses: 4000)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_answer_comes_first(cli):
    ran = cli("reserve", "israel", *MACK)
    assert ran.status == 0
    assert ran.out.splitlines()[2].split() == ["Reserve", "(mean)", "212,455"]
    assert "Ultimates and IBNR" in ran.out
    verbose = cli("reserve", "israel", *MACK, "--verbose").out
    for part in ("Reserve by origin", "Development factors", "How the file was read\n"):
        assert part in verbose
        assert part not in ran.out


def test_the_json_has_the_promised_keys(cli):
    found = strict(cli("reserve", "israel", *MACK, "--one-year", "--json").out)
    assert (found["model"], found["seed"]) == ("chain-ladder", 1)
    assert list(found["total"]["quantiles"]) == ["0.025", "0.5", "0.75", "0.975", "0.995"]
    assert [found["by_origin"][0][key] for key in ("origin", "paid", "mean")] == ["1978", 55081, 0]
    assert sum(row["mean"] for row in found["by_origin"]) == pytest.approx(found["total"]["mean"])
    total = found["total"]
    assert found["margins"]["apra"] == max(
        total["quantiles"]["0.75"] - total["mean"], total["sd"] / 2
    )
    assert 0 < found["one_year"]["sd"] < total["sd"]
    assert found["criteria"]["dic"] is None
    assert found["diagnostics"]["converged"] is True


def test_flags_give_the_librarys_numbers(cli):
    flags = "--tail 1.02 --tail-sd 0.01 --inflation 2% --discount 0.03 --timing end --allocate"
    more = "--margin solvency2:cost-of-capital=5% --quota-share 0.25 --json"
    found = strict(cli("reserve", "european-bodily-injury", *MACK, *f"{flags} {more}".split()).out)
    reserves = br.fit(br.example("european-bodily-injury"), "chain-ladder", seed=1).reserves()
    nominal = reserves.with_tail(1.02, sd=0.01, seed=1).inflated(0.02)
    margin = nominal.discounted(0.03, "end").risk_margin("solvency2", cost_of_capital=0.05).amount
    assert found["undiscounted"]["mean"] == nominal.mean()
    assert found["margins"]["solvency2"] == pytest.approx(0.75 * margin)  # It is filed net.
    assert found["reinsurance"]["net"]["margins"]["solvency2"] == pytest.approx(0.75 * margin)
    allocation = found["margin_details"]["solvency2"]["allocation"]
    assert sum(row["margin"] for row in allocation) == pytest.approx(0.75 * margin)


def test_a_fit_that_has_not_converged_is_marked_written_and_exits_3(cli, monkeypatch, tmp_path):
    fit = br.fit(br.example("european-bodily-injury"), "chain-ladder", seed=1)
    stuck = replace(fit, diagnostics=replace(fit.diagnostics, max_rhat=1.3))
    monkeypatch.setattr(Fitting, "fit", lambda *given: stuck)
    ran = cli("reserve", "european-bodily-injury", *MACK, "--out", tmp_path)
    assert ran.status == 3
    assert "NOT CONVERGED" in ran.out
    assert "NOT CONVERGED" in ran.err
    assert strict((tmp_path / "summary.json").read_text())["diagnostics"]["converged"] is False


def test_a_missing_mean_is_null_until_there_is_a_cap(cli, monkeypatch):
    forecast = ChainLadder.forecast
    monkeypatch.setattr(
        ChainLadder, "forecast", lambda *x: replace(forecast(*x), exact=None, tail_index=0)
    )
    command = ("reserve", "european-bodily-injury", *MACK)
    found = strict(cli(*command, "--prior-sensitivity", "--json").out)
    assert found["prior_sensitivity"][0]["reserve"] == found["total"]["quantiles"]["0.5"]
    assert (found["total"]["mean"], found["total"]["sd"], found["margins"]["apra"]) == (None,) * 3
    assert "no finite mean" in found["warnings"][0]
    assert cli(*command).out.splitlines()[2].endswith("none")
    refused = cli(*command, "--margin", "apra")
    assert refused.status == 2
    assert "--cap AMOUNT" in refused.err
    capped = cli(*command, "--cap", 1000, "--json")
    assert strict(capped.out)["margins"]["apra"] > 0
    assert "no finite mean" not in capped.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--discount no-curve.csv", "no-curve.csv"),
        ("--margin solvency", "did you mean 'solvency2'"),
        ("--out pyproject.toml/x", "choose another --out"),
    ],
)
def test_bad_flags_get_one_line_before_any_fit(cli, monkeypatch, tmp_path, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pyproject.toml").touch()
    monkeypatch.setattr(Fitting, "fit", lambda *given: pytest.fail("fitted"))
    ran = cli("reserve", "israel", *MACK, *flags.split())
    assert (ran.status, ran.out, len(ran.err.splitlines())) == (2, "", 1)
    assert message in ran.err


def test_the_chain_ladder_never_loads_pymc():
    script = (
        "import sys; from bayesres.cli.main import app\n"
        "app('reserve queensland --model chain-ladder'.split(), standalone_mode=False)\n"
        "sys.exit(bool({'pymc', 'pytensor', 'arviz'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
