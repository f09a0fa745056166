"""A short fit, comparison and reserve with the installed package, under whichever PyMC it got."""

import json
import subprocess
import sys
from importlib.metadata import version

import numpy as np

import bayesres as br

command = [sys.executable, "-m", "bayesres", "reserve", "israel", "--model", "gb2", "--seed", "1"]
printed = subprocess.run([*command, "--json", "--out", "demo"], check=True, stdout=subprocess.PIPE)
result = json.loads(printed.stdout)
assert result["diagnostics"]["converged"]
# The chain ladder gives 212,455.
assert result["total"]["quantiles"]["0.025"] < 212_455 < result["total"]["quantiles"]["0.975"]

saved = br.load("demo/fit.nc")
assert np.isclose(saved.reserves().mean(), result["total"]["mean"])
assert saved.idata.log_likelihood["paid_increments"].shape == (4, 1000, 171)

table = br.compare({"gb2": saved, "gamma": br.fit(br.example("israel"), "gamma", seed=1)})
assert table.attrs["basis"] == "criteria"
assert np.isfinite(table[["dic", "waic", "elpd_loo"]]).all(axis=None)

# The audit of a folder, the default model, and claims with a formula.
for arguments in ("verify demo", "reserve simulated-paid-incurred --one-year --seed 1 --out pair"):
    subprocess.run([*command[:3], *arguments.split()], check=True, stdout=subprocess.PIPE)
assert (
    br.fit(br.example("simulated-claims"), "three-component", seed=1, severity="~ 1")
    .reserves(200)
    .mean()
    > 0
)
print(f"Installed package works with PyMC {version('pymc')} and ArviZ {version('arviz')}.")
