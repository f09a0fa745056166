import json
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesres as br
from bayesres.evaluation.backtesting import Backtest

BY = ["line", "group"]
QUICK = {"valuation": 2015, "by": BY, "draws": 100}


@pytest.fixture(scope="module")
def squares(tmp_path_factory):
    """Twelve full squares, of which the last has paid nothing."""
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product(
        [["=motor", "home"], range(6), range(2010, 2016), range(1, 7)],
        names=[*BY, "origin", "development"],
    )
    paid = rng.gamma(20, 50 * 0.6 ** np.arange(6), (12, 6, 6)).cumsum(axis=2).round()
    paid[-1] = 0
    path = tmp_path_factory.mktemp("many") / "squares.csv"
    pd.DataFrame({"paid": paid.ravel()}, index).to_csv(path)
    return path


@pytest.fixture(scope="module")
def serial(squares):
    return br.backtest(squares, workers=1, **QUICK)


def test_outcomes_are_what_was_later_paid():
    published = {"european-bodily-injury": 7_684, "european-material-damage": 2_102.8}
    for name, later in published.items():
        full = br.example(name, valuation=None)
        row = br.backtest(full, "chain-ladder", valuation=2004, baseline=None).rows.iloc[0]
        assert row["outcome"] == pytest.approx(later, abs=0.5)
        # The file stops five years on, so the forecast must too.
        five = br.fit(br.example(name), "chain-ladder").reserves().payments.sel(period=slice(1, 5))
        assert row["mean"] == pytest.approx(float(five.mean("draw").sum()), rel=0.02)


def test_one_triangle_is_tested_on_its_last_diagonals():
    triangle = br.example("israel")
    rows = br.backtest(triangle, "chain-ladder", baseline=None, workers=1).rows
    assert rows["valuation"].tolist() == ["1 back", "2 back", "3 back"]
    assert rows["outcome"][0] == np.fliplr(triangle.incremental_values).diagonal()[1:-1].sum()


def test_claims_are_tested_against_their_later_payments():
    claims = br.example("simulated-claims")
    row = br.backtest(claims, "chain-ladder", holdout=1, baseline=None).rows.iloc[0]
    latest = claims.to_triangle().incremental_values
    assert row["outcome"] == pytest.approx(np.fliplr(latest).diagonal()[:-1].sum())


def test_mack_reproduces_the_reference_scores(shared_data):
    file = shared_data / "triangles" / "cas_1998_2007_regular.csv.gz"
    mack = {"mack": br.models.ChainLadder(distribution="lognormal")}
    scores = br.backtest(file, mack, valuation=2007, by=BY, workers=1).summary().loc["mack"]
    assert scores["scored"] == 332
    assert scores["crps"] == pytest.approx(0.0477, rel=0.02)
    expected = [0.158, 0.711, 0.102]
    assert scores[["ks", "coverage_90", "above_99.5"]].tolist() == pytest.approx(expected, abs=0.01)


def test_the_summary_counts_failures_and_matches_scipy(serial):
    summary, rows = serial.summary(), serial.rows
    assert summary.loc["auto", ["scored", "failed"]].tolist() == [11, 1]
    auto, mack = (rows[rows["model"] == name].iloc[:11] for name in ("auto", "mack"))
    assert "every paid amount is zero" in rows["error"][11]
    assert summary.loc["auto", "ks"] == pytest.approx(
        stats.kstest(auto["percentile"], "uniform")[0]
    )
    own, base = ((x["crps"] / x["scale"]).to_numpy() for x in (auto, mack))
    assert summary.loc["auto", "crps_ratio"] == pytest.approx(own.sum() / base.sum())
    picks = np.random.default_rng(1).integers(11, size=(20_000, 11))
    bootstrap = np.std(own[picks].sum(1) / base[picks].sum(1))
    assert summary.loc["auto", "crps_ratio_se"] == pytest.approx(bootstrap, rel=0.25)
    assert np.isnan(Backtest(rows, None).summary()["crps_ratio"]).all()


def test_processes_and_dask_give_the_same_numbers(squares, serial):
    from distributed import LocalCluster

    in_processes = br.backtest(squares, workers=2, **QUICK).rows
    pd.testing.assert_frame_equal(in_processes, serial.rows, check_exact=True)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster:
        rows = br.backtest(squares, scheduler=cluster.scheduler_address, **QUICK).rows
    assert rows.equals(serial.rows)


def test_a_killed_run_resumes_without_losing_or_repeating_rows(squares, serial, tmp_path):
    out = tmp_path / "results.csv"
    flags = ["--by", "line,group", "--valuation", "2015", "--draws", "100", "--cores", "1"]
    running = subprocess.Popen(
        [sys.executable, "-m", "bayesres", "backtest", squares, *flags, "--out", out]
    )
    while running.poll() is None and (not out.exists() or out.read_text().count("\n") < 3):
        time.sleep(0.005)
    running.send_signal(signal.SIGKILL)
    running.wait()
    before = out.read_text()
    assert 3 <= before.count("\n") < 25
    # A finished row is marked, to show that it is kept, and half a row is left at the end.
    out.write_text(before.replace(",False,", ",True,", 1) + "home,3,20")
    rows = br.backtest(squares, out=out, workers=1, **QUICK).rows
    assert rows["converged"].iloc[:2].tolist() == [True, False]
    assert rows.drop(columns="converged").equals(serial.rows.drop(columns="converged"))
    assert len(pd.read_csv(out)) == 24
    assert out.read_text().splitlines()[1].startswith("'=motor,0,")


def test_a_file_from_another_run_is_left_alone(squares, tmp_path):
    out = tmp_path / "results.csv"
    br.backtest(squares, "chain-ladder", baseline=None, out=out, workers=1, **QUICK)
    written = out.read_text()
    for text, options, message in [
        (written, {"seed": 2}, "other data, options or seed"),
        (written, {"distribution": "lognormal"}, "other data, options or seed"),
        (written.replace(",1\n", ",2\n"), {}, "newer bayesres"),
        ("origin,paid\n2010,5\n", {}, "does not hold results"),
    ]:
        out.write_text(text)
        with pytest.raises(br.InputError, match=message):
            br.backtest(squares, "chain-ladder", baseline=None, out=out, **QUICK, **options)
        assert out.read_text() == text


def test_reserve_by_gives_a_row_for_each_triangle(squares, cli, tmp_path):
    flags = ["--by", "line,group", "--valuation", 2015, "--cores", 1, "--out", tmp_path]
    status, out, err = cli("reserve", squares, *flags, "--json")
    rows = json.loads(out)["rows"]
    alone = br.fit(br.read_triangles(squares, BY, valuation=2015)["=motor", "0"]).reserves()
    assert (status, len(rows), rows[0]["line"]) == (0, 12, "=motor")
    assert rows[0]["mean"] == pytest.approx(alone.mean(), rel=0.02)
    assert rows[-1]["mean"] is None
    assert "home, 5 was not fitted" in err
    assert len(pd.read_csv(tmp_path / "results.csv")) == 12
    assert "=motor" in cli("reserve", squares, *flags).out
