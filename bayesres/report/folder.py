"""Writing and reading the folder that ``--out`` names."""

import hashlib
import json
import shutil
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayesres
from bayesres.errors import InputError
from bayesres.evaluation.provenance import code_stamp
from bayesres.inference.fitting import Fit
from bayesres.losses.base import content
from bayesres.predictive.assumptions import Assumptions
from bayesres.report.record import (
    MANIFEST,
    SUMMARY,
    Manifest,
    PathLike,
    check_writable,
    line_names,
    read_manifest,
)
from bayesres.report.record import Folder as Folder
from bayesres.valuation.results import Results, strict

if TYPE_CHECKING:
    from bayesres.report.document import Document

_FIT = "fit.nc"
# The discounted over the undiscounted median has far less Monte Carlo error than either.
_SAME_CURVE = 1e-3


def make_folder(folder: PathLike) -> Path:
    """Create a folder, or refuse its path."""
    check_writable(path := Path(folder))
    path.mkdir(parents=True, exist_ok=True)
    return path


def write_folder(
    results: Results, folder: PathLike, files: Iterable[str] = (), report: bool = True
) -> list[Path]:
    """Write one line's results. ``files`` are the inputs, unless ``folder`` already holds them."""
    out = folder if isinstance(folder, Folder) else Folder(folder, files)
    out.inputs += filter(out.can_read, results.assumptions.files.values())
    document = _line_report(results, out, out.inputs) if report else None
    return write_files(out, results.to_mapping(), document, {"fit": results.fit}, kind="line")


def write_files(
    folder: PathLike,
    summary: Mapping[str, Any],
    report: "Document | None",
    fits: Mapping[str, Fit] | None = None,
    *,
    kind: str,
    lines: Mapping[str, Results | Path] | None = None,
    kept: Collection[str] = (),
) -> list[Path]:
    """Replace the record in a folder, all at once, and return the paths of its main files.

    Parameters
    ----------
    fits
        Saved under these names.
    kind
        Tells ``bayesres verify`` how to reproduce the summary.
    lines
        Each gets a subfolder. Results are written there, and an existing folder is copied.
    kept
        Files already in the folder that belong to the record.
    """
    out = folder if isinstance(folder, Folder) else Folder(folder)
    manifest = Manifest(kind, code_stamp(), lines=line_names(lines or ()))
    with out.writing(manifest, kept) as scratch:
        names = write_contents(scratch, summary, report, fits or {})
        for name, line in (lines or {}).items():
            inner = scratch / manifest.lines[name]
            if isinstance(line, Results):
                inputs = list(filter(out.can_read, line.assumptions.files.values()))
                document = _line_report(line, out, [*out.inputs, *inputs])
                write_contents(inner, line.to_mapping(), document, {"fit": line.fit})
                out.seal(inner, Manifest("line", code_stamp()), inputs)
            else:
                _copy_line(line, inner, out)
    return [out.path / name for name in (*names, *manifest.lines.values())]


def checksums(losses: Any, files: Iterable[str], out: Folder | None = None) -> dict[str, str]:
    """SHA-256 of each input file, as ``out`` holds it, and of the losses as they were read."""
    found = {}
    for file in filter(Path.is_file, map(Path, files)):
        data = out.content(str(file)) if out else file.read_bytes()
        found[f"SHA-256 of {file.name}"] = hashlib.sha256(data).hexdigest()
    if losses is not None:
        found["SHA-256 of the data as read"] = hashlib.sha256(content(losses)).hexdigest()
    return found


