"""Many independent fits: in parallel, written as they finish, and resumable."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesres.errors import ConvergenceWarning, InputError
from bayesres.evaluation.result_file import ResultFile, Row
from bayesres.losses.base import content
from bayesres.options import plain
from bayesres.progress import tracked, working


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
    """

    labels: Mapping[str, str]
    work: Callable[..., Row]
    losses: Any
    settings: Mapping[str, Any]
    seed: int

    @property
    def fingerprint(self) -> str:
        """Changes with the data, the settings or the seed, so a resumed file cannot mix runs."""
        kinds = {name: type(value).__name__ for name, value in self.settings.items()}
        described = json.dumps(
            [plain(self.settings), kinds, self.seed], sort_keys=True, default=str
        )
        digest = hashlib.sha256(described.encode())
        if not isinstance(self.losses, InputError):
            digest.update(content(self.losses))
        return f"#{digest.hexdigest()[:12]}"


def run_jobs(
    jobs: Sequence[Job],
    columns: Sequence[str],
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run the jobs that ``out`` does not hold yet, and return a row for every job, in order.

    A job that fails gets a row whose ``error`` says why.
    """
    if workers is not None and workers < 1:
        raise InputError(f"cannot run on {workers} workers; give 1 or more")
    labels = list(jobs[0].labels)
    for name in set(labels) & {*columns, "error", "seed", "fingerprint", "format"}:
        raise InputError(f"the results have a column {name!r} of their own; rename the file's")
    results = ResultFile(out, labels, [*columns, "error", "seed"])
    keyed = {results.key(job.labels): (job, job.fingerprint) for job in jobs}
    waiting = [job for key, (job, mark) in keyed.items() if not results.holds(key, mark)]
    with results.appending() as add:
        finished = _on_dask(waiting, scheduler) if scheduler else _on_processes(waiting, workers)
        for row in tracked(finished, "Fitting", len(waiting), progress):
            add(row | {"fingerprint": keyed[results.key(row)][1]})
    return results.in_order(list(keyed))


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
    except Exception as error:  # One bad fit must not lose hours of others.
        return row | {"error": f"internal error, please report it: {error!r}"}


def _on_processes(jobs: Sequence[Job], workers: int | None) -> Iterator[Row]:
    import joblib

    count = min(workers or joblib.cpu_count(), len(jobs))
    if count <= 1:
        return map(_run, jobs)
    parallel = joblib.Parallel(count, return_as="generator_unordered", max_nbytes=None)
    rows: Iterator[Row] = parallel(joblib.delayed(_run)(job) for job in jobs)
    return rows


def _on_dask(jobs: Sequence[Job], scheduler: str) -> Iterator[Row]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; install the extra: pip install ".[dask]"'
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler}; check the address, or leave out --scheduler"
        ) from error
    with client:
        # A closure keeps Dask from taking the job apart to look for its own collections.
        futures = [client.submit(lambda job=job: _run(job), pure=False) for job in jobs]
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()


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
