"""Opening and writing valuations of a line or a company, and the movement between two."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesres.errors import InputError
from bayesres.findings import Finding
from bayesres.inference.fitting import Fit, load
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.dependence import Dependence
from bayesres.predictive.portfolio import Portfolio
from bayesres.report.folder import (
    checksums,
    line_folders,
    read_folder,
    read_summary,
    write_files,
    write_folder,
)
from bayesres.report.record import LINES, Folder, PathLike
from bayesres.valuation.joint_results import (
    JointResults,
    shared_views,
    summarise_lines,
    summarise_portfolio,
)
from bayesres.valuation.movement import Movement, Valuation, reconcile
from bayesres.valuation.results import Results, summarise


def movement(
    old: "PathLike | Fit | Portfolio | Valuation", new: "PathLike | Fit | Portfolio | Valuation"
) -> Movement:
    """Explain why the reserve and its margins have moved between two valuations of one book.

    ``opening - actual_paid + unwind + development + assumptions + new_origins = closing``, by
    origin and in total, gross of reinsurance. The result has ``total``, ``table``, ``margins``,
    ``restatements``, ``warnings`` and ``to_mapping()``, and :func:`write_report` writes it.

    Parameters
    ----------
    old, new
        Two lines or two companies: folders written by ``--out``, fits, portfolios of fits, or the
        results of :func:`run_study` or :func:`run_company`.
    """
    return reconcile(valuation_of(old), valuation_of(new))


def write_report(
    fit: "Fit | Portfolio | Valuation | Movement",
    folder: PathLike,
    assumptions: Assumptions | None = None,
) -> list[Path]:
    """Write ``report.html``, ``reserves.xlsx`` and ``summary.json``, and return their paths.

    The folder also gets the fits, copies of any files that the assumptions name, and a manifest of
    checksums. Each line of a company gets a complete folder under ``lines``.

    Parameters
    ----------
    fit
        A fit, a portfolio from :func:`combine`, the results of a study, or a movement.
    assumptions
        For a fit, or for every line of a portfolio of fits.
    """
    if isinstance(fit, Movement) and assumptions is None:
        return write_movement(fit, folder)
    if isinstance(fit, str | os.PathLike):
        raise InputError("give the fit first and the folder second")
    found = valuation_of(fit, assumptions)
    return (
        write_folder(found, folder) if isinstance(found, Results) else write_company(found, folder)
    )


def valuation_of(given: Any, assumptions: Assumptions | None = None) -> Valuation:
    """The results of a folder, a saved fit, a fit or a portfolio."""
    if isinstance(given, str | os.PathLike):
        return _opened(Path(given))
    if isinstance(given, Fit):
        return summarise(given, assumptions)
    if isinstance(given, Portfolio):
        return summarise_portfolio(given, assumptions)
    if assumptions is not None:
        raise InputError("these results already have their assumptions; leave the others out")
    if not isinstance(given, Results | JointResults):
        raise InputError(
            f"a {type(given).__name__} is not a valuation; give a folder, a fit or a portfolio"
        )
    return given


def write_company(
    results: JointResults, folder: PathLike, copies: Mapping[str, Path] | None = None
) -> list[Path]:
    """Write a company's folder. A line in ``copies`` is copied from there, not written anew."""
    from bayesres.report.company_report import company_report

    out = folder if isinstance(folder, Folder) else Folder(folder)
    report = company_report(results, checksums(None, out.inputs, out))
    lines: dict[str, Results | Path] = {**results.lines, **(copies or {})}
    return write_files(out, results.to_mapping(), report, kind="company", lines=lines)


def write_movement(
    found: Movement, folder: PathLike, copies: Mapping[str, Path] | None = None
) -> list[Path]:
    """Write a movement's folder, with both valuations. Those in ``copies`` are copied."""
    from bayesres.report.movement_report import movement_report

    with tempfile.TemporaryDirectory() as scratch:
        both = {name: Path(scratch, name) for name in ("old", "new")} | dict(copies or {})
        for name in set(both) - set(copies or ()):
            write_report(getattr(found, name), both[name])
        report = movement_report(found)
        return write_files(folder, found.to_mapping(), report, kind="movement", lines=both)


def recompute(folder: Path) -> dict[str, Any]:
    """A company's or a movement's summary, worked out again from the folder's contents."""
    if "old_valuation" in read_summary(folder):
        return movement(**line_folders(folder)).to_mapping()
    return _opened(folder).to_mapping()


def lines_in(folder: Path) -> dict[str, Path]:
    """The lines of a company's or a batch's folder, all of which must be there."""
    found = line_folders(folder)
    summary = read_summary(folder) if found else {}
    if "old_valuation" in summary:
        raise InputError(f"{folder}: holds a movement; give a valuation, such as {found['new']}")
    if failed := [row["error"] for row in summary.get("rows", ()) if row["error"]]:
        raise InputError(
            f"{folder}: {len(failed)} of its triangles could not be fitted ({failed[0]}), so their "
            f"sum would be too low; mend them, or name the wanted folders in {folder / LINES}"
        )
    return found


def recorded_settings(folder: Path) -> dict[str, Any]:
    """How a company's folder joined its lines, as arguments of ``summarise_lines``."""
    summary = read_summary(folder) if folder.is_dir() else {}
    if "dependence" not in summary:
        return {}
    return {
        "dependence": Dependence.recorded(summary["dependence"]),
        "wanted": Assumptions.from_mapping(summary["views"]),
        "net": summary["basis"] == "net",
        "seed": summary["seed"],
        "title": summary["title"],
    }


def _reopened(folder: Path) -> Results:
    """A line's results, with a finding if they are not those that its folder records."""
    results = summarise(*read_folder(folder))
    recorded, reserves = read_summary(folder)["total"]["mean"], results.reserves
    # Other libraries may simulate differently, but not by a tenth of the standard deviation.
    if recorded is None or not abs(reserves.mean() - recorded) > 0.1 * reserves.sd() + 1e-9:
        return results
    message = (
        f"The folder records a reserve of {recorded:,.0f}, but its fit now gives "
        f"{reserves.mean():,.0f}, which is used here. A later release may have corrected it; run "
        f"bayesres verify {folder}."
    )
    findings = (Finding("differs-from-record", "serious", message), *reserves.findings)
    return replace(results, reserves=replace(reserves, findings=findings))


def _opened(path: Path) -> Valuation:
    if not path.exists():
        raise InputError(f"{path}: no valuation is there; give a folder written by --out")
    if not path.is_dir():
        return summarise(load(path))
    folders = lines_in(path)
    if not folders:
        return _reopened(path)
    lines = {name: _reopened(x) for name, x in folders.items()}
    settings = recorded_settings(path) or {
        "dependence": Dependence.of(list(lines), None, None, None),
        "wanted": shared_views([line.assumptions for line in lines.values()]),
    }
    return summarise_lines(lines, **settings)
