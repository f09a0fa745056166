"""Random triangles in random styles, and random damage to files."""

import contextlib
import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from readers.random_files import CLAIM_LAYOUTS, check, random_claims, random_triangle
from readers.styles import assert_paid, assert_same, long, plain, wide, write

import bayesres as br
from bayesres.readers.curves import read_index
from bayesres.readers.losses import read_losses
from bayesres.readers.tables import read_table

ORIGINS = [
    (12, lambda n: list(range(1, n + 1))),
    (12, lambda n: list(range(1995, 1995 + n))),
    (12, lambda n: [f"31.12.{year}" for year in range(2005, 2005 + n)]),
    (12, lambda n: [f"{year}/{year - 1999}" for year in range(2015, 2015 + n)]),
    (3, lambda n: list(pd.period_range("2017Q2", periods=n, freq="Q").astype(str))),
    (3, lambda n: list(pd.period_range("1999Q1", periods=n, freq="Q").strftime("%b-%y"))),
    (1, lambda n: list(pd.period_range("2019-11", periods=n, freq="M").astype(str))),
]
NUMBERS = [
    plain,
    "{:,.2f}".format,
    lambda x: f"$({-x:,.2f})" if x < 0 else f"${x:,.2f}",
    lambda x: f"{x:,.2f} €".translate(str.maketrans(",.", ".,")),
    lambda x: f"{x:,.2f}".translate(str.maketrans(",.", "\xa0,")),
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]


@st.composite
def increments(draw):
    """Increments with zeros and refunds, in a triangle or a trapezoid."""
    height, width = draw(st.integers(2, 12)), draw(st.integers(2, 12))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    values = rng.lognormal(draw(st.integers(0, 14)), 1, (height, width))
    values = values.round(draw(st.sampled_from([0, 2])))
    values *= rng.choice([1, 0, -1], values.shape, p=[0.8, 0.1, 0.1])
    values[np.add.outer(range(height), range(width)) >= max(height, width)] = np.nan
    return values


@st.composite
def styles(draw):
    """A function that writes amounts to a folder, in one of many styles."""
    months, label = draw(st.sampled_from(ORIGINS))
    first, step = draw(st.sampled_from([(0, 1), (1, 1), (months, months)]))
    number, is_wide = draw(st.sampled_from(NUMBERS)), draw(st.booleans())
    blank, corner = draw(st.sampled_from([None, "-", "NA"])), draw(st.sampled_from([None, "AY"]))
    names = draw(st.sampled_from([None, ("Anfalljahr", "Entwicklung", "Betrag"), ("a", "b", "c")]))
    title = draw(st.sampled_from([[], [["Motor; net, of reinsurance"], []]]))
    total, indent, seed = draw(st.booleans()), draw(st.integers(0, 2)), draw(st.integers(0, 3))
    name = draw(st.sampled_from(["a.csv", "a.csv", "a.csv.gz", "a.xlsx"]))
    text = [draw(st.sampled_from(x)) for x in (",;\t", ENCODINGS, ["\n", "\r\n", "\r"])]

    def written(folder, values):
        origins = label(len(values))
        ages = [first + step * at for at in range(values.shape[1])]
        if is_wide:
            header, *rows = wide(values, origins, ages, corner, number, blank)
        else:
            header, *rows = long(values, origins, ages, names, number)
        if seed:
            rows = [rows[at] for at in np.random.default_rng(seed).permutation(len(rows))]
        sums = np.nansum(values, axis=0) if is_wide else [np.nansum(values)]
        foot = [["Total", *[None] * (not is_wide), *map(number, sums)]] * total
        rows = [[*[None] * indent, *row] for row in (*title, header, *rows, *foot)]
        return write(folder / name, rows, *text)

    return written


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("styles")


@settings(max_examples=200)
@given(increments(), styles(), st.booleans())
def test_any_triangle_in_any_style_is_read_back(folder, steps, written, cumulative):
    running = steps.cumsum(axis=1).round(2)
    path = written(folder, running if cumulative else steps)
    triangle = br.read_triangle(path, cumulative=cumulative)
    np.testing.assert_allclose(triangle.cumulative_values, running, rtol=1e-9, atol=1e-6)
    assert np.array_equal(triangle.future, np.isnan(steps))


