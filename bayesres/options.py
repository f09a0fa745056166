"""Frozen sets of options, checked against their type annotations."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from functools import cache
from numbers import Integral
from typing import Annotated, Any, Self, get_type_hints

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from bayesres.errors import InputError

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(gt=0)]

#: How deeply lists and tables may be nested in a study file or an option's value.
MOST_DEPTH = 20
_CONFIG = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    choices = list(known)
    nearest = get_close_matches(str(name), choices, n=1)
    hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    remedy = f"choose from {', '.join(choices)}" if choices else "there are none to choose from"
    return InputError(f"unknown {kind} {name!r}{hint}; {remedy}")


def listed(value: Any) -> Any:
    """The items of an option that may be written with commas, or as one number."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return [value] if isinstance(value, int | float) else value


def check_seed(seed: object) -> None:
    """Refuse what NumPy cannot seed a generator with."""
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed {seed!r} cannot be used; give a whole number, zero or more")


def check_plain(value: object, place: str = "", depth: int = 0) -> None:
    """Refuse parsed TOML or JSON that is nested too deeply, or whose text no file name can hold."""
    if depth > MOST_DEPTH:
        raise InputError(f"lists and tables are nested over {MOST_DEPTH} deep; flatten them")
    if isinstance(value, str) and "\0" in value:
        raise InputError(f"{place} holds a NUL character; remove it")
    if isinstance(value, Mapping | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            check_plain(item, f"{place}.{key}".lstrip("."), depth + 1)


def checked_arguments(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Users' keyword arguments for a function, checked and converted as option fields are."""
    parameters, hints = inspect.signature(function).parameters, get_type_hints(function)
    takes_any = any(x.kind is x.VAR_KEYWORD for x in parameters.values())
    checked = dict(given)
    for name, value in given.items():
        if name not in parameters and not takes_any:
            raise unknown("option", name, parameters)
        if name in hints:
            checked[name] = _validated(TypeAdapter(hints[name], config=_CONFIG), name, value)
    if checked.get("seed") is not None:
        check_seed(checked["seed"])
    return checked


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Base of frozen dataclasses whose fields come from users.

    Each field is checked against its annotation and converted to it, so text from the command
    line (``"0.75"``) and lists from a study file arrive as numbers and tuples.
    """

    def __post_init__(self) -> None:
        kind: type = type(self)
        for name, adapter in _adapters(kind).items():
            object.__setattr__(self, name, _validated(adapter, name, getattr(self, name)))

    @classmethod
    def from_mapping(cls, options: Mapping[str, Any]) -> Self:
        """Build from plain data, refusing names that are not options."""
        known = [field.name for field in dataclasses.fields(cls) if field.init]
        for name in options:
            if name not in known:
                raise unknown("option", name, known)
        return cls(**options)

    def to_mapping(self) -> dict[str, Any]:
        """Every option as plain data, fit for JSON and for :meth:`from_mapping`."""
        return {f.name: plain(getattr(self, f.name)) for f in dataclasses.fields(self) if f.init}


def plain(value: Any) -> Any:
    """An option's value as JSON-ready data."""
    if hasattr(value, "to_mapping"):
        return value.to_mapping()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value


@cache
def _adapters(cls: type) -> dict[str, TypeAdapter[Any]]:
    hints = get_type_hints(cls, include_extras=True)
    return {
        field.name: TypeAdapter(hints[field.name], config=_CONFIG)
        for field in dataclasses.fields(cls)
        if field.init
    }


def _validated(adapter: TypeAdapter[Any], name: str, value: Any) -> Any:
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        raise InputError(_explain(name, value, error)) from None


def _explain(name: str, value: object, error: ValidationError) -> str:
    problems = error.errors()
    for problem in problems:
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return str(cause)
    wanted = dict.fromkeys(p["msg"].replace("Input should", "it should") for p in problems)
    return f"option {name} cannot be {value!r}: {', or '.join(wanted)}"
