"""The folder of ``reserve --by``: a line's folder for each triangle, written as it is fitted."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bayesres.errors import InputError
from bayesres.evaluation.provenance import code_stamp
from bayesres.files import files_in
from bayesres.report.folder import write_contents, write_files
from bayesres.report.record import Folder, Manifest, line_names, read_manifest


class LineStore:
    """Keeps each triangle's fit and summary, with copies of the files that its assumptions name."""

    def __init__(self, out: Folder, labels: Iterable[Sequence[str]], files: Sequence[str]) -> None:
        self._out, self._files = out, files
        self._folders = line_names(map(_name, labels))

    def holds(self, labels: Mapping[str, str]) -> bool:
        """Whether this triangle's folder is there, and unchanged."""
        path = self._out.path / self._folders[_name(labels.values())]
        try:
            manifest = read_manifest(path)
        except InputError:
            return False
        return manifest is not None and not manifest.changed(path)

    def add(self, labels: Mapping[str, str], stored: Any) -> None:
        """Write this triangle's folder from its fit and its summary."""
        fit, summary = stored
        inner = self._out.within(self._folders[_name(labels.values())], self._files)
        write_files(inner, summary, None, {"fit": fit}, kind="line")

    def close(
        self, summary: Mapping[str, Any], fitted: Iterable[Sequence[str]], table: str
    ) -> None:
        """Make one record of the lines that were fitted, the table of results and the inputs."""
        lines = {name: self._folders[name] for name in map(_name, fitted)}
        kept = [f"{x}/{name}" for x in lines.values() for name in files_in(self._out.path / x)]
        with self._out.writing(Manifest("batch", code_stamp(), lines=lines), [table, *kept]) as new:
            write_contents(new, summary, None, {})


def _name(labels: Iterable[str]) -> str:
    return "/".join(map(str, labels))