@given(increments(), styles(), st.data())
def test_a_valuation_gives_what_a_cut_file_gives(folder, steps, written, data):
    whole = br.read_triangle(written(folder, steps), cumulative=False)
    kept = data.draw(st.integers(2, len(steps)))
    valuation = whole.origins[kept - 1]
    hidden = br.read_triangle(written(folder, steps), cumulative=False, valuation=valuation)
    earlier = np.where(whole.calendar < kept, steps, np.nan)[:kept, :kept]
    assert_same(hidden, br.read_triangle(written(folder, earlier), cumulative=False))
    assert_same(hidden, whole.at(valuation))
    assert_paid(hidden, earlier.cumsum(axis=1))


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_amounts_of_any_size_and_precision_are_read_as_they_stand(folder, seed):
    check(*random_triangle(seed, folder))


@pytest.mark.parametrize("layout", CLAIM_LAYOUTS)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_a_book_of_claims_gives_one_triangle_in_any_layout(folder, layout, seed):
    check(*random_claims(seed, folder, layout))


def only_input_errors(path):
    for reader in br.read_triangle, br.read_yield_curve, read_index, read_every_column:
        with contextlib.suppress(br.InputError):
            reader(path)
    with contextlib.suppress(br.InputError):
        repr(br.read_triangle(path, cumulative=True, valuation=2018, exposure=path, grain="year"))


def read_every_column(path):
    table = read_table(path)
    for name in table.columns:
        for method in table.numbers, table.dates:
            with contextlib.suppress(br.InputError):
                method(name)


TOKENS = [
    *(None, "", "-", 0, 1, 2, 3, 12, 24, -1, 0.5, 1e308, 10**30, 2018, 2019, 20019, 43466, True),
    *("origin", "development", "paid", "incurred", "exposure", "Total", "term", "rate", "year"),
    *("2019Q1", "Dec-02", "2019/20", "01/02/2019", "2019-12-31", "1,234", "1.234", "(5)", "3%"),
    *("0-12", "12m", "²", "٣", '"', "=A1", "x y", "9999-12-31", "0000"),
]


@settings(max_examples=80)
@given(st.sampled_from([wide, long]), st.sampled_from(["a.csv", "a.csv", "a.xlsx"]), st.data())
def test_damaged_cells_give_only_input_errors(folder, layout, name, data):
    rows = layout()
    for _ in range(data.draw(st.integers(1, 8))):
        row = rows[data.draw(st.integers(0, len(rows) - 1))]
        at = data.draw(st.integers(0, len(row)))
        tokens = data.draw(st.lists(st.sampled_from(TOKENS), max_size=2))
        row[at : at + data.draw(st.integers(0, 2))] = tokens
    only_input_errors(write(folder / name, rows[: data.draw(st.integers(1, 30))]))


@settings(max_examples=80)
@given(st.lists(st.lists(st.sampled_from(TOKENS), min_size=4, max_size=4), max_size=6), st.data())
def test_random_cells_give_only_input_errors(folder, rows, data):
    rows = [row[: data.draw(st.integers(3, 4))] for row in rows]
    only_input_errors(write(folder / "a.csv", rows))
    if rows:
        only_input_errors(pd.DataFrame([row[:3] for row in rows[1:]], columns=rows[0][:3]))


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.data())
def test_damaged_claim_files_give_only_input_errors(folder, seed, data):
    path, options, *_ = random_claims(seed, folder)
    lines = path.read_text().splitlines()[: data.draw(st.sampled_from([2, 4, 40]))]
    separator = max(",;\t", key=lines[0].count)
    rows = list(csv.reader(lines, delimiter=separator))
    for _ in range(data.draw(st.integers(1, 4))):
        row = data.draw(st.sampled_from(rows))
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(st.sampled_from(TOKENS))
    with contextlib.suppress(br.InputError):
        repr(read_losses(write(path, rows, separator), **options))


@settings(max_examples=60)
@given(st.sampled_from(["a.csv", "a.csv.gz", "a.xlsx", "a.parquet"]), st.data())
def test_damaged_bytes_give_only_input_errors(folder, name, data):
    path = folder / name
    if name == "a.parquet":
        pd.DataFrame(long()[1:], columns=long()[0]).to_parquet(path)
    else:
        write(path, wide())
    content = bytearray(path.read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        # A share of the length, because archives hold the time and so vary in size.
        at = int(data.draw(st.floats(0, 1)) * len(content))
        content[at : at + data.draw(st.integers(0, 4))] = data.draw(st.binary(max_size=4))
    path.write_bytes(content)
    only_input_errors(path)
