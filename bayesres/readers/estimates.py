"""Case reserves over time, from balances or movements of case reserves or of incurred."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesres.arrays import Flags
from bayesres.losses.claims import Columns
from bayesres.readers.claim_files import HEADS
from bayesres.readers.names import has_word, role, says_change, words

_READINGS = {
    "reserve-change": "movements in case reserves",
    "reserve-balance": "balances of case reserves",
    "incurred-change": "movements in incurred",
    "incurred-balance": "balances of incurred",
}


def reading_of(name: str) -> str:
    """What a column holds, going by its name alone."""
    kind = "incurred" if role(name) == "incurred" else "reserve"
    return f"{kind}-{'change' if says_change(name) else 'balance'}"


def case_estimates(rows: pd.DataFrame, payments: Columns) -> dict[str, NDArray[Any]]:
    """The case reserve after each day on which it moved.

    ``rows`` has a ``claim``, ``date``, ``amount``, ``name`` and ``reading`` for each estimate. A
    payment lowers the case reserve where incurred is given, and never takes it below zero.
    """
    events = _balances(rows, payments)
    stale = events["payment"] & (events["case_reserve"] < 0)
    events["case_reserve"] = events["case_reserve"].mask(stale, 0.0)
    return {name: events[name].to_numpy() for name in ("claim", "date", "case_reserve")} | {
        "date": events["date"].to_numpy().astype("M8[D]")
    }


def inferred_reading(
    rows: pd.DataFrame, payments: Columns, closed: Flags, in_column: bool
) -> tuple[str | None, str]:
    """Which reading some estimates have, if the data shows it, and a note.

    The right reading takes the case reserves of settled claims to zero. ``in_column`` says that
    the rows' name heads a column, where a bare "case reserve" is a balance.
    """
    names = rows["name"].unique().tolist()
    settled = np.intersect1d(np.flatnonzero(closed), rows["claim"])
    ends, scores = {}, {}
    for reading in _READINGS:
        events = _balances(rows.assign(reading=reading), payments)
        ends[reading] = events.groupby("claim")["case_reserve"].last()
        judged = ends[reading][settled] if len(settled) else ends[reading]
        possible = (ends[reading] < -0.01).mean() <= 0.1
        scores[reading] = float((judged.abs() <= 0.01).mean()) * possible
    said = reading_of(" ".join(names))
    ranked = sorted(scores, key=lambda reading: (-scores[reading], reading != said))
    rivals = [x for x in ranked[1:] if not np.allclose(ends[x], ends[ranked[0]])]
    clear = not rivals or scores[ranked[0]] > scores[rivals[0]] or ranked[0] == said
    found = None
    if clear and scores[ranked[0]] >= (0.8 if len(settled) else 0.3):
        found = ranked[0]
    elif said.endswith("balance") and (rows["amount"] >= 0).all():
        found = said if in_column or has_word(" ".join(names), "balance outstanding") else None
    elif not len(settled) and (ends[said.replace("balance", "change")] >= -0.01).all():
        found = said.replace("balance", "change")
    listed = ", ".join(map(repr, names))
    if found is None:
        return None, (
            f"{listed} could be movements or balances, so there are no case estimates; say which "
            f"with --type {names[0] + '=reserve-change'!r} or reserve-balance."
        )
    return found, f"{listed}: read as {_READINGS[found]}."


def _balances(rows: pd.DataFrame, payments: Mapping[str, NDArray[Any]]) -> pd.DataFrame:
    rows = rows.sort_values(["claim", "date"], kind="stable", ignore_index=True)
    texts = {name: " ".join(words(name)) for name in rows["name"].unique()}
    heads = {name: x[0] if (x := re.search(HEADS, text)) else "" for name, text in texts.items()}
    is_balance, amounts = rows["reading"].str.endswith("balance"), rows["amount"]
    for name, text in texts.items():
        own = (rows["name"] == name) & ~is_balance
        if re.search(r"decr|releas|reduc|take ?down", text) and (amounts[own] >= 0).all():
            amounts = amounts.mask(own, -amounts)
    before = amounts.groupby([rows["claim"], rows["name"].map(heads), is_balance]).shift()
    moves = amounts.mask(is_balance, amounts - before.fillna(0.0))
    events = rows[["claim", "date"]].assign(move=moves, payment=False)
    if rows["reading"].str.startswith("incurred").any():
        paid = pd.DataFrame({name: payments[name] for name in ("claim", "date")})
        events = pd.concat([paid.assign(move=-payments["amount"], payment=True), events])
        events = events.sort_values(["claim", "date"], kind="stable", ignore_index=True)
    total = events.groupby("claim")["move"].cumsum()
    noise = total.abs() <= 1e-9 * events["move"].abs().groupby(events["claim"]).cumsum()
    estimated = (~events["payment"]).groupby(events["claim"]).cummax()
    events = events.assign(case_reserve=total.mask(noise, 0.0))[estimated]
    return events.drop_duplicates(["claim", "date"], keep="last")
