"""Writing files and folders so that a kill or a full disk never leaves half of one."""

import ctypes
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from bayesres.errors import InputError

# The stages of a folder that is replaced in place. From the second on, the new files are complete.
_WRITING, _REMOVING, _MOVING = (f".bayesres-{x}" for x in ("writing", "removing", "moving"))
_JOURNAL = ".journal"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, and move it over ``path`` once it is written whole."""
    target = Path(path)
    scratch = target.with_name(f".{target.stem}-{uuid4().hex[:8]}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise _unwritable(target, error) from error
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def replacing_folder(folder: Path, old: Collection[str]) -> Iterator[Path]:
    """Yield a scratch folder, whose files replace the ``old`` ones of ``folder`` all together.

    Other files in ``folder`` stay. Where it can, one system call exchanges the two folders.
    Otherwise every old file is removed before any new one is moved in, and after a kill
    :func:`finish_replacing` completes the move.
    """
    target = folder.resolve()
    beside = target.parent / f".{target.name[:100]}{_WRITING}"
    try:
        target.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            stack.enter_context(_locked(target))
            _move_in(target)
            for abandoned in (beside, target / _WRITING):
                shutil.rmtree(abandoned, ignore_errors=True)
            scratch = beside if _can_exchange(target, old) else target / _WRITING
            scratch.mkdir()
            stack.enter_context(_locked(scratch))
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            yield scratch
            new = files_in(scratch)
            for name in new:
                with (scratch / name).open("rb+") as written:
                    os.fsync(written.fileno())
            replaced = sorted({*old, *new})
            if scratch != beside or not _exchanged(target, scratch, replaced):
                (scratch / _JOURNAL).write_text(json.dumps([replaced, new]), encoding="utf-8")
                scratch.rename(target / _REMOVING)
                _move_in(target)
    except OSError as error:
        raise _unwritable(folder, error) from error


def finish_replacing(folder: Path) -> None:
    """Complete a replacement that a kill cut off after the new files had all been written."""
    if (folder / _REMOVING).is_dir() or (folder / _MOVING).is_dir():
        try:
            with _locked(folder):
                _move_in(folder)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{folder}: a run was stopped while writing it, and its files cannot be put in "
                "place; copy the whole folder to where it can be written, or write it again"
            ) from error


def digest(path: str | os.PathLike[str]) -> str:
    """A file's SHA-256."""
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def files_in(folder: Path) -> list[str]:
    """The relative names of all the files under a folder, but for those of a write in progress."""
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())
    return sorted(name for name in names if _WRITING not in name)


def is_inside(folder: Path, name: str) -> bool:
    """Whether a name that was read from a file stays within the folder."""
    return (folder / name).parent.resolve().is_relative_to(folder.resolve())


def _move_in(folder: Path) -> None:
    removing, moving = folder / _REMOVING, folder / _MOVING

    def listed(stage: Path, part: int) -> list[str]:
        names = json.loads((stage / _JOURNAL).read_text(encoding="utf-8"))[part]
        # The summary leaves first and arrives last, so a folder that has one is complete.
        names.sort(key=lambda name: (name == "summary.json") == bool(part))
        return [name for name in names if is_inside(folder, name) and is_inside(stage, name)]

    if removing.is_dir():
        for name in listed(removing, 0):
            (folder / name).unlink(missing_ok=True)
            for parent in Path(name).parents[:-1]:
                with suppress(OSError):
                    (folder / parent).rmdir()
        removing.rename(moving)
    if moving.is_dir():
        for name in listed(moving, 1) if (moving / _JOURNAL).exists() else ():
            if (moving / name).exists():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (moving / name).replace(folder / name)
        shutil.rmtree(moving)


def _can_exchange(folder: Path, old: Collection[str]) -> bool:
    """Whether nothing depends on the folder, or on a subfolder, remaining the same directory."""
    if sys.platform != "linux" or os.path.ismount(folder) or Path.cwd().is_relative_to(folder):
        return False
    ours = {folder / parent for name in old for parent in Path(name).parents}
    status = folder.stat()
    return (
        os.access(folder.parent, os.W_OK)
        and (status.st_uid, status.st_gid) == (os.geteuid(), os.getegid())
        and all(path in ours for path in folder.rglob("*") if path.is_dir())
    )


def _exchanged(folder: Path, scratch: Path, replaced: Collection[str]) -> bool:
    """Exchange the folders, keeping files that are not replaced. False if the system cannot."""
    try:
        shutil.copystat(folder, scratch)
        for name in set(files_in(folder)).difference(replaced):
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            os.link(folder / name, scratch / name, follow_symlinks=False)
        paths = _AT_FDCWD, bytes(scratch), _AT_FDCWD, bytes(folder)
        if ctypes.CDLL(None).renameat2(*paths, _RENAME_EXCHANGE):
            return False
    except (OSError, AttributeError):
        return False
    # Another program may have saved a file since the links were made.
    for name in set(files_in(scratch)).difference(replaced):
        (scratch / name).replace(folder / name)
    return True


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing it; wait until it ends") from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield
    finally:
        os.close(descriptor)


def _unwritable(path: Path, error: OSError) -> InputError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    return InputError(
        f"{path}: cannot be written ({reason}); choose a folder that exists and has room"
    )
