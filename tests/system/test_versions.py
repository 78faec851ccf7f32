"""The versions of Python and of the dependencies that pyproject.toml allows."""

import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import FARMER, ROOT, assert_refused, run_command
from test_install import call

UV = (sys.executable, "-m", "uv")


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
def test_every_dependency_has_a_wheel_that_allows_this_python(python, tmp_path):
    """uv ignores a package's upper limit on Python, so pip resolves."""
    printed = call(
        *(sys.executable, "-m", "pip", "install", "--dry-run", "--ignore-installed"),
        *("--python-version", python, "--only-binary", ":all:", "--target", tmp_path),
        *tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"],
    )
    assert "mpi-sppy-0.14" in printed.splitlines()[-1].replace("_", "-")


def test_the_lowest_versions_run_every_command(tmp_path):
    call(*UV, "venv", "--python", sys.executable, tmp_path / "env")
    install = (*UV, "pip", "install", "--python", tmp_path / "env/bin/python")
    call(*install, "--resolution", "lowest-direct", "--requirement", ROOT / "pyproject.toml")
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, f"git+{ROOT.as_uri()}")
    call(*install, "--no-deps", *tmp_path.glob("gridhedge-*.whl"))
    program = tmp_path / "env/bin/gridhedge"

    times = pd.date_range("2023-01-01", periods=8760, freq="h")
    series = np.random.default_rng(0).uniform(0.1, 0.9, (len(times), 4)) * [30, 30, 1, 1]
    year = pd.DataFrame(series, times, ["load", "temperature_c", "solar", "wind"])
    year.to_csv(tmp_path / "year.csv", index_label="timestamp")
    for words, expected in (
        ("--version", "gridhedge "),
        ("solve --help", "--overwrite"),
        ("doctor", "All is well"),
        ("init island --example island --xlsx", "Wrote island"),
        ("study island --out study --fresh 2", "report.html"),
        ("days year.csv --case island --days 4", "Wrote 4 days"),
        ("check island", "is a valid case"),
        ("solve --method ef --out ef", "Reached the gap"),
        ("solve island --method ph --ranks 2 --report --out ph", "Reached the gap"),
        ("evaluate ph --scenarios 4 --fresh --out test", "Files are in test"),
        ("export island --out island.mps", "Wrote island.mps"),
        (f"benchmark --module {FARMER} --scenarios 3 --methods lshaped --out b", "converged"),
    ):
        assert expected in call(program, *words.split(), cwd=tmp_path)
    assert_refused(run_command(program, "solve", env={"PYTHONPATH": ""}), "Missing option '--out'")
