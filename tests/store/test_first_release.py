"""Every key and column of release 0.1, and its studies, benchmarks and experiments.

Release 0.1 wrote all of fixtures/v1. folders.tar.xz holds its folders for the stored case; to
stay small, the study lacks its page and the images of all figures but one.
"""

import json
import shutil

import pytest
from first_release import V1, unpack, without_drawing
from helpers import FARMER
from pytest import approx
from stored_interface import assert_columns, assert_same_keys_and_columns

import gridhedge
from gridhedge.studies.benchmark import run_benchmark
from gridhedge.studies.experiment import run_experiment
from gridhedge.studies.outputs import STUDY_FILES
from gridhedge.studies.study import run_study

OLD = json.loads((V1 / "interface.json").read_text())


def test_every_key_and_column_of_a_run_remains(tmp_path, monkeypatch):
    shutil.copytree(V1 / "case", tmp_path / "case")
    shutil.copy(FARMER, tmp_path)
    monkeypatch.chdir(tmp_path)
    for name, old in OLD["runs"].items():
        assert_same_keys_and_columns(old, name)


@pytest.mark.long
@without_drawing()
def test_a_stored_study_is_drawn_again_from_its_own_runs(tmp_path):
    folder, lines = unpack("study", tmp_path), []
    (folder / "figures/mine.png").write_text("mine")
    run_study(V1 / "case", out=folder, fresh=2, say=lines.append)
    # That release varied the cost of panels, of which the plan builds few, and not demand.
    assert lines[0] == "16 of 31 steps were finished before"
    assert_columns(folder, OLD["study"])
    assert (folder / "figures/mine.png").read_text() == "mine"
    written = set(json.loads((folder / ".gridhedge-study.json").read_text())["files"])
    assert written ^ set(STUDY_FILES) == {
        *("study.json", "tables/paper_results.csv", "tables/paper_claims.csv")
    }


@without_drawing()
def test_a_stored_benchmark_keeps_its_cells(tmp_path):
    folder, lines = unpack("benchmark", tmp_path), []
    sweep = {"scenarios": [2], "methods": ["ef"], "ranks": [1]}
    cells = run_benchmark(V1 / "case", out=folder, say=lines.append, **sweep)
    assert "measured before" in lines[0]
    assert cells.status.tolist() == ["converged"]
    assert_columns(folder, OLD["benchmark"])


def test_a_stored_experiment_goes_on(tmp_path):
    folder, lines = unpack("experiment", tmp_path), []
    before = gridhedge.load_run(folder / "test").objective
    shutil.rmtree(folder / "test")
    assert run_experiment(V1 / "experiment.toml", folder, lines.append)
    assert lines.count("finished before") == 1
    assert gridhedge.load_run(folder / "test").objective == approx(before, rel=1e-7)
