"""Telling cumulative amounts from increments, and filled-in future cells from real ones."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesres.arrays import Flags, Floats
from bayesres.readers.grid import Grid
from bayesres.readers.names import says_cumulative
from bayesres.readers.questions import Question

WORDS = {True: "cumulative", False: "incremental"}
_SOURCES = {
    "title": "the title",
    "sheet": "the sheet's name",
    "file": "the file's name",
}


def looks_cumulative(triangles: Sequence[Floats]) -> bool | None:
    """What the numbers alone show; None if they could be either.

    Cumulative amounts level off and stay near their peak, whereas increments fall far below
    theirs. Rising says little, since increments rise too in the early ages.
    """
    counts = np.zeros(8)
    for values in triangles:
        sized = values * (np.sign(np.nansum(values)) or 1)  # Recoveries may be kept as negatives.
        before, after = sized[:, :-1], sized[:, 1:]
        peak = np.fmax.accumulate(sized, axis=1)[:, :-1]
        step = (before > 0) & ~np.isnan(after)
        drop = step & (after < 0.9 * before)
        level = step & ~drop & (after < 1.1 * before)
        kinds = (
            step,
            drop,
            drop.any(axis=1),
            level,
            level & (after < 0.98 * before),
            level & (after >= before) & (after >= 0.9 * peak),
            step & (np.abs(after - before) <= 0.02 * before),
            (peak > 0) & (after < 0.5 * peak),
        )
        counts += [kind.sum() for kind in kinds]
    steps, drops, rows_dropping, levels, dips, creeping, still, fallen = counts
    rises = steps - drops - levels
    if still + creeping + 0.15 * rises >= 6 + 6 * drops + 3 * dips and fallen <= 0.2 * steps:
        return True
    # A small triangle shows it by never falling, while its last two steps come close to none.
    if len(triangles) == 1 and steps >= 10 and drops + dips == 0 and _settles(triangles[0]):
        return True
    # Increments that have not yet tailed off still jump about, and hardly ever stand still.
    tailing = fallen >= 0.25 * steps and drops >= 4 + still + creeping / 2
    jumping = drops >= max(0.18 * steps, 8 + 2 * still + creeping / 2)
    return False if rows_dropping >= 3 and (tailing or jumping) else None


def _settles(values: Floats) -> bool:
    both = ~np.isnan(values[:, 1:] + values[:, :-1])
    before, after = (
        np.abs(np.where(both, x, 0).sum(axis=0)) for x in (values[:, :-1], values[:, 1:])
    )
    growth = after[before > 0] / before[before > 0] - 1
    return len(growth) >= 4 and growth[-1] <= 0.03 and growth[-2] <= 0.1 < growth[0]


def _exceed_incurred(paid: Floats, incurred: Floats) -> bool:
    """Whether paid stays within a steady incurred as written, and would not as a running sum."""
    both = (paid > 0) & (incurred > 0)
    steps = both[:, 1:] & both[:, :-1]
    falls = sum(int((steps & (x[:, 1:] < 0.9 * x[:, :-1])).sum()) for x in (paid, incurred))
    beyond = both & (np.nancumsum(paid, axis=1) > 1.2 * incurred)
    within = (paid[both] <= 1.05 * incurred[both]).all()
    return bool(steps.sum() >= 10 and falls <= 0.1 * steps.sum() and within and beyond.sum() >= 3)


def decide_cumulative(
    triangles: Sequence[Floats],
    given: bool | None,
    headings: Mapping[str, str],
    name: str,
    with_incurred: Sequence[tuple[Floats, Floats]] = (),
) -> tuple[bool, str]:
    """Whether paid amounts are cumulative, and why. The flag is asked for where it is unclear."""
    seen = looks_cumulative(triangles)
    said, where = stated_cumulative(headings, "paid")
    if given is not None:
        conflict = (
            f" But {where} says {WORDS[not given]}: check this." if said == (not given) else ""
        )
        conflict = (
            f" They look {WORDS[not given]}: check this." if seen == (not given) else conflict
        )
        return given, f"Amounts are {WORDS[given]}, as stated.{conflict}"
    if said is not None and headings.get("declared"):
        conflict = f" They look {WORDS[not said]}: check this." if seen == (not said) else ""
        return said, f"Amounts are {WORDS[said]}, as {where} says.{conflict}"
    if said is not None and seen != (not said):
        return said, f"Amounts are {WORDS[said]}, as {where} says."
    if said is None and seen is not None:
        reason = "they level off and seldom fall" if seen else "they fall away with age"
        return seen, f"Amounts are {WORDS[seen]}, judging by the numbers: {reason}."
    if said is None and with_incurred and all(_exceed_incurred(*pair) for pair in with_incurred):
        return (
            True,
            "Amounts are cumulative: as increments they would add up to more than incurred.",
        )
    if not any(np.nan_to_num(values[:, :-1]).any() for values in triangles):
        return True, "Amounts are the same whether cumulative or incremental."
    problem = "the numbers do not show whether amounts are cumulative or incremental"
    if said is not None:
        problem = f"{where} says {WORDS[said]} but the numbers look {WORDS[not said]}"
    falls = any((np.diff(np.abs(values)) < 0).sum() > 1 for values in triangles)
    raise Question(
        f"{name}: {problem}; give --cumulative or --incremental (cumulative=)",
        {"cumulative": not falls if seen is None else seen},
    )


def decide_incurred(
    pairs: Sequence[tuple[Floats, Floats]], paid_cumulative: bool, said: bool | None, name: str
) -> tuple[bool, str]:
    """Whether incurred amounts are cumulative, given pairs of paid and incurred as written.

    Files often hold increments of paid beside running incurred, so paid's flag does not settle it.
    """
    # Incurred may fall a long way, but as a running total it covers what has been paid.
    short = cells = 0
    for paid, incurred in pairs:
        total = (paid if paid_cumulative else paid.cumsum(axis=1))[:, 1:]
        compared = (total > 0) & ~np.isnan(incurred[:, 1:])
        cells += int(compared.sum())
        short += int((compared & (incurred[:, 1:] < 0.7 * total)).sum())
    seen = looks_cumulative([incurred for _, incurred in pairs])
    same = not any(np.nan_to_num(incurred[:, :-1]).any() for _, incurred in pairs)
    covers = cells >= 3 and short <= 0.2 * cells and seen is None
    falls_short = short > 0.5 * cells
    if said is not None:
        running = said
    elif same or seen or (paid_cumulative and not (falls_short and seen is False)) or covers:
        running = True
    elif falls_short and not paid_cumulative and (seen is False or short > 0.8 * cells):
        running = False
    else:
        raise Question(
            f"{name}: the numbers do not show whether incurred amounts are cumulative or "
            "incremental; give --incurred-cumulative or --incurred-incremental",
            {"incurred_cumulative": not falls_short},
        )
    return running, f"Incurred amounts were read as {WORDS[running]}."


def stated_cumulative(headings: Mapping[str, str], column: str) -> tuple[bool | None, str]:
    """What the words nearest to the amounts say of them, and which words those are."""
    for key, where in {"declared": "the object itself", column: "the header", **_SOURCES}.items():
        if (said := says_cumulative(headings.get(key, ""))) is not None:
            return said, where
    return None, ""


def before_any_filling(grid: Grid) -> Floats:
    """Paid amounts without the closing diagonals of zeros, which may stand for the future."""
    if grid.single is not None:
        return grid.single.sample
    moved = grid.calendar[np.nan_to_num(grid.paid) != 0]
    last = max(moved.max(initial=0), grid.calendar[-1, 0])
    return np.where(grid.calendar > last, np.nan, grid.paid)


def filled_future(grid: Grid, cumulative: bool) -> tuple[Flags, bool | None]:
    """The cells of a full rectangle that may be filling, and whether they are.

    A spreadsheet shows future cells as zeros or, once cumulated, as copies of the latest amount.
    The answer is None where the numbers give no evidence.
    """
    known, calendar = ~np.isnan(grid.paid), grid.calendar
    present = known.any(axis=1, keepdims=True)
    newest = calendar[known.any(axis=1), 0].max()
    beyond = (calendar > newest) & present
    if not beyond.any() or known[beyond].mean() < 0.8:
        return np.zeros_like(known), False
    layers = np.nan_to_num([grid.paid] if grid.incurred is None else [grid.paid, grid.incurred])
    nonzero = moves = (layers != 0).any(axis=0)
    vanishing = 0
    if cumulative:
        last = calendar[nonzero].max(initial=0)
        vanishing = int((nonzero[:, :-1] & (calendar[:, :-1] == last)).sum())
        if vanishing >= 2:
            return known & (calendar > last), True
        moves = nonzero & (np.diff(layers, axis=2, prepend=0) != 0).any(axis=0)
    active = moves.any(axis=1, keepdims=True)

    def minus_log_probability(cells: Flags) -> float:
        """Of no movement in any of these cells, at the rate of the rest of their columns."""
        rate = (moves & ~cells).sum(axis=0) / ((known & ~cells & active).sum(axis=0) + 1)
        return float(-(np.log1p(-rate) * (cells & active).sum(axis=0)).sum())

    # Filling with a slip or two in it is still filling. The slips stay, to be named.
    if 0 < (moves & beyond).sum() <= 2 and minus_log_probability(beyond) > 12:
        return beyond & known & ~moves, True
    last = max(calendar[moves].max(initial=0), newest)
    tail = known & (calendar > last)
    zeros = tail.any() and not nonzero[tail].any()
    if minus_log_probability(tail) > (7 if last == newest else 14) or (zeros and vanishing):
        return tail, True
    # Zeros that begin just where a triangle's future begins are taken for it.
    return tail, None if zeros and last == newest else False
