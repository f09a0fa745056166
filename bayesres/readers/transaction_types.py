"""What each type of transaction means: a payment, a recovery or a case reserve."""

import re
from collections.abc import Mapping
from dataclasses import replace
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
    r"(?<!p)r[ei]serv|\b(res|rsv|resv|os|o s|osl|oslr|rbns)\b|^case$|outstand|estimat|provis|"
    r"rue?ckstell|voorzien|incurred"
)
_PAYMENT = (
    r"pay|paid|pmt|pymt|che(ck|que)|zahlung|paiem|reglem|\bpag[oa]|betal|disburs|uitker|liquidaz"
)
# Types that mean the same under any heading.
_PLAIN = r"\br[ei]serv(?!ed)|^o ?s$|rue?ckstell|^(subrogation|salvage|recover(y|ies)|regress)$"
_VOID = r"void|cancel|revers|storn|\bstop"
_LOSSES = (
    r"loss|claim|settle|partial|final|interim|damage|injur|repair|benefit|compens|entschad|"
    r"\b(bi|pd|ab|od|tp|pip|uim|um|ttd|tpd|ppd|ptd)\b"
)
# These are payments if their amounts are negative. Positive ones could go either way.
_CREDITS = (
    rf"{_VOID}|refund|reimburs|credit|deductible|excess|return|erstatt|rembours|recei(pt|v)|"
    r"contribution"
)
_DOUBTFUL = (
    r"reins|ceded|ibnr|premium|adjustment$|\badj\b|correct|transfer|write ?off|chang|movem|accru|"
    r"\bcase$|^total$"
)
_SIGN = r"(dr?|debit|s|soll) ?(or )?(cr?|credit|h|haben)( (ind|indicator|flag))?|sign|direction"
_TRANSACTION = "transaction trans txn trx movement buchungsart mouvement movimiento movimento"
_KIND = "type kind category code cd typ art tipo nature soort"
_TYPE = f"{_KIND} description {_TRANSACTION}"


class Typed(NamedTuple):
    """Each row's type, its meaning, and its amount with recoveries made negative.

    The meaning is a :data:`Meaning`, or ``reserve`` where the type does not say which reading.
    """

    labels: NDArray[np.str_]
    meanings: NDArray[np.str_]
    amounts: Floats


def _type_columns(table: Table, named: str | None, stated: Mapping[str, str]) -> list[str]:
    """The columns that tell payments from other transactions, or else the ``named`` one."""
    wanted = {label.casefold() for label in stated}
    telling: dict[str, tuple[bool, bool]] = {}
    fallback = [named] if named else []
    for column in sorted(table.columns, key=lambda name: name != named):
        labels, name = table.sample(column), " ".join(words(column))
        typed = column == named or has_word(column, _TYPE)
        if typed and len(labels) < 60:
            labels = table.text(column).unique()[:200].tolist()
        rest = set(words(column)) - set(_KIND.split())
        coded = bool((rest and rest <= set(_TRANSACTION.split())) or re.fullmatch(_SIGN, name))
        coded = coded and 1 < len(labels) <= min(len(table) / 3, 20)
        if len(labels) >= 60 or not (coded or any(re.search(r"[^\W\d]", x) for x in labels)):
            continue
        texts = [" ".join(words(label)) for label in labels]
        pays, reserves, recovers, heads, losses, plain, voids = (
            any(re.search(stems, text) for text in texts)
            for stems in (_PAYMENT, _RESERVE, RECOVERY, HEADS, _LOSSES, _PLAIN, _VOID)
        )
        # A cause of loss such as "theft, recovered" is not a type of transaction.
        plain = plain and (heads or losses or (typed and reserves)) and "status" not in name
        certain = column == named or has_word(column, _TRANSACTION)
        other = (reserves or recovers) and (certain or pays or (typed and heads) or plain)
        voids = voids and (certain or bool(re.search(_PAYMENT, name)))
        if other or coded or voids or wanted & {label.casefold() for label in labels}:
            telling[column] = (not reserves, not coded)
        elif typed and pays:
            fallback.append(column)
    return sorted(telling, key=telling.__getitem__) or fallback[:1]


