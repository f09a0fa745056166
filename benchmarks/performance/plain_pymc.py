"""What a user would write without bayesres: plain PyMC scripts that call ``pm.sample``.

Run: python plain_pymc.py settlement-rate|gb2 TRIANGLE.csv, or rows PAYMENTS.parquet CLAIMS.parquet
"""

import sys
import time

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.special import betaln


def from_zero(*steps):
    return pt.concatenate([[0.0], *steps])


def settlement_rate(path):
    cells = pd.read_csv(path)
    row, column = cells["origin"] - cells["origin"].min(), cells["development"] - 1
    with pm.Model():
        origin = from_zero(pm.Normal("origin", 0, 3.162, shape=9))
        age = pt.concatenate([pm.Normal("age", 0, 3.162, shape=9), [0.0]])
        speed = (1 - pm.Normal("speedup", 0, 0.05)) ** row.to_numpy()
        noise = pt.sqrt(pm.Uniform("step", 0, 1, shape=10)[::-1].cumsum()[::-1])
        mean = pm.Normal("level", -0.4, 3.162) + origin[row] + age[column] * speed
        ratio = np.log(cells["paid"] / cells["exposure"])
        pm.Normal("paid", mean, noise[column], observed=ratio)
        pm.sample(chains=4, cores=2, target_accept=0.9, random_seed=1, progressbar=False)


def gb2(path):
    """The sizes of bayesres's default GB2 regression, without its zeros and its forecast."""
    paid = pd.read_csv(path, index_col=0).to_numpy()
    (row, column), (origins, ages) = np.nonzero(paid > 0), paid.shape
    logs = np.log(paid[row, column] / paid[row, column].mean())
    with pm.Model():
        walk = from_zero(pm.Normal("shock", shape=origins - 1)).cumsum() * pm.Beta("sd", 2, 8)
        early, late = (
            pm.Normal("early", 0, 1.5, shape=2),
            pm.Normal("late", -0.4, 0.6, shape=ages - 3),
        )
        age = from_zero(early, late).cumsum()
        stretch = from_zero(pm.Normal("scale", 0, 0.2, shape=ages - 1)).cumsum()
        stretch -= pm.Normal("size_power", 0.3, 0.12) * age
        spread = 0.01 + pm.LogNormal("spread", -1.5, 1) * pt.exp(stretch)
        p, excess = pm.LogNormal("p", 0.5, 0.8), pm.LogNormal("excess", 1, 0.8)
        a = pt.sqrt(1 / p + 1 / p**2 + 1 / excess + 1 / excess**2) / spread
        q = excess + 2 / a
        shift = betaln(p, q) - betaln(p + 1 / a, q - 1 / a)
        mean = pm.Normal("level", 0, 2) + (walk - walk.mean())[row] + (age + shift)[column]
        z, constant = a[column] * (logs - mean), pt.log(a) - betaln(p, q)
        pm.Potential("paid", (p * z - (p + q)[column] * pt.softplus(z) + constant[column]).sum())
        pm.sample(chains=4, cores=2, random_seed=1, progressbar=False)


def rows(payments, claims):
    """Project NUTS on one gamma regression of the rows from a short chain, and print seconds."""
    table = pd.read_parquet(payments).merge(pd.read_parquet(claims), on="claim_id")
    table = table[table["payment_date"] <= "2023-12-31"]
    by_claim = table.groupby("claim_id").agg({"amount": "sum", "serious": "first"})
    for data in (table[table["amount"] > 0], by_claim[by_claim["amount"] > 0]):
        amounts, serious = (data["amount"] / data["amount"].mean()).to_numpy(), data["serious"]

        def model(every, amounts=amounts, serious=serious):
            with pm.Model() as built:
                effects, shape = pm.Normal("effects", shape=2), pm.Exponential("shape", 0.2)
                mean = pt.exp(effects[0] + effects[1] * serious.to_numpy()[::every])
                pm.Gamma("paid", alpha=shape, beta=shape / mean, observed=amounts[::every])
            return built

        # The gradients that a draw needs barely depend on the number of rows.
        trace = pm.sample(
            300, tune=300, chains=1, model=model(200), random_seed=1, progressbar=False
        )
        whole = model(1)
        gradient, point = whole.compile_dlogp(), whole.initial_point()
        started = time.process_time()
        for _ in range(10):
            gradient(point)
        each = (time.process_time() - started) / 10
        print(each * trace.sample_stats["n_steps"].mean().item() * 4 * 2000)


if __name__ == "__main__":
    {"settlement-rate": settlement_rate, "gb2": gb2, "rows": rows}[sys.argv[1]](*sys.argv[2:])
