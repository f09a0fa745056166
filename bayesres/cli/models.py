"""``bayesres models``."""

import inspect
from typing import Annotated, Any

import typer

from bayesres.cli.groups import AsJson
from bayesres.cli.tables import print_json, print_table, say


def models(
    name: Annotated[
        str | None, typer.Argument(help="Show this model's options and priors.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the models, or describe one."""
    import pandas as pd

    from bayesres.models.registry import MODELS

    described = {model: _describe(model) for model in ([name] if name else MODELS)}
    if as_json:
        print_json(described)
    elif name:
        say(described[name]["description"])
        for part, column in (("options", "default"), ("priors", "prior")):
            values = {key: str(value) for key, value in described[name][part].items()}
            if values:
                print_table(pd.Series(values, name=column).to_frame(), part.capitalize())
    else:
        table = pd.DataFrame.from_dict(described, orient="index").rename_axis("model")
        print_table(table[["input", "summary"]])
        say("\nbayesres models NAME shows a model's options and priors.")


def _describe(name: str) -> dict[str, Any]:
    from bayesres.models.registry import create

    model = create(name)
    description = inspect.getdoc(type(model)) or ""
    for base in type(model).__mro__[1:]:
        # Inherited options are explained where they are declared.
        inherited = inspect.cleandoc(base.__doc__ or "").partition("Parameters\n----------\n")[2]
        description += f"\n\n{inherited}" if inherited else ""
    return {
        "input": " or ".join(kind.__name__.lower() for kind in model.takes),
        "summary": description.partition("\n")[0].replace("``", ""),
        "description": description,
        "options": {key: value for key, value in model.to_mapping().items() if key != "priors"},
        "priors": model.prior.to_mapping(),
    }
