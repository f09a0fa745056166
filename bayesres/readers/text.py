"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections import Counter

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayesres.errors import InputError
from bayesres.readers.limits import check_size

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949"]
_WESTERN = "áàâäãåæçéèêëíìîïñóòôöõøúùûüß€£¥°\xa0\u2013\u2014\u2019"
_SAMPLE = 200_000
_END = "\x03"


def decode(data: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    """Bytes as text with plain line ends, and a note if the encoding is not UTF-8."""
    chosen = encoding or _unicode_encoding(data)
    notes = [] if chosen == "utf-8" else [f"The text is encoded as {chosen}."]
    try:
        text = data.decode(chosen)
    except LookupError:
        raise InputError(f"{name}: unknown encoding {chosen!r}; give one such as cp1252") from None
    except UnicodeError:
        if encoding or chosen != "utf-8":
            raise InputError(
                f"{name}: is not valid {chosen} text; save it as UTF-8, or give --encoding"
            ) from None
        chosen = _code_page(data)
        text = data.decode(chosen, errors="replace")
        notes = [f"The text is not UTF-8, and was read as {chosen}; --encoding chooses another."]
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    text = re.sub(r"\x00+(?=[,;\t|\"\r\n])", "", text) if "\x00" in text else text  # Padding.
    if "\x00" in text or re.search(r"[\x01-\x08]", text[:_SAMPLE]):
        raise InputError(f"{name}: is not a text file; give CSV, TSV, a workbook or Parquet")
    return (re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text), notes


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by the zero byte beside each digit.
    even, odd = data[:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else "utf-8"


def _code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # Digits say nothing of the code page, and would drown the few words that do.
    words = re.finditer(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*", data[:_SAMPLE])
    sample = b" ".join(word[0] for word in words)
    # Western text has its accents one or two at a time, and detectors mistake so few.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        rare = re.sub(rb"[\x00-\x7f]", b"", sample)
        for page in ("cp1252", "cp850", "mac_roman"):
            if set(rare.decode(page, errors="replace").lower()) <= set(_WESTERN):
                return page
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding


def split(text: str, name: str) -> tuple[pd.DataFrame, str]:
    """The cells as text, indexed by line number, and the separator between them."""
    text = text.rstrip("\n") + "\n"
    declared = re.match(r'"?sep=([\t;|,])"?[\t;|,]*\n', text)
    separator = declared[1] if declared else _separator(text[:_SAMPLE])
    text = text[declared.end() - 1 :] if declared else text
    lines, width = text.count("\n"), text.count(separator, 0, text.index("\n")) + 1
    check_size(name, lines, width)
    if len(text) > _SAMPLE and f'{separator} "' not in text:
        cells = _split_rectangle(text, separator, lines, width)
        if cells is not None:
            return cells, separator
    return _split_any(text, separator, name), separator


def _separator(sample: str) -> str:
    lines = [line for line in re.sub(r'"[^"]*"', "x", sample).split("\n") if line.strip()][:200]
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    counts = Counter(mark for line in lines for mark in SEPARATORS if mark in line)
    # Commas also occur inside numbers, so any other mark that is common wins.
    for mark in "\t;|":
        # Tabs beside another separator are only padding.
        padding = mark == "\t" and not any(re.search(r"[^,;\t ] *\t+ *[^,;\t ]", x) for x in lines)
        if counts[mark] > len(lines) / 2 and not padding:
            return mark
    return max(",;\t|", key=lambda mark: counts[mark])


def _split_rectangle(text: str, separator: str, lines: int, width: int) -> pd.DataFrame | None:
    """The quick way, for large files in which every line is one row of the same length."""
    names = [str(number) for number in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if table.num_rows != lines:
        return None
    cells = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    return cells.set_axis(range(1, width + 1), axis=1).set_axis(range(1, lines + 1))


def _split_any(text: str, separator: str, name: str) -> pd.DataFrame:
    reader = csv.reader(io.StringIO(text + _END), delimiter=separator, skipinitialspace=True)
    rows, numbers, line = [], [], 1
    try:
        for row in reader:
            if row:
                rows.append(row)
                numbers.append(line)
            line = reader.line_num + 1
    except csv.Error:
        numbers.append(line)
    # An open quote swallows the rest of the file, the end mark included.
    if not rows or rows.pop() != [_END]:
        raise InputError(
            f"{name}, row {numbers[-1]}: a quotation mark is never closed, or a cell is far too "
            "long; correct that row"
        )
    width = max(map(len, rows), default=0)
    check_size(name, len(rows), width)
    rows = [row + [""] * (width - len(row)) for row in rows]
    cells = pd.DataFrame(rows, index=numbers[:-1], columns=range(1, width + 1), dtype=object)
    return cells.astype(pd.StringDtype("pyarrow"))
