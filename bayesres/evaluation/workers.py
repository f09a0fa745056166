"""Running independent work in local processes or on Dask, where any worker may die."""

import os
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from bayesres.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
#: Seconds for which a Dask cluster that has lost all its workers is given to start others.
_RESTART_SECONDS = 60.0


class WorkerDied(Exception):
    """Stands for a result whose worker crashed, was killed or ran out of memory."""


def in_workers(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[int, Result | WorkerDied], None, None]:
    """Yield each item's position and result, as they finish. What ``function`` raises is raised.

    Parameters
    ----------
    workers, scheduler
        The number of local processes (default: one a core), or the address of a Dask scheduler.
        With one worker or one item the work is done in this process.
    """
    import joblib

    count = min(workers or joblib.cpu_count(), len(items))
    if scheduler and items:
        yield from _on_dask(function, items, scheduler)
    elif count > 1:
        yield from _on_processes(function, items, count)
    else:
        yield from enumerate(map(function, items))


def _on_processes(
    function: Callable[[Item], Result], items: Sequence[Item], count: int
) -> Iterator[tuple[int, Result | WorkerDied]]:
    from joblib.externals.loky import ProcessPoolExecutor

    # A death breaks a whole pool, so each worker is a pool of its own.
    def new_pool() -> Any:
        return ProcessPoolExecutor(
            1, initializer=_end_with_parent, initargs=(os.getpid(),), env=_ONE_THREAD
        )

    pools, waiting = [new_pool() for _ in range(count)], iter(enumerate(items))
    running: dict[Any, tuple[int, int]] = {}

    def replace(slot: int) -> None:
        pools[slot].shutdown(wait=False)
        pools[slot] = new_pool()

    def start_next(slot: int) -> None:
        if (following := next(waiting, None)) is None:
            return
        try:
            future = pools[slot].submit(function, following[1])
        except BrokenExecutor:
            replace(slot)
            future = pools[slot].submit(function, following[1])
        running[future] = slot, following[0]

    try:
        for slot in range(count):
            start_next(slot)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                slot, position = running.pop(future)
                try:
                    result = future.result()
                except BrokenExecutor:
                    result = WorkerDied("its worker died, perhaps for lack of memory")
                    replace(slot)
                start_next(slot)
                yield position, result
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _end_with_parent(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    # On Windows an orphan keeps its parent's id, and a launcher may stand between the two.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_dask(
    function: Callable[[Item], Result], items: Sequence[Item], scheduler: str
) -> Iterator[tuple[int, Result | WorkerDied]]:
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
        suspects = []
        for position, result in _submitted(client, function, dict(enumerate(items)), False):
            if isinstance(result, distributed.KilledWorker):
                suspects.append(position)
            else:
                yield position, result
        # Dask blames every task that a dead worker held, queued ones too, so each is tried alone.
        died = WorkerDied("its Dask worker died, perhaps for lack of memory")
        for position in suspects:
            for _, result in _submitted(client, function, {position: items[position]}, True):
                yield position, died if isinstance(result, distributed.KilledWorker) else result


def _submitted(
    client: Any, function: Callable[[Item], Any], items: Mapping[int, Item], started: bool
) -> Iterator[tuple[int, Any]]:
    from distributed import KilledWorker

    done: SimpleQueue[Any] = SimpleQueue()
    # A closure keeps Dask from taking the item apart to look for its own collections.
    futures = [client.submit(lambda x=x: function(x), pure=False) for x in items.values()]
    positions = {future.key: position for position, future in zip(items, futures, strict=True)}
    for future in futures:
        future.add_done_callback(done.put)
    lost = WorkerDied("the Dask cluster lost its scheduler or all its workers")
    # A cluster that has had no worker yet may still be starting, and is waited for.
    last_seen = time.monotonic() if started or _has_workers(client) else float("inf")
    while positions:
        try:
            future = done.get(timeout=1)
            result = future.result(timeout=_RESTART_SECONDS)
        except Empty:
            if _has_workers(client):
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _RESTART_SECONDS:
                yield from ((position, lost) for position in positions.values())
                return
            continue
        except KilledWorker as error:
            result = error
        except (CancelledError, OSError):
            result = lost
        last_seen = time.monotonic()
        yield positions.pop(future.key), result
        future.release()


def _has_workers(client: Any) -> bool:
    try:
        return client.status == "running" and bool(client.nthreads())
    except OSError:
        return False
