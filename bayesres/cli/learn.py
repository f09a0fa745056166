"""``bayesres learn``."""

from pathlib import Path
from typing import Annotated

import typer

from bayesres.cli.reading import Reading
from bayesres.cli.tables import say, wrote
from bayesres.errors import InputError
from bayesres.files import replacing


def learn(
    reading: Reading,
    out: Annotated[Path, typer.Option(help="The TOML file to write.")] = Path("priors.toml"),
    priors: Annotated[
        Path | None, typer.Option(help="Start from this file's priors, not the shipped ones.")
    ] = None,
    steps: Annotated[int, typer.Option(min=1, max=1000, help="Gradient steps.")] = 24,
    seed: Annotated[int, typer.Option(min=0, help="One seed gives one result.")] = 1,
) -> None:
    """Learn the default model's priors from many triangles, for use with --priors.

    Give --by line,group. With two or more columns, each value of the first that has ten triangles
    gets its own priors too, which --set business=NAME selects.
    """
    from bayesres.evaluation import learning
    from bayesres.models.triangles.credibility.learned import read

    if any(Path(file).resolve() == out.resolve() for file in reading.files):
        raise InputError(f"{out}: is an input, and would be overwritten; give another --out")
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"{out}: cannot be written; give a file in a folder that exists")
    if not reading.by:
        raise InputError("priors are learned from many triangles; name them, as in --by line,group")
    start, found = read(priors), reading.read_many()
    usable = {key: x for key, x in found.items() if not isinstance(x, InputError)}
    for key in found.keys() - usable.keys():
        say(f"Left out {', '.join(key)}: {found[key]}")
    lines = [key[0] if len(key) > 1 else None for key in usable]
    tables = learning.learn(list(usable.values()), lines, start=start, steps=steps, seed=seed)
    heading = f"Priors learned from {len(usable)} triangles, in {steps} steps with seed {seed}."
    with replacing(out) as scratch:
        scratch.write_text(learning.as_toml(tables, heading), encoding="utf-8")
    say(f"{heading} Tables: {', '.join(tables)}.")
    wrote([out])
    say(f"Use them with: bayesres reserve FILE --priors {out}")
