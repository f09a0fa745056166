"""Many independent fits: in parallel, written as they finish, and resumable."""

import hashlib
import json
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, Protocol

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesres.errors import ConvergenceWarning, InputError
from bayesres.evaluation.provenance import code_stamp
from bayesres.evaluation.result_file import Key, ResultFile, Row
from bayesres.evaluation.workers import WorkerDied as WorkerDied
from bayesres.evaluation.workers import in_workers as in_workers
from bayesres.losses.base import content
from bayesres.options import check_seed, plain
from bayesres.progress import tracked, working

# A row whose error starts with this says nothing about its data, so resuming runs it again.
_RETRIED = "not finished"


@dataclass(frozen=True, eq=False)
class Job:
    """One row of a result table.

    Attributes
    ----------
    labels
        The text columns that identify the row.
    work
        Called as ``work(losses, seed, **settings)``; returns the row's other columns.
    losses
        The data, or the error that reading it gave.
    settings
        They include the ``model``.
    files
        Checksums of the files that the settings name.
    """

    labels: Mapping[str, str]
    work: Callable[..., Row]
    losses: Any
    settings: Mapping[str, Any]
    seed: int
    files: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_seed(self.seed)

    @cached_property
    def code(self) -> str:
        """Changes with the code that does the work."""
        return code_stamp(self.settings["model"])

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the data, settings, seed or code, so a resumed file cannot mix runs."""
        kinds = {name: type(value).__name__ for name, value in self.settings.items()}
        described = json.dumps(
            [plain(self.settings), kinds, self.seed, *self.files], sort_keys=True, default=str
        )
        digest = hashlib.sha256(described.encode())
        if not isinstance(self.losses, InputError):
            digest.update(content(self.losses))
        return f"#{digest.hexdigest()[:12]}.{self.code}"


class Store(Protocol):
    """Keeps what a job returns under ``"stored"``, such as its fit, beside the table."""

    def holds(self, labels: Mapping[str, str]) -> bool:
        """Whether it has what this job returned."""

    def add(self, labels: Mapping[str, str], stored: Any) -> None:
        """Keep it."""


def run_jobs(
    jobs: Sequence[Job],
    columns: Sequence[str],
    *,
    out: str | os.PathLike[str] | None = None,
    store: Store | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run the jobs that ``out`` does not hold yet, and return a row for every job, in order.

    A job that fails gets a row whose ``error`` says why. Rows that other code wrote are accepted
    only if this code reproduces them; if it does not, the file is left as it is.
    """
    if workers is not None and workers < 1:
        raise InputError(f"cannot run on {workers} workers; give 1 or more")
    labels = list(jobs[0].labels)
    for name in set(labels) & {*columns, "error", "seed", "fingerprint", "format"}:
        raise InputError(f"the results have a column {name!r} of their own; rename the file's")
    results = ResultFile(out, labels, [*columns, "error", "seed"])
    keyed = {results.key(job.labels): job for job in jobs}
    if len(keyed) < len(jobs):
        raise InputError("two triangles have labels that differ only in line breaks; rename one")

    def finished(keys: Sequence[Key], label: str) -> Iterator[tuple[Key, Row]]:
        chosen = [keyed[key] for key in keys]
        with closing(in_workers(_run, chosen, workers=workers, scheduler=scheduler)) as rows:
            for index, row in tracked(rows, label, len(keys), progress):
                job = chosen[index]
                if isinstance(row, WorkerDied):
                    row = {**job.labels, "seed": job.seed, "error": f"{_RETRIED}: {row}"}
                yield keys[index], row | {"fingerprint": job.fingerprint}

    waiting, to_check = _plan(results, keyed, store)
    repeated = {}
    for key, row in finished(to_check, "Checking earlier rows"):
        if not results.agrees(key, row):
            raise _changed(results, key, keyed[key], row)
        repeated[key] = row
    with results.appending() as add:
        rest = [key for key in waiting if key not in repeated]
        for key, row in chain(repeated.items(), finished(rest, "Fitting")):
            if store and "stored" in row:
                store.add(keyed[key].labels, row["stored"])
            add(row)
    table = results.in_order(list(keyed))
    for name in labels:
        table[name] = [job.labels[name] for job in jobs]
    return table