def spelled_alike(labels: pd.Series) -> NDArray[np.str_]:
    """Labels that differ only in letter case or spacing, in their commonest spelling."""
    counts = labels.value_counts().sort_index(ascending=False)
    usual: dict[str, str] = {}
    for label in counts.sort_values(ascending=False, kind="stable").index:
        usual.setdefault(" ".join(label.casefold().split()), label)
    codes, distinct = pd.factorize(labels)
    spellings = np.array([usual[" ".join(x.casefold().split())] for x in distinct], dtype=str)
    return np.asarray(spellings[codes])


def classify(table: Table, named: str | None, amounts: Floats, stated: Mapping[str, str]) -> Typed:
    """Give each row its meaning. ``stated`` holds the user's, by type; unclear ones are asked.

    Each column of types sorts the rows that those before it left as payments. Payments take their
    labels from the ``named`` column.
    """
    for meaning in stated.values():
        if meaning not in get_args(Meaning):
            raise unknown("meaning of a type", meaning, get_args(Meaning))
    labels: NDArray[np.str_] = np.full(len(amounts), "")
    meanings, amounts = np.full(len(amounts), "payment", dtype="U16"), amounts.copy()
    for step, column in enumerate(_type_columns(table, named, stated)):
        if not (left := meanings == "payment").any():
            break
        found = _by_column(replace(table, cells=table.cells[left]), column, amounts[left], stated)
        labels = labels.astype(np.result_type(labels, found.labels))
        kept = (found.meanings == "payment") & (step > 0)
        labels[left] = np.where(kept, labels[left], found.labels)
        meanings[left], amounts[left] = found.meanings, found.amounts
    if named is not None:
        pays = np.isin(meanings, ("payment", "recovery"))
        labels = np.where(pays, spelled_alike(table.text(named)), labels)
    return Typed(labels, meanings, amounts)


def _by_column(table: Table, column: str, amounts: Floats, stated: Mapping[str, str]) -> Typed:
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
    mixed = mixed or bool(re.fullmatch(_SIGN, " ".join(words(column))) and not (amounts < 0).any())
    # Short codes may be heads of cost, unless one of them could stand for a payment or a reserve.
    codes = "payment" in meanings.values() or any(re.fullmatch("[prz].{0,2}", x) for x in texts)
    unclear = [
        label
        for label, meaning in meanings.items()
        if meaning == "unclear" or (meaning == "unknown" and (mixed or (codes and len(label) <= 3)))
    ]
    if unclear:
        guesses = {label: _guess(" ".join(words(label))) for label in unclear}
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
        # The reversal of a recovery is paid out again.
        undoes = all(re.search(x, label.lower()) for x in (RECOVERY, _VOID))
        inward = (np.nansum(amounts[groups[label]]) > 0) != outward
        if meaning == "recovery" and inward == undoes:
            amounts[groups[label]] *= -1
    if len(meanings) > 1 or "payment" not in meanings.values():
        told = {"recovery": "is a recovery, and is deducted", "ignore": "is left out"}
        each = (
            f"{label!r} {told.get(x, 'is a payment' if x == 'payment' else 'is not a payment')}"
            for label, x in list(meanings.items())[:20]
        )
        table.notes.append(f"Types in column {column!r}: {'; '.join(each)}. --type changes this.")
    return Typed(labels, rows, amounts)


def _guess(text: str) -> str:
    if re.search(rf"{_RESERVE}|{_DOUBTFUL}|void|cancel|stop|^r.?.?$", text):
        return "ignore"
    return "recovery" if re.search(f"{RECOVERY}|{_CREDITS}|^(cr?|h|in)$", text) else "payment"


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
        cost = re.search(r"(subro|recov|salv)\w* (expens|fee|cost)|reins|ceded|refund", text)
        return "recovery" if one_sign and not cost else "unclear"
    if re.search(_CREDITS, text):
        return "payment" if moved.sum() < 0 else "unclear"
    return "payment" if re.search(f"{_PAYMENT}|{HEADS}|{_LOSSES}", text) else "unknown"
