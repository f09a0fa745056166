"""The folder, results file and study files of release 29685b9 still open."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from bayesres.studies.study import read_study

RELEASE = Path(__file__).with_name("29685b9")


def test_the_folder_is_a_line_with_its_own_assumptions(cli, tmp_path):
    lines = [shutil.copytree(RELEASE / "folder", tmp_path / name) for name in ("motor", "home")]
    ran = cli("combine", *lines, "--copula", "comonotonic", "--json")
    assert ran.status == 0, ran.err
    result = json.loads(ran.out)
    recorded = json.loads((RELEASE / "folder" / "summary.json").read_text())
    assert recorded["assumptions"].items() <= result["lines"]["motor"]["assumptions"].items()
    # Losing the tail would move the mean by 11%, and losing the discount by 8%.
    assert result["total"]["mean"] == pytest.approx(2 * recorded["total"]["mean"], rel=0.01)
    assert result["total"]["sd"] == pytest.approx(2 * recorded["total"]["sd"], rel=0.04)


def test_the_results_file_is_resumed_or_left_whole(cli, tmp_path):
    path = Path(shutil.copy(RELEASE / "results.csv", tmp_path))
    recorded = pd.read_csv(path)
    ran = cli("backtest", "israel", "--holdout", "1,2", "--model", "auto", "--out", path, "--json")
    if ran.status == 0:
        rows = pd.DataFrame(json.loads(ran.out)["rows"])
        assert list(rows["mean"]) == pytest.approx(list(recorded["mean"]), rel=1e-3)
        kept = recorded.columns.drop("fingerprint")
        pd.testing.assert_frame_equal(pd.read_csv(path)[kept], recorded[kept], rtol=1e-3)
    else:
        assert ran.status == 2
        assert "auto" in ran.err
        assert "has changed" in ran.err
        assert path.read_bytes() == (RELEASE / "results.csv").read_bytes()


@pytest.mark.parametrize("path", sorted((RELEASE / "studies").iterdir()), ids=lambda x: x.stem)
def test_study_files_parse(path):
    study = read_study(path)
    assert f'name = "{study.model.name}"' in path.read_text()
    assert len(study.published) == path.read_text().count("figure =")


def test_the_results_of_reserve_by_are_resumed_and_gain_their_new_column(cli, tmp_path):
    path = Path(shutil.copy(RELEASE / "book-results.csv", tmp_path))
    recorded = pd.read_csv(path)
    flags = ["--by", "line", "--cumulative", "--model", "chain-ladder", "--cores", 1, "--out", path]
    other = cli("reserve", RELEASE / "book.csv", *flags, "--discount", 0.04)
    assert (other.status, path.read_bytes()) == (2, (RELEASE / "book-results.csv").read_bytes())
    ran = cli("reserve", RELEASE / "book.csv", *flags, "--discount", 0.03)
    assert ran.status == 0, ran.err
    figures = recorded.columns[: recorded.columns.get_loc("converged")]
    pd.testing.assert_frame_equal(pd.read_csv(path)[figures], recorded[figures], rtol=1e-3)
    assert "serious" in pd.read_csv(path)
