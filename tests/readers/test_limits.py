"""Files beyond the limits are refused before they are unpacked or built."""

import gzip
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest
from readers.styles import long, refused, wide, write

from bayesres.readers import limits


@pytest.fixture
def small_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


def test_a_gzip_that_unpacks_too_far(tmp_path, monkeypatch, small_memory):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**24)
    # Each member's trailer states one megabyte.
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1" * 2**20) * 500)
    refused(tmp_path / "a.csv.gz", "a.csv.gz", "16 MB unpacked")


def test_a_gzip_of_too_many_rows(tmp_path, small_memory):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1\n" * 2**20) * 100)
    refused(tmp_path / "a.csv.gz", "20,000,000 rows")


def test_a_workbook_that_unpacks_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 2**20)
    path = write(tmp_path / "a.xlsx", wide())
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**21)
    refused(path, "a.xlsx", "1 MB unpacked")


def test_a_cell_in_the_far_corner_of_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active["XFD1000"] = 1
    book.save(tmp_path / "a.xlsx")
    refused(tmp_path / "a.xlsx", "2,000 columns")


def test_too_many_rows_or_columns(tmp_path, monkeypatch):
    refused(write(tmp_path / "a.csv", [["a"], range(3000)]), "2,000 columns")
    pd.DataFrame(long()[1:], columns=long()[0]).to_parquet(tmp_path / "a.parquet")
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    refused(tmp_path / "a.parquet", "10 rows")
    refused(write(tmp_path / "a.csv", long()), "10 rows")


def test_too_many_periods(small_memory):
    many = pd.DataFrame({"origin": range(1, 1500), "development": 1, "paid": 1.0})
    refused(many, "1,200 periods")
    refused(many.assign(origin=1, development=range(1, 1500)), "1,200 periods")
    far = {"origin": [1, 1, 999_999_999], "development": [1, 2, 1], "paid": 1.0}
    refused(pd.DataFrame(far), "'999999999' is far from the others")
