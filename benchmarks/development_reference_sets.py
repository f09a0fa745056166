"""The development models and the GB2 mixture on the reference portfolios, with their defaults.

Run: python benchmarks/development_reference_sets.py FOLDER [MODEL ...]
"""

import sys
from pathlib import Path

from claims_reference_sets import SIMULATED, read, row


def main(folder, models):
    print("| Set | Model | Truth, millions | Error of mean | 95% interval ", end="")
    print("| Percentile of truth | Chain ladder | R-hat | ESS | CPU s |\n" + "|---" * 10 + "|")
    for model in models:
        for stem, title in SIMULATED.items():
            row(title, read(folder, stem), "2019", None, model)
        row("Australian, 1997 only", read(folder, "australian_injury"), "1996", 1, model)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["skew-normal", "copula-development", "gb2-mixture"])
