"""Batches: resuming only what is still right, and surviving their workers."""

import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import bayesres as br
from bayesres.evaluation import batch, workers
from bayesres.models import ChainLadder
from bayesres.report.folder import line_folders

BY = ("book.csv", "--by", "=line<i>", "--cumulative", "--model", "chain-ladder", "--cores", 1)
LABELS = ["motor", "home\x1b[31m", "@marine"]


@pytest.fixture(autouse=True)
def book(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    index = pd.MultiIndex.from_product(
        [LABELS, range(2010, 2016), range(1, 7)], names=["=line<i>", "origin", "development"]
    )
    paid = np.random.default_rng(1).gamma(20, 50 * 0.4 ** np.arange(6), (3, 6, 6)).cumsum(axis=2)
    table = pd.DataFrame({"paid": paid.round().ravel()}, index).reset_index()
    table[table["origin"] + table["development"] <= 2016].to_csv("book.csv", index=False)


@pytest.fixture
def runs(monkeypatch):
    """The labels of each job that is run in this process."""
    seen, run = [], batch._run
    monkeypatch.setattr(batch, "_run", lambda job: seen.append(job.labels) or run(job))
    return seen


def test_headers_and_labels_stay_text_in_the_file(cli):
    ran = cli("reserve", *BY, "--out", "r.csv", "--json")
    assert sorted(row["=line<i>"] for row in json.loads(ran.out)["rows"]) == sorted(LABELS)
    text = Path("r.csv").read_text()
    firsts = {line.partition(",")[0] for line in text.splitlines()}
    assert firsts == {"'=line<i>", "motor", r"home\x1b[31m", "'@marine"}
    assert cli("reserve", *BY, "--out", "r.csv").status == 0
    assert Path("r.csv").read_text() == text


@pytest.mark.parametrize(
    ("flag", "header", "first", "growth"),
    [("--discount", "term,rate", 1, 0.0001), ("--past-inflation", "year,index", 2010, 1)],
)
def test_an_edited_curve_or_index_is_noticed(cli, runs, flag, header, first, growth):
    def write(step):
        rows = "".join(f"{first + x},{growth * (100 + step * x)}\n" for x in range(6))
        Path("file.csv").write_text(f"{header}\n{rows}")

    command = ("reserve", *BY, flag, "file.csv", "--out", "r.csv")
    write(3)
    assert [cli(*command).status, cli(*command).status, len(runs)] == [0, 0, 3]
    before = Path("r.csv").read_bytes()
    write(4)
    ran = cli(*command)
    assert (ran.status, Path("r.csv").read_bytes()) == (2, before)
    assert "was edited" in ran.err


def test_other_code_resumes_a_file_only_if_it_gives_the_same_rows(monkeypatch, runs):
    def run():
        options = {"holdout": [1, 2, 3, 4, 5], "baseline": None, "out": "r.csv", "workers": 1}
        return br.backtest(br.example("israel"), "chain-ladder", draws=100, **options).rows

    first, forecast = run(), ChainLadder.forecast
    monkeypatch.setattr(ChainLadder, "forecast", lambda *x: forecast(*x))
    assert run().equals(first)
    assert len(runs) == 5 + 3

    def higher(*given):
        reserves = forecast(*given)
        return replace(reserves, payments=reserves.payments * 1.01)

    monkeypatch.setattr(ChainLadder, "forecast", higher)
    before = Path("r.csv").read_bytes()
    with pytest.raises(br.InputError, match="the model chain-ladder has changed"):
        run()
    assert Path("r.csv").read_bytes() == before


def test_reserve_by_writes_lines_that_combine_and_verify_accept(cli, runs):
    Path("curve.csv").write_text("term,rate\n1,0.02\n10,0.03\n")
    command = ("reserve", *BY, "--discount", "curve.csv", "--out", "out", "--json")
    rows = json.loads(cli(*command).out)["rows"]
    lines = line_folders("out")
    assert sorted(lines) == sorted(LABELS)
    shutil.rmtree(lines["motor"])
    assert cli("verify", "out").status == 4
    assert json.loads(cli(*command).out)["rows"] == rows
    assert len(runs) == 3 + 1
    Path("curve.csv").unlink()
    ran = cli("verify", "out")
    assert ran.status == 0, ran.out
    joint = json.loads(cli("combine", *lines.values(), "--json").out)
    assert joint["total"]["mean"] == pytest.approx(sum(row["mean"] for row in rows))


def test_a_negative_seed_is_refused(cli):
    ran = cli("backtest", "israel", "--seed", -1)
    assert (ran.status, len(ran.err.splitlines())) == (2, 1)


def jobs(deadly):
    def work(losses, seed, model):
        if len(losses.origins) == deadly:
            os._exit(1)
        return {"mean": float(len(losses.origins))}

    triangles = [br.example("israel").without_last(x) for x in (1, 2, 3, 4)]
    return [batch.Job({"n": str(i)}, work, x, {"model": None}, 1) for i, x in enumerate(triangles)]


def test_a_local_worker_that_dies_costs_its_row_until_the_run_is_resumed(request):
    rows = batch.run_jobs(jobs(16), ["mean"], out="r.csv", workers=2)
    assert rows["mean"].fillna(0).tolist() == [17, 0, 15, 14]
    assert "worker died" in rows["error"][1]
    runs = request.getfixturevalue("runs")
    rows = batch.run_jobs(jobs(None), ["mean"], out="r.csv", workers=1)
    assert (rows["mean"].tolist(), runs) == ([17, 16, 15, 14], [{"n": "1"}])


def test_a_dask_worker_that_dies_costs_its_item():
    import dask
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, silence_logs=100, **local) as cluster,
    ):
        address = cluster.scheduler_address
        found = dict(workers.in_workers(lambda x: x or os._exit(1), [1, 0, 2], scheduler=address))
    assert (found[0], type(found[1]), found[2]) == (1, workers.WorkerDied, 2)


@pytest.mark.skipif(os.name != "posix", reason="needs orphans to be adopted")
def test_workers_end_with_their_parent():
    script = (
        "import os, time; from bayesres.evaluation.workers import in_workers\n"
        "list(in_workers(lambda x: (os.mkdir(x), time.sleep(600)), ['a', 'b'], workers=2))"
    )
    parent = subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL)
    while parent.poll() is None and not (Path("a").exists() and Path("b").exists()):
        time.sleep(0.05)
    children = psutil.Process(parent.pid).children(recursive=True)
    parent.kill()
    parent.wait()

    def alive(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while (left := list(filter(alive, children))) and time.monotonic() < deadline:
        time.sleep(0.05)
    for child in left:
        child.kill()
    assert (len(children) >= 2, left) == (True, [])
