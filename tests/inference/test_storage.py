"""Saving and loading fits."""

import errno
import hashlib
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import bayesres as br
from bayesres.inference import storage
from bayesres.models.triangles.credibility import learned

# Written by release 0.1.0 under PyMC 5, and never to be written again:
# br.fit(br.example("european-bodily-injury"), "gamma", seed=1, draws=50, chains=2, retry=False)
FORMAT_1 = Path(__file__).with_name("format-1.nc")


@pytest.fixture(scope="module")
def fit():
    return br.fit(br.example("queensland"), "chain-ladder", seed=7, draws=50)


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def assert_same_fit(loaded, fit):
    for name in "model", "seed", "sampling", "diagnostics":
        assert getattr(loaded, name) == getattr(fit, name)
    xr.testing.assert_equal(loaded.posterior, fit.posterior)
    xr.testing.assert_equal(loaded.sample_stats, fit.sample_stats)
    xr.testing.assert_identical(loaded.losses.to_dataset(), fit.losses.to_dataset())


def test_a_loaded_fit_gives_the_same_reserves(fit, saved):
    loaded = br.load(saved)
    assert_same_fit(loaded, fit)
    xr.testing.assert_identical(loaded.reserves(300).payments, fit.reserves(300).payments)


def test_a_blend_keeps_its_members_names(tmp_path):
    members = {"a": {"model": "chain-ladder"}, "b c": {"model": "chain-ladder"}}
    fit = br.fit(br.example("israel"), "auto", members=members, seed=1, draws=20)
    assert any("::" in name for name in fit.draws)
    fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert_same_fit(loaded, fit)
    xr.testing.assert_identical(loaded.reserves(100).total, fit.reserves(100).total)


def test_claims_are_stored_whole(fit, tmp_path):
    on_claims = replace(fit, losses=br.example("simulated-claims"))
    on_claims.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert_same_fit(loaded, on_claims)
    assert loaded.losses.table.equals(on_claims.losses.table)


def test_a_fit_keeps_its_priors_when_a_default_changes(monkeypatch):
    before = br.load(FORMAT_1).model.prior
    changed = {**before, "level": "normal(7, 7)"}
    monkeypatch.setattr(br.models.Gamma, "default_priors", lambda _: changed)
    assert br.models.Gamma().prior != before
    assert br.load(FORMAT_1).model.prior == before


def test_autos_member_keeps_its_priors_when_the_shipped_ones_change(tmp_path, monkeypatch):
    short = {"chains": 1, "draws": 50, "retry": False, "priors": {"inflation": "normal(0, 0.02)"}}
    with pytest.warns(br.ConvergenceWarning):
        fitted = br.fit(br.example("european-bodily-injury"), seed=1, **short)
    fitted.save(tmp_path / "fit.nc")
    before = fitted.reserves(200).total
    monkeypatch.setitem(learned.shipped()["paid"], "systemic", "normal(0, 0.5)")
    np.testing.assert_array_equal(br.load(tmp_path / "fit.nc").reserves(200).total, before)
    assert not np.array_equal(fitted.reserves(200).total, before)


def test_a_fit_that_did_not_converge_still_says_so(fit, tmp_path):
    stuck = replace(fit, diagnostics=replace(fit.diagnostics, max_rhat=np.inf, method="nuts"))
    stuck.save(tmp_path / "fit.nc")
    assert "NOT CONVERGED" in br.load(tmp_path / "fit.nc").reserves(10).warnings[0]


def test_the_file_is_plain_netcdf(fit, saved):
    with xr.open_datatree(saved, engine="h5netcdf") as tree:
        assert tree.attrs["bayesres_format"] == 2
        assert json.loads(tree.attrs["seed"]) == 7
        assert json.loads(tree.attrs["versions"])["bayesres"] == br.__version__
        np.testing.assert_array_equal(tree["losses"]["exposure"], fit.losses.exposure)


def test_a_newer_format_is_refused(fit, saved, monkeypatch):
    with h5py.File(saved, "r+") as file:
        file.attrs["bayesres_format"] = 3
    with pytest.raises(br.InputError, match=r"fit.nc: is in format 3.*upgrade"):
        br.load(saved)
    with monkeypatch.context() as later:
        later.setattr(storage, "FORMAT", 3)
        fit.save(saved)
    with pytest.raises(br.InputError, match="is in format 3"):
        br.load(saved)


def test_any_damage_is_refused(saved):
    whole, rng = saved.read_bytes(), np.random.default_rng(0)
    for at in [*rng.integers(8, len(whole), 40), len(whole) - 1, len(whole) - 40]:
        for content in whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]:
            saved.write_bytes(content)
            with pytest.raises(br.InputError, match=r"fit\.nc: is damaged"):
                br.load(saved)


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "other.nc"
    with pytest.raises(br.InputError, match="check the path"):
        br.load(path)
    xr.Dataset({"x": ("n", [1, 2])}).to_netcdf(path, engine="h5netcdf")
    for content in path.read_bytes(), b"", b"origin,1,2\n":
        path.write_bytes(content)
        with pytest.raises(br.InputError, match="not a saved fit"):
            br.load(path)


def test_a_full_disk_leaves_the_earlier_file_whole(fit, saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(br.InputError, match="No space left"):
        replace(fit, seed=8).save(saved)
    assert br.load(saved).seed == 7
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX limit on file size")
def test_a_kill_in_mid_write_leaves_the_earlier_file_whole(saved):
    code = (
        "import dataclasses, resource, signal, sys, bayesres as br\n"
        "fit = dataclasses.replace(br.load(sys.argv[1]), seed=8)\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_DFL)\n"
        "fit.save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-B", "-c", code, saved], check=False).returncode < 0
    assert [path.stat().st_size for path in saved.parent.glob(".fit-*")] == [5000]
    assert br.load(saved).seed == 7


def test_format_1_still_opens():
    fit = br.load(FORMAT_1)
    assert (fit.model.name, fit.seed, fit.size) == ("gamma", 1, 100)
    example = br.example("european-bodily-injury")
    assert (fit.losses.origins, fit.losses.valuation) == (example.origins, "2004-12-31")
    np.testing.assert_array_equal(fit.losses.incremental_values, example.incremental_values)
    draws = b"".join(np.ascontiguousarray(x, "<f8").tobytes() for _, x in sorted(fit.draws.items()))
    assert hashlib.sha256(draws).hexdigest()[:16] == "3401bbc3dee7c7ed"
    # The mean and sd when it was saved. A later NumPy may draw other process noise.
    total = fit.reserves().total.values
    mean, sd = 8820.1, 1145.2
    assert total.mean() == pytest.approx(mean, abs=4 * sd * np.sqrt(2 / total.size))
    assert total.std() == pytest.approx(sd, rel=0.05)
