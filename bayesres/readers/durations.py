"""Reading a plain table of durations."""

from typing import Any

import numpy as np

from bayesres.errors import InputError
from bayesres.losses.durations import Durations
from bayesres.readers.tables import read_table

_NAMES = {
    "duration": ("duration", "time", "stop"),
    "event": ("event", "status", "closed"),
    "cluster": ("cluster", "claim_id", "id"),
    "start": ("start", "entry"),
    "subject": ("subject", "coverage"),
}


def read_durations(source: Any) -> Durations:
    """Read a file or DataFrame with a ``duration``, an ``event`` (1 or 0) and a ``cluster``.

    With a ``start``, a row is at risk from then until its ``duration``, and rows of one ``subject``
    are its successive spells. Every other column is a covariate.
    """
    table = read_table(source)
    found = {role: table.find(*names) for role, names in _NAMES.items()}
    for role in ("duration", "event", "cluster"):
        if found[role] is None:
            raise InputError(
                f"{table.name}: has no {role} column; call it {' or '.join(_NAMES[role])}"
            )
    column = {role: name for role, name in found.items() if name}
    stop, cluster = table.numbers(column["duration"]), table.text(column["cluster"])
    start = table.numbers(column["start"]) if "start" in column else np.zeros(len(stop))
    event = table.text(column["event"]).str.lower().str.removesuffix(".0")
    problems = [
        ("start", ~(start >= 0), "a start must be a number, zero or more"),
        ("duration", ~(stop > start) | np.isinf(stop), "a duration must be above its start, or 0"),
        ("event", ~event.isin(["0", "1", "false", "true"]), "write 1 for an event, 0 if censored"),
        ("cluster", cluster == "", "every row needs a cluster"),
    ]
    for role, bad, remedy in problems:
        if np.any(bad):
            raise InputError(f"{table.place(column[role], int(np.argmax(bad)))}: {remedy}")
    ends = event.isin(["1", "true"]).to_numpy()
    if not ends.any():
        raise InputError(f"{table.name}: no duration ends in an event; check {column['event']}")
    several = "subject" in column and "start" in column
    subject = table.text(column["subject"]) if several else np.arange(len(stop))
    used = {name for role, name in column.items() if role != "subject"}
    return Durations(
        records={
            "cluster": cluster.to_numpy(dtype=str),
            "subject": np.asarray(subject, dtype=str),
            "start": start,
            "stop": stop,
            "event": ends,
        },
        covariates={
            name: table.numbers(name) if table.is_numeric(name) else table.text(name).to_numpy(str)
            for name in table.columns
            if name not in used
        },
        source=table.name,
        notes=tuple(table.notes),
    )
