"""The folder of files that ``--out`` writes."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayesres
from bayesres.errors import InputError
from bayesres.files import replacing
from bayesres.inference.fitting import Fit
from bayesres.losses.base import content
from bayesres.predictive.assumptions import Assumptions
from bayesres.valuation.results import Results, strict, summarise

if TYPE_CHECKING:
    from bayesres.report.document import Document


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


def write_report(
    fit: Fit, folder: str | os.PathLike[str], assumptions: Assumptions | None = None
) -> list[Path]:
    """Write ``report.html``, ``reserves.xlsx``, ``summary.json`` and ``fit.nc`` for a fit."""
    return write_folder(summarise(fit, assumptions), folder)


def write_folder(
    results: Results, folder: str | os.PathLike[str], files: Iterable[str] = ()
) -> list[Path]:
    """Write the files for results already worked out. ``files`` are the inputs, to checksum."""
    from bayesres.report.reserve_report import reserve_report

    report = reserve_report(results, checksums(results.fit.losses, files))
    return write_files(folder, results.to_mapping(), report, {"fit": results.fit})


def write_files(
    folder: str | os.PathLike[str],
    summary: Mapping[str, Any],
    report: "Document",
    fits: Mapping[str, Fit],
) -> list[Path]:
    """Write fits by file name, a summary and a report, and return their paths."""
    path = make_folder(folder)
    # The fits go first, since they are what would take long to make again.
    for name, fit in fits.items():
        fit.save(path / f"{name}.nc")
    with replacing(path / "summary.json") as scratch:
        scratch.write_text(json.dumps(strict(summary), indent=2) + "\n", encoding="utf-8")
    report.write_html(path / "report.html")
    report.write_workbook(path / "reserves.xlsx")
    names = ["report.html", "reserves.xlsx", "summary.json", *(f"{name}.nc" for name in fits)]
    return [path / name for name in names]


def checksums(losses: Any, files: Iterable[str]) -> dict[str, str]:
    """SHA-256 of each input file, and of the losses as they were read."""
    found = {}
    for file in filter(Path.is_file, map(Path, files)):
        with file.open("rb") as opened:
            found[f"SHA-256 of {file.name}"] = hashlib.file_digest(opened, "sha256").hexdigest()
    if losses is not None:
        found["SHA-256 of the data as read"] = hashlib.sha256(content(losses)).hexdigest()
    return found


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
