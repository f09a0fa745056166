"""Compiled functions, kept in memory and on disk beside PyTensor's own cache.

PyTensor rewrites a graph a little differently in every process, so Numba never finds the whole of
it in its cache. A function that is stored after the rewriting is found.
"""

import hashlib
import io
import pickle
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from bayesres.errors import InputError
from bayesres.files import replacing

# Graphs are pickled by recursion, a few frames for each node.
_RECURSION = 20_000
_KEPT_IN_MEMORY = 48
_MAX_BYTES_ON_DISK = 200_000_000
_in_memory: dict[Path, Any] = {}


def cached(graph: Sequence[Any], build: Callable[[], Any], agrees: Callable[[Any], bool]) -> Any:
    """What ``build`` makes of that graph; a kept one if it ``agrees`` with the graph.

    The key is the graph's structure and constants. It cannot see inside a custom operation, which
    is why the values are compared too.
    """
    path = _folder() / f"{_fingerprint(graph)}.pickle"
    kept = _in_memory.pop(path, None)
    _in_memory[path] = kept if kept and agrees(kept) else _from_disk(path, build, agrees)
    if len(_in_memory) > _KEPT_IN_MEMORY:
        del _in_memory[next(iter(_in_memory))]
    return _in_memory[path]


def _from_disk(path: Path, build: Callable[[], Any], agrees: Callable[[Any], bool]) -> Any:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _RECURSION))
    # A file that is absent, damaged or out of date costs a compilation and no more.
    with suppress(Exception):
        if agrees(stored := _loads(path.read_bytes())):
            with suppress(OSError):
                path.touch()
            return stored
    built = build()
    with suppress(OSError, InputError, pickle.PicklingError, AttributeError, TypeError):
        content = _dumps(built)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            temporary.write_bytes(content)
        _evict(path.parent)
        # The stored copy is the one that later processes look for in Numba's cache.
        return _loads(content)
    return built


def _evict(folder: Path) -> None:
    """Delete the least recently used functions that are over the limit. The newest stays."""
    files = sorted((x.stat().st_mtime, x.stat().st_size, x) for x in folder.glob("*.pickle"))
    total = sum(size for _, size, _ in files)
    for _, size, path in files[:-1]:
        if total > _MAX_BYTES_ON_DISK:
            path.unlink(missing_ok=True)
            total -= size


def _dumps(built: Any) -> bytes:
    from pytensor.tensor.type_other import NoneConst

    class Pickler(pickle.Pickler):
        # PyTensor knows its None by identity, and would take a copy of it for a number.
        def persistent_id(self, value: Any) -> str | None:
            return "None" if value is NoneConst else None

    Pickler(content := io.BytesIO()).dump(built)
    return content.getvalue()


def _loads(content: bytes) -> Any:
    from pytensor.tensor.type_other import NoneConst

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: Any) -> Any:
            return NoneConst

    return Unpickler(io.BytesIO(content)).load()


def _folder() -> Path:
    import pytensor

    return Path(pytensor.config.base_compiledir) / "bayesres"


def _fingerprint(graph: Sequence[Any]) -> str:
    import pytensor
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import ancestors

    versions = [sys.version, *map(version, ("pymc", "pytensor", "numba", "numpy"))]
    text = pytensor.dprint(list(graph), file="str", print_type=True)
    # An operation that holds a function prints its address, which changes in every process.
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", text)
    digest = hashlib.sha256(f"{versions}{text}".encode())
    for source in (Path(__file__), Path(__file__).with_name("compiling.py")):
        digest.update(source.read_bytes())
    for variable in ancestors(graph):
        if isinstance(variable, Constant) and isinstance(variable.data, np.ndarray | np.number):
            digest.update(variable.data.tobytes())
    return digest.hexdigest()
