"""The same posteriors in JAGS: the smallest effective sample size per second."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bayesres.samplers.convergence import rhat_and_ess

SETTLEMENT_RATE = """
  for (k in 1:length(logs)) {
    logs[k] ~ dnorm(level + origin[row[k]] + age[column[k]] * pow(1 - speedup, row[k] - 1),
                    1 / sum(step[column[k]:10]))
  }
  for (j in 1:9) { origin[j + 1] ~ dnorm(0, 0.1)  age[j] ~ dnorm(0, 0.1) }
  for (j in 1:10) { step[j] ~ dunif(0, 1) }
  origin[1] <- 0  age[10] <- 0  level ~ dnorm(-0.4, 0.1)  speedup ~ dnorm(0, 400)
"""
# JAGS has no GB2, so each density is the chance of a Poisson zero.
GB2 = """
  for (k in 1:length(logs)) {
    z[k] <- a[column[k]] * (logs[k] - level - origin[row[k]] - age[column[k]] - shift[column[k]])
    zero[k] ~ dpois(100 - p * z[k] + (p + q[column[k]]) * log(1 + exp(z[k])) - constant[column[k]])
  }
  for (j in 1:18) {
    a[j] <- sqrt(1 / p + 1 / p^2 + 1 / excess + 1 / excess^2)
            / (0.01 + spread * exp(scale[j] - size_power * age[j]))
    q[j] <- excess + 2 / a[j]
    shift[j] <- loggam(p) + loggam(q[j]) - loggam(p + 1 / a[j]) - loggam(q[j] - 1 / a[j])
    constant[j] <- log(a[j]) - loggam(p) - loggam(q[j]) + loggam(p + q[j])
    origin[j] <- walk[j] - mean(walk)
  }
  for (j in 2:18) {
    walk[j] ~ dnorm(walk[j - 1], 1 / sd^2)  scale[j] ~ dnorm(scale[j - 1], 25)
    age[j] ~ dnorm(age[j - 1] - 0.4 * (j > 3), ifelse(j > 3, 1 / 0.36, 1 / 2.25))
  }
  walk[1] <- 0  scale[1] <- 0  age[1] <- 0  level ~ dnorm(0, 0.25)  sd ~ dbeta(2, 8)
  spread ~ dlnorm(-1.5, 1)  p ~ dlnorm(0.5, 1 / 0.64)  excess ~ dlnorm(1, 1 / 0.64)
  size_power ~ dnorm(0.3, 1 / 0.0144)
"""


def settlement_rate(path):
    cells = pd.read_csv(path)
    data = {
        "logs": np.log(cells["paid"] / cells["exposure"]),
        "row": cells["origin"] - cells["origin"].min() + 1,
        "column": cells["development"],
    }
    return rate(SETTLEMENT_RATE, data, "level origin age speedup step", 5000)


def gb2(path):
    paid = pd.read_csv(path, index_col=0).to_numpy()
    row, column = np.nonzero(paid > 0)
    logs = np.log(paid[row, column] / paid[row, column].mean())
    data = {"logs": logs, "row": row + 1, "column": column + 1, "zero": 0 * row}
    return rate(GB2, data, "level origin age scale sd spread p excess size_power", 2500)


def rate(model, data, watched, draws):
    """Four chains on one core, with the block samplers of the glm module. Warm-up is timed."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model").write_text(f"model {{{model}}}")
        vectors = (f"{key} <- c({', '.join(map(str, x))})" for key, x in data.items())
        (folder / "data").write_text("\n".join(vectors))
        script = ["load glm", 'model in "model"', 'data in "data"', "compile, nchains(4)"]
        script += ["initialize", "update 600", *(f"monitor {x}" for x in watched.split())]
        (folder / "script").write_text("\n".join([*script, f"update {draws}", "coda *", "exit"]))
        started = time.perf_counter()
        subprocess.run(["jags", "script"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - started
        chains = [np.loadtxt(x)[:, 1].reshape(-1, draws) for x in folder.glob("CODAchain*")]
    values = np.stack(chains, axis=1)
    return rhat_and_ess(values[np.ptp(values, axis=(1, 2)) > 0])[1].min() / seconds
