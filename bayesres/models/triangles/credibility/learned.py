"""Files of learned priors: the shipped one, and those that ``bayesres learn`` writes."""

import os
import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from bayesres.errors import InputError
from bayesres.modelling.priors import Priors
from bayesres.options import unknown

#: Priors as text by parameter, by table. A table is a source, or ``business.NAME.SOURCE``.
Tables = dict[str, dict[str, str]]

SOURCES = ("paid", "incurred", "incurred-only")


@cache
def shipped() -> Tables:
    """The default priors."""
    return _tables(tomllib.loads(Path(__file__).with_name("priors.toml").read_text()))


def read(given: Any) -> Any:
    """The checked tables of a file. A model keeps these, so it does not change if the file does."""
    if not isinstance(given, str | os.PathLike):
        return given
    try:
        found = _tables(tomllib.loads(Path(given).read_text(encoding="utf-8-sig")))
        for table, priors in found.items():
            source = table.rpartition(".")[2]
            if source not in SOURCES:
                raise unknown("table", source, SOURCES)
            Priors(shipped()[source]).replaced(Priors(priors))
    except OSError as error:
        raise InputError(f"{given}: cannot be opened ({error.strerror}); check the path") from None
    except (ValueError, AttributeError, RecursionError, InputError) as error:
        raise InputError(f"{given}: is not a file from bayesres learn: {error}") from None
    if not found:
        raise InputError(f"{given}: holds no priors; give a file from bayesres learn")
    return found


def select(learned: Tables, business: str | None, source: str) -> dict[str, str]:
    """The priors in force: the shipped ones, then a file's, then those of a line of business."""
    tables = learned or shipped()
    lines = {x[len("business.") : x.rindex(".")] for x in tables if x.startswith("business.")}
    if business is not None and business not in lines:
        raise unknown("business", business, sorted(lines))
    own = tables.get(f"business.{business}.{source}", {})
    return shipped()[source] | tables.get(source, {}) | own


def _tables(contents: Mapping[str, Any]) -> Tables:
    found = {name: table for name, table in contents.items() if name != "business"}
    for line, tables in contents.get("business", {}).items():
        found |= {f"business.{line}.{source}": table for source, table in tables.items()}
    return {name: dict(table.items()) for name, table in found.items()}
