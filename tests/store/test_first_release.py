"""Every name, option, key and column of release 0.1, and its studies, benchmarks and experiments.

Release 0.1 wrote all of fixtures/v1. interface.json is what it showed of itself: in a signature,
a star marks a keyword-only parameter. folders.tar.xz holds its folders for the stored case; to
stay small, the study lacks its page and the images of all figures but one.
"""

import csv
import inspect
import json
import operator
import shutil

import pytest
import typer
from first_release import V1, unpack, without_drawing
from helpers import FARMER
from pytest import approx

import gridhedge
from gridhedge.cli.commands import app
from gridhedge.studies.benchmark import run_benchmark
from gridhedge.studies.experiment import run_experiment
from gridhedge.studies.outputs import STUDY_FILES
from gridhedge.studies.study import run_study

OLD = json.loads((V1 / "interface.json").read_text())


def assert_takes(function, old):
    """Each call that the old signature allowed means the same now."""
    now = inspect.signature(function).parameters
    for position, text in enumerate(old):
        name, has_default, default = text.lstrip("*").partition("=")
        if not text.startswith("*"):
            assert list(now)[position] == name
            assert now[name].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
        assert name in now
        if has_default:
            value = now[name].default
            assert getattr(value, "__name__", repr(value)) == default, name
    added = now.keys() - {text.lstrip("*").partition("=")[0] for text in old}
    assert [name for name in added if now[name].default is inspect.Parameter.empty] == []


def assert_columns(folder, old):
    for name, columns in old.items():
        with (folder / name).open() as file:
            assert [column for column in next(csv.reader(file)) if column in columns] == columns


def dotted_keys(values, prefix=""):
    for key, value in values.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{key}.")


def test_every_public_name_and_keyword_remains():
    assert set(OLD["names"]) <= set(gridhedge.__all__)
    for name, signature in OLD["functions"].items():
        assert_takes(operator.attrgetter(name)(gridhedge), signature)
    for name, attributes in OLD["attributes"].items():
        kind = getattr(gridhedge, name)
        fields = [*getattr(kind, "model_fields", ()), *getattr(kind, "__dataclass_fields__", ())]
        assert set(attributes) <= {*dir(kind), *fields}
    assert_takes(run_study, OLD["experiment_steps"]["study"])
    assert_takes(run_benchmark, OLD["experiment_steps"]["benchmark"])


@pytest.mark.parametrize("name", OLD["commands"])
def test_every_option_remains_with_its_default(name):
    parameters = typer.main.get_command(app).commands[name].params
    now = {word: p.default for p in parameters for word in (*p.opts, *p.secondary_opts)}
    if "run" in now:  # an argument has a place and no name
        now["run_dir"] = now["run"]
    assert {word: now.get(word, "gone") for word in OLD["commands"][name]} == OLD["commands"][name]


def test_every_key_and_column_of_a_run_remains(tmp_path, monkeypatch):
    shutil.copytree(V1 / "case", tmp_path / "case")
    shutil.copy(FARMER, tmp_path)
    monkeypatch.chdir(tmp_path)
    for name, old in OLD["runs"].items():
        run = getattr(gridhedge, old["function"])(out=name, **old["keywords"])
        plan = json.loads((run.folder / "plan.json").read_text())
        assert set(old["summary"]) - set(dotted_keys(run.summary)) == set(), name
        assert set(old["plan"]) - set(dotted_keys(plan)) == set(), name
        assert_columns(run.folder, old["columns"])


@without_drawing()
def test_a_stored_study_is_drawn_again_from_its_own_runs(tmp_path):
    folder, lines = unpack("study", tmp_path), []
    (folder / "figures/mine.png").write_text("mine")
    run_study(V1 / "case", out=folder, fresh=2, say=lines.append)
    assert lines[0] == "18 of 29 steps were finished before"
    assert_columns(folder, OLD["study"])
    assert (folder / "figures/mine.png").read_text() == "mine"
    written = set(json.loads((folder / ".gridhedge-study.json").read_text())["files"])
    assert written ^ set(STUDY_FILES) == {
        *("study.json", "tables/paper_results.csv", "tables/paper_claims.csv")
    }


@without_drawing()
def test_a_stored_benchmark_keeps_its_cells(tmp_path):
    folder, lines = unpack("benchmark", tmp_path), []
    sweep = {"scenarios": [2], "methods": ["ef"], "ranks": [1, 3]}
    cells = run_benchmark(V1 / "case", out=folder, say=lines.append, **sweep)
    assert "measured before" in lines[0]
    assert cells.status.tolist() == ["converged", "more_ranks_than_scenarios"]
    assert_columns(folder, OLD["benchmark"])


def test_a_stored_experiment_goes_on(tmp_path):
    folder, lines = unpack("experiment", tmp_path), []
    before = gridhedge.load_run(folder / "test").objective
    shutil.rmtree(folder / "test")
    assert run_experiment(V1 / "experiment.toml", folder, lines.append)
    assert lines.count("finished before") == 1
    assert gridhedge.load_run(folder / "test").objective == approx(before, rel=1e-7)
