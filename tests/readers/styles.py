"""One small triangle, and the means to write any triangle as people do."""

import csv
import gzip
import io

import numpy as np
import openpyxl
import pytest

import bayesres as br

nan = np.nan
PAID = np.array(
    [
        [910, 2350, 2980, 3120, 3150, 3150],
        [1040, 2610, 3300, 3420, 3410, nan],
        [870, 2120, 2700, 2840, nan, nan],
        [1210, 2890, 3560, nan, nan, nan],
        [1330, 3010, nan, nan, nan, nan],
        [1190, nan, nan, nan, nan, nan],
    ]
)
STEPS = np.diff(PAID, prepend=0)
YEARS = [str(year) for year in range(2015, 2021)]
AGES = [1, 2, 3, 4, 5, 6]


def plain(value):
    return int(value) if value == int(value) else float(value)


def wide(values=PAID, origins=YEARS, ages=AGES, corner="origin", number=plain, blank=None):
    """The rows of a wide triangle."""
    body = [[blank if np.isnan(x) else number(x) for x in row] for row in values]
    return [[corner, *ages], *([name, *row] for name, row in zip(origins, body, strict=True))]


def long(values=PAID, origins=YEARS, ages=AGES, header=None, number=plain):
    """The rows of a long triangle. ``ages`` may be a function of the row and the column."""
    age = ages if callable(ages) else lambda _, column: ages[column]
    body = [
        [origins[i], age(i, j), number(values[i, j])] for i, j in np.argwhere(~np.isnan(values))
    ]
    return [list(header or ("origin", "development", "paid")), *body]


def write(path, rows, separator=",", encoding="utf-8", line_end="\n"):
    """Write rows as text or gzip, or as a workbook; a dict of rows gives several sheets."""
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, content in (rows if isinstance(rows, dict) else {"Sheet1": rows}).items():
            sheet = book.create_sheet(name)
            for row in content:
                sheet.append(row)
        book.save(path)
        return path
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(rows)
    data = text.getvalue().encode(encoding)
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return path


def assert_paid(triangle, expected=PAID):
    np.testing.assert_allclose(triangle.cumulative_values, expected, rtol=1e-12, atol=1e-9)


def assert_same(one, other):
    """Equal in all but their names and notes."""
    for name in ("origins", "ages", "valuation", "origin_months", "development_months"):
        assert getattr(one, name) == getattr(other, name), name
    for name in ("cumulative", "incremental", "incurred", "exposure"):
        values = getattr(one, f"{name}_values"), getattr(other, f"{name}_values")
        np.testing.assert_array_equal(*values, err_msg=name)


def says(triangle, text):
    return any(text in note for note in triangle.notes)


def refused(source, *parts, reader=br.read_triangle, **options):
    """Check that reading fails with one line that holds each of the parts."""
    with pytest.raises(br.InputError) as caught:
        reader(source, **options)
    message = str(caught.value)
    assert "\n" not in message
    for part in parts:
        assert part in message
    return message
