"""A folder is a closed record: complete, unchanged by the outside, and never half written."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

import bayesres as br
from bayesres import files
from bayesres.report.document import Document
from bayesres.report.folder import Folder, line_folders, read_folder, write_files, write_folder
from bayesres.report.record import line_names, read_manifest
from bayesres.valuation.results import summarise

MACK = ("--model", "chain-ladder", "--seed", 1)
EXAMPLE = "european-bodily-injury"
RELEASED = Path(__file__).parents[1] / "released" / "29685b9" / "folder"
CURVE, OTHER_CURVE = "term,rate\n1,0.02\n10,0.03\n", "term,rate\n1,0.06\n10,0.07\n"


@pytest.fixture(autouse=True)
def quick(monkeypatch, tmp_path):
    """Work in an empty folder, and write reports without drawing them."""
    monkeypatch.chdir(tmp_path)
    for name in ("write_html", "write_workbook"):
        monkeypatch.setattr(Document, name, lambda self, path: path.write_text(repr(self.figures)))


@pytest.fixture(scope="module")
def results():
    return summarise(br.fit(br.example(EXAMPLE), "chain-ladder", seed=1, draws=100))


def contents(folder):
    names = files.files_in(folder)
    return {x: (folder / x).read_bytes() for x in names if not x.startswith(".")}


def test_a_line_keeps_its_curve_and_index(cli, tmp_path, monkeypatch):
    Path("curve.csv").write_text(CURVE)
    Path("index.csv").write_text(
        "year,index\n" + "".join(f"{1997 + x},{100 * 1.03**x}\n" for x in range(8))
    )
    flags = "--discount", "curve.csv", "--past-inflation", "index.csv"
    ran = cli("reserve", EXAMPLE, *MACK, *flags, "--out", "line", "--json")
    mean = json.loads(ran.out)["total"]["mean"]
    Path("curve.csv").write_text(OTHER_CURVE)
    Path("index.csv").unlink()
    moved = Path("line").rename(tmp_path / "moved")
    for place in (tmp_path, moved):
        monkeypatch.chdir(place)
        fit, assumptions = read_folder(moved)
        assert assumptions.apply(fit.reserves(), fit.seed).mean() == mean
    copies = {x.name for x in (moved / "input-copies").iterdir()}
    assert copies == {"curve.csv", "index.csv", "european_bodily_injury_incremental.csv"}
    assert cli("verify", moved).status == 0
    (moved / "input-copies" / "curve.csv").write_text(OTHER_CURVE)
    with pytest.raises(br.InputError, match=r"curve\.csv: was changed after"):
        read_folder(moved)


def test_inputs_are_recorded_as_they_were_before_the_fit(results):
    for name in ("a", "b"):
        Path(name).mkdir()
        Path(name, "paid.csv").write_text(name)
    out = Folder("out", ["a/paid.csv", "b/paid.csv"])
    Path("a/paid.csv").write_text("edited during the fit")
    write_folder(results, out)
    copies = read_manifest(out.path).inputs
    assert {k: Path("out", x).read_text() for k, x in copies.items()} == {
        "a/paid.csv": "a",
        "b/paid.csv": "b",
    }


def test_a_released_folder_accepts_only_the_curve_that_it_used(results):
    Path("curve.csv").write_text(CURVE)
    summary = summarise(results.fit, br.Assumptions(discount="curve.csv")).to_mapping()
    Path("old").mkdir()
    results.fit.save("old/fit.nc")
    Path("old/summary.json").write_text(json.dumps(summary))
    assert read_folder("old")[1].discount == str(Path("curve.csv").absolute())
    Path("curve.csv").write_text(OTHER_CURVE)
    with pytest.raises(br.InputError, match="missing or has changed"):
        read_folder("old")
    Path("old/curve.csv").write_text(CURVE)
    assert read_folder("old")[1].discount == str(Path("old/curve.csv").absolute())


@pytest.mark.parametrize("command", [("reserve",), ("compare", "--model", "tweedie")])
def test_an_input_or_a_users_own_file_is_never_overwritten(cli, command):
    book = openpyxl.Workbook()
    for row in [["origin", 1, 2, 3], [2020, 10, 15, 17], [2021, 11, 16], [2022, 12]]:
        book.active.append(row)
    book.save("reserves.xlsx")
    Path("link.xlsx").symlink_to("reserves.xlsx")
    before = contents(Path())
    for file, words in [
        ("reserves.xlsx", "is an input"),
        ("link.xlsx", "is an input"),
        (EXAMPLE, "was not written by bayesres"),
    ]:
        ran = cli(*command, file, "--cumulative", *MACK, "--out", ".")
        assert (ran.status, contents(Path())) == (2, before)
        assert words in ran.err


def test_a_folder_can_be_written_again_from_its_own_inputs(results):
    Path("curve.csv").write_text(CURVE)
    br.write_report(results.fit, "out", br.Assumptions(discount="curve.csv"))
    fit, assumptions = read_folder("out")
    br.write_report(fit, "out", replace(assumptions, tail=1.05))
    assert Path("out/input-copies/curve.csv").read_text() == CURVE
    with pytest.raises(br.InputError, match=r"summary\.json: is an input"):
        write_files("out", {}, None, kind="company", lines={"motor": Path("out")})
    assert read_folder("out")[1].tail == 1.05


def test_lines_are_written_or_copied_and_leave_with_their_record(results):
    write_folder(results, "one")
    lines = {"motor": results, "../home": Path("one"), "old": RELEASED}
    write_files("company", {}, None, kind="company", lines=lines)
    found = line_folders("company")
    assert [x.as_posix() for x in found.values()] == [
        f"company/lines/{x}" for x in ("motor", "home", "old")
    ]
    assert [read_folder(x)[1].tail for x in found.values()] == [None, None, 1.05]
    write_folder(results, "company")
    assert contents(Path("company")).keys() == contents(Path("one")).keys()


def test_line_names_stay_apart_and_inside():
    found = line_names(["a/b", "a_b", "A_B", "..", "", "motor"])
    assert len({x.casefold() for x in found.values()}) == 6
    assert all(Path(x).parent == Path("lines") and x[6] != "." for x in found.values())


def test_a_manifest_cannot_reach_outside_its_folder(results):
    write_folder(results, "out")
    Path("mine.txt").write_text("mine")
    manifest = json.loads(Path("out/manifest.json").read_text())
    manifest["files"]["../mine.txt"] = "0"
    Path("out/manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(br.InputError, match="damaged"):
        read_folder("out")
    write_folder(results, "out")
    assert Path("mine.txt").exists()
    assert read_manifest(Path("out")).changed(Path("out")) == []


# Writes a new record over an old one in a child process, which ends abruptly just before its first
# change to the file system; then just before its second, and so on until one child finishes.
KILLED = """
import itertools, os, shutil, sys
from pathlib import Path
from bayesres import files
from bayesres.report.record import Folder, Manifest

