"""Finding wide triangles among the titles, totals and factors on a sheet."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from bayesres.arrays import Flags
from bayesres.readers.labels import is_dated, is_period
from bayesres.readers.names import is_factors, is_summary, role, simplified
from bayesres.readers.page import Page, age_of


@dataclass(kw_only=True)
class Block:
    """Where one wide triangle lies on a page, by position.

    Attributes
    ----------
    header, origin
        The row of development labels and the column of origins, where there is one.
    ages
        The development label of each of ``columns``.
    beside
        The triangle's other columns, such as exposure and totals.
    skipped
        Rows of numbers that are no origin's.
    stray
        A row that holds an origin's amounts under a label that cannot be read.
    again
        The row where the same origins start again, with no header of their own.
    """

    header: int | None
    columns: list[int]
    ages: list[str]
    origin: int | None = None
    rows: list[int] = field(default_factory=list)
    beside: list[int] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    stray: int | None = None
    again: int | None = None
    title: str = ""

    @property
    def left(self) -> int:
        """The first column of any kind."""
        return min(x for x in (self.origin, *self.columns, *self.beside) if x is not None)

    @property
    def right(self) -> int:
        """The last column of any kind."""
        return max(*self.columns, *self.beside, 0)

    def address(self, page: Page) -> str:
        """The range that selects this block, such as B3:L13."""
        top = self.rows[0] if self.header is None else self.header
        top = top if top + 3 >= self.rows[0] else self.rows[0]
        first, last = page.row_numbers[top], page.row_numbers[self.rows[-1]]
        return f"{page.letters(self.left)}{first}:{page.letters(self.right)}{last}"


def find_blocks(page: Page, origin_name: str | None) -> list[Block]:
    """The wide triangles on a page, from the top. Triangles of factors do not count."""
    blocks: list[Block] = []
    free = np.ones(page.text.shape, dtype=bool)
    for row in range(len(page.text) - 1):
        runs = page.header_runs(row, free[row])
        for at, run in enumerate(runs):
            if not blocks and _follows_amounts(page, row, run):
                continue
            stop = runs[at + 1][0] if at + 1 < len(runs) else page.text.shape[1]
            block = _under(page, row, run, free, origin_name)
            while block is not None and block.rows:
                block.beside = _beside(page, block, free, stop, at + 1 < len(runs))
                block.title = _title(page, block, free, blocks)
                free[row : block.rows[-1] + 1, block.left : block.right + 1] = False
                blocks.append(block)
                block = None if block.again is None else _scan(page, block, block.again)
    amounts = [block for block in blocks if not is_factors(block.title)]
    return amounts or blocks


def _follows_amounts(page: Page, row: int, run: list[int]) -> bool:
    """Whether a run such as 2, 3, 4 is only amounts, in a triangle that has no header."""
    before = np.flatnonzero(page.filled[row, : run[0]])
    if len(before):
        return bool(page.numeric[row, before[-1]]) or is_dated(page.text[row, before[-1]])
    return row > 0 and page.numeric[row - 1, run].sum() >= 2 and not page.header_runs(row - 1)


def _under(page: Page, row: int, run: list[int], free: Flags, name: str | None) -> Block | None:
    block = Block(header=row, columns=run, ages=[age_of(x) for x in page.text[row, run]])
    left = _left_of(page, row, run[0], free)
    for lower in page.header_runs(row + 1):
        # A row that starts with an origin holds amounts, whatever they look like.
        corners = page.text[row + 1, : lower[0]] if lower[0] else ["1"]
        if lower[-1] == run[-1] and lower[0] <= run[0] + 1 and not any(map(is_period, corners)):
            return None  # The lower of two headers serves.
    found = []
    for column in left:
        heading = page.text[row, column]
        scanned = _scan(page, replace(block, origin=column), row + 1)
        named = simplified(heading) == simplified(name) if name else role(heading) == "origin"
        if scanned.rows and role(heading) != "exposure":
            regular = page.counts_periods(scanned.rows, column)
            dated = regular and is_dated(page.text[scanned.rows[0], column])
            found.append(((named, dated, regular, bool(heading)), scanned))
    if found:
        return max(found, key=lambda pair: pair[0])[1]
    bare = _scan_bare(page, block, row + 1)
    # Origins under the first heading: the header lacks its corner, or only numbers the columns.
    after = run[-1] + 1
    longer = after < len(free[0]) and not page.filled[row, after] and page.text[row + 1, after]
    shifted = replace(block, origin=run[0], columns=[*run[1:], *[after] * bool(longer)])
    shifted = _scan(page, shifted, row + 1)
    if len(shifted.rows) > 1 and page.counts_periods(shifted.rows, run[0]):
        labels = page.text[shifted.rows, run[0]]
        if len(set(labels)) == len(labels) and (longer or all(map(is_dated, labels))):
            return replace(shifted, ages=block.ages[0 if longer else 1 :])
    labelled = [x for x in left if bare.rows and page.filled[bare.rows, x].mean() > 0.5]
    labelled = [x for x in labelled if role(page.text[row, x]) != "exposure"]
    # Labels that are no periods are refused later, by name.
    return replace(bare, origin=labelled[0]) if labelled else bare


def _left_of(page: Page, row: int, column: int, free: Flags) -> list[int]:
    """The columns with any content between a run and the triangle to its left, nearest first."""
    start = max(np.flatnonzero(~free[row, :column]), default=-1) + 1
    return [x for x in range(column - 1, start - 1, -1) if page.filled[row : row + 20, x].any()]


def _scan(page: Page, shape: Block, start: int) -> Block:
    """Take the rows of origins from ``start`` on."""
    block = replace(shape, rows=[], skipped=[], stray=None, again=None)
    assert block.origin is not None
    seen: set[tuple[str, ...]] = set()
    interrupted = headed = False
    ambiguous = None
    for row in range(start, len(page.text)):
        label, count = page.text[row, block.origin], int(page.numeric[row, block.columns].sum())
        names = page.text[row, : block.columns[0]][~page.numeric[row, : block.columns[0]]]
        key = (label, *names)
        interrupted = interrupted or page.row_numbers[row] > page.row_numbers[row - 1] + 1
        if is_period(label):
            if block.rows and interrupted:
                first = block.rows[0]
                if key in seen or is_dated(label) != is_dated(page.text[first, block.origin]):
                    alike = count == page.numeric[first, block.columns].sum()
                    block.again = row if key in seen and alike and not headed else None
                    break
            if ambiguous is not None and block.stray is None:
                block.stray = ambiguous
            block.rows.append(row)
            seen.add(key)
            interrupted = headed = False
            continue
        same = block.header is not None and (page.text[row] == page.text[block.header]).all()
        runs = [] if same or is_summary(label) else page.header_runs(row)
        if block.rows and any(block.columns[0] in run for run in runs):
            break
        if same or page.filled[row, block.columns].sum() > 2 * count + 1:
            headed = True
        elif count:
            block.skipped.append(row)
            if not is_summary(label) and role(label) != "exposure":
                ambiguous = row if ambiguous is None else ambiguous
                if block.rows and not headed and _continues(page, block, row, interrupted):
                    block.stray = block.stray or row
        interrupted = True
    return block


def _continues(page: Page, block: Block, row: int, interrupted: bool) -> bool:
    """Whether a row beneath the origins is one more of them, and not a total or a check."""
    if block.skipped[:-1] and block.skipped[-2] > block.rows[-1]:
        return False
    before, count = page.nonzero[np.ix_([block.rows[-1], row], block.columns)].sum(axis=1)
    dated = re.search(r"\d\d", str(page.text[row, block.origin]))
    return bool(0 < count < before or (dated and not interrupted))


def _scan_bare(page: Page, shape: Block, start: int) -> Block:
    """Take rows that have no origins, for as long as they keep to a staircase."""
    block = replace(shape, rows=[], skipped=[])
    lengths: list[int] = []
    for row in range(start, len(page.text)):
        filled = page.filled[row, block.columns]
        if not filled.any():
            continue
        length = int(np.flatnonzero(filled)[-1]) + 1
        label = " ".join(page.text[row, : block.columns[0] + 1])
        prose = filled.sum() > 1 or " " in page.text[row, block.columns[0]]
        if is_summary(label) or (prose and not page.numeric[row, block.columns].any()):
            break
        at_foot = filled.all() and not page.numeric[row + 1 : row + 2, block.columns].any()
        if at_foot and lengths and lengths[-1] + 1 < length <= lengths[0]:
            block.skipped.append(row)  # Totals without a label.
            break
        block.rows.append(row)
        lengths.append(length)
    return block


def _beside(page: Page, block: Block, free: Flags, stop: int, shared: bool) -> list[int]:
    assert block.header is not None
    columns = _left_of(page, block.header, block.columns[0], free)
    gap = False
    for column in range(block.columns[0], stop):
        heading, used = page.text[block.header, column], page.filled[block.rows, column].any()
        past = column > block.columns[-1]
        if past and (
            role(heading) == "origin" or (shared and page.counts_periods(block.rows, column))
        ):
            break
        gap = gap or (past and not used and not heading)
        if used and not (gap and role(heading) != "exposure"):
            columns.append(column)
    return sorted(set(columns) - {block.origin, *block.columns})


def _title(page: Page, block: Block, free: Flags, earlier: list[Block]) -> str:
    """The text in the few rows above a block."""
    assert block.header is not None
    repeated = any(x.header == block.header and x.columns == block.columns for x in earlier)
    top = block.rows[0] if repeated else block.header
    span = slice(block.left, block.columns[-1] + 1)
    texts: list[str] = []
    for row in range(top - 1, max(top - 7, -1), -1):
        words = page.filled[row, span] & ~page.numeric[row, span]
        if not free[row, span].all() or page.numeric[row, span].sum() > 1:
            break
        texts = [*page.text[row, span][words], *texts]
    return " / ".join(texts)


def _are_origins(page: Page, rows: list[int], used: list[int]) -> bool:
    """Whether the first column holds origins, and not small amounts of the first age."""
    labels = [x for x in page.text[rows, used[0]] if is_period(x)]
    if not all(label.isdecimal() for label in labels):
        return True
    numbers = np.array(labels, dtype=np.int64)
    steps = np.diff(numbers)
    in_order = (steps > 0).all() or (steps < 0).all()
    consecutive = (np.diff(np.sort(numbers)) == 1).all()
    if page.numeric[np.ix_(rows, used[1:])].any(axis=1).all():
        return bool(in_order or consecutive or is_dated(labels[0]))
    # The last row has one number only, which is an origin without amounts or else an amount.
    return bool(in_order and (consecutive or is_dated(labels[0])))


def headless_block(page: Page) -> Block | None:
    """A triangle with no row of ages, if the page's numbers form one."""
    rows = np.flatnonzero(page.numeric.sum(axis=1) >= 1).tolist()
    if len(rows) < 2:
        return None
    used = np.flatnonzero(page.filled[rows].any(axis=0)).tolist()
    block = Block(header=None, columns=used, ages=[])
    if len(used) > 2 and page.counts_periods(rows, used[0]) and _are_origins(page, rows, used):
        block = _scan(page, replace(block, origin=used[0], columns=used[1:]), rows[0])
    else:
        block = _scan_bare(page, block, rows[0])
    if len(block.rows) < 2 or len(block.columns) < 2 or block.again or block.skipped[1:]:
        return None
    filled, numeric = (x[np.ix_(block.rows, block.columns)] for x in (page.filled, page.numeric))
    above = np.flatnonzero(page.filled[: block.rows[0]].any(axis=1))
    named = len(above) and page.filled[above[-1], block.columns].mean() > 0.5
    shortest = filled[filled.sum(axis=1).argmin()]
    # With no header to name them, a column of totals or of exposure would pass for an age.
    ragged = not shortest[-1] and not np.diff(shortest.astype(int)).max() > 0
    if numeric.sum() < 0.9 * filled.sum() or not (ragged or (filled.all() and not named)):
        return None
    block.ages = [str(age) for age in range(1, len(block.columns) + 1)]
    block.title = " / ".join(x for x in page.text[above].ravel() if x)
    return block
