"""A table of claims or transactions, whose columns are asked for by their roles."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesres.arrays import Flags, Ints
from bayesres.errors import InputError
from bayesres.losses.claim_dates import Dates, month_end, month_numbers
from bayesres.losses.periods import parse_period
from bayesres.readers.labels import is_dated, parse_periods, read_origins
from bayesres.readers.names import has_word, is_expense, period_months, role, simplified, words
from bayesres.readers.questions import Question
from bayesres.readers.tables import Table

#: The usual names of each column, in order of preference.
SYNONYMS = {
    "claim_id": "claim, claim number, claim no, claim nr, claim ref, claim reference",
    "accident_date": "loss date, date of loss, dol, occurrence date, date of accident, "
    "incident date, accident, occurrence",
    "report_date": "reported date, reporting date, date reported, notification date, "
    "notified date, date notified, reported",
    "close_date": "closed date, closure date, closing date, date closed, settlement date, "
    "settled date, date settled, finalisation date, finalization date, closed",
    "reopen_date": "reopened date, reopening date, date reopened",
    "status": "claim status, state, statut, etat, estado, stato, situacao, open, closed, is open, "
    "is closed, open closed, settled",
    "coverage": "cover",
    "payment_date": "paid date, date paid, transaction date, pay date",
    "evaluation_date": "valuation date",
    "amount": "paid, payment, payment amount, paid amount, amount paid, transaction amount",
    "paid_to_date": "cumulative paid",
    "increment": "incremental paid",
    "recovery": "recoveries",
    "type": "payment type, transaction type, cost type",
    "estimate_date": "effective date, date",
    "case_reserve": "outstanding, case reserves, reserve",
    "incurred": "total incurred",
    "change_date": "effective date, date",
}
# Stems in seven languages. A date belongs to the first event that its name mentions.
_EVENTS = {
    "other_date": r"\b(last|first|latest|birth|dob|policy|incep|expir|hire|due)|"
    r"geburt|naiss|nacim|letzte",
    "reopen_date": r"re ?open|wiederer|reouv|reaper|riaper|reaber|heropen",
    "close_date": r"clos|settle|finali[sz]|clotur|cierre|chius|abschluss|schliess|encerr|sluit",
    "report_date": r"report|\brpt|\brep\b|notif|notice|meld|declar|aviso|denunc|open|ouvert|"
    r"fnol|receiv",
    "evaluation_date": r"eval|valua|\bval\b|as ?(of|at)\b|snapshot|extract|\brun\b|stichtag|"
    r"inventaire|arrete|corte|peildat|bewert|calend|kalend|\bcy\b|\bdev",
    "payment_date": r"pay|paid|pmt|trans|\bt[rx][nx]|che(ck|que)|book|\bpost|accounting|zahl|buch|"
    r"paiem|reglem|pag[oa]|betaa?l|boek|mo[u]?vem|movim",
    "accident_date": r"accid|\bacc\b|loss|occur|incid|injur|event|origin|\bdo[la]\b|\ba[yq]\b|"
    r"schade|[ua]nfall|surven|sinis|sinies|oc[ou]rr|accad|ongeval|claim|incurred|service",
}
_DATE = r"date|datum|fecha|\bdata\b|\bdt\b|\bdo[la]\b|tag\b"
_CLAIM = r"claims?|clm|cl|schadens?|schade|sinistre|siniestro|sinistro|dossier|expediente|file|case"
_KEY = r"id|key|no|nr|n|num|number|nummer|numero|nbr|ref|reference|code|identifier|de|do|del"
_NOT_AMOUNTS = "date type status flag indicator id code method delay lag limit ultimate ibnr bulk"
_AMOUNTS = ("amount", "case_reserve", "incurred", "recovery")
#: Heads of cost, each of which may have its own payments and case reserve.
HEADS = (
    r"indemn|\bind\b|expens|\bexp\b|medic|\bmed\b|legal|defen[cs]|\b[au]?lae\b|\bdcce?\b|fees?\b|"
    r"costs?\b|kosten|frais|honorar|gasto|spese|despesa"
)
RECOVERY = (
    r"recov|\brecs?\b|\brcv|salv|subro|regress|recours|recobr|recuper|ressarc|rivalsa|verhaal|"
    r"sauvetage|erlos"
)


class Times(NamedTuple):
    """Dates, and the months in the periods that they stand for: 0 if they are true dates."""

    dates: Dates
    months: int


@dataclass(frozen=True)
class ClaimFile:
    """A table, with the user's ``names`` for any of the columns in :data:`SYNONYMS`."""

    table: Table
    names: Mapping[str, str]
    dayfirst: bool | None = None
    drop_invalid: bool = False
    _found: dict[str, list[str]] = field(default_factory=dict)

    def rows(self, chosen: Flags | Ints) -> "ClaimFile":
        """Some of the rows. The columns keep their roles."""
        return replace(self, table=replace(self.table, cells=self.table.cells.iloc[chosen]))

    def candidates(self, name: str) -> list[str]:
        """The columns that could have a role."""
        if name not in self._found:
            self._found[name] = self._search(name)
        return self._found[name]

    def column(self, name: str) -> str | None:
        """The one column that has a role, if any."""
        found = self.candidates(name)
        heads = {
            x[0] if (x := re.search(f"{HEADS}|loss", " ".join(words(c)))) else "" for c in found
        }
        # Paid indemnity and paid expenses are parts of one amount.
        parts = name == "recovery" or (name in _AMOUNTS and len(heads - {""}) == len(found))
        if len(found) > 1 and parts:
            self.table.notes.append(f"Columns {' and '.join(map(repr, found))} were added up.")
            return "+".join(found)
        if len(found) > 1:
            raise Question(
                f"{self.table.name}: columns {' and '.join(map(repr, found))} could each be "
                f"{name}; choose with --column {name}=NAME{' or A+B' * (name in _AMOUNTS)}",
                *({"columns": {name: x}} for x in found),
            )
        return found[0] if found else None

    def require(self, *names: str) -> None:
        """Refuse a table that lacks any of some columns, naming them all."""
        if absent := [name for name in names if not self.candidates(name)]:
            raise InputError(
                f"{self.table.name}: has no {' and no '.join(absent)} among "
                f"{', '.join(self.table.columns)}; rename a column, or name it with "
                + " ".join(f"--column {name}=NAME" for name in absent)
            )

    def text(self, name: str) -> NDArray[np.str_]:
        """A column as text, which is empty if there is no such column."""
        column = self.column(name)
        if column is None:
            return np.full(len(self.table), "")
        text = self.table.text(column)
        # A spreadsheet or a DataFrame with blanks turns the id 12 into 12.0.
        text = text.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
        codes, distinct = pd.factorize(text)
        return np.asarray(distinct.to_numpy(dtype=str)[codes])

    def times(self, name: str) -> Times:
        """A column of dates or periods, with NaT for blanks and for an absent column.

        An accident or a report is put at the start of its period, and anything else at the end.
        """
        column = self.column(name)
        if column is None:
            return Times(np.full(len(self.table), "NaT", dtype="M8[D]"), 0)
        kinds = [
            x.kind if (x := parse_period(label)) else "" for label in self.table.sample(column)
        ]
        if sum(kind in ("span", "month") for kind in kinds) <= len(kinds) / 2:
            unset = name in ("close_date", "reopen_date")
            return Times(self.table.dates(column, self.dayfirst, unset), 0)
        codes, labels = pd.factorize(self.table.text(column).mask(self.table.blank(column)))
        periods = parse_periods(
            labels.tolist(), lambda at: self.table.place(column, int(np.argmax(codes == at))), True
        )
        late = name not in ("accident_date", "report_date")
        months = np.array([x.start + late * x.months - 1970 * 12 for x in periods], dtype="M8[M]")
        dates = np.append(months.astype("M8[D]") - int(late), np.datetime64("NaT"))
        return Times(dates[codes], periods[0].months)

    def periods(self, name: str) -> Times:
        """As :meth:`times`, but dates that only label years or quarters stand for those."""
        dates, months = self.times(name)
        known = ~np.isnat(dates)
        distinct, codes = np.unique(dates[known], return_inverse=True)
        edges = (distinct == distinct.astype("M8[M]")).all() or (
            distinct == month_end(distinct)
        ).all()
        steps = np.diff(month_numbers(distinct))
        labels = edges and 2 <= len(distinct) <= known.sum() / 2 and (steps % 3 == 0).all()
        if months > 1 or not labels or steps.max() > 60:
            return Times(dates, months)
        found = read_origins(distinct.astype(str).tolist(), str, True, None)
        months, late = found.months or 1, name != "accident_date"
        edge = (found.start_month or 0) + (found.rows + late) * months - 1970 * 12
        dates = dates.copy()
        dates[known] = (edge.astype("M8[M]").astype("M8[D]") - int(late))[codes]
        return Times(dates, months)

    def covariate(self, column: str, numeric: bool) -> NDArray[Any]:
        """A column as numbers with NaN for blanks, or as text."""
        if numeric:
            return self.table.numbers(column)
        return np.where(self.table.blank(column), "", self.table.text(column).to_numpy(dtype=str))

    def valid(self, problems: Mapping[str, Flags]) -> Flags:
        """The rows that have none of the problems. Others are refused, or noted and left out."""
        found = []
        for problem, bad in problems.items():
            if rows := self.table.row_numbers[bad].tolist():
                first = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
                unit = "row" if len(rows) == 1 else "rows"
                found.append(f"{len(rows):,} {unit} with {problem} ({unit} {first})")
        if found and not self.drop_invalid:
            raise Question(
                f"{self.table.name}: has {'; '.join(found)}; correct them, or leave them out with "
                "--drop-invalid",
                {"drop_invalid": True},
            )
        self.table.notes.extend(f"Left out of {self.table.name}: {text}." for text in found)
        return np.asarray(~np.any(list(problems.values()), axis=0))

    def owners(self, records: Mapping[str, NDArray[Any]]) -> Ints:
        """The position of each row's claim, or -1."""
        keys = ["claim_id"]
        if self.column("coverage") and (records["coverage"] != "").any():
            keys.append("coverage")
        index = pd.MultiIndex.from_arrays([records[key] for key in keys])
        if not index.is_unique:
            raise InputError(
                f"{self.table.name}: has no coverage column, but some claims have several "
                "coverages; add one, or merge each claim's rows"
            )
        own = [self.text(key) for key in keys]
        found = np.array(index.get_indexer(pd.MultiIndex.from_arrays(own)))
        lost = (found < 0) & (own[0] != "")
        if lost.any() and (loose := _loose([records[key] for key in keys])).is_unique:
            found[lost] = loose.get_indexer(_loose([values[lost] for values in own]))
            if count := int((found[lost] >= 0).sum()):
                self.table.notes.append(
                    f"{count:,} rows of {self.table.name} match their claims only without letter "
                    "case and leading zeros."
                )
        return found

    def _search(self, name: str) -> list[str]:
        table = self.table
        if name in self.names:
            found = self.names[name] and table.find(self.names[name])
            # Only the id and the coverage may go by another name in each file.
            if found or not self.names[name] or name not in ("claim_id", "coverage"):
                return [found] if found else []
        taken = {simplified(x) for key, x in self.names.items() if x and key != name}
        free = [column for column in table.columns if simplified(column) not in taken]
        fits = partial(self._fits, name)
        for synonym in (name, *SYNONYMS[name].split(", ")):
            same = [x for x in free if simplified(x) == simplified(synonym) and fits(x)]
            if same:
                return [synonym] if synonym in same else same
        matches = [x for x in free if self._role(x) == name and fits(x)]
        if name == "claim_id":
            return (matches or [x for x in free if re.fullmatch(_KEY, simplified(x))])[:1]
        if name == "amount":
            matches = matches or [x for x in free if self._role(x) == "unnamed amount" and fits(x)]
        preferred = [x for x in matches if re.search(_DATE, " ".join(words(x)))] or [
            x for x in matches if has_word(x, "total") and (name == "recovery" or not is_expense(x))
        ]
        return preferred or matches

    def other_numbers(self) -> list[str]:
        """The columns of numbers that have no role, those with fractions first."""
        used = {column for name in SYNONYMS for column in self.candidates(name)}
        found = [x for x in self.table.columns if x not in used and self.table.is_numeric(x)]
        fractional = [x for x in found if mostly(self.table.sample(x), r"\d[.,]\d*[1-9]")]
        return fractional or found

    def _fits(self, name: str, column: str) -> bool:
        """Whether a column's content suits a role."""
        if name.endswith("_date") and name != "paid_to_date":
            return bool(re.search(_DATE, " ".join(words(column)))) or self.holds_dates(column)
        if name == "status":
            labels = self.table.sample(column)
            return bool(labels) and sum(is_closed(x, column) is None for x in labels) < len(labels)
        if name in _AMOUNTS and simplified(column) != "amount":
            return mostly(self.table.sample(column), r"^[^/]*\d[^/]*$(?<!\d-\d\d)")
        return True

    def holds_dates(self, column: str) -> bool:
        """Whether a column holds dates or periods. Bare numbers count only if its name agrees."""
        labels = self.table.sample(column)
        if sum(map(is_dated, labels)) <= len(labels) / 2:
            return False
        named = period_months(column) or re.search(_DATE, " ".join(words(column)))
        timed = role(column) in ("origin", "development", "calendar", "period")
        return bool(named or timed or not mostly(labels, r"^\d{1,6}([.,]\d+)?$"))

    def unnamed_dates(self) -> list[str]:
        """The columns of dates whose names do not say what happened then."""
        free = [x for x in self.table.columns if x not in self.names.values()]
        return [x for x in free if self._role(x) == "date" and self.holds_dates(x)]

    def naming(self, **names: str) -> "ClaimFile":
        """The same table, with more of its columns named."""
        return ClaimFile(self.table, {**self.names, **names}, self.dayfirst, self.drop_invalid)

    def _role(self, column: str) -> str:
        text, kind = " ".join(words(column)), role(column)
        if re.fullmatch(rf"({_KEY})*({_CLAIM})({_KEY})+|({_KEY})+({_CLAIM})", simplified(column)):
            return "claim_id"
        if "to date" not in text and (re.search(_DATE, text) or self.holds_dates(column)):
            return next(
                (event for event, stems in _EVENTS.items() if re.search(stems, text)), "date"
            )
        if has_word(column, "status") and not has_word(column, "marital employment policy payment"):
            return "status"
        if has_word(column.replace("to date", ""), _NOT_AMOUNTS) and "to date" not in text:
            return ""
        if re.search(RECOVERY, text) and not has_word(column, "net gross"):
            # Reinsurance does not reduce gross payments, nor does what is yet to be received.
            other = re.search(r"reins|\br ?i\b|ceded|expect|anticip|estim|recoverable", text)
            return "" if other or kind in ("outstanding", "incurred") else "recovery"
        if kind == "outstanding" or has_word(column, "estimate"):
            earlier = has_word(column, "initial original first opening prior previous")
            return "" if earlier else "case_reserve"
        if kind is None and re.fullmatch(rf"({HEADS})\w*", text):
            return "unnamed amount"
        return {"paid": "amount", "amount": "unnamed amount", "incurred": "incurred"}.get(
            kind or "", ""
        )