def write(path, version, names):
    Path("curve.csv").write_text(version)
    with Folder(path, ["curve.csv"]).writing(Manifest("line")) as scratch:
        for name in names:
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            with files.replacing(scratch / name) as file:
                file.write_text(version)

def die_at(step):
    count = itertools.count()
    def hook(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event.startswith(("os.", "ctypes."))) and next(count) == step:
            os._exit(9)
    sys.addaudithook(hook)

write("old", "old", ["fit.nc", "summary.json", "fit-2.nc", "lines/a/fit.nc"])
write("new", "new", ["fit.nc", "summary.json", "report.html", "lines/b/fit.nc"])
for name in ("old", "new"):
    Path(name, sys.argv[1]).parent.mkdir(exist_ok=True)
    Path(name, sys.argv[1]).write_text("mine")
if sys.argv[2] == "refused":
    files._RENAME_EXCHANGE = -1
for step in itertools.count():
    path = shutil.copytree("old", f"killed/{step}/out")
    if not os.fork():
        die_at(step)
        write(path, "new", ["fit.nc", "summary.json", "report.html", "lines/b/fit.nc"])
        os._exit(0)
    if (status := os.waitstatus_to_exitcode(os.wait()[1])) != 9:
        sys.exit(status)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and renameat2")
@pytest.mark.parametrize(
    ("own_file", "exchange", "atomic"),
    [
        ("notes.txt", "allowed", True),
        ("notes.txt", "refused", False),
        ("a/b.txt", "allowed", False),
    ],
)
def test_a_kill_at_any_step_leaves_the_old_folder_or_the_new(own_file, exchange, atomic):
    subprocess.run([sys.executable, "-B", "-c", KILLED, own_file, exchange], check=True)
    old, new = contents(Path("old")), contents(Path("new"))
    outcomes = []
    for folder in sorted(Path("killed").glob("*/out"), key=lambda x: int(x.parent.name)):
        left = contents(folder)
        if atomic or "summary.json" in left:
            assert left in (old, new)
        assert left.items() <= old.items() or left.items() <= new.items()
        assert left[own_file] == b"mine"
        read_manifest(folder)
        outcomes.append([old, new].index(contents(folder)))
        # The next write removes whatever the killed one left behind.
        with files.replacing_folder(folder, contents(folder).keys() - {own_file}):
            pass
        assert not list(folder.parent.rglob(".*"))
    assert len(outcomes) > 30
    assert outcomes == sorted(outcomes)
    assert (outcomes[0], outcomes[-1]) == (0, 1)


