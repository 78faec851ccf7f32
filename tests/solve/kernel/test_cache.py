"""The kernel is compiled once, and no state of the cache does harm."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import FARMER, gridhedge
from pytest import approx

from gridhedge.solve.kernel import build, library

CODE = b"machine code" * 100_000
FARMERS_OPTIMUM = -108_390  # Birge and Louveaux (2011), section 1.1


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """An empty cache, and a compiler that counts its runs."""
    runs = []
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(build, "_compiled", lambda: runs.append(1) or CODE)
    return runs


def test_a_second_process_does_not_compile(compilations):
    assert [build.cached_or_compiled("a") for _ in range(2)] == [CODE, CODE]
    assert len(compilations) == 1


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-1], lambda b: b"\0" + b[1:]])
def test_a_damaged_file_is_replaced(compilations, damage):
    build.cached_or_compiled("a")
    path = build.cache_folder() / "a"
    path.write_bytes(damage(path.read_bytes()))
    assert [build.cached_or_compiled("a") for _ in range(2)] == [CODE, CODE]
    assert len(compilations) == 2


def test_a_file_of_another_source_is_not_used(compilations, tmp_path, monkeypatch):
    source = shutil.copytree(build.SOURCE.parent, tmp_path / "c")
    monkeypatch.setattr(build, "SOURCE", source / "kernel.c")
    build.cached_or_compiled(old := build.build_name())
    (source / "dual.c").write_text((source / "dual.c").read_text() + "\n")
    (build.cache_folder() / old).rename(build.cache_folder() / build.build_name())
    assert build.cached_or_compiled(build.build_name()) == CODE
    assert len(compilations) == 2


def test_a_cache_that_cannot_be_written_costs_only_time(compilations):
    build.cache_folder().write_text("a file, since root can write to any folder")
    assert [build.cached_or_compiled("a") for _ in range(2)] == [CODE, CODE]
    assert len(compilations) == 2


def test_racing_writers_leave_one_whole_file(compilations):
    names = [f"kernel{k // 8}" for k in range(32)]
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(build.cached_or_compiled, names)) == {CODE}
    assert sorted(path.name for path in build.cache_folder().iterdir()) == sorted(set(names))
    compilations.clear()
    assert set(map(build.cached_or_compiled, names)) == {CODE} and not compilations


def solve_farmer(out, *options, **launch):
    arguments = "--module", FARMER, "--method", "lshaped", "--gap", 0, "--out", out
    done = gridhedge("solve", *arguments, *options, **launch)
    assert done.returncode == 0, done.stderr
    summary = json.loads((out / "summary.json").read_text())
    assert abs(summary["objective"]) == approx(-FARMERS_OPTIMUM)
    return summary, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("name", "fault", "cause"),
    [
        ("find_spec", lambda _: None, "ziglang is not installed"),
        ("_FLAGS", ("--no-such-flag",), "the compiler failed"),
        ("_compiled", lambda: b"no library", "it cannot be loaded"),
    ],
)
def test_without_a_kernel_highs_solves_and_says_why(tmp_path, monkeypatch, name, fault, cause):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(library, "_loaded", [])
    monkeypatch.setattr(build, name, fault)
    summary, said = solve_farmer(tmp_path / "run")
    assert cause in said
    assert (summary["block_solver"], summary["fallbacks"]["kernel_unavailable"]) == ("highs", 1)


def test_a_setting_asks_for_highs(tmp_path):
    summary, said = solve_farmer(tmp_path / "run", "--setting", "block_solver=highs")
    assert list(summary["solves_by_block_solver"]) == ["highs"] and "warning" not in said


@pytest.mark.long
def test_one_rank_compiles_for_all(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "def note(event, words):\n"
        "    if event == 'subprocess.Popen' and 'cc' in words[1]: print('compiling', flush=True)\n"
        "sys.addaudithook(note)\n"
    )
    (tmp_path / "gridhedge-cache").write_text("a file, so that the ranks share no cache")
    env = {"XDG_CACHE_HOME": str(tmp_path / "gridhedge-cache"), "PYTHONPATH": str(tmp_path)}
    summary, said = solve_farmer(tmp_path / "run", ranks=3, env=env)
    assert said.count("compiling") == 1
    assert list(summary["solves_by_block_solver"]) == ["kernel"]
