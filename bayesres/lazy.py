"""Exports that are imported on first use, so that light commands never load PyMC."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_exports(package: str, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a module-level ``__getattr__`` that finds each name in its module."""

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(modules[name], package)
        is_the_module = module.__name__.endswith(f".{name}") and not callable(
            vars(module).get(name)
        )
        return module if is_the_module else getattr(module, name)

    return find
