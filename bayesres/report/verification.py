"""Checking a folder against its checksums, and reproducing its figures from its own contents."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import bayesres
from bayesres.errors import InputError
from bayesres.evaluation.backtesting import Backtest
from bayesres.evaluation.provenance import code_stamp
from bayesres.report.folder import read_folder, read_summary
from bayesres.report.record import INPUTS, MANIFEST, SUMMARY, read_manifest
from bayesres.report.valuations import recompute
from bayesres.valuation.ranking import comparison_summary, ranked
from bayesres.valuation.results import records, strict, summarise

_ROUNDING = 1e-6
#: Two simulations of one figure may differ by this many standard errors of their difference.
_STANDARD_ERRORS = 4
_FLAT_ALLOWANCE = 0.03
_SHOWN = 5


@dataclass
class Verification:
    """What was checked in a folder.

    Attributes
    ----------
    files, figures
        How many checksums and figures were compared.
    problems
        Each difference. The folder is verified if there is none.
    notes
        What could not be checked in full, and why.
    """

    files: int = 0
    figures: int = 0
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def verify_folder(folder: Path) -> Verification:
    """Check every file of a folder and its lines, and compute every figure again."""
    if not any((folder / name).exists() for name in (MANIFEST, SUMMARY)) and not (
        folder.is_dir() and read_manifest(folder)
    ):
        raise InputError(f"{folder}: holds no results; give a folder that --out wrote")
    found = Verification()
    _verify(folder, found, set())
    found.problems = list(dict.fromkeys(found.problems))
    return found


def _verify(folder: Path, found: Verification, checked: set[Path]) -> None:
    try:
        if manifest := read_manifest(folder):
            names = [x for x in manifest.files | manifest.kept if folder / x not in checked]
            checked |= {folder / name for name in names}
            found.files += len(names)
            found.problems += manifest.changed(folder, names)
            for line in manifest.lines.values():
                _verify(folder / line, found, checked)
            if manifest.changed(folder, [SUMMARY]):
                return
        recorded = read_summary(folder)
        if manifest is None:
            if "findings" in recorded or (folder / INPUTS).exists():
                raise InputError(f"{folder / MANIFEST}: is missing")
            found.notes.append(
                f"{folder}: release 0.1.0 kept no checksums, so only its figures are checked."
            )
        kind = manifest.kind if manifest else _released_kind(recorded)
        if kind not in _REPRODUCERS:
            raise InputError(f"{folder}: this release cannot reproduce a {kind}; upgrade bayesres")
        again = strict(_REPRODUCERS[kind](folder))
    except InputError as error:
        # Reading repeats what the checksums have shown, with a remedy added.
        if not any(str(error).startswith(problem) for problem in found.problems):
            found.problems.append(str(error))
        return
    except (LookupError, TypeError, ValueError):
        found.problems.append(f"{folder / SUMMARY}: does not hold the results that it should")
        return
    pairs = list(_pairs(recorded, again))
    different = [x for x in pairs if not _close(x[1], x[2])]
    if different and not (manifest and manifest.code == code_stamp()):
        simulated = list(_simulated_figures(recorded, again)) or list(_totals(recorded, again))
        if simulated:
            pairs = [x[:3] for x in simulated]
            different = [x[:3] for x in simulated if not _close(*x[1:])]
            found.notes.append(
                f"{folder}: was written by another release or with other libraries, which simulate "
                "other draws. Its main figures are compared within Monte Carlo error."
            )
    found.figures += len(pairs)
    found.problems += [
        f"{folder / SUMMARY}: {place} is {_text(then)}, but comes out as {_text(now)}"
        for place, then, now in different[:_SHOWN]
    ]
    if len(different) > _SHOWN:
        found.problems.append(f"{folder / SUMMARY}: {len(different) - _SHOWN} more figures differ")


def _pairs(then: Any, now: Any, place: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each recorded number beside the one computed again, for the keys that both have."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key in filter(now.__contains__, then):
            yield from _pairs(then[key], now[key], f"{place}.{key}".lstrip("."))
    elif isinstance(then, list) and isinstance(now, list):
        for index, item in enumerate(then):
            yield from _pairs(item, now[index] if index < len(now) else None, f"{place}.{index}")
    elif isinstance(then, dict) and now is None:
        yield from _pairs(then, dict.fromkeys(then), place)
    elif isinstance(then, int | float) or (then is None and isinstance(now, float)):
        yield place, then, now


def _close(then: Any, now: Any, error: float = 0.0) -> bool:
    if not (isinstance(then, int | float) and isinstance(now, int | float)):
        return bool(then == now)
    return math.isclose(then, now, rel_tol=_ROUNDING, abs_tol=max(error, _ROUNDING))


def _simulated_figures(
    then: Mapping[str, Any], now: Mapping[str, Any]
) -> Iterator[tuple[str, Any, Any, float]]:
    """The totals and margins, each with the difference that Monte Carlo error allows."""
    scale = _STANDARD_ERRORS * math.sqrt(2)
    errors = {x["measure"]: x["mc_error"] or 0 for x in now.get("risk_measures", ())}
    for place, old, new in _pairs(then.get("total"), now.get("total"), "total"):
        name = place.removeprefix("total.")
        if name.startswith("quantiles."):
            name = f"VaR {100 * float(name.removeprefix('quantiles.')):g}%"
        if name in errors:
            yield place, old, new, scale * errors[name]
    for name, details in now.get("margin_details", {}).items() if errors else ():
        amounts = then["margins"].get(name), now["margins"][name]
        yield f"margins.{name}", *amounts, scale * (details["mc_error"] or 0)


def _totals(
    then: Mapping[str, Any], now: Mapping[str, Any]
) -> Iterator[tuple[str, Any, Any, float]]:
    """The totals of a summary that states no Monte Carlo errors, with a flat allowance."""
    pairs = [x for key in ("total", "reserves") for x in _pairs(then.get(key), now.get(key), key)]
    amounts = sorted(abs(new) for _, _, new in pairs if isinstance(new, float))
    usual = amounts[len(amounts) // 2] if amounts else 0.0
    for place, old, new in pairs:
        yield place, old, new, _FLAT_ALLOWANCE * max(usual, abs(new or 0))


def _text(value: Any) -> str:
    return f"{value:,.10g}" if isinstance(value, int | float) else "absent"


def _released_kind(summary: Mapping[str, Any]) -> str:
    return "comparison" if "comparison" in summary else "backtest" if "rows" in summary else "line"


def _line(folder: Path) -> Mapping[str, Any]:
    return summarise(*read_folder(folder)).to_mapping()


def _comparison(folder: Path) -> Mapping[str, Any]:
    summary = read_summary(folder)
    labels = [row["model"] for row in summary["comparison"]]
    fits = {x: bayesres.load(folder / f"fit-{rank}.nc") for rank, x in enumerate(labels, start=1)}
    return comparison_summary(*ranked(fits, summary.get("holdout"), summary.get("evidence", False)))


def _backtest(folder: Path) -> Mapping[str, Any]:
    summary = read_summary(folder)
    rows = pd.DataFrame(summary["rows"])
    numbers = dict.fromkeys(rows.loc[:, "outcome":"scale"].columns, float)
    scores = Backtest(rows.astype(numbers | {"converged": "boolean"}), summary["baseline"])
    return {"summary": records(scores.summary())}


def _batch(folder: Path) -> Mapping[str, Any]:
    """The table's totals from the lines' summaries, which are themselves reproduced."""
    manifest = read_manifest(folder)
    assert manifest is not None
    lines = (read_summary(folder / line) for line in manifest.lines.values())

    def row(line: Mapping[str, Any]) -> dict[str, Any]:
        quantiles = {f"{100 * float(k):g}%": x for k, x in line["total"]["quantiles"].items()}
        return {**line["total"], **quantiles, **line["margins"]}

    return {"rows": [{} if x["error"] else row(next(lines)) for x in read_summary(folder)["rows"]]}


_REPRODUCERS: dict[str, Callable[[Path], Mapping[str, Any]]] = {
    "line": _line,
    "comparison": _comparison,
    "backtest": _backtest,
    "batch": _batch,
    "company": recompute,
    "movement": recompute,
}
