"""Which code computed a stored result."""

import hashlib
import inspect
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("numba", "numpy", "nutpie", "pymc", "pytensor", "scipy")


def code_stamp(*used: object) -> str:
    """Changes with bayesres, its numerical libraries, the processor's kind, or a user's model.

    Equal stamps mean that the same inputs give the same results. Unequal ones mean they may not.
    """
    digest = hashlib.sha256(_installation())
    for kind in (parent for value in used for parent in type(value).__mro__):
        # Methods are hashed as they are in memory, since a notebook's classes have no file.
        for name, member in sorted(vars(kind).items()):
            code = member.__code__ if inspect.isfunction(member) else None
            if (
                code
                and not name.startswith("__")
                and _PACKAGE not in Path(code.co_filename).parents
            ):
                constants = [x for x in code.co_consts if isinstance(x, int | float | str)]
                digest.update(repr([name, code.co_code, code.co_names, constants]).encode())
                with suppress(OSError):
                    digest.update(Path(code.co_filename).read_bytes())
    return digest.hexdigest()[:8]


@cache
def _installation() -> bytes:
    described = [platform.machine(), *(metadata.version(name) for name in _LIBRARIES)]
    digest = hashlib.sha256(" ".join(described).encode())
    for path in sorted(_PACKAGE.rglob("*")):
        if path.suffix in (".py", ".json", ".npz"):
            digest.update(path.read_bytes())
    return digest.digest()
