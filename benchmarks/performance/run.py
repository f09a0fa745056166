"""Time bayesres beside its peers, and print the table of docs/performance.md.

    python benchmarks/performance/run.py [JOB ...] [--ibnr PYTHON] [--data FOLDER]

The peers are JAGS, on the path, and ibnr, in the environment of the Python given. All jobs
together take about two hours. Needs Linux.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import NamedTuple

import pandas as pd
import with_jags
from portfolios import OUT, claim_files, monthly_triangle, motor, whole, yanez

import bayesres as br

HERE = Path(__file__).parent
ISRAEL = HERE.parents[1] / "data" / "israel_incremental.csv"
BAYESRES = (sys.executable, "-m", "bayesres")
LARGE = 563_426
SERIOUS = {"severity": "~ serious"}
COMPONENTS = SERIOUS | {"closure": "~ serious", "frequency": "~ serious"}
CLAIM_MODELS = {
    "three-component": (whole, COMPONENTS),
    "poisson-process": (whole, COMPONENTS),
    "claim-score": (whole, COMPONENTS),
    "skew-normal": (whole, {}),
    "copula-development": (whole, {}),
    "gb2-mixture": (whole, {"severity": "~ serious + log1p(settlement_delay)"}),
    "frailty": (motor, {"closure": "~ coverage + serious", "severity": "~ coverage + serious"}),
    "multi-coverage": (motor, SERIOUS | {"settlement": "~ serious"}),
}


class Ran(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def process(*command):
    """Run a command to its end, and take its time and its peak memory."""
    started = time.perf_counter()
    with (OUT / "performance.log").open("a") as log:
        child = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=log)
        output = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{command} failed or did not converge; see {log.name}")
    return Ran(time.perf_counter() - started, usage.ru_maxrss / 1e6, output)


def row(job, target, measured, met):
    print(f"| {job} | {target} | {measured} | {'yes' if met else '**no**'} |", flush=True)


def triangles(given, count):
    """Files of the first CAS triangles as known in 2007."""
    cells = pd.read_csv(given.data / "cas_1998_2007_regular.csv.gz")
    known = cells[cells["origin"] + cells["development"] <= 2008].groupby(["line", "group"])
    paths = [OUT / f"cas_{number}.csv" for number in range(count)]
    for path, (_, table) in zip(paths, known, strict=False):
        table.drop(columns=["line", "group"]).to_csv(path, index=False)
    return paths


def timed_fit(path, model, **options):
    triangle, started = br.read_triangle(path), time.perf_counter()
    return br.fit(triangle, model, seed=1, **options), time.perf_counter() - started


def ibnr(given):
    paths, ours = triangles(given, 4), []
    for path in paths:
        started = time.perf_counter()
        timed_fit(path, "settlement-rate")[0].reserves(4000).summary()
        ours.append(time.perf_counter() - started)
    theirs = process(given.ibnr, HERE / "with_ibnr.py", *paths).output.split()[-3:]
    ours, theirs = median(ours[1:]), median(map(float, theirs))
    measured = f"{theirs / ours:.0f} times: {ours:.2f} s against {theirs:.1f} s"
    row("A further triangle, `settlement-rate`", "10 times `ibnr`", measured, theirs > 10 * ours)


def jags(given):
    for model, path, peer, target in (
        ("settlement-rate", triangles(given, 1)[0], with_jags.settlement_rate, 4),
        ("gb2", ISRAEL, with_jags.gb2, 100),
    ):
        fit, seconds = [timed_fit(path, model, cores=1) for _ in range(2)][1]
        ours, theirs = fit.diagnostics.min_ess / seconds, peer(path)
        measured = f"{ours / theirs:.1f} times: {ours:,.0f} against {theirs:,.1f}"
        job = f"Least effective draws a second, `{model}`"
        row(job, f"{target} times JAGS", measured, ours > target * theirs)


def whole_process(script, path, targets):
    commands = {x: (*BAYESRES, "reserve", path, "--model", x, "--seed", 1) for x in targets}
    commands["script"] = (sys.executable, HERE / "plain_pymc.py", script, path)
    # In turns, so that a drift in the machine's speed hits all alike. The first turn warms.
    turns = [{name: process(*x).seconds for name, x in commands.items()} for _ in range(4)]
    seconds = pd.DataFrame(turns[1:]).median()
    for model, target in targets.items():
        ratio = seconds[model] / seconds["script"]
        measured = f"{ratio:.2f}: {seconds[model]:.1f} s against {seconds['script']:.1f} s"
        goal = f"{target} of a `pm.sample` script for `{script}`"
        row(f"Whole process, warm, `{model}`", goal, measured, ratio <= target)


def warm(given):
    whole_process("settlement-rate", triangles(given, 1)[0], {"settlement-rate": 0.8, "auto": 2})


def warm_gb2(given):
    whole_process("gb2", ISRAEL, {"gb2": 0.8})


def imports(given):
    code = (
        "import sys, atexit; from bayesres.cli.main import main; "
        "atexit.register(lambda: print('pymc' in sys.modules)); main(sys.argv[1:])"
    )
    commands = ("--help", "inspect israel", "reserve israel --model chain-ladder")
    runs = [process(sys.executable, "-c", code, *x.split()) for x in commands]
    clean = all(x.output.split()[-1] == "False" for x in runs)
    measured = ", ".join(f"{x.seconds:.1f} s" for x in runs)
    row("`--help`, `inspect`, `chain-ladder`", "Never import PyMC", measured, clean)


def backtest(given):
    file = given.data / "cas_1998_2007_regular.csv.gz"
    command = (*BAYESRES, "backtest", file, "--by", "line,group", "--valuation", 2007, "--cores")

    def side_by_side():
        """Two unrelated runs at once show what the machine's second core is worth."""
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(lambda _: process(*command, 1).seconds, range(2)))

    turns = [(*(process(*command, x).seconds for x in (1, 2)), side_by_side()) for _ in range(3)]
    one, two, both = pd.DataFrame(turns).median()
    row("Back-test of `auto`, 332 triangles", "15 minutes", f"{two:.0f} s", two < 900)
    measured = f"{one / two:.2f} times; two unrelated processes gain {2 * one / both:.2f}"
    row("The same, two workers against one", "1.7 times", measured, one > 1.7 * two)


