"""The flags that choose a model and run the sampler."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesres.errors import InputError

if TYPE_CHECKING:
    from bayesres.inference.fitting import Fit
    from bayesres.modelling.base import Model

_LEARNED = ("auto", "credibility")


def _option(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Fitting", show_default=False)


@dataclass(frozen=True)
class Fitting:
    """Models, their options, and the sampler's settings."""

    model: Annotated[
        list[str] | None,
        typer.Option(
            help="A model's name (default auto), with any options: gb2:location=linear,scale=both.",
            metavar="NAME",
        ),
    ] = None
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A model option, or a prior: priors.level=normal(0,2).",
        ),
    ] = None
    priors: Annotated[
        str | None,
        typer.Option(help="Priors for the default model, from bayesres learn.", metavar="FILE"),
    ] = None
    seed: Annotated[int | None, typer.Option(help="Repeat a run exactly.")] = None
    draws: Annotated[int | None, _option("Draws kept from each chain (default 1000).")] = None
    tune: Annotated[int | None, _option("Warm-up steps of each chain (default 600).")] = None
    chains: Annotated[int | None, _option("Number of chains (default 4).")] = None
    cores: Annotated[
        int | None, _option("Cores, or processes for many fits; results do not depend on it.")
    ] = None
    scheduler: Annotated[str | None, _option("A Dask scheduler's address, for many fits.")] = None

    def models(self) -> "dict[str, Model[Any]]":
        """Each model asked for, by its text on the command line."""
        from bayesres.models.registry import create

        shared = self._options(self.settings or [])[0]
        found = {}
        for text in self.model or ["auto"]:
            name, _, own = text.partition(":")
            if text in found:
                raise InputError(f"--model {text} is given twice; give each model once")
            options = shared | parse_settings(_split_outside_brackets(own))
            if self.priors and name in _LEARNED:
                options["learned"] = self.priors
            found[text] = create(name, **options)
        if self.priors and not any(model.name in _LEARNED for model in found.values()):
            raise InputError("--priors is for auto and credibility; use --set priors.NAME=...")
        return found

    def one_model(self) -> "Model[Any]":
        """The model, for a command that takes only one."""
        first, *others = self.models().values()
        if others:
            raise InputError("this command takes one --model; use bayesres compare for several")
        return first

    def sampling(self) -> dict[str, Any]:
        """The sampler's settings, from their own flags or from ``--set``."""
        flags = {"draws": self.draws, "tune": self.tune, "chains": self.chains}
        given = {name: value for name, value in flags.items() if value is not None}
        return self._options(self.settings or [])[1] | given

    def fit(self, losses: Any, model: "Model[Any] | None" = None) -> "Fit":
        """Fit the model given, or else the one on the command line."""
        from bayesres.inference.fitting import fit

        if self.scheduler:
            raise InputError("--scheduler is for many fits; use it with --by or with backtest")
        chosen = model or self.one_model()
        return fit(losses, chosen, seed=self.seed, cores=self.cores, **self.sampling())

    @staticmethod
    def _options(settings: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        from bayesres.inference.sampling import split_sampling

        return split_sampling(parse_settings(settings))


def parse_settings(settings: list[str]) -> dict[str, Any]:
    """Turn ``KEY=VALUE`` texts into options. A dotted key makes a table; a value may be JSON."""
    options: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"cannot read the option {setting!r}; write it as KEY=VALUE")
        first, *rest = key.strip().split(".")
        *tables, last = first.replace("-", "_"), *rest
        table = options
        for name in tables:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"option {name} is set both whole and in part; keep one")
        try:
            table[last] = json.loads(text)
        except ValueError:
            table[last] = text.strip()
    return options


def _split_outside_brackets(text: str) -> list[str]:
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [part for part in parts if part.strip()]
