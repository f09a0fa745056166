"""Write the simulated three-line company of data/company, as extracted at two year ends.

Amounts are in thousands. Each calendar year has a shock that is partly common to the lines.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "data" / "company"
YEARS = np.arange(2013, 2026)
# Premium in the first year, loss ratio, mean years to payment and to report, and noise.
LINES = {
    "motor": (52_000, 0.72, 1.7, 0.55, 0.05),
    "liability": (21_000, 0.66, 3.6, 1.3, 0.10),
    "property": (34_000, 0.58, 0.8, 0.35, 0.07),
}
LARGE_LOSS = ("property", 2022, 2, 4_000)
#: Line, origin, development and amount of a payment that the first extract missed.
LATE_BOOKING = ("liability", 2020, 5, 350)


def square(name, common, rng):
    """One line's paid and incurred, for every origin and age."""
    first, ratio, to_pay, to_report, noise = LINES[name]
    size, ages = len(YEARS), np.arange(41)
    premium = np.round(first * np.cumprod(rng.normal(1.04, 0.02, size)), -1)
    shares = np.diff(1 - np.exp(-((ages / to_pay) ** 1.1)))
    shocks = noise * (0.6 * common + 0.5 * rng.normal(size=len(common)))
    calendar = np.exp(shocks[np.add.outer(np.arange(size), ages[:-1])])
    shape = 3 * shares**0.8 / noise**2 + 0.5
    cells = rng.gamma(shape, 1 / shape, (size, len(shares))) * shares * calendar
    paid = (premium * ratio * rng.lognormal(0, noise, size))[:, None] * cells.cumsum(axis=1)
    errors = rng.normal(0, noise, (size, 1)) + rng.normal(0, noise / 2, paid.shape)
    case = (paid[:, -1:] - paid) * (1 - 0.8 * np.exp(-ages[1:] / to_report / 2)) * np.exp(errors)
    rows, columns = np.indices((size, size)).reshape(2, -1)
    amounts = {"paid": paid[rows, columns], "incurred": (paid + case)[rows, columns]}
    labels = {"line": name, "origin": YEARS[rows], "development": columns + 1}
    return pd.DataFrame({**labels, **amounts, "premium": premium[rows]})


def added(table, line, origin, development, amount, columns):
    cells = table.eval("line == @line and origin == @origin and development >= @development")
    return table.assign(**{name: table[name] + amount * cells for name in columns})


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    common = rng.normal(size=len(YEARS) + 40)
    book = pd.concat([square(name, common, rng) for name in LINES], ignore_index=True)
    book = added(book, *LARGE_LOSS, ["paid", "incurred"])
    extracts = {2024: added(book, *LATE_BOOKING[:3], -LATE_BOOKING[3], ["paid"]), 2025: book}
    for (year, table), short in zip(extracts.items(), (0.026, 0.019), strict=True):
        known = table[table["origin"] + table["development"] <= year + 1].round()
        known.to_csv(FOLDER / f"claims_{year}.csv", index=False, float_format="%.0f")
        terms = np.arange(1, 41)
        curve = pd.DataFrame({"years": terms, "spot_rate": 0.03 + (short - 0.03) * 0.85**terms})
        curve.to_csv(FOLDER / f"curve_{year}.csv", index=False, float_format="%.5f")
