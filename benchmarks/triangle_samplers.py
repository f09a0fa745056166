"""Is each hand-written part of the triangle models three times as fast as the general way?

Times are CPU seconds. The tape is set against PyTensor in whole processes with empty caches, as a
first fit of any shape of triangle meets them. The Gibbs sampler is set against NUTS, once warm.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

import bayesres as br

FIT = "import bayesres as br; {}br.fit(br.example('israel'), 'gb2', seed=1)"
NO_TAPE = "from bayesres.samplers import tape; tape._MAX_LENGTH = 0; "


def cold(code: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([sys.executable, "-c", code], env=os.environ | caches, check=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def settlement_rate(example: str, sampler: str) -> str:
    losses = br.example(example)
    start = time.process_time()
    found = br.fit(losses, "settlement-rate", sampler=sampler, seed=1).diagnostics
    return f"{time.process_time() - start:.1f} s for {found.min_ess:,.0f} effective draws"


def main() -> None:
    for sampler in ("auto", "nuts"):
        br.fit(br.example("israel"), "settlement-rate", sampler=sampler, draws=10, retry=False)
    for example in ("european-bodily-injury", "israel"):
        gibbs, nuts = (settlement_rate(example, x) for x in ("auto", "nuts"))
        print(f"settlement-rate on {example}: Gibbs {gibbs}, NUTS {nuts}", flush=True)
    tape, compiled = (cold(FIT.format(x)) for x in ("", NO_TAPE))
    print(f"gb2 on israel: tape {tape:.0f} s, PyTensor {compiled:.0f} s")


if __name__ == "__main__":
    main()
