"""How reading scales, how often random files are misread, and how the cumulative guess fares.

Usage:
    python benchmarks/reading.py scaling [WORDS OF A FILE'S KIND]
    python benchmarks/reading.py random [RUNS [FIRST SEED]]
    python benchmarks/reading.py samples
    python benchmarks/reading.py guesses FOLDER_OF_THE_CAS_FILES
"""

import resource
import subprocess
import sys
import tempfile
import time
import timeit
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import bayesres as br
from bayesres.readers.cumulation import decide_cumulative


def write(kind: str, rows: int, path: Path) -> None:
    rng = np.random.default_rng(0)
    amounts = rng.lognormal(8, 1, rows).round(2)
    claim, step = np.divmod(np.arange(rows), 4)
    accidents = (np.datetime64("2010-01-01") + rng.integers(0, 3650, rows))[claim]
    frame = pd.DataFrame({"claim_id": claim, "accident_date": accidents})
    if kind.startswith("payments"):
        days = np.minimum(accidents + rng.integers(0, 900, rows), np.datetime64("2019-12-31"))
        frame = frame.assign(payment_date=days, amount=amounts)
    elif kind.startswith("claims and payments"):
        days = accidents + rng.integers(0, 900, rows)
        frame = frame.assign(report_date=accidents, close_date=accidents + 900, payment_date=days)
        frame = frame.assign(type=np.where(step, "payment", "reserve"), amount=amounts)
    elif kind.startswith("loss runs"):
        ends = (accidents.astype("M8[Y]") + step + 1).astype("M8[D]") - 1
        frame = frame.assign(evaluation_date=ends, paid_to_date=100.0 * step, case_reserve=amounts)
    elif kind.startswith("a row for each claim"):
        ages = {f"Pay{age}": np.roll(amounts, age) for age in range(10)}
        frame = pd.DataFrame(
            {"claim_id": range(rows), "AY": frame["accident_date"].dt.year, **ages}
        )
    else:
        origins, ages = np.nonzero(np.add.outer(range(20), range(20)) < 20)
        group, cell = np.divmod(np.arange(rows), len(ages))
        columns = {"origin": 2000 + origins[cell], "development": 1 + ages[cell], "paid": amounts}
        frame = pd.DataFrame({"group": group, **columns})
    if path.suffix == ".xlsx":
        frame.to_excel(path, index=False)
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    elif "German" in kind:
        frame["amount"] = [f"{x:_.2f} €".replace(".", ",").replace("_", ".") for x in amounts]
        path.write_text("Zahlungen\n" + frame.to_csv(sep=";", index=False, date_format="%d.%m.%Y"))
    else:
        frame.to_csv(path, index=False)


def read(path: Path) -> None:
    if path.name.startswith("triangles"):
        br.read_triangles(path, by=["group"], cumulative=False)
    elif path.name.startswith("claims"):
        br.read_claims(path, valuation=2019)
    else:
        br.read_triangle(path, valuation=2019)


def measure(path: Path, warm_up: Path) -> None:
    """Print the better of two CPU times, and the growth of this process's peak memory."""
    read(warm_up)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    read(path)
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory) / 1024
    again = timeit.repeat(lambda: read(path), timer=time.process_time, repeat=2, number=1)
    print(min(again), megabytes)


