"""Run study files, and print each published figure beside ours.

Takes paths of study files; by default those of the thesis's chapters 2 and 3.
"""

import sys
import time
import warnings
from pathlib import Path

import bayesres as br


def main() -> None:
    folder = Path(__file__).parents[1] / "models"
    default = sorted([*folder.glob("israel-*.toml"), *folder.glob("queensland-*.toml")])
    warnings.simplefilter("ignore", br.ConvergenceWarning)
    print("| Study | Figure | Published | Ours |\n|---|---|--:|--:|")
    for path in map(Path, sys.argv[1:] or default):
        start = time.process_time()
        results = br.run_study(path, cores=1)
        for figure, row in results.published.iterrows():
            print(f"| {path.stem} | {figure} | {row['published']:,.6g} | {row['ours']:,.6g} |")
        found, seconds = results.fit.diagnostics, time.process_time() - start
        verdict = found.verdict() + " Retried." * found.retried
        print(f"| {path.stem} | {verdict} {seconds:.0f} CPU s. | | |", flush=True)


if __name__ == "__main__":
    main()
