"""Benchmarks of several problems, seeds and weak scaling."""

import shutil

import pandas as pd
import pytest
import smps_files
from first_release import without_drawing
from helpers import FARMER, gridhedge
from pytest import approx

from gridhedge import InputError
from gridhedge.studies.benchmark import run_benchmark
from gridhedge.studies.options import BenchmarkOptions
from gridhedge.studies.problems import SUITE, subjects_of


def vendor(folder, **files):
    folder.mkdir()
    return smps_files.write(folder, **files)


@pytest.mark.long
def test_several_problems_share_one_report(tmp_path, out):
    module = shutil.copy(FARMER, tmp_path / "my_farm&co.py")
    first, second = vendor(tmp_path / "a"), vendor(tmp_path / "b")
    sweep = ("--methods", "ef,lshaped", "--ranks", 1, "--scenarios", 3, "--out", folder := out())
    done = gridhedge("benchmark", "--smps", first, "--smps", second, "--module", module, *sweep)
    assert done.returncode == 0, done.stderr
    cells = pd.read_csv(folder / "benchmark.csv")
    assert cells.problem.unique().tolist() == ["a/vendor.cor", "b/vendor.cor", "my_farm&co"]
    assert cells.objective[4:].tolist() == approx([-108_390] * 2, rel=1e-3)
    assert (cells.cpu_seconds > cells.critical_path_seconds).all()
    assert cells["columns"].tolist() == [4] * 4 + [21] * 2
    assert r"my\_farm\&co" in (folder / "table.tex").read_text()
    assert (folder / "figures/profile.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "figures/profile.pdf").read_bytes().startswith(b"%PDF")
    assert "MPICH" in (folder / "report.html").read_text()

    with without_drawing():
        done = gridhedge("benchmark", "--module", module, *sweep)
    assert done.stdout.count("measured before") == 2
    pd.testing.assert_frame_equal(pd.read_csv(folder / "benchmark.csv"), cells)
    assert "gap was 0.001" in gridhedge("benchmark", "--smps", first, *sweep, "--gap", 0.1).stderr


@pytest.mark.long
@without_drawing()
def test_seeds_draw_other_samples_and_weak_scaling_grows_them(tmp_path, out):
    smps = vendor(tmp_path / "a", stoch=smps_files.stoch("INDEP UNIFORM", " RHS MEET 0 40"))
    sweep = {"smps": smps, "methods": ["ef"], "scenarios": [3], "out": (folder := out())}
    cells = run_benchmark(seeds=[0, 5], ranks=[1, 2], weak=True, **sweep)
    found = cells[["scenarios", "ranks", "seed"]].values.tolist()
    assert found == [[3, 1, 0], [3, 1, 5], [6, 2, 0], [6, 2, 5]]
    assert cells.objective.nunique() == 4
    assert "Weak scaling" in (folder / "table.tex").read_text()
    with pytest.raises(InputError, match="holds a benchmark of one problem"):
        run_benchmark(module=FARMER, **sweep)


def test_the_suite_samples_some_problems_and_takes_others_whole(tmp_path):
    vendors = vendor(tmp_path / "a")
    for core, stoch, _ in SUITE:
        (tmp_path / core).parent.mkdir()
        for suffix in (".cor", ".tim", ".sto"):
            shutil.copy(vendors.with_suffix(suffix), (tmp_path / core).with_suffix(suffix))
        shutil.copy(vendors.with_suffix(".sto"), tmp_path / (stoch or "spare.sto"))
    subjects = subjects_of(BenchmarkOptions(out="x", suite=tmp_path), has_counts=False)
    assert [each.counts for each in subjects] == [(1000,)] * 5 + [(4,)] * 5
    assert len({each.folder_name for each in subjects}) == 10


def test_options_that_suit_no_problem_are_refused(tmp_path, out):
    files = [vendor(tmp_path / "a"), vendor(tmp_path / "b")]
    for options, message in [
        ({"smps": files, "stoch": files[0]}, "--stoch goes with one --smps"),
        ({"smps": files, "weak": True}, "it needs --scenarios"),
        ({"smps": files, "model": "m1"}, "drop CASE, --set and --model"),
        ({"smps": files, "module_args": ["--x"]}, "without --module"),
        ({"suite": tmp_path}, r"--suite: there is no .*lands\.cor"),
        ({"smps": files, "seeds": [-1]}, "--seeds"),
    ]:
        with pytest.raises(InputError, match=message):
            run_benchmark(out=(folder := out()), **options)
        assert not folder.exists()
