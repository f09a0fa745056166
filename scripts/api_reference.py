"""A MkDocs hook that lists every public name for mkdocstrings, from the packages' ``__all__``."""

import re
from importlib import import_module
from types import ModuleType

MARK = "<!-- public names -->"


def entries(name):
    """A heading for a public module, an entry for each of its names, and then its own modules."""
    module = import_module("bayesres")
    for part in name.split(".")[1:]:
        module = getattr(module, part)
    found = {x: getattr(module, x) for x in module.__all__}
    yield f"## {name}"
    for value in found.values():
        if not isinstance(value, ModuleType):
            yield f"::: {value.__module__}.{value.__qualname__}"
    for short, value in found.items():
        if isinstance(value, ModuleType):
            yield from entries(f"{name}.{short}")


def on_page_markdown(markdown, **_):
    return markdown.replace(MARK, "\n\n".join(entries("bayesres"))) if MARK in markdown else None


def on_page_content(html, **_):
    """Drop the Sphinx roles that docstrings put before names."""
    return re.sub(r":(attr|class|data|func|meth|mod):(?=<code>)", "", html)
