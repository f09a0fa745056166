"""A row for each claim, with a column for each development period."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesres.losses.periods import GRAINS, period_label
from bayesres.readers.adding import claim_numbers
from bayesres.readers.cells import shown
from bayesres.readers.claim_files import ClaimFile
from bayesres.readers.entries import Entries, Layout
from bayesres.readers.labels import is_dated, parse_age
from bayesres.readers.names import is_case_reserve, period_months, role, simplified
from bayesres.readers.questions import Question
from bayesres.readers.sheets import Sheet
from bayesres.readers.tables import Table


def claim_rows(sheet: Sheet, table: Table, layout: Layout) -> Entries | None:
    """The entries of a table with columns such as Pay00, Pay01, if its rows are single claims."""
    families: dict[str, dict[str, str]] = defaultdict(dict)
    for name in table.columns:
        if is_dated(name):
            families[""][name] = name
        elif found := re.fullmatch(r"(\D*?)0*(\d{1,4})(\D*)", name):
            families[f"{found[1]} {found[3]}".strip(" _.-")][found[2]] = name
    families = {stem: columns for stem, columns in families.items() if len(columns) > 1}
    origins = [x for x in table.columns if role(x) in ("origin", "period") and parse_age(x) is None]
    origins = [table.require(layout.columns["origin"])] if "origin" in layout.columns else origins
    file = ClaimFile(table, {}, layout.dayfirst)
    origins = origins or file.candidates("accident_date")
    stems = _measures(table, families, layout) if origins else {}
    if not stems:
        return None
    origin = min(origins, key=lambda name: (period_months(name) != 12, role(name) != "origin"))
    ages = list(families[stems["paid"]])
    labels = _origin_labels(file.naming(accident_date=origin), layout, stems["paid"])
    numbered = [name for columns in families.values() for name in columns.values()]
    others = table.cells.drop(columns=[origin, *numbered])
    if labels.is_unique:
        return None
    keys = [x for x in others if others[x].is_unique and not table.is_numeric(x)]
    rest = replace(table, cells=others.rename(columns=dict.fromkeys(keys[:1], "id")))
    named = claim_numbers(replace(table, cells=others), labels) is not None
    if not (
        named
        or layout.add_repeats
        or ("id" not in others and claim_numbers(rest, labels) is not None)
    ):
        return None
    size, columns = len(table), {field: families[stem] for field, stem in stems.items()}
    columns = {field: names for field, names in columns.items() if list(names) == ages}
    rows = np.tile(np.arange(size), len(ages))
    cells = {"origin": labels.take(rows).array, "development": pd.Categorical(ages).repeat(size)}
    for field, names in columns.items():
        cells[field] = pd.concat([table.cells[name] for name in names.values()]).array

    def locate(field: str, at: int) -> str:
        name = (
            origin if field == "origin" else columns.get(field, columns["paid"])[ages[at // size]]
        )
        return f"row {table.row_numbers[at % size]}, column {shown(name)}"

    first, *_, last = columns["paid"].values()
    note = f"A row for each claim: origin from {origin!r}, paid from {first!r} to {last!r}."
    words = {"title": table.title, "sheet": sheet.tab or "", "file": sheet.file}
    return Entries(
        name=table.name,
        cells=pd.DataFrame(cells),
        others=others.astype("category").take(rows),
        headings={"origin": origin, "development": stems["paid"], **stems, **words},
        locate=locate,
        notes=(*table.notes, note),
        layout=layout,
        separator=sheet.separator,
        claims=rows,
    )


def _measures(table: Table, families: dict[str, dict[str, str]], layout: Layout) -> dict[str, str]:
    """The stem of the numbered columns of paid, and of any incurred and outstanding amounts."""
    found = {
        field: [stem for stem in families if stem and role(stem) == field]
        for field in ("paid", "incurred", "outstanding")
    }
    found["outstanding"] = [x for x in found["outstanding"] if is_case_reserve(x)]
    timed = [x for x in table.columns if role(x) in ("development", "calendar")]
    timed = [x for x in timed if not re.search(r"\d", x) and simplified(x) != "age"]
    if not found["paid"] and not timed:
        unnamed = [x for x in families if role(x) not in ("incurred", "outstanding")]
        ages = [x for x in unnamed if not x or parse_age(f"{x} 1") or role(x) == "amount"]
        found["paid"] = ages or unnamed or found.pop("incurred")
    if wanted := layout.columns.get("paid"):
        found["paid"] = [stem for stem in families if simplified(stem) == simplified(wanted)]
    if len(found["paid"]) > 1 and ClaimFile(table, {}).candidates("claim_id"):
        raise Question(
            f"{table.name}: the numbered columns {' and '.join(map(repr, found['paid']))} could "
            "each be paid; choose with --column paid=NAME",
            *({"columns": {"paid": stem}} for stem in found["paid"]),
        )
    stems = {field: stems[0] for field, stems in found.items() if len(stems) == 1}
    return stems if "paid" in stems else {}


def _origin_labels(file: ClaimFile, layout: Layout, stem: str) -> pd.Series:
    """The origins as written or, for accident dates, as the periods that they fall in."""
    labels = file.table.text(str(file.column("accident_date")))
    dates = [x for x in file.table.sample(str(file.column("accident_date"))) if len(x) > 7]
    if len(dates) < 3 or not all(map(is_dated, dates)) or not file.candidates("claim_id"):
        return labels
    days, months = file.times("accident_date")
    length = GRAINS.get(layout.origin_period or layout.development_period or "")
    length = length or period_months(stem) or 12
    if months:
        return labels
    codes, starts = pd.factorize(days.astype("M8[M]").astype(np.int64) // length * length)
    names = [
        period_label(start + 1970 * 12, length) if abs(start) < 10**5 else "" for start in starts
    ]
    return pd.Series(np.array(names)[codes], dtype=labels.dtype)