def _plan(
    results: ResultFile, keyed: Mapping[Key, Job], store: Store | None
) -> tuple[list[Key], list[Key]]:
    """The rows to run, and the finished rows to run again and compare."""
    waiting, to_check, by_model = [], [], defaultdict(list)
    for key, job in keyed.items():
        row = results.rows.get(key)
        if row is None or (row["error"] and _is_retried(row, job)):
            waiting.append(key)
            continue
        # Rows of release 0.1.0 have no stamp of the code.
        inputs, _, code = row["fingerprint"].partition(".")
        same_inputs, same_code = job.fingerprint.startswith(f"{inputs}."), job.code == code
        if same_code and not same_inputs:
            raise InputError(
                f"{results.path}: its row for {', '.join(key)} has other data, options or seed, "
                "or a file that they name was edited; repeat that run's inputs to resume it, or "
                "choose another --out"
            )
        if store and not row["error"] and not store.holds(job.labels):
            to_check.append(key)
        elif not same_inputs or results.lacks_columns:
            to_check.append(key)  # Other code may describe the same options in other words.
        elif not same_code:
            by_model[job.labels.get("model"), code].append(key)
    for keys in by_model.values():
        to_check += dict.fromkeys([keys[0], keys[len(keys) // 2], keys[-1]])
    return waiting, to_check


def _is_retried(row: Mapping[str, str], job: Job) -> bool:
    return row["error"].startswith(_RETRIED) or row["fingerprint"] != job.fingerprint


def _changed(results: ResultFile, key: Key, job: Job, row: Row) -> InputError:
    place = f"{results.path}: its row for {', '.join(key)}"
    if str(row.get("error")).startswith(_RETRIED):
        return InputError(f"{place} could not be checked ({row['error']}); run the command again")
    name = job.labels.get("model") or job.settings["model"].name
    same = job.fingerprint.startswith(results.rows[key]["fingerprint"].partition(".")[0])
    return InputError(
        f"{place} does not come out the same now, because the model {name} has changed since it "
        f"was written{'' if same else ', or the data, options or seed have'}; the file is left as "
        "it is, so choose another --out"
    )


def _run(job: Job) -> Row:
    row: Row = {**job.labels, "seed": job.seed}
    # Each row has its own stream, so it does not depend on which other rows are run.
    name = hashlib.sha256(json.dumps(list(job.labels.values())).encode()).digest()
    seed = int(np.random.SeedSequence([job.seed, *name]).generate_state(1)[0])
    try:
        if isinstance(job.losses, InputError):
            raise job.losses
        with threadpool_limits(1), working(1, False), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The row records it.
            return row | job.work(job.losses, seed, **job.settings)
    except InputError as error:
        return row | {"error": str(error)}
    except MemoryError:
        return row | {"error": f"{_RETRIED}: out of memory; use fewer draws or workers"}
    except Exception as error:  # One bad fit must not lose hours of others.
        return row | {"error": f"internal error, please report it: {error!r}"}


def by_triangle(data: Any, by: Sequence[str]) -> list[tuple[dict[str, str], Any]]:
    """Label one set of losses, or each of a mapping such as :func:`read_triangles` gives."""
    if not isinstance(data, Mapping):
        return [({"data": str(data.source).rpartition(os.sep)[2]}, data)]
    found = []
    for key, losses in data.items():
        parts = [str(part) for part in (key if isinstance(key, tuple) else (key,))]
        named = len(by) == len(parts)
        found.append(
            (dict(zip(by, parts, strict=True)) if named else {"data": "/".join(parts)}, losses)
        )
    if not found:
        raise InputError("there is no triangle to fit; give at least one")
    return found
