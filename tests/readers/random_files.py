"""Seeded random files in every layout, each with the triangle that it must give.

The expected amounts come from plain loops over the simulated book, not from the readers.
"""

import datetime as dt
from typing import NamedTuple

import numpy as np
from readers.styles import long, wide, write

from bayesres.readers.losses import read_losses

NAMES = {
    "id": ["claim_id", "Claim No", "ClaimNumber", "Schadennummer", "numero_sinistre", "Claim Ref"],
    "accident": ["accident_date", "Date of Loss", "LossDate", "Schadendatum", "fecha_ocurrencia"],
    "report": ["report_date", "Date Reported", "NotificationDate", "Meldedatum", "data_aviso"],
    "close": ["close_date", "Date Closed", "Settlement Date", "date_cloture", "fecha_cierre"],
    "date": ["payment_date", "Transaction Date", "trans_dt", "Zahlungsdatum", "Check Date"],
    "amount": ["amount", "Paid", "Payment Amount", "Betrag", "montant", "importe"],
    "run": ["evaluation_date", "Valuation Date", "as_of_date", "Stichtag", "Snapshot Date"],
    "to_date": ["paid_to_date", "Total Paid", "Paid", "cumulative_paid"],
    "reserve": ["case_reserve", "Outstanding", "O/S Reserve", "Rückstellung"],
    "incurred": ["incurred", "Total Incurred"],
    "status": ["status", "Claim Status"],
    "type": ["type", "Transaction Type", "trans_code"],
    "year": ["accident_year", "AY", "Loss Year"],
}
DATES = ["%Y-%m-%d", "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y%m%d"]
STATUSES = [("Open", "Closed"), ("O", "C"), ("offen", "geschlossen"), ("REOPENED", "SETTLED")]
CLAIM_LAYOUTS = [
    *("two files", "two files with status", "two files without closure", "estimates"),
    *("one table", "payments with ids", "payments without ids", "payments by accident year"),
    *("typed transactions", "loss runs", "loss runs without closed claims"),
    *("claim rows", "cumulative claim rows", "grouped increments"),
]


class Claim(NamedTuple):
    name: str
    accident: dt.date
    report: dt.date
    close: dt.date | None
    payments: list
    reserves: list

    def paid(self, day):
        return sum(amount for date, amount in self.payments if date <= day)

    def reserve(self, day):
        return [0, *(amount for date, amount in self.reserves if date <= day)][-1]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def amounts_style(rng):
    """A scale from 1 to 10 billion, 0 to 6 decimals, and a way to write such numbers."""
    decimals = int(pick(rng, [0, 0, 1, 2, 2, 2, 3, 4, 6]))
    # Years, and Excel's day numbers, are the sizes that can pass for labels.
    scale = pick(rng, [10 ** rng.uniform(0, 10)] * 3 + [1000, rng.uniform(8e3, 4e4)])
    styles = [
        (",", lambda x: round(float(x), decimals) if decimals else round(x)),
        (",", f"{{:.{decimals}f}}".format),
        ("\t", f"{{:.{decimals}f}}".format),
    ]
    # Without a decimal comma, or with three decimals, 1,234 may be either of two numbers.
    if decimals not in (0, 3):
        styles += [
            (",", f"{{:,.{decimals}f}}".format),
            (";", lambda x: f"{x:,.{decimals}f}".translate(str.maketrans(",.", ".,"))),
        ]
    return scale, decimals, *pick(rng, styles)


def random_triangle(seed, folder):
    """A plain triangle's file, the reader's options, and its cumulative paid and incurred."""
    rng = np.random.default_rng(seed)
    scale, decimals, separator, number = amounts_style(rng)
    size = int(rng.integers(3, 13))
    steps = scale * rng.lognormal(0, pick(rng, [0.05, 0.3, 1]), (size, size))
    steps = (steps * rng.uniform(0.3, 1) ** np.arange(size)).round(decimals)
    steps[np.add.outer(range(size), range(size)) >= size] = np.nan
    cumulative = bool(rng.random() < 0.7)
    values = steps.cumsum(axis=1).round(decimals) if cumulative else steps
    first = int(pick(rng, [1, 1995, 2010]))
    first_age, step = pick(rng, [(0, 1), (1, 1), (12, 12)])
    labels = range(first, first + size), range(first_age, first_age + step * size, step)
    corner = pick(rng, ["origin", "Accident year", None])
    header = pick(rng, [None, ("AY", "Lag", "Amount"), ("a", "b", "c")])
    rows = wide(values, *labels, corner, number)
    rows = rows if rng.random() < 0.75 else long(values, *labels, header, number)
    rows = [*pick(rng, [[], [["Motor"], []]]), *rows]
    name = "a.xlsx" if rng.random() < 0.1 else "a.csv"
    path = write(folder / name, rows, separator)
    return path, {"cumulative": cumulative}, steps.cumsum(axis=1), None