def mostly(labels: list[str], pattern: str) -> bool:
    """Whether at least half of some labels match a pattern."""
    return sum(bool(re.search(pattern, label)) for label in labels) >= len(labels) / 2


def is_closed(label: str, column: str) -> bool | None:
    """Whether a status means closed; None if it means neither closed nor open."""
    text = " ".join(words(label))
    if text in ("1", "0", "true", "false", "yes", "no", "y", "n"):
        shut, opened = has_word(column, "closed settled"), has_word(column, "open")
        return None if shut == opened else (text in ("1", "true", "yes", "y")) == shut
    closed = (
        r"^(c|cl|cwp|cwop|cnp|f)$|clos|settled|final|denied|declined|reject|withdrawn|geschlossen|"
        r"erledigt|clotur|ferme|cerrad|chius|encerrad|fechad|gesloten|afgehandeld"
    )
    opened_stems = (
        r"^(o|op|r|ro)$|open|offen|ouvert|en cours|abiert|apert|abert|pend|active|unsettled"
    )
    if re.search(closed, text) and not re.search(r"\b(not|un) ?(clos|settl|final)", text):
        return True
    return False if re.search(opened_stems, text) else None


def _loose(keys: list[NDArray[Any]]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([np.char.lstrip(np.char.lower(x), "0") for x in keys])