def test_a_failure_while_writing_leaves_the_old_folder(results, monkeypatch):
    write_folder(results, "out")
    before = contents(Path())

    def full(*_):
        raise OSError(28, "full")

    monkeypatch.setattr(Document, "write_workbook", full)
    with pytest.raises(br.InputError, match="No space left"):
        write_folder(replace(results, fit=replace(results.fit, seed=2)), "out")
    assert contents(Path()) == before
    assert not list(Path().rglob(".*"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
def test_two_runs_cannot_write_one_folder_at_once(results):
    with files.replacing_folder(Path("out"), ()), pytest.raises(br.InputError, match="another run"):
        write_folder(results, "out")


def test_the_current_directory_stays_the_same_directory(results):
    before = Path().stat().st_ino
    for _ in range(2):
        write_folder(results, ".")
    assert Path.cwd().stat().st_ino == before
    assert read_folder(".")[0].seed == 1


def test_a_closed_pipe_costs_neither_the_files_nor_the_status():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "bayesres", "reserve", EXAMPLE, *map(str, MACK), "--out", "x"]
    assert subprocess.run(command, stdout=writer, stderr=writer, check=False).returncode == 0
    os.close(writer)
    assert {"report.html", "fit.nc"} <= read_manifest(Path("x")).files.keys()


def resealed(folder, edit, code=None):
    """Edit the summary as someone would who also corrects its checksum."""
    summary = json.loads((folder / "summary.json").read_text())
    edit(summary)
    (folder / "summary.json").write_text(json.dumps(summary))
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["files"]["summary.json"] = files.digest(folder / "summary.json")
    (folder / "manifest.json").write_text(json.dumps(manifest | ({"code": code} if code else {})))


def test_verify_names_any_file_that_changed_or_went_missing(cli, results):
    Path("data.csv").write_text("1")
    write_folder(results, "out", ["data.csv"])
    found = json.loads(cli("verify", "out", "--json").out)
    assert (found["verified"], found["files"], found["notes"]) == (True, 5, [])
    assert found["figures"] > 100
    for name, content in contents(Path("out")).items():
        Path("out", name).write_bytes(content + b"x")
        changed = cli("verify", "out")
        Path("out", name).unlink()
        for ran in (changed, cli("verify", "out")):
            assert ran.status == 4
            assert name in ran.out
        Path("out", name).write_bytes(content)
    assert cli("verify", "nowhere").status == 2


def test_verify_reproduces_figures_and_does_not_just_trust_checksums(cli, results):
    write_folder(results, out := Path("out"))
    resealed(out, lambda x: x["margins"].update(apra=x["margins"]["apra"] * 1.001))
    ran = cli("verify", out)
    assert ran.status == 4
    assert "margins.apra is" in ran.out
    resealed(out, lambda x: None, code="another release")
    ran = cli("verify", out)
    assert ran.status == 0
    assert "within Monte Carlo error" in ran.out
    resealed(out, lambda x: x["total"].update(mean=x["total"]["mean"] * 1.1))
    assert cli("verify", out).status == 4


def test_verify_accepts_a_released_folder_and_says_what_it_lacks(cli):
    ran = cli("verify", shutil.copytree(RELEASED, "old"))
    assert ran.status == 0, ran.out
    assert "no checksums" in ran.out


@pytest.mark.parametrize(
    ("command", "table", "figure"),
    [
        ("compare --model chain-ladder:distribution=lognormal --holdout 1", "reserves", "mean"),
        ("backtest --holdout 1 --cores 1", "summary", "crps"),
    ],
)
def test_verify_covers_comparisons_and_back_tests(cli, command, table, figure):
    assert cli(*command.split(), EXAMPLE, *MACK, "--out", "out").status == 0
    ran = cli("verify", "out")
    assert ran.status == 0, ran.out
    resealed(Path("out"), lambda x: x[table][0].update({figure: 1.0}), code="another release")
    assert f"{table}.0.{figure} is 1," in cli("verify", "out").out
