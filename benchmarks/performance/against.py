"""Set this checkout's CPU time beside another's, on the jobs of run.py that need no peer.

    git worktree add ../release COMMIT
    python benchmarks/performance/against.py ../release [JOB ...]

Each job runs once in each checkout, in a process of its own. Portfolios have a tenth of the size of
run.py's. Run it twice if the caches are empty.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from portfolios import OUT, claim_files, monthly_triangle
from run import BAYESRES, CLAIM_MODELS, HERE, ISRAEL, LARGE

CAS = HERE.parents[2] / "shared/data/triangles/cas_1998_2007_regular.csv.gz"


def command(job):
    if job in CLAIM_MODELS:
        kind, options = CLAIM_MODELS[job]
        settings = json.dumps(options | {"futures": 1000, "cores": 1})
        return (
            sys.executable,
            HERE / "claims_job.py",
            *claim_files(kind, LARGE // 10),
            job,
            settings,
        )
    if job == "backtest":
        return *BAYESRES, "backtest", CAS, "--by", "line,group", "--valuation", 2007, "--cores", 1
    if job == "monthly":
        return (
            *BAYESRES,
            "reserve",
            monthly_triangle(),
            "--incremental",
            "--model",
            "gb2",
            "--seed",
            1,
        )
    return *BAYESRES, "reserve", ISRAEL, "--model", job, "--seed", 1


def cpu_seconds(checkout, arguments):
    environment = os.environ | {"PYTHONPATH": str(Path(checkout).resolve())}
    with (OUT / "against.log").open("a") as log:
        child = subprocess.Popen(
            list(map(str, arguments)), cwd=OUT, env=environment, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{arguments} failed or did not converge; see {log.name}")
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    other, *jobs = sys.argv[1:]
    for job in jobs or ["auto", "settlement-rate", "gb2", "backtest", "monthly", *CLAIM_MODELS]:
        theirs, ours = (cpu_seconds(x, command(job)) for x in (other, HERE.parents[1]))
        print(f"{job}: {ours:.1f} s against {theirs:.1f} s, {ours / theirs:.2f} times", flush=True)
