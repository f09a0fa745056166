"""Time whole processes in this checkout and in another, side by side.

    git worktree add ../release COMMIT
    python benchmarks/performance/against.py ../release [JOB ...] [--turns N]

The checkouts take turns, and the least time of each is printed, so that a first turn warms the
caches. Portfolios have a tenth of the size of run.py's.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from portfolios import OUT, claim_files, monthly_triangle, yanez
from run import BAYESRES, CLAIM_MODELS, HERE, LARGE

CAS = HERE.parents[2] / "shared/data/triangles/cas_1998_2007_regular.csv.gz"
#: The job that gets empty caches in every turn.
COLD = "gb2-cold"
TRIANGLE_JOBS = {
    "auto": "israel",
    "chain-ladder": "israel --model chain-ladder",
    "settlement-rate": "israel --model settlement-rate",
    "gb2": "israel --model gb2",
    COLD: "israel --model gb2",
    "power-pareto": "israel --model power-pareto",
    "paid-incurred": "simulated-paid-incurred --model paid-incurred",
    "threshold": "israel --model gb2 --set location=threshold",
}


def claims_job(kind, count, model, **settings):
    files = claim_files(kind, count)
    return sys.executable, HERE / "claims_job.py", *files, model, json.dumps(settings)


def command(job):
    if job in CLAIM_MODELS:
        kind, options = CLAIM_MODELS[job]
        return claims_job(kind, LARGE // 10, job, futures=1000, cores=1, **options)
    if job == "injury":
        formulas = dict.fromkeys(("closure", "frequency", "severity"), "~ legal")
        return claims_job(yanez, 58_200, "three-component", futures=10_000, **formulas)
    if job == "backtest":
        return *BAYESRES, "backtest", CAS, "--by", "line,group", "--valuation", 2007, "--cores", 1
    if job == "monthly":
        return *BAYESRES, "reserve", monthly_triangle(), "--incremental", "--model=gb2", "--seed=1"
    return *BAYESRES, "reserve", *TRIANGLE_JOBS[job].split(), "--seed", 1


def measured(checkout, job):
    """Seconds on the clock, CPU seconds and peak gigabytes."""
    arguments = list(map(str, command(job)))
    environment = os.environ | {"PYTHONPATH": str(Path(checkout).resolve())}
    with (OUT / "against.log").open("a") as log, tempfile.TemporaryDirectory() as empty:
        if job == COLD:
            environment |= {"PYTENSOR_FLAGS": f"base_compiledir={empty}", "NUMBA_CACHE_DIR": empty}
        print(f"\n{checkout}: {job}", file=log, flush=True)
        started = time.perf_counter()
        child = subprocess.Popen(arguments, cwd=OUT, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
    if status:
        print(f"{job} failed or did not converge in {checkout}; see {log.name}", file=sys.stderr)
    return seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


if __name__ == "__main__":
    jobs = [*TRIANGLE_JOBS, "backtest", "monthly", "injury", *CLAIM_MODELS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("jobs", nargs="*", default=jobs, help=", ".join(jobs))
    parser.add_argument("--turns", type=int, default=2)
    given = parser.parse_args()
    OUT.mkdir(exist_ok=True)
    for job in given.jobs:
        turns = [
            [measured(x, job) for x in (given.other, HERE.parents[1])] for _ in range(given.turns)
        ]
        figures = zip(("s", "CPU s", "GB"), *np.min(turns, axis=0), strict=True)
        texts = (
            f"{new:.1f} {unit} against {old:.1f} ({new / old:.2f})" for unit, old, new in figures
        )
        print(f"{job}: {', '.join(texts)}", flush=True)
