"""Every public name, argument, command and flag of release 29685b9 is still there."""

import dataclasses
import inspect
import json
from functools import reduce
from pathlib import Path

import pytest
import typer

import bayesres as br
from bayesres.cli.main import app

SURFACE = json.loads((Path(__file__).with_name("29685b9") / "surface.json").read_text())


def missing(name, arguments):
    *path, last = name.split(".")
    owner = reduce(getattr, path, br)
    if inspect.ismodule(owner):
        if last not in owner.__all__:
            return [name]
    elif not hasattr(owner, last):
        return [] if last in {field.name for field in dataclasses.fields(owner)} else [name]
    if not arguments:
        return []
    accepted = inspect.signature(getattr(owner, last)).parameters
    lost = [f"{name}({argument})" for argument in arguments if argument not in accepted]
    # Arguments that can be given by position must keep their places.
    positional = [x for x, p in accepted.items() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    positional = [x for x in positional if x != "self"]
    kept = [x for x in arguments if x in positional]
    return lost or ([] if positional[: len(kept)] == kept else [f"the order of {name}"])


def test_python_names_and_arguments():
    assert not [x for item in SURFACE["python"].items() for x in missing(*item)]


@pytest.mark.parametrize("name", SURFACE["commands"])
def test_commands_and_flags(name):
    command = typer.main.get_command(app).commands[name]
    flags = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
    assert not set(SURFACE["commands"][name]) - flags
