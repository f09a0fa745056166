"""A sheet as arrays, and the rows and columns on it that count off periods."""

import re
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesres.arrays import Flags
from bayesres.losses.periods import GRAIN_NAMES, parse_period
from bayesres.readers import cells
from bayesres.readers.labels import is_dated, is_period, parse_age, usual_step
from bayesres.readers.names import is_summary, role
from bayesres.readers.sheets import Sheet, column_letters

# How far apart whole-number labels lie: years, months as 201903, and Excel's day numbers.
_LARGE_STEPS = (1, 3, 6, 7, 28, 29, 30, 31, 89, 90, 91, 92, 94, 100, 181, 182, 184, 365, 366)


class Page:
    """A sheet's cells, addressed by position.

    Attributes
    ----------
    filled, numeric, nonzero
        Which cells hold anything but a dash, NA or an error value, which look like numbers, and
        which of those are not zero.
    """

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        frame = sheet.with_header_row().cells
        self.row_numbers, self.column_numbers = list(frame.index), list(frame.columns)
        self.raw: NDArray[Any] = frame.to_numpy(dtype=object)
        text = cells.as_text(pd.Series(self.raw.ravel(), dtype=object))
        self.text: NDArray[Any] = text.to_numpy(dtype=object).reshape(frame.shape)
        self.filled: Flags = ~(cells.is_blank(text) | cells.is_error(text)).reshape(frame.shape)
        self.numeric: Flags = cells.is_number(text).reshape(frame.shape)
        digits = np.asarray(text.str.contains("[1-9]"), dtype=bool).reshape(frame.shape)
        self.nonzero: Flags = self.numeric & digits

    def locate(self, row: int, column: int) -> str:
        """A cell's place, as the user's own program shows it."""
        name = cells.shown(self.text[0, column]) if self.sheet.header else self.letters(column)
        return f"row {self.row_numbers[row]}, column {name}"

    def letters(self, column: int) -> str:
        """A column's name in a spreadsheet."""
        return column_letters(self.column_numbers[column])

    def counts_periods(self, rows: list[int], column: int) -> bool:
        """Whether a column holds origins: mostly labels, and mostly one period apart."""
        labels = [x for x in dict.fromkeys(self.text[rows, column]) if x and not is_summary(x)]
        if sum(map(is_period, labels)) <= len(labels) / 2:
            return False
        digits = [re.sub(r"[.,]0+$|[,.' ](?=\d{3}$)", "", label) for label in labels]
        numbers = sorted({int(x) for x in digits if re.fullmatch(r"[0-9]{1,8}", x)})
        if len(numbers) <= len(labels) / 2:
            return True
        if len(numbers) == 1:
            return is_dated(labels[0]) or (numbers[0] <= 1 and len(rows) == 1)
        steps = (*_LARGE_STEPS, 300, 10_000) if numbers[0] > 9999 else (1,)
        return bool(np.isin(np.diff(numbers), steps).mean() >= 0.5) or (
            numbers[0] > 10**7 and all(map(is_dated, labels))
        )

    def header_runs(self, row: int, free: Flags | None = None) -> list[list[int]]:
        """The runs of columns in a row that are headed by ages or by calendar periods."""
        runs: list[list[int]] = [[]]
        for column in np.flatnonzero(self.filled[row] if free is None else self.filled[row] & free):
            label, run = self.text[row, column], runs[-1]
            spans = age_of(label) != label and (not run or _is_span(self.text[row, run[0]]))
            if not (spans or parse_age(label) or is_dated(label)):
                runs.append([])
            elif len(run) > 1 and label == self.text[row, run[0]] and column > run[-1] + 1:
                runs.append([int(column)])  # A second triangle stands beside the first.
            else:
                run.append(int(column))
        found = [run for run in runs if _in_steps(list(self.text[row, run]))]
        lone = self.text.shape[1] == 2 and self.text[row, 1] in ("0", "1", "12")
        return [[1]] if lone and role(self.text[row, 0]) == "origin" and runs[-1] else found


def age_of(label: str) -> str:
    """A heading as an age: increments may be headed 0-12, 12-24."""
    found = re.fullmatch(r"\d{1,3} ?(?:-|to) ?(\d{1,3})( ?m\w*)?", label)
    return found[1] if found else label


def _is_span(label: str) -> bool:
    return age_of(label) != label


def _in_steps(labels: list[str]) -> bool:
    # From 12-24 on, spans head development factors.
    if len(labels) < 2 or (_is_span(labels[0]) and not labels[0].startswith("0")):
        return False
    if sum(map(is_dated, labels)) > len(labels) / 2:
        if not all(re.fullmatch(r"[\d.,]+", label) and len(label) < 8 for label in labels):
            return True
        periods = [x for x in map(parse_period, labels) if x]
        values, steps = [float(x.start) for x in periods], set(map(float, GRAIN_NAMES))
        # Amounts may pass for Excel's day numbers, but not for the edges of months.
        edges = [x.day == 1 or x.end > x.start for x in periods if x.kind == "date"]
        if not all(edges) or len({x.kind for x in periods}) > 1:
            return False
    else:
        values = [age.number for label in labels if (age := parse_age(age_of(label)))]
        steps = {0.25, 0.5, 1, 3, 4, 6, 12}
        # A year before 1, 2, 3 begins a row of amounts.
        if is_dated(labels[0]) or min(values, default=0) > 3 * usual_step(values):
            return False
    step, gaps = usual_step(values), [b - a for a, b in pairwise(sorted(values))]
    # One column may be absent, or mistyped.
    return step in steps and gaps.count(step) >= max(0.6 * len(gaps), 1) - (len(gaps) == 2) / 2
