"""The folder of files that ``--out`` writes."""

import json
import os
from pathlib import Path

import bayesres
from bayesres.errors import InputError
from bayesres.evaluation.results import Results
from bayesres.files import replacing
from bayesres.inference.fitting import Fit
from bayesres.predictive.assumptions import Assumptions


def make_folder(folder: str | os.PathLike[str]) -> Path:
    """Create the folder, so that a bad path is refused before a long fit and not after it."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be made a folder ({error.strerror}); choose another --out"
        ) from error
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: cannot be written to; choose another --out")
    return path


def write_folder(results: Results, folder: str | os.PathLike[str]) -> list[Path]:
    """Write ``summary.json`` and ``fit.nc``, and return their paths."""
    path = make_folder(folder)
    summary, fit = path / "summary.json", path / "fit.nc"
    with replacing(summary) as scratch:
        text = json.dumps(results.to_mapping(), indent=2, allow_nan=False)
        scratch.write_text(text + "\n", encoding="utf-8")
    results.fit.save(fit)
    return [summary, fit]


def read_folder(folder: str | os.PathLike[str]) -> tuple[Fit, Assumptions]:
    """The fit and the assumptions in a folder that :func:`write_folder` wrote."""
    fit, summary = Path(folder, "fit.nc"), Path(folder, "summary.json")
    try:
        given = dict(json.loads(summary.read_text(encoding="utf-8"))["assumptions"])
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{summary}: the assumptions cannot be read; write the folder again with --out, or "
            f"give {fit} to use the fit alone"
        ) from None
    return bayesres.load(fit), Assumptions.from_mapping(given)
