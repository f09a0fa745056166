"""A company's study file: a study for each line, the tables that they share, and the dependence."""

import os
import secrets
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from bayesres.errors import ConvergenceWarning, InputError
from bayesres.evaluation.workers import WorkerDied, in_workers
from bayesres.inference.fitting import Fit, fit
from bayesres.inference.sampling import Sampling
from bayesres.options import Options, unknown
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.dependence import Dependence, is_file_name, read_correlation
from bayesres.predictive.portfolio import check_dates, check_discounting
from bayesres.predictive.reinsurance import Treaties
from bayesres.progress import tracked
from bayesres.studies.study import Study, read_toml, study_of
from bayesres.valuation.joint_results import JointResults, one_currency, summarise_lines, views_of
from bayesres.valuation.results import summarise

#: The tables of a one-line study that may stand once for every line.
_SHARED = ("data", "model", "priors", "sampling", "assumptions", "judgement")
#: The key that a table's name alone stands for, as in ``model = "gb2"``.
_MAIN_KEY = {"data": "source", "model": "name"}


@dataclass(frozen=True, kw_only=True)
class _DependenceTable(Options):
    copula: str | None = None
    correlation: Any = None
    df: float | None = None


@dataclass(frozen=True, kw_only=True)
class _Layout(Options):
    title: str = ""
    seed: Annotated[int, Field(ge=0)] | None = None
    net: bool = False
    dependence: dict[str, Any] = field(default_factory=dict)
    lines: tuple[dict[str, Any], ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Company:
    """A company's study file, checked. ``wanted`` says which margins and views to report."""

    title: str
    seed: int | None
    net: bool
    lines: Mapping[str, Study]
    dependence: Dependence
    wanted: Assumptions
    own_files: tuple[str, ...]

    @property
    def files(self) -> list[str]:
        """The study file, and every file that it names."""
        named = [x for s in self.lines.values() for x in (*s.files, *s.assumptions.files.values())]
        return list(dict.fromkeys([*self.own_files, *named]))


def is_company(path: str | os.PathLike[str]) -> bool:
    """Whether a study file describes several lines."""
    return "lines" in read_toml(Path(path))


def read_company(path: str | os.PathLike[str], **overrides: Any) -> Company:
    """Read and check the file. ``overrides`` are assumptions that replace every line's."""
    file = Path(path)
    contents, place = read_toml(file), ""
    try:
        for name in contents:
            if name not in (known := [*(x.name for x in fields(_Layout)), *_SHARED]):
                raise unknown("table or key", name, known)
        shared = {name: _table(name, contents.pop(name)) for name in _SHARED if name in contents}
        layout = _Layout.from_mapping(contents)
        common = shared.get("assumptions", {}) | overrides
        if any(key.startswith("adc_") for key in common):
            raise InputError(
                "an adverse-development cover applies to one line; move it to that line's "
                "[lines.reinsurance]"
            )
        names, lines = _names(layout.lines), {}
        place = "[dependence] "
        table, files = _DependenceTable.from_mapping(layout.dependence), [str(file)]
        correlation = table.correlation
        if is_file_name(correlation):
            files.append(correlation := str(file.parent / correlation))
        dependence = Dependence.of(names, table.copula, read_correlation(correlation), table.df)
        place = "[assumptions] "
        wanted = views_of(common)
        for name, line in zip(names, layout.lines, strict=True):
            place = f"line {name}: "
            study = study_of(_merged(shared, line), file)
            given = Assumptions.from_mapping(study.assumptions.to_mapping() | overrides)
            lines[name] = replace(study, assumptions=given)
    except InputError as error:
        raise InputError(f"{file}: {place}{str(error).removeprefix(f'{file}: ')}") from None
    return Company(
        title=layout.title or file.stem,
        seed=layout.seed,
        net=layout.net,
        lines=lines,
        dependence=dependence,
        wanted=wanted,
        own_files=tuple(files),
    )


def run_company(
    company: str | os.PathLike[str] | Company,
    *,
    seed: int | None = None,
    cores: int | None = None,
    scheduler: str | None = None,
    **sampling: Any,
) -> JointResults:
    """Fit every line of a company's study file, in parallel, and combine them.

    Parameters
    ----------
    seed
        Overrides the file's seeds. A line has the figures that it has alone with that seed.
    cores, scheduler
        The number of lines fitted at once, or the address of a Dask scheduler.
    **sampling
        The sampler's settings, such as ``draws``, in place of the file's.
    """
    company = company if isinstance(company, Company) else read_company(company)
    if cores is not None and cores < 1:
        raise InputError(f"cannot run on {cores} cores; give 1 or more")
    common = next(x for x in (seed, company.seed, secrets.randbelow(2**31)) if x is not None)
    jobs = []
    # The data are read here, since a worker on another machine may not see the files.
    for name, study in company.lines.items():
        try:
            losses = study.assumptions.restate(study.losses(), study.model)
            settings = Sampling.from_mapping(study.sampling.to_mapping() | sampling)
        except InputError as error:
            raise InputError(f"line {name}: {error}") from None
        own = common if seed is not None or study.seed is None else study.seed
        jobs.append((name, losses, study.model, own, settings))
    assumptions = {name: study.assumptions for name, study in company.lines.items()}
    one_currency(assumptions)
    check_dates({name: losses for name, losses, *_ in jobs})
    check_discounting({name: x.curve for name, x in assumptions.items()})

    results = {}
    finished = in_workers(_fit, jobs, workers=cores, scheduler=scheduler)
    for position, fitted in tracked(finished, "Fitting lines", len(jobs), None):
        name = jobs[position][0]
        if isinstance(fitted, WorkerDied):
            raise InputError(f"line {name}: {fitted}")
        try:
            results[name] = summarise(replace(fitted, cores=cores), assumptions[name])
        except InputError as error:
            raise InputError(f"line {name}: {error}") from None
        if not fitted.converged:
            verdict = f"{name}: {fitted.diagnostics.verdict()}"
            warnings.warn(verdict, ConvergenceWarning, stacklevel=2)
    return summarise_lines(
        {name: results[name] for name in company.lines},
        company.dependence,
        company.wanted,
        net=company.net,
        seed=common,
        title=company.title,
    )


def _fit(job: tuple[str, Any, Any, int, Sampling]) -> Fit:
    name, losses, model, seed, sampling = job
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The caller warns.
            return fit(losses, model, seed=seed, cores=1, progress=False, **sampling.to_mapping())
    except InputError as error:
        raise InputError(f"line {name}: {error}") from None


def _names(lines: tuple[dict[str, Any], ...]) -> list[str]:
    names: list[str] = []
    for number, line in enumerate(lines, 1):
        if not isinstance(name := line.get("name"), str) or not name.strip():
            raise InputError(f'[[lines]] number {number} has no name; add name = "motor"')
        if name in names:
            raise InputError(f"two lines are called {name}; rename one")
        names.append(name)
    if len(names) < 2:
        raise InputError("a company needs two or more [[lines]]; write one line as a plain study")
    return names


def _table(name: str, given: Any) -> dict[str, Any]:
    if isinstance(given, str) and name in _MAIN_KEY:
        return {_MAIN_KEY[name]: given}
    if not isinstance(given, dict):
        raise InputError(f"{name} is {given!r}; write it as a table, such as {name} = {{ ... }}")
    return given


def _merged(shared: Mapping[str, dict[str, Any]], line: Mapping[str, Any]) -> dict[str, Any]:
    """A line as a one-line study: each of its tables laid over the shared one, key by key."""
    for name in line:
        if name not in (known := ["name", "seed", *_SHARED, "reinsurance"]):
            raise unknown("table or key", name, known)
    own = {name: _table(name, x) for name, x in line.items() if name not in ("name", "seed")}
    if treaties := own.pop("reinsurance", None):
        Treaties.from_mapping(treaties)
        own["assumptions"] = own.get("assumptions", {}) | treaties
    usual = shared.get("model", {}).get("name", "auto")
    if own.get("model", {}).get("name", usual) != usual:  # Options and priors are one model's.
        shared = {name: x for name, x in shared.items() if name not in ("model", "priors")}
    tables = {name: shared.get(name, {}) | own.get(name, {}) for name in {*shared, *own}}
    for name, key in product(shared.keys() & own.keys(), ("where", "reasons")):
        first, second = shared[name].get(key), own[name].get(key)
        if isinstance(first, dict) and isinstance(second, dict):
            tables[name][key] = first | second
    return {"title": line["name"], "seed": line.get("seed"), **tables}
