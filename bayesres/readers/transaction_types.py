"""What each type of transaction means: a payment, a recovery or a case reserve."""

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesres.arrays import Floats
from bayesres.options import unknown
from bayesres.readers.claim_files import HEADS, RECOVERY
from bayesres.readers.names import has_word, words
from bayesres.readers.questions import Question
from bayesres.readers.tables import Table

Meaning = Literal[
    "payment",
    "recovery",
    "reserve-change",
    "reserve-balance",
    "incurred-change",
    "incurred-balance",
    "ignore",
]
_RESERVE = (
    r"reserv|riserv|\b(res|rsv|resv|os|o s|osl|oslr|rbns)\b|^case$|outstand|estimat|provis|"
    r"rue?ckstell|voorzien|incurred"
)
_PAYMENT = r"pay|paid|pmt|pymt|che(ck|que)|zahlung|paiem|reglem|\bpag[oa]|betal|disburs"
_LOSSES = (
    r"loss|claim|settle|partial|final|interim|damage|injur|repair|benefit|compens|entschad|"
    r"\b(bi|pd|ab|od|tp|pip|uim|um|ttd|tpd|ppd|ptd)\b"
)
# These are payments if their amounts are negative. Positive ones could go either way.
_CREDITS = (
    r"refund|reimburs|void|cancel|revers|storn|credit|deductible|excess|return|erstatt|rembours"
)
_DOUBTFUL = r"reins|ceded|ibnr|premium|adjustment$|\badj\b|correct|transfer|write ?off|chang|movem"
_TRANSACTION = "transaction trans txn trx movement buchungsart mouvement movimiento movimento"
_TYPE = f"type kind category code description typ art tipo nature soort {_TRANSACTION}"


class Typed(NamedTuple):
    """Each row's type, its meaning, and its amount with recoveries made negative.

    The meaning is a :data:`Meaning`, or ``reserve`` where the type does not say which reading.
    """

    labels: NDArray[np.str_]
    meanings: NDArray[np.str_]
    amounts: Floats


def type_column(table: Table, named: str | None, stated: Mapping[str, str]) -> str | None:
    """The column that tells payments from other transactions, or else the ``named`` one."""
    wanted = {label.casefold() for label in stated}
    for column in sorted(table.columns, key=lambda name: name != named):
        labels = table.sample(column)
        typed = column == named or has_word(column, _TYPE)
        if typed and len(labels) < 60:
            labels = table.text(column).unique()[:200].tolist()
        if len(labels) >= 60 or not any(re.search(r"[^\W\d]", x) for x in labels):
            continue
        texts = [" ".join(words(label)) for label in labels]
        pays = any(re.search(_PAYMENT, text) for text in texts)
        other = any(re.search(f"{_RESERVE}|{RECOVERY}", text) for text in texts)
        # A cause of loss such as "theft, recovered" is not a type of transaction.
        costs = typed and any(re.search(HEADS, text) for text in texts)
        certain = column == named or has_word(column, _TRANSACTION)
        if (other and (certain or pays or costs)) or (typed and pays and named is None):
            return column
        if wanted & {label.casefold() for label in labels}:
            return column
    return named


def spelled_alike(labels: pd.Series) -> NDArray[np.str_]:
    """Labels that differ only in letter case or spacing, in their commonest spelling."""
    counts = labels.value_counts().sort_index(ascending=False)
    usual: dict[str, str] = {}
    for label in counts.sort_values(ascending=False, kind="stable").index:
        usual.setdefault(" ".join(label.casefold().split()), label)
    codes, distinct = pd.factorize(labels)
    spellings = np.array([usual[" ".join(x.casefold().split())] for x in distinct], dtype=str)
    return np.asarray(spellings[codes])


def classify(table: Table, column: str | None, amounts: Floats, stated: Mapping[str, str]) -> Typed:
    """Give each row its meaning. ``stated`` holds the user's, by type; unclear ones are asked."""
    for meaning in stated.values():
        if meaning not in get_args(Meaning):
            raise unknown("meaning of a type", meaning, get_args(Meaning))
    if column is None:
        return Typed(np.full(len(amounts), ""), np.full(len(amounts), "payment"), amounts)
    labels = spelled_alike(table.text(column))
    groups = pd.Series(labels).groupby(labels).indices
    given = {label.casefold(): meaning for label, meaning in stated.items()}
    meanings = {
        str(label): given.get(label.casefold()) or _meaning(label, amounts[rows])
        for label, rows in groups.items()
    }
    # Beside a type called "payment", an unknown one is something else. Beside "medical" it is not.
    texts = [" ".join(words(label)) for label in meanings]
    mixed = has_word(column, _TRANSACTION) or any(
        re.fullmatch(rf"({_PAYMENT})\w*", text) or re.search(_RESERVE, text) for text in texts
    )
    known = "payment" in meanings.values()
    unclear = [
        label
        for label, meaning in meanings.items()
        if meaning == "unclear"
        or (meaning == "unknown" and (mixed or (known and len(label) <= 3) or label.upper() == "R"))
    ]
    if unclear:
        guesses = {x: "recovery" if re.search(RECOVERY, x.lower()) else "payment" for x in unclear}
        raise Question(
            f"{table.name}, column {column!r}: the meaning or the sign of "
            f"{', '.join(map(repr, unclear))} is unclear; give --type NAME=MEANING for each, with "
            f"one of {', '.join(get_args(Meaning))}",
            {"types": guesses},
        )
    meanings = {label: x.replace("unknown", "payment") for label, x in meanings.items()}
    rows = pd.Series(labels).map(meanings).to_numpy(dtype=str)
    amounts, outward = amounts.copy(), np.nansum(amounts[rows == "payment"]) >= 0
    for label, meaning in meanings.items():
        if meaning == "recovery" and (np.nansum(amounts[groups[label]]) > 0) == outward:
            amounts[groups[label]] *= -1
    if len(meanings) > 1 or "payment" not in meanings.values():
        told = {"recovery": "is a recovery, and is deducted", "ignore": "is left out"}
        each = (
            f"{label!r} {told.get(x, 'is a payment' if x == 'payment' else 'is not a payment')}"
            for label, x in list(meanings.items())[:20]
        )
        table.notes.append(f"Types in column {column!r}: {'; '.join(each)}. --type changes this.")
    return Typed(labels, rows, amounts)


def _meaning(label: str, amounts: Floats) -> str:
    text, moved = " ".join(words(label)), amounts[np.nan_to_num(amounts) != 0]
    recovery = re.search(RECOVERY, text)
    if re.search(_RESERVE, text):
        return "unclear" if recovery or re.search(rf"{_PAYMENT}|ibnr|reins", text) else "reserve"
    if not len(moved) or not text:
        return "payment"
    if re.search(_DOUBTFUL, text) and not re.search(rf"{_PAYMENT}|{HEADS}|loss adj", text):
        return "unclear"
    if recovery:
        # A few reversals are usual, but an even mix leaves the sign convention in doubt.
        one_sign = abs(moved.sum()) >= 0.6 * np.abs(moved).sum()
        cost = re.search(r"(subro|recov|salv)\w* (expens|fee|cost)|reins|ceded", text)
        return "recovery" if one_sign and not cost else "unclear"
    if re.search(_CREDITS, text):
        return "payment" if moved.sum() < 0 else "unclear"
    return "payment" if re.search(f"{_PAYMENT}|{HEADS}|{_LOSSES}", text) else "unknown"
