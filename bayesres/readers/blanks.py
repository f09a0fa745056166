"""Whether past cells without an amount are zeros or are unknown."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Flags, Floats
from bayesres.losses.periods import plain_text
from bayesres.readers.entries import Entries
from bayesres.readers.grid import Grid
from bayesres.readers.questions import Question

_PIVOT = (
    r"sum of|row labels|grand total|summe von|zeilenbeschriftung|gesamtergebnis|somme de|"
    r"etiquettes de lignes|total general|suma de|etiquetas de fila|somma di|soma de|"
    r"som van|eindtotaal"
)


def gaps(grid: Grid) -> Flags:
    """The past cells without a paid amount."""
    known = ~np.isnan(grid.paid)
    return np.asarray(~known & (grid.calendar <= grid.calendar[known].max()))


def blanks_are_zero(grids: Sequence[Grid], entries: Entries, cumulative: bool) -> bool:
    """Decide once for a file, or ask. A cumulative amount is missing unless the user says zero."""
    if entries.layout.blanks is not None or cumulative:
        return entries.layout.blanks == "zero"
    ambiguous = [(grid, gaps(grid) & ~_unrecorded(grid)) for grid in grids]
    kinds = {str(kind) for grid, cells in ambiguous for kind in grid.blanks[cells]}
    if not kinds or "word" in kinds:
        return False
    has_zeros = any((grid.paid == 0).any() for grid in grids)
    if entries.claims is not None or re.search(
        _PIVOT, plain_text(entries.headings.get("edges", ""))
    ):
        return True
    if "dash" in kinds:
        # A dash that also marks the future means "no value". Otherwise it is an accountant's zero.
        future = [grid.blanks[np.isnan(grid.paid) & ~gaps(grid)] for grid in grids]
        return kinds == {"dash"} and not has_zeros and "dash" not in np.concatenate(future)
    if kinds == {"empty"} and has_zeros:
        return False
    # A grouped list writes a zero only where transactions cancel, and omits far more cells.
    omits = sum(cells.sum() - (grid.paid == 0).sum() for grid, cells in ambiguous) > 0
    small = all(_at_small_ages(*pair) for pair in ambiguous)
    if "absent" in kinds and (omits or small) and not any(map(_lacks_a_period, grids)):
        return True
    grid, cells = next(pair for pair in ambiguous if pair[1].any())
    row, column = np.argwhere(cells)[0]
    raise Question(
        f"{grid.details['source']}: {cells.sum():,} past increments are blank or absent, the first "
        f"at origin {grid.details['origins'][row]}, development {grid.details['ages'][column]}; "
        "give --blanks zero if nothing was paid there, or --blanks missing if it is not known",
        {"blanks": "zero"},
    )


def with_zeros(grid: Grid, cumulative: bool, stated: bool) -> Grid:
    """The grid with nothing paid in its gaps. Unless ``stated``, unrecorded history stays."""
    grid = grid if cumulative or grid.single else _with_last_ages(grid)
    cells = gaps(grid) if stated else gaps(grid) & ~_unrecorded(grid)
    if not cells.any():
        return grid
    paid = np.where(cells, np.nan_to_num(carried(grid.paid)) if cumulative else 0.0, grid.paid)
    note = (
        f"Nothing was paid in the {cells.sum():,} past cells that are blank or absent"
        f"{', as stated' if stated else '; --blanks missing keeps them unknown'}."
    )
    return replace(grid, paid=paid, notes=(*grid.notes, note))


def carried(values: Floats) -> Floats:
    """Each row with its gaps filled by the value before."""
    return np.asarray(pd.DataFrame(values).ffill(axis=1).to_numpy())


def _with_last_ages(grid: Grid) -> Grid:
    """The grid with the ages that a list leaves out because nothing was paid at them.

    A file that stops at an age by design has no gaps near that age, and is left as it is.
    """
    known, cells, width = ~np.isnan(grid.paid), gaps(grid), grid.paid.shape[1]
    last = grid.calendar[known].max()
    late = np.s_[:, -max(width // 4, 3) :]
    rate = (cells & (grid.blanks == "absent"))[late].sum() / (cells | known)[late].sum()
    beyond = np.maximum(last - grid.calendar[:, -1], 0)
    if not beyond.any() or rate ** beyond.sum() < 1e-6 or beyond[0] > width / 2:
        return grid
    more, ages = ((0, 0), (0, beyond[0])), grid.details["ages"]
    layers: dict[str, Any] = {
        name: np.pad(values, more, constant_values=np.nan)
        for name in ("paid", "incurred", "outstanding")
        if (values := getattr(grid, name)) is not None
    }
    return replace(
        grid,
        blanks=np.pad(grid.blanks, more, constant_values="absent"),
        calendar=grid.calendar[:, :1] + np.arange(width + beyond[0]),
        details=grid.details
        | {"ages": range(ages.start, ages.stop + beyond[0] * ages.step, ages.step)},
        **layers,
    )


def _unrecorded(grid: Grid) -> Flags:
    """The cells before the first recorded diagonal, unless such gaps are usual in the file."""
    known = ~np.isnan(grid.paid)
    first = grid.calendar[known].min()
    early = grid.calendar < first
    # The chance of so many gaps together, going by the rest of their ages.
    rate = (gaps(grid) & ~early).sum(axis=0) / np.maximum(
        ((gaps(grid) | known) & ~early).sum(axis=0), 1
    )
    by_chance = early.sum() == 1 or np.prod(rate ** early.sum(axis=0)) > 0.001
    return np.asarray(early & (not by_chance))


def _at_small_ages(grid: Grid, cells: Flags) -> bool:
    """Whether some cells lie only at ages that hold under 1% of the amounts."""
    sizes = np.nansum(np.abs(grid.paid), axis=0)
    return bool(sizes[cells.any(axis=0)].sum() <= 0.01 * sizes.sum())


def _lacks_a_period(grid: Grid) -> bool:
    """Whether a whole origin or diagonal is absent, where its cells are seldom absent elsewhere."""
    cells = gaps(grid) & ~_unrecorded(grid)
    known = ~np.isnan(grid.paid)
    for index in (np.indices(known.shape)[0], grid.calendar):
        lost = cells & ~np.isin(index, index[known])
        rate = (cells & ~lost).sum() / (known | (cells & ~lost)).sum()
        if lost.sum() > 1 and rate < 0.15:
            return True
    return False
