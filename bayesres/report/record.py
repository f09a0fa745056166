"""A folder as a closed record: its files, copies of its inputs, and a manifest of checksums."""

import hashlib
import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from bayesres.errors import InputError
from bayesres.files import digest, files_in, finish_replacing, is_inside, replacing_folder

PathLike = str | os.PathLike[str]

#: Raised whenever an earlier release would misread the manifest.
FORMAT = 1
MANIFEST, SUMMARY, INPUTS, LINES = "manifest.json", "summary.json", "input-copies", "lines"
_DOCUMENTS = ("report.html", "reserves.xlsx", SUMMARY, MANIFEST)
_FIT = re.compile(r"fit(-\d+)?\.nc")


@dataclass
class Manifest:
    """What a folder holds. Every name is relative to the folder.

    Attributes
    ----------
    kind
        What wrote it, and so how its figures are reproduced.
    code
        Identifies the code and the libraries that computed the figures.
    files, kept
        SHA-256 by name: of the files that are written together, and of those that a batch added
        one at a time, which a later write does not remove.
    inputs
        The copy of each input, by the name that it was given under.
    lines
        The folder of each line, by the line's name.
    """

    kind: str
    code: str = ""
    files: dict[str, str] = field(default_factory=dict)
    kept: dict[str, str] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    lines: dict[str, str] = field(default_factory=dict)
    format: int = FORMAT

    def changed(self, folder: Path, names: Iterable[str] | None = None) -> list[str]:
        """A sentence for each of the files that is missing or differs from its checksum."""
        listed, found = self.files | self.kept, []
        for name in listed if names is None else names:
            if not (folder / name).is_file():
                found.append(f"{folder / name}: is missing")
            elif digest(folder / name) != listed.get(name):
                found.append(f"{folder / name}: was changed after the folder was written")
        return found


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest; None if it has none, as folders of release 0.1.0 do not."""
    finish_replacing(folder)
    path = folder / MANIFEST
    if not path.exists():
        return None
    try:
        given = json.loads(path.read_text(encoding="utf-8"))
        if (newer := given["format"]) <= FORMAT:
            found = Manifest(**given)
            names = [*found.files.keys(), *found.kept.keys()]
            names += [*found.inputs.values(), *(f"{x}/{MANIFEST}" for x in found.lines.values())]
            if all(is_inside(folder, name) for name in names) and "." not in found.lines.values():
                return found
            raise ValueError
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: is damaged; use another copy, or write it again") from None
    raise InputError(f"{path}: is in format {newer}, newer than this release reads; upgrade")


class Folder:
    """Where a record will be written, and its input files as they are now.

    Make it before the inputs are read. A bad path is then refused before a long fit, and an input
    that is edited during the fit is still recorded as it was used.
    """

    def __init__(self, path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
        self.path = Path(path)
        self._contents: dict[Path, bytes] = {}
        self.inputs = [name for x in inputs if self.can_read(name := os.fspath(x))]
        for name in self.inputs:
            self.content(name)
        check_writable(self.path)
        finish_replacing(self.path)
        old, kept = _recorded(self.path)
        usual = {*_DOCUMENTS, *(x.name for x in self.path.glob("fit*.nc") if _FIT.match(x.name))}
        self._protect(usual, old | kept)

    def __fspath__(self) -> str:
        return str(self.path)

    def can_read(self, name: str) -> bool:
        """Whether a name is that of a file. The readers explain one that is not."""
        try:
            return Path(name).resolve() in self._contents or Path(name).is_file()
        except (OSError, ValueError, RuntimeError):
            return False

    def content(self, name: str) -> bytes:
        """An input's bytes, as they were when they were first asked for."""
        path = Path(name).resolve()
        if path not in self._contents:
            try:
                self._contents[path] = path.read_bytes()
            except OSError as error:
                raise InputError(
                    f"{name}: cannot be read ({error.strerror}); check the path"
                ) from None
        return self._contents[path]

    def within(self, name: str, inputs: Iterable[str]) -> "Folder":
        """A folder for one line, which copies its inputs as this one saw them."""
        inner = Folder(self.path / name)
        inner.inputs, inner._contents = list(inputs), self._contents
        return inner

    @contextmanager
    def writing(self, manifest: Manifest, kept: Collection[str] = ()) -> Iterator[Path]:
        """Yield a scratch folder that, with the inputs and the manifest, replaces the old record.

        ``kept`` names files already in the folder that belong to the new record.
        """
        finish_replacing(self.path)
        old, earlier = _recorded(self.path)
        old -= set(kept)
        with replacing_folder(self.path, old) as scratch:
            yield scratch
            self.seal(scratch, manifest, self.inputs, {x: digest(self.path / x) for x in kept})
            new = set(files_in(scratch))
            same = {x for x in new if _same_bytes(scratch / x, self.path / x)}
            self._protect((old | new) - same, old | earlier)

    def seal(
        self,
        scratch: Path,
        manifest: Manifest,
        inputs: Iterable[str],
        kept: Mapping[str, str] | None = None,
    ) -> None:
        """Add copies of the inputs to the files in a scratch folder, and then their manifest."""
        copies: dict[Path, str] = {}
        for name in inputs:
            path = Path(name).resolve()
            if path not in copies:
                # A file's name can decide how it is read, so a second of one name gets a subfolder.
                last = Path(name).name
                taken = sum(Path(x).name.lower() == last.lower() for x in copies.values())
                copies[path] = f"{INPUTS}/{taken + 1}/{last}" if taken else f"{INPUTS}/{last}"
                (scratch / copies[path]).parent.mkdir(parents=True, exist_ok=True)
                (scratch / copies[path]).write_bytes(self.content(name))
            manifest.inputs[name] = copies[path]
        manifest.files = {name: digest(scratch / name) for name in files_in(scratch)}
        manifest.kept = dict(kept or {})
        text = json.dumps(asdict(manifest), indent=2) + "\n"
        (scratch / MANIFEST).write_text(text, encoding="utf-8")

    def _protect(self, replaced: Iterable[str], recorded: Collection[str]) -> None:
        for name in sorted(replaced):
            if not (path := self.path / name).exists():
                continue
            if any(given.exists() and path.samefile(given) for given in self._contents):
                raise InputError(
                    f"{path}: is an input, and --out would overwrite it; choose another --out"
                )
            if path.is_dir() or (name not in recorded and not _FIT.fullmatch(name)):
                raise InputError(
                    f"{path}: was not written by bayesres, and --out would overwrite it; move it, "
                    "or choose another --out"
                )


