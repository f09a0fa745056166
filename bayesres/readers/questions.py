"""Refusals that an option settles, gathered into one message that ends with a working command."""

import inspect
import os
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeAlias, TypeVar

from bayesres.errors import InputError

#: Options of a reader.
Answer: TypeAlias = Mapping[str, Any]
Arguments = ParamSpec("Arguments")
Read = TypeVar("Read")

#: Starts a note that the plausibility review repeats as a serious finding.
CHECK_THIS = "Check this: "

_SWITCHES = {
    "cumulative": ("--incremental", "--cumulative"),
    "incurred_cumulative": ("--incurred-incremental", "--incurred-cumulative"),
    "dayfirst": ("--month-first", "--day-first"),
}
_FILES = ("source", "payments", "estimates", "changes", "incurred", "exposure")
_MAX_TRIALS = 12
_GATHERING = ContextVar("gathering", default=False)


class Question(InputError):
    """A refusal that one of ``answers`` may settle. The likeliest comes first."""

    def __init__(self, message: str, *answers: Answer) -> None:
        super().__init__(message)
        self.answers = answers


class Unsettled(InputError):
    """Every question about a file, and ``flags`` with which it was read in a trial."""

    def __init__(self, message: str, problems: str = "", flags: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.problems, self.flags = problems, flags

    def with_command(self, command: Sequence[str]) -> str:
        """The message, ending with a command to which the flags are added."""
        return _message(self.problems, shlex.join([*command, *self.flags]))


def asking_once(reader: Callable[Arguments, Read]) -> Callable[Arguments, Read]:
    """Make a reader report all its questions together.

    After a question the reader is run again with a trial answer, to find the next one. The result
    of a trial is never returned, because its answers are guesses.
    """

    @wraps(reader)
    def read(*arguments: Arguments.args, **options: Arguments.kwargs) -> Read:
        if _GATHERING.get():
            return reader(*arguments, **options)
        outermost = _GATHERING.set(True)
        try:
            return reader(*arguments, **options)
        except Question as question:
            given = dict(zip(inspect.signature(reader).parameters, arguments, strict=False))
            raise _gathered(reader, given | options, question) from None
        finally:
            _GATHERING.reset(outermost)

    return read


@contextmanager
def about(file: str) -> Iterator[None]:
    """Turn a question about --sheet or --range into one about, say, --incurred-sheet."""
    try:
        yield
    except Question as question:
        message, places = str(question), ("sheet", "range")
        for place in places:
            message = message.replace(f"--{place}", f"--{file}-{place}")
        answers = [
            {f"{file}_{key}" if key in places else key: x for key, x in answer.items()}
            for answer in question.answers
        ]
        raise Question(message, *answers) from None


def _gathered(reader: Callable[..., Any], given: Answer, first: Question) -> InputError:
    named = {"source" if key == "claims" else key: x for key, x in given.items()}
    files = [named[key] for key in _FILES if named.get(key) is not None]
    paths = [Path(file) for file in files if isinstance(file, str | os.PathLike)]
    if any(path.exists() and not path.is_file() for path in paths):
        return first  # A pipe cannot be read twice.
    trials = iter(range(_MAX_TRIALS))

    def follow(question: Question, answers: Answer) -> tuple[list[str], Answer | None]:
        """This question and the later ones, and the answers that settle them all."""
        failures: list[list[str]] = []
        for answer, _ in zip(question.answers, trials, strict=False):
            more = _merged(answers, answer)
            try:
                reader(**_merged(given, more))
                return [str(question)], more
            except InputError as error:
                if more == answers or str(error) == str(question):
                    continue
                later, found = (
                    follow(error, more) if isinstance(error, Question) else ([str(error)], None)
                )
            if found is not None:
                return [str(question), *later], found
            failures.append(later)
        return [str(question), *(failures[0] if failures else [])], None

    asked, answers = follow(first, {})
    problems = asked[0]
    if len(asked) > 1:
        listed = " ".join(f"({number}) {text}." for number, text in enumerate(asked, 1))
        problems = f"{len(asked)} things must be settled. {listed[:-1]}"
    if answers is None:
        return InputError(problems)
    if len(paths) < len(files):
        ending = ", ".join(f"{key}={value!r}" for key, value in answers.items())
    else:
        rest = _merged(named, answers)
        ending = shlex.join(["bayesres", "inspect", str(rest.pop("source")), *_flags(rest)])
    return Unsettled(_message(problems, ending), problems, _flags(answers))


def _message(problems: str, command: str) -> str:
    return f"{problems}. If these choices are right, this reads it: {command}"


def _merged(options: Answer, more: Answer) -> dict[str, Any]:
    return dict(options) | {
        key: {**(options.get(key) or {}), **x} if isinstance(x, Mapping) else x
        for key, x in more.items()
    }


def _flags(options: Answer) -> list[str]:
    flags = []
    for key, value in options.items():
        flag = "--" + {"columns": "column", "types": "type"}.get(key, key).replace("_", "-")
        if value is None:
            continue
        if isinstance(value, bool):
            flags += [_SWITCHES[key][value]] if key in _SWITCHES else [flag] * value
        elif isinstance(value, Mapping):
            flags += [part for name, x in value.items() for part in (flag, f"{name}={x}")]
        elif text := ",".join(value) if isinstance(value, list | tuple) else str(value):
            flags += [f"{flag}={text}"] if key.endswith("range") else [flag, text]
    return flags
