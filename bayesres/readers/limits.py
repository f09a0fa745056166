"""Limits on input, far above real use. They stop a damaged or hostile file early."""

from bayesres.errors import InputError

MAX_BYTES = 2**30
MAX_WORKBOOK_BYTES = 2**29
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 200_000_000
#: Origins, and ages, in one triangle: a century of months.
MAX_PERIODS = 1_200
#: Cells on a sheet that is searched for wide triangles.
MAX_WIDE_CELLS = 3_000_000
#: Beyond this a number is no amount of money, and its square may overflow.
MAX_AMOUNT = 1e100


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table that is too large, before it is built."""
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"{name}: has more than {limit:,} {what}, the limit; split the file")


def check_bytes(name: str, size: int, limit: int = MAX_BYTES) -> None:
    """Refuse a file that unpacks to more than the limit."""
    if size > limit:
        raise InputError(
            f"{name}: holds more than {limit // 2**20:,} MB unpacked, the limit; split the file"
        )