def check_writable(folder: Path) -> None:
    """Refuse a path where no folder can be written, without creating anything."""
    try:
        nearest = next(x for x in (folder, *folder.absolute().parents) if x.exists())
    except OSError as error:
        reason = error.strerror
    else:
        if nearest.is_dir() and os.access(nearest, os.W_OK):
            return
        reason = f"{nearest} is {'read-only' if nearest.is_dir() else 'a file'}"
    raise InputError(f"{folder}: cannot be written as a folder ({reason}); choose another --out")


def line_names(names: Iterable[str]) -> dict[str, str]:
    """A subfolder for each line, safe on any file system and different from the others."""
    safe = {name: re.sub(r"[^\w.-]+", "_", name)[:60].strip("._-") for name in names}
    folded = [text.casefold() for text in safe.values()]
    for name, text in safe.items():
        if not text or folded.count(text.casefold()) > 1:
            safe[name] = f"{text}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"
    return {name: f"{LINES}/{text}" for name, text in safe.items()}


def _same_bytes(one: Path, other: Path) -> bool:
    return other.is_file() and digest(one) == digest(other)


def _recorded(folder: Path) -> tuple[set[str], set[str]]:
    """The files of the record now in a folder: those a new record removes, and the kept ones."""
    try:
        if manifest := read_manifest(folder):
            return {*manifest.files, MANIFEST}, set(manifest.kept)
    except InputError:
        pass  # Writing the folder again is the remedy for a damaged manifest.
    fits = {x.name for x in folder.glob("fit*.nc") if _FIT.fullmatch(x.name)}
    if not (folder / SUMMARY).is_file():
        return set(), set()
    if not (fits or (folder / "results.csv").is_file() or (folder / INPUTS).is_dir()):
        return set(), set()
    inner = {f"{x}/{name}" for x in (INPUTS, LINES) for name in files_in(folder / x)}
    return {*_DOCUMENTS, *fits}, inner if (folder / MANIFEST).exists() else set()
