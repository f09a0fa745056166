"""Read, fit and reserve one portfolio in a process of its own, and print what it took as JSON.

Run: python claims_job.py CLAIMS PAYMENTS MODEL SETTINGS_AS_JSON
"""

import json
import sys
import time

from portfolios import VALUATION

import bayesres as br

files, model, settings = sys.argv[1:3], sys.argv[3], json.loads(sys.argv[4])
futures, marks = settings.pop("futures", None), [time.perf_counter()]
claims = br.read_claims(*files, valuation=VALUATION)
marks.append(time.perf_counter())
fit = br.fit(claims, model, seed=1, **settings)
marks.append(time.perf_counter())
reserves = fit.reserves(futures)
marks.append(time.perf_counter())
steps = {x: marks[k + 1] - marks[k] for k, x in enumerate(("read", "fit", "simulate"))}
facts = {
    "claims": len(set(claims.records["claim_id"])),
    "payments": len(claims.transactions["amount"]),
    "method": fit.diagnostics.method,
    "converged": fit.converged,
    "mean": reserves.mean(),
    "quantile": reserves.quantile(0.995),
}
print(json.dumps(steps | facts))