def monthly(given):
    options = ("--incremental", "--model", "gb2", "--seed", 1, "--json")
    ran = process(*BAYESRES, "reserve", monthly_triangle(), *options)
    measured, met = f"{ran.seconds:.0f} s, {ran.gigabytes:.1f} GB", ran.seconds < 180
    row("120 x 120 monthly, `gb2`", "3 minutes, 2 GB", measured, met and ran.gigabytes < 2)


def claims_job(kind, count, model, **settings):
    ran = process(
        sys.executable,
        HERE / "claims_job.py",
        *claim_files(kind, count),
        model,
        json.dumps(settings),
    )
    facts = json.loads(ran.output)
    with (OUT / "performance.log").open("a") as log:
        print(model, settings, facts, file=log)
    text = (
        f"{ran.seconds:.0f} s (fit {facts['fit']:.0f}, simulation {facts['simulate']:.0f}), "
        f"{ran.gigabytes:.1f} GB; {facts['method']}"
    ) + ("" if facts["converged"] else ", NOT CONVERGED")
    return ran, facts, text


def injury(given):
    formulas = dict.fromkeys(("closure", "frequency", "severity"), "~ legal")
    ran, facts, text = claims_job(yanez, 58_200, "three-component", futures=10_000, **formulas)
    job = f"{facts['claims']:,} claims, {facts['payments']:,} payments, 10,000 futures"
    row(job, "3 minutes, 2 GB", text, ran.seconds < 180 and ran.gigabytes < 2)


def large(given):
    files = claim_files(whole, LARGE)
    projected = process(sys.executable, HERE / "plain_pymc.py", "rows", *files[::-1]).output
    on_payments, on_claims = map(float, projected.split()[-2:])
    for model in given.models:
        kind, options = CLAIM_MODELS[model]
        tenth, (ran, facts, text) = (
            claims_job(kind, count, model, cores=given.cores, futures=1000, **options)
            for count in (LARGE // 10, LARGE)
        )
        job, fits = (
            f"{facts['claims']:,} claims, `{model}`",
            ran.seconds < 900 and ran.gigabytes < 4,
        )
        row(job, "15 minutes, 4 GB", text, fits and facts["converged"])
        plain = on_payments if "frequency" in options or model == "frailty" else on_claims
        measured = f"{plain / facts['fit']:.0f} times: plain NUTS {plain / 60:.0f} minutes"
        row("Its fit", "10 times plain NUTS", measured, plain > 10 * facts["fit"])
        growth = ran.seconds / tenth[0].seconds, ran.gigabytes / tenth[0].gigabytes
        measured = "{:.1f} times the time, {:.1f} the memory of {}".format(*growth, tenth[2])
        row("Against a tenth of the claims", "12 times", measured, max(growth) <= 12)


def approximation(given):
    for model in ("copula-development", "skew-normal"):
        laplace, nuts = (
            claims_job(whole, 15_000, model, futures=20_000, sampler=x)[1] for x in ("auto", "nuts")
        )
        mean, quantile = (laplace[x] / nuts[x] - 1 for x in ("mean", "quantile"))
        measured = f"{mean:+.1%} and {quantile:+.1%}; {laplace['method']}"
        met = abs(mean) < 0.01 and abs(quantile) < 0.03 and "laplace" in laplace["method"]
        job = f"Mean and 99.5% quantile against NUTS, {nuts['claims']:,} claims, `{model}`"
        row(job, "1% and 3%", measured, met and nuts["converged"])


def main():
    jobs = (ibnr, jags, warm, warm_gb2, imports, backtest, monthly, injury, large, approximation)
    named = {job.__name__: job for job in jobs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(named), help=", ".join(named))
    parser.add_argument("--models", nargs="+", default=list(CLAIM_MODELS), help="for large")
    parser.add_argument("--cores", type=int, help="for large")
    parser.add_argument("--ibnr", help="a Python that has ibnr, PyMC and nutpie")
    parser.add_argument("--data", type=Path, default=HERE.parents[2] / "shared/data/triangles")
    given = parser.parse_args()
    OUT.mkdir(exist_ok=True)
    print("| Job | Target | Measured | Met |\n|---|---|---|---|")
    for name in given.jobs:
        if (name == "ibnr" and not given.ibnr) or (name == "jags" and not shutil.which("jags")):
            print(f"| {name} | | Not run: the peer is not installed | |")
        else:
            named[name](given)


if __name__ == "__main__":
    main()