def read_summary(folder: PathLike) -> dict[str, Any]:
    """A folder's ``summary.json``, which must be as it was written."""
    path = Path(folder)
    if manifest := read_manifest(path):
        _require_unchanged(path, manifest, [SUMMARY])
    try:
        return dict(json.loads((path / SUMMARY).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError, RecursionError):
        raise InputError(
            f"{path / SUMMARY}: cannot be read; write the folder again with --out"
        ) from None


def read_folder(folder: PathLike) -> tuple[Fit, Assumptions]:
    """One line's fit, and its assumptions, which name the folder's own copies of their files."""
    path = Path(folder)
    summary = read_summary(path)
    if not isinstance(summary.get("assumptions"), dict) or not (path / _FIT).is_file():
        raise InputError(
            f"{path}: does not hold one line's fit and assumptions; give a folder written by "
            "bayesres reserve --out"
        )
    if manifest := read_manifest(path):
        _require_unchanged(path, manifest, [_FIT])
    fit, assumptions = bayesres.load(path / _FIT), Assumptions.from_mapping(summary["assumptions"])
    if manifest is None:
        return fit, _with_outside_curve(path, fit, assumptions, summary)
    copies: dict[str, Any] = {
        field: str(input_copy(path, name))
        for field, name in assumptions.files.items()
        # The other files are applied before the fit, and may have gone before it was written.
        if name in manifest.inputs or field == "discount"
    }
    return fit, replace(assumptions, **copies)


def input_copy(folder: PathLike, name: str) -> Path:
    """The folder's own copy of the input that was given under this name."""
    path = Path(folder)
    manifest = read_manifest(path)
    if manifest is None or name not in manifest.inputs:
        raise InputError(f"{path}: holds no copy of {name}; write the folder again with --out")
    _require_unchanged(path, manifest, [manifest.inputs[name]])
    return path.absolute() / manifest.inputs[name]


def line_folders(folder: PathLike) -> dict[str, Path]:
    """The folder of each line of a company or a batch, by name; none for a single line."""
    manifest = read_manifest(Path(folder))
    return {name: Path(folder, x) for name, x in manifest.lines.items()} if manifest else {}


def _line_report(results: Results, out: Folder, inputs: Iterable[str]) -> "Document":
    from bayesres.report.reserve_report import reserve_report

    return reserve_report(results, checksums(results.fit.losses, inputs, out))


def write_contents(
    path: Path, summary: Mapping[str, Any], report: "Document | None", fits: Mapping[str, Fit]
) -> list[str]:
    """Write fits, a summary and a report into a scratch folder, and return their names."""
    path.mkdir(parents=True, exist_ok=True)
    for name, fit in fits.items():
        fit.save(path / f"{name}.nc")
    (path / SUMMARY).write_text(json.dumps(strict(summary), indent=2) + "\n", encoding="utf-8")
    if report:
        report.write_html(path / "report.html")
        report.write_workbook(path / "reserves.xlsx")
    documents = ["report.html", "reserves.xlsx"] if report else []
    return [*documents, SUMMARY, *(f"{name}.nc" for name in fits)]


def _copy_line(source: Path, target: Path, out: Folder) -> None:
    if manifest := read_manifest(source):
        names = [x for x in manifest.files | manifest.kept if (source / x).exists()]
        _require_unchanged(source, manifest, names)
        copies = {name: source / name for name in (*names, MANIFEST)}
    else:
        copies = {x: source / x for x in (_FIT, SUMMARY, "report.html", "reserves.xlsx")}
        if isinstance(curve := read_folder(source)[1].discount, str):
            copies[Path(curve).name] = Path(curve)
    for name, file in copies.items():
        if file.is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target / name)
    out.content(str(source / SUMMARY))  # This makes it an input, which the write must not replace.


def _require_unchanged(folder: Path, manifest: Manifest, names: Iterable[str]) -> None:
    for problem in manifest.changed(folder, names):
        raise InputError(f"{problem}; restore it, or write the folder again with --out")


def _with_outside_curve(
    folder: Path, fit: Fit, assumptions: Assumptions, summary: Mapping[str, Any]
) -> Assumptions:
    """Release 0.1.0 kept only a curve's name. Accept a file that reproduces its discounting."""
    if not isinstance(name := assumptions.discount, str):
        return assumptions
    nominal = assumptions.extend(fit.reserves(), fit.seed)
    then = [summary[key]["quantiles"]["0.5"] for key in ("total", "undiscounted")]
    places = [folder / Path(name).name, Path(name), folder.resolve().parent / name]
    for place in filter(Path.is_file, places):
        tried = replace(assumptions, discount=str(place.absolute()))
        now = [x.quantile(0.5) for x in (tried.present_value(nominal), nominal)]
        if abs(now[0] * then[1] - now[1] * then[0]) <= _SAME_CURVE * abs(now[1] * then[1]):
            return tried
    raise InputError(
        f"{folder}: was discounted on {name}, which is missing or has changed since; put a copy "
        f"of that curve at {places[0]}, or write the folder again with --out"
    )
