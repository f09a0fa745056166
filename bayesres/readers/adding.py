"""Adding up entries that share a cell, such as those of single claims."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesres.arrays import Floats, Ints
from bayesres.readers.cells import as_text, shown
from bayesres.readers.claim_files import ClaimFile
from bayesres.readers.entries import Entries
from bayesres.readers.questions import Answer, Question
from bayesres.readers.tables import Table
from bayesres.readers.transaction_types import classify

_SAMPLE = 5_000


class SingleClaims(NamedTuple):
    """What the claims show that their sums do not.

    Attributes
    ----------
    sample
        Some claims' paid amounts by age, to tell cumulative from incremental.
    carried
        The sums of ``paid`` and ``incurred`` if they are cumulative: a claim that has no later
        entry keeps its last amount.
    """

    sample: Floats
    carried: Mapping[str, Floats]


def claim_numbers(others: Table, origins: pd.Series) -> Ints | None:
    """A number for each row's claim, if a column identifies claims.

    A company's or a line's id spans many origins, whereas a claim has one.
    """
    file = ClaimFile(others, {})
    column = file.column("claim_id")
    if column is None:
        return None
    ids, periods = pd.factorize(file.text("claim_id"))[0], pd.factorize(origins)[0]
    numbers = pd.factorize(ids * (periods.max(initial=0) + 1) + periods)[0]
    if len(column) > len("number") or "cl" in column.lower():
        return np.asarray(numbers)
    one_origin = numbers.max(initial=0) <= 1.1 * ids.max(initial=0)
    return np.asarray(numbers) if one_origin and not _has_groups(others, origins, ids) else None


def _has_groups(others: Table, origins: pd.Series, ids: Ints) -> bool:
    """Whether a bare id only numbers the rows of a few triangles, which another column names."""
    if ids.max(initial=0) + 1 < len(ids):
        return False
    for text in map(others.text, others.columns):
        if 1 < text.nunique() <= len(text) / 3:
            sizes = pd.DataFrame({"origin": origins.array, "group": text.array}).value_counts()
            if (sizes.groupby("origin").nunique() == 1).all():
                return True
    return False


def added_up(cells: tuple[Ints, Ints], values: Floats, shape: tuple[int, int]) -> Floats:
    """The sum of each cell's values; NaN where it has none."""
    known = ~np.isnan(values)
    at, size = np.ravel_multi_index(cells, shape)[known], shape[0] * shape[1]
    sums = np.bincount(at, values[known], size)
    return np.where(np.bincount(at, minlength=size) > 0, sums, np.nan).reshape(shape)


def single_claims(
    claims: Ints, cells: tuple[Ints, Ints], amounts: Mapping[str, Floats], calendar: Ints
) -> SingleClaims:
    """Look at entries claim by claim."""
    numbers, height, width = pd.factorize(claims)[0], *calendar.shape
    count = int(numbers.max()) + 1
    stride = count // _SAMPLE + 1
    some = numbers % stride == 0
    at = numbers[some] // stride, cells[1][some]
    sample = added_up(at, amounts["paid"][some], (count // stride + 1, width))
    carried = {}
    for name in amounts.keys() - {"outstanding"}:
        rows = pd.DataFrame({"claim": numbers, "row": cells[0], "age": cells[1]})
        totals = pd.Series(amounts[name]).groupby([rows[x] for x in rows]).sum(min_count=1).dropna()
        steps = totals - totals.groupby("claim").shift().fillna(0.0)
        places = totals.index.get_level_values("row"), totals.index.get_level_values("age")
        sums = added_up(places, steps.to_numpy(), (height, width))
        seen = np.isin(calendar, calendar[~np.isnan(sums)])
        carried[name] = np.where(seen, np.nancumsum(sums, axis=1), np.nan)
    return SingleClaims(sample, carried)


def signs_by_type(entries: Entries, chosen: Ints, paid: Floats) -> tuple[Floats, list[str]]:
    """What to multiply each entry by before adding: 0 for a case reserve, -1 for a recovery."""
    table = Table(name=entries.name, cells=entries.others.iloc[chosen])
    typed = classify(table, None, np.nan_to_num(paid, posinf=0.0), entries.layout.types)
    pays = np.isin(typed.meanings, ("payment", "recovery"))
    what = "Repeated cells" if entries.claims is None else "The amounts of single claims"
    signs = np.where(typed.amounts == -paid, -1.0, 1.0) * pays
    return signs, [f"{what} were added up.", *table.notes]


def repeated_cell(entries: Entries, chosen: Ints, keys: Ints) -> Question:
    """The question about entries that share a cell."""
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    at = repeats[order[repeats + 1].argmin()]
    one, two = chosen[order[at]], chosen[order[at + 1]]
    pairs = chosen[order[np.stack([repeats, repeats + 1])[:, :10_000]]]
    texts = {name: as_text(cells.iloc[pairs.ravel()]) for name, cells in entries.others.items()}
    # Columns that differ between repeats, and take few values, are the names of groups.
    apart = [
        str(name)
        for name, text in texts.items()
        if np.not_equal(*np.split(text.to_numpy(dtype=object), 2)).any()
        and entries.others[name].nunique() <= max(len(entries.others) / 3, 2)
    ]
    origin, age = (shown(entries.cells[name].iloc[two]) for name in ("origin", "development"))
    remedy = "keep one of them, or add them up with --add-repeats"
    answers: list[Answer] = [{"add_repeats": True}]
    if apart:
        value = as_text(entries.others[apart[0]].iloc[[one]]).iloc[0]
        remedy = (
            f"if the file holds several triangles, use --by {','.join(apart)}, or choose one with "
            f"--where {shown(f'{apart[0]}={value}')}; to add them up, give --add-repeats"
        )
        answers.insert(0, {"where": {apart[0]: value}})
    return Question(
        f"{entries.place('paid', two)}: origin {origin}, development {age} is repeated from "
        f"{entries.locate('paid', one)}; {remedy}",
        *answers,
    )