def random_book(rng, scale, decimals):
    years, first = int(rng.integers(3, 7)), int(rng.integers(1995, 2020))
    end, book = dt.date(first + years - 1, 12, 31), []
    name = pick(rng, ["{}", "C{:04}", "CL-{}/A"]).format

    def money():
        return round(max(scale * rng.lognormal(0, 0.7), 1), decimals)

    for number in range(int(rng.integers(12, 25)) * years):
        accident = dt.date(first + number % years, 1, 1) + dt.timedelta(int(rng.integers(365)))
        report = min(accident + dt.timedelta(int(rng.exponential(20))), end)
        waits = 1 + rng.exponential(150, rng.integers(0, 5)).astype(int)
        dates = [report + dt.timedelta(int(days)) for days in waits.cumsum()]
        close = max([report, *dates]) + dt.timedelta(int(rng.integers(1, 30)))
        payments = [(date, money()) for date in dates if date <= end]
        reserves = [(date, money()) for date in (report, *dates)] + [(close, 0)]
        reserves = [(date, amount) for date, amount in reserves if date <= end]
        close = close if close <= end else None
        book.append(Claim(name(number + 1), accident, report, close, payments, reserves))
    return book, first, years


def random_claims(seed, folder, layout=None):
    """A claim-level file, the reader's options, and its cumulative paid and incurred."""
    rng = np.random.default_rng(seed)
    layout = layout or CLAIM_LAYOUTS[seed % len(CLAIM_LAYOUTS)]
    scale, decimals, separator, number = amounts_style(rng)
    book, first, years = random_book(rng, scale, decimals)
    ends = [dt.date(first + at, 12, 31) for at in range(years)]
    paid, incurred = np.full((2, years, years), np.nan)
    for row, age in np.argwhere(np.add.outer(range(years), range(years)) < years):
        own = [claim for claim in book if claim.accident.year == first + row]
        paid[row, age] = sum(claim.paid(ends[row + age]) for claim in own)
        incurred[row, age] = paid[row, age] + sum(claim.reserve(ends[row + age]) for claim in own)
    names = {key: pick(rng, choices) for key, choices in NAMES.items()}
    spelling, statuses = pick(rng, DATES), pick(rng, STATUSES)
    never = pick(rng, [None, None, dt.date(9999, 12, 31), dt.date(2099, 12, 31)])
    options = {"valuation": str(ends[-1])}

    def save(name, keys, rows):
        def cell(key, x):
            if isinstance(x, dt.date):
                return x.strftime(spelling)
            return x if x is None or isinstance(x, str) or key == "year" else number(x)

        rows = [[cell(*pair) for pair in zip(keys, row, strict=True)] for row in rows]
        rows = [rows[at] for at in rng.permutation(len(rows))] if rng.random() < 0.5 else rows
        return write(folder / name, [[names.get(key, key) for key in keys], *rows], separator)

    facts = ["id", "accident", "report", "close"]
    known = {c.name: [c.name, c.accident, c.report, c.close or never] for c in book}
    flows = [(c, *payment) for c in book for payment in c.payments]
    if layout.startswith(("two files", "estimates")):
        rows = list(known.values())
        if "status" in layout:
            facts[3] = "status"
            rows = [[*known[c.name][:3], statuses[c.close is not None]] for c in book]
        width = 3 if "without" in layout else 4
        path = save("claims.csv", facts[:width], [row[:width] for row in rows])
        rows = [(c.name, date, amount) for c, date, amount in flows]
        options["payments"] = save("payments.csv", ["id", "date", "amount"], rows)
        if layout != "estimates":
            return path, options, paid, None
        key = pick(rng, ["reserve", "incurred"])
        rows = [
            (c.name, date, amount + c.paid(date) * (key == "incurred"))
            for c in book
            for date, amount in c.reserves
        ]
        options["estimates"] = save("estimates.csv", ["id", "estimate_date", key], rows)
        return path, options, paid, incurred
    if layout == "typed transactions":
        pay, back, hold = pick(
            rng, [("Payment", "Recovery", "Reserve"), ("Indemnity", "Salvage", "Case reserve")]
        )
        sign, moves = pick(rng, [1, -1]), rng.random() < 0.5
        rows = []
        for c, date, amount in flows:
            recovered = round(amount / 2, decimals) * (rng.random() < 0.2)
            rows += [[*known[c.name], date, pay, amount + recovered]]
            rows += [[*known[c.name], date, back, sign * recovered]] * bool(recovered)
        for c in book:
            for date, amount in c.reserves:
                before = c.reserve(date - dt.timedelta(1)) * moves
                rows += [[*known[c.name], date, hold, round(amount - before, decimals)]]
        return save("a.csv", [*facts, "date", "type", "amount"], rows), options, paid, incurred
    if layout.startswith("loss runs"):
        key, rows = pick(rng, ["reserve", "incurred"]), []
        for c in book:
            for end in ends:
                gone = "without" in layout and c.close and c.close.year < end.year
                if c.report <= end and not gone:
                    held = c.reserve(end) + c.paid(end) * (key == "incurred")
                    status = statuses[bool(c.close and c.close <= end)]
                    rows.append([end, *known[c.name][:3], status, c.paid(end), held])
        keys = ["run", *facts[:3], "status", "to_date", key]
        return save("a.csv", keys, rows), pick(rng, [options, {}]), paid, incurred
    if layout.endswith("claim rows"):
        rows = []
        for c in book:
            own = [c.paid(end) for end in ends[c.accident.year - first :]]
            own = own if "cumulative" in layout else np.diff(own, prepend=0).tolist()
            rows.append(
                [c.name, c.accident.year, *own, *[pick(rng, [0, None])] * years][: years + 2]
            )
        heading = pick(rng, ["Pay{:02}", "paid_{}", "Dev {}", "{}"]).format
        path = save("a.csv", ["id", "year", *map(heading, range(years))], rows)
        return path, pick(rng, [options, {}]) | {"cumulative": "cumulative" in layout}, paid, None
    if layout == "grouped increments":
        steps = np.diff(paid, prepend=0).round(decimals)
        rows = [(first + i, str(first + i + j), steps[i, j]) for i, j in np.argwhere(steps > 0)]
        path = save("a.csv", ["year", "payment_year", "incremental_paid"], rows)
        # An origin after the last row leaves no trace in the file.
        return path, {}, paid[: np.nonzero(steps > 0)[0].max() + 1], None
    keys, rows = {
        "one table": (facts, [known[c.name] for c, *_ in flows]),
        "payments with ids": (facts[:2], [known[c.name][:2] for c, *_ in flows]),
        "payments without ids": (["accident"], [[c.accident] for c, *_ in flows]),
        "payments by accident year": (["year"], [[c.accident.year] for c, *_ in flows]),
    }[layout]
    rows = [[*row, *flow[1:]] for row, flow in zip(rows, flows, strict=True)]
    return save("a.csv", [*keys, "date", "amount"], rows), options, paid, None


def check(path, options, paid, incurred):
    """Read a file as the command line does, and compare it with what it must give."""
    losses = read_losses(path, **options)
    triangle = losses.to_triangle() if hasattr(losses, "to_triangle") else losses
    tolerance = {"rtol": 1e-9, "atol": 1e-9 * np.nanmax(paid)}
    # A list of increments may end before the last ages, if nothing was paid at them.
    found, width = triangle.cumulative_values, triangle.shape[1]
    found = np.pad(found, ((0, 0), (0, paid.shape[1] - width)), mode="edge")
    found[:, width:][np.isnan(paid[:, width:])] = np.nan
    np.testing.assert_allclose(found, paid, **tolerance)
    if incurred is not None:
        np.testing.assert_allclose(triangle.incurred_values, incurred, **tolerance)
