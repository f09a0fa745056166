"""Saved fits: NetCDF files that hold plain data only, and a checksum."""

import hashlib
import io
import json
import os
import platform
from collections.abc import Mapping
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr

import bayesres
from bayesres.errors import InputError
from bayesres.files import replacing
from bayesres.inference.diagnostics import Diagnostics
from bayesres.inference.sampling import Sampling
from bayesres.models.registry import create, saved_class, user_class_name

#: Raised whenever an earlier release would misread the file. Every earlier format stays readable.
FORMAT = 2

_KINDS = ("Triangle", "Claims", "Durations")
_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy", "xarray")
_HDF5 = b"\x89HDF\r\n\x1a\n"
# HDF5 ignores bytes after its own end. A checksum there finds damage before the library, which
# does not check its data and can crash on broken metadata, reads anything.
_SEAL = b"bayesres sha256 "
_SEAL_SIZE = len(_SEAL) + hashlib.sha256().digest_size


def write(fit: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a fit's fields. An earlier file at ``path`` stays whole until the new one is."""
    model = fit["model"]
    facts = {
        "model": model.name,
        "class": user_class_name(type(model)),
        "options": model.to_mapping(),
        "priors": model.prior.to_mapping(),
        "member_priors": {label: x.prior.to_mapping() for label, x in model.parts().items()},
        "seed": fit["seed"],
        "sampling": fit["sampling"].to_mapping(),
        "diagnostics": asdict(fit["diagnostics"]),
        "losses": type(fit["losses"]).__name__,
        "versions": _versions(),
    }
    attributes = {name: json.dumps(x, default=lambda x: x.tolist()) for name, x in facts.items()}
    groups = {
        "/": xr.Dataset(attrs={"bayesres_format": FORMAT, **attributes}),
        "losses": fit["losses"].to_dataset(),
        "posterior": fit["posterior"].drop_attrs(),
        "sample_stats": fit["sample_stats"].drop_attrs(),
    }
    # Built in memory, because HDF5 does not survive a full disk.
    buffer = io.BytesIO()
    tree: Any = xr.DataTree.from_dict(groups)
    tree.to_netcdf(buffer, engine="h5netcdf")
    content = buffer.getbuffer()
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(content)
        file.write(_SEAL + hashlib.sha256(content).digest())


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of a saved fit."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}); check the path") from None
    if not data.startswith(_HDF5):
        raise InputError(f"{path}: is not a saved fit; give a file written by Fit.save or --out")
    content, seal = data[:-_SEAL_SIZE], data[-_SEAL_SIZE:]
    damaged = InputError(
        f"{path}: is damaged, was changed after it was saved, or is not a saved fit; use another "
        "copy, or fit again"
    )
    sealed = seal == _SEAL + hashlib.sha256(content).digest()
    # A later format may be sealed in another way, so its number is looked for regardless.
    version = _format(data) if sealed or not seal.startswith(_SEAL) else None
    if version is not None and version > FORMAT:
        raise InputError(
            f"{path}: is in format {version}, newer than the format {FORMAT} that bayesres "
            f"{bayesres.__version__} reads; upgrade bayesres"
        )
    if not sealed or version is None:
        raise damaged
    try:
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
            return _fields(tree.load())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise damaged from error


def _format(data: bytes) -> int | None:
    import h5py

    try:
        with h5py.File(io.BytesIO(data)) as file:
            return int(file.attrs["bayesres_format"].item())
    except (OSError, KeyError, TypeError, ValueError, AttributeError, RuntimeError):
        return None


def _fields(tree: xr.DataTree) -> dict[str, Any]:
    facts = {name: json.loads(x) for name, x in tree.attrs.items() if name != "bayesres_format"}
    kind = {name: getattr(bayesres, name) for name in _KINDS}[facts["losses"]]
    losses, posterior, sample_stats = (
        tree[name].to_dataset().drop_encoding() for name in ("losses", "posterior", "sample_stats")
    )
    cls = saved_class(facts["model"], facts.get("class"))
    try:
        model = cls.from_mapping({**cls.former_options, **facts["options"]})
        # If a default has changed since, the fit keeps the prior that it was drawn under.
        if model.prior.to_mapping() != facts["priors"]:
            model = create(model, priors=facts["priors"])
        model = model.with_member_priors(facts.get("member_priors", {}))
        losses = kind.from_dataset(losses)
    except InputError as error:
        raise InputError(f"{error}; upgrade bayesres, or fit again") from None
    return {
        "losses": losses,
        "model": model,
        "seed": facts["seed"],
        "sampling": Sampling.from_mapping(facts["sampling"]),
        "posterior": model.upgrade(losses, posterior),
        "sample_stats": sample_stats,
        "diagnostics": Diagnostics(**facts["diagnostics"]),
    }


def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"bayesres": bayesres.__version__, "python": platform.python_version(), **packages}
