"""Reading a study file. It is TOML, and nothing in it is ever run as code."""

import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field

import bayesres
from bayesres.errors import InputError
from bayesres.evaluation.cellwise import Cellwise
from bayesres.inference.sampling import Sampling
from bayesres.modelling.base import Model
from bayesres.models.registry import create
from bayesres.options import (
    MOST_DEPTH,
    Options,
    Probability,
    check_plain,
    checked_arguments,
    unknown,
)
from bayesres.predictive.assumptions import Assumptions
from bayesres.readers.examples import EXAMPLES, located
from bayesres.readers.losses import FOR_CLAIMS, read_losses

Part = TypeVar("Part")
_FILE_KEYS = ("source", "payments", "changes", "estimates", "incurred", "exposure")


@dataclass(frozen=True, kw_only=True)
class Published(Options):
    """A published figure.

    Parameters
    ----------
    figure
        Where ours is in the JSON results, as in ``total.quantiles.0.75``.
    plus
        Added to ours, to put it on the publication's scale.
    """

    figure: str = ""
    value: float | None = None
    plus: float = 0.0
    note: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.figure or self.value is None:
            raise InputError('each entry needs a figure, such as "total.mean", and a value')


@dataclass(frozen=True, kw_only=True)
class Report(Options):
    """What to work out beyond the reserves.

    Parameters
    ----------
    checks, holdout
        The fit checks in sample, and with the latest diagonal held out.
    total_quantiles
        Levels at which to give the total's quantile by every method.
    quantile_regression
        Levels at which to fit the model again with ``quantile`` fixed.
    """

    checks: bool = False
    holdout: bool = False
    total_quantiles: tuple[Probability, ...] = ()
    quantile_regression: tuple[Probability, ...] = ()


@dataclass(frozen=True, kw_only=True)
class _Layout(Options):
    title: str = ""
    reference: str = ""
    seed: Annotated[int, Field(ge=0)] | None = None
    data: dict[str, Any] = field(default_factory=dict)
    model: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, Any] = field(default_factory=dict)
    sampling: dict[str, Any] = field(default_factory=dict)
    assumptions: dict[str, Any] = field(default_factory=dict)
    judgement: dict[str, Any] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)
    published: tuple[dict[str, Any], ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """A study file's contents, checked. ``data`` holds the reader's arguments."""

    path: Path
    title: str
    reference: str
    seed: int | None
    data: Mapping[str, Any]
    model: Model[Any]
    sampling: Sampling
    assumptions: Assumptions
    report: Report
    published: tuple[Published, ...]

    @property
    def files(self) -> list[str]:
        """The study file, and the data files that it names."""
        named = [self.path, *(self.data.get(key) for key in _FILE_KEYS)]
        return [str(file) for file in named if isinstance(file, str | Path)]

    def losses(self) -> Any:
        """Read or simulate the study's data."""
        given = dict(self.data)
        if "simulate" in given:
            return _within(self.path, "[data] ", lambda: _simulated(**given))
        return _within(self.path, "[data] ", lambda: read_losses(given.pop("source"), **given))


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read and check a study file, without reading its data or fitting anything."""
    return study_of(read_toml(Path(path)), Path(path))


def study_of(contents: Mapping[str, Any], file: Path) -> Study:
    """Check a study's tables. File names in them are relative to ``file``."""
    layout = _within(file, "", lambda: _Layout.from_mapping(contents))

    def part(name: str, build: Callable[[Any], Part]) -> Part:
        return _within(file, f"[{name}] ", lambda: build(getattr(layout, name)))

    model = part("model", lambda given: _model(given, layout.priors))
    for key in layout.judgement.keys() & layout.assumptions.keys():
        raise InputError(f"{file}: {key} is in [judgement] and in [assumptions]; keep one")
    given = layout.assumptions | layout.judgement
    place = " or ".join(f"[{x}]" for x in ("assumptions", "judgement") if getattr(layout, x))
    assumptions = _within(file, f"{place} ", lambda: Assumptions.from_mapping(given))
    return Study(
        path=file,
        title=layout.title or file.stem,
        reference=layout.reference,
        seed=layout.seed,
        data=part("data", lambda given: _reader_arguments(given, file.parent)),
        model=model,
        sampling=part("sampling", Sampling.from_mapping),
        assumptions=assumptions.relative_to(file.parent),
        report=part("report", lambda given: _report(given, model)),
        published=part("published", lambda given: tuple(map(Published.from_mapping, given))),
    )


def read_toml(file: Path) -> dict[str, Any]:
    """A study file's tables, unchecked."""
    try:
        contents = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except RecursionError:
        raise InputError(f"{file}: is nested over {MOST_DEPTH} deep; flatten it") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}); check the path") from None
    except ValueError as error:
        raise InputError(f"{file}: is not a TOML study file ({error}); correct it there") from None
    _within(file, "", lambda: check_plain(contents))
    return contents


def _within(file: Path, place: str, action: Callable[[], Part]) -> Part:
    try:
        return action()
    except InputError as error:
        raise InputError(f"{file}: {place}{error}") from None


def _model(given: Mapping[str, Any], priors: Mapping[str, Any]) -> Model[Any]:
    options = dict(given)
    if priors:
        if "priors" in options:
            raise InputError("has priors, and so does [priors]; keep them in one place")
        options["priors"] = priors
    return create(str(options.pop("name", "auto")), **options)


def _report(given: Mapping[str, Any], model: Model[Any]) -> Report:
    report = Report.from_mapping(given)
    if report.quantile_regression and "quantile" not in model.to_mapping():
        raise InputError(f"quantile_regression needs asymmetric-laplace, not {model.name}")
    if report.checks and not isinstance(model, Cellwise):
        raise InputError(f"{model.name} cannot be checked in sample; use holdout = true")
    return report


def _simulated(simulate: object, **options: Any) -> Any:
    names = [name for name in dir(bayesres.simulation) if name.startswith("simulate_")]
    known = {name.removeprefix("simulate_").replace("_", "-"): name for name in names}
    if (wanted := str(simulate).replace("_", "-")) not in known:
        raise unknown("simulator", simulate, known)
    simulator = getattr(bayesres.simulation, known[wanted])
    truth = simulator(**checked_arguments(simulator, options))
    # Simulated claims hold their whole run-off; a simulated triangle is already cut.
    return truth.known() if hasattr(truth, "known") else truth.triangle


def _reader_arguments(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    if "simulate" in given:
        return dict(given)
    source = given.get("source")
    if not isinstance(source, str):
        raise InputError('needs a source: a file beside the study, or an example such as "israel"')
    files = {key: str(folder / x) for key in _FILE_KEYS if isinstance(x := given.get(key), str)}
    if source in EXAMPLES and not (folder / source).is_file():
        files["source"] = source
    arguments = located(**{**given, **files})
    reader = bayesres.read_claims if arguments.keys() & set(FOR_CLAIMS) else bayesres.read_triangles
    first = {"source": arguments.pop("source")}
    return first | checked_arguments(reader, arguments)
