"""Meyers' model in the ibnr package. Prints the seconds that each triangle takes.

Run it with a Python that has ibnr, PyMC and nutpie: python with_ibnr.py TRIANGLE.csv ...
"""

import sys
import time

import pandas as pd
from ibnr import Triangle, gallery

for path in sys.argv[1:]:
    cells = pd.read_csv(path)
    table = pd.DataFrame(
        {
            "origin_period": pd.to_datetime(cells["origin"].astype(str)).dt.date,
            "dev_lag": 12 * cells["development"],
            "eval_date": pd.to_datetime(
                (cells["origin"] + cells["development"] - 1).astype(str) + "-12-31"
            ).dt.date,
            "paid_loss": cells["paid"].astype(float),
            "earned_premium": cells["exposure"].astype(float),
        }
    )
    triangle = Triangle.from_long(table, fields=["paid_loss", "earned_premium"])
    started = time.perf_counter()
    sampling = {"chains": 4, "iter_warmup": 600, "iter_sampling": 1000, "seed": 1}
    gallery.fit("meyers_csr", triangle, backend="pymc", nuts_sampler="nutpie", **sampling).predict()
    print(time.perf_counter() - started)