def run(*arguments: object) -> str:
    command = [sys.executable, __file__, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def scaling(folder: Path, wanted: str) -> None:
    print(
        "| File | Rows | CPU s | MB | At 10 x the rows: CPU | Memory |\n|---|---|---|---|---|---|"
    )
    for kind, suffix, rows in (
        ("payments", "csv", 100_000),
        ("payments, German, with a title", "csv", 50_000),
        ("payments", "parquet", 100_000),
        ("payments", "xlsx", 3_000),
        ("claims and payments", "csv", 100_000),
        ("loss runs", "csv", 100_000),
        ("a row for each claim", "csv", 30_000),
        ("triangles of 210 cells", "csv", 42_000),
    ):
        if wanted not in kind:
            continue
        paths = {size: folder / f"{kind}-{size}.{suffix}" for size in (420, rows, 10 * rows)}
        # Written elsewhere, since a child process inherits its parent's peak memory.
        run("write", kind, *(part for pair in paths.items() for part in pair))
        small, large = (
            np.array(run("measure", paths[size], paths[420]).split(), float)
            for size in (rows, 10 * rows)
        )
        growth = " | ".join(f"{ratio:.1f} x" for ratio in large / small)
        print(f"| {kind} ({suffix}) | {rows:,} | {small[0]:.2f} | {small[1]:.0f} | {growth} |")


def random_files(folder: Path, runs: int, first: int) -> None:
    """Read the property tests' random files: half are triangles, and half claim-level."""
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
    from readers.random_files import check, random_claims, random_triangle

    counts: Counter[str] = Counter()
    for seed in range(first, first + runs):
        try:
            check(*(random_claims if seed % 2 else random_triangle)(seed // 2, folder))
            counts["right"] += 1
        except (br.InputError, AssertionError) as error:
            counts["refused" if isinstance(error, br.InputError) else "misread"] += 1
            print(f"Seed {seed}: {' '.join(str(error).split())[:300]}")
    print(", ".join(f"{counts[key]:,} {key}" for key in ("right", "refused", "misread")))


def samples() -> None:
    """Compare the paid amounts of each chainladder sample, read from its file and converted."""
    import chainladder as cl

    counts: Counter[str] = Counter()
    for name, facts in cl.list_samples(include_grain=False).iterrows():
        theirs, columns = cl.load_sample(name), list(facts["columns"])
        if theirs.shape[3] == 1:
            continue  # One diagonal is not a triangle.
        options = {"cumulative": facts["cumulative"], "add_repeats": True}
        options |= {"columns": {"exposure": ""}} if name.startswith("clrd") else {}
        options |= {"columns": {"incurred": columns[0]}} if "Gross" in columns[0] else {}
        options |= {"grain": "year"} if name == "prism" else {}
        by = [] if name == "prism" else facts["index"] or []
        file = Path(cl.__file__).parent / "utils" / "data" / f"{name}.csv"
        ours, converted = (br.read_triangles(source, by, **options) for source in (file, theirs))
        unlike = 0
        for key, triangle in ours.items():
            # chainladder cannot tell an origin that a file omits from one that paid nothing.
            paid = triangle.cumulative.dropna(how="all").to_numpy()
            rows = np.flatnonzero(triangle.cumulative.notna().any(axis=1))
            rows += (triangle.start_month - converted[key].start_month) // triangle.origin_months
            other = converted[key].cumulative_values[rows]
            unlike += other.shape != paid.shape or not np.allclose(paid, other, equal_nan=True)
        counts["differ" if unlike else "agree"] += 1
        if unlike:
            print(f"{name}: {unlike} of {len(ours)} triangles differ")
    print(f"{counts['agree']} samples agree, {counts['differ']} differ")


def guesses(folder: Path) -> None:
    print("\n| Triangles | Size | Right | Asks | Wrong |\n|---|---|---|---|---|")
    for name in "regular", "sparse":
        squares = br.read_triangles(folder / f"cas_1998_2007_{name}.csv.gz", by=["line", "group"])
        for size in 10, 7, 5:
            counts: Counter[str] = Counter()
            for square in squares.values():
                cut = square.at(1997 + size)
                forms = {True: cut.cumulative_values, False: cut.incremental_values}
                for values in forms.values():
                    try:
                        guess = decide_cumulative([values], None, {}, name)[0]
                        right = np.array_equal(values, forms[guess], equal_nan=True)
                        counts["right" if right else "wrong"] += 1
                    except br.InputError:
                        counts["asks"] += 1
            cells = " | ".join(str(counts[key]) for key in ("right", "asks", "wrong"))
            print(f"| {len(squares)} {name} | {size} x {size} | {cells} |")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", kind, *pairs]:
            for size, path in zip(pairs[::2], pairs[1::2], strict=True):
                write(kind, int(size), Path(path))
        case ["measure", path, warm_up]:
            measure(Path(path), Path(warm_up))
        case ["scaling", *words]:
            with tempfile.TemporaryDirectory() as scratch:
                scaling(Path(scratch), " ".join(words))
        case ["random", *numbers]:
            runs, first = (*map(int, numbers), *(10_000, 0)[len(numbers) :])
            with tempfile.TemporaryDirectory() as scratch:
                random_files(Path(scratch), runs, first)
        case ["samples"]:
            samples()
        case ["guesses", folder]:
            guesses(Path(folder))
        case _:
            sys.exit(__doc__)
