"""How long work is run: on how many cores, and with what progress bar on standard error."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Timer
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

# Work that ends within this many seconds shows no bar.
_PATIENCE = 1.0
_cores: ContextVar[int | None] = ContextVar("cores", default=None)
_progress: ContextVar[bool | None] = ContextVar("progress", default=None)
_bars: list[Progress] = []


@contextmanager
def working(cores: int | None, progress: bool | None) -> Iterator[None]:
    """Set the cores and the progress bar for all work inside. None keeps what is set outside."""
    tokens = (
        _cores.set(cores or _cores.get()),
        _progress.set(_progress.get() if progress is None else progress),
    )
    try:
        yield
    finally:
        _cores.reset(tokens[0])
        _progress.reset(tokens[1])


def wanted(progress: bool | None = None) -> bool:
    """Whether to show progress: by default only to a person, in a terminal or a notebook."""
    progress = _progress.get() if progress is None else progress
    return (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress


def tracked(
    items: Iterable[Item], label: str, total: int | None, progress: bool | None = None
) -> Iterator[Item]:
    """Yield the items. If they take long, a bar counts them, unless another is showing."""
    bar, shown, started = None, wanted(progress), time.monotonic()
    try:
        for done, item in enumerate(items, 1):
            if shown and not _bars and time.monotonic() - started > _PATIENCE:
                bar = _new_bar(label, total)
                bar.start()
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)
            yield item
    finally:
        if bar is not None:
            bar.stop()
            _bars.remove(bar)


@contextmanager
def busy(label: str) -> Iterator[None]:
    """The same for one step that has nothing to count. No other bar shows meanwhile."""
    if _bars or not wanted():
        yield
        return
    bar = _new_bar(label, None)
    timer = Timer(_PATIENCE, bar.start)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
        _bars.remove(bar)


def _new_bar(label: str, total: int | None) -> Progress:
    _bars.append(bar := Progress(console=Console(stderr=True), transient=True))
    bar.add_task(escape(label), total=total)
    return bar


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map NumPy work over the cores, in order, holding only a few results at a time."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Beyond a few threads, the interpreter's lock leaves nothing to gain.
    count = min(_cores.get() or usable or 1, 4)
    if count == 1:
        yield from map(work, items)
        return
    waiting: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(count) as pool:
        try:
            for item in items:
                with working(1, False):
                    waiting.append(pool.submit(copy_context().run, work, item))
                if len(waiting) > count:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
