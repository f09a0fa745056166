"""Exports that are imported on first use, so that light commands never load PyMC."""

import ast
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any


def _lazy_exports(package: str, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a module-level ``__getattr__`` that finds each name in its module."""

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(modules[name], package)
        if name in vars(module):
            return vars(module)[name]
        return import_module(f"{module.__name__}.{name}")

    return find


def exports_of_stub(
    package: str, file: str
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Return ``__getattr__``, ``__dir__`` and ``__all__`` for a package's ``__init__.py``.

    The names are the ``from MODULE import NAME as NAME`` lines of the ``__init__.pyi`` beside it,
    which is also what editors and type checkers read.
    """
    stub = ast.parse(Path(file).with_suffix(".pyi").read_text(encoding="utf-8"))
    modules = {
        alias.name: "." * line.level + (line.module or "")
        for line in stub.body
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
        if alias.asname
    }

    def names() -> list[str]:
        special = [name for name in vars(import_module(package)) if name.startswith("__")]
        return [*modules, *special]

    return _lazy_exports(package, modules), names, sorted(modules)
